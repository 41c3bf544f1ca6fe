"""A query in DuckDB's SQL, whose files, folders and globs are read by us."""

import contextlib
import functools
import json
import os
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from csvindex.errors import OptionError, import_extra
from csvindex.native.memory import Spans, padded
from csvindex.query.frames import Frame
from csvindex.query.plan import Read
from csvindex.query.stream import stop_streams
from csvindex.table.relation import Relation, frame_of

Result = TypeVar("Result")

_BATCH_ROWS = 1 << 16
_SETTINGS = {
    "autoinstall_known_extensions": "false",
    "autoload_known_extensions": "false",
    "allow_community_extensions": "false",
}


def _table_names(tree: Any, own: frozenset[str] = frozenset()) -> Iterator[str]:
    """Those in a parsed query, apart from the `own` ones that its `with` clauses make."""
    if isinstance(tree, list):
        for branch in tree:
            yield from _table_names(branch, own)
    if not isinstance(tree, dict):
        return
    if tree.get("type") == "CTE_NODE":  # Before DuckDB 2, it repeats a clause that its child lists too.
        yield from _table_names(tree["child"], own)
        return
    if tree.get("type") == "RECURSIVE_CTE_NODE":
        own |= {tree["cte_name"].lower()}
    for entry in tree.get("cte_map", {}).get("map", ()):
        yield from _table_names(entry["value"], own)
        own |= {entry["key"].lower()}
    if tree.get("type") == "BASE_TABLE":
        name = ".".join(filter(None, (tree["catalog_name"], tree["schema_name"], tree["table_name"])))
        if name != tree["table_name"] and os.path.exists(name):
            raise OptionError(f"{name} is a path. Put it in single quotes.")
        if name == tree["table_name"] and name.lower() not in own:
            yield name
    yield from _table_names([branch for key, branch in tree.items() if key != "cte_map"], own)


def _parsed(connection: Any, query: str) -> tuple[list[str], set[str]]:
    """The paths that the query names, and its columns in lower case."""
    ((text,),) = connection.execute("select json_serialize_sql(?::varchar)", [query]).fetchall()
    columns: set[str] = set()

    def noted(node: dict[str, Any]) -> dict[str, Any]:
        names = [*node.get("column_names", [])[-1:], *node.get("using_columns", [])]
        columns.update(map(str.lower, names))
        return node

    tree = json.loads(text, object_hook=noted)
    if tree["error"] and tree.get("error_type") == "parser":
        raise OptionError(f"the query is not valid SQL: {tree['error_message']}.")
    if tree["error"] or len(tree["statements"]) != 1:
        raise OptionError("the query must be one select statement. A pivot must list its values with `in`.")
    paths: dict[str, str] = {}
    for path in _table_names(tree):
        if paths.setdefault(path.lower(), path) != path:
            raise OptionError(
                f"DuckDB takes {path!r} and {paths[path.lower()]!r} for one name. Start one of them with ./"
            )
    return list(paths.values()), columns


def _without_semicolons(duckdb: Any, query: str) -> str:
    """DuckDB 2 wraps a query in another, and keeps a semicolon that a comment follows."""
    starts = {start for start, _ in duckdb.tokenize(query)}
    return bytes(
        byte for at, byte in enumerate(query.encode()) if byte != ord(";") or at not in starts
    ).decode()


def _texts(arrow: Any, answer: Any) -> Iterator[list[Spans]]:
    """The values as DuckDB spells them. A null is an empty cell."""
    spelled = answer.project(", ".join(f"#{at + 1}::varchar as c{at}" for at in range(len(answer.columns))))
    with (getattr(spelled, "to_arrow_reader", None) or spelled.fetch_arrow_reader)(_BATCH_ROWS) as reader:
        for batch in filter(len, reader):
            columns = []
            for column in batch.columns:
                texts = column.cast(arrow.large_string()).fill_null("")
                _, bounds, data = texts.buffers()
                edges = np.frombuffer(bounds, np.int64, len(texts) + 1, 8 * texts.offset)
                columns.append(Spans(padded(memoryview(data or b"")), edges[:-1], edges[1:]))
            yield columns


