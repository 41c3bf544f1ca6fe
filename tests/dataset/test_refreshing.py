"""What readers and forks see while a dataset is refreshed, and after a refresh has failed."""

import contextlib
import multiprocessing
import pickle
import shutil
import warnings

import pytest

from csvindex import CsvIndexWarning, StaleIndexError, build_dataset
from csvindex.catalog import member, opener
from csvindex.dataset import api
from tests.dataset.files import assert_right, write_day
from tests.dataset.overlap import asked_during_refresh, change_every_file, paused_refresh


@pytest.mark.parametrize("method", ["count", "lookup", "rows"])
def test_a_reader_whose_indexes_were_replaced_gets_the_new_state(folder, days, monkeypatch, method):
    monkeypatch.setattr(opener, "MAX_HELD_BYTES", 40_000)
    dataset = build_dataset(folder, "key")
    change_every_file(days)
    answer = asked_during_refresh(dataset, method)
    assert repr(answer) == repr(getattr(dataset, method)("all"))
    assert_right(dataset, days)


def test_a_reader_whose_indexes_stand_does_not_wait(folder, days):
    dataset = build_dataset(folder, "key")
    write_day(folder, 8)
    with paused_refresh(dataset):
        assert dataset.count("all") == len(dataset.rows("all")) == 8
    assert dataset.count("all") == 9


def test_a_reader_that_a_whole_refresh_overtakes_gets_no_stale_warning(folder, days, monkeypatch):
    monkeypatch.setattr(opener, "MAX_HELD_BYTES", 0)
    dataset = build_dataset(folder, "key")
    with days[2].open("a") as file:
        file.write("new,all\n")
    rows, pending = member.Index.lookup, [dataset.refresh]

    def rows_after_a_refresh(index, key):
        if pending:
            pending.pop()()
        return rows(index, key)

    monkeypatch.setattr(member.Index, "lookup", rows_after_a_refresh)
    with warnings.catch_warnings(action="error"):
        assert len(dataset.rows("all")) == 9


def test_a_query_from_inside_the_refresh_does_not_wait_for_itself(days):
    dataset = build_dataset(days, "key")
    days[0].unlink()
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda *_: dataset.rows("all")
        with pytest.raises(StaleIndexError, match="is gone"):
            dataset.refresh()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_during_a_refresh_can_refresh(folder, days):
    dataset = build_dataset(folder, "key")
    change_every_file(days)

    def refresh_and_check():
        dataset.refresh()
        assert_right(dataset, days)

    with paused_refresh(dataset):
        child = multiprocessing.get_context("fork").Process(target=refresh_and_check, daemon=True)
        child.start()
        child.join(60)
        child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize("has_folder", [True, False])
def test_removed_files_give_no_answer_after_a_failed_refresh(folder, days, tmp_path, has_folder):
    dataset = build_dataset(folder, "key", index_dir=tmp_path / "index")
    shutil.rmtree(folder)
    if has_folder:
        folder.mkdir()
    for attempt in (dataset.refresh, lambda: dataset.count("all"), lambda: dataset.lookup("absent")):
        with pytest.raises(FileNotFoundError, match="days"):
            attempt()
    folder.mkdir(exist_ok=True)
    days = [write_day(folder, 1)]
    dataset.refresh()
    assert_right(dataset, days)


@pytest.mark.parametrize("ending", [KeyboardInterrupt, MemoryError, CsvIndexWarning])
def test_no_answer_follows_a_refresh_that_any_exception_ended(folder, days, monkeypatch, ending):
    dataset = build_dataset(folder, "key")
    days.pop().unlink()

    def fail(*_, **__):
        raise ending

    with monkeypatch.context() as patch, contextlib.suppress(ending):
        patch.setattr(api, "updated", fail)
        dataset.refresh()
    for same in (dataset, pickle.loads(pickle.dumps(dataset))):
        with pytest.raises(StaleIndexError, match=f"ended by {ending.__name__}.*Call refresh"):
            same.count("all")
        same.refresh()
        assert_right(same, days)
