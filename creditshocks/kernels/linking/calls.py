"""Kernels that call each other by address.

numba would compile all that a function might call, paste it in, and optimise it again at each level of calls. Here each
kernel is compiled once, when a call first reaches it, and is then called by its address. A model therefore compiles
only what it runs, and shares that with every other model.
"""

import gc
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial, update_wrapper
from typing import Any, cast, get_args, get_origin

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import impl_ret_new_ref
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate, Signature
from numba.extending import lower_builtin

from creditshocks.kernels.linking.cache import KernelCache
from creditshocks.kernels.linking.generators import GENERATOR
from creditshocks.kernels.options import ARITHMETIC
from creditshocks.progress import note_compiling

Types = tuple[types.Type, ...]

_NUMBERS: dict[object, types.Type] = {None: types.none, bool: types.boolean, int: types.intp, float: types.float64}


class _Library(JITCodeLibrary):
    """Machine code, from one pass of the optimiser where numba makes three."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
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
    def define_pipelines(self) -> list[object]:
        # numba compiles its own functions again for each set of options that a caller has.
        shared = ConfigStack().top()
        shared.no_cpython_wrapper, shared.release_gil, shared.forceinline, shared.nrt = True, False, False, True
        return super().define_pipelines()

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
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


def _declared(result: object) -> types.Type | None:
    """The type of a result that holds only numbers. To learn any other's, a kernel is compiled with its caller."""
    if get_origin(result) is tuple and all(part in _NUMBERS for part in get_args(result)):
        return types.Tuple([_NUMBERS[part] for part in get_args(result)])
    return _NUMBERS.get(result)


def _type_of_argument(dispatcher: Dispatcher, value: object) -> types.Type:
    return GENERATOR if isinstance(value, np.random.Generator) else Dispatcher.typeof_pyval(dispatcher, value)


class Kernel:
    """A function for Python and for other kernels to call, by position.

    It counts references to arrays if it ``creates_arrays``. One that is ``pasted`` is compiled into each caller.
    """

    def __init__(self, function: Callable[..., object], creates_arrays: bool, pasted: bool) -> None:
        update_wrapper(self, function)
        self.function, self.creates_arrays, self._pasted = function, creates_arrays, pasted
        self.result = _declared(function.__annotations__.get("return", ...))

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def __call__(self, *arguments: object) -> Any:
        return self.entry(*arguments)

    @cached_property
    def entry(self) -> Dispatcher:
        """What Python calls."""
        dispatcher = self._dispatcher("entry", nogil=True, forceinline=False)
        vars(dispatcher)["typeof_pyval"] = partial(_type_of_argument, dispatcher)
        return dispatcher

    @cached_property
    def body(self) -> Dispatcher:
        """What kernels call."""
        return self._dispatcher("body", no_cpython_wrapper=True, forceinline=self._pasted)

    def _dispatcher(self, role: str, **flags: bool) -> Dispatcher:
        decorate = njit(
            **ARITHMETIC, **flags, no_cfunc_wrapper=True, _nrt=self.creates_arrays, pipeline_class=_Compiler
        )
        dispatcher = decorate(self.function)
        with suppress(RuntimeError, OSError):  # a frozen program has no source files to tell a stale cache by
            dispatcher._cache = KernelCache(self.function, role)
        return vars(self).setdefault(role, dispatcher)  # another chain may have come first

    @cached_property
    def _numba_type_(self) -> types.Type:
        def generic(_: AbstractTemplate, arguments: Types, named: object) -> Signature:
            arguments = tuple(map(types.unliteral, arguments))
            return self._compiled(arguments).signature if self.result is None else self.result(*arguments)

        def call(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            if self._pasted:
                found = self._compiled(signature.args)
                context.add_linking_libs([found.library])
                return context.call_internal(builder, found.fndesc, signature, values)
            slot = new_slots(builder, 1)
            return call_by_address(context, builder, signature, values, slot, partial(self.address, signature.args))

        lower_builtin(self, types.VarArg(types.Any))(call)
        return types.Function(type("Template", (AbstractTemplate,), {"key": self, "generic": generic}))

    def _compiled(self, arguments: Types) -> CompileResult:
        body = cast(Dispatcher, self.body)
        body.compile(arguments if self.result is None else self.result(*arguments))
        return body.overloads[arguments]

    def address(self, arguments: Types) -> int:
        """Of the machine code for these types of argument, which is compiled or loaded now if need be."""
        found = self._compiled(arguments)
        return int(found.library.get_pointer_to_function(found.fndesc.llvm_func_name))


def new_slots(builder: ir.IRBuilder, count: int) -> ir.Value:
    """A pointer to the first of ``count`` places, empty at first, in which a call remembers an address."""
    kind = ir.ArrayType(cgutils.voidptr_t, count)
    slots = cgutils.add_global_variable(builder.module, kind, builder.module.get_unique_name("slots"))
    slots.linkage, slots.initializer = "internal", kind(None)
    return builder.bitcast(slots, cgutils.voidptr_t.as_pointer())


def call_by_address(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
    slot: ir.Value,
    find: Callable[..., int],
    number: ir.Value | None = None,
) -> ir.Value:
    """Emit a call to the address in ``slot``. While that is empty, Python's ``find`` is asked, with any ``number``."""
    convention, result = context.call_conv, signature.return_type
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        question = python.unserialize(python.serialize_object(find))
        with builder.if_then(cgutils.is_not_null(builder, question)):
            arguments = [] if number is None else [python.long_from_ssize_t(number)]
            answer = python.call_function_objargs(question, arguments)
            for used in (question, *arguments):
                python.decref(used)
            with builder.if_then(cgutils.is_not_null(builder, answer)):
                builder.store(python.long_as_voidptr(answer), slot)
                python.decref(answer)
        python.gil_release(lock)
        with builder.if_then(cgutils.is_null(builder, builder.load(slot))):
            convention.return_exc(builder)
    target = builder.bitcast(builder.load(slot), convention.get_function_type(result, signature.args).as_pointer())
    status, value = convention.call_function(builder, target, result, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return impl_ret_new_ref(context, builder, result, value)
