"""What an index and a table both offer: the file's columns, saving, refreshing and pickling."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from csvindex.dialect.options import Dialect
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.saving import Flat, flattened, save_snapshot
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import PathLike

if TYPE_CHECKING:
    from pathlib import Path


class SnapshotHandle(ABC):
    """The user's handle on the current snapshot of one file."""

    _KIND: ClassVar[str]  # "index" or "table", as a saved file records it.

    def __init__(self, holder: SnapshotHolder) -> None:
        self._holder = holder

    @property
    def columns(self) -> list[str]:
        """The header's names."""
        return list(self._holder.snapshot.file_format.head.columns)

    @property
    def dialect(self) -> Dialect:
        """How the file is read: what was given, and what was detected."""
        return self._holder.snapshot.file_format.head.dialect

    def save(self, path: PathLike | None = None) -> "Path":
        """Save the index or table atomically, by default beside the CSV. Returns the path."""
        from pathlib import Path  # A lookup does not wait for it.

        snapshot = self._own_snapshot()
        return Path(
            save_snapshot(snapshot, self._KIND, self._default_path(snapshot) if path is None else path)
        )

    def refresh(self, *, verify: bool = False) -> int:
        """Take in what was appended to the file. Returns how many rows that added.

        The old part is checked by samples, or in full with `verify=True`.
        """
        before, after = map(self._num_rows_in, self._holder.refresh(verify=verify))
        return max(0, after - before)

    def __reduce__(self) -> tuple[Callable[[Flat], "SnapshotHandle"], tuple[Flat]]:
        return self._unpickler(), (flattened(self._own_snapshot()),)

    def _own_snapshot(self) -> Snapshot:
        """The snapshot to save or pickle."""
        return self._holder.snapshot

    @abstractmethod
    def _default_path(self, snapshot: Snapshot) -> str: ...

    @abstractmethod
    def _num_rows_in(self, snapshot: Snapshot) -> int: ...

    @abstractmethod
    def _unpickler(self) -> Callable[[Flat], "SnapshotHandle"]:
        """The function that rebuilds the handle. Pickles name it, so it must keep its name and module."""
