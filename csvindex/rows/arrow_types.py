"""The `types` option: Arrow's text columns as numbers, dates and times, read as a table reads them."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from csvindex.dialect.file_format import ColumnFormat, FileFormat
from csvindex.dialect.names import ColumnFinder, shown
from csvindex.dialect.options import ReadOptions
from csvindex.errors import CsvFormatError, OptionError, OptionTypeError, check_choice, option, phrase
from csvindex.native.memory import picked
from csvindex.rows.arrow_text import MAX_TEXT_BYTES, TextChunk, cells_of
from csvindex.rows.request import RowRequest
from csvindex.schema.cell_types import DATE, EXACT, FLOAT, TEXT, TYPES, CellType, Parsed
from csvindex.schema.findings import Findings, Shown, Sign
from csvindex.schema.first_cells import Cell, HasOne, first_cell, with_lines
from csvindex.schema.resolver import Resolver, shown_in
from csvindex.schema.vectors import Vector
from csvindex.values.cells import POWERS_OF_TEN
from csvindex.values.spelling import TIME_TYPES, TIMESTAMP, ZONED, MixedCellsError, spelling_option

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
    """One column's type over the chosen rows. The whole column settles a spelling that they leave open."""

    def __init__(self, request: RowRequest, options: ReadOptions, name: str, declared: str | None) -> None:
        self._request = request
        self.name = name
        self._declared = declared
        self._resolver = Resolver(ColumnFormat(name, request.name, options), declared)
        self._shown = self._seen = Shown()

    @property
    def cell_type(self) -> CellType:
        return self._resolver.cell_type

    @property
    def is_text(self) -> bool:
        return self._resolver.is_text

    @property
    def is_inferred(self) -> bool:
        return self._declared is None

    def preview(self, array: Any) -> None:
        """Pass over the kinds that the first cells rule out, so that all cells are not parsed as those."""
        if not array.null_count:
            guess, cells = self._resolver.cell_type, picked(cells_of(array), slice(_PREVIEW_CELLS))
            self._resolver.cell_type = dataclasses.replace(guess, kind=guess.least_kind(cells))

    def parse(self, array: Any) -> Parsed | None:
        """None if the file does not have this column. It may run on any thread."""
        return None if array.null_count else self.cell_type.parse(cells_of(array))

    def note(self, file_format: FileFormat, parsed: Parsed | None) -> None:
        if parsed is not None:
            self._shown |= shown_in(file_format, Shown(parsed.findings))

    def is_guessed_right(self) -> bool:
        """Judge the type by what was noted. Returns False if the chunks must be parsed again."""
        self._seen, self._shown = self._shown, Shown()
        with self._explaining():
            return self._resolver.accepts(self._seen, is_final=False)
        return False

    @property
    def needs_whole_column(self) -> bool:
        """If these rows have no time at all, the whole column also says whether the type has a zone."""
        own, resolver = self.cell_type, self._resolver
        return own.kind == TIMESTAMP or own.needs_whole_column(resolver.findings, resolver.column)

    def is_proved(self, whole: Shown) -> bool:
        """`whole` is what the whole column shows, of which only the spelling counts."""
        spelling = Shown(*(Findings(one.signs & Sign.SEMICOLONS, one.evidence) for one in whole))
        with self._explaining():
            return self._resolver.accepts(self._seen | spelling, is_final=True)
        return False

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """A doubt is no error if inference makes the whole column text."""
        try:
            yield
        except CsvFormatError as error:
            if self.is_inferred:
                self._resolver.settle(lambda _: whole_columns(self._request, [self])[0], is_final=False)
            if isinstance(error, MixedCellsError) and not self.is_text:
                raise with_lines(error, self._first_cell, self._resolver.column) from None
            if not self.is_text:
                raise

    def _first_cell(self, has_one: HasOne) -> Cell | None:
        for file, _, _ in (self._request.every_file or self._request.parts)():
            if self.name in (fields := self._request.fields_of(file)):
                with file.open() as source:
                    if cell := first_cell(source, file.file_format, fields.index(self.name), has_one):
                        return cell
        return None

    def arrow_type(self, arrow: Any) -> Any:
        like = Vector.empty(self.cell_type.kind, self._resolver.findings.scale)
        return arrow_type(arrow, like, self._declared)

    def refuse_misfit(
        self, file_format: FileFormat, chunk: TextChunk, array: Any, parsed: Parsed | None
    ) -> None:
        if parsed is None or parsed.unreadable is None or file_format.options.on_bad_row == "skip":
            return
        row = int(parsed.unreadable.argmax())
        raise CsvFormatError(
            f"{file_format.file_name}: the row at byte {chunk.offsets[row]:,} has "
            f"{shown(array[row].as_py())} as {self.name!r}, which is no {self._declared}. "
            + phrase(
                "Name another type in `types`, check {} and `null_values`, or build with "
                "`on_bad_row='skip'` to get a null.",
                spelling_option(self.cell_type.key_type),
            )
        )

    def array(self, arrow: Any, num_rows: int, parsed: Parsed | None) -> Any:
        if parsed is None:
            return arrow.nulls(num_rows, self.arrow_type(arrow))
        return arrow_array(arrow, Vector.of(self.cell_type.kind, parsed), self.arrow_type(arrow))


def arrow_type(arrow: Any, like: Vector, declared: str | None) -> Any:
    if like.kind == EXACT and (like.scale or declared == "decimal"):
        return arrow.decimal128(_DECIMAL_DIGITS, like.scale)
    if like.kind in TIME_TYPES:
        return arrow.timestamp("us", "UTC" if like.kind == ZONED else None)
    return {EXACT: arrow.int64, FLOAT: arrow.float64, DATE: arrow.date32, TEXT: arrow.string}[like.kind]()


def arrow_array(arrow: Any, vector: Vector, own_type: Any) -> Any:
    """It takes over the vector's memory. Text must lie back to back."""
    values = vector.values
    if vector.kind == TEXT:
        if (end := values.ends[-1]) > MAX_TEXT_BYTES:
            raise CsvFormatError("a cell is longer than Arrow's text can be (2 GiB). Leave its column out.")
        values.data[end:] = 0  # A copy spills the next cells there.
        buffers = [
            np.concatenate([values.starts[:1], values.ends], dtype=np.int32, casting="unsafe"),
            values.data,
        ]
    elif arrow.types.is_decimal(own_type):
        wide = np.empty((len(values), 2), np.int64)
        np.multiply(values, POWERS_OF_TEN[own_type.scale - vector.scale], out=wide[:, 0])
        np.right_shift(values, 63, out=wide[:, 1])
        buffers = [wide]
    else:
        buffers = [values.astype(np.int32) if vector.kind == DATE else values]
    validity = None if vector.nulls is None else np.packbits(~vector.nulls, bitorder="little")
    held = [None if one is None else arrow.py_buffer(one) for one in (validity, *buffers)]
    return arrow.Array.from_buffers(own_type, vector.size, held)


def whole_columns(request: RowRequest, columns: Sequence[TypedColumn]) -> list[Shown]:
    """What each column shows in all the files, in one pass over each."""
    shown = dict.fromkeys(columns, Shown())
    for file, _, surveys in (request.every_file or request.parts)() if columns else ():
        positions = {name: position for position, name in enumerate(request.fields_of(file))}
        present = [column for column in columns if column.name in positions]
        found = surveys().shown(file, [(positions[column.name], column.cell_type) for column in present])
        shown.update({column: shown[column] | own for column, own in zip(present, found, strict=True)})
    return list(shown.values())
