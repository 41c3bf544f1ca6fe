"""LLVM IR for each function in `primitives.py`. It is portable; an x86 instruction always has a fallback."""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

Value = Any
I1, I8, I32, I64, I128 = (ir.IntType(num_bits) for num_bits in (1, 8, 32, 64, 128))
_RETURN_TYPES = {int: types.int64, bool: types.boolean, None: types.none}

# With 16 lanes, AVX2 has no variable permute and the unpacking is seven times slower.
_LANES = 8
_GAPS = ir.VectorType(I32, _LANES)
_OFFSETS = ir.VectorType(I64, _LANES)


def register(function: Callable[..., Any]) -> None:
    """Teach Numba a primitive: the method of `Emitter` with the same name."""
    return_type = _RETURN_TYPES[function.__annotations__["return"]]

    class Typing(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            if any(isinstance(kind, types.Buffer) and kind.layout != "C" for kind in args):
                return None
            return signature(return_type, *(k if isinstance(k, types.Buffer) else types.int64 for k in args))

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Value:
        arguments = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Buffer) else value
            for kind, value in zip(call.args, values, strict=True)
        ]
        result = getattr(Emitter(context, builder), function.__name__)(*arguments)
        return context.get_dummy_value() if result is None else result

    infer_global(function)(Typing)
    lower_builtin(function, types.VarArg(types.Any))(emit)


