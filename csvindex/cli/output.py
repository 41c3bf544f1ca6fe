"""The command's answer on standard output."""

import argparse
import io
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, BinaryIO, cast

from csvindex.cli.parser import comma_list
from csvindex.cli.request import column_named
from csvindex.dialect.names import loose
from csvindex.rows.offsets import Offsets
from csvindex.rows.writing import Style, write_to_stream

_BATCH_OFFSETS = 1 << 16


class _TextOutput(io.BufferedIOBase):
    """For a program that calls `main` with a text buffer in place of standard output."""

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        return sys.stdout.write(bytes(content).decode(errors="backslashreplace"))


def binary_output() -> BinaryIO:
    return cast(BinaryIO, getattr(sys.stdout, "buffer", None) or _TextOutput())


def style_of(args: argparse.Namespace) -> Style:
    return Style(args.format, args.escape_formulas, args.omit_header)


def show(
    args: argparse.Namespace,
    names: Sequence[str],
    offsets: Mapping[str, Offsets],
    write: Callable[..., int],
    *,
    is_continued: bool = False,
) -> bool:
    """Print the rows, their offsets or their number. Returns whether there were any.

    Each key of `offsets` is the text to print before its offsets. `write` already has the offsets.
    """
    count = sum(own.count for own in offsets.values())
    if args.count:
        print(count)
    elif args.format == "offsets":
        write_to_stream(
            binary_output(), (lines for item in offsets.items() for lines in _offset_lines(*item))
        )
    else:
        write(
            binary_output(),
            format=args.format,
            columns=None if args.select is None else selected_columns(names, args.select),
            escape_formulas=args.escape_formulas,
            omit_header=args.omit_header or is_continued,
            progress=sys.stderr.isatty() and not sys.stdout.isatty(),
        )
    return count > 0


def selected_columns(names: Sequence[str], text: str) -> list[str | int]:
    known = set(map(loose, names))
    return [column_named(known, part) for part in ([text] if loose(text) in known else comma_list(text))]


def _offset_lines(lead: str, offsets: Offsets) -> Iterable[bytes]:
    for piece in offsets.pieces():
        for first in range(0, len(piece), _BATCH_OFFSETS):
            numbers = map(str, piece[first : first + _BATCH_OFFSETS].tolist())
            yield (lead + f"\n{lead}".join(numbers) + "\n").encode(errors="backslashreplace")
