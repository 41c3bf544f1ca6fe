"""All that touches Numba: its options, our helpers and primitives in its terms, and a kernel as LLVM IR.

Numba types and lowers, and lends its optimiser. It makes no machine code, and runs none.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core import cgutils, codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.datamodel import models, register_default
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, overload

from csvindex.errors import OptionError
from csvindex.native import jit
from csvindex.native.block_ir import BlockEmitter
from csvindex.native.calls_ir import CallEmitter
from csvindex.native.entry_ir import Outcome
from csvindex.native.objects_ir import Buffer
from csvindex.native.primitives import Bytes, Int64s, NewArray, Reference
from csvindex.native.recipe import Recipe
from csvindex.native.scalar_ir import I64, Value
from csvindex.native.signature import Signature, Slot
from csvindex.native.targets import Target

# The caller must rule out division by zero: the check would stop loops from being vectorised.
# Without Numba's runtime, nothing spends time on reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
_DATA_FIELD = 4  # Numba spreads an array over several parameters, and this one points to its data.

_registered: set[Callable[..., Any]] = set()
# Numba remembers each helper's IR, so a process can lower for only one target.
_lowering_targets: list[Target] = []


class _NewArrayType(types.Opaque):
    """A reference to a NumPy array, which passes to Python when the kernel returns it."""


register_default(_NewArrayType)(models.OpaqueModel)

_TYPES = {
    int: types.int64,
    Reference: types.int64,
    bool: types.boolean,
    float: types.float64,
    bytes: types.Bytes(types.uint8, 1, "C", readonly=True),
    None: types.none,
    type(None): types.none,
    NewArray: _NewArrayType("new_array"),
    Bytes: types.Array(types.uint8, 1, "C"),
    Int64s: types.Array(types.int64, 1, "C"),
}


class _Library(codegen.JITCodeLibrary):
    """A library that only keeps IR for others to link. Numba's own makes machine code of every helper."""

    def _finalize_specific(self) -> None:
        pass

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _UnoptimisedLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass


class _Codegen(codegen.JITCPUCodegen):
    _library_class = _Library

    def __init__(self, target: Target) -> None:
        self._target = target
        super().__init__("csvindex")

    def _get_host_cpu_name(self) -> str:
        return self._target.cpu

    def _get_host_cpu_features(self) -> str:
        return self._target.features

    def _add_module(self, module: Any) -> None:
        pass

    def set_env(self, env_name: str, env: Any) -> None:
        pass


_codegen_for = functools.cache(_Codegen)


class _Pipeline(compiler.Compiler):
    def __init__(self, typing_context: Any, context: Any, *rest: Any) -> None:
        ours = context.subtarget(_internal_codegen=_codegen_for(_lowering_targets[0]))
        super().__init__(typing_context, ours, *rest)


class _Emitter(BlockEmitter, CallEmitter):
    """Each primitive is the method of the same name."""


