"""The `csvindex` command. Its exit status is grep's: 0 found, 1 nothing found, 2 error."""

import argparse
import contextlib
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from csvindex.cli.messages import say
from csvindex.cli.parser import glob_hint, parsed
from csvindex.errors import ColumnNotFoundError, CsvIndexError, CsvIndexWarning, message_of
from csvindex.native import jit

_ERROR = 2
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # As a shell reports SIGINT and SIGPIPE.


def main(arguments: Sequence[str] | None = None) -> int:
    return carry_out(read_command(arguments))


def read_command(arguments: Sequence[str] | None) -> argparse.Namespace:
    """It ends the process after the help or a mistake, neither of which waits for NumPy."""
    _stand_in_for_closed_streams()
    return parsed(arguments)


def carry_out(args: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    jit.compile_listeners[:] = [_announce_compiling] if sys.stderr.isatty() else []
    try:
        with warnings.catch_warnings(), _opened_input(args):
            warnings.simplefilter("default", CsvIndexWarning)
            warnings.showwarning = lambda message, *place, **more: say("warning: " + message_of(message))
            # Each command's imports are paid for only by that command.
            found = importlib.import_module(f"csvindex.cli.{args.command}_command").run(args)
        sys.stdout.flush()
        return 0 if found else 1
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except CsvIndexError as error:
        say(message_of(error) + (glob_hint(args) if isinstance(error, ColumnNotFoundError) else ""))
        _flush_or_discard_output()
    except OSError as error:
        _discard_output()
        say(f"cannot write the output: {error.strerror or error}.")
    except MemoryError:
        say("out of memory. Give --memory-limit, such as 512MiB, or ask a narrower query.")
    return _ERROR


def _opened_input(args: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    from csvindex.source.location import is_pipe

    if not is_pipe(args.file):
        return contextlib.nullcontext()
    from csvindex.cli.pipes import piped

    return piped(args)


def _stand_in_for_closed_streams() -> None:
    """Python has None for a stream that the command was started without, as by `2>&-`."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115 (it stays open)


def _announce_compiling() -> None:
    jit.compile_listeners.clear()
    say("compiling for this CPU; later runs start at once")


def _flush_or_discard_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()


def _discard_output() -> None:
    """Python flushes standard output once more as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
