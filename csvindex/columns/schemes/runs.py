"""Schemes that leave out what repeats: RLE, LINEAR, PREFIX and SPARSE."""

import numpy as np

from csvindex.columns.node import Node, Scheme, Split
from csvindex.columns.sample import Sample
from csvindex.columns.stream import Stream, count_width
from csvindex.native.jit import kernel
from csvindex.native.primitives import Int64s
from csvindex.native.wrapping import wrapping_add, wrapping_multiply, wrapping_subtract

_MIN_LINE = 4
_MODE_WINDOWS = (4096, 16)  # A sample is enough to find a value that is frequent enough to leave out.
_BURST = 8  # Copies are written this many at a time, even past a run's end, so short runs need no branch.


@kernel
def find_run_starts(keys: Int64s, starts: Int64s) -> int:
    """Writes where each run starts, and then the end. Returns the number of runs."""
    starts[0] = 0
    num_runs = min(1, len(keys))
    for index in range(1, len(keys)):
        starts[num_runs] = index
        num_runs += keys[index] != keys[index - 1]
    starts[num_runs] = len(keys)
    return num_runs


def run_starts(keys: Int64s) -> Int64s:
    starts = np.empty(len(keys) + 1, np.int64)
    return starts[: find_run_starts(keys, starts) + 1]


@kernel
def repeat_runs(values: Int64s, lengths: Int64s, out: Int64s) -> None:
    at = 0
    for run in range(len(values)):
        value, end = values[run], at + lengths[run]
        while at < end:
            burst = out[at : at + _BURST]
            for lane in range(_BURST):
                burst[lane] = value
            at += _BURST
        at = end


def repeat(values: Int64s, lengths: Int64s, count: int) -> Int64s:
    out = np.empty(count + _BURST, np.int64)
    repeat_runs(values, lengths, out)
    out[count:] = 0  # Whoever is given the view can reach these.
    return out[:count]


class RunLength(Scheme):
    name, code, outputs = "RLE", 11, ("values", "lengths")
    needs_brackets = takes_text = keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        starts = run_starts(stream.keys)
        values = stream.like(stream.values.take(starts[:-1]), stream.bounds)
        return Split((), (values, Stream(starts[1:] - starts[:-1], count_width(stream.count))))

    def decode(self, node: Node) -> Int64s:
        return repeat(node.outputs[0].decode(), node.outputs[1].decode(), node.length)


@kernel
def find_lines(values: Int64s, firsts: Int64s, steps: Int64s, lengths: Int64s) -> int:
    """Cut the values into runs with a constant step. Returns how many runs there are.

    A run keeps the step of the one before unless a new step holds for _MIN_LINE values, so steps repeat.
    """
    num_lines = start = 0
    step = wrapping_subtract(values[1], values[0]) if len(values) > 1 else 0
    while start < len(values):
        end = start + 1
        own_step = wrapping_subtract(values[end], values[start]) if end < len(values) else step
        while end < len(values) and wrapping_subtract(values[end], values[end - 1]) == own_step:
            end += 1
        if end - start >= _MIN_LINE:
            step = own_step
        elif own_step != step:
            end = start + 1
        firsts[num_lines], steps[num_lines], lengths[num_lines] = values[start], step, end - start
        num_lines += 1
        start = end
    return num_lines


@kernel
def draw_lines(firsts: Int64s, steps: Int64s, lengths: Int64s, out: Int64s) -> None:
    at = 0
    for number in range(len(firsts)):
        line, first, step = out[at : at + lengths[number]], firsts[number], steps[number]
        for index in range(len(line)):
            line[index] = wrapping_add(first, wrapping_multiply(index, step))
        at += len(line)


class Linear(Scheme):
    """Runs of values that rise or fall by a constant step."""

    name, code, outputs = "LINEAR", 12, ("firsts", "steps", "lengths")
    needs_brackets = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        parts = np.empty((3, stream.count), np.int64)
        firsts, steps, lengths = parts[:, : find_lines(stream.values, *parts)]
        width = stream.width
        return Split(
            (), (Stream(firsts, width), Stream(steps, width), Stream(lengths, count_width(stream.count)))
        )

    def decode(self, node: Node) -> Int64s:
        out = np.empty(node.length, np.int64)
        draw_lines(*(output.decode() for output in node.outputs), out)
        return out


class Prefix(Scheme):
    """The first run is stored as one value. Its length is the node's length minus that of the rest."""

    name, code, outputs = "PREFIX", 13, ("rest",)
    keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        values = stream.values
        if not stream.count:
            return Split((0,), (stream,))
        length = int(np.argmax(values != values[0])) or stream.count
        return Split((int(values[0]),), (stream.like(values[length:]),))

    def decode(self, node: Node) -> Int64s:
        (rest,) = node.outputs
        return np.concatenate(
            [np.full(node.length - rest.length, node.parameters[0], np.int64), rest.decode()]
        )


@kernel
def leave_out(values: Int64s, common: int, rest: Int64s, marks: Int64s) -> int:
    num_kept = 0
    for index in range(len(values)):
        rest[num_kept] = values[index]
        marks[index] = values[index] == common
        num_kept += values[index] != common
    return num_kept


@kernel
def fill_gaps(rest: Int64s, common: int, marks: Int64s) -> None:
    """Replaces each mark by its value. `rest` must not be empty."""
    taken = 0
    for index in range(len(marks)):
        other, mark = rest[min(taken, len(rest) - 1)], marks[index]
        marks[index] = common if mark else other
        taken += 1 - mark


class Sparse(Scheme):
    """The most frequent value is left out, and a bit marks each place where it stood."""

    name, code, outputs = "SPARSE", 14, ("rest", "marks")
    keeps_order = True

    def encode(self, stream: Stream, block_size: int | None) -> Split:
        ids, entries = Sample.of(stream, *_MODE_WINDOWS).stream.dictionary
        common = int(entries[np.bincount(ids).argmax()]) if stream.count else 0
        rest, marks = np.empty((2, stream.count), np.int64)
        num_kept = leave_out(stream.values, common, rest, marks)
        return Split((common,), (stream.like(rest[:num_kept]), Stream(marks, 1)))

    def decode(self, node: Node) -> Int64s:
        rest, marks = node.outputs
        if not rest.length:
            return np.full(node.length, node.parameters[0], np.int64)
        values = marks.decode()
        fill_gaps(rest.decode(), node.parameters[0], values)
        return values
