"""Plain threads for kernels, which release the GIL."""

import collections
import itertools
import os
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from csvindex.errors import OptionError
from csvindex.native import cgroups

Job = TypeVar("Job")
Result = TypeVar("Result")

_MAX_THREADS = 256
_MAX_DEFAULT_THREADS = 16  # Each thread has working space of its own, so this bounds the default memory.
_BYTES_PER_THREAD = 256 << 20  # A thread's working space, and as much again for its results.


def thread_count(threads: int | None) -> int:
    """The `threads` option, checked. None means every core that this process may use, up to a bound."""
    if threads is None:
        return usable_cores(_BYTES_PER_THREAD)
    if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
        raise OptionError(
            f"threads={threads!r} cannot work. Give a whole number from 1, or None for all cores."
        )
    return min(int(threads), _MAX_THREADS)


def _visible_cores() -> int:
    if hasattr(os, "process_cpu_count"):  # From Python 3.13. It also obeys PYTHON_CPU_COUNT.
        return os.process_cpu_count() or 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores(bytes_each: int) -> int:
    """A container sees all of its host's cores, however little time and memory it has been given."""
    counts = [_visible_cores(), cgroups.cpu_quota() or _MAX_DEFAULT_THREADS, _MAX_DEFAULT_THREADS]
    if memory := cgroups.memory_quota():
        counts.append(max(1, memory // bytes_each))
    return min(counts)


def run_each(
    work: Callable[[Job], Result], jobs: Sequence[Job], cancelled: threading.Event | None = None
) -> list[Result]:
    """Run each job on a thread of its own, the first on this one. An error or Ctrl-C sets `cancelled`.

    No pool is kept, so a forked process inherits no dead threads.
    """
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}

    def run(number: int) -> None:
        try:
            results[number] = work(jobs[number])
        except BaseException as error:
            errors[number] = error
            if cancelled:
                cancelled.set()

    threads = [threading.Thread(target=run, args=(number,), daemon=True) for number in range(1, len(jobs))]
    try:
        for thread in threads:
            thread.start()
        if jobs:
            run(0)
        if not isinstance(errors.get(0), KeyboardInterrupt):
            for thread in threads:
                thread.join()
    except BaseException:
        if cancelled:
            cancelled.set()
        raise
    else:
        if errors:
            raise errors[min(errors)]
    finally:
        errors.clear()  # An error refers to this frame. Such a circle would keep the jobs' files and memory.
    return [results[number] for number in range(len(jobs))]


def run_pooled(work: Callable[[Job], Result], jobs: Sequence[Job], threads: int) -> list[Result]:
    """Each of a few threads takes the next job when it is free."""
    numbers, cancelled = itertools.count(), threading.Event()
    results: dict[int, Result] = {}

    def drain(_thread: int) -> None:
        while not cancelled.is_set() and (number := next(numbers)) < len(jobs):
            results[number] = work(jobs[number])

    run_each(drain, range(min(threads, len(jobs))), cancelled)
    return [results[number] for number in range(len(jobs))]


def run_ahead(
    work: Callable[[Job], Result], jobs: Sequence[Job], threads: int
) -> Generator[Result, None, None]:
    """The results in order, from threads that stay a bounded number of jobs ahead of their reader."""
    if threads < 2 or len(jobs) < 2:
        yield from map(work, jobs)
        return
    from queue import SimpleQueue

    waiting: SimpleQueue[tuple[Job, SimpleQueue[Any]] | None] = SimpleQueue()
    cancelled, process, ahead = threading.Event(), os.getpid(), threads + 2

    def serve() -> None:
        while (task := waiting.get()) and not cancelled.is_set():
            try:
                task[1].put((work(task[0]), None))
            except BaseException as error:
                task[1].put((None, error))

    def submit(job: Job) -> "SimpleQueue[Any]":
        waiting.put((job, reply := SimpleQueue[Any]()))
        return reply

    workers = [threading.Thread(target=serve, daemon=True) for _ in range(min(threads, len(jobs)))]
    try:
        replies = collections.deque(map(submit, jobs[:ahead]))
        for worker in workers:
            worker.start()
        for number, job in enumerate(jobs):
            # A process that was forked in between has none of the threads.
            result, error = replies.popleft().get() if os.getpid() == process else (work(job), None)
            if error:
                try:
                    raise error
                finally:
                    del error  # As in `run_each`.
            replies.extend(map(submit, jobs[number + ahead : number + ahead + 1]))
            yield result
    finally:
        cancelled.set()
        for _ in workers:
            waiting.put(None)
        for worker in workers:
            if worker.is_alive() and worker is not threading.current_thread() and not sys.is_finalizing():
                worker.join()