class Emitter:
    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder

    def _has(self, feature: str) -> bool:
        triple, _cpu, features = self.context.codegen().magic_tuple()
        return triple.startswith("x86_64") and f"+{feature}" in features.split(",")

    def _call(self, name: str, return_type: Any, *arguments: Value) -> Value:
        kind = ir.FunctionType(return_type, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def _pointer(self, array: Value, index: Value, kind: Any, num_items: int) -> Value:
        if self.context.enable_boundscheck:
            for item in (index, self.builder.add(index, I64(num_items - 1))):
                cgutils.do_boundscheck(self.context, self.builder, item, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [index]), kind.as_pointer())

    def _load(self, data: Value, position: Value, kind: Any, num_items: int) -> Value:
        return self.builder.load(self._pointer(data, position, kind, num_items), align=1)

    def _store(self, array: Value, index: Value, value: Value, num_items: int) -> None:
        self.builder.store(value, self._pointer(array, index, value.type, num_items), align=1)

    def _shuffle(self, left: Value, right: Value, lanes: list[int]) -> Value:
        return self.builder.shuffle_vector(left, right, ir.VectorType(I32, len(lanes))(lanes))

    def _splat(self, scalar: Value, num_lanes: int) -> Value:
        empty = ir.VectorType(scalar.type, num_lanes)(None)
        return self._shuffle(self.builder.insert_element(empty, scalar, I32(0)), empty, [0] * num_lanes)

    def load_byte(self, data: Value, position: Value) -> Value:
        return self.builder.zext(self._load(data, position, I8, 1), I64)

    def store_byte(self, data: Value, position: Value, value: Value) -> None:
        self._store(data, position, self.builder.trunc(value, I8), 1)

    def load_word(self, data: Value, position: Value) -> Value:
        return self._load(data, position, I64, 8)

    def store_word(self, data: Value, position: Value, value: Value) -> None:
        self._store(data, position, value, 8)

    def copy_16(self, target: Value, target_position: Value, data: Value, position: Value) -> None:
        self._store(target, target_position, self._load(data, position, ir.VectorType(I8, 16), 16), 16)

    def item(self, values: Value, index: Value) -> Value:
        return self._load(values, index, I64, 1)

    def set_item(self, values: Value, index: Value, value: Value) -> None:
        self._store(values, index, value, 1)

    def prefetch(self, array: Value, index: Value) -> None:
        address = self.builder.bitcast(self.builder.gep(array.data, [index]), I8.as_pointer())
        for_reading, keep_close, is_data = I32(0), I32(3), I32(1)
        self._call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, is_data)

    def shift_right(self, word: Value, num_bits: Value) -> Value:
        return self.builder.lshr(word, num_bits)

    def unsigned_less(self, left: Value, right: Value) -> Value:
        return self.builder.icmp_unsigned("<", left, right)

    def folded_multiply(self, left: Value, right: Value) -> Value:
        b = self.builder
        product = b.mul(b.zext(left, I128), b.zext(right, I128))
        return b.xor(b.trunc(product, I64), b.trunc(b.lshr(product, I128(64)), I64))

    def swap_bytes(self, word: Value) -> Value:
        return self.builder.bswap(word)

    def count_ones(self, word: Value) -> Value:
        return self.builder.ctpop(word)

    def trailing_zeros(self, word: Value) -> Value:
        return self.builder.cttz(word, I1(0))

    def without_lowest_one(self, word: Value) -> Value:
        return self.builder.and_(word, self.builder.sub(word, I64(1)))

    def bit_width(self, word: Value) -> Value:
        return self.builder.sub(I64(64), self.builder.ctlz(word, I1(0)))

    def select_one(self, word: Value, rank: Value) -> Value:
        b = self.builder
        cpu = self.context.codegen().magic_tuple()[1]
        if self._has("bmi2") and cpu not in ("znver1", "znver2"):  # Those two run PDEP in microcode.
            return self.trailing_zeros(self._call("llvm.x86.bmi.pdep.64", I64, b.shl(I64(1), rank), word))
        remaining = cgutils.alloca_once_value(b, word)
        with cgutils.for_range(b, rank):
            b.store(self.without_lowest_one(b.load(remaining)), remaining)
        return self.trailing_zeros(b.load(remaining))

    def prefix_xor(self, word: Value) -> Value:
        b = self.builder
        if self._has("pclmul"):  # A carry-less product with all ones.
            pair = ir.VectorType(I64, 2)
            product = self._call("llvm.x86.pclmulqdq", pair, self._splat(word, 2), pair([-1, -1]), I8(0))
            return b.extract_element(product, I32(0))
        for step in (1, 2, 4, 8, 16, 32):
            word = b.xor(word, b.shl(word, I64(step)))
        return word

    def match_mask(self, data: Value, position: Value, byte: Value) -> Value:
        b = self.builder
        text = self._load(data, position, ir.VectorType(I8, 64), 64)
        return b.bitcast(b.icmp_unsigned("==", text, self._splat(b.trunc(byte, I8), 64)), I64)

    def wider_than(self, values: Value, first: Value, width: Value) -> Value:
        b, block = self.builder, ir.VectorType(I64, 32)
        high_bits = b.and_(self._load(values, first, block, 32), self._splat(b.shl(I64(-1), width), 32))
        return b.zext(b.bitcast(b.icmp_unsigned("!=", high_bits, block(None)), I32), I64)

    def has_lane_permute(self) -> Value:
        return I1(self._has("avx2"))

    def _permute(self, vector: Value, lanes: Value) -> Value:
        """`vector[lanes]`, in the shape that LLVM turns into one instruction where there is one."""
        b = self.builder
        result = _GAPS(None)
        for lane in map(I32, range(_LANES)):
            result = b.insert_element(result, b.extract_element(vector, b.extract_element(lanes, lane)), lane)
        return result

    def _running_sums(self, gaps: Value) -> Value:
        """Shifts stay inside each 128-bit half until the last step, as crossing halves is slow."""
        zero = _LANES
        for lanes in (
            [zero, 0, 1, 2, zero, 4, 5, 6],
            [zero, zero, 0, 1, zero, zero, 4, 5],
            [zero] * 4 + [3] * 4,
        ):
            gaps = self.builder.add(gaps, self._shuffle(gaps, _GAPS(None), lanes))
        return gaps

    def _unpack(
        self, data: Value, position: Value, width: Value, patches: Value
    ) -> Iterator[tuple[int, Value]]:
        """The patched values of a block, a vector at a time, each with the number of its first lane."""
        b = self.builder

        def lanes_of(scalar: Value) -> Value:
            return self._splat(b.trunc(scalar, I32), _LANES)

        first_bits = b.mul(_GAPS(list(range(_LANES))), lanes_of(width))
        words, shifts = b.lshr(first_bits, _GAPS(5)), b.and_(first_bits, _GAPS(31))
        mask = lanes_of(b.sub(b.shl(I64(1), width), I64(1)))
        fields = [b.and_(b.lshr(patches, I64(shift)), I64(0xFFFF)) for shift in (0, 16, 32)]
        additions = [
            (lanes_of(b.and_(field, I64(31))), lanes_of(b.shl(b.lshr(field, I64(5)), width)))
            for field in fields
        ]
        for first in range(0, 32, _LANES):
            # Eight gaps fill `width` bytes exactly, so each group starts on a byte.
            start = b.add(position, b.mul(width, I64(first // _LANES)))
            low = self._permute(self._load(data, start, _GAPS, 32), words)
            high = self._permute(self._load(data, b.add(start, I64(4)), _GAPS, 32), words)
            gaps = b.and_(self._call("llvm.fshr.v8i32", _GAPS, high, low, shifts), mask)
            for lane, addition in additions:
                is_patched = b.icmp_unsigned("==", lane, _GAPS(list(range(first, first + _LANES))))
                gaps = b.add(gaps, b.select(is_patched, addition, _GAPS(None)))
            yield first, gaps

    def unpack_32(
        self, data: Value, position: Value, width: Value, patches: Value, out: Value, at: Value
    ) -> None:
        b = self.builder
        for first, values in self._unpack(data, position, width, patches):
            self._store(out, b.add(at, I64(first)), b.zext(values, _OFFSETS), _LANES)

    def unpack_running_sums(
        self, data: Value, position: Value, width: Value, patches: Value, base: Value, out: Value, at: Value
    ) -> None:
        b = self.builder
        carry = _GAPS(None)
        for first, gaps in self._unpack(data, position, width, patches):
            sums = b.add(self._running_sums(gaps), carry)
            carry = self._shuffle(sums, sums, [_LANES - 1] * _LANES)
            offsets = b.add(b.zext(sums, _OFFSETS), self._splat(base, _LANES))
            self._store(out, b.add(at, I64(first)), offsets, _LANES)

    def match_packed_32(self, data: Value, position: Value, width: Value, low: Value, span: Value) -> Value:
        b = self.builder
        lows, spans = (self._splat(b.trunc(scalar, I32), _LANES) for scalar in (low, span))
        mask = I64(0)
        for first, values in self._unpack(data, position, width, I64(0)):
            matches = b.bitcast(b.icmp_unsigned("<=", b.sub(values, lows), spans), I8)
            mask = b.or_(mask, b.shl(b.zext(matches, I64), I64(first)))
        return mask
