"""Standard input, or any other pipe, as FILE."""

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from csvindex.cli.messages import say_once
from csvindex.errors import OptionError
from csvindex.source.location import STANDARD_INPUT, is_pipe
from csvindex.source.pipe import Pipe

if TYPE_CHECKING:
    from csvindex.table.relation import Relation

_ROWS_OF_A_TOP, _LONG_ROWS_BYTES = 8, 256 << 10


@contextlib.contextmanager
def piped(args: argparse.Namespace) -> Iterator[None]:
    """Point `args.file` at the pipe's first piece, or at a copy of all of it if the command cannot stream."""
    with Pipe(args.file) as pipe:
        _refuse_what_needs_a_file(args, pipe.name)
        args.pipe, args.file = pipe, pipe.first()
        streams = args.command in ("get", "range", "query")
        if args.file.has_more and not (streams and _shows_the_top(args.file.content)):
            args.file = pipe.with_the_rest(args.file)
        yield


def _shows_the_top(content: bytes) -> bool:
    """Very long rows may leave too few of them in a piece to tell the dialect."""
    return len(content) < _LONG_ROWS_BYTES or max(map(content.count, b"\r\n")) >= _ROWS_OF_A_TOP


@contextlib.contextmanager
def opener(args: argparse.Namespace) -> Iterator[Callable[[str], "Relation"]]:
    """For a command with several inputs, what opens each under the flags. A pipe is copied to a file."""
    from csvindex.cli.request import READ_OPTIONS, given, running
    from csvindex.table.relation import maintained, open_csv

    options = running(args) | given(args, (*READ_OPTIONS, "source_column"))
    say, pipes = say_once(), dict[str, Any]()
    options["progress"] &= not sys.stdout.isatty()  # Rows may be printed during a scan.
    with contextlib.ExitStack() as stack:

        def opened(file: str) -> "Relation":
            if is_pipe(file):
                file = next((other for other in pipes if _are_one_stream(file, other)), file)
                if file not in pipes:
                    pipe = stack.enter_context(Pipe(file))
                    pipes[file] = pipe.with_the_rest(pipe.first())
            return maintained(open_csv(pipes.get(file, file), **options), say)

        yield opened


def _refuse_what_needs_a_file(args: argparse.Namespace, name: str) -> None:
    if args.command == "build" or getattr(args, "index", None):
        raise OptionError(
            f"{name} can be read only once, and a saved index must find its rows there again. "
            "Save it to a file first."
        )
    if getattr(args, "more_files", None):
        raise OptionError(f"{name} cannot be read together with other files. Save it to a file first.")
    keys_from = getattr(args, "keys_from", None)
    if keys_from is not None and _are_one_stream(args.file, keys_from):
        raise OptionError(f"{name} cannot give both the rows and the keys. Put one of them in a file.")


def _are_one_stream(one: str, other: str) -> bool:
    """A pipe has many names, such as -, /dev/stdin and /dev/fd/0."""
    try:
        statuses = [os.stat(sys.stdin.fileno() if file == STANDARD_INPUT else file) for file in (one, other)]
    except (OSError, ValueError):
        return one == other
    return os.path.samestat(*statuses)
