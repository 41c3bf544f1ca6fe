"""Rows in doubt: counting them, and saying so once."""

from collections.abc import Iterable

import numpy as np

from csvindex.dialect.doubts import ESCAPE_ADVICE, ESCAPED_LETTER, TOO_SHORT, described, remedy
from csvindex.dialect.encodings import unit_bytes
from csvindex.dialect.names import shown
from csvindex.dialect.options import Head
from csvindex.errors import CsvFormatError, Message, phrase, warn
from csvindex.scan.chunks import RowsInDoubt
from csvindex.snapshot.bad_rows import NUM_SHOWN, BadRows, Tally
from csvindex.source.readable import Readable

_ROW_BYTES = 64 << 10  # This much of a row is read again, to see which setting would mend it.


class Doubts(Tally):
    def __init__(self) -> None:
        super().__init__()
        self.examples: dict[int, int] = {}  # For each set of faults, the offset of the first row that has it.

    def add(self, rows: RowsInDoubt) -> None:
        faults, firsts = np.unique(rows.faults, return_index=True)
        examples = dict(zip(faults.tolist(), rows.offsets[firsts].tolist(), strict=True))
        self._add(len(rows.offsets), rows.offsets[:NUM_SHOWN].tolist(), examples)

    def _add(self, count: int, offsets: list[int], examples: dict[int, int]) -> None:
        self._count(count, offsets)
        self.examples = examples | self.examples

    @classmethod
    def total(cls, in_file_order: Iterable["Doubts"]) -> "Doubts":
        total = cls()
        for part in in_file_order:
            total._add(part.count, part.first_offsets, part.examples)
        return total

    @property
    def are_only_short(self) -> bool:
        return self.examples.keys() <= {TOO_SHORT}

    def report(
        self,
        source: Readable,
        head: Head,
        on_bad_row: str,
        bad_rows: Iterable[BadRows],
        *,
        counts_lines: bool,
    ) -> None:
        """Warn or raise, unless the report on one of `bad_rows` already says all that there is to say."""
        if not self.count or on_bad_row == "skip":
            return
        examples = sorted(self.examples.items(), key=lambda example: example[1])
        remedies = _remedies(source, head, examples)
        are_reported = self.are_only_short and any(
            (bad.count, bad.first_offsets) == (self.count, self.first_offsets) for bad in bad_rows
        )
        if are_reported and not remedies:
            return
        faults, offset = examples[0]
        text = _text_at(source, head, offset)
        reason, start = described(faults, text, head.dialect, head.width), next(iter(text.splitlines()), "")
        first, every = self._named(source, head.dialect.encoding, counts_lines)
        fault = f"{first} {reason}: {shown(start)}. " + Message(" ").join(
            remedies or [_general_remedy(faults)]
        )
        if on_bad_row == "strict":
            raise CsvFormatError(phrase("{}: the {} Pass `on_bad_row='warn'` to go on.", source.name, fault))
        ways = phrase("`on_bad_row='strict'` to stop at such a row, or `on_bad_row='skip'` to say nothing.")
        verb = "is" if self.count == 1 else "are"
        warn(f"{source.name}: {every} {verb} in doubt, and may be misread. The " + fault + " Pass " + ways)


def _remedies(source: Readable, head: Head, examples: list[tuple[int, int]]) -> list[str]:
    """The advice for the first row that another setting mends, and that for any escaped letters."""
    advice = (
        remedy(
            faults, _text_at(source, head, at), _follows_backslash(source, head, at), head.dialect, head.width
        )
        for faults, at in examples
    )
    has_letters = any(faults & ESCAPED_LETTER for faults, _ in examples)
    return list(dict.fromkeys(filter(None, [next(filter(None, advice), None), ESCAPE_ADVICE * has_letters])))


def _general_remedy(faults: int) -> str:
    if faults == TOO_SHORT:
        return "Look there for a lost delimiter, a line break in a value, or a line that is no row."
    return "Put a value that holds a delimiter or a quote in quotes, and double the quotes in it."


def _text_at(source: Readable, head: Head, offset: int) -> str:
    return source.read(offset, min(_ROW_BYTES, source.size - offset)).decode(head.dialect.encoding, "replace")


def _follows_backslash(source: Readable, head: Head, offset: int) -> bool:
    encoding = head.dialect.encoding
    start = max(head.data_start, offset - 2 * unit_bytes(encoding))
    return source.read(start, offset - start) == "\\\n".encode(encoding)
