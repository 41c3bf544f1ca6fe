"""The lock under which kernels are loaded and compiled, and public names are imported. A fork waits for it.

Otherwise the child would inherit the locks of Numba, of LLVM or of a half-imported module, held by a thread
that it does not have.
"""

import contextlib
import functools
import os
import threading

lock = threading.RLock()


def _release() -> None:
    with contextlib.suppress(RuntimeError):  # The fork began before these handlers were registered.
        lock.release()


def _make_forks_wait() -> None:
    os.register_at_fork(before=lock.acquire, after_in_parent=_release, after_in_child=_release)


@functools.cache
def lock_for_numba() -> contextlib.AbstractContextManager[bool]:
    """The lock, made safe to hold while Numba runs.

    Numba logs, so a fork must take our lock before that of `logging`. The handler that was registered last
    runs first, so ours is registered again after `logging` is imported.
    """
    with lock:
        import logging

        _make_forks_wait()
    logging.getLogger("numba")  # This waits for a fork that has already taken the two in the other order.
    return lock


_make_forks_wait()
