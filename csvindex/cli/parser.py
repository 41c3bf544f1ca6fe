"""The command's flags and their help."""

import argparse
import contextlib
import csv
import functools
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from csvindex import __version__
from csvindex.keys import KEY_TYPES, MATCHES
from csvindex.rows.terminal import printable

_EXAMPLES = """examples:
  csvindex get Fielding.csv teamID BOS NYA
  csvindex get Fielding.csv teamID,yearID BOS,1918 --count
  csvindex range Fielding.csv G --key-type int --from 160
  csvindex counts Fielding.csv POS --top 3
  csvindex build Fielding.csv playerID
  csvindex query Fielding.csv --where "teamID = 'BOS' and G > 150" --sum E
  csvindex join People.csv Fielding.csv --on playerID --how anti
  csvindex sql "select POS, sum(E) from 'Fielding.csv' group by POS" --format table

exit status: 0 if something was found, 1 if nothing was, 2 on an error"""

_LANGUAGE = """expressions:
  columns     price  `unit price`  `2024`
  constants   12.5  'text'  2024-01-31  2024-01-31T10:30:00Z    (a date has no quotes)
  operators   = != < <= > >=   + - * /   and or not
  tests       between 1 and 5   in ('a', 'b')   is null   like 'a%b_'   ilike '%ab%'
              contains 'ab'   startswith 'ab'   endswith 'ab'"""

LAYOUTS = ("linked-list", "linked-array", "scary", "scary+")  # `lists/` would import NumPy.
_NAMED_CHARACTERS = {"tab": "\t", "space": " ", "ctrl-a": "\x01", "^a": "\x01", "\\\\": "\\"}
_MASKED_DASHES = "\0dashes"  # No real argument holds a NUL.
# argparse makes a formatter to check each flag. Without a width, that would import shutil and its codecs.
_UNSEEN = functools.partial(argparse.HelpFormatter, width=80)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message.replace(repr(_MASKED_DASHES), "'--'").replace(_MASKED_DASHES, "--")))

    def _get_value(self, action: argparse.Action, text: str) -> Any:
        is_passed_on = action.nargs == argparse.PARSER  # The command's own parser reads it again.
        return super()._get_value(action, text if is_passed_on else text.replace(_MASKED_DASHES, "--"))


def _with_masked_dashes(arguments: list[str]) -> list[str]:
    """Only the first bare `--` ends the flags, but argparse also drops one that is a value."""
    end = arguments.index("--") + 1 if "--" in arguments else len(arguments)
    flags = [re.sub(r"^(--[\w-]+=|-\w=?)--\Z", rf"\g<1>{_MASKED_DASHES}", word) for word in arguments[:end]]
    return flags + [_MASKED_DASHES if word == "--" else word for word in arguments[end:]]


def comma_list(text: str) -> list[str]:
    """Values between commas, quoted as in CSV where they hold one."""
    try:
        return next(csv.reader([_text(text)])) or [""]
    except csv.Error:
        return text.split(",")


def _text(argument: str) -> str:
    """Under an ASCII locale, Python hands over the bytes of UTF-8 text as lone surrogates."""
    with contextlib.suppress(UnicodeError):
        return argument.encode(errors="surrogateescape").decode()
    return argument


def _character(text: str) -> str:
    """A mark by its name, or spelled as in Python, since a shell makes control characters hard to type."""
    spelled = re.sub(r"\\(?:x|u00)([0-7][0-9a-fA-F])", lambda code: chr(int(code[1], 16)), text)
    spelled = re.sub(r"\\([01]?[0-7]{1,2})", lambda code: chr(int(code[1], 8)), spelled)
    return _NAMED_CHARACTERS.get(text.lower(), spelled.replace("\\t", "\t"))


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count. Give a whole number from 0.")
    return int(text)


