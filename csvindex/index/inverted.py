"""An index as a structure of a pass over the file."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import NDArray

from csvindex.btree.directory import Directory
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import Column, field_names
from csvindex.index.formula_keys import formula_parts
from csvindex.index.postings import Postings
from csvindex.index.segment import Segment, Sizes
from csvindex.keys.format import KeyFormat
from csvindex.lists import LAYOUTS
from csvindex.records import cached_property, record
from csvindex.schema.findings import Findings, Sign
from csvindex.storage.container import Part, fields_of
from csvindex.values.spelling import TIMESTAMP, Spelling

if TYPE_CHECKING:
    from csvindex.index.sink import IndexSink
    from csvindex.storage.budget import Budget

_PAGE_FORMAT = 2  # A pickle has no header to say so.


@record()
class IndexSpec:
    wanted: tuple[Column, ...]
    keys: KeyFormat
    layout: str
    threshold: float
    # The parts that were said to be text, and not left so. Their order needs no warning.
    named_text: tuple[int, ...] = dataclasses.field(default=(), compare=False)
    # For each part, the decimal mark or order of day and month that the other files of a dataset have shown.
    elsewhere: tuple[int, ...] = dataclasses.field(default=(), compare=False)

    def start(self, file_format: FileFormat) -> InvertedIndex:
        if {"date", TIMESTAMP} & set(self.keys.types) and file_format.options.date_format is not None:
            from csvindex.values.date_format import check_date_format

            check_date_format(file_format.options.date_format)
        columns = tuple(map(file_format.position, self.wanted))
        nothing = (0,) * len(columns)
        empty = InvertedIndex(
            self, file_format, columns, (), nothing, Postings(LAYOUTS[self.layout], self.threshold)
        )
        return dataclasses.replace(empty, spellings=empty.spellings_for(nothing, is_final=False))


@record(eq=False)
class InvertedIndex:
    spec: IndexSpec
    file_format: FileFormat
    columns: tuple[int, ...]
    spellings: tuple[Spelling, ...]  # For each part of the key.
    evidence: tuple[int, ...]  # What each part's cells have shown, in the finished rows.
    postings: Postings
    num_bad_rows: int = 0  # Among the finished rows.
    has_bad_last_row: bool = False
    last_row_evidence: int = 0  # What the first cell of its key showed.
    was_converted: bool = False  # Whether its saved file has an earlier format, which is slow to open.
    known_findings: Findings | None = None  # Those of `plain_findings`, for the keys of the finished rows.

    @property
    def is_tentative(self) -> bool:
        return False  # The spellings follow from the evidence, so `revised` finds the way back.

    @property
    def needs_preview(self) -> bool:
        return set(self.spec.keys.types) != {"text"}

    @cached_property
    def keys(self) -> KeyFormat:
        """As in the spec, but a timestamp's type also says whether the cells have zones."""
        parts = zip(self.spec.keys.types, self.spellings, strict=True)
        types = tuple(spelling.time_type if name == TIMESTAMP else name for name, spelling in parts)
        return dataclasses.replace(self.spec.keys, types=types)

    @cached_property
    def formula_parts(self) -> tuple[int, ...]:
        return formula_parts(self.spec.keys, self.postings)

    @cached_property
    def names(self) -> list[str]:
        names = field_names(self.file_format.head.columns, max(self.columns) + 1)
        return [names[column] for column in self.columns]

    def new_sink(self, budget: Budget) -> IndexSink:
        from csvindex.index.sink import CellKeys, IndexSink  # A lookup in a saved index does not wait for it.

        cell_keys = CellKeys(self.file_format, self.columns, self.spec.keys, self.spellings)
        return IndexSink(cell_keys, self.postings.layout, self.spec.threshold, budget)

    def spellings_for(self, evidence: tuple[int, ...], *, is_final: bool) -> tuple[Spelling, ...]:
        parts = zip(self.columns, self.spec.keys.types, evidence, strict=True)
        elsewhere = iter(self.spec.elsewhere)
        return tuple(
            self.file_format.column(column).spelling(key_type, shown | next(elsewhere, 0), is_final=is_final)
            for column, key_type, shown in parts
        )

    @cached_property
    def _finished_findings(self) -> Findings:
        return self.known_findings or self._findings_of(self.postings.finished)

    @cached_property
    def key_findings(self) -> Findings:
        """Whether its text keys are plain whole numbers. A saved index has that on record."""
        return self._finished_findings | self._findings_of(
            self.postings.segments[len(self.postings.finished) :]
        )

    def _findings_of(self, segments: Sequence[Segment]) -> Findings:
        if self.spec.keys.is_composite or self.spec.keys.types != ("text",):
            return Findings(int(Sign.NOT_PLAIN))
        if not segments:
            return Findings()
        from csvindex.schema.plain_ints import plain_findings

        return plain_findings((keys for one in segments for keys in one.keys()), self.spellings[0])  # noqa: SIM118

    def _evidence_with(self, sinks: list[IndexSink]) -> tuple[int, ...]:
        by_part = zip(self.evidence, *(sink.cell_keys.evidence for sink in sinks), strict=True)
        return tuple(functools.reduce(operator.or_, shown) for shown in by_part)

    def revised(self, sinks: list[IndexSink], last_row: IndexSink | None, *, is_final: bool) -> Self | None:
        if not self.needs_preview:  # Text has no spelling to settle.
            return None
        evidence = self._evidence_with([*sinks, last_row] if last_row else sinks)
        spellings = self.spellings_for(evidence, is_final=is_final)
        return (
            None if spellings == self.spellings else dataclasses.replace(self.emptied(), spellings=spellings)
        )

    def emptied(self) -> Self:
        empty = self.spec.start(self.file_format)
        return type(self)(
            self.spec, self.file_format, self.columns, self.spellings, empty.evidence, empty.postings
        )

    def extended(self, sinks: list[IndexSink], last_row: IndexSink | None, budget: Budget) -> Self:
        from csvindex.index.sink import IndexSink

        runs, last_runs = IndexSink.all_runs(sinks), IndexSink.all_runs([last_row] if last_row else [])
        last_run = last_runs[0] if last_runs else None
        return dataclasses.replace(
            self,
            evidence=self._evidence_with(sinks),
            known_findings=self.known_findings and self.known_findings | self._findings_of(runs),
            postings=self.postings.extended(runs, last_run, budget),
            num_bad_rows=self.num_bad_rows + sum(sink.bad_rows.count for sink in sinks),
            has_bad_last_row=bool(last_row and last_row.bad_rows.count),
            last_row_evidence=last_row.cell_keys.evidence[0] if last_row else 0,
        )

    def saved(self, budget: Budget) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        postings = self.postings.compacted(budget)
        arrays: dict[str, NDArray[Any]] = {}
        for number, segment in enumerate(postings.segments):
            arrays[f"{number}/pages"], arrays[f"{number}/positions"] = segment.directory.arrays()
        meta = {
            "type": "index",
            "page_format": _PAGE_FORMAT,
            "spec": fields_of(self.spec),
            "columns": self.columns,
            "spellings": list(map(fields_of, self.spellings)),
            "evidence": self.evidence,
            "segments": [segment.sizes._asdict() for segment in postings.segments],
            "has_last_row": postings.last_row is not None,
            "num_bad_rows": self.num_bad_rows,
            "has_bad_last_row": self.has_bad_last_row,
            "last_row_evidence": self.last_row_evidence,
            "findings": fields_of(self._finished_findings),
        }
        return meta, arrays


