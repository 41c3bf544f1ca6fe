"""A thread that works through a stream while its reader is busy."""

import queue
import threading
from collections.abc import Generator, Iterator
from typing import Any


def latest_of(stops: Iterator[int], most_ahead: int) -> Generator[int, None, None]:
    """Each time, the latest stop that a thread has reached. It waits once it is `most_ahead` ahead."""
    ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
    room, is_cancelled = threading.Semaphore(most_ahead - 1), False

    def work() -> None:
        try:
            for stop in stops:
                ready.put(stop)
                room.acquire()
                if is_cancelled:
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        while True:
            news = [ready.get(), *(ready.get() for _ in range(ready.qsize()))]
            room.release(len(news))
            if isinstance(news[-1], BaseException):
                raise news.pop()
            yield from [stop for stop in news if stop is not None][-1:]
            if news[-1] is None:
                return
    finally:
        is_cancelled = True
        room.release()
        worker.join()
