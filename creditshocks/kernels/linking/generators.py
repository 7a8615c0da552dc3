"""A quick way for NumPy's ``Generator`` into a kernel.

numba reads a generator's addresses through ``ctypes`` at every call, which takes as long as a small model's sweep. Here
they are read from the C structure that NumPy offers for this purpose. The random numbers are the same.
"""

from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, register_model, unbox
from numba.np.random.generator_core import NumPyRandomGeneratorTypeModel, _bit_gen_type

if TYPE_CHECKING:
    from numba.core.pythonapi import _UnboxContext

# The first fields of NumPy's `bitgen_t`, under numba's names for them.
_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")


class _GeneratorType(types.NumPyRandomGeneratorType):
    """Only our own kernels are given this type, so other users of numba are not affected."""

    def __init__(self) -> None:
        super().__init__("")
        self.name = "LinkedGenerator"


GENERATOR = _GeneratorType()
register_model(_GeneratorType)(NumPyRandomGeneratorTypeModel)


@unbox(_GeneratorType)
def _unbox(kind: _GeneratorType, value: ir.Value, call: "_UnboxContext") -> NativeValue:
    """The caller's reference keeps the generator alive, so none is taken."""
    python, builder, context = call.pyapi, call.builder, call.context
    bit_generator = python.object_getattr_string(value, "bit_generator")
    capsule = python.object_getattr_string(bit_generator, "capsule")
    open_capsule = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(cgutils.voidptr_t, [python.pyobj, python.cstring]), "PyCapsule_GetPointer"
    )
    pointer = builder.call(open_capsule, [capsule, context.insert_const_string(builder.module, "BitGenerator")])
    python.decref(capsule)
    python.decref(bit_generator)

    words = builder.bitcast(pointer, cgutils.intp_t.as_pointer())
    bits = cgutils.create_struct_proxy(_bit_gen_type)(context, builder)
    for place, name in enumerate(_FIELDS):
        setattr(bits, name, builder.load(builder.gep(words, [cgutils.intp_t(place)])))
    generator = cgutils.create_struct_proxy(kind)(context, builder)
    generator.bit_generator = bits._getvalue()
    return NativeValue(generator._getvalue())
