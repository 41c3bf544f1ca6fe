"""On loopback: on two worker processes, or on workers in this process where a test ends them."""

import asyncio
import contextlib
import gzip
import math
import multiprocessing
import os
import queue
import random
import re
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import dask
import pytest
from distributed import Client, LocalCluster, Worker, get_client, get_worker, secede

from csvindex import (
    CsvFormatError,
    CsvIndexError,
    CsvIndexWarning,
    StaleIndexError,
    build_dataset,
    build_index,
    load_dataset,
    load_index,
)
from csvindex.catalog import member
from csvindex.dataset import view
from csvindex.index import stretches
from tests.dataset.files import KEYS, assert_right, saved_indexes, write_day
from tests.dataset.overlap import PATIENCE, asked_during_refresh, change_every_file
from tests.oracle import contents, expected_index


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
    days[1].write_bytes(b" \n")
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

    pids = client.run(arm).values()
    dataset = build_dataset(folder, "key", client=client)
    assert int((tmp_path / "victim").read_text()) in pids
    assert_right(dataset, days)
    assert_right(load_dataset(dataset.index_dir), days)


@pytest.mark.parametrize("method", ["count", "rows"])
def test_a_reader_on_the_cluster_sees_the_end_of_a_refresh(client, folder, days, method):
    dataset = build_dataset(folder, "key", client=client)
    change_every_file(days)
    assert asked_during_refresh(dataset, method) == getattr(dataset, method)("all")
    assert_right(dataset, days)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_works_without_the_client(client, folder, days):
    dataset = build_dataset(folder, "key", client=client)
    child = multiprocessing.get_context("fork").Process(
        target=assert_right, args=(dataset, days), daemon=True
    )
    child.start()
    child.join(PATIENCE)
    child.kill()
    assert child.exitcode == 0


def test_a_callback_can_ask(client, folder, days):
    dataset, answers = build_dataset(folder, "key", client=client), queue.SimpleQueue()
    future = client.submit(int, pure=False)
    future.add_done_callback(lambda _: answers.put(dataset.count("all")))
    assert answers.get(timeout=PATIENCE) == load_dataset(dataset.index_dir).count("all")


def test_an_asynchronous_client_serves_threads_and_its_own_loop_is_refused(client, folder, days):
    async def ask():
        async with Client(client.scheduler.address, asynchronous=True, set_as_default=False) as other:
            dataset = await asyncio.to_thread(build_dataset, folder, "key", client=other)
            for call in (
                lambda: build_index(days[1], "key", client=other),
                lambda: build_dataset(folder, "key", client=other),
                lambda: dataset.count("all"),
                dataset.refresh,
            ):
                with pytest.raises(CsvIndexError, match=r"event loop.*asyncio\.to_thread"):
                    call()
            await asyncio.to_thread(assert_right, dataset, days)
            assert await asyncio.to_thread(build_index, days[1], "key", client=other) == alone

    alone = build_index(days[1], "key")
    asyncio.run(ask())


@pytest.mark.parametrize("has_seceded", [False, True])
def test_a_task_can_ask_the_cluster_whose_only_thread_it_holds(folder, days, tmp_path, has_seceded):
    def ask():
        if has_seceded:
            secede()
        return build_dataset(folder, "key", client=get_client()).count("all")

    with frail_cluster(tmp_path) as cluster, Client(cluster, set_as_default=False) as client:
        assert client.submit(ask).result(PATIENCE) == build_dataset(folder, "key").count("all")


def frail_cluster(tmp_path):
    """One worker, which is sent every task at once, and whose first death makes Dask give them all up."""
    settings = {"allowed-failures": 0, "worker-saturation": math.inf}
    with dask.config.set({f"distributed.scheduler.{name}": value for name, value in settings.items()}):
        return LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        )


