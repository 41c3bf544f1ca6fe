import contextlib
import multiprocessing
import os
import random
import re
import shutil
import tempfile
import threading
import warnings
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from csvindex import CsvFormatError, CsvIndexWarning, StaleIndexError, build_index, load_index
from csvindex.index import postings
from csvindex.scan.even_rows import EvenReader
from csvindex.source import checksums
from csvindex.source.local import LocalFile
from tests.oracle import LAYOUTS, contents, expected_index

pytestmark = pytest.mark.kernels


def append(path, content):
    with open(path, "ab") as file:
        file.write(content.encode() if isinstance(content, str) else content)


class GrowingFile(RuleBasedStateMachine):
    """A writer stops at any byte. After each refresh or load, the index must equal a new build."""

    @initialize(
        seed=st.integers(0, 2**32),
        layout=st.sampled_from(["scary+", *LAYOUTS]),
        encoding=st.sampled_from(["utf-8", "utf-8", "utf-16"]),
        key_type=st.sampled_from(["text", "int"]),
    )
    def start(self, seed, layout, encoding, key_type):
        rng = random.Random(seed)
        keys = ["1", "12", "123", '"12"', "é", "", '"1\n2"', *map(str, range(60))]
        notes = ["", "x", '"a\r\n""b"""', '5" é']
        rows = (f"{rng.choice(notes)},{rng.choice(keys)}" if rng.random() < 0.95 else "x" for _ in range(900))
        text = "note,key\nx,1\nx,2\n" + "".join(
            row + rng.choice(["\n", "\r\n", "\r", "\n\n"]) for row in rows
        )
        self.unwritten = text.encode(encoding)
        self.folder = Path(tempfile.mkdtemp())
        self.path = self.folder / "log.csv"
        self.options = {"layout": layout, "key_type": key_type, "on_bad_row": "skip"}
        self.stack.enter_context(mock.patch.object(postings, "_SMALL_SEGMENT_ROWS", 2))
        self.stack.enter_context(mock.patch.object(checksums, "BLOCK_BYTES", 64))
        self.stack.enter_context(
            warnings.catch_warnings(action="ignore")
        )  # Half a character is invalid text.
        self.write(len(text[:16].encode(encoding)))
        self.index = build_index(self.path, "key", **self.options)
        self.saved = self.index.save()
        self.catch_up()

    def __init__(self):
        super().__init__()
        self.stack = contextlib.ExitStack()

    def teardown(self):
        self.stack.close()
        if hasattr(self, "folder"):
            shutil.rmtree(self.folder)

    @rule(num_bytes=st.integers(1, 12) | st.integers(1, 900), refreshes=st.booleans())
    def append_bytes(self, num_bytes, refreshes):
        self.write(num_bytes)
        if refreshes:
            self.refresh(verify=False)

    def write(self, num_bytes):
        append(self.path, self.unwritten[:num_bytes])
        self.unwritten = self.unwritten[num_bytes:]

    @rule(verify=st.booleans())
    def refresh(self, verify):
        before = self.expected.stats().rows
        added = self.index.refresh(verify=verify)
        self.catch_up()
        assert added == max(0, self.expected.stats().rows - before)

    @rule()
    def save(self):
        self.index.save()

    @rule()
    def load(self):
        self.index = load_index(self.saved)
        self.catch_up()

    def catch_up(self):
        """A new build of a copy, less a last row whose quote is still open."""
        data, copy = self.path.read_bytes(), self.folder / "copy.csv"
        try:
            copy.write_bytes(data)
            self.expected = build_index(copy, "key", **self.options)
        except CsvFormatError as error:
            line = int(re.search(r"opens on line (\d+)", str(error))[1])
            unit = 2 if data.startswith(b"\xff\xfe") else 1
            starts = [found.end() * unit for found in re.finditer(rb"\r\n?|\n", data[::unit])]
            for start in reversed(starts[: line - 1]):  # The row may start above its open quote.
                copy.write_bytes(data[:start])
                with contextlib.suppress(CsvFormatError):
                    self.expected = build_index(copy, "key", **self.options)
                    break

    @invariant()
    def answers_equal_a_new_build(self):
        index, expected = self.index, self.expected
        keys = list(expected)
        assert list(index) == keys and len(index) == len(keys)
        assert contents(index) == contents(expected)
        assert [part.tolist() for part in index.lookup_many(keys)] == [
            part.tolist() for part in expected.lookup_many(keys)
        ]
        assert index.range("12", "50").tolist() == expected.range("12", "50").tolist()
        assert index.read(index.range()) == expected.read(expected.range())
        assert index.stats().bad_rows == expected.stats().bad_rows


TestGrowingFile = GrowingFile.TestCase
TestGrowingFile.settings = settings(max_examples=30, stateful_step_count=25)


@pytest.fixture
def log(write):
    return write("key,n\n" + "".join(f"k{number % 50},{number}\n" for number in range(60_000)))


def edit_one_byte(path, position):
    with open(path, "r+b") as file:
        file.seek(position)
        file.write(b"#")