def _thread_count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of threads. Give a whole number from 1.")
    return int(text)


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Left alone, argparse refuses a KEY, or the COLUMN of `info`, that comes after a flag."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    parser = _make_parser(arguments)
    args, rest = parser.parse_known_args(_with_masked_dashes(arguments))
    end = rest.index("--") if "--" in rest else len(rest)
    words = [_text(word.replace(_MASKED_DASHES, "--")) for word in rest[:end] + rest[end + 1 :]]
    unknown = [word for word in rest[:end] if re.match(r"-[^\d.]", word)]
    if not unknown and args.command == "get":
        args.keys = [*args.keys, *words]
    elif not unknown and args.command == "build":
        args.columns = [*args.columns, *words]
    elif not unknown and args.command == "query":
        args.more_files = [*args.more_files, *words]
    elif not unknown and args.command == "info" and args.column is None and len(words) == 1:
        args.column = words[0]
    elif words:
        parser.error(f"unrecognized arguments: {' '.join(unknown or words)}" + glob_hint(args))
    return args


def glob_hint(args: argparse.Namespace) -> str:
    """A shell turns *.csv into several words, and the second then stands where COLUMN belongs."""
    column = getattr(args, "column", None) or next(iter(getattr(args, "columns", ())), "")
    if not os.path.isfile(column):
        return ""
    remedy = "Put a glob in quotes, as in '*.csv', or name the folder."
    return f" {column} is a file, and {args.command} takes only one FILE. {remedy}"


class _PrintCompletion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, args: object, shell: Any, flag: Any = None) -> None:
        import shtab

        whole: Any = _make_parser(None)
        for command in whole._subparsers._group_actions[0].choices.values():
            for action in command._actions:
                if action.metavar in ("FILE", "PATH", "LEFT", "RIGHT"):
                    action.complete = shtab.FILE
        print(shtab.complete(whole, shell))
        parser.exit()


