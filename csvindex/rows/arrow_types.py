"""The `types` option: Arrow's text columns as numbers, dates and times, read as a table reads them."""

import dataclasses
import functools
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.names import ColumnFinder, shown
from csvindex.errors import CsvFormatError, OptionError, OptionTypeError, check_choice, message_of, option
from csvindex.native.memory import picked
from csvindex.native.primitives import Int64s
from csvindex.rows.arrow_text import TextChunk, cells_of
from csvindex.rows.cell_types import DATE, EXACT, FLOAT, TEXT, TYPES, CellType, Findings, Parsed
from csvindex.rows.first_cells import naming_lines
from csvindex.rows.request import FileRows, RowRequest
from csvindex.values.cells import POWERS_OF_TEN
from csvindex.values.spelling import (
    TIME_TYPES,
    TIMESTAMP,
    ZONES,
    Evidence,
    MixedCellsError,
    refuse_mixture,
    spelling_option,
)

_WIDENING = (EXACT, FLOAT, DATE, TIMESTAMP, TEXT)
_PREVIEW_CELLS = 256
_DECIMAL_DIGITS = 38  # More than a value needs, so that a frame's sums do not overflow.


def declared_types(request: RowRequest, types: object) -> dict[str, str | None]:
    """By name, the type of each column that may not be text. None asks for the narrowest."""
    if isinstance(types, str) and types == "infer":
        return dict.fromkeys(request.names)
    if not isinstance(types, Mapping):
        raise OptionTypeError(
            option("types", types) + " cannot be used. Pass 'infer', or one like {'qty': 'int'}."
        )
    finder, declared = ColumnFinder(request.all_names, request.name), dict[str, Any]()
    for column, type_name in types.items():
        check_choice(f"types[{column!r}]", type_name, TYPES)
        name = request.all_names[finder.position(column)]
        if declared.setdefault(name, type_name) != type_name:
            raise OptionError(option("types") + f" gives {shown(name)} two types. Name each column once.")
    return {name: declared[name] for name in request.names if declared.get(name, "text") != "text"}


