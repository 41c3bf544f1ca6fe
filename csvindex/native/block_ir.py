"""LLVM IR for the primitives on blocks of 32 packed values. Kernels use them only if `has_block_vectors`.

The IR is portable but for one step, picking bytes by a vector of places. A vector of eight lanes is one AVX2
register or two NEON registers.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from csvindex.native.primitives import MAX_NARROW_WIDTH
from csvindex.native.scalar_ir import I1, I8, I32, I64, Emitter, Value

# With 16 lanes, AVX2 has no variable permute and the unpacking is seven times slower.
_LANES = 8
_GAPS = ir.VectorType(I32, _LANES)
_OFFSETS = ir.VectorType(I64, _LANES)
_BYTES = ir.VectorType(I8, 32)
_HALF = ir.VectorType(I8, 16)
_WORDS = ir.VectorType(I64, 4)
_ZERO = _LANES  # In a shuffle whose second vector is zeros, this lane number picks a zero.


def _width_table() -> NDArray[Any]:
    """Four rows for each width: the bytes that hold each pair of values, its first bit, a mask, the width."""
    rows = []
    for width in range(MAX_NARROW_WIDTH + 1):
        first_bits = 2 * width * (np.arange(_LANES) % 4)
        rows += [(first_bits >> 3) * 0x01010101 + 0x03020100, first_bits & 7]
        rows += [np.full(_LANES, (1 << width) - 1), np.full(_LANES, width)]
    return np.array(rows, "<u4")


def _patch_table() -> NDArray[Any]:
    """A row for each exception of one byte. Its high bits are in its pair's lane, in one of four fields."""
    patches = np.arange(256)
    half, eight, pair, is_odd = patches >> 4 & 1, patches >> 3 & 1, patches >> 1 & 3, patches & 1
    table = np.zeros((256, _LANES), "<u4")
    table[patches, 4 * half + pair] = patches >> 5 << 3 * (2 * eight + is_odd)
    return table


