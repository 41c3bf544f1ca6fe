"""What a user waits for: whole processes, from their start until the rows are printed or in a data frame."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench.common import PROGRAMS, Column, Setup, built, comparison, in_turn, program, timed
from bench.databases import SQLITE_MMAP, Saved, duckdb_table, sqlite_index, sqlite_table
from bench.reference import expect_csv, rows_with, whole_file

Command = list[str | Path | None]  # The program is None if it is not installed.

_CSVINDEX = PROGRAMS / "csvindex"
_NO_BAR = "set enable_progress_bar = false"  # DuckDB draws it among the rows of a slow query.
_PRINT_FRAME = "; import sys; frame.write_csv(sys.stdout.buffer)"


class Job(NamedTuple):
    title: str
    column: Column
    key: str
    pattern: str  # The simplest that finds just these rows, since ripgrep knows nothing of columns.
    wants_frame: bool = False
    is_first_command: bool = False

    def select(self, source: str) -> str:
        return f"select * from {source} where {self.column.name} = '{self.key}'"


def report(setup: Setup) -> list[str]:
    player = Column(setup.fielding, "playerID")
    order, mode, day = (Column(setup.lineitem, f"l_{name}") for name in ("orderkey", "shipmode", "shipdate"))
    jobs = [
        Job("The first command after an install", player, "ruthba01", "^ruthba01,", is_first_command=True),
        Job("A few rows", player, "ruthba01", "^ruthba01,"),
        Job("A few rows", order, "54304", "^54304,"),
        Job("Many rows", mode, "AIR", ",AIR,"),
        Job("A data frame", day, "1995-03-15", ",[OF],1995-03-15,", wants_frame=True),
        Job("A data frame", mode, "AIR", ",AIR,", wants_frame=True),
    ]
    unprepared, prepared = {}, {}
    for job in jobs:
        path = job.column.path
        if strays := list(path.parent.glob(f"{path.name}.*.csvindex")):
            sys.exit(f"Move {strays[0]} away, because csvindex could use it where nothing should be saved.")
        num_rows = len(rows_with(job.column, job.key))
        label = f"{job.title}: {num_rows:,} rows of {path.name} by `{job.column.name}`"
        unprepared[label] = _race(setup, job, _on_the_csv(job))
        if not job.is_first_command:
            prepared[label] = _race(setup, job, _on_saved_files(setup, job))
    files = _preparation(setup, order)
    prepared["Saving an index or a database of lineitem.csv for `l_orderkey`"] = {
        name: 1e3 * sum(part.seconds for part in parts) for name, parts in files.items()
    }
    prepared["The size of that file, in MB"] = {
        name: sum(part.nbytes for part in parts) / 1e6 for name, parts in files.items()
    }
    absent = [f"`{name}`" for name in ("rg", "duckdb", "sqlite3") if not program(name)]
    return [
        comparison("With nothing saved, ms", unprepared),
        comparison("With a saved index or database, ms", prepared),
        *([f"This run left out what was not installed: {', '.join(absent)}."] if absent else []),
    ]


def _python(*statements: str) -> Command:
    return [sys.executable, "-c", "; ".join(["import polars as pl", *statements])]


def _csvindex_frame(opening: str, start_of_call: str) -> Command:
    return _python(
        "import csvindex", opening, f"frame = pl.from_arrow({start_of_call}types='infer'), rechunk=False)"
    )


def _piped_frame(command: Command, header: str = "") -> Command:
    """Polars parses what a command prints."""
    text = f"{header.encode()!r} + subprocess.check_output({command!r})"
    return _python("import subprocess", f"frame = pl.read_csv({text})") if command[0] else command


def _duckdb_shell(query: str, *options: str | Path) -> Command:
    return [program("duckdb"), *options, "-c", f"{_NO_BAR}; copy ({query}) to '/dev/stdout' (format csv)"]


def _on_the_csv(job: Job) -> dict[str, Command]:
    path, name = str(job.column.path), job.column.name
    ripgrep = [program("rg"), "--no-config", "--no-unicode", job.pattern, path]
    matches = f"filter(pl.col({name!r}) == {job.key!r})"
    if not job.wants_frame:  # Rows that are only printed need no types, so no peer has to convert them.
        scan = f"pl.scan_csv({path!r}, infer_schema=False).{matches}"
        return {
            "csvindex": [_CSVINDEX, "get", path, name, job.key],
            "ripgrep": ripgrep,
            "Polars": _python("import sys", f"{scan}.sink_csv(sys.stdout.buffer)"),
            "DuckDB": _duckdb_shell(job.select(f"read_csv('{path}', all_varchar = true)")),
        }
    header = ",".join(whole_file(job.column.path).column_names) + "\n"
    query = job.select(f"read_csv('{path}')")
    return {
        "csvindex": _csvindex_frame(
            f"hits = csvindex.open_csv({path!r}).where(csvindex.col({name!r}) == {job.key!r})",
            "hits.to_arrow(",
        ),
        "ripgrep": _piped_frame(ripgrep, header),
        "Polars": _python(f"frame = pl.scan_csv({path!r}).{matches}.collect(engine='streaming')"),
        "DuckDB": _python("import duckdb", f"duckdb.sql({_NO_BAR!r})", f"frame = duckdb.sql({query!r}).pl()"),
    }


def _on_saved_files(setup: Setup, job: Job) -> dict[str, Command]:
    files = {name: str(parts[0].path) for name, parts in _preparation(setup, job.column).items()}
    index, duckdb, sqlite, query = files["csvindex"], files["DuckDB"], files.get("SQLite"), job.select("t")
    quiet_mmap = [f".output {os.devnull}", SQLITE_MMAP, ".output"]
    sqlite_shell = [program("sqlite3"), "-readonly", "-csv", "-header", sqlite, *quiet_mmap, query]
    if not job.wants_frame:
        return {
            "csvindex": [_CSVINDEX, "get", job.column.path, job.column.name, job.key, "--index", index],
            "DuckDB": _duckdb_shell(query, "-readonly", duckdb),
            "SQLite": sqlite_shell,
        }
    return {
        "csvindex": _csvindex_frame(
            f"index = csvindex.load_index({index!r})", f"index.to_arrow(index.lookup({job.key!r}), "
        ),
        "DuckDB": _python(
            f"import duckdb; db = duckdb.connect({duckdb!r}, read_only=True)",
            f"db.sql({_NO_BAR!r})",
            f"frame = db.sql({query!r}).pl()",
        ),
        "SQLite": _piped_frame(sqlite_shell),
    }


@functools.cache
def _preparation(setup: Setup, column: Column) -> dict[str, list[Saved]]:
    """What each contestant saves before it is asked about this column."""
    path = setup.scratch / f"{column.name}.csvindex"

    def build() -> None:
        path.unlink(missing_ok=True)
        _run(setup, [_CSVINDEX, "build", column.path, column.name, "-o", path])

    seconds = built(setup, build)[1]
    files = {
        "csvindex": [Saved(path, seconds, path.stat().st_size)],
        "DuckDB": [duckdb_table(setup, column.path)],
    }
    if program("sqlite3"):
        files["SQLite"] = [sqlite_table(setup, column.path), sqlite_index(setup, column)]
    return files


def _race(setup: Setup, job: Job, commands: dict[str, Command]) -> dict[str, float]:
    """Each contestant's best milliseconds, once its rows have been found right."""
    commands = {name: command for name, command in commands.items() if command[0]}
    right, output, checked = rows_with(job.column, job.key), setup.scratch / "printed.csv", []
    for name, (*start, last) in commands.items():
        printing = [*start, f"{last}{_PRINT_FRAME}" if job.wants_frame else last]
        checked.append(timed(_run, setup, printing, job.is_first_command, output)[1])
        expect_csv(output.read_bytes(), right, f"{name}'s rows for {job.key}")
        output.unlink()
    runs = [functools.partial(_run, setup, command, job.is_first_command) for command in commands.values()]
    times = checked if setup.quick else in_turn(runs, rounds=10, patience=2)
    return {name: 1e3 * seconds for name, seconds in zip(commands, times, strict=True)}


def _run(setup: Setup, command: Command, has_empty_cache: bool = False, output: Path | None = None) -> None:
    """The output goes to a real file, because a program may do less for /dev/null."""
    cache = {"CSVINDEX_CACHE_DIR": tempfile.mkdtemp(dir=setup.scratch)} if has_empty_cache else {}
    with output.open("wb") if output else tempfile.TemporaryFile(dir=setup.scratch) as file:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=subprocess.PIPE,
            cwd=setup.scratch,
            env=os.environ | cache,
        )
    if done.returncode:
        raise RuntimeError(f"{command} ended with status {done.returncode}: {done.stderr.decode()}")
