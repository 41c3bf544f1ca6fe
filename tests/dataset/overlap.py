"""Holding a refresh at its worst moment: the indexes are replaced and deleted, and the view is the old."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from csvindex.dataset import api
from tests.dataset.files import write_day

PATIENCE = 60  # Seconds after which a hang fails the test.


def change_every_file(days):
    days.pop().unlink()
    for day, path in enumerate(days):
        write_day(path.parent, day, 70)


@contextlib.contextmanager
def paused_refresh(dataset):
    """Gives the event that lets it go on."""
    paused, resumed, updated = threading.Event(), threading.Event(), api.updated

    def update_and_pause(*arguments, **options):
        update = updated(*arguments, **options)
        if not paused.is_set():
            paused.set()
            assert resumed.wait(PATIENCE)
        return update

    with mock.patch.object(api, "updated", update_and_pause), ThreadPoolExecutor(1) as pool:
        refresh = pool.submit(dataset.refresh)
        try:
            assert paused.wait(PATIENCE)
            yield resumed
        finally:
            resumed.set()
        refresh.result()


def asked_during_refresh(dataset, method):
    """The refresh goes on only once the query has met the changed indexes."""
    taken = dataset._turns.taken
    with (
        paused_refresh(dataset) as resumed,
        mock.patch.object(dataset._turns, "taken", lambda: resumed.set() or taken()),
    ):
        return getattr(dataset, method)("all")