def test_only_the_file_that_kills_its_workers_is_blamed(folder, days, tmp_path, monkeypatch):
    deaths_left, replacements, opened = [math.inf], [], member._opened

    async def replace(address):
        await cluster.scheduler.remove_worker(address, stimulus_id="death")
        replacements.append(await Worker(cluster.scheduler_address, nthreads=1, **on_loopback))

    def open_or_die(index_dir, name, *rest):
        if name.startswith("004.csv") and deaths_left[0]:
            deaths_left[0] -= 1
            cluster.sync(replace, get_worker().address)
            raise RuntimeError("nobody hears a dead worker")
        return opened(index_dir, name, *rest)

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    index_dir = build_dataset(folder, "key").index_dir
    with frail_cluster(tmp_path) as cluster, Client(cluster, set_as_default=False) as client:
        dataset = load_dataset(index_dir, client=client)
        monkeypatch.setattr(member, "_opened", open_or_die)
        try:
            with pytest.raises(CsvIndexError, match=r"dying while searching \S*004\.csv"):
                dataset.count("all")
            with pytest.raises(CsvIndexError, match=r"(?s)1 of 8 files.*dying while indexing \S*004\.csv"):
                dataset.refresh(verify=True)
            deaths_left[0] = 1
            dataset.refresh()
            assert deaths_left == [0]
            assert_right(dataset, days)
        finally:
            for worker in replacements:
                cluster.sync(worker.close)


