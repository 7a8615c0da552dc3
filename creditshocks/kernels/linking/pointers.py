"""A record reaches a kernel as one pointer to its fields, packed end to end in words of eight bytes.

A named tuple's arrays would be unpacked at each call from Python, and copied and counted at each call between kernels.
A step is packed as the number of its kernel and the address of its settings. Records therefore have the same type
whatever their steps are, and the code that calls those is compiled once for all models.
"""

import struct
import threading
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, Signature, infer_getattr, signature
from numba.extending import NativeValue, lower_builtin, models, register_model, unbox

from creditshocks.arrays import Indices
from creditshocks.kernels.linking.calls import Kernel, Types, call_by_address, new_slots
from creditshocks.kernels.records import Record, Step

if TYPE_CHECKING:
    from numba.core.pythonapi import _UnboxContext

_WORD = ir.IntType(64)
_MOST_STEPS = 1024

# Every pair of a kernel and a type of settings that has been a step in this process. Its place is its number.
_steps: list[tuple[Kernel, types.Type]] = []
_numbering = threading.Lock()


class _RecordType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, types.Type], ...]) -> None:
        self.label, self.members = name, dict(members)
        super().__init__(f"{name}{members}")

    @property
    def mangling_args(self) -> tuple[str, Types]:
        return self.label, tuple(self.members.values())


class _StepType(types.Type):
    def __init__(self, result: types.Type) -> None:
        self.result = result
        super().__init__(f"Step_{result}")


_record_type = cache(_RecordType)
_step_type = cache(_StepType)
register_model(_RecordType)(models.OpaqueModel)


def type_of(record: Record) -> types.Type:
    return _record_type(type(record).__name__, tuple((name, _field_type(own)) for name, own in record.fields.items()))


def _field_type(value: object) -> types.Type:
    if isinstance(value, Record):
        return value._numba_type_
    if not isinstance(value, Step):
        return typeof(value)
    if not isinstance(value.kernel, Kernel) or value.kernel.result is None:
        raise TypeError(
            f"{value.kernel.__name__} cannot be a step. Decorate it with `@kernel`, and annotate its result as None or "
            "a number."
        )
    return _step_type(value.kernel.result)


def pack(record: Record) -> Indices:
    return np.frombuffer(b"".join(map(_packed, record.fields.values())) or bytes(8), np.int64)


def _packed(value: object) -> bytes:
    """In numba's own layout. An array has no owner there, so nothing counts its references."""
    if isinstance(value, np.ndarray):
        words = [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    elif isinstance(value, slice):
        words = [value.start, value.stop, 1]
    elif isinstance(value, Record):
        words = [value._address]
    elif isinstance(value, Step):
        words = [_number(value), value.settings._address]
    else:
        return np.array(value).tobytes().ljust(8, b"\0")
    return struct.pack(f"{len(words)}q", *words)


def _length(kind: types.Type) -> int:
    """The words that :func:`_packed` gives a field."""
    if isinstance(kind, types.Array):
        return 5 + 2 * kind.ndim
    if isinstance(kind, types.SliceType):
        return 3
    return 2 if isinstance(kind, _StepType) else 1


def _number(step: Step) -> int:
    assert isinstance(step.kernel, Kernel)
    pair = step.kernel, step.settings._numba_type_
    with _numbering:
        if pair not in _steps:
            if len(_steps) == _MOST_STEPS:
                raise RuntimeError(f"Over {_MOST_STEPS} kernels have been used as steps. Restart Python.")
            _steps.append(pair)
        return _steps.index(pair)


def _address_of_step(arguments: Types, number: int) -> int:
    kernel, settings = _steps[number]
    return kernel.address((settings, *arguments))


def _place(builder: ir.IRBuilder, record: _RecordType, pointer: ir.Value, name: str) -> ir.Value:
    """A pointer to the first word of a field."""
    before = list(record.members.values())[: list(record.members).index(name)]
    return builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(sum(map(_length, before)))])


@cache
def _step_method(name: str) -> type:
    """Teach numba to call the step in the field ``name`` as it would a method of the record."""

    def generic(template: AbstractTemplate, arguments: Types, named: object) -> Signature:
        record = template.this
        return signature(record.members[name].result, *map(types.unliteral, arguments), recvr=record)

    def call(context: BaseContext, builder: ir.IRBuilder, method: Signature, values: Sequence[ir.Value]) -> ir.Value:
        (record, *kinds), (pointer, *arguments) = method.args, values
        place = _place(builder, record, pointer, name)
        number = builder.load(place)
        settings = builder.inttoptr(builder.load(builder.gep(place, [_WORD(1)])), cgutils.voidptr_t)
        slot = builder.gep(new_slots(builder, _MOST_STEPS), [number])
        # All records are pointers alike, so this one's type can stand for that of the settings.
        called, find = method.return_type(record, *kinds), partial(_address_of_step, tuple(kinds))
        return call_by_address(context, builder, called, [settings, *arguments], slot, find, number)

    key = f"creditshocks.step.{name}"
    lower_builtin(key, _RecordType, types.VarArg(types.Any))(call)
    return type("Template", (AbstractTemplate,), {"key": key, "generic": generic})


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> types.Type | None:
        kind = record.members.get(name)
        return types.BoundFunction(_step_method(name), record) if isinstance(kind, _StepType) else kind


@unbox(_RecordType)
def _unbox(record: _RecordType, value: ir.Value, call: "_UnboxContext") -> NativeValue:
    address = call.pyapi.object_getattr_string(value, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer, is_error=call.pyapi.c_api_error())


@lower_getattr_generic(_RecordType)
def _read(context: BaseContext, builder: ir.IRBuilder, record: _RecordType, pointer: ir.Value, name: str) -> ir.Value:
    kind = record.members[name]
    model = context.data_model_manager[kind]
    value = builder.load(builder.bitcast(_place(builder, record, pointer, name), model.get_data_type().as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if isinstance(kind, types.Array):
        return builder.insert_value(value, value.type.elements[0](None), 0)  # which lets the optimiser see "no owner"
    if isinstance(kind, types.SliceType):
        return builder.insert_value(value, _WORD(1), 2)  # and here, that the step is one
    return model.from_data(builder, value)
