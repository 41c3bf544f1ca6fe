"""What the command says, and the arguments that are easily lost on the way in."""

import ast
import os
import pickle
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import csvindex
from csvindex.cli.parser import parsed
from csvindex.cli.request import INDEX_OPTIONS, READ_OPTIONS
from csvindex.errors import CsvIndexWarning, Message, OptionError, either, message_of, option, phrase, warn

OTHER_OPTIONS = ("threads", "memory_limit", "format", "columns", "types", "storage_options", "source")
PYTHON_SPELLING = re.compile(
    rf"(?<![\w-])({'|'.join(READ_OPTIONS + INDEX_OPTIONS + OTHER_OPTIONS)})=|\b(build_dataset|load_index)\W"
)


def is_phrase(node):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "phrase"


def plain_texts(node):
    """The string constants below a node, but for docstrings, templates and the library's side of `either`."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "either":
        yield from plain_texts(node.args[1])
    elif is_phrase(node):
        yield ast.Constant(re.sub("`.*?`", "", node.args[0].value), lineno=node.lineno)
        for value in node.args[1:]:
            yield from plain_texts(value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from plain_texts(child)


def test_no_message_spells_an_option_for_python_alone():
    found = [
        f"{path}:{text.lineno}"
        for path in Path(csvindex.__file__).parent.rglob("*.py")
        if path.parent.name != "native"  # Its one option is `threads`, which the parser checks first.
        for text in plain_texts(ast.parse(path.read_text()))
        if PYTHON_SPELLING.search(text.value)
    ]
    assert not found


def test_every_template_is_a_constant_with_a_place_for_each_value():
    for path in Path(csvindex.__file__).parent.rglob("*.py"):
        for call in filter(is_phrase, ast.walk(ast.parse(path.read_text()))):
            template, *values = call.args
            assert isinstance(template, ast.Constant), f"{path}:{call.lineno}"
            assert template.value.count("{") == len(values), f"{path}:{call.lineno}"
            assert "`" not in phrase(template.value, *range(len(values)))


def test_a_phrase_interprets_only_its_template():
    said = phrase("{} {:,} `quote` `header=False` `comment={}` {}", "`a` {}", 1000, "{}", either("b", "c"))
    assert said == "`a` {} 1,000 quote= header=False comment='{}' b"
    assert said.for_command == "`a` {} 1,000 --quote --no-header --comment '{}' c"


def test_a_message_keeps_both_spellings_wherever_it_goes():
    message = "a " + Message(", ").join([option("header", False), "b", either("c", "d") * 2]) + "."
    with pytest.warns(CsvIndexWarning) as caught:
        warn(message)
    for carrier in (message, OptionError(message), caught[0].message):
        back = message_of(pickle.loads(pickle.dumps(carrier)))
        assert (back, back.for_command) == ("a header=False, b, cc.", "a --no-header, b, dd.")
    assert message_of(OSError(2, "gone")).for_command == "[Errno 2] gone"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("delimiter", mark) for mark in (" ", "\t", "\x01", "||", "--", "$", "whitespace")),
        *(("quote", mark) for mark in ("", "'", '"')),
        *(("header", header) for header in (True, False, ["a,b", 'c"', "it's $5"])),
        ("escape", "\\"),
        ("comment", "```"),
        ("null_values", ["-999", "."]),
        ("date_format", "%d/%m/%Y %H:%M"),
        ("skip_rows", 0),
    ],
)
def test_a_remedy_can_be_pasted(name, value):
    spelled = option(name, value)
    assert eval(f"dict({spelled})") == {name: value}
    assert getattr(parsed(["info", "a.csv", *shlex.split(spelled.for_command)]), name) == value


@pytest.mark.parametrize("cell", ["x?header=True", "a format=csv", "Use range.", "/dev/fd/3"])
def test_a_cell_is_shown_as_written(run, write, tmp_path, cell):
    path = write(f"k,v\n1,a\n2,b\n{cell},c\n")
    for file in (path, tmp_path):
        for on_bad_row in ("warn", "error"):
            _, _, err = run("get", file, "k", "1", "--key-type", "int", "--on-bad-row", on_bad_row)
            assert repr(cell) in err and "--decimal and --null-values" in err and "--on-bad-row " in err


def test_a_saved_warning_keeps_both_spellings(run, write):
    path = write("a,b\n" + "r,1,2\n" * 9)
    with pytest.warns(CsvIndexWarning, match="skip_rows=1"):
        csvindex.build_index(path, "a").save()
    assert "--names with a name for every field, and --skip-rows 1" in run("get", path, "a", "r")[2]


def piped(*arguments, text):
    command = [sys.executable, "-m", "csvindex", *arguments]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=300)


def test_a_pipe_has_its_own_name_and_no_cell_gets_it():
    names = [f"/dev/fd/{number}" for number in range(3, 12)]
    err = piped("get", "-", "k", "x", text=",".join(names) + "\n" + "1," * 8 + "1\n").stderr
    assert "standard input has no column" in err and all(repr(name) in err for name in names)


@pytest.mark.parametrize(
    ("rows", "keys"), [("-", "-"), ("/dev/stdin", "-"), ("-", "/dev/fd/0"), ("/dev/fd/0", "/dev/stdin")]
)
def test_one_pipe_cannot_give_rows_and_keys(rows, keys):
    done = piped("get", rows, "k", "--keys-from", keys, text="k,v\n1,a\n")
    assert done.returncode == 2 and "both the rows and the keys" in done.stderr


def test_one_fifo_cannot_give_rows_and_keys(run, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    os.symlink(tmp_path / "fifo", tmp_path / "link")
    status, _, err = run("get", tmp_path / "fifo", "k", "--keys-from", tmp_path / "link")
    assert status == 2 and "both the rows and the keys" in err


@pytest.mark.parametrize(
    "arguments", [["info", "a", "b", "\x1b[31m"], ["info", "a", "--\x1b[31m"], ["info", "a", "--threads=--"]]
)
def test_a_usage_error_shows_its_argument_safely(capsys, arguments):
    with pytest.raises(SystemExit):
        parsed(arguments)
    line = capsys.readouterr().err.splitlines()[-1]
    assert line.isprintable() and ("\\x1b[31m" in line or "'--'" in line)


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("query a --null-values=--", "null_values", ["--"]),
        ("query a --comment=--", "comment", "--"),
        ("query a --type=--", "type", ["--"]),
        ("range a k --from=--", "low", "--"),
        ("build a k -o--", "output", "--"),
        ("get a k -- -- x --", "keys", ["--", "x", "--"]),
        ("get a k --count -- -- --comment=--", "keys", ["--", "--comment=--"]),
        ("get a -- -- x", "column", "--"),
    ],
)
def test_two_dashes_can_be_a_value(line, name, value):
    assert getattr(parsed(line.split()), name) == value
