"""Keeping up with a file that grows."""

from typing import TYPE_CHECKING

from csvindex.snapshot.snapshot import Snapshot
from csvindex.snapshot.turns import Turns

if TYPE_CHECKING:
    from csvindex.rows.survey import Surveys


def refreshed(snapshot: Snapshot, *, verify: bool) -> Snapshot:
    fingerprint = snapshot.fingerprint
    with snapshot.location.open(fingerprint, in_full=verify) as source:
        fingerprint.check(source, in_full=verify)
        source.take_in_appended()
        if source.size == fingerprint.size and snapshot.outdated_from is None:
            fingerprint.accept(source)
            return snapshot
        from csvindex.snapshot.passes import advanced  # A file that has not grown needs no scanner.

        return advanced(snapshot, source)


class SnapshotHolder:
    """Holds the current snapshot. Readers take it once and need no lock; a refresh swaps it whole."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._turns = Turns()
        self._surveys: Surveys | None = None

    def surveys(self) -> "Surveys":
        """What is known of the types of columns that are not stored."""
        from csvindex.rows.survey import Surveys  # The parsers are slow to import.

        self._surveys = self._surveys or Surveys()
        return self._surveys

    def refresh(self, *, verify: bool) -> tuple[Snapshot, Snapshot]:
        """Take in what was appended. Returns the snapshots from before and after."""
        with self._turns.taken():
            before = self.snapshot
            self.snapshot = refreshed(before, verify=verify)
            return before, self.snapshot
