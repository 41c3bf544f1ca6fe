"""Running a dataset's work on this machine's cores, or on a Dask cluster."""

import contextlib
import dataclasses
import functools
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from csvindex.dataset.member import Job, Member, Outcome, run_job
from csvindex.dataset.opener import Opener, OpenIndexes
from csvindex.errors import (
    CsvIndexError,
    CsvIndexWarning,
    FileError,
    message_of,
    warn,
)
from csvindex.index.api import Index
from csvindex.native.threads import run_each, thread_count
from csvindex.snapshot.cluster import results_on

_TASKS_PER_QUERY = 32

Question = Callable[[Index, Any], Any]  # It is asked of an index with a key, and it pickles.


_open_on_worker = OpenIndexes()


def run_here(jobs: Sequence[Job], threads: int | None, on_done: Callable[[], object]) -> list[Any]:
    """Each file gets one thread, or several if there are fewer files than threads or a memory limit."""
    total = thread_count(threads)
    count = 1 if jobs[0].memory_limit else min(total, len(jobs))
    waiting, cancelled = iter(list(enumerate(jobs))), threading.Event()
    results: dict[int, Outcome | CsvIndexError] = {}

    def work(_: int) -> None:
        for number, job in waiting:
            if cancelled.is_set():
                return
            results[number] = run_job(dataclasses.replace(job, threads=total // count))
            on_done()

    run_each(work, range(count), cancelled)
    return [results[number] for number in range(len(jobs))]


def run_on(client: Any, jobs: Sequence[Job], on_done: Callable[[], object]) -> list[Any]:
    """A task for each file. Dask runs a lost worker's tasks again, and they find what was saved."""

    def counted(job: Job, reply: Any) -> Any:
        on_done()
        return reply

    replies = results_on(client, _build_on_worker, jobs, counted)
    return [
        _passed_on(*reply) if reply else _workers_died(f"indexing {job.location.name}")
        for job, reply in zip(jobs, replies, strict=True)
    ]


def ask_here(opener: Opener, members: Sequence[Member], question: Question, key: Any) -> list[Any]:
    return [question(opener(member), key) for member in members]


def ask_on(client: Any, members: Sequence[Member], question: Question, key: Any) -> list[Any]:
    size = -(-len(members) // _TASKS_PER_QUERY) or 1
    queries = [_Query(members[first : first + size], question, key) for first in range(0, len(members), size)]
    answers = []
    for query, reply in zip(queries, results_on(client, _ask_on_worker, queries), strict=True):
        if reply is None:
            first, *others = (member.entry.location.name for member in query.members)
            raise _workers_died(f"searching {first}" + (f" and {len(others):,} more" if others else ""))
        answers += _passed_on(*reply)
    return answers


def _workers_died(doing: str) -> FileError:
    return FileError(
        f"Dask workers kept dying while {doing}, even with no other task of this call. "
        "Check their memory and their logs."
    )


@dataclasses.dataclass(frozen=True)
class _Query:
    """It wraps the key, because Dask would search a bare tuple for tasks."""

    members: Sequence[Member]
    question: Question
    key: Any


def _build_on_worker(job: Job) -> tuple[Outcome | CsvIndexError, list[str]]:
    with _warnings.collected() as messages:
        return run_job(job), messages


def _ask_on_worker(query: _Query) -> tuple[list[Any], list[str]]:
    with _warnings.collected() as messages:
        return ask_here(_open_on_worker, query.members, query.question, query.key), messages


def _passed_on(result: Any, messages: list[str]) -> Any:
    for message in messages:
        warn(message)
    return result


class _Warnings:
    """Collects our warnings task by task, for the client to give. `catch_warnings` alone suits one thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_thread: dict[int, list[str]] = {}
        self._catching = contextlib.ExitStack()

    @contextlib.contextmanager
    def collected(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._by_thread:
                self._catching.enter_context(
                    warnings.catch_warnings(action="always", category=CsvIndexWarning)
                )
                warnings.showwarning = functools.partial(self._show, warnings.showwarning)
            messages = self._by_thread[threading.get_ident()] = []
        try:
            yield messages
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._catching.close()

    def _show(
        self, otherwise: Callable[..., None], message: Any, category: type[Warning], *rest: Any
    ) -> None:
        messages = self._by_thread.get(threading.get_ident())
        if messages is not None and category is CsvIndexWarning:
            messages.append(message_of(message))
        else:
            otherwise(message, category, *rest)


_warnings = _Warnings()
