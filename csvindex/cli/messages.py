"""What the command says to a person. Text from a file must not be able to drive the terminal."""

import sys
from collections.abc import Callable

from csvindex.errors import Message
from csvindex.rows.terminal import printable


def say(message: str) -> None:
    """Print to standard error, with any options spelled as this command's flags."""
    print(f"csvindex: {printable(Message(message).for_command)}", file=sys.stderr, flush=True)


def say_once() -> Callable[[str], None]:
    """A `say` for work that may open the same saved file several times."""
    said: set[str] = set()

    def say_if_new(message: str) -> None:
        if message not in said:
            said.add(message)
            say(message)

    return say_if_new


def size_text(num_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if num_bytes < 1000 or unit == "GB":
            break
        num_bytes /= 1000
    return f"{num_bytes:,.{0 if unit == 'B' else 1}f} {unit}"
