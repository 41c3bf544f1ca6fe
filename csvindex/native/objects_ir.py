"""LLVM IR that reads Python objects and NumPy arrays. Nothing here depends on Python's version."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from csvindex.native.primitives import STACK_WORDS
from csvindex.native.scalar_ir import I8, I32, I64, Emitter, Value
from csvindex.native.targets import OBJECT_HEAD_BYTES

OBJECT = I8.as_pointer()

# What follows the object's head in an array of NumPy 2: each field's position and type.
_ARRAY_FIELDS = {
    "data": (0, OBJECT),
    "ndim": (8, I32),
    "shape": (16, I64.as_pointer()),
    "dtype": (40, OBJECT),
    "flags": (48, I32),
}


class Buffer(NamedTuple):
    """The memory of a contiguous array, or of a bytes object."""

    data: Value
    shape: list[Value]


class ObjectEmitter(Emitter):
    def _object(self, name: str) -> Value:
        """The address of a symbol, which the linker supplies."""
        module = self.builder.module
        return module.globals.get(name) or ir.GlobalVariable(module, I8, name)

    def _field(self, reference: Value, position: int, kind: Any) -> Value:
        b = self.builder
        return b.load(b.bitcast(b.gep(reference, [I64(OBJECT_HEAD_BYTES + position)]), kind.as_pointer()))

    def _class_of(self, reference: Value) -> Value:
        return self._field(reference, -8, OBJECT)

    def _array_field(self, array: Value, name: str) -> Value:
        return self._field(array, *_ARRAY_FIELDS[name])

    def _buffer_of(self, array: Value, ndim: int) -> Buffer:
        b, shape = self.builder, self._array_field(array, "shape")
        return Buffer(self._array_field(array, "data"), [b.load(b.gep(shape, [I64(n)])) for n in range(ndim)])

    def new_array(self, length: Value) -> Value:
        shape, null = self._variable(length), OBJECT(None)
        kind, dtype = self._object("csvindex_ndarray"), I32(np.dtype(np.int64).num)
        array = self._call(
            "csvindex_PyArray_New", OBJECT, kind, I32(1), shape, dtype, null, null, I32(0), I32(0), null
        )
        return self._unless_null(array)

    def _unless_null(self, reference: Value) -> Value:
        """A null means that an exception is set, and the kernel then ends with it."""
        with self.builder.if_then(self.builder.icmp_unsigned("==", reference, OBJECT(None)), likely=False):
            self.context.pass_on_exception()
        return reference

    def stack_words(self) -> Buffer:
        room = self._variable(ir.ArrayType(I64, STACK_WORDS)(ir.Undefined))
        return Buffer(room, [I64(STACK_WORDS)])

    def stack_bytes(self) -> Buffer:
        return Buffer(self.stack_words().data, [I64(8 * STACK_WORDS)])

    def no_array(self) -> Value:
        self._call("Py_IncRef", ir.VoidType(), self._object("_Py_NoneStruct"))
        return self._object("_Py_NoneStruct")

    def items_of(self, array: Value) -> Buffer:
        return self._buffer_of(array, 1)
