"""Schemes that save nothing themselves, but leave small integers for others: FOR, DELTA, SCALE and SEP."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csvindex.columns.node import MisfitError, Node, Packed, Scheme, Split
from csvindex.columns.sample import Sample
from csvindex.columns.stream import FLOAT_TYPES, Kind, Stream, width_for
from csvindex.native.jit import helper, kernel
from csvindex.native.primitives import Int64Grid, Int64s
from csvindex.native.wrapping import wrapping_add

MAX_DECIMALS = 18  # The factor must fit an int64.
MAX_EXACT = 2.0**53  # Every integer up to here is a float.
MAX_DAYS = 2**48  # The calendar's arithmetic does not overflow up to here.
DATE_WIDTHS = (16, 8, 8)
FLOAT_PARTS = {Kind.FLOAT32: (9, 23), Kind.FLOAT64: (12, 52)}
NO_DIVISOR = "the integers have no common divisor"
NO_DECIMALS = (
    "no power of ten turns every float into an integer and back exactly (none does for NaN, infinity or -0.0)"
)

_ERA_DAYS = 146097  # 400 years.
_DAYS_BEFORE_1970 = 719468  # From 1 March of year 0: a year that starts in March ends with its leap day.


class FrameOfReference(Scheme):
    name, code, outputs = "FOR", 5, ("offsets",)
    keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        low, high = stream.bounds
        base = low if high - low < 2**63 else 0  # Offsets that overflowed would lose their order.
        return Split((base,), (Stream(stream.values - base, stream.width, bounds=(low - base, high - base)),))

    def decode(self, node: Node) -> Int64s:
        values = node.outputs[0].decode()
        values += node.parameters[0]
        return values

    def packed(self, node: Node) -> Packed | None:
        offsets = node.outputs[0].packed()
        return offsets and Packed(offsets.data, offsets.width, offsets.base + node.parameters[0])


@kernel
def running_sums(first: int, differences: Int64s, out: Int64s) -> None:
    out[0] = first
    for index in range(len(differences)):
        first = wrapping_add(first, differences[index])
        out[index + 1] = first


class Delta(Scheme):
    name, code, outputs = "DELTA", 6, ("differences",)

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        values = stream.values
        first = int(values[0]) if stream.count else 0
        return Split((first,), (Stream(values[1:] - values[:-1], stream.width),))

    def decode(self, node: Node) -> Int64s:
        out = np.empty(node.length, np.int64)
        if node.length:
            running_sums(node.parameters[0], node.outputs[0].decode(), out)
        return out

    def extrapolate(self, sample: Sample, split: Split) -> list[Sample]:
        """The jumps from one window of the sample to the next are not in the data."""
        (output,) = split.outputs
        if not 0 < 4 * sample.num_seams < output.count:
            return [Sample(output, sample.growth, 0)]
        jumps = np.argpartition(np.abs(output.values), -sample.num_seams)[-sample.num_seams :]
        kept = output.like(np.delete(output.values, jumps))
        return [Sample(kept, sample.growth * output.count / kept.count, 0)]


@kernel
def common_divisor(values: Int64s) -> int:
    divisor = 0
    for value in values:
        rest = abs(value)
        while divisor:
            rest, divisor = divisor, rest % divisor
        divisor = rest
        if divisor == 1:
            break
    return divisor


@kernel
def scale_floats(floats: NDArray[np.float64], factor: float, is_single: bool, out: Int64s) -> bool:
    """Returns whether dividing restores every float. -0.0 passes, as it equals 0.0."""
    for index in range(len(floats)):
        scaled = np.rint(floats[index] * factor)
        restored = np.float64(np.float32(scaled / factor)) if is_single else scaled / factor
        if restored != floats[index] or abs(scaled) > MAX_EXACT:
            return False
        out[index] = np.int64(scaled)
    return True


def as_floats(bits: Any, kind: Kind) -> Any:
    float_type, bits_type = FLOAT_TYPES[kind]
    return bits.astype(bits_type, copy=False).view(float_type)


def unscale(integers: Any, factor: int, kind: Kind) -> Any:
    if kind not in FLOAT_TYPES:
        return integers * factor
    float_type, bits_type = FLOAT_TYPES[kind]
    floats = (integers / float(factor)).astype(float_type, copy=False)
    return floats.view(bits_type).astype(np.int64, copy=False)


class Scale(Scheme):
    """Floats are multiplied by a power of ten; integers are divided by their greatest common divisor."""

    name, code, outputs = "SCALE", 7, ("integers",)
    keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        low = stream.bounds[0]
        if stream.kind not in FLOAT_TYPES:
            divisor = common_divisor(stream.values) if low > -(2**63) else 1
            if divisor == 1:
                raise MisfitError(NO_DIVISOR)
            return Split((divisor or 1,), (Stream(stream.values // (divisor or 1), stream.width),))
        is_single = stream.kind == Kind.FLOAT32
        if low > -(2**31 if is_single else 2**63):  # Only -0.0 has these bits, and it would be lost.
            with np.errstate(invalid="ignore"):  # A signalling NaN.
                floats = as_floats(stream.values, stream.kind).astype(np.float64, copy=False)
            out = np.empty(stream.count, np.int64)
            for decimals in range(MAX_DECIMALS + 1):
                if scale_floats(floats, 10.0**decimals, is_single, out):
                    return Split((10**decimals,), (Stream(out, stream.width),))
        raise MisfitError(NO_DECIMALS)

    def decode(self, node: Node) -> Int64s:
        return unscale(node.outputs[0].decode(), node.parameters[0], node.kind)


@helper
def split_date(days: Any) -> tuple[Any, Any, Any]:
    """Year, month and day in the Gregorian calendar. Like `join_date`, it takes numbers or arrays."""
    quarter_days = 4 * (days + _DAYS_BEFORE_1970) + 3
    century = quarter_days // _ERA_DAYS
    in_century = quarter_days - century * _ERA_DAYS | 3
    year = in_century // 1461
    in_year = in_century - year * 1461 >> 2
    month = (5 * in_year + 2) // 153
    is_next_year = month // 10
    return (
        100 * century + year + is_next_year,
        month + 3 - 12 * is_next_year,
        in_year - (153 * month + 2) // 5 + 1,
    )


@helper
def join_date(year: Any, month: Any, day: Any) -> Any:
    is_early = (14 - month) // 12
    year = year - is_early
    in_year = (153 * (month - 3 + 12 * is_early) + 2) // 5 + day - 1
    return 365 * year + (year >> 2) - year // 100 + year // 400 + in_year - _DAYS_BEFORE_1970


@kernel
def split_dates(days: Int64s, out: Int64Grid) -> None:
    for index in range(len(days)):
        out[0, index], out[1, index], out[2, index] = split_date(days[index])


@kernel
def join_dates(years: Int64s, months: Int64s, days: Int64s) -> None:
    """Overwrites `days`."""
    for index in range(len(days)):
        days[index] = join_date(years[index], months[index], days[index])


class Separate(Scheme):
    """Splits a date into year, month and day, a float above its mantissa, and an integer's bits in half."""

    name, code, outputs = "SEP", 8, ("high", "low")
    date_outputs = ("year", "month", "day")
    needs_brackets = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        if stream.kind == Kind.DATE:
            if max(map(abs, stream.bounds)) > MAX_DAYS:
                raise MisfitError("a date is NaT, or too far away to have a year")
            parts: Any
            if stream.is_on_host:
                split_dates(stream.values, parts := np.empty((3, stream.count), np.int64))
            else:
                parts = split_date(stream.values)
            return Split((), tuple(map(Stream, parts, DATE_WIDTHS)))
        width = width_for(*stream.bounds)
        rest, cut = FLOAT_PARTS.get(stream.kind, (width - width // 2, width // 2))
        high, low = stream.values >> cut, stream.values & (1 << cut) - 1
        return Split((cut,), (Stream(high, rest), Stream(low, cut)))

    def decode(self, node: Node) -> Int64s:
        parts = [output.decode() for output in node.outputs]
        if node.kind == Kind.DATE:
            join_dates(*parts)
        else:
            parts[0] <<= node.parameters[0]
            parts[1] |= parts[0]
        return parts[-1]