class _Context:
    """What an emitter may ask of the function that it is emitting into."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def check_index(self, index: Value, length: Value) -> None:
        if self._context.enable_boundscheck:
            cgutils.do_boundscheck(self._context, self._builder, index, length)

    def pass_on_exception(self) -> None:
        self._context.call_conv.return_exc(self._builder)


def _register(function: Callable[..., Any]) -> None:
    if function in jit.primitives:
        _register_primitive(function)
    elif function in jit.helpers:
        options: Any = _OPTIONS | {
            "forceinline": function not in jit.rare_helpers,
            "pipeline_class": _Pipeline,
        }
        overload(function, jit_options=options, strict=False)(lambda *args, **kwargs: function)


def _register_primitive(function: Callable[..., Any]) -> None:
    return_type = _TYPES[function.__annotations__["return"]]

    class Typing(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            if any(isinstance(kind, types.Buffer) and kind.layout != "C" for kind in args):
                return None
            return signature(
                return_type,
                *(k if isinstance(k, types.Buffer | _NewArrayType) else types.int64 for k in args),
            )

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Value:
        arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Buffer) else value
            for kind, value in zip(call.args, values, strict=True)
        ]
        emitter = _Emitter(_Context(context, builder), builder, _lowering_targets[0])
        result = getattr(emitter, function.__name__)(*arguments)
        return (
            context.get_dummy_value() if result is None else _to_numba(context, builder, return_type, result)
        )

    infer_global(function)(Typing)
    lower_builtin(function, types.VarArg(types.Any))(emit)


def _type_of(slot: Slot) -> Any:
    if slot.kind is np.ndarray:
        return types.Array(numba.from_dtype(slot.dtype), slot.ndim, "C")
    if slot.members:
        members = [_type_of(member) for member in slot.members]
        return types.BaseTuple.from_types(members, None if slot.kind is tuple else slot.kind)
    return _TYPES[slot.kind]


def _to_numba(context: Any, builder: Any, kind: Any, value: Any) -> Value:
    if isinstance(value, Buffer):
        array = context.make_array(kind)(context, builder)
        sizes = [I64(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(value.shape[1:]):
            sizes.insert(0, builder.mul(sizes[0], length))
        array.data = builder.bitcast(value.data, array.data.type)
        array.itemsize, array.nitems = sizes[-1], functools.reduce(builder.mul, value.shape)
        array.shape, array.strides = (cgutils.pack_array(builder, part) for part in (value.shape, sizes))
        return array._getvalue()
    if isinstance(value, list):
        members = [_to_numba(context, builder, *pair) for pair in zip(kind, value, strict=True)]
        return context.make_tuple(builder, kind, members)
    return value


def _from_numba(builder: Any, slot: Slot, value: Value) -> Any:
    members = [
        _from_numba(builder, part, builder.extract_value(value, n)) for n, part in enumerate(slot.members)
    ]
    return members or value


class Lowered:
    """A kernel as an LLVM module that has its helpers linked in, and awaits its last optimisation."""

    @global_compiler_lock
    def __init__(self, kernel: jit.Kernel, target: Target) -> None:
        if vars(numba.config)["DISABLE_JIT"]:
            raise OptionError(
                "NUMBA_DISABLE_JIT is set, and csvindex cannot work without compiling its kernels. "
                "Unset that variable for this program."
            )
        _lowering_targets.append(target)
        assert target == _lowering_targets[0]
        for function in Recipe(kernel).functions[1:]:
            if function not in _registered:
                _register(function)
                _registered.add(function)
        self.signature = Signature(kernel.plain)
        flags: Any = compiler.Flags()
        cpu = registry.cpu_target
        cpu.options.parse_as_flags(flags, {**_OPTIONS, "nopython": True})
        flags.no_compile = True
        library = _UnoptimisedLibrary(_codegen_for(target), kernel.name)
        arguments, result = tuple(map(_type_of, self.signature.arguments)), _type_of(self.signature.result)
        pipeline = _Pipeline(cpu.typing_context, cpu.target_context, library, arguments, result, flags, {})
        compiled = pipeline.compile_extra(kernel.plain)
        library.finalize()
        self._context, self._description = compiled.target_context, compiled.fndesc
        self.module, self.name = library._final_module, compiled.fndesc.llvm_func_name

    def arrays_at(self, parameters: set[int]) -> set[str]:
        """The paths of the arrays whose memory is passed in these parameters of the LLVM function."""
        paths, position = set(), 2  # The places for the result and for an exception come first.
        for slot in (slot for argument in self.signature.arguments for slot in argument.walk()):
            if slot.ndim and position + _DATA_FIELD in parameters:
                paths.add(slot.path)
            if not slot.members:
                position += len(self._context.get_arg_packer([_type_of(slot)]).argument_types)
        return paths

    def call(self, builder: Any, values: list[Any]) -> Outcome:
        context, kinds, result_kind = self._context, self._description.argtypes, self._description.restype
        function = context.declare_function(builder.module, self._description)
        arguments = [_to_numba(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
        status, result = context.call_conv.call_function(builder, function, result_kind, kinds, arguments)

        def pickled_exception() -> Buffer:
            data, size = (builder.extract_value(builder.load(status.excinfoptr), n) for n in (0, 1))
            return Buffer(data, [builder.sext(size, I64)])

        result = _from_numba(builder, self.signature.result, result)
        return Outcome(result, status.is_error, builder.not_(status.is_user_exc), pickled_exception)


def checks_bounds() -> bool:
    return bool(vars(numba.config)["BOUNDSCHECK"])


@global_compiler_lock
def new_module(target: Target) -> Any:
    return _codegen_for(target)._create_empty_module("entry")


@global_compiler_lock
def parsed(module: Any, target: Target) -> llvm.ModuleRef:
    """A module from `new_module` in LLVM's own form, with each function optimised by itself."""
    library = _Library(_codegen_for(target), "entry")
    library.add_ir_module(module)
    return library._final_module


@global_compiler_lock
def optimised(module: llvm.ModuleRef, target: Target) -> llvm.ModuleRef:
    library = _Library(_codegen_for(target), "kernel")
    library._final_module = module
    library._optimize_final_module()
    return module
