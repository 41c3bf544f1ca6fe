"""What the command says to a person. Text from a file must not be able to drive the terminal."""

import re
import sys

from csvindex.rows.terminal import printable

_OPTIONS = (
    "key_type|match|layout|threshold|threads|delimiter|quote|escape|encoding|skip_rows|comment|decimal|"
    "format|date_format|on_bad_row|max_row_bytes|memory_limit"
)
_AS_FLAGS = {
    "header=False": "--no-header",
    "header=True": "--header",
    "header=": "--names",
    "use build_dataset": "use any command but compare",
    "columns=": "--select",
    "null_values=": "--null-values",
    "in types=": "with --type",
    "Use range.": "Use --from and --to.",
}

shown_as: dict[str, str] = {}  # What the user calls the pipe that a temporary file stands for.


def with_users_names(text: str) -> str:
    for path, name in shown_as.items():
        text = text.replace(path, name)
    return text


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def say(message: str) -> None:
    """Print to standard error, with the library's options spelled as this command's flags."""
    message = re.sub(
        rf"(?<=[ (])({_OPTIONS})=(?=(['\"\w-])?)",
        lambda found: flag(found[1]) + " " * bool(found[2]),
        message,
    )
    for spelled, as_flag in _AS_FLAGS.items():
        message = message.replace(spelled, as_flag)
    print(f"csvindex: {printable(with_users_names(message))}", file=sys.stderr, flush=True)


def recall_doubts(file_name: str, num_rows: int) -> None:
    """Only the build gave the details, and someone else may have run it."""
    if num_rows:
        say(
            f"warning: {file_name} has rows in doubt: {num_rows:,}. To see the first, pass on_bad_row=strict."
        )


def size_text(num_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if num_bytes < 1000 or unit == "GB":
            break
        num_bytes /= 1000
    return f"{num_bytes:,.{0 if unit == 'B' else 1}f} {unit}"