def _make_parser(arguments: list[str] | None) -> argparse.ArgumentParser:
    """To save time, only a command that the arguments name gets the flags that commands share."""
    parser = _Parser(
        prog="csvindex",
        description="Find rows in a CSV file by the value of a column, through a compressed index.",
        epilog=_EXAMPLES,
        formatter_class=_UNSEEN,
        allow_abbrev=False,  # An abbreviation would stop working when a flag is added.
    )
    parser.add_argument("--version", action="version", version=f"csvindex {__version__}")
    parser.add_argument(
        "--completion",
        action=_PrintCompletion,
        choices=("bash", "zsh"),
        help="print a script for Tab completion",
    )
    parser.set_defaults(pipe=None, file="")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(
        name: str,
        summary: str,
        file_help: str | None = "a CSV file, plain or compressed, or its URL; - is standard input",
    ) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False, formatter_class=_UNSEEN
        )
        if file_help:
            command.add_argument("file", metavar="FILE", help=file_help)
        return command

    many_files = "a CSV file, plain or compressed, or its URL; or a folder or a quoted glob of them"
    any_input = f"{many_files}; - is standard input"
    column = "a name, or a position from 0; a,b for a composite key"
    saved = "a saved index (default: the one beside FILE, if there is one)"

    get = add("get", "print the rows that have these keys", any_input)
    get.add_argument("column", type=_text, metavar="COLUMN", help=column)
    get.add_argument(
        "keys", type=_text, metavar="KEY", nargs="*", help="x,y for a composite; put -- before one like -x"
    )
    get.add_argument("--keys-from", metavar="FILE", help="more keys, one on each line; - is standard input")
    get.add_argument("--index", metavar="PATH", help=saved)

    between = add("range", "print the rows whose keys lie in a range or share a prefix", any_input)
    between.add_argument("column", type=_text, metavar="COLUMN", help=column)
    between.add_argument("--from", dest="low", type=_text, metavar="A", help="the first key of the range")
    between.add_argument("--to", dest="high", type=_text, metavar="B", help="the last key of the range")
    between.add_argument(
        "--prefix", type=_text, metavar="P", help="how the keys start; a composite key's first parts"
    )
    between.add_argument("--index", metavar="PATH", help=saved)

    counts = add("counts", "print each key and its number of rows", any_input)
    counts.add_argument("column", type=_text, metavar="COLUMN", help=column)
    counts.add_argument("--top", type=_count, metavar="N", help="only the commonest keys, commonest first")
    counts.add_argument("--index", metavar="PATH", help=saved)
    _add_style_flags(counts.add_argument_group("output"))

    build = add("build", "save indexes and columns, which the other commands then use", many_files)
    build.add_argument(
        "columns", type=_text, metavar="COLUMN", nargs="*", help=f"{column}; each gets an index"
    )
    build.add_argument(
        "--store", type=_text, metavar="A,B", help="also keep these columns, compressed, for query"
    )
    build.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="where to save it; a folder, for many files (default: beside FILE)",
    )

    info = add(
        "info", "show the dialect, columns and saved indexes; with COLUMN, its sizes and top keys", any_input
    )
    info.add_argument("column", type=_text, metavar="COLUMN", nargs="?", help=column)
    info.add_argument("--index", metavar="PATH", help=saved)

    compare = add("compare", "measure the four list layouts: bytes, insert time and get time")
    compare.add_argument("column", type=_text, metavar="COLUMN", help=column)
    compare.add_argument("--plot", metavar="OUT.png", help="also draw them (needs the 'plot' extra)")

    query = add("query", "print, count or sum the rows that meet a condition", any_input)
    query.epilog = _LANGUAGE
    query.add_argument("more_files", metavar="FILE", nargs="*", help="more files, folders or globs")

    join = add("join", "print the rows of one file beside those of another that have the same key", None)
    join.add_argument("left", metavar="LEFT", help=any_input)
    join.add_argument("right", metavar="RIGHT", help="likewise; an index that is saved for its key is used")
    join.add_argument("--on", type=_text, metavar="COLUMN", required=True, help=column)
    join.add_argument("--right-on", type=_text, metavar="COLUMN", help="the key in RIGHT (default: as --on)")
    join.add_argument(
        "--how",
        choices=("inner", "left", "semi", "anti"),
        default="inner",
        help="left keeps the rows without a match; semi and anti print LEFT's rows with one, or with none",
    )
    _add_key_flags(join)

    sql = add("sql", "run a query in DuckDB's SQL on files, folders and globs (needs the 'sql' extra)", None)
    sql.add_argument(
        "query", type=_text, metavar="QUERY", help="select ... from 'a.csv' join 'folder' using (k)"
    )
    _add_style_flags(sql.add_argument_group("output"))

    for command in (query, sql):
        command.add_argument(
            "--source-column", type=_text, metavar="NAME", help="add a column with each row's path"
        )
    for command in (counts, query):
        command.add_argument(
            "--where",
            type=_text,
            metavar="EXPR",
            help="as in SQL: price < 5 and `ship mode` in ('AIR', 'RAIL') (default: every row)",
        )
    for command in (build, counts, query, sql):
        command.add_argument(
            "--type",
            action="append",
            default=[],
            type=_text,
            metavar="COLUMN=TYPE",
            help="int, decimal, float, date, timestamp or text (default: the narrowest that fits)",
        )
    for command in (query, join, sql):
        command.add_argument(
            "--explain", action="store_true", help="say on standard error how it was answered"
        )

    for command in (one for name, one in commands.choices.items() if arguments is None or name in arguments):
        if command in (get, between, query, join):
            _add_output_flags(command, sums=command is query, has_one_source=command is not join)
        if command in (get, between, counts, build, info, compare):
            _add_index_flags(command, chooses_layout=command is not compare)
        _add_read_flags(command)
        command.formatter_class = argparse.HelpFormatter
    parser.formatter_class = query.formatter_class = argparse.RawDescriptionHelpFormatter
    return parser


