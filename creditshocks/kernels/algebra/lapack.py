"""SciPy's BLAS and LAPACK routines, for kernels to call.

They are bound by symbol name, so that the kernels that use them can still be cached on disk.
"""

import ctypes
import re
from collections.abc import Callable, Sequence
from types import ModuleType

import llvmlite.binding
import numpy as np
import scipy
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic

from creditshocks.arrays import Array
from creditshocks.kernels.compiling import INTERPRETED


def _require_32_bit_integers(library: ModuleType, name: str) -> None:
    """A routine that takes 64 bits would read its sizes half from stray memory, and crash or give wrong numbers."""
    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    # The repr of an exported routine holds its C signature.
    declared_wide = re.search(r"(int64|int64_t|long) \*", repr(library.__pyx_capi__[name]))
    if blas.get("cython blas ilp64") or declared_wide:
        raise ImportError(
            f"This SciPy ({scipy.__version__}) was built with 64-bit BLAS integers (ILP64), and creditshocks needs the "
            "usual 32-bit ones (LP64). Install SciPy from PyPI or conda-forge, as with "
            "`pip install --force-reinstall --only-binary scipy scipy`."
        )


def bind(library: ModuleType, name: str) -> Callable[..., int]:
    """A Fortran routine that takes numbers and C-ordered arrays. It returns its last number, which may be a status."""
    _require_32_bit_integers(library, name)
    address = get_cython_function_address(library.__name__, name)
    return _for_python(address) if INTERPRETED else _for_numba(address, name)


def _for_python(address: int) -> Callable[..., int]:
    def call(*arguments: Array | float) -> int:
        pointers, last = [], np.zeros(())
        for argument in arguments:
            if not isinstance(argument, np.ndarray):
                argument = last = np.array(argument, np.float64 if isinstance(argument, float) else np.int32)
            assert argument.flags.c_contiguous
            pointers.append(argument.ctypes.data_as(ctypes.c_void_p))
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(pointers))(address)(*pointers)
        return int(last)

    return call


def _for_numba(address: int, name: str) -> Callable[..., int]:
    symbol = f"creditshocks_{name}"

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        pointers, last = [], None
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(kind, types.Array):
                assert kind.is_c_contig, f"{name} was given {kind}"
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                narrow = types.int32 if isinstance(kind, types.Integer) else kind
                pointers.append(last := cgutils.alloca_once_value(builder, context.cast(builder, value, kind, narrow)))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        arguments = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        builder.call(cgutils.get_or_insert_function(builder.module, routine, symbol), arguments)
        return builder.load(last)

    llvmlite.binding.add_symbol(symbol, address)
    return intrinsic(lambda _, *kinds: (types.int32(types.StarArgTuple.from_types(kinds)), emit))