class BlockEmitter(Emitter):
    def has_block_vectors(self) -> Value:
        return I1(self._has_vectors())

    def _has_vectors(self) -> bool:
        return self._has("avx2") or self._has_neon()

    def _has_neon(self) -> bool:
        return self.target.machine == "aarch64"

    def _halves(self, vector: Value) -> list[Value]:
        as_bytes = self.builder.bitcast(vector, _BYTES)
        return [self._shuffle(as_bytes, as_bytes, list(range(first, first + 16))) for first in (0, 16)]

    def _look_up(self, tables: list[list[Value]], places: Value) -> Value:
        """NEON's TBL: each half of the result takes the bytes at `places` from its own table of registers."""
        low, high = (
            self._call(f"llvm.aarch64.neon.tbl{len(table)}.v16i8", _HALF, *table, half)
            for table, half in zip(tables, self._halves(places), strict=True)
        )
        return self.builder.bitcast(self._shuffle(low, high, list(range(32))), _GAPS)

    def _permute(self, vector: Value, lanes: Value) -> Value:
        """`vector[lanes]`, in the shape that LLVM turns into one instruction where there is one."""
        b = self.builder
        if self._has_neon():
            places = b.add(b.mul(lanes, _GAPS(0x04040404)), _GAPS(0x03020100))
            return self._look_up([self._halves(vector)] * 2, places)
        result = _GAPS(None)
        for lane in map(I32, range(_LANES)):
            result = b.insert_element(result, b.extract_element(vector, b.extract_element(lanes, lane)), lane)
        return result

    def _lanes_of(self, scalar: Value) -> Value:
        return self._splat(self.builder.trunc(scalar, I32), _LANES)

    def _additions(self, patches: Value, width: Value) -> list[tuple[Value, Value]]:
        """The lane and the amount of each of three 16-bit patches."""
        b = self.builder
        fields = [b.and_(b.lshr(patches, I64(shift)), I64(0xFFFF)) for shift in (0, 16, 32)]
        return [
            (self._lanes_of(b.and_(field, I64(31))), self._lanes_of(b.shl(b.lshr(field, I64(5)), width)))
            for field in fields
        ]

    def _patched(self, values: Value, lanes: list[int], additions: list[tuple[Value, Value]]) -> Value:
        b = self.builder
        for lane, amount in additions:
            values = b.add(values, b.select(b.icmp_unsigned("==", lane, _GAPS(lanes)), amount, _GAPS(None)))
        return values

    def _eights(self, data: Value, position: Value, width: Value) -> Iterator[tuple[int, Value]]:
        """The values of up to 32 bits, a vector at a time, each with the number of its first lane."""
        b = self.builder
        first_bits = b.mul(_GAPS(list(range(_LANES))), self._lanes_of(width))
        words, shifts = b.lshr(first_bits, _GAPS(5)), b.and_(first_bits, _GAPS(31))
        mask = self._lanes_of(b.sub(b.shl(I64(1), width), I64(1)))
        for first in range(0, 32, _LANES):
            # Eight values fill `width` bytes exactly, so each group starts on a byte.
            start = b.add(position, b.mul(width, I64(first // _LANES)))
            low = self._permute(self._load(data, start, _GAPS, 32), words)
            high = self._permute(self._load(data, b.add(start, I64(4)), _GAPS, 32), words)
            yield first, b.and_(self._call("llvm.fshr.v8i32", _GAPS, high, low, shifts), mask)

    def unpack_32(
        self, data: Value, position: Value, width: Value, patches: Value, out: Value, at: Value
    ) -> None:
        b = self.builder
        additions = self._additions(patches, width)
        for first, values in self._eights(data, position, width):
            values = self._patched(values, list(range(first, first + _LANES)), additions)
            self._store(out, b.add(at, I64(first)), b.zext(values, _OFFSETS), _LANES)

    def match_packed_32(self, data: Value, position: Value, width: Value, low: Value, span: Value) -> Value:
        """Each value is compared where it lies in its four bytes; the bounds are shifted instead."""
        if not self._has_vectors():
            return I64(0)
        b, matches = self.builder, []
        lead = b.and_(b.mul(self._lanes_of(width), _GAPS([0] * 4 + [4] * 4)), _GAPS(7))
        first_bits = b.add(lead, b.mul(self._lanes_of(width), _GAPS([0, 1, 2, 3] * 2)))
        places = b.add(b.mul(b.lshr(first_bits, _GAPS(3)), _GAPS(0x01010101)), _GAPS(0x03020100))
        masks, lows, spans = (
            b.shl(self._lanes_of(scalar), b.and_(first_bits, _GAPS(7)))
            for scalar in (b.sub(b.shl(I64(1), width), I64(1)), low, span)
        )
        for eight in range(4):
            start = b.add(position, b.mul(width, I64(eight)))
            values = b.and_(self._spread(data, start, b.add(start, b.lshr(width, I64(1))), places), masks)
            matches.append(b.icmp_unsigned("<=", b.sub(values, lows), spans))
        return self._as_bits(matches)

    def _as_bits(self, eights: list[Value]) -> Value:
        """Four vectors of truths as one mask. NEON has no instruction for it, so it sums their bits."""
        b, mask, bits = self.builder, I64(0), _GAPS(None)
        if not self._has_neon():
            for eight, truths in enumerate(eights):
                mask = b.or_(mask, b.shl(b.zext(b.bitcast(truths, I8), I64), I64(8 * eight)))
            return mask
        for eight, truths in enumerate(eights):
            weights = _GAPS([1 << 8 * eight + lane for lane in range(_LANES)])
            bits = b.or_(bits, b.select(truths, weights, _GAPS(None)))
        return b.zext(self._call("llvm.vector.reduce.add.v8i32", I32, bits), I64)

    def _spread(self, data: Value, near: Value, far: Value, places: Value) -> Value:
        """Each half of the result takes the bytes at `places` from one of the two positions."""
        b = self.builder
        low, high = (self._load(data, position, _HALF, 16) for position in (near, far))
        if self._has_neon():
            return self._look_up([[low], [high]], places)
        both = self._shuffle(low, high, list(range(32)))
        return b.bitcast(self._call("llvm.x86.avx2.pshuf.b", _BYTES, both, b.bitcast(places, _BYTES)), _GAPS)

    def _table(self, name: str, table: NDArray[Any], first_row: Value) -> Value:
        """A pointer to the table's rows of 32 bytes.

        Its value is hidden from LLVM, which would otherwise fetch the table's address again for each row.
        """
        b, rows = self.builder, _GAPS.as_pointer()
        pointer = b.gep(b.bitcast(self._constant_bytes(name, table.tobytes(), 64), rows), [first_row])
        return b.asm(ir.FunctionType(rows, [rows]), "", "=r,0", [pointer], side_effect=False)

    def _row(self, table: Value, number: Value) -> Value:
        return self.builder.load(self.builder.gep(table, [number]), align=32)

    def _opaque(self, vector: Value) -> Value:
        """Stops LLVM from merging two cheap shuffles into a slow one, which it does only for AVX2."""
        if self._has_neon():
            return vector
        return self.builder.asm(ir.FunctionType(_GAPS, [_GAPS]), "", "=x,0", [vector], side_effect=False)

    def _summed_in_halves(self, vector: Value) -> Value:
        for lanes in ([_ZERO, 0, 1, 2, _ZERO, 4, 5, 6], [_ZERO, _ZERO, 0, 1, _ZERO, _ZERO, 4, 5]):
            vector = self.builder.add(vector, self._shuffle(vector, _GAPS(None), lanes))
        return vector

    def unpack_running_sums(
        self, data: Value, position: Value, width: Value, patches: Value, base: Value, out: Value, at: Value
    ) -> None:
        b, additions = self.builder, self._additions(patches, width)
        totals = _GAPS(None)
        for first, gaps in self._eights(data, position, width):
            sums = self._summed_in_halves(self._patched(gaps, list(range(first, first + _LANES)), additions))
            sums = b.add(b.add(sums, self._shuffle(sums, _GAPS(None), [_ZERO] * 4 + [3] * 4)), totals)
            totals = self._shuffle(sums, sums, [_LANES - 1] * _LANES)
            self._store(
                out, b.add(at, I64(first)), b.add(b.zext(sums, _OFFSETS), self._splat(base, _LANES)), _LANES
            )

    def unpack_narrow_running_sums(
        self, data: Value, position: Value, width: Value, patches: Value, base: Value, out: Value, at: Value
    ) -> None:
        """Narrow gaps take half the work: a lane holds two, and the block's halves are summed side by side.

        first vector     0,1  2,3  4,5  6,7  |  16,17  18,19  20,21  22,23
        second vector    8,9  ...     14,15  |  24,25  ...           30,31
        """
        if not self._has_vectors():
            return
        b = self.builder
        widths = self._table("widths", _width_table(), b.shl(width, I64(2)))
        places, shifts, mask, width_lanes = (self._row(widths, I64(row)) for row in range(4))
        table = self._table("patches", _patch_table(), I64(0))
        first, second, third = (
            self._row(table, b.and_(b.lshr(patches, I64(shift)), I64(0xFF))) for shift in (0, 8, 16)
        )
        highs = b.shl(b.or_(b.or_(first, second), third), width_lanes)
        high_mask = b.shl(_GAPS(7), width_lanes)
        fours, totals = [], _GAPS(None)
        for eight in (0, 1):
            near, far = (b.add(position, b.mul(width, I64(eight + half))) for half in (0, 2))
            pairs = b.lshr(self._spread(data, near, far, places), shifts)
            evens, odds = (
                b.or_(b.and_(low, mask), b.and_(b.lshr(highs, _GAPS(3 * field)), high_mask))
                for field, low in enumerate((pairs, b.lshr(pairs, width_lanes)), 2 * eight)
            )
            odd_sums = b.add(self._summed_in_halves(b.add(evens, odds)), totals)
            totals = self._shuffle(odd_sums, odd_sums, [3] * 4 + [7] * 4)
            for lanes in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]):
                fours.append(self._opaque(self._shuffle(b.sub(odd_sums, odds), odd_sums, lanes)))
        carried = self._opaque(self._shuffle(totals, _GAPS(None), [8, 9, 10, 11, 0, 1, 2, 3]))
        bases = b.add(self._splat(base, 4), b.lshr(b.bitcast(carried, _WORDS), _WORDS(32)))
        for number, sums in enumerate(fours):
            widenings = ([n, _ZERO, n + 1, _ZERO, n + 4, _ZERO, n + 5, _ZERO] for n in (0, 2))
            widened = (b.bitcast(self._shuffle(sums, _GAPS(None), lanes), _WORDS) for lanes in widenings)
            front, back = (b.add(words, bases) for words in widened)
            self._store(out, b.add(at, I64(4 * number)), self._shuffle(front, back, [0, 1, 4, 5]), 4)
            self._store(out, b.add(at, I64(4 * number + 16)), self._shuffle(front, back, [2, 3, 6, 7]), 4)
