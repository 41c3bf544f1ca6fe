"""Taking turns to refresh, or to repeat a query that a refresh has disturbed."""

import contextlib
import os
import threading
from collections.abc import Iterator


class Turns:
    """A lock that a fork cannot find held, and that its holder cannot take again ahead of a waiter."""

    def __init__(self) -> None:
        self._locks: dict[int, tuple[threading.Lock, threading.Lock]] = {}  # Each process has its own.
        self._holder: tuple[int, int] | None = None

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        caller = os.getpid(), threading.get_ident()
        if self._holder == caller:  # A handler of a warning or a signal must not wait for its own thread.
            yield
            return
        next_in_line, turn = self._locks.setdefault(os.getpid(), (threading.Lock(), threading.Lock()))
        with contextlib.ExitStack() as held:
            with next_in_line:
                held.enter_context(turn)
            try:
                self._holder = caller
                yield
            finally:
                self._holder = None
