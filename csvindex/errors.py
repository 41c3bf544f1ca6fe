"""Every error that input can cause. Each is also the built-in error that a caller would expect."""

import errno
import importlib
import os
import sys
import warnings
from pathlib import Path
from types import FrameType, ModuleType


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
        raise OptionError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}. Install it, or install csvindex with its '{extra}' extra."
        ) from error


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    package = f"{Path(__file__).parent}{os.sep}"
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CsvIndexWarning, stacklevel=level)
