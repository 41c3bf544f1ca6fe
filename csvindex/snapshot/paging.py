"""A column's values as compressed pages.

A page ends when it is full or its range of the file ends. Under a memory limit it also ends once the table's
columns together have much text in it. All the columns therefore have the same pages, and one bitmap serves
them all.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from csvindex.columns.operators import gather
from csvindex.columns.page import PAGE_ROWS, Page, pack_pages, read_page
from csvindex.columns.writer import PageWriter
from csvindex.keys.text import compacted
from csvindex.native.memory import Spans, picked
from csvindex.native.primitives import PADDING, Bytes, Int64s
from csvindex.packing.bitmaps import Mask, spread
from csvindex.records import cached_property, record
from csvindex.schema.cell_types import FLOAT, TEXT
from csvindex.schema.vectors import Vector, joined, trimmed
from csvindex.storage.budget import Budget, Output
from csvindex.storage.container import Part
from csvindex.storage.mappings import forget, frugal_mapping


@record(eq=False)
class StoredPage:
    part: Part  # Neighbouring pages share one part.
    start: int
    end: int
    rows: int
    scale: int
    is_trimmed: bool  # The page's bounds can be trusted only if its text is stored as it is compared.
    # The size of the text that all the table's columns have in these rows. Only a memory limit counts it.
    text_bytes: int | None = None

    @cached_property
    def page(self) -> Page:
        self.part.verify(self.start, self.end + PADDING)
        return read_page(self.part.unverified, self.start)

    def content(self) -> Bytes:
        self.part.verify(self.start, self.end)
        return self.part.unverified[self.start : self.end]

    def present_rows(self, rows: Int64s) -> tuple[Int64s, Mask | None]:
        """Return where the rows that are not null lie among the page's values, and which rows are null."""
        is_null = self.page.null_mask()
        if is_null is None:
            return rows, None
        nulls = is_null[rows]
        return (rows - np.cumsum(is_null)[rows])[~nulls], nulls

    def vector(self, kind: str, rows: Int64s | None = None) -> Vector:
        node = self.page.values
        places, nulls = self.present_rows(np.arange(self.rows) if rows is None else rows)
        values = gather(node, places)
        if kind == TEXT:
            words = picked(node.words(), values)
            return Vector(
                kind, Spans(words.data, spread(words.starts, nulls), spread(words.ends, nulls)), 0, nulls
            )
        values = spread(values, nulls)
        return Vector(kind, values.view(np.float64) if kind == FLOAT else values, self.scale, nulls)


class Pager:
    """A pager takes vectors of any length, and compresses each page as it fills."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.pages: list[StoredPage] = []
        self._writer = PageWriter()
        self._waiting: list[Vector] = []
        self._num_waiting = 0
        self.waiting_text_bytes = 0

    def add(self, vector: Vector) -> None:
        done = 0
        while done < vector.size:
            piece = vector.at(slice(done, done + PAGE_ROWS - self._num_waiting))
            if piece.kind == TEXT:  # The cells point into the scanner's buffer, so they are copied.
                piece = piece._replace(values=compacted(piece.values))
                self.waiting_text_bytes += len(piece.values.data) - PADDING
            self._waiting.append(piece)
            self._num_waiting += piece.size
            done += piece.size
            if self._num_waiting == PAGE_ROWS:
                self.flush()

    def flush(self, text_bytes: int | None = None) -> None:
        if not self._waiting:
            return
        vector = joined(self._waiting)
        self._waiting, self._num_waiting, self.waiting_text_bytes = [], 0, 0
        values = vector.values
        # These values have outgrown their type, so the column will be read again and zeros can stand in.
        if vector.kind != TEXT and values.dtype == object:
            values = np.zeros(vector.size, np.int64)
        page = self._writer.write(values, vector.nulls)
        kind, scale = vector.kind, vector.scale
        del vector, values  # Long text is let go before more copies of it are made.
        is_trimmed = kind != TEXT or _is_trimmed(page.values.words(), self._budget.chunk_bytes)
        data, (start, end) = pack_pages([page.to_bytes()])
        if self._budget.limit:
            data = self._budget.kept([data])
        self.pages.append(
            StoredPage(Part(data), int(start), int(end), page.rows, scale, is_trimmed, text_bytes)
        )


def _is_trimmed(words: Spans, step_bytes: int) -> bool:
    """The words are taken in steps, because normalising text that is not ASCII takes many times its size."""
    first = 0
    while first < len(words.starts):
        stop = int(words.starts.searchsorted(min(int(words.starts[first]) + step_bytes, len(words.data))))
        some = picked(words, slice(first, stop))
        keys = trimmed(some)
        if not (np.array_equal(keys.starts, some.starts) and np.array_equal(keys.ends, some.ends)):
            return False
        first = stop
    return True


def _text_bytes(pages: Sequence[StoredPage]) -> int | None:
    sizes = [page.text_bytes for page in pages if page.text_bytes is not None]
    return sum(sizes) if len(sizes) == len(pages) else None


def _fit_one_page(pages: Sequence[StoredPage], budget: Budget) -> bool:
    """Every column of a table must get the same answer, so it depends on nothing of one column's own."""
    if sum(page.rows for page in pages) > PAGE_ROWS:
        return False
    return not budget.limit or ((size := _text_bytes(pages)) is not None and size <= budget.page_text_bytes)


