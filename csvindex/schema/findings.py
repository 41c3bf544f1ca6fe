"""What a column's cells have shown. Findings merge, so no result depends on how the rows were cut up."""

import enum
from typing import NamedTuple

from csvindex.records import record


class Sign(enum.IntFlag):
    """What cells can show about their column's type. The numbers are part of the saved format."""

    UNREADABLE = 1  # A cell cannot be read under this type and spelling.
    NOT_A_DATE = 2  # A cell is no date under any spelling.
    TOO_WIDE = 4  # A number does not fit an int64.
    NEEDS_TEXT = 8  # A number such as 007, one with more digits than a float keeps, or money.
    HAS_VALUE = 16  # A cell is not null.
    NOT_PLAIN = 32  # A text key is neither a null nor a whole number as Python prints it.
    SEMICOLONS = 64  # A number with two readings stands between semicolons, which cast doubt on both.


@record()
class Findings:
    signs: int = 0
    evidence: int = 0
    scale: int = 0
    magnitude: int = 0  # The largest absolute value, times 10**scale.

    def __or__(self, other: "Findings") -> "Findings":
        scale = max(self.scale, other.scale)
        magnitude = max(found.magnitude * 10 ** (scale - found.scale) for found in (self, other))
        return Findings(self.signs | other.signs, self.evidence | other.evidence, scale, magnitude)


class Shown(NamedTuple):
    """Findings, with those kept apart that come from a last row which may be half written."""

    certain: Findings = Findings()
    last_row: Findings = Findings()

    def __or__(self, other: "Shown") -> "Shown":
        return Shown(self.certain | other.certain, self.last_row | other.last_row)