@pytest.mark.parametrize("call", ["refresh", "count"])
@pytest.mark.parametrize("loss", ["closed client", "restart", "lost scheduler"])
def test_a_lost_cluster_is_explained(folder, days, tmp_path, monkeypatch, call, loss):
    index_dir = build_dataset(folder, "key").index_dir
    started, released = threading.Event(), threading.Event()

    def block(*_):
        started.set()
        released.wait(PATIENCE)

    with (
        frail_cluster(tmp_path) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        dataset = load_dataset(index_dir, client=client)
        days.append(write_day(folder, 8))
        work = dataset.refresh if call == "refresh" else lambda: dataset.count("all")
        monkeypatch.setattr(member, "_up_to_date", block)
        monkeypatch.setattr(view, "_open_on_worker", block)
        running = pool.submit(work)
        assert started.wait(PATIENCE)
        if loss == "closed client":
            client.close()
        elif loss == "restart":
            restarting = threading.Thread(target=client.restart, kwargs={"wait_for_workers": False})
            restarting.start()
        else:
            cluster.loop.add_callback(cluster.scheduler.client_comms[client.id].comm.abort)
        error = running.exception(PATIENCE)
        released.set()
        if loss == "restart":
            restarting.join()
        assert isinstance(error, CsvIndexError)
        assert ("client is closed" if loss == "closed client" else "restarted or lost") in str(error)
        client.close()
        with pytest.raises(CsvIndexError, match=r"client is closed.*load_dataset"):
            work()
    monkeypatch.undo()
    assert_right(load_dataset(index_dir), days)


def quoted_rows(count, seed):
    """Some fields hold many lines that look like rows, so a guess at a row's start is often wrong."""
    rng = random.Random(seed)
    notes = ["", "plain", '"a,b"', '"' + "7,decoy,\r\n" * 40 + '"']
    return "n,key,note\r\n" + "\r\n".join(
        f"{n},k{rng.randrange(40)},{rng.choice(notes)}" for n in range(count)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "options", [{"column": "key"}, {"column": "n", "key_type": "int", "layout": "scary"}]
)
def test_one_file_on_a_cluster_equals_a_local_build(client, write, monkeypatch, encoding, options):
    monkeypatch.setattr("csvindex.scan.ranges.MIN_RANGE_BYTES", 64)
    monkeypatch.setattr("csvindex.index.stretches.MAX_STRETCH_BYTES", 50_000)
    path = write(quoted_rows(3000, 0).encode(encoding))
    alone = build_index(path, **options)
    with mock.patch.object(stretches, "results_on", wraps=stretches.results_on) as asked:
        shared = build_index(path, **options, client=client, memory_limit="1TiB")
    assert len(asked.call_args_list[0].args[2]) > 4
    assert shared == alone and shared.stats().rows == 3000
    assert encoding != "utf-8" or contents(shared) == expected_index(
        path, options["column"], type(next(iter(alone)))
    )
    with path.open("ab") as file:
        file.write("\r\n3000,k1,x\r\n".encode(encoding)[2 * (encoding == "utf-16") :])
    assert shared.refresh(verify=True) == 1
    assert load_index(shared.save()) == build_index(path, **options)


def test_a_wrong_guess_at_a_row_start_is_mended(client, write, monkeypatch):
    path = write(quoted_rows(200, 1))
    cuts = [found.start() for found in re.finditer(b"7,decoy", path.read_bytes())][5::70]
    monkeypatch.setattr(stretches, "range_starts", lambda job, start, end, count: [start, *cuts])
    assert contents(build_index(path, "key", client=client, on_bad_row="strict")) == expected_index(
        path, "key"
    )


def test_what_the_stretches_find_is_reported_once(client, write, monkeypatch):
    monkeypatch.setattr("csvindex.scan.ranges.MIN_RANGE_BYTES", 64)
    cells = [f"{number % 12 + 1}/3/2024" for number in range(400)] + ["25/3/2024", "soon"]
    path = write("day,n\n" + "".join(f"{cell},1\n" for cell in cells))
    with pytest.warns(CsvIndexWarning, match="line 403") as caught:
        index = build_index(path, "day", key_type="date", client=client)
    assert len(caught) == 1 and {day.month for day in index} == {3}
    with pytest.raises(CsvFormatError, match="line 402 is never closed"):
        build_index(write("a,b\n" + "1,2\n" * 400 + '3,"x\n' + "1,2\n" * 400), "a", client=client)


def test_a_file_that_changes_under_the_workers_is_an_error(client, write, monkeypatch):
    path, ask = write(quoted_rows(100, 2)), stretches.results_on

    def ask_after_a_change(*arguments):
        write(quoted_rows(101, 3))
        return ask(*arguments)

    monkeypatch.setattr(stretches, "results_on", ask_after_a_change)
    with pytest.raises(StaleIndexError, match="changed during the build"):
        build_index(path, "key", client=client)


@pytest.mark.parametrize("appended", ["", "b,2\n"])
def test_a_change_during_the_last_stretch_is_an_error(client, write, monkeypatch, appended):
    path, ask = write("key,n\na,1\n"), stretches.results_on
    time.sleep(0.05)  # A file that was written just now has no version yet.

    def change_after_asking(*arguments):
        replies = ask(*arguments)
        write("key,n\nb,1\n" + appended)
        return replies

    monkeypatch.setattr(stretches, "results_on", change_after_asking)
    with pytest.raises(StaleIndexError, match="changed during the build"):
        build_index(path, "key", client=client)


def test_one_file_survives_a_killed_worker(client, write, monkeypatch):
    monkeypatch.setattr("csvindex.scan.ranges.MIN_RANGE_BYTES", 64)
    path, marker = write(quoted_rows(2000, 4)), write("", "kill one worker")
    work = stretches._index_stretch

    def work_or_die(stretch):
        with contextlib.suppress(FileNotFoundError):
            os.unlink(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return work(stretch)

    ask = stretches.results_on
    monkeypatch.setattr(stretches, "results_on", lambda client, _, *rest: ask(client, work_or_die, *rest))
    assert contents(build_index(path, "key", client=client)) == expected_index(path, "key")
    assert not marker.exists()
    client.wait_for_workers(2)


def test_a_gzip_file_is_indexed_here(client, write):
    path = write(gzip.compress(b"key,n\na,1\n"))
    with pytest.warns(CsvIndexWarning, match="is compressed"):
        assert build_index(path, "key", client=client).count("a") == 1