def _guessed(frame: Frame, columns: Collection[str]) -> list[Read]:
    return [read for name, read in frame.reads.items() if not read.reading and name.lower() in columns]


def _is_widened(frame: Frame, columns: Collection[str], error: Exception) -> bool:
    """A guessed type can fail in a scan, or earlier, if DuckDB finds that it does not suit its use."""
    misfits, frame.types.misfits = frame.types.misfits, set()
    if misfits or frame.error:
        return frame.types.widen(misfits)
    if not any(f"{kind} Error" in str(error) for kind in ("Binder", "Conversion")):
        return False
    named = _guessed(frame, columns)
    return frame.types.widen(named) or frame.types.make_blanks_text(named)


def answered(
    query: str,
    relation_of: Callable[[str], Relation],
    consume: Callable[[Sequence[str], Iterator[list[Spans]]], Result],
    *,
    threads: int | None = None,
    memory_limit: int | None = None,
) -> tuple[Result, list[str]]:
    """What `consume` makes of the answer's names and cells, and notes on the scans.

    If a guessed type proves too narrow, the query runs again, and `consume` must then start afresh.
    """
    duckdb, arrow = (import_extra(name, "sql", "sql") for name in ("duckdb", "pyarrow"))
    from csvindex.query.arrow_dataset import CsvDataset

    with contextlib.ExitStack() as stack:
        settings = _SETTINGS | {
            "temp_directory": stack.enter_context(tempfile.TemporaryDirectory(prefix="csvindex-"))
        }
        settings |= {"threads": str(threads)} if threads else {}
        settings |= {"memory_limit": f"{memory_limit}B"} if memory_limit else {}
        connection = stack.enter_context(duckdb.connect(config=settings))
        # DuckDB overlooks Ctrl-C while it waits for rows, so this thread stays free to stop it.
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stop_streams)
        stack.callback(connection.interrupt)
        connection.execute(
            "set TimeZone = 'UTC'; set enable_progress_bar = false; set enable_external_access = false"
        )
        paths, columns = _parsed(connection, query)
        frames = {path: frame_of(relation_of(path), "sql", trims_names=True) for path in paths}

        def attempt() -> Result:
            answer = connection.sql(_without_semicolons(duckdb, query))
            return consume(answer.columns, _texts(arrow, answer))

        def advise() -> None:
            for frame in frames.values():
                frame.types.warn_of_numbers_in_text(_guessed(frame, columns))

        while True:
            notes: list[str] = []
            try:
                for path, frame in frames.items():
                    frame.error, frame.explain = None, functools.partial(_note, notes, path)
                    connection.register(path, CsvDataset(frame))
                result = pool.submit(attempt).result()
                stop_streams(waits=True)  # A scan that a limit has left open may have warnings.
                # DuckDB answers some tests from the type alone, as no int is half of 3.
                unread = columns - {name.lower() for frame in frames.values() for name in frame.scanned}
                if not sum(frame.types.widen(_guessed(frame, unread)) for frame in frames.values()):
                    break
            except (duckdb.Error, arrow.ArrowException, OSError) as error:
                failed = [frame for frame in frames.values() if frame.error]
                if not sum(_is_widened(frame, columns, error) for frame in failed or frames.values()):
                    advise()
                    raise (failed and failed[0].error) or _restated(error) from None
        advise()
    return result, notes


def _note(notes: list[str], path: str, note: str) -> None:
    notes.append(f"{path}: {note}")


def _restated(error: Exception) -> Exception:
    if isinstance(error, OSError) and error.errno:  # It comes from the output.
        return error
    said = str(error).strip()
    if "Permission Error" in said:
        said += "\nOnly csvindex reads files here. Name each in single quotes, as in: from 'a.csv'"
    return OptionError(said)