class TypedColumn:
    """One column's type over the rows of several files, each of which has a spelling of its own.

    Its chunks are parsed, and `settle` then says whether they must be parsed again under another type.
    """

    def __init__(self, request: RowRequest, name: str, declared: str | None) -> None:
        self._fields_of = request.fields_of
        self.name = name
        self._declared = declared
        self._kind = CellType.first_kind(declared)
        self._scale = 0
        self._has_zones = False
        self._cell_types: dict[int, CellType] = {}  # By the file's number.
        self._findings: dict[int, Findings] = {}

    @property
    def is_text(self) -> bool:
        return self._kind == TEXT

    @property
    def is_inferred(self) -> bool:
        return self._declared is None

    def preview(self, file_format: FileFormat, array: Any) -> None:
        """Pass over the kinds that the first cells rule out, so that all cells are not parsed as those."""
        if not array.null_count:
            cells = picked(cells_of(array), slice(_PREVIEW_CELLS))
            self._kind = CellType.first_guess(None, file_format).least_kind(cells)

    def parse(self, number: int, file_format: FileFormat, array: Any) -> Parsed | None:
        """None if the file does not have this column. It may run on any thread."""
        if array.null_count:
            return None
        if (cell_type := self._cell_types.get(number)) is None:
            first = CellType.first_guess(self._declared, file_format)
            cell_type = self._cell_types[number] = dataclasses.replace(first, kind=self._kind)
        return cell_type.parse(cells_of(array))

    def note(self, number: int, parsed: Parsed | None) -> None:
        if parsed is not None:
            self._findings[number] = self._findings.get(number, Findings()) | parsed.findings

    def settle(self, parts: Iterable[FileRows]) -> bool:
        """Choose the type from what was noted. Returns False if the chunks must be parsed again under it."""
        findings, self._findings = self._findings, {}
        overall = functools.reduce(operator.or_, findings.values(), Findings())
        following, evidence, doubt = {}, overall.evidence, None
        for number, part in enumerate(parts):
            with naming_lines(part.file):
                if number in findings:
                    found = dataclasses.replace(
                        findings[number], scale=overall.scale, magnitude=overall.magnitude
                    )
                    try:
                        following[number] = self._next_type(self._cell_types[number], part, found)
                    except CsvFormatError as error:  # Another file may yet make the column text.
                        if self._declared or isinstance(error, MixedCellsError):
                            raise
                        doubt, following[number] = doubt or error, self._cell_types[number]
                # If these rows have no time at all, the whole column says whether the type has a zone.
                if self._kind == TIMESTAMP and not evidence & ZONES:
                    evidence |= (self._evidence_of_whole_column(part, TIMESTAMP) or 0) & ZONES
        self._has_zones = bool(evidence & Evidence.ZONE)
        kind = max(map(_kind_of, following.values()), key=_WIDENING.index, default=self._kind)
        following = {
            number: cell_type for number, cell_type in following.items() if _kind_of(cell_type) == kind
        }
        is_settled = kind == TEXT or following == self._cell_types
        self._kind, self._scale, self._cell_types = kind, overall.scale, following
        if doubt and is_settled and kind != TEXT:
            raise doubt
        if is_settled and self._declared:
            try:
                refuse_mixture(evidence, f"column {self.name!r} of these files")
            except CsvFormatError as error:  # The two kinds are in different files, so no lines are named.
                raise CsvFormatError(message_of(error)) from None
        return is_settled

    def _next_type(self, cell_type: CellType, part: FileRows, findings: Findings) -> CellType:
        file_format = part.file.file_format
        if cell_type.needs_whole_column(findings, file_format):
            wider = cell_type.next_for(findings, file_format, self.name, is_final=False)
            if _kind_of(wider) != self._kind:
                return wider
            if (evidence := self._evidence_of_whole_column(part, cell_type.key_type)) is None:
                return dataclasses.replace(cell_type, kind=TEXT)
            findings |= Findings(evidence=evidence)
        return cell_type.next_for(findings, file_format, self.name, is_final=True)

    def _evidence_of_whole_column(self, part: FileRows, surveyed_as: str) -> int | None:
        """What the file's whole column shows of its spelling, which decides how to read a cell like 1.250.

        Returns None if a table would keep the column as text.
        """
        if self.name not in (fields := self._fields_of(part.file)):
            return 0
        position, surveys = fields.index(self.name), part.surveys()
        try:
            column_type = surveys.column_type(part.file, position, surveyed_as)
            column_type.check_rows(part.file, part.offsets.pieces())
        except CsvFormatError:
            if self._declared or surveys.column_type(part.file, position, None).cell_type.kind != TEXT:
                raise
            return None
        return column_type.findings.evidence

    def arrow_type(self, arrow: Any) -> Any:
        if self._kind == EXACT and (self._scale or self._declared == "decimal"):
            return arrow.decimal128(_DECIMAL_DIGITS, self._scale)
        if self._kind == TIMESTAMP:
            return arrow.timestamp("us", "UTC" if self._has_zones else None)
        return {EXACT: arrow.int64, FLOAT: arrow.float64, DATE: arrow.date32, TEXT: arrow.string}[
            self._kind
        ]()

    def refuse_misfit(
        self, file_format: FileFormat, chunk: TextChunk, array: Any, parsed: Parsed | None
    ) -> None:
        if parsed is None or parsed.unreadable is None or file_format.options.on_bad_row == "skip":
            return
        row = int(parsed.unreadable.argmax())
        raise CsvFormatError(
            f"{file_format.file_name}: the row at byte {chunk.offsets[row]:,} has "
            f"{shown(array[row].as_py())} as {self.name!r}, which is no {self._declared}. Name another "
            "type in "
            + option("types")
            + ", check "
            + spelling_option(self._kind)
            + " and "
            + option("null_values")
            + ", or build with "
            + option("on_bad_row", "skip")
            + " to get a null."
        )

    def array(self, arrow: Any, num_rows: int, parsed: Parsed | None) -> Any:
        arrow_type = self.arrow_type(arrow)
        if parsed is None:
            return arrow.nulls(num_rows, arrow_type)
        values = parsed.values
        if arrow.types.is_decimal(arrow_type):
            values = _as_128_bits(values * POWERS_OF_TEN[self._scale - parsed.findings.scale])
        elif self._kind == DATE:
            values = values.astype(np.int32)
        validity = (
            None if parsed.nulls is None else arrow.py_buffer(np.packbits(~parsed.nulls, bitorder="little"))
        )
        return arrow.Array.from_buffers(arrow_type, num_rows, [validity, arrow.py_buffer(values)])


def _kind_of(cell_type: CellType) -> str:
    """The kind, with all kinds of time as one. Whether times have zones is settled over all the files."""
    return TIMESTAMP if cell_type.kind in TIME_TYPES else cell_type.kind


def _as_128_bits(values: Int64s) -> Int64s:
    return np.column_stack([values, values >> 63]).ravel()
