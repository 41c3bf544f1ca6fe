"""What a file's dialect is, and what the user may say about it."""

from collections.abc import Sequence
from dataclasses import dataclass

DEFAULT_MAX_ROW_BYTES = 64 << 20
MAX_COLUMNS = 1_000_000


@dataclass(frozen=True)
class ReadOptions:
    """The read options as the user gave them. None means "detect it" or "the default"."""

    delimiter: str | None = None
    quote: str | None = None
    escape: str | None = None
    encoding: str | None = None
    header: bool | Sequence[str] = True
    skip_rows: int | None = None
    comment: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    on_bad_row: str = "warn"
    max_row_bytes: int = DEFAULT_MAX_ROW_BYTES


@dataclass(frozen=True)
class Dialect:
    """How a file is read: the options that were given, and what was detected for the rest."""

    delimiter: str
    quote: str | None
    escape: str | None
    encoding: str  # A Python codec that leaves BOMs alone, such as "utf-8" or "utf-16-le".
    header: bool  # Whether the file has a header row.
    skip_rows: int  # Lines above the header.
    comment: str | None
    space_after_delimiter: bool


@dataclass(frozen=True)
class Head:
    """What the top of a file says."""

    dialect: Dialect
    columns: tuple[str, ...]
    data_start: int  # The byte after the header row's line end, or after the skipped lines without a header.
    settled_at: int  # Once the file is this long, appending to it cannot change any of the above.
