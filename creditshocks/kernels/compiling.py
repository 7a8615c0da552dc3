"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py"))))).hexdigest()


class _Index(IndexDataCacheFile):
    def _load_index(self) -> Any:
        # numba unpickles before it compares stamps, and another release's index may name a type that has moved.
        with suppress(ImportError, AttributeError):
            return super()._load_index()
        return {}


class _Cache(FunctionCache):
    """numba checks only a function's own file, although its compiled code holds every kernel that it calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _SOURCES
        self._cache_file = _Index(self.cache_path, self._impl.filename_base, stamp)


class _Library(JITCodeLibrary):
    """A kernel runs its own copies of those that it calls.

    Each copy is optimised again, and may then round differently. numba would call whichever copy was loaded first, so a
    seed would give the process that compiles other draws than those that read the cache.
    """

    def _finalize_final_module(self) -> None:
        # Callers link in a copy that is taken first, so that they still merge what several of their kernels share.
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Function, **options: bool | str) -> Function:
    """Compile on first use, cache on disk until any kernel changes, and release the GIL for the other chains.

    Sums may be reordered, which lets loops vectorise. Infinities and NaNs keep their meaning.
    """
    fixed = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    compiled = njit(**fixed, **options, pipeline_class=_Compiler)(function)
    with suppress(RuntimeError):  # no folder can be written, not even the user's cache
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def borrowing(function: Function) -> Function:
    """A kernel that creates no array, and so counts no references. That pays only in an inner loop."""
    return kernel(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A kernel that is pasted into its callers. Each level of calls would have all below it optimised again."""
    return kernel(function, inline="always")