def _add_output_flags(command: argparse.ArgumentParser, *, sums: bool, has_one_source: bool) -> None:
    group = command.add_argument_group("output")
    totals = group.add_mutually_exclusive_group()
    totals.add_argument("--count", action="store_true", help="print only the number of rows")
    if sums:
        totals.add_argument(
            "--sum", type=_text, metavar="EXPR", help="print only this sum, such as 'price * (1 - discount)'"
        )
    group.add_argument("--select", type=_text, metavar="A,B", help="print only these columns, in this order")
    group.add_argument("--limit", type=_count, metavar="N", help="stop after this many rows")
    _add_style_flags(group, *("raw", "offsets") * has_one_source)


def _add_style_flags(group: argparse._ActionsContainer, *more_formats: str) -> None:
    group.add_argument(
        "--format",
        choices=("csv", "tsv", "jsonl", "table", *more_formats),
        default="csv",
        help="default: csv; table is aligned" + "; raw is the file's own bytes" * bool(more_formats),
    )
    group.add_argument("--omit-header", action="store_true", help="print no header")
    group.add_argument(
        "--escape-formulas", action="store_true", help="put ' before a cell that a spreadsheet would run"
    )


def _add_key_flags(group: argparse._ActionsContainer) -> None:
    types = f"{', '.join(KEY_TYPES)} (default: text); a,b for a composite key"
    group.add_argument("--key-type", metavar="TYPE", help=types)
    group.add_argument("--match", choices=MATCHES, help="how text keys compare (default: trimmed)")


def _add_index_flags(command: argparse.ArgumentParser, *, chooses_layout: bool) -> None:
    _add_key_flags(group := command.add_argument_group("the index"))
    if chooses_layout:
        group.add_argument("--layout", choices=LAYOUTS, help="how lists are stored (default: scary+)")
    group.add_argument(
        "--threshold", type=float, metavar="SHARE", help="exceptions in a block (default: 0.1)"
    )


def _add_read_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("reading the file (each is detected or has a default)")
    group.add_argument(
        "--delimiter",
        type=_character,
        metavar="C",
        help="up to 8 characters, such as :: or '\\x01'; or tab, space or whitespace",
    )
    group.add_argument("--quote", type=_character, metavar="C", help="the quote character; '' for none")
    group.add_argument(
        "--escape",
        type=_character,
        metavar="C",
        help="a character that escapes the next; backslash for a dump",
    )
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252 or gbk")
    header = group.add_mutually_exclusive_group()
    header.add_argument("--header", action="store_const", const=True, help="the first row is the header")
    header.add_argument(
        "--no-header", dest="header", action="store_const", const=False, help="the first row is data"
    )
    header.add_argument(
        "--header-in-first-file",
        dest="header",
        action="store_const",
        const="first",
        help="of many files, only the first has a header",
    )
    header.add_argument(
        "--names",
        dest="header",
        type=comma_list,
        metavar="A,B",
        help="column names for a file with no header",
    )
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines above the header")
    group.add_argument("--comment", metavar="PREFIX", help="skip lines that start with this")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument(
        "--date-format", metavar="PATTERN", help="such as %%d/%%m/%%Y, or %%s for seconds since 1970"
    )
    group.add_argument(
        "--null-values", type=comma_list, metavar="A,B", help="further spellings of a null number or date"
    )
    group.add_argument(
        "--on-bad-row",
        choices=("warn", "error", "strict", "skip"),
        help="for a row without a usable key; strict also stops at one in doubt (default: warn)",
    )
    group.add_argument("--max-row-bytes", type=int, metavar="N", help="the longest row (default: 64 MiB)")
    group.add_argument("--threads", type=_thread_count, metavar="N", help="default: one a core, up to 16")
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="such as 512MiB; what does not fit a build goes to temporary files",
    )
