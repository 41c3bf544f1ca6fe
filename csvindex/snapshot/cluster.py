"""Running tasks on a Dask cluster, whose workers, scheduler and client may each be lost meanwhile."""

import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from csvindex.errors import CsvIndexError, FileError, OptionError, OptionTypeError, import_extra

Task = TypeVar("Task")
Result = TypeVar("Result")

_POLL_SECONDS = 0.2


def checked_client(client: Any) -> Any:
    if client is not None and not isinstance(client, import_extra("distributed", "dask", "client=").Client):
        raise OptionTypeError(
            f"client is a {type(client).__name__}. Pass a dask.distributed.Client, or None for this machine."
        )
    refuse_event_loop(client)
    return client


def refuse_event_loop(client: Any) -> None:
    """A call waits for the client's event loop, so it cannot run on that loop. Any other thread will do."""
    if client is not None and not _is_closed(client) and client.asynchronous:
        raise OptionError(
            "this call waits for the Dask client, so it cannot run on that client's event loop. "
            "Run it in a thread, with `await asyncio.to_thread(...)`."
        )


def results_on(
    client: Any,
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    on_result: Callable[[Task, Result], Result] | None = None,
) -> list[Result | None]:
    """Each task's result, or None for one whose workers died even when it ran alone.

    With `on_result`, results are fetched one at a time, and what it makes of each is kept instead.

    Dask counts a worker's death against every task that was sent to it, started or not. So the tasks that
    it gives up are run again one at a time.
    """
    with losses_restated(client), _seceded():
        results = _results(client, work, tasks, on_result)
        for number, task in enumerate(tasks):
            if results[number] is None:
                (results[number],) = _results(client, work, [task], on_result)
    return results


def _seceded() -> contextlib.AbstractContextManager[Any]:
    """A task that waits for other tasks must give up its worker's thread, which they may need."""
    from distributed import worker_client
    from distributed.threadpoolexecutor import thread_state

    holds_a_thread = getattr(thread_state, "proceed", False)
    return worker_client() if holds_a_thread else contextlib.nullcontext()


def _results(
    client: Any,
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    on_result: Callable[[Task, Result], Result] | None,
) -> list[Result | None]:
    futures = client.map(work, tasks, pure=False) if tasks else []
    numbers = {future.key: number for number, future in enumerate(futures)}
    results: list[Result | None] = [None] * len(tasks)
    try:
        for finished in _finished_batches(client, futures):
            for batch in ([future] for future in finished) if on_result else [finished]:
                for future, result in zip(batch, _gathered(client, batch), strict=True):
                    number = numbers[future.key]
                    results[number] = on_result(tasks[number], result) if on_result and result else result
                    future.release()  # The worker need not hold it any longer.
    except BaseException:
        if client.status == "running":
            with contextlib.suppress(Exception):  # The first error is the one to report.
                client.cancel(futures)
        raise
    return results


def _finished_batches(client: Any, futures: Sequence[Any]) -> Iterator[list[Any]]:
    """Iterating `as_completed` would wait for ever if the client's loop stopped, so its queue is polled.

    `add_done_callback` would not do: all callbacks share one thread, and the caller may be one of them.
    """
    from distributed import as_completed

    finished = as_completed(futures, loop=client.loop).queue
    num_left = len(futures)
    while num_left:
        try:
            batch = [finished.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            if _is_closed(client):
                raise _lost(client) from None
            continue
        batch += [finished.get() for _ in range(finished.qsize())]
        num_left -= len(batch)
        yield batch


def _gathered(client: Any, futures: list[Any]) -> list[Any]:
    from distributed import KilledWorker

    try:
        return list(client.gather(futures))
    except KilledWorker:
        return [None] if len(futures) == 1 else [_gathered(client, [future])[0] for future in futures]


@contextlib.contextmanager
def losses_restated(client: Any) -> Iterator[None]:
    import asyncio
    import concurrent.futures

    from distributed.comm import CommClosedError

    try:
        yield
    except CsvIndexError:
        raise
    except (concurrent.futures.CancelledError, asyncio.CancelledError, CommClosedError) as error:
        raise _lost(client) from error
    except Exception as error:
        if client.status == "running":
            raise
        raise _lost(client) from error  # Which error a closed client gives depends on how far it got.


def _is_closed(client: Any) -> bool:
    return client.status in ("closing", "closed")


def _lost(client: Any) -> FileError:
    if _is_closed(client):
        return FileError(
            "the Dask client is closed. Pass a new client=, or none to work on this machine. A dataset's "
            "finished indexes are kept, and load_dataset opens them."
        )
    return FileError(
        "the Dask scheduler dropped the tasks: it was restarted or lost, or they were cancelled. "
        "Try again once the cluster is up. A dataset's finished indexes are kept."
    )
