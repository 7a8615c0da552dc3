"""Fixed descriptions, which reach a kernel as one pointer.

A named tuple's arrays would be unpacked at each call from Python, and copied and counted at each call between kernels.
"""

import struct
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from creditshocks.arrays import Array

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True)
class Record:
    """A frozen dataclass of numbers, arrays and records. Kernels read its fields, but neither build nor return them."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy's arrays are at other addresses."""
        return type(self), tuple(self._values.values())

    @property
    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    @cached_property
    def _numba_type_(self) -> Any:
        return _type_of(type(self).__name__, tuple((name, typeof(value)) for name, value in self._values.items()))

    @cached_property
    def _address(self) -> int:
        words: Array = np.frombuffer(b"".join(map(_packed, self._values.values())), np.int64)
        # Should two chains get here at once, both use the words that are kept.
        return int(vars(self).setdefault("_words", words).ctypes.data)


def _packed(value: Any) -> bytes:
    """In numba's own layout. An array has no owner there, so nothing counts its references."""
    if isinstance(value, np.ndarray):
        words = 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        return struct.pack(f"{len(words)}q", *words)
    return struct.pack("q", value._address) if isinstance(value, Record) else np.array(value).tobytes().ljust(8, b"\0")


class _RecordType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.label, self.members = name, dict(members)
        super().__init__(f"{name}{members}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return self.label, tuple(self.members.values())


_type_of = lru_cache(_RecordType)
register_model(_RecordType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.members.get(name)


@unbox(_RecordType)
def _unbox(record: _RecordType, value: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(value, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer, is_error=call.pyapi.c_api_error())


@lower_getattr_generic(_RecordType)
def _read(context: Any, builder: Any, record: _RecordType, pointer: Any, name: str) -> Any:
    before, kind = list(record.members.values())[: list(record.members).index(name)], record.members[name]
    offset = sum(5 + 2 * other.ndim if isinstance(other, types.Array) else 1 for other in before)
    place = builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(offset)])
    model = context.data_model_manager[kind]
    value = builder.load(builder.bitcast(place, model.get_data_type().as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if isinstance(kind, types.Array):
        return builder.insert_value(value, value.type.elements[0](None), 0)  # which lets the optimiser see "no owner"
    return model.from_data(builder, value)
