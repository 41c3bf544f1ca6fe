"""What the command says to a person. Text from a file must not be able to drive the terminal."""

import re
import sys

# C0 and C1 controls but for tab and line feed, and the marks that reverse the direction of text.
CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

_OPTIONS = (
    "key_type|match|layout|threshold|threads|delimiter|quote|escape|encoding|skip_rows|comment|decimal|"
    "date_format|on_bad_row|max_row_bytes"
)
_AS_FLAGS = {
    "header=False": "--no-header",
    "header=": "--names",
    "use build_dataset": "use get or build",
    "in types=": "with --type",
    "Use range.": "Use --from and --to.",
}


def printable(text: str) -> str:
    return CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def say(message: str) -> None:
    """To standard error, with the library's options spelled as this command's flags."""
    message = re.sub(
        rf"(?<=[ (])({_OPTIONS})=(?=(['\"\w-])?)",
        lambda found: flag(found[1]) + " " * bool(found[2]),
        message,
    )
    for spelled, as_flag in _AS_FLAGS.items():
        message = message.replace(spelled, as_flag)
    print(f"csvindex: {printable(message)}", file=sys.stderr, flush=True)


def size_text(num_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if num_bytes < 1000 or unit == "GB":
            break
        num_bytes /= 1000
    return f"{num_bytes:,.{0 if unit == 'B' else 1}f} {unit}"
