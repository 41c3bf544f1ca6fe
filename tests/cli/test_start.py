"""What a command loads before it answers, and what it leaves as it was."""

import os
import subprocess
import sys

import pytest

from csvindex import build_index, lists
from csvindex.cli import parser

RUN = """
import contextlib, sys
from csvindex.__main__ import run
with contextlib.suppress(SystemExit):
    run()
"""
THREADS = "OPENBLAS_NUM_THREADS"
SPY_ON_NUMPY = f"""
import os, sys
def spy(event, arguments):
    if event == "import" and arguments[0] == "numpy._core._multiarray_umath":
        seen.add(os.environ.get("{THREADS}"))
seen = set()
sys.addaudithook(spy)
"""


def last_words(script, *arguments, **variables):
    """The last line that a script prints in a new process."""
    env = {name: value for name, value in os.environ.items() if name != THREADS} | variables
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.check_output(command, env=env, text=True).splitlines()[-1].split()


def imported_by(*arguments):
    script = "import sys; before = set(sys.modules)" + RUN
    script += "print(*(name for name in set(sys.modules) - before if hasattr(sys.modules[name], '__file__')))"
    last_words(script, *arguments)  # The first run may have to compile.
    return set(last_words(script, *arguments))


@pytest.fixture
def saved_get(tmp_path):
    path = tmp_path / "stock.csv"
    path.write_text("bin,item\nB1,nut\nB2,bolt\n")
    return "get", path, "bin", "B1", "--index", build_index(path, "bin").save()


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["get", "--help"], ["get"]])
def test_the_help_and_a_mistake_import_nothing_heavy(arguments):
    imported = imported_by(*arguments)
    assert "csvindex.cli.parser" in imported
    assert not imported & {"numpy", "xxhash", "dataclasses", "pathlib", "json", "decimal"}


def test_a_saved_get_imports_nothing_that_builds_scans_or_detects(saved_get):
    imported = {name.removeprefix("csvindex.") for name in imported_by(*saved_get)}
    assert "rows.writing" in imported
    assert not {name.partition(".")[0] for name in imported} & {"query", "table", "dataset", "columns"}
    assert not imported & {
        *("catalog.headers", "catalog.files", "dialect.head", "dialect.detect", "schema.cell_types"),
        *("snapshot.passes", "scan.chunks", "storage.budget", "btree.page_writer", "lists.growing"),
        *("source.pipe", "source.remote", "source.unpacked", "source.codecs.decoder"),
        *("numba", "BTrees", "fsspec", "pyarrow", "tqdm", "logging"),
    }


def test_a_small_query_of_a_saved_index_imports_nothing_for_a_gpu(saved_get):
    imported = imported_by("query", saved_get[1], "--where", "bin >= 'B1'")
    assert "csvindex.index.postings" in imported
    assert not imported & {"csvindex.index.gpu_decoding", "csvindex.lists.gpu", "cupy"}


@pytest.mark.parametrize(("variables", "expected"), [({}, ["1", "None"]), ({THREADS: "2"}, ["2", "2"])])
def test_the_command_starts_no_blas_threads_unless_told_to(saved_get, variables, expected):
    script = SPY_ON_NUMPY + RUN + f"print(*seen, os.environ.get('{THREADS}'))"
    assert last_words(script, *saved_get, **variables) == expected


def test_a_program_that_calls_main_keeps_its_settings(saved_get):
    script = SPY_ON_NUMPY + (
        "import gc; before = dict(os.environ), gc.get_threshold(), gc.get_freeze_count()\n"
        "import csvindex.__main__, csvindex.cli; csvindex.cli.main()\n"
        "print(*seen, before == (dict(os.environ), gc.get_threshold(), gc.get_freeze_count()))"
    )
    assert last_words(script, *saved_get) == ["None", "True"]


def test_the_command_offers_every_layout():
    assert tuple(lists.LAYOUTS) == parser.LAYOUTS


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ra", "range"),
        ("get --keys-f", "--keys-from"),
        ("query --format js", "jsonl"),
        ("get sa", "sales.csv"),
    ],
)
def test_bash_completes_commands_flags_choices_and_files(write, typed, offered):
    script = subprocess.check_output([sys.executable, "-m", "csvindex", "--completion", "bash"], text=True)
    script += f"\nCOMP_WORDS=(csvindex {typed}); COMP_CWORD={len(typed.split())}\n"
    script += '_shtab_csvindex; echo "${COMPREPLY[@]}"'
    folder = write("k\n", "sales.csv").parent
    assert subprocess.check_output(["bash"], input=script, text=True, cwd=folder) == offered + "\n"
