"""The public interface: compress an array, and get it back."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from csvindex.columns import gpu
from csvindex.columns.cascade import encode
from csvindex.columns.convert import Column, Form, from_integers, to_column, with_nulls
from csvindex.columns.gpu_cost import GpuModel, current_device
from csvindex.columns.node import MisfitError, Node
from csvindex.columns.page import PAGE_ROWS, Page, pack_pages
from csvindex.columns.plan import PAGED, Plan, parse_plan, plan_of
from csvindex.columns.planner import GOALS, PAGE_PLANNER, SEARCH_WINDOWS, Planner, considered
from csvindex.columns.sample import Sample
from csvindex.columns.stream import Kind, Stream
from csvindex.columns.writer import PageWriter, null_stream
from csvindex.errors import OptionError, OptionTypeError, check_choice
from csvindex.gpu.device import DEVICES, find_cupy, run_on
from csvindex.native.primitives import Int64s
from csvindex.packing.bitmaps import Mask

Values = ArrayLike | Sequence[object]  # The columns of Arrow, pandas and Polars are array-like.

_NUM_PROBED_PAGES = 4
_MIN_PAGED_GAIN = 1.1


class Compressed:
    """An array in compressed form, made by `compress`. It is immutable, and it pickles."""

    def __init__(self, pages: list[Page], plan: str, form: Form) -> None:
        self._packed = pack_pages([page.to_bytes() for page in pages])
        self._length = sum(page.rows for page in pages)
        self._plan = plan
        self._form = form

    @property
    def nbytes(self) -> int:
        """All the bytes held: values, dictionaries, nulls, headers and padding."""
        return self._packed.data.nbytes + self._packed.starts.nbytes

    @property
    def plan(self) -> str:
        """The plan that was applied, in the notation that `compress` accepts."""
        return self._plan

    def decompress(self, *, device: str = "auto") -> NDArray[Any]:
        """A new NumPy array of the values. `device` is "auto", "cpu" or "gpu"."""
        return run_on(
            device,
            is_large=self._length >= gpu.MIN_GPU_VALUES and self._plan != PAGED,
            self_test=gpu.self_test,
            on_gpu=lambda cupy: self._restore(lambda node: gpu.decode_on(cupy, node)),
            on_cpu=lambda: self._restore(Node.decode),
        )

    def _restore(self, decode: Callable[[Node], Int64s]) -> NDArray[Any]:
        pages = self._packed.pages()
        parts = [
            from_integers(decode(node), node.words() if node.kind == Kind.TEXT else None, self._form)
            for node in (page.values for page in pages)
        ]
        nulls = None
        if any(page.nulls for page in pages):
            masks = [(page.null_mask(), page.rows) for page in pages]
            nulls = np.concatenate(
                [np.zeros(rows, np.bool_) if mask is None else mask for mask, rows in masks]
            )
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=self._form.dtype)
        return with_nulls(values, nulls, self._form)

    def __len__(self) -> int:
        return self._length

    def __repr__(self) -> str:
        return (
            f"<Compressed: {self._length} of {self._form.dtype} in {self.nbytes} bytes, plan {self._plan!r}>"
        )


def compress(
    values: Values, plan: str | None = None, *, goal: str = "size", device: str = "auto"
) -> Compressed:
    """Compress a one-dimensional array or a list, without loss.

    `plan` is written like "RLE, [[DELTA, NS] | NS]". With None the planner picks one for `goal`: "size" or
    "speed". `device` says where the plan is applied: "auto", "cpu" or "gpu". Planning is done on the CPU.
    """
    check_choice("goal", goal, GOALS)
    check_choice("device", device, DEVICES)
    if plan is not None and not isinstance(plan, str):
        raise OptionTypeError(
            f"plan={plan!r} is not text. Give one like 'DELTA, NS', or None for the planner's."
        )
    if plan is not None and plan.strip().upper() == PAGED:
        if device == "gpu":
            raise OptionError(f"the plan {PAGED} is planned as it goes, on the CPU. Leave out device='gpu'.")
        return _compress_in_pages(to_column(values), goal)
    given = None if plan is None else parse_plan(plan)
    column = to_column(values)
    if given is not None:
        return _compress_by_plan(column, given, device)
    planner = _planner_for(column.stream, goal, device)
    node = planner.encode(column.stream)
    if device == "gpu":
        return _compress_by_plan(column, plan_of(node), device)
    whole = _in_one_page(column, node, plan_of(node))
    if goal == "size" and _paging_may_help(column.stream, node):
        paged = _compress_in_pages(column, goal)
        if paged.nbytes * planner.tolerance < whole.nbytes:
            return paged
    return whole


def candidate_plans(values: Values) -> list[str]:
    """The plans that the planner considers for `values`, its pick for size first."""
    estimates = Planner().search(Sample.of(to_column(values).stream, *SEARCH_WINDOWS))
    return list(dict.fromkeys([compress(values, device="cpu").plan, *map(str, considered(estimates))]))


def _planner_for(stream: Stream, goal: str, device: str) -> Planner:
    """For the goal "speed", the planner uses the cost model of the device that will decode."""
    may_use_gpu = device == "gpu" or (device == "auto" and stream.count >= gpu.MIN_GPU_VALUES)
    cupy = find_cupy()[0] if goal == "speed" and may_use_gpu else None
    return Planner(goal) if cupy is None else Planner(goal, GpuModel(current_device(cupy)))


def _compress_by_plan(column: Column, plan: Plan, device: str) -> Compressed:
    try:
        node = run_on(
            device,
            is_large=column.stream.count >= gpu.MIN_GPU_VALUES,
            self_test=gpu.self_test,
            on_gpu=lambda cupy: gpu.encode_on(cupy, column.stream, plan),
            on_cpu=lambda: encode(column.stream, plan),
        )
    except MisfitError as misfit:
        raise OptionError(
            f"the plan '{plan}' does not fit these values: {misfit}. "
            "Change the plan, put '?' after that scheme to make it optional, or use plan=None."
        ) from None
    may_have_skipped = "?" in str(plan)
    return _in_one_page(column, node, plan_of(node, fixes_blocks=True) if may_have_skipped else plan)


def _in_one_page(column: Column, node: Node, plan: Plan) -> Compressed:
    if column.nulls is None:
        return Compressed([Page(node.length, node, None, None)], str(plan), column.form)
    nulls = Planner().encode(null_stream(column.nulls))
    return Compressed([Page(nulls.length, node, nulls, None)], str(plan), column.form)


def _paging_may_help(stream: Stream, whole: Node) -> bool:
    num_pages = stream.count // PAGE_ROWS
    if num_pages < 2:
        return False
    probed = sorted(
        {(2 * probe + 1) * num_pages // (2 * _NUM_PROBED_PAGES) for probe in range(_NUM_PROBED_PAGES)}
    )
    pages = (stream.like(stream.values[number * PAGE_ROWS :][:PAGE_ROWS]) for number in probed)
    nbytes = sum(
        PAGE_PLANNER.pick(PAGE_PLANNER.search(Sample.of(page, *SEARCH_WINDOWS))).nbytes for page in pages
    )
    return _MIN_PAGED_GAIN * nbytes * stream.count / (len(probed) * PAGE_ROWS) < whole.nbytes


def _pages_of(column: Column) -> Iterator[tuple[Stream, Mask | None]]:
    stream, taken = column.stream, 0
    for first in range(0, max(1, stream.count if column.nulls is None else len(column.nulls)), PAGE_ROWS):
        nulls = None if column.nulls is None else column.nulls[first : first + PAGE_ROWS]
        count = PAGE_ROWS if nulls is None else len(nulls) - int(np.count_nonzero(nulls))
        yield stream.like(stream.values[taken : taken + count]), nulls
        taken += count


def _compress_in_pages(column: Column, goal: str) -> Compressed:
    writer = PageWriter(PAGE_PLANNER._replace(goal=goal))
    return Compressed([writer.write_stream(*page) for page in _pages_of(column)], PAGED, column.form)
