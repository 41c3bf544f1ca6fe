"""Every error that input can cause, and how its message names an option.

Each error is also the built-in one that a caller would expect.
"""

import contextlib
import errno
import importlib
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType, ModuleType
from typing import LiteralString, SupportsIndex

_NOT_GIVEN = object()
_this_thread = threading.local()
_IRREGULAR_FLAGS = {"header": "--names", "columns": "--select", "types": "--type"}


class Message(str):
    """Text in the library's spelling, which also knows how the command spells the options in it.

    Build one with `phrase`, `+` or `Message(separator).join`. An f-string keeps only the library's spelling.
    """

    for_command: str

    def __new__(cls, text: str = "", for_command: str | None = None) -> "Message":
        message = super().__new__(cls, text)
        message.for_command = _for_command(text) if for_command is None else for_command
        return message

    def __add__(self, other: str) -> "Message":
        return Message().join((self, other))

    def __radd__(self, other: str) -> "Message":
        return Message().join((other, self))

    def __mul__(self, count: SupportsIndex) -> "Message":
        return Message(str(self) * count, self.for_command * count)

    def join(self, parts: Iterable[str]) -> "Message":
        parts = list(parts)
        return Message(str(self).join(parts), self.for_command.join(map(_for_command, parts)))


def _for_command(text: str) -> str:
    return text.for_command if isinstance(text, Message) else text


def either(library_text: str, command_text: str) -> Message:
    """Words that differ between the library and the command by more than one option's spelling."""
    return Message(library_text, _for_command(command_text))


def option(name: str, value: object = _NOT_GIVEN) -> Message:
    """An option, as `skip_rows=2` for the library and as `--skip-rows 2` for the command."""
    flag = _IRREGULAR_FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is _NOT_GIVEN:
        return either(f"{name}=", flag)
    if isinstance(value, bool):
        return either(f"{name}={value}", f"--{'' if value else 'no-'}{name.replace('_', '-')}")
    words = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else [_word(value)]
    # After a space, a value that starts with a dash would be taken for the next flag.
    flags = (flag + ("=" if word.startswith("-") else " ") + _quoted_for_shell(word) for word in words)
    return either(f"{name}={value!r:.200}", " ".join(flags))


def phrase(template: LiteralString, *values: object) -> Message:
    """Text with its options in backticks, such as "Check `quote`, or pass `header=False` and `skip_rows={}`".

    Each `{}` takes the next value. Only the template is interpreted, so a user's text must be a value.
    """
    from ast import literal_eval  # Only a message waits for it.

    rest = iter(values)
    parts = re.split(r"(`.*?`|\{.*?\})", template)
    for place in range(1, len(parts), 2):
        slot = parts[place]
        if slot.startswith("{"):
            value = next(rest)
            parts[place] = value if isinstance(value, Message) else slot.format(value)
        else:
            name, _, text = slot.strip("`").partition("=")
            value = next(rest) if text == "{}" else literal_eval(text) if text else _NOT_GIVEN
            parts[place] = option(name, value)
    return Message().join(parts)


def _word(value: object) -> str:
    """A value as the command's parser reads it."""
    if isinstance(value, list | tuple):
        items = map(str, value)
        return ",".join('"' + item.replace('"', '""') + '"' if {*item} & {*',"'} else item for item in items)
    return re.sub(r"[\x00-\x1f\x7f]", lambda control: ascii(control[0])[1:-1], str(value))


def _quoted_for_shell(word: str) -> str:
    import shlex  # Only a message waits for it.

    return f'"{word}"' if "'" in word and set(word).isdisjoint('"$`\\!') else shlex.quote(word)


def message_of(error: BaseException | str) -> Message:
    """What an error or a warning says, for restating it with its options intact."""
    said = error.args[0] if isinstance(error, BaseException) and len(error.args) == 1 else error
    return said if isinstance(said, Message) else Message(str(error))


class CsvIndexError(Exception):
    """The base of all errors that a file, a key or an option can cause."""


class CsvFormatError(CsvIndexError, ValueError):
    """The file cannot be read as CSV with these options."""


class ColumnNotFoundError(CsvIndexError, KeyError, ValueError):
    """The header has no such column, or has it twice."""

    __str__ = Exception.__str__  # KeyError would print the message in quotes.


class StaleIndexError(CsvIndexError, ValueError):
    """The CSV file is no longer the one that was indexed."""


class CorruptIndexError(CsvIndexError, ValueError):
    """A saved file is damaged, or is not one that this release can open."""


class CsvIndexWarning(UserWarning):
    """Rows were left out, or something was read by a guess."""


class OptionError(CsvIndexError, ValueError):
    """An argument has a value that cannot work."""


class OptionTypeError(CsvIndexError, TypeError, ValueError):
    """An argument or a key is of a type that cannot work."""


class MissingKeyError(CsvIndexError, KeyError):
    """`index[key]` found no rows."""


class OffsetError(CsvIndexError, ValueError, IndexError):
    """An offset is not the start of a row."""


class SumOverflowError(CsvIndexError, OverflowError):
    """A sum of floats is too large for a float."""


class DeviceError(CsvIndexError, RuntimeError):
    """The GPU was asked for and cannot be used."""


class MissingExtraError(CsvIndexError, ImportError):
    """An optional dependency is not installed."""


class FileError(CsvIndexError, OSError):
    """A file cannot be opened, read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file."""


class ForbiddenFileError(FileError, PermissionError):
    """The file's permissions are in the way."""


class FolderError(FileError, IsADirectoryError):
    """A folder stands where a file was expected."""


_FILE_ERRORS: dict[int | None, tuple[type[FileError], str]] = {
    errno.ENOENT: (MissingFileError, "Check the path."),
    errno.EACCES: (ForbiddenFileError, "Check its permissions, or choose another path."),
    errno.EISDIR: (FolderError, "Name a file."),
    errno.ENOSPC: (FileError, "Free some space, or choose another path."),
    errno.EROFS: (FileError, "Choose another path."),
}


def file_error(error: OSError, action: str, path: object) -> FileError:
    """Restate the system's error as ours, with the path and a remedy."""
    kind, remedy = _FILE_ERRORS.get(error.errno, (FileError, "Check the path and the disk."))
    restated = kind(f"cannot {action} {path}: {error.strerror or error}. {remedy}")
    restated.errno = error.errno
    return restated


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        given = option(name, value) if name.isidentifier() else f"{name}={value!r}"
        raise OptionError(given + f" is not known. Use one of {', '.join(map(repr, choices))}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}. Install it, or install csvindex with its '{extra}' extra."
        ) from error


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings, for work that may be done again, or whose caller is elsewhere."""
    outer, _this_thread.held = getattr(_this_thread, "held", None), []
    try:
        yield _this_thread.held
    finally:
        _this_thread.held = outer


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    if (held := getattr(_this_thread, "held", None)) is not None:
        held.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CsvIndexWarning, stacklevel=level)