@pytest.mark.parametrize(
    "change", ["edit", "edit_and_restore_time", "truncate", "replace", "edit_and_append"]
)
def test_a_changed_file_is_stale_everywhere(log, change):
    index = build_index(log, "key")
    saved, status, offsets = index.save(), log.stat(), index.lookup("k1")
    if change == "truncate":
        os.truncate(log, status.st_size - 1)
    elif change == "replace":
        log.with_name("new").write_bytes(log.read_bytes().replace(b"k1,", b"k2,"))
        log.with_name("new").replace(log)
    else:
        edit_one_byte(log, 300_001)
    if change == "edit_and_restore_time":
        os.utime(log, ns=(status.st_atime_ns, status.st_mtime_ns))
    if change == "edit_and_append":
        append(log, "k1,0\n")
    for call in (
        lambda: index.rows("k1"),
        lambda: index.read(offsets),
        index.refresh,
        lambda: load_index(saved),
    ):
        with pytest.raises(StaleIndexError, match="Build the index again"):
            call()
    assert index.lookup("k1").tolist() == offsets.tolist()


def test_a_touched_or_copied_file_passes(log):
    index = build_index(log, "key")
    saved, rows = index.save(), index.rows("k1")
    os.utime(log, (1, 1))
    assert index.rows("k1") == load_index(saved).rows("k1") == rows
    assert load_index(saved, source=shutil.copy(log, log.with_name("copy.csv"))).rows("k1") == rows


def test_samples_can_miss_an_edit_that_verify_finds(log):
    index = build_index(log, "key")
    edit_one_byte(log, 300_001)
    append(log, "k1,0\n")
    with mock.patch.object(checksums, "SAMPLE_BYTES", 2 * checksums.BLOCK_BYTES):
        assert index.refresh() == 1
        with pytest.raises(StaleIndexError):
            index.refresh(verify=True)


def test_a_refresh_scans_only_what_was_appended(log):
    index = build_index(log, "key")
    append(log, "new,1\n")
    with mock.patch.object(EvenReader, "read", autospec=True, side_effect=EvenReader.read) as reads:
        assert index.refresh() == 1
    assert [call.args[-1] - call.args[-2] for call in reads.call_args_list] == [len("new,1\n")]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_refresh_leaves_the_old_state(log, failure):
    index = build_index(log, "key")
    before = contents(index)
    append(log, "new,1\n")
    with mock.patch.object(postings.Postings, "extended", side_effect=failure), pytest.raises(failure):
        index.refresh()
    assert contents(index) == before
    assert index.refresh() == 1
    assert contents(index) == expected_index(log, "key")


def test_a_half_written_row_is_no_error_but_a_finished_bad_one_is(write):
    path = write("a,b\n1,2\n")
    index = build_index(path, "b", on_bad_row="error")
    append(path, "3")
    with pytest.warns(CsvIndexWarning, match="byte 8"):
        assert index.refresh() == 0
    append(path, ",4\n5\n")
    with pytest.raises(CsvFormatError, match="byte 12"):
        index.refresh()
    assert list(index) == ["2"]


def test_new_rows_can_change_how_the_old_ones_read(write):
    path = write("x,n\n1.234,1\n")
    index = build_index(path, "x", key_type="float")
    append(path, '"0,5",2\n')
    index.refresh()
    assert list(index) == list(build_index(path, "x", key_type="float")) == [0.5, 1234.0]

    path = write("a,b", "header.csv")
    index = build_index(path, "a")
    append(path, "c\n1,2\n")
    assert index.refresh() == 1 and index.rows("1") == [{"a": "1", "bc": "2"}]


def test_a_thousand_small_refreshes_do_not_bloat_and_readers_see_whole_states(log):
    index = build_index(log, "key")
    done, seen = threading.Event(), set()

    def read():
        while not done.wait(0.002):
            starts = index.lookup_many(["left", "right"])[1]
            seen.add(int(2 * starts[1] - starts[2]))

    reader = threading.Thread(target=read)
    reader.start()
    try:
        for number in range(1000):
            append(log, f"left,1\nright,2\n{'k1,3' * (number % 2)}\n" + "k7,4\n" * 7)
            assert index.refresh() == 9 + number % 2
    finally:
        done.set()
        reader.join()
    assert seen == {0}
    rebuilt = build_index(log, "key")
    assert index == rebuilt
    assert index.stats().total_bytes < 1.05 * rebuilt.stats().total_bytes


def test_a_half_written_date_waits_for_its_end(write):
    path = write("n,day\n1,13/02/2024\n")
    index = build_index(path, "day", key_type="date")
    append(path, "2,14/02/20")
    with pytest.warns(CsvIndexWarning, match="half written"):
        assert index.refresh() == 0
    append(path, "24\n")
    assert index.refresh() == 1 and index == build_index(path, "day", key_type="date")
    append(path, "3,15/02/24\n4,16/02/2024")
    with pytest.raises(CsvFormatError, match="two-digit years"):
        index.refresh()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_is_forked_during_a_refresh_can_refresh(write):
    index = build_index(write("k,v\na,1\n"), "k")
    child = multiprocessing.get_context("fork").Process(target=index.refresh, daemon=True)
    with mock.patch.object(
        LocalFile, "take_in_appended", lambda _: child.start() if os.getpid() == parent else None
    ):
        parent = os.getpid()
        index.refresh()
    child.join(30)
    assert child.exitcode == 0
