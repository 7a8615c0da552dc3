"""How kernels are compiled and linked.

numba would compile all that a function might call, paste it in, and optimise it again at each level of calls. Here each
kernel is compiled once, when a call first reaches it, and is then called by its address. A model therefore compiles
only what it runs, and shares that with every other model.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast, get_args, get_origin

import llvmlite.binding as llvm
from numba import njit, types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.imputils import impl_ret_new_ref
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from creditshocks.kernels.cache import KernelCache
from creditshocks.progress import note_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMBERS = {None: types.none, bool: types.boolean, int: types.intp, float: types.float64}


class _Library(JITCodeLibrary):
    """Machine code, from one pass of the optimiser where numba makes three."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # A kernel runs its own copy of what is pasted into it. numba would call whichever copy was loaded first, which
        # may round differently, so a seed would give the process that compiles other draws than those after it.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(2)
        options.loop_vectorization = True
        builder, tidy = llvm.create_pass_builder(self._codegen._tm, options), llvm.create_new_module_pass_manager()
        tidy.add_always_inliner_pass()
        tidy.add_global_dead_code_eliminate_pass()
        tidy.add_sroa_pass()
        tidy.add_simplify_cfg_pass()
        tidy.add_instruction_combine_pass()
        tidy.add_refprune_pass()
        tidy.run(self._final_module, builder)
        builder.getModulePassManager().run(self._final_module, builder)


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        # numba compiles its own functions again for each set of options that a caller has.
        shared = ConfigStack().top()
        shared.no_cpython_wrapper, shared.release_gil, shared.forceinline, shared.nrt = True, False, False, True
        return super().define_pipelines()

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        note_compiling()
        # The compiler makes millions of objects, which the collector would search again and again.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _declared(result: Any) -> Any:
    """The type of a result that holds only numbers. To learn any other's, a kernel is compiled with its caller."""
    if get_origin(result) is tuple and all(part in _NUMBERS for part in get_args(result)):
        return types.Tuple([_NUMBERS[part] for part in get_args(result)])
    return _NUMBERS.get(result)


class Kernel:
    """A function for Python and for other kernels to call, by position."""

    def __init__(self, function: Callable[..., Any], counting: bool, pasted: bool) -> None:
        update_wrapper(self, function)
        self._function, self._counting, self._pasted = function, counting, pasted
        self._result = _declared(function.__annotations__.get("return", ...))

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    @cached_property
    def entry(self) -> Any:
        """What Python calls."""
        return self._dispatcher("entry", nogil=True, forceinline=False)

    @cached_property
    def body(self) -> Any:
        """What kernels call."""
        return self._dispatcher("body", no_cpython_wrapper=True, forceinline=self._pasted)

    def _dispatcher(self, role: str, **options: bool) -> Any:
        fixed = {"no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
        dispatcher = njit(**fixed, **options, _nrt=self._counting, pipeline_class=_Compiler)(self._function)
        with suppress(RuntimeError, OSError):  # a frozen program has no source files to tell a stale cache by
            dispatcher._cache = KernelCache(self._function, role)
        return vars(self).setdefault(role, dispatcher)  # another chain may have come first

    @cached_property
    def _numba_type_(self) -> Any:
        def generic(_: Any, arguments: tuple[Any, ...], named: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            return self._compiled(arguments).signature if self._result is None else self._result(*arguments)

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not self._pasted:
                return self._call_by_address(context, builder, signature, values)
            found = self._compiled(signature.args)
            context.add_linking_libs([found.library])
            return context.call_internal(builder, found.fndesc, signature, values)

        lower_builtin(self, types.VarArg(types.Any))(call)
        return types.Function(type("Template", (AbstractTemplate,), {"key": self, "generic": generic}))

    def _compiled(self, arguments: tuple[Any, ...]) -> Any:
        self.body.compile(arguments if self._result is None else self._result(*arguments))
        return self.body.overloads[arguments]

    def _address(self, arguments: tuple[Any, ...]) -> int:
        found = self._compiled(arguments)
        return int(found.library.get_pointer_to_function(found.fndesc.llvm_func_name))

    def _call_by_address(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit a call, which the first time asks :meth:`_address` where to go."""
        convention, result = context.call_conv, signature.return_type
        pointer = convention.get_function_type(result, signature.args).as_pointer()
        slot = cgutils.add_global_variable(builder.module, pointer, builder.module.get_unique_name("slot"))
        slot.linkage, slot.initializer = "internal", pointer(None)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            python = context.get_python_api(builder)
            lock = python.gil_ensure()
            question = python.unserialize(python.serialize_object(partial(self._address, signature.args)))
            with builder.if_then(cgutils.is_not_null(builder, question)):
                answer = python.call_function_objargs(question, ())
                python.decref(question)
                with builder.if_then(cgutils.is_not_null(builder, answer)):
                    builder.store(builder.bitcast(python.long_as_voidptr(answer), pointer), slot)
                    python.decref(answer)
            python.gil_release(lock)
            with builder.if_then(cgutils.is_null(builder, builder.load(slot))):
                convention.return_exc(builder)
        status, value = convention.call_function(builder, builder.load(slot), result, signature.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return impl_ret_new_ref(context, builder, result, value)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk until any kernel changes, and release the GIL for the other chains.

    Sums may be reordered, which lets loops vectorise. Infinities and NaNs keep their meaning.
    """
    return cast(Function, Kernel(function, counting=True, pasted=False))


def borrowing(function: Function) -> Function:
    """A kernel that creates no array, and so counts no references."""
    return cast(Function, Kernel(function, counting=False, pasted=False))


def inlined(function: Function) -> Function:
    """A short borrowing kernel that is pasted into its callers, for their inner loops."""
    return cast(Function, Kernel(function, counting=False, pasted=True))
