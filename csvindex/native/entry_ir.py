"""The calling convention: LLVM IR for a kernel's entry point, a METH_FASTCALL function of the stable ABI.

It checks and unpacks the arguments, calls the kernel, and packs the result. Its `self` is the tuple
`Signature.constants()`. It borrows every reference, so a refusal has nothing to clean up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from csvindex.native.objects_ir import OBJECT, Buffer, ObjectEmitter
from csvindex.native.primitives import NewArray, Reference
from csvindex.native.scalar_ir import I1, I32, I64, Value
from csvindex.native.signature import WRONG_COUNT, Signature, Slot
from csvindex.native.symbols import ENTRY
from csvindex.native.targets import Target

_DOUBLE, _VOID, _NULL = ir.DoubleType(), ir.VoidType(), OBJECT(None)
_CONTIGUOUS, _WRITABLE = 0x1, 0x400  # NumPy's flags.
_EQUAL = 2


class Outcome(NamedTuple):
    result: Any  # A value, or a list for a tuple.
    has_failed: Value
    is_exception_set: Value
    pickled_exception: Callable[[], Buffer]  # For a failure that has not set one.


# Emits the kernel's call, given a builder and the unpacked arguments.
Call = Callable[[Any, list[Any]], Outcome]


class EntryEmitter(ObjectEmitter):
    def __init__(self, module: Any, target: Target, signature: Signature, written: set[str]) -> None:
        """`written` has the paths of the arrays that the kernel writes to."""
        self._signature, self._written = signature, written
        self._numbers = {id(slot): number for number, slot in enumerate(signature.slots)}
        self._module, self.target = module, target
        self._is_array = self._define_is_array()
        self._constants, self._given, self._count = self._begin(
            ENTRY, OBJECT, OBJECT, OBJECT.as_pointer(), I64
        )
        self._entry = self.builder.function
        with self.builder.goto_block(self._entry.append_basic_block("refusal")):
            self._refusal = self.builder.block
            self._complaint = [self.builder.phi(kind) for kind in (I64, OBJECT, I64)]
            self._raise_by(self._constant(len(signature.slots)), "nOn", *self._complaint)

    def emit(self, call: Call, releases_gil: bool) -> None:
        b, arguments = self.builder, self._signature.arguments
        with b.if_then(b.icmp_signed("!=", self._count, I64(len(arguments))), likely=False):
            self._raise_by(self._constant(len(self._numbers)), "nnn", I64(WRONG_COUNT), self._count, I64(0))
        values = [
            self._unpack(slot, b.load(b.gep(self._given, [I64(n)]))) for n, slot in enumerate(arguments)
        ]
        if releases_gil:
            thread = self._call("PyEval_SaveThread", OBJECT)
        outcome = call(b, values)
        if releases_gil:
            self._call("PyEval_RestoreThread", _VOID, thread)
        with b.if_then(outcome.has_failed, likely=False):
            with b.if_then(outcome.is_exception_set):
                b.ret(_NULL)
            pickled = outcome.pickled_exception()
            content = self._call("PyBytes_FromStringAndSize", OBJECT, pickled.data, *pickled.shape)
            self._raise_by(self._object("csvindex_raise_pickled"), "N", content)
        b.ret(self._pack(self._signature.result, outcome.result))
        if not arguments:
            self._entry.blocks.remove(self._refusal)

    def _begin(self, name: str, result: Any, *parameters: Any) -> Any:
        function = ir.Function(self._module, ir.FunctionType(result, parameters), name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        return function.args

    def _define_is_array(self) -> Any:
        """One function for all the arrays, which keeps the entry point small."""
        array, dtype, ndim, flags = self._begin("is_array", I1, OBJECT, OBJECT, I32, I32)
        b = self.builder
        with b.if_then(b.not_(self._is_instance(array, self._object("csvindex_ndarray"))), likely=False):
            b.ret(I1(0))
        has_flags = b.icmp_unsigned("==", b.and_(self._array_field(array, "flags"), flags), flags)
        fits = b.and_(has_flags, b.icmp_signed("==", self._array_field(array, "ndim"), ndim))
        its_dtype = self._array_field(array, "dtype")
        with b.if_then(b.icmp_unsigned("==", its_dtype, dtype), likely=True):
            b.ret(fits)
        is_equal = self._call("PyObject_RichCompareBool", I32, its_dtype, dtype, I32(_EQUAL))
        b.ret(b.and_(fits, b.icmp_signed("==", is_equal, I32(1))))
        return b.function

    def _is_instance(self, reference: Value, kind: Value) -> Value:
        b, its_kind, answer = self.builder, self._class_of(reference), self._variable(I1(1))
        with b.if_then(b.icmp_unsigned("!=", its_kind, kind), likely=False):
            b.store(b.trunc(self._call("PyType_IsSubtype", I32, its_kind, kind), I1), answer)
        return b.load(answer)

    def _constant(self, number: int) -> Value:
        return self._call("PyTuple_GetItem", OBJECT, self._constants, I64(number))

    def _call_with_format(self, name: str, before: list[Value], form: str, values: list[Value]) -> Value:
        text = self._constant_bytes(f"format{form}", f"{form}\0".encode())
        return self._call(name, OBJECT, *before, self.builder.bitcast(text, OBJECT), more=values)

    def _raise_by(self, function: Value, form: str, *values: Value) -> None:
        """Leave through a Python function that raises."""
        self._call("PyErr_Clear", _VOID)
        self._call_with_format("PyObject_CallFunction", [function], f"({form})", list(values))
        self.builder.ret(_NULL)

    def _require(self, condition: Value, slot: Slot, given: Value) -> None:
        b, accepted = self.builder, self._entry.append_basic_block()
        complaint = (I64(self._numbers[id(slot)]), given, I64(int(slot.path in self._written)))
        for phi, value in zip(self._complaint, complaint, strict=True):
            phi.add_incoming(value, b.block)
        b.cbranch(condition, accepted, self._refusal).set_weights([99, 1])
        b.position_at_end(accepted)

    def _require_no_error(self, may_be_error: Value, slot: Slot, given: Value) -> None:
        with self.builder.if_then(may_be_error, likely=False):
            self._require(
                self.builder.icmp_unsigned("==", self._call("PyErr_Occurred", OBJECT), _NULL), slot, given
            )

    def _is_one_of(self, given: Value, *names: str) -> Value:
        b = self.builder
        return b.or_(*(b.icmp_unsigned("==", given, self._object(name)) for name in names))

    def _unpack(self, slot: Slot, given: Value) -> Any:
        b = self.builder
        if slot.kind is int:
            value = self._call("PyLong_AsLongLong", I64, given)
            self._require_no_error(b.icmp_signed("==", value, I64(-1)), slot, given)
            return value
        if slot.kind is Reference:
            return b.ptrtoint(given, I64)
        if slot.kind is float:
            value = self._call("PyFloat_AsDouble", _DOUBLE, given)
            self._require_no_error(b.fcmp_ordered("==", value, _DOUBLE(-1)), slot, given)
            return value
        if slot.kind is bool:
            value = self._is_one_of(given, "_Py_TrueStruct", "csvindex_numpy_true")
            self._require(
                b.or_(value, self._is_one_of(given, "_Py_FalseStruct", "csvindex_numpy_false")), slot, given
            )
            return value
        if slot.kind is bytes:
            data, size = self._variable(_NULL), self._variable(I64(0))
            status = self._call("PyBytes_AsStringAndSize", I32, given, data, size)
            self._require(b.icmp_signed("==", status, I32(0)), slot, given)
            return Buffer(b.load(data), [b.load(size)])
        expected = self._constant(self._numbers[id(slot)])
        if slot.ndim:
            flags = I32(_CONTIGUOUS | _WRITABLE * (slot.path in self._written))
            self._require(b.call(self._is_array, [given, expected, I32(slot.ndim), flags]), slot, given)
            return self._buffer_of(given, slot.ndim)
        self._require(self._is_instance(given, expected), slot, given)
        size = self._call("PyTuple_Size", I64, given)
        self._require(b.icmp_signed("==", size, I64(len(slot.members))), slot, given)
        return [
            self._unpack(member, self._call("PyTuple_GetItem", OBJECT, given, I64(number)))
            for number, member in enumerate(slot.members)
        ]

    def _pack(self, slot: Slot, value: Any) -> Value:
        """A new reference, or null with an exception set."""
        if slot.kind is NewArray:
            return value
        if slot.kind is int:
            return self._call("PyLong_FromLongLong", OBJECT, value)
        if slot.kind is float:
            return self._call("PyFloat_FromDouble", OBJECT, value)
        if slot.kind is bool:
            return self._call("PyBool_FromLong", OBJECT, self.builder.zext(value, I64))
        if slot.kind is type(None):
            return self.no_array()
        members = [self._pack(member, part) for member, part in zip(slot.members, value, strict=True)]
        form = f"({'N' * len(members)})"  # This takes over the references, even if one of them is null.
        if slot.kind is tuple:
            return self._call_with_format("Py_BuildValue", [], form, members)
        kind = self._constant(self._numbers[id(slot)])
        return self._call_with_format("PyObject_CallFunction", [kind], form, members)
