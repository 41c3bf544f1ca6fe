"""The `csvindex` command. Its exit status is grep's: 0 found, 1 nothing found, 2 error."""

import contextlib
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from csvindex.cli.messages import say
from csvindex.cli.parser import glob_hint, parsed
from csvindex.cli.pipes import piped
from csvindex.errors import ColumnNotFoundError, CsvIndexError, CsvIndexWarning, message_of
from csvindex.native import jit
from csvindex.source.pipe import is_pipe

_ERROR = 2


def main(arguments: Sequence[str] | None = None) -> int:
    _stand_in_for_closed_streams()
    args = parsed(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    jit.compile_listeners[:] = [_announce_compiling] if sys.stderr.isatty() else []
    try:
        with (
            warnings.catch_warnings(),
            piped(args) if is_pipe(args.file) else contextlib.nullcontext(),
        ):
            warnings.simplefilter("default", CsvIndexWarning)
            warnings.showwarning = lambda message, *place, **more: say("warning: " + message_of(message))
            # Each command's imports are paid for only by that command.
            found = importlib.import_module(f"csvindex.cli.{args.command}_command").run(args)
        sys.stdout.flush()
        return 0 if found else 1
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except CsvIndexError as error:
        say(message_of(error) + (glob_hint(args) if isinstance(error, ColumnNotFoundError) else ""))
        _flush_or_discard_output()
    except OSError as error:
        _discard_output()
        say(f"cannot write the output: {error.strerror or error}.")
    except MemoryError:
        say("out of memory. Give --memory-limit, such as 512MiB, or ask a narrower query.")
    return _ERROR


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
