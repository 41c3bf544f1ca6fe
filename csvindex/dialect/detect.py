"""Chooses the delimiter: each candidate reads the first rows, and the best table wins."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from csvindex.dialect.figures import has_figures
from csvindex.dialect.names import loose
from csvindex.dialect.options import Dialect, ReadOptions
from csvindex.dialect.preamble import Choice, find_header, holds_name
from csvindex.dialect.rare_delimiters import with_rare_delimiter
from csvindex.dialect.sample import Candidate, Row, Sample, commonest, count_lines, first_rows, is_spaced
from csvindex.errors import phrase
from csvindex.records import record
from csvindex.regexes import regex

DELIMITERS = ",;\t|"
# A single column gets ASCII's unit separator, so that a comma far down the file cannot cut a value.
NO_DELIMITER = "\x1f"

_FEW_ROWS = 8
_USUAL_ROWS = 48
_MANY_ROWS = 1000  # So many are read if the usual rows show no header.
_WIDEST_METADATA = 3  # A line of metadata has at most a key, a value and a unit.
_DECIMAL_COMMA = regex(r"[-+]?\d[\d. \xa0]*+,\d++(?:[eE][-+]?\d++)?(?: ?[%€])?")


def detect(sample: Sample, base: Dialect, options: ReadOptions, wanted: Sequence[str | int]) -> Candidate:
    """The best reading. `base` has an empty delimiter if that is to be detected."""
    names = frozenset(loose(name) for name in wanted if isinstance(name, str) and base.header)
    num_names = 0 if isinstance(options.header, bool | None) else len(options.header)
    last_position = max((column for column in wanted if isinstance(column, int)), default=0)
    needs_columns = num_names > 1 or last_position > 0
    may_have_titles = base.header and options.skip_rows is None
    detector = _Detector(sample, base, names - {""}, num_names, needs_columns, may_have_titles)
    usual = _among_usual_delimiters(detector)
    if base.delimiter:
        return usual
    read = functools.partial(detector.read, num_rows=_USUAL_ROWS)
    has_names = bool(detector.names or num_names)
    return with_rare_delimiter(usual, read, last_position, has_names=has_names, needs_columns=needs_columns)


def is_rare(delimiter: str) -> bool:
    return delimiter not in (*DELIMITERS, NO_DELIMITER)


def _among_usual_delimiters(detector: "_Detector") -> Candidate:
    candidate = detector.best(_FEW_ROWS)
    if not candidate.rows or (detector.base.header and _is_plain(candidate, bool(detector.names))):
        return candidate
    candidate = detector.best(_USUAL_ROWS)
    has_more_rows = len(candidate.rows) >= _USUAL_ROWS
    if (
        detector.may_have_titles
        and has_more_rows
        and not candidate.is_named
        and (detector.names or candidate.width == 1)
    ):
        deeper = detector.best(_MANY_ROWS)
        if deeper.is_named or (candidate.width == 1 and deeper.width > 1 and deeper.is_regular):
            return deeper
    return candidate


def _is_plain(candidate: Candidate, has_names: bool) -> bool:
    """Whether a few rows leave no doubt that the first is the header."""
    top = candidate.rows[0]
    if candidate.first or candidate.doubt or top.is_hashed or not candidate.is_regular:
        return False
    if has_names:
        return candidate.is_named and candidate.width > 1
    return top.num_filled == candidate.width > _WIDEST_METADATA and not has_figures(top)


@record()
class _Detector:
    sample: Sample
    base: Dialect
    names: frozenset[str]
    num_names: int
    needs_columns: bool
    may_have_titles: bool

    def best(self, num_rows: int) -> Candidate:
        if self.base.delimiter:
            return self.read(self.base.delimiter, num_rows)
        single = self.read(NO_DELIMITER, num_rows)
        seen = "".join(row.text for row in single.rows) or self.sample.text
        marks = (self.base.quote, self.base.escape)
        candidates = [self.read(mark, num_rows) for mark in DELIMITERS if mark in seen and mark not in marks]
        tables = sorted(filter(self._is_table, candidates), key=_rank, reverse=True)
        # A delimiter that only ends each line gives way to one that splits the same lines.
        splitting = [table for table in tables if any(row.reach > 1 for row in table.table)]
        if splitting and splitting[0].first <= tables[0].first:
            tables = splitting
        if not tables or self._is_one_column(single, tables[0]):
            return self._as_one_column(single, candidates)
        if len(tables) > 1 and _rank(tables[0]) == _rank(tables[1]):
            return _break_tie([table for table in tables if _rank(table) == _rank(tables[0])])
        return tables[0]

    def read(self, delimiter: str, num_rows: int) -> Candidate:
        plain = self._read_as(replace(self.base, delimiter=delimiter), num_rows)
        quote = self.base.quote
        if delimiter == NO_DELIMITER or len(delimiter) > 1 or " " in (delimiter, quote, self.base.escape):
            return plain
        spaced_rows = [row.text for row in plain.rows if delimiter + " " in row.text]
        if not spaced_rows:
            return plain
        dialect = replace(plain.dialect, space_after_delimiter=True)
        if not any(quote and f" {quote}" in text for text in spaced_rows):
            return self._read_as(dialect, num_rows) if _is_spaced_table(plain) else plain
        spaced = self._read_as(dialect, num_rows)
        gain = (spaced.is_named, spaced.num_agreeing) > (plain.is_named, plain.num_agreeing)
        return spaced if gain or _is_spaced_table(spaced) else plain

    def _read_as(self, dialect: Dialect, num_rows: int) -> Candidate:
        rows, is_cut = first_rows(self.sample, dialect, num_rows, self.may_have_titles)
        if not rows:
            return Candidate(dialect, rows, 0, 0, 0, False, is_cut, None)
        choice = find_header(rows, dialect, self.names) if self.may_have_titles else Choice(0)
        table = rows[choice.header :]
        if dialect.header:
            width, is_named = len(table[0].fields), holds_name(table[0], self.names)
        else:
            width = commonest(len(row.fields) for row in table)
            is_named = self.num_names in (width, commonest(row.reach for row in table))
        least = table[0].reach if dialect.header else width
        num_agreeing = sum(row.reach <= width and least <= len(row.fields) for row in table)
        doubt = None if choice.rival is None else self._two_headers(rows[choice.header], rows[choice.rival])
        return Candidate(dialect, rows, choice.header, width, num_agreeing, is_named, is_cut, doubt)

    def _two_headers(self, one: Row, other: Row) -> str:
        upper, lower = sorted(count_lines(self.sample.text, row.start) for row in (one, other))
        return f"the header could be line {upper + 1} or line {lower + 1}. " + phrase(
            "Pass `skip_rows={}` or `skip_rows={}`", upper, lower
        )

    def _is_table(self, candidate: Candidate) -> bool:
        if candidate.dialect.header or not candidate.rows:
            return candidate.width > 1
        widths = [len(row.fields) for row in candidate.rows]
        return candidate.width > 1 or widths[0] > 1 or (self.needs_columns and max(widths) > 1)

    def _is_one_column(self, single: Candidate, table: Candidate) -> bool:
        """Whether the delimiters of the best table are more likely a part of the values."""
        if not single.rows or (table.is_named and table.dialect.header):
            return False
        if not table.dialect.header:
            return self.num_names == 1 and not table.is_named
        if single.is_named:
            header = table.rows[table.first]
            return header.start != single.rows[single.first].start or 2 * table.num_agreeing <= len(
                table.table
            )
        has_lone_header = table.first > 0 and len(table.rows[table.first - 1].fields) == 1
        is_ragged = 4 * table.num_agreeing < 3 * len(table.table)
        return has_lone_header and table.doubt is not None and is_ragged and not self.needs_columns

    def _as_one_column(self, single: Candidate, candidates: list[Candidate]) -> Candidate:
        """One name above rows that all split alike could as well be a title, or a header cut short."""
        if not single.rows:
            return single
        header = single.rows[single.first]
        for candidate in candidates:
            dialect = candidate.dialect
            rows = [row for row in candidate.rows if row.start > header.start or not dialect.header]
            if not rows or len({len(row.fields) for row in rows}) > 1 or len(rows[0].fields) == 1:
                continue
            if all(row.reach == 1 for row in rows):  # The delimiter only ends each line.
                return single._replace(dialect=dialect)
            is_one_value = all(is_spaced(row, dialect) or _DECIMAL_COMMA.fullmatch(row.text) for row in rows)
            if not is_one_value and (dialect.delimiter in ",\t" or not single.is_named):
                other = ";" if dialect.delimiter == "," else ","
                return single._replace(
                    doubt=f"there is one column name, but each row has {len(rows[0].fields)} fields if "
                    f"{dialect.delimiter!r} separates them. "
                    + phrase(
                        "Pass `delimiter={}` to split them (with `skip_rows` if the header is further "
                        "down), or `delimiter={}` not to",
                        dialect.delimiter,
                        other,
                    )
                )
        return single


def _is_spaced_table(candidate: Candidate) -> bool:
    rows = [row for row in candidate.table if row.reach > 1]
    if not rows or not is_spaced(rows[0], candidate.dialect):
        return False
    return 4 * sum(is_spaced(row, candidate.dialect) for row in rows) >= 3 * len(rows)


def _rank(candidate: Candidate) -> tuple[bool, int, int]:
    # A skipped or ragged row counts against a delimiter, and a table row without it counts twice.
    num_faults = (
        len(candidate.rows) - candidate.num_agreeing + sum(len(row.fields) == 1 for row in candidate.table)
    )
    return candidate.is_named, -num_faults, -candidate.first


def _break_tie(tables: list[Candidate]) -> Candidate:
    """Several delimiters split the rows evenly, so look at what each leaves inside the fields."""
    best, second = sorted(tables, key=_tidiness, reverse=True)[:2]
    if _tidiness(best) > _tidiness(second):
        return best
    best, second = sorted((best, second), key=lambda table: table.width, reverse=True)
    if best.dialect.header and best.width - 1 >= 2 * (second.width - 1):
        return best
    one, other = best.dialect.delimiter, second.dialect.delimiter
    return best._replace(
        doubt=f"both {one!r} and {other!r} split the rows evenly. "
        + phrase("Pass `delimiter={}` or `delimiter={}`", one, other)
    )


def _tidiness(candidate: Candidate) -> tuple[bool, ...]:
    dialect = candidate.dialect
    fields = [field.strip() for row in candidate.table for field in row.fields]
    with_commas = [field for field in fields if "," in field]
    return (
        not any(dialect.quote and dialect.quote in field for field in fields),
        not any(field.endswith(tuple(DELIMITERS)) for field in fields),
        bool(with_commas) and all(map(_DECIMAL_COMMA.fullmatch, with_commas)),
        dialect.delimiter == "\t",  # People do not type tabs into values.
        not is_spaced(candidate.table[0], dialect),
    )
