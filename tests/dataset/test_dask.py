"""On two worker processes, on loopback."""

import os
import signal
import sys

import pytest
from distributed import Client, LocalCluster

from csvindex import CsvFormatError, CsvIndexWarning, StaleIndexError, build_dataset, load_dataset
from csvindex.dataset import member
from tests.dataset.files import KEYS, assert_right, saved_indexes, write_day

pytestmark = pytest.mark.kernels


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_build_and_answer_as_one_process_does(client, folder, days, tmp_path, monkeypatch):
    alone = build_dataset(folder, "key", index_dir=tmp_path / "alone")
    with monkeypatch.context() as patch:
        patch.setattr(member, "_opened", None)  # This process can neither build nor open an index.
        dataset = build_dataset(folder, "key", index_dir=tmp_path / "index", client=client)
        assert_right(dataset, days)
        answers = list(map(dataset.rows, KEYS))
        days.append(write_day(folder, 8))
        assert dataset.refresh() == 60
        assert_right(load_dataset(tmp_path / "index", client=client), days)
    assert answers == list(map(alone.rows, KEYS))
    assert_right(load_dataset(tmp_path / "index"), days)
    next((tmp_path / "index").glob("005*")).unlink()
    with pytest.raises(StaleIndexError, match=r"005\.csv"):
        type(dataset)(dataset._view.manifest, dataset._crew).count("only-5")


def test_errors_and_warnings_reach_the_client(client, folder, days):
    days[1].write_bytes(b"")
    days[2].write_text("id,key\n1,all\n2\n3,all\n4,all\n")
    with (
        pytest.warns(CsvIndexWarning, match=r"002\.csv: 1 row was left out"),
        pytest.raises(CsvFormatError, match=r"001\.csv is empty"),
    ):
        build_dataset(folder, "key", client=client, index_dir=folder / "index")
    assert len(saved_indexes(folder / "index")) == 7


def test_a_worker_killed_while_it_writes_costs_nothing(client, folder, tmp_path):
    days = [write_day(folder, day) for day in range(24)]
    victim = str(tmp_path / "victim")

    def arm():
        def die_once(event, arguments):
            if event == "os.rename" and "011.csv" in str(arguments[1]) and not os.path.exists(victim):
                with open(victim, "w") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(die_once)
        return os.getpid()

    workers = client.run(arm).values()
    dataset = build_dataset(folder, "key", client=client)
    assert int((tmp_path / "victim").read_text()) in workers
    assert_right(dataset, days)
    assert_right(load_dataset(dataset.index_dir), days)
