"""Teaching Numba the primitives: each is the method of the same name in an emitter."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models, register_default
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import box, lower_builtin

from csvindex.native.block_ir import BlockEmitter
from csvindex.native.calls_ir import CallEmitter
from csvindex.native.primitives import Int64s, NewArray
from csvindex.native.scalar_ir import I32, Value

_INT64S = types.Array(types.int64, 1, "C")


class _NewArrayType(types.Opaque):
    """A reference to a NumPy array, which passes to Python when the kernel returns it."""


register_default(_NewArrayType)(models.OpaqueModel)
box(_NewArrayType)(lambda kind, reference, boxing: reference)

_RETURN_TYPES = {
    int: types.int64,
    bool: types.boolean,
    None: types.none,
    NewArray: _NewArrayType("new_array"),
    Int64s: _INT64S,
}


class _Emitter(BlockEmitter, CallEmitter):
    def new_array(self, length: Value) -> Value:
        b, reference = self.builder, cgutils.voidptr_t
        shape = b.bitcast(cgutils.alloca_once_value(b, length), reference)
        dimensions, strides, memory = I32(1), reference(None), reference(None)
        dtype = np.dtype(np.int64)
        array = self._call(
            "numba_ndarray_new",
            reference,
            dimensions,
            shape,
            strides,
            memory,
            I32(dtype.num),
            I32(dtype.itemsize),
        )
        with cgutils.if_unlikely(b, cgutils.is_null(b, array)):
            self.context.call_conv.return_exc(b)  # NumPy has set a MemoryError.
        return array

    def items_of(self, array: Value) -> Value:
        b, view = self.builder, self.context.make_array(_INT64S)(self.context, self.builder)
        self._call("numba_adapt_ndarray", I32, array, b.bitcast(view._getpointer(), cgutils.voidptr_t))
        return view._getvalue()


def register(function: Callable[..., Any]) -> None:
    return_type = _RETURN_TYPES[function.__annotations__["return"]]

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
        result = getattr(_Emitter(context, builder), function.__name__)(*arguments)
        return context.get_dummy_value() if result is None else result

    infer_global(function)(Typing)
    lower_builtin(function, types.VarArg(types.Any))(emit)
