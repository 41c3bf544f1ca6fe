"""Standard input, or any other pipe, as FILE. Rows are fetched by offset, so it is copied to a file first."""

import argparse
import contextlib
import os
import stat
import sys
from collections.abc import Iterator

from csvindex.errors import FileError, OptionError, file_error
from csvindex.source.location import Location

_STANDARD_INPUT = "-"
_COPY_BYTES = 1 << 20


def names_a_pipe(file: str) -> bool:
    try:
        return stat.S_ISFIFO(os.stat(file).st_mode)
    except (OSError, ValueError):
        return file == _STANDARD_INPUT


@contextlib.contextmanager
def spooled(args: argparse.Namespace) -> Iterator[None]:
    """Point `args.file` at a copy of the pipe. The copy has no name on disk, so even a kill removes it."""
    import tempfile

    name = "standard input" if args.file == _STANDARD_INPUT else args.file
    _refuse_what_needs_a_file(args, name)
    folder = os.environ.get("TMPDIR") or tempfile.gettempdir()
    with contextlib.ExitStack() as stack:
        try:
            copy = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))
            for content in _contents(args.file, name):
                while content:
                    content = content[copy.write(content) :]
        except FileError:
            raise
        except OSError as error:
            raise FileError(
                f"cannot copy {name} to a temporary file in {folder}: {error.strerror or error}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from None
        args.file = Location(f"/dev/fd/{copy.fileno()}", name)
        yield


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
        statuses = [os.stat(sys.stdin.fileno() if file == _STANDARD_INPUT else file) for file in (one, other)]
    except (OSError, ValueError):
        return one == other
    return os.path.samestat(*statuses)


def _contents(file: str, name: str) -> Iterator[memoryview]:
    try:
        with (
            contextlib.nullcontext(sys.stdin.buffer) if file == _STANDARD_INPUT else open(file, "rb") as pipe
        ):
            while content := pipe.read(_COPY_BYTES):
                yield memoryview(content)
    except OSError as error:
        raise file_error(error, "read", name) from None