def rewritten(pages: Sequence[StoredPage], kind: str, scale: int, budget: Budget) -> StoredPage:
    """Return one page that has the values of all the pages, at this scale."""
    if len(pages) == 1 and pages[0].scale == scale:
        return pages[0]
    pager = Pager(budget)
    for page in pages:
        vector = page.vector(kind).rescaled(scale)
        pager.add(vector)
        forget(page.part.unverified)
    pager.flush()
    return dataclasses.replace(pager.pages[0], text_bytes=_text_bytes(pages))


def appended(
    old: Sequence[StoredPage], new: Sequence[StoredPage], kind: str, scale: int, budget: Budget
) -> tuple[StoredPage, ...]:
    """Neighbours that fit one page are merged, so that small refreshes leave no small pages."""
    groups = [[page] for page in old]
    for page in new:
        if groups and _fit_one_page([*groups[-1], page], budget):
            groups[-1].append(page)
        else:
            groups.append([page])
    pages = [rewritten(group, kind, scale, budget) for group in groups]
    # The last page keeps an allocation of its own, which is freed when a refresh replaces it.
    num_kept = max(0, len(old) - 1) if old and old[0].scale == scale else 0
    num_kept = _without_small_spills(pages[:-1], num_kept)
    if new and frugal_mapping(pages[-1].part.unverified):  # It would keep the file of runs alive.
        pages[-1:] = together(pages[-1:], budget)
    return (*pages[:num_kept], *together(pages[num_kept:-1], budget), *pages[-1:])


def _without_small_spills(pages: Sequence[StoredPage], num_kept: int) -> int:
    """Lower `num_kept` past each temporary file that is no larger than what follows, to save descriptors."""
    for part, own in itertools.groupby(reversed(pages[:num_kept]), lambda page: page.part):
        count = len(list(own))
        if not frugal_mapping(part.unverified) or count > len(pages) - num_kept:
            break
        num_kept -= count
    return num_kept


def together(pages: Sequence[StoredPage], budget: Budget) -> list[StoredPage]:
    """Copy the pages into one allocation."""
    bounds = list(itertools.accumulate((page.end - page.start for page in pages), initial=0))
    output = Output(budget, bounds[-1] + PADDING)
    for page in pages:
        output.append(page.content())
        forget(page.part.unverified)
    output.append(np.zeros(PADDING, np.uint8))
    part = Part(output.finished())
    return [
        dataclasses.replace(page, part=part, start=bounds[number], end=bounds[number + 1])
        for number, page in enumerate(pages)
    ]
