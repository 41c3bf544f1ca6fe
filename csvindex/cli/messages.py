"""What the command says to a person. Text from a file must not be able to drive the terminal."""

import sys

from csvindex.errors import Message
from csvindex.rows.terminal import printable


def say(message: str) -> None:
    """Print to standard error, with any options spelled as this command's flags."""
    print(f"csvindex: {printable(Message(message).for_command)}", file=sys.stderr, flush=True)


def recall_doubts(file_name: str, num_rows: int) -> None:
    """Only the build gave the details, and someone else may have run it."""
    if num_rows:
        say(
            f"warning: {file_name} has rows in doubt: {num_rows:,}. "
            "To see the first, pass --on-bad-row strict."
        )


def size_text(num_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if num_bytes < 1000 or unit == "GB":
            break
        num_bytes /= 1000
    return f"{num_bytes:,.{0 if unit == 'B' else 1}f} {unit}"
