"""Who does the work on many files: this machine's cores, or a Dask cluster."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from csvindex.errors import CsvIndexError, FileError
from csvindex.native.threads import run_ahead, run_pooled, thread_count
from csvindex.records import record

Job = TypeVar("Job")
Result = TypeVar("Result")

_TASKS_PER_QUERY = 32


@record()
class Crew:
    client: Any = None
    threads: int | None = None
    progress: bool = False
    memory_limit: int | None = None
    process: int = 0  # The one that has the client.

    @classmethod
    def of(cls, client: Any, threads: int | None, progress: bool, memory_limit: int | str | None) -> "Crew":
        """Check the user's arguments. Only those that are given wait for an import."""
        if client is not None:
            from csvindex.snapshot.cluster import checked_client

            client = checked_client(client)
        if memory_limit is not None:
            from csvindex.storage.budget import checked_memory_limit

            memory_limit = checked_memory_limit(memory_limit)
        return cls(
            client, None if threads is None else thread_count(threads), progress, memory_limit, os.getpid()
        )

    def flat(self) -> dict[str, Any]:
        """For a pickle, whose copy works in its own process."""
        return {"threads": self.threads, "memory_limit": self.memory_limit}

    def here(self) -> "Crew":
        """A forked process works by itself: the thread that serves a Dask client stays in the parent."""
        if self.client is None:
            return self
        if self.process != os.getpid():
            return dataclasses.replace(self, client=None)
        from csvindex.snapshot.cluster import refuse_event_loop

        refuse_event_loop(self.client)
        return self

    def threads_for_each(self, num_jobs: int) -> int:
        """A file gets one thread, or several if there are fewer files than threads or a memory limit."""
        if self.client:
            return self.threads or 1
        return max(1, thread_count(self.threads) // (1 if self.memory_limit else max(1, num_jobs)))

    def _side_by_side(self, threads_for_each: int) -> int:
        return max(1, thread_count(self.threads) // threads_for_each)

    def each(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result | None]:
        """For long jobs, which Dask runs again if their worker is lost. None if workers kept dying."""
        with self._progress_bar(len(jobs), "indexing") as counted:
            if not self.client:
                threads = self._side_by_side(self.threads_for_each(len(jobs)))
                return run_pooled(lambda job: counted(job, work(job)), jobs, threads)
            from csvindex.snapshot.cluster import results_on

            return results_on(self.client, work, jobs, counted)

    def in_order(
        self,
        work: Callable[[Job], Result],
        jobs: Sequence[Job],
        name_of: Callable[[Job], str],
        threads_for_each: int = 1,
    ) -> Iterator[Result]:
        """For a question. On this machine, jobs run only a little ahead of the reader, who may stop early."""
        if self.client:
            yield from self._on_workers(work, jobs, name_of)
            return
        with (
            self._progress_bar(len(jobs) * (len(jobs) > 1), "reading", delay=1) as counted,
            contextlib.closing(run_ahead(work, jobs, self._side_by_side(threads_for_each))) as results,
        ):
            yield from map(counted, jobs, results)

    def _on_workers(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], name_of: Callable[[Job], str]
    ) -> Iterator[Result]:
        from csvindex.snapshot.cluster import results_on

        size = -(-len(jobs) // _TASKS_PER_QUERY) or 1
        tasks = [_Task(work, jobs[first : first + size]) for first in range(0, len(jobs), size)]
        for task, results in zip(tasks, results_on(self.client, _Task.run, tasks), strict=True):
            if results is None:
                more = f" and {len(task.jobs) - 1:,} more" * (len(task.jobs) > 1)
                raise workers_died(f"searching {name_of(task.jobs[0])}{more}")
            for result in results:
                if isinstance(result, CsvIndexError):
                    raise result
                yield result

    @contextlib.contextmanager
    def _progress_bar(
        self, num_files: int, label: str, delay: int = 0
    ) -> Iterator[Callable[[Any, Any], Any]]:
        """It gives a function that takes a finished job and its result, and returns the result."""
        if not (self.progress and num_files):
            yield lambda job, result: result
            return
        from tqdm import tqdm

        def counted(job: object, result: Result) -> Result:
            bar.update()
            return result

        with tqdm(total=num_files, desc=label, unit="file", delay=delay, leave=not delay) as bar:
            yield counted


@record()
class _Task:
    """It wraps the jobs, because Dask would search a bare list or tuple for tasks."""

    work: Callable[[Any], Any]
    jobs: Sequence[Any]

    def run(self) -> list[Any]:
        """An error waits for its turn, as on threads, where a reader who stops early never meets it."""
        results = []
        try:
            for job in self.jobs:
                results.append(self.work(job))
        except CsvIndexError as error:
            results.append(error)
        return results


def workers_died(doing: str) -> FileError:
    return FileError(
        f"Dask workers kept dying while {doing}, even with no other task of this call. "
        "Check their memory and their logs."
    )
