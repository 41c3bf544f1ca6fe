"""LLVM IR for the primitives that call the C library or CPython."""

from collections.abc import Sequence

from llvmlite import ir

from csvindex.native.objects_ir import OBJECT, Buffer, ObjectEmitter
from csvindex.native.scalar_ir import I8, I32, I64, Value


class CallEmitter(ObjectEmitter):
    def _objects(self, *addresses: Value) -> list[Value]:
        return [self.builder.inttoptr(address, OBJECT) for address in addresses]

    def _bytes_at(self, data: Value, position: Value, num_bytes: Value) -> Value:
        self._pointer(data, self.builder.add(position, num_bytes), I8, 1)  # With bounds checks, of the end.
        return self._pointer(data, position, I8, 1)

    def _succeeds(self, name: str, *addresses: Value) -> Value:
        return self.builder.icmp_signed("==", self._call(name, I32, *self._objects(*addresses)), I32(0))

    def read_at(
        self, descriptor: Value, target: Value, position: Value, num_bytes: Value, offset: Value
    ) -> Value:
        start = self._bytes_at(target, position, num_bytes)
        return self._call("pread", I64, self.builder.trunc(descriptor, I32), start, num_bytes, offset)

    def hash_by(self, function: Value, data: Value, position: Value, num_bytes: Value) -> Value:
        callee = self.builder.inttoptr(function, ir.FunctionType(I64, [OBJECT, I64]).as_pointer())
        return self.builder.call(callee, [self._bytes_at(data, position, num_bytes), num_bytes])

    def new_text(self, data: Value, position: Value, num_bytes: Value) -> Value:
        start = self._bytes_at(data, position, num_bytes)
        return self.builder.ptrtoint(
            self._call("PyUnicode_DecodeUTF8", OBJECT, start, num_bytes, OBJECT(None)), I64
        )

    def _has_class(self, reference: Value, name: str) -> Value:
        return self.builder.icmp_unsigned("==", self._class_of(*self._objects(reference)), self._object(name))

    def _new_reference(self, name: str, *arguments: Value, more: Sequence[Value] = ()) -> Value:
        return self.builder.ptrtoint(self._unless_null(self._call(name, OBJECT, *arguments, more=more)), I64)

    def is_text(self, reference: Value) -> Value:
        return self._has_class(reference, "PyUnicode_Type")

    def is_int(self, reference: Value) -> Value:
        return self._has_class(reference, "PyLong_Type")

    def int_value(self, number: Value) -> Value:
        return self._call("PyLong_AsLongLongAndOverflow", I64, *self._objects(number), self._variable(I32(0)))

    def is_bytes(self, reference: Value) -> Value:
        return self._has_class(reference, "PyBytes_Type")

    def copy_ascii(self, text: Value, target: Value, most_bytes: Value) -> Value:
        b, size, num_copied = self.builder, self._variable(I64(-1)), self._variable(I64(-1))
        length = self._call("PyUnicode_GetLength", I64, *self._objects(text))
        content = self._call("PyUnicode_AsUTF8AndSize", OBJECT, *self._objects(text), size)
        fits = b.and_(b.icmp_signed("==", b.load(size), length), b.icmp_signed("<=", length, most_bytes))
        with b.if_else(fits, likely=True) as (copying, declining):
            with copying:
                self._call("memcpy", OBJECT, self._bytes_at(target, I64(0), length), content, length)
                b.store(length, num_copied)
            with declining:
                self.clear_error()  # A lone surrogate has set one.
        return b.load(num_copied)

    def new_bytes(self, data: Value, num_bytes: Value) -> Value:
        return self._new_reference(
            "PyBytes_FromStringAndSize", self._bytes_at(data, I64(0), num_bytes), num_bytes
        )

    def content_of(self, reference: Value) -> Buffer:
        data, size = self._variable(OBJECT(None)), self._variable(I64(0))
        self._call("PyBytes_AsStringAndSize", I32, *self._objects(reference), data, size)
        return Buffer(self.builder.load(data), [self.builder.load(size)])

    def call_with(self, function: Value, argument: Value) -> Value:
        more = [*self._objects(argument), OBJECT(None)]
        return self._new_reference("PyObject_CallFunctionObjArgs", *self._objects(function), more=more)

    def get_entry(self, mapping: Value, key: Value) -> Value:
        return self._new_reference("PyObject_GetItem", *self._objects(mapping, key))

    def copy_dict(self, mapping: Value) -> Value:
        return self.builder.ptrtoint(self._call("PyDict_Copy", OBJECT, *self._objects(mapping)), I64)

    def set_entry(self, mapping: Value, key: Value, value: Value) -> Value:
        return self._succeeds("PyDict_SetItem", mapping, key, value)

    def append_to(self, items: Value, item: Value) -> Value:
        return self._succeeds("PyList_Append", items, item)

    def release(self, reference: Value) -> None:
        self._call("Py_DecRef", ir.VoidType(), *self._objects(reference))

    def clear_error(self) -> None:
        self._call("PyErr_Clear", ir.VoidType())