def restore_index(
    file_format: FileFormat, meta: dict[str, Any], parts: Mapping[str, Part], memory_limit: int | None
) -> InvertedIndex:
    given, keys = meta["spec"], meta["spec"]["keys"]
    key_format = KeyFormat(tuple(keys["types"]), keys["match"], keys["is_composite"])
    remarks = (tuple(given.get(name, ())) for name in ("named_text", "elsewhere"))
    spec = IndexSpec(tuple(given["wanted"]), key_format, given["layout"], given["threshold"], *remarks)
    layout = LAYOUTS[spec.layout]
    segments = [
        Segment(layout, Directory(parts[f"{number}/pages"], parts[f"{number}/positions"]), Sizes(**sizes))
        for number, sizes in enumerate(meta["segments"])
    ]
    if "page_format" not in meta:
        from csvindex.index.format1 import converted

        segments = [converted(old, spec.threshold, memory_limit) for old in segments]
    last_row = segments.pop() if meta["has_last_row"] else None
    return InvertedIndex(
        spec,
        file_format,
        tuple(meta["columns"]),
        tuple(Spelling(**spelling) for spelling in meta["spellings"]),
        tuple(meta["evidence"]),
        Postings(layout, spec.threshold, segments, last_row),
        meta["num_bad_rows"],
        meta["has_bad_last_row"],
        meta.get("last_row_evidence", 0),
        "page_format" not in meta,
        Findings(**meta["findings"]) if "findings" in meta else None,
    )
