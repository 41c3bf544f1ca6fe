"""DuckDB's and SQLite's own files. They are slow to load, so the sections of a run share them."""

import contextlib
import functools
import sqlite3
import subprocess
from pathlib import Path
from typing import NamedTuple

import duckdb

from bench.common import Column, Setup, built, program
from bench.reference import whole_file

SQLITE_MMAP = "pragma mmap_size = 2000000000"
_SQLITE_TYPES = {"int64": "integer", "double": "real"}
_SQLITE_BULK = "pragma journal_mode = off; pragma synchronous = off; pragma cache_size = -1000000;"


class Saved(NamedTuple):
    """A file, with the time and the space that one table or one index in it took."""

    path: Path
    seconds: float
    nbytes: int


@functools.cache
def duckdb_table(setup: Setup, source: Path) -> Saved:
    path = setup.scratch / f"{source.stem}.duckdb"

    def load() -> None:
        path.unlink(missing_ok=True)
        with duckdb.connect(path) as db:  # Closing makes a checkpoint, which compresses the table.
            db.execute("create table t as from read_csv(?)", [str(source)])

    seconds = built(setup, load)[1]
    with duckdb.connect(path) as db:
        return Saved(path, seconds, duckdb_bytes(db))


def duckdb_bytes(db: duckdb.DuckDBPyConnection) -> int:
    query = "select used_blocks * block_size from pragma_database_size()"
    return db.execute(query).fetchall()[0][0]


@functools.cache
def sqlite_table(setup: Setup, source: Path) -> Saved:
    """The shell imports the file, because it is faster at that than Python."""
    path = setup.scratch / f"{source.stem}.sqlite"
    fields = (
        f"{field.name} {_SQLITE_TYPES.get(str(field.type), 'text')}" for field in whole_file(source).schema
    )
    script = f'{_SQLITE_BULK} create table t({", ".join(fields)});\n.import --csv --skip 1 "{source}" t\n'

    def load() -> None:
        path.unlink(missing_ok=True)
        command = [program("sqlite3"), "-bail", path]
        subprocess.run(command, input=script, text=True, stdout=subprocess.DEVNULL, check=True)

    return Saved(path, built(setup, load)[1], path.stat().st_size)


@functools.cache
def sqlite_index(setup: Setup, column: Column) -> Saved:
    path, name = sqlite_table(setup, column.path).path, column.name
    before = path.stat().st_size
    script = f"{_SQLITE_BULK} drop index if exists by_{name}; create index by_{name} on t({name})"
    with contextlib.closing(sqlite3.connect(path)) as db:
        seconds = built(setup, functools.partial(db.executescript, script))[1]
    return Saved(path, seconds, path.stat().st_size - before)
