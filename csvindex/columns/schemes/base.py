"""What several schemes share."""

from csvindex.errors import OptionError


class MisfitError(OptionError):
    """A scheme cannot hold these values."""


def count_width(count: int) -> int:
    """The bits that a run's length takes if no scheme is applied to the lengths."""
    return 32 if count < 2**32 else 64
