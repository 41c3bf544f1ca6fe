"""LLVM IR for the primitives on words and bytes. It is portable: an x86 instruction always has a fallback."""

from collections.abc import Sequence
from typing import Any, Protocol

from llvmlite import ir

from csvindex.native.targets import Target

Value = Any
I1, I8, I32, I64, I128 = (ir.IntType(num_bits) for num_bits in (1, 8, 32, 64, 128))
HAS_FAST_PDEP = "csvindex_has_fast_pdep"  # The compiler sets it for each target, after the lowering.


class Context(Protocol):
    """The function that is being emitted into."""

    def check_index(self, index: Value, length: Value) -> None:
        """Raise IndexError for an index outside `length`, if bounds are checked."""

    def pass_on_exception(self) -> None:
        """End the block by leaving the kernel. A Python exception must already be set."""


class Emitter:
    def __init__(self, context: Context, builder: Any, target: Target) -> None:
        self.context = context
        self.builder = builder
        self.target = target

    def _has(self, feature: str) -> bool:
        return self.target.machine == "x86_64" and f"+{feature}" in self.target.features.split(",")

    def _call(self, name: str, return_type: Any, *arguments: Value, more: Sequence[Value] = ()) -> Value:
        """`more` has the further arguments of a function that takes any number."""
        kind = ir.FunctionType(return_type, [argument.type for argument in arguments], var_arg=bool(more))
        function = self.builder.module.globals.get(name) or ir.Function(self.builder.module, kind, name)
        return self.builder.call(function, [*arguments, *more])

    def _constant_bytes(self, name: str, content: bytes, alignment: int = 1) -> Value:
        """The module's constant of this name, which is defined at its first use."""
        if name not in self.builder.module.globals:
            stored = ir.GlobalVariable(self.builder.module, ir.ArrayType(I8, len(content)), name)
            stored.initializer = stored.value_type(bytearray(content))
            stored.global_constant, stored.linkage, stored.align = True, "internal", alignment
        return self.builder.module.globals[name]

    def _variable(self, value: Value) -> Value:
        """A pointer to a copy of `value`. Its room is taken once, even if this is emitted into a loop."""
        b, first_block = self.builder, self.builder.function.entry_basic_block
        with b.goto_block(first_block):
            b.position_at_start(first_block)
            pointer = b.alloca(value.type)
        b.store(value, pointer)
        return pointer

    def _pointer(self, array: Value, index: Value, kind: Any, num_items: int) -> Value:
        for item in (index, self.builder.add(index, I64(num_items - 1))):
            self.context.check_index(item, array.nitems)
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
        if not self._has("bmi2"):
            return self.trailing_zeros(self._without_lowest_ones(word, rank))
        if HAS_FAST_PDEP not in b.module.globals:
            choice = ir.GlobalVariable(b.module, I1, HAS_FAST_PDEP)
            choice.linkage, choice.initializer = "weak", I1(0)
        found = self._variable(word)
        with b.if_else(b.load(b.module.globals[HAS_FAST_PDEP])) as (fast, slow):
            with fast:
                b.store(self._call("llvm.x86.bmi.pdep.64", I64, b.shl(I64(1), rank), word), found)
            with slow:
                b.store(self._without_lowest_ones(word, rank), found)
        return self.trailing_zeros(b.load(found))

    def _without_lowest_ones(self, word: Value, count: Value) -> Value:
        b, remaining, num_left = self.builder, self._variable(word), self._variable(count)
        test = b.append_basic_block()
        b.branch(test)
        b.position_at_end(test)
        with b.if_then(b.icmp_signed(">", b.load(num_left), I64(0))):
            b.store(self.without_lowest_one(b.load(remaining)), remaining)
            b.store(b.sub(b.load(num_left), I64(1)), num_left)
            b.branch(test)
        return b.load(remaining)

    def prefix_xor(self, word: Value) -> Value:
        b = self.builder
        if self._has("pclmul"):  # A carry-less product with all ones.
            pair = ir.VectorType(I64, 2)
            product = self._call("llvm.x86.pclmulqdq", pair, self._splat(word, 2), pair([-1, -1]), I8(0))
            return b.extract_element(product, I32(0))
        for step in (1, 2, 4, 8, 16, 32):
            word = b.xor(word, b.shl(word, I64(step)))
        return word

    def _compared(self, symbol: str, data: Value, position: Value, byte: Value) -> Value:
        b = self.builder
        text = self._load(data, position, ir.VectorType(I8, 64), 64)
        return b.bitcast(b.icmp_unsigned(symbol, text, self._splat(b.trunc(byte, I8), 64)), I64)

    def match_mask(self, data: Value, position: Value, byte: Value) -> Value:
        return self._compared("==", data, position, byte)

    def below_mask(self, data: Value, position: Value, byte: Value) -> Value:
        return self._compared("<", data, position, byte)

    def digits_before(self, data: Value, end: Value, num_digits: Value, num_after_gap: Value) -> Value:
        b, text = self.builder, ir.VectorType(I8, 16)

        def last_lanes(count: Value) -> Value:
            return b.icmp_signed(">", self._splat(b.trunc(count, I8), 16), text(list(range(15, -1, -1))))

        near, far = (self._load(data, b.sub(end, I64(back)), text, 16) for back in (16, 17))
        digits = b.sub(b.select(last_lanes(num_after_gap), near, far), text(ord("0")))
        values = digits = b.select(last_lanes(num_digits), digits, text(None))
        # Each step joins neighbouring lanes: pairs of digits, then fours, then eights.
        for bits, factor in ((8, 10), (16, 100), (32, 10_000)):
            lanes = ir.VectorType(ir.IntType(2 * bits), 64 // bits)
            both = b.bitcast(values, lanes)
            first = b.and_(both, lanes((1 << bits) - 1))
            values = b.add(b.mul(first, lanes(factor)), b.lshr(both, lanes(bits)))
        high, low = (b.extract_element(values, I32(lane)) for lane in (0, 1))
        others = b.bitcast(b.icmp_unsigned(">", digits, text(9)), ir.IntType(16))
        return b.select(
            b.icmp_unsigned("==", others, others.type(0)), b.add(b.mul(high, I64(10**8)), low), I64(-1)
        )

    def wider_than(self, values: Value, first: Value, width: Value) -> Value:
        b, block = self.builder, ir.VectorType(I64, 32)
        high_bits = b.and_(self._load(values, first, block, 32), self._splat(b.shl(I64(-1), width), 32))
        return b.zext(b.bitcast(b.icmp_unsigned("!=", high_bits, block(None)), I32), I64)
