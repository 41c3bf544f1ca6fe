"""Reads the top of a file: its encoding, dialect and header, and where the data starts."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csvindex.dialect import encodings, misreads, signatures
from csvindex.dialect.detect import DELIMITERS, detect, is_rare
from csvindex.dialect.directives import head_of_log
from csvindex.dialect.fields import split_row
from csvindex.dialect.first_line import FirstLine, judge_first_line
from csvindex.dialect.names import loose, made_up_name
from csvindex.dialect.options import BACKSLASH, DEFAULT_QUOTE, MAX_COLUMNS, Dialect, Head, ReadOptions
from csvindex.dialect.preamble import holds_name
from csvindex.dialect.quoting import is_single_quoted, is_unquoted_dump, may_be_single_quoted, may_be_unquoted
from csvindex.dialect.rare_delimiters import cuts_values
from csvindex.dialect.sample import (
    Candidate,
    Row,
    Sample,
    after_lines,
    count_lines,
    first_rows,
    next_line,
    usual_width,
)
from csvindex.errors import CsvFormatError, Message, option, phrase
from csvindex.regexes import regex
from csvindex.source.location import Location
from csvindex.source.readable import Readable

SAMPLE_BYTES = 64 << 10
_GROWTH = 4
_MIN_ROWS_OF_EVIDENCE = 3
_ROWS_FOR_WIDTH = 48
_MAX_EVEN_REMARKS = 200  # More "#" lines than this, all of one width from the top on, are the table itself.

# Excel's hint. A file that was saved again may have it in quotes, or padded with delimiters.
_SEP_LINE = regex(r'("?)sep=([\t -~])\1[,;\t| ]*+(?=[\r\n]|\Z)', re.IGNORECASE | re.ASCII)
_CONTENT = regex(f"[^\r\n {DELIMITERS}]")
_WORDS_ABOVE_FIGURES = regex(rb"[^\n\d]*+\n[^\n\d]*+\d")  # The first line may be a second header.


class KnownTop(NamedTuple):
    """A head, and the bytes before the first row that it was found for."""

    head: Head
    content: bytes
    is_borrowed: bool = False

    def lent_to(self, location: Location) -> "KnownTop | None":
        """For another file with the same header, unless something in its first bytes needs a closer look.

        A pass that then finds a row in doubt looks for the file's own dialect after all.
        """
        head, dialect = self.head, self.head.dialect
        is_plain = (dialect.encoding, dialect.quote, dialect.escape) == ("utf-8", DEFAULT_QUOTE, None)
        is_sure = head.width == len(head.columns) > 1 and not (head.warning or head.has_invalid_text)
        is_ended = self.content.endswith(b"\n")  # Otherwise another header could go on from there.
        if not (dialect.header and is_plain and is_sure and is_ended) or dialect.space_after_delimiter:
            return None
        with location.open() as source:
            sample = source.read(0, min(SAMPLE_BYTES, source.size))
        marks = re.escape(dialect.delimiter_marks.encode())
        if (
            not sample.startswith(self.content)
            or b"\0" in sample
            or _WORDS_ABOVE_FIGURES.match(sample, len(self.content))
            or (b"'" in sample and re.search(rb"'(?<=[\r\n%s]')" % marks, sample))
            or _has_spaced_quote(sample, dialect.delimiter_marks.encode())
            or (not sample.isascii() and encodings.decode(sample, "utf-8", False, False)[1])
        ):
            return None
        return self._replace(is_borrowed=True)


def _has_spaced_quote(sample: bytes, marks: bytes) -> bool:
    """Whether a quote may open after a delimiter and a space. A regular expression is far slower."""
    text = np.frombuffer(sample, np.uint8)
    quotes = np.flatnonzero(text[2:-1] == ord(DEFAULT_QUOTE)) + 2
    spaced = quotes[text[quotes - 1] == ord(" ")].tolist()
    return any(sample[at - 2] in b" " + marks and sample[at + 1] not in b"\r\n" + marks for at in spaced)


def top_of(
    location: Location, options: ReadOptions, wanted: Sequence[str | int], like: KnownTop | None = None
) -> KnownTop:
    if like and (lent := like.lent_to(location)):
        return lent
    with location.open() as source:
        head = read_head(source, options, wanted)
        return KnownTop(head, source.read(0, head.data_start))


def head_of(location: Location, options: ReadOptions, wanted: Sequence[str | int] = ()) -> Head:
    with location.open() as source:
        return read_head(source, options, wanted)


def read_head(source: Readable, options: ReadOptions, wanted: Sequence[str | int] = ()) -> Head:
    """What the top of the file says. The `wanted` columns are evidence, and need not exist."""
    most_bytes = SAMPLE_BYTES + options.max_row_bytes
    num_bytes = SAMPLE_BYTES
    while (head := _HeadReader(source, options, num_bytes, num_bytes < most_bytes).read(wanted)) is None:
        num_bytes = min(num_bytes * _GROWTH, most_bytes)
    return head


def with_width(source: Readable, head: Head) -> Head:
    """Add the usual width of the rows to a head that was saved without it."""
    raw = source.read(head.data_start, min(SAMPLE_BYTES, source.size - head.data_start))
    sample = Sample(raw.decode(head.dialect.encoding, "replace"), 0, is_whole=False)
    rows = first_rows(sample, head.dialect, _ROWS_FOR_WIDTH, may_have_titles=False)[0]
    return replace(head, width=usual_width(rows, len(head.columns)))


class _HeadReader:
    """One attempt to read the head from the first `num_bytes` of the file."""

    def __init__(self, source: Readable, options: ReadOptions, num_bytes: int, can_grow: bool) -> None:
        self.name, self.options, self.num_bytes = source.name, options, num_bytes
        raw = source.read(0, min(num_bytes, source.size))  # A compressed text's size may show only now.
        self.is_whole = source.size <= num_bytes and not getattr(source, "has_more", False)
        self.can_grow = can_grow and source.size > num_bytes
        signatures.refuse_known_binary(raw, self.name)
        self.encoding, self.bom_bytes = encodings.find_encoding(raw, options.encoding, self.name)
        self.raw = raw[self.bom_bytes :]
        self.text, self.has_invalid_text = encodings.decode(
            self.raw, self.encoding, options.encoding is None, self.is_whole
        )

    def read(self, wanted: Sequence[str | int]) -> Head | None:
        """The head, or None if it takes a longer sample."""
        self._refuse_other_content()
        base, start = self._given_dialect()
        sample = Sample(self.text, start, self.is_whole)
        if base.header and (log := head_of_log(sample, base, self.options, wanted)):
            data_start, settled_at = self._byte_offset(log.data_start), self.num_bytes + 1
            return replace(
                log, data_start=data_start, settled_at=settled_at, has_invalid_text=self.has_invalid_text
            )
        candidate = self._best_reading(sample, base, wanted)
        if self.can_grow and self._needs_more(candidate):
            return None
        if not candidate.rows or (not _CONTENT.search(self.text) and not base.delimiter):
            raise self._no_rows()
        first = candidate.rows[candidate.first]
        if len(first.fields) > MAX_COLUMNS:
            raise self._error_at(first, phrase("has more than {:,} columns. Check `delimiter`", MAX_COLUMNS))
        first_line = FirstLine.HEADER
        if self.options.header is None and not candidate.is_named and not first.has_stray_quote:
            first_line = judge_first_line(candidate.table, self.text, candidate.dialect)
        has_header = base.header and first_line not in (FirstLine.DATA, FirstLine.LIKELY_DATA)
        start = first.start if base.header else start
        if has_header:
            self._check_header(first)
            columns, data_start = tuple(first.fields), self._byte_offset(next_line(self.text, first.end))
        else:
            columns, data_start = self._given_columns(candidate), self._byte_offset(start)
        # If no line holds a wanted name, the error that lists the columns helps more than a doubt.
        names = {loose(name) for name in wanted if isinstance(name, str)}
        lacks_names = base.header and not candidate.is_named and bool(names)
        if candidate.doubt and (not lacks_names or any(holds_name(row, names) for row in candidate.rows)):
            raise CsvFormatError(f"{self.name}: " + candidate.doubt + ".")
        dialect = replace(candidate.dialect, header=has_header, skip_rows=count_lines(self.text, start))
        rows = candidate.table[has_header:]
        ends_text = rows and rows[-1].end == len(self.text)
        if ends_text and len(rows[-1].fields) < len(columns):
            rows = rows[:-1]  # The last row has no line break, so it may be half written.
        has_names = has_header or bool(self.options.header)
        width = usual_width(rows, len(columns) if has_names else 0)
        warning = candidate.warning or misreads.first_misread(
            candidate, dialect, self.options, width, first_line, self.text
        )
        may_lack_header = not has_header or first_line is FirstLine.EITHER
        is_guess = (may_lack_header and is_rare(dialect.delimiter)) or cuts_values(candidate)
        if is_guess and not base.delimiter and not candidate.warning:
            guess = misreads.guessed_split(dialect.delimiter, candidate.width)
            warning = guess + ". Also, " + warning if warning else guess
        return Head(
            dialect,
            columns,
            data_start,
            self.num_bytes + 1,
            self.has_invalid_text,
            warning,
            width,
            may_be_unquoted=self.options.quote is None and may_be_unquoted(self.text, start, dialect),
        )

    def _best_reading(self, sample: Sample, base: Dialect, wanted: Sequence[str | int]) -> Candidate:
        options = self.options
        double = detect(sample, base, options, wanted)
        if options.quote is not None or not double.rows:
            return double
        if options.escape == BACKSLASH and is_unquoted_dump(self.text, double):
            return detect(sample, replace(base, quote=None), options, wanted)
        if double.rows[0].has_stray_quote and may_be_unquoted(
            self.text, double.rows[0].start, double.dialect
        ):
            unquoted = detect(sample, replace(base, quote=None), options, wanted)
            if unquoted.is_regular and not unquoted.first:
                return unquoted
        if "'" in base.delimiter or base.escape == "'" or not may_be_single_quoted(double):
            return double
        single = detect(sample, replace(base, quote="'"), options, wanted)
        if not is_single_quoted(single, double):
            return double
        is_one_column = single.width == double.width == 1 and double.is_regular and not double.doubt
        if not is_one_column or single.is_named > double.is_named or single.first != double.first:
            return single
        # Without a delimiter to enclose, the quotes may as well be a part of the values.
        warning = phrase(
            "each of the first lines is in single quotes, which are read as ordinary text. Pass `quote={}` "
            "to drop them, or `quote={}` to keep them",
            "'",
            '"',
        )
        return double._replace(warning=double.warning or warning)

    def _refuse_other_content(self) -> None:
        options = self.options
        if options.encoding is None:
            marks = "".join(filter(None, (options.delimiter, options.quote, options.escape)))
            signatures.refuse_other_binary(self.text, marks, self.name)
            if self.has_invalid_text and self.encoding == "utf-8" and not self.bom_bytes:
                encodings.refuse_foreign_code_page(self.raw[:SAMPLE_BYTES], self.name)
        if options.skip_rows is None and not (options.comment and self.text.startswith(options.comment)):
            signatures.refuse_other_text(self.text, self.name)

    def _given_dialect(self) -> tuple[Dialect, int]:
        """What the options and a `sep=` line say, and where the lines that they skip end."""
        options, text = self.options, self.text
        quote = DEFAULT_QUOTE if options.quote is None else options.quote or None
        delimiter, skip_rows = options.delimiter, options.skip_rows
        hint = _SEP_LINE.match(text)
        if hint and skip_rows != 0 and not hint[2].isalnum() and hint[2] not in (quote, options.escape):
            delimiter, skip_rows = delimiter or hint[2], skip_rows or 1
        dialect = Dialect(
            delimiter=delimiter or "",
            quote=quote,
            escape=options.escape,
            encoding=self.encoding,
            header=options.header in (None, True),
            skip_rows=0,
            comment=options.comment,
            space_after_delimiter=False,
        )
        return dialect, after_lines(text, skip_rows) if skip_rows else 0

    def _needs_more(self, candidate: Candidate) -> bool:
        if not candidate.rows:
            return True
        first = candidate.rows[candidate.first]
        if len(first.fields) > MAX_COLUMNS:
            return False
        if first.has_stray_quote:  # The quote may close further down.
            return split_row(self.text, first.start, candidate.dialect) is None
        if candidate.is_named or not candidate.is_cut:
            return False
        is_even = candidate.width > 1 and candidate.num_agreeing == len(candidate.rows) > _MAX_EVEN_REMARKS
        if is_even and not candidate.rows[-1].text.startswith(("##", "# ")):
            return False
        return sum(not row.is_hashed for row in candidate.table) < _MIN_ROWS_OF_EVIDENCE and (
            self.num_bytes == SAMPLE_BYTES or len(candidate.table) > 1 or candidate.width < 2
        )

    def _check_header(self, header: Row) -> None:
        limit = self.options.max_row_bytes
        if header.has_stray_quote:
            within = "" if self.is_whole else phrase(" within `max_row_bytes={}`", limit)
            fault = "opens a quote in the header that is not closed at the end of a field" + within
            remedy = phrase(
                "Close it, pass `skip_rows` if the header is further down, or pass `quote=''` if quotes are "
                "ordinary text"
            )
            raise self._error_at(header, fault + ". " + remedy)
        if 4 * len(header.text) > limit and len(header.text.encode(self.encoding, "replace")) > limit:
            raise self._error_at(header, phrase("is longer than `max_row_bytes={}`. Raise that limit", limit))

    def _given_columns(self, candidate: Candidate) -> tuple[str, ...]:
        names = self.options.header
        if isinstance(names, bool | None):
            return tuple(map(made_up_name, range(max(len(row.fields) for row in candidate.table))))
        first = candidate.rows[0]
        if self.options.skip_rows is None and list(map(loose, first.fields)) == list(map(loose, names)):
            fault = phrase(
                "repeats the names in `header`, which is for files without a header. Leave `header` out, or "
                "pass `skip_rows={}` if that line is data",
                count_lines(self.text, first.start),
            )
            raise self._error_at(first, fault)
        return tuple(names)

    def _byte_offset(self, line_start: int) -> int:
        """Where in the file the line starts that is at `line_start` in the text."""
        text = self.text
        if line_start == len(text):
            return self.bom_bytes + len(self.raw)
        if line_start == 0 or encodings.unit_bytes(self.encoding) > 1:
            return self.bom_bytes + len(text[:line_start].encode(self.encoding))
        # Invalid bytes do not encode back to their length, but CR and LF are never part of a character.
        num_breaks = text.count("\n", 0, line_start) + text.count("\r", 0, line_start)
        lines = re.match(rb"(?:[^\r\n]*+[\r\n]){%d}+" % num_breaks, self.raw)
        assert lines is not None
        return self.bom_bytes + lines.end()

    def _no_rows(self) -> CsvFormatError:
        options = self.options
        if not self.is_whole:
            return CsvFormatError(
                f"{self.name} has no complete row in its first {self.num_bytes:,} bytes. "
                + phrase("If its first row is that long, raise `max_row_bytes={}`.", options.max_row_bytes)
            )
        skipping = [
            option(name, value) for name in ("skip_rows", "comment") if (value := getattr(options, name))
        ]
        if skipping and _CONTENT.search(self.text):
            return CsvFormatError(
                f"{self.name} has no rows left with " + Message(" and ").join(skipping) + ". Skip less."
            )
        return CsvFormatError(f"{self.name} is empty: it has no header and no rows. Check the path.")

    def _error_at(self, row: Row, fault: str) -> CsvFormatError:
        return CsvFormatError(f"{self.name}: line {count_lines(self.text, row.start) + 1} " + fault + ".")
