"""Kernels by plain ``njit``, for a numba whose internals differ from those that ``linking`` knows.

This uses numba's documented interface alone. Records travel as its ``StructRef``, and nothing is kept on disk, since
numba's own cache would not notice a change in a kernel that another one calls.
"""

from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

from numba import njit, typeof, types
from numba.experimental import structref
from numba.extending import overload_method, typeof_impl

from creditshocks.kernels.options import ARITHMETIC
from creditshocks.kernels.records import Record, Step


class PlainKernel:
    """A function for Python and for other kernels to call, by position."""

    def __init__(self, function: Callable[..., object]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.dispatcher = njit(**ARITHMETIC, nogil=True)(function)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def __call__(self, *arguments: object) -> Any:
        return self.dispatcher(*map(_for_numba, arguments))


@typeof_impl.register(PlainKernel)
def _type_of_kernel(kernel: PlainKernel, context: object) -> types.Type:
    return typeof(kernel.dispatcher)


@structref.register
class _RecordType(types.StructRef):
    pass


def _for_numba(value: object) -> object:
    if not isinstance(value, Record):
        return value
    if "_structure" not in vars(value):
        fields: dict[str, object] = {}
        for name, own in value.fields.items():
            if isinstance(own, Step):
                assert isinstance(own.kernel, PlainKernel)
                _define_method(name)
                fields[f"{name}_step"] = own.kernel.dispatcher, _for_numba(own.settings)
            else:
                fields[name] = _for_numba(own)
        vars(value)["_structure"] = _structure_class(tuple(fields))(*fields.values())
    return vars(value)["_structure"]


@cache
def _structure_class(fields: tuple[str, ...]) -> type:
    structure = type("Structure", (structref.StructRefProxy,), {})
    structref.define_constructor(structure, _RecordType, fields)
    return structure


structref.define_boxing(_RecordType, structref.StructRefProxy)


@cache
def _define_method(name: str) -> None:
    """Make ``name`` a method of records, which calls the kernel and settings in the field ``name_step``."""
    field = f"{name}_step"

    @overload_method(_RecordType, name)
    def _method(record: _RecordType, *arguments: object) -> Callable[..., object]:
        def call(record: _RecordType, *arguments: object) -> object:
            kernel, settings = getattr(record, field)
            return kernel(settings, *arguments)

        return call
