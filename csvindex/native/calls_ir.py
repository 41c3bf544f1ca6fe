"""LLVM IR for the primitives that call the C library or CPython."""

from llvmlite import ir

from csvindex.native.scalar_ir import I8, I32, I64, Emitter, Value

_POINTER = I8.as_pointer()


class CallEmitter(Emitter):
    def _objects(self, *addresses: Value) -> list[Value]:
        return [self.builder.inttoptr(address, _POINTER) for address in addresses]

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

    def new_text(self, data: Value, position: Value, num_bytes: Value) -> Value:
        start = self._bytes_at(data, position, num_bytes)
        return self.builder.ptrtoint(
            self._call("PyUnicode_DecodeUTF8", _POINTER, start, num_bytes, _POINTER(None)), I64
        )

    def copy_dict(self, mapping: Value) -> Value:
        return self.builder.ptrtoint(self._call("PyDict_Copy", _POINTER, *self._objects(mapping)), I64)

    def set_entry(self, mapping: Value, key: Value, value: Value) -> Value:
        return self._succeeds("PyDict_SetItem", mapping, key, value)

    def append_to(self, items: Value, item: Value) -> Value:
        return self._succeeds("PyList_Append", items, item)

    def release(self, reference: Value) -> None:
        self._call("Py_DecRef", ir.VoidType(), *self._objects(reference))

    def clear_error(self) -> None:
        self._call("PyErr_Clear", ir.VoidType())
