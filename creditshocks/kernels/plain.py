"""Kernels by plain ``njit``, for a numba whose internals differ from those that ``linking`` knows.

This uses numba's documented interface alone. Records travel as named tuples, and nothing is kept on disk, since
numba's own cache would not notice a change in a kernel that another one calls.
"""

from collections import namedtuple
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any

from numba import njit, typeof, types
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


def _for_numba(value: object) -> object:
    if isinstance(value, Step):
        assert isinstance(value.kernel, PlainKernel)
        return value.kernel.dispatcher, _for_numba(value.settings)
    if not isinstance(value, Record):
        return value
    if "_as_tuple" not in vars(value):
        names = tuple(_step_field(name) if isinstance(own, Step) else name for name, own in value.fields.items())
        vars(value)["_as_tuple"] = _tuple_class(type(value).__name__, names)(*map(_for_numba, value.fields.values()))
    return vars(value)["_as_tuple"]


@cache
def _tuple_class(name: str, fields: tuple[str, ...]) -> type:
    return namedtuple(name, fields)


@cache
def _step_field(name: str) -> str:
    """The field that holds a step's kernel and settings. ``name`` itself becomes a method that calls them."""
    field = f"{name}_step"

    @overload_method(types.BaseNamedTuple, name)
    def _method(record: types.BaseNamedTuple, *arguments: object) -> Callable[..., object]:
        position = record.fields.index(field)

        def call(record: types.BaseNamedTuple, *arguments: object) -> object:
            kernel, settings = record[position]
            return kernel(settings, *arguments)

        return call

    return field
