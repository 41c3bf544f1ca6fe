"""Rows for a person to read: aligned on a terminal, or as HTML in a notebook."""

import html
import re
import unicodedata
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import chain, pairwise, zip_longest

from csvindex.native.memory import Spans, strings_of
from csvindex.regexes import regex
from csvindex.rows.cells import Cells
from csvindex.rows.terminal import printable

_MEASURED_ROWS = 1000
_WIDEST_COLUMN = 80  # One long cell must not push its neighbours aside in every row.
_NUMBER = regex(r"([+-]?[0-9.,]+([eE][+-]?[0-9]+)?)?")
HTML_ROWS, _HTML_COLUMNS, _HTML_CHARACTERS = 10, 100, 200

Lines = list[list[str]]


def _on_one_line(text: str) -> str:
    if text.isprintable():
        return text
    return re.sub("[\t\n\u2028\u2029]", lambda found: ascii(found[0])[1:-1], printable(text))


def cell_texts(cells: Cells, num_rows: int) -> Lines:
    firsts = cells.firsts[: num_rows + 1].tolist()
    used = Spans(cells.text, cells.starts[: firsts[-1]], cells.ends[: firsts[-1]])
    texts = [_on_one_line(raw.decode()) for raw in strings_of(used)]
    return [texts[first:stop] for first, stop in pairwise(firsts)]


def _width(text: str) -> int:
    """The columns that it takes on a terminal."""
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in spacing)


def aligned(chunks: Iterator[tuple[int, Lines]]) -> Generator[tuple[int, bytes], None, None]:
    """The first chunk is the header. The first rows decide the widths, and a wider cell is never cut."""
    header, first = next(chunks)[1], Lines()
    while len(first) < _MEASURED_ROWS and (chunk := next(chunks, None)):
        first += chunk[1]
    columns = list(zip_longest(*header, *first[:_MEASURED_ROWS], fillvalue=""))
    widths = [min(max(map(_width, column)), _WIDEST_COLUMN) for column in columns]
    are_numbers = [all(map(_NUMBER.fullmatch, column[1:])) for column in columns]

    def padded(text: str, width: int, is_number: bool) -> str:
        padding = " " * (width - _width(text))
        return padding + text if is_number else text + padding

    def line(row: list[str]) -> str:
        return "  ".join([*map(padded, row, widths, are_numbers), *row[len(widths) :]]).rstrip(" ") + "\n"

    top = [(0, [*header, ["-" * width for width in widths]]), (len(first), first)]
    for count, rows in chain(top, chunks):
        yield count, "".join(map(line, rows)).encode()


def html_table(names: Sequence[str], rows: Sequence[dict[str, str]]) -> str:
    """Give it one row more than it shows, and it says whether there are more."""

    def line(tag: str, texts: Iterable[str]) -> str:
        short = [text[:_HTML_CHARACTERS] + "…" * (len(text) > _HTML_CHARACTERS) for text in texts]
        short += ["…"] * (len(names) > _HTML_COLUMNS)
        return f"<tr>{''.join(f'<{tag}>{html.escape(_on_one_line(text))}</{tag}>' for text in short)}</tr>"

    shown = names[:_HTML_COLUMNS]
    body = "".join(line("td", (row.get(name, "") for name in shown)) for row in rows[:HTML_ROWS])
    note = (
        f"The first {HTML_ROWS} rows" if len(rows) > HTML_ROWS else f"{len(rows)} row{'s' * (len(rows) != 1)}"
    )
    # Without these classes, a notebook sets the text between two dollar signs as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{note}</caption>'
        f"<thead>{line('th', shown)}</thead><tbody>{body}</tbody></table>"
    )
