"""What holds for every codec. Work is counted in decoded bytes."""

import csv
import gc
import io
import lzma
import os
import pickle
import random
import shutil
import sys
import threading
import time
import warnings
import zlib
from pathlib import Path

import pytest

from csvindex import (
    CsvFormatError,
    StaleIndexError,
    build_dataset,
    build_index,
    build_table,
    load_index,
    open_csv,
)
from csvindex.errors import CsvIndexWarning, MissingExtraError
from csvindex.rows import excerpt
from csvindex.scan import ranges
from csvindex.snapshot.sinks import Sinks
from csvindex.source import pipe, unpacked
from csvindex.source.codecs import frames
from csvindex.source.location import Location
from tests.oracle import records
from tests.source.packers import MANY_FRAMES, ONE_FRAME, PACKERS, STREAMS, zstd
from tests.source.test_gzip import HEADER, TEXT, append, assert_reads_as, flipped, table

pytestmark = [pytest.mark.kernels, pytest.mark.usefixtures("close_seek_points")]

WRITTEN = Path(__file__).parent / "written"
WRITTEN_TEXT = HEADER + b"".join(b'%d,k%d,"a note, on two\nlines"\n' % (n % 100, n % 10) for n in range(5000))
LONG_TEXT = HEADER + table(100_000)
LONG_ROWS = [dict(zip(["id", "key", "note"], row, strict=True)) for _, row in records(LONG_TEXT)[1:]]
TOP_BYTES = 3 * 256 * 1024  # A question opens the file a few times for its top.


@pytest.fixture
def short_memory(monkeypatch):
    """The source holds far less than a test's text, which has many stretches."""
    monkeypatch.setattr(unpacked, "HELD_BYTES", 768 << 10)
    monkeypatch.setattr(unpacked, "_STRETCH_BYTES", 256 << 10)
    monkeypatch.setattr(ranges, "_SHARE_BYTES", 256 << 10)
    monkeypatch.setattr(ranges, "MIN_RANGE_BYTES", 64 << 10)
    monkeypatch.setattr(excerpt, "_STEP_BYTES", 128 << 10)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("packer", PACKERS)
def test_an_index_reads_as_the_text(write, short_memory, packer, threads):
    index = build_index(write(PACKERS[packer](TEXT), "named_as_plain.csv"), "key", threads=threads)
    for one in (index, load_index(index.save()), pickle.loads(pickle.dumps(index))):
        assert_reads_as(one, TEXT)
    index.write(index.range(), out := io.BytesIO(), format="raw")
    assert out.getvalue() == TEXT


@pytest.mark.parametrize("path", sorted(WRITTEN.glob("*.csv.*")), ids=lambda path: path.name)
def test_what_the_real_commands_wrote(path):
    assert_reads_as(build_index(path, "key"), WRITTEN_TEXT)
    assert open_csv(path).where("id = 17").count() == 50


def assert_starts_at_each_point(path, text, least):
    with Location.of(path).open() as source:
        assert source.reach() == len(text)
        offsets = source.seek_points.offsets.verified().tolist()
        assert len(offsets) >= least
        for offset in offsets:
            decoder = source._decoder_before(offset)
            assert decoder.offset == offset
            assert b"".join(iter(lambda own=decoder: own.read(50_000), b"")) == text[offset:]
        return {int(bit) % 8 for bit in source.seek_points.bits.verified()}


@pytest.mark.parametrize("packer", sorted(PACKERS.keys() - {"zstd", "xz"}))
def test_decoding_starts_at_each_point(write, packer):
    assert_starts_at_each_point(write(PACKERS[packer](TEXT)), TEXT, 3)


def test_blocks_are_points_in_each_frame(write):
    assert_starts_at_each_point(write((WRITTEN / "blocks.csv.xz").read_bytes() * 2), WRITTEN_TEXT * 2, 14)
    text = LONG_TEXT[:2_400_000]
    assert assert_starts_at_each_point(write(STREAMS["bzip2"](text)), text, 22) == set(range(8))


def test_a_false_bzip2_mark_is_no_point_even_if_two_reads_share_the_true_one():
    """A block lists the bytes that it uses, and for these letters that list spells a mark."""
    text = bytes(random.Random(0).choices(b"BCGIOQSTWZ]^acfgiklo", k=150_000))
    packed, points = STREAMS["bzip2"](text), set()
    false, true, _, _ = frames._marks_in(packed, 0)
    for cut in (len(packed) - 1, *range(true // 8, false // 8)):
        decoder = frames.Bzip2("a.bz2", iter([packed[:cut], packed[cut:]]), 0)
        decoder.spacing = 1000
        assert b"".join(iter(lambda own=decoder: own.read(50_000), b"")) == text
        points.add(tuple(point.bit for point in decoder.all_points(None)))
    assert points == {(0, true)}


@pytest.mark.parametrize("packer", PACKERS)
def test_a_build_decodes_once_and_a_fetch_only_nearby(write, tmp_path, short_memory, decoded, packer):
    path = write(PACKERS[packer](LONG_TEXT))
    index = build_index(path, "id", threads=2)
    assert sum(decoded) == len(LONG_TEXT)
    saved, copy = index.save(), shutil.copy(path, tmp_path / "copy")
    decoded.clear()
    loaded = load_index(saved, source=copy)
    assert loaded.count("99990") == 1 and not decoded
    assert loaded.rows("99990") == [LONG_ROWS[99_990]]
    assert 0 < sum(decoded) <= len(LONG_TEXT) // (1 if packer in ("zstd", "xz") else 8)


@pytest.mark.parametrize("packer", ONE_FRAME)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b""])
def test_a_question_decodes_once_and_prints_its_rows(write, short_memory, decoded, packer, ending):
    text = LONG_TEXT.replace(b'"\n', b'"' + (ending or b"\n")) + b"100000,k7,last" + ending
    wanted = [row for row in LONG_ROWS if row["key"] == "k7"] + [
        {"id": "100000", "key": "k7", "note": "last"}
    ]
    hits = open_csv(write(ONE_FRAME[packer](text)), threads=2).where("key = 'k7'")
    assert hits.rows() == wanted
    assert len(text) <= sum(decoded) <= len(text) + TOP_BYTES
    hits.write(out := io.BytesIO(), format="raw")
    open_csv(write(text, "plain.csv")).where("key = 'k7'").write(plain := io.BytesIO(), format="raw")
    assert out.getvalue() == plain.getvalue()


def test_a_stretch_may_end_inside_a_line_break(write, short_memory):
    for shift in range(4):
        text = b"k" + b"_" * shift + b"\r\n" + b"ab\r\n" * 200_000
        open_csv(write(zstd.compress(text))).where().write(out := io.BytesIO(), format="raw")
        assert out.getvalue() == text


def test_get_decodes_once_and_prints_key_by_key(run, write, short_memory, decoded):
    status, out, _ = run("get", write(STREAMS["zstd"](LONG_TEXT)), "id", "99999", "5", "50000")
    assert list(csv.DictReader(io.StringIO(out))) == [LONG_ROWS[row] for row in (99_999, 5, 50_000)]
    assert status == 0 and sum(decoded) <= len(LONG_TEXT) + TOP_BYTES


def test_rows_beyond_the_room_are_read_again_and_the_room_comes_back(write, short_memory, monkeypatch):
    gc.collect()
    taken = excerpt._Share._num_taken
    monkeypatch.setattr(excerpt, "MOST_BYTES", taken + 1_000_000)
    hits = open_csv(write(STREAMS["zstd"](LONG_TEXT))).where("key != 'k7'")
    wanted = [row for row in LONG_ROWS if row["key"] != "k7"]
    assert hits.rows() == wanted == pickle.loads(pickle.dumps(hits)).rows()
    assert 0 < excerpt._Share._num_taken - taken <= 1_000_000
    del hits
    gc.collect()
    assert excerpt._Share._num_taken == taken


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_fetch_reads_one_frame_forward_once(write, short_memory, decoded, encoding):
    rows = [[str(number), "x" * (60_000 if number % 3001 == 0 else 20)] for number in range(60_000)]
    text = "".join(f"{number},{note}\n" for number, note in [["id", "note"], *rows]).encode(encoding)
    with warnings.catch_warnings(action="ignore"):
        index = build_index(path := write(zstd.compress(text)), "id", threads=3)
    order = random.Random(0).choices(range(len(rows)), k=100_000)
    offsets = index.range()[order]
    for fetch in (index.read, lambda offsets: index.to_arrow(offsets).to_pylist()):
        decoded.clear()
        assert [list(row.values()) for row in fetch(offsets)] == [rows[number] for number in order]
        assert sum(decoded) <= len(text)
    assert open_csv(path).where("id >= 57019 and id < 57021").rows() == index.read(index.range()[57019:57021])


def test_more_rows_than_an_excerpt_holds_come_in_their_order(write, monkeypatch):
    monkeypatch.setattr(excerpt, "MOST_BYTES", 100_000)
    monkeypatch.setattr(excerpt, "_STEP_BYTES", 20_000)
    notes = ["x" * (150_000 if number % 700 == 0 else number % 50) for number in range(5000)]
    text = "id,note\n" + "".join(f"{number},{note}\n" for number, note in enumerate(notes))
    index = build_index(write(STREAMS["gzip"](text.encode())), "id")
    order = random.Random(0).sample(range(5000), 5000)
    assert [row["note"] for row in index.read(index.range()[order])] == [notes[number] for number in order]


def test_threads_share_a_stream_when_one_falls_behind(write, short_memory, monkeypatch):
    add, threads = Sinks.add, set()

    def slowly(sinks, rows):
        threads.add(threading.get_ident())
        time.sleep(0.02)
        add(sinks, rows)

    monkeypatch.setattr(Sinks, "add", slowly)
    path = write(STREAMS["zstd"](LONG_TEXT))
    wanted = [row for row in LONG_ROWS if row["key"] == "k7"]
    assert open_csv(path, threads=3).where("key = 'k7'").rows() == wanted
    assert build_table(path, index=["key"], store=["id"], threads=3).where("key = 'k7'").rows() == wanted
    assert len(threads) > 1


@pytest.mark.parametrize(("packer", "command"), [("zstd", "pzstd"), ("xz", "xz --block-size")])
def test_only_a_build_warns_of_one_long_frame(run, write, monkeypatch, packer, command):
    monkeypatch.setattr(unpacked, "_LONG_BYTES", len(TEXT) - 1)
    path = write(PACKERS[packer](TEXT))
    with pytest.warns(CsvIndexWarning, match=command):
        build_index(path, "key")
    assert command in run("build", path, "id")[2]
    assert run("counts", path, "key")[2] == run("get", path, "key", "k7")[2] == ""
    for seekable in ("zip", "bzip2", *MANY_FRAMES):
        build_index(write(PACKERS[seekable](TEXT)), "key")


@pytest.mark.parametrize("packer", ONE_FRAME)
def test_a_file_cut_anywhere_is_called_truncated(write, packer):
    whole = ONE_FRAME[packer](HEADER + table(3))
    for size in range(10, len(whole)):
        with pytest.raises(CsvFormatError, match=r"input\.csv is truncated"):
            build_index(write(whole[:size]), "key")


@pytest.mark.parametrize("packer", PACKERS)
def test_damage_after_the_wanted_rows_is_an_error(run, write, packer):
    whole = PACKERS[packer](LONG_TEXT)
    for content in (whole[:-30], flipped(whole, len(whole) - 3000)):
        path = write(content)
        for question in ("get id 1", "get id 1 --limit 1", "query --limit 2", "build id"):
            command, *rest = question.split()
            status, _, err = run(command, path, *rest)
            assert status == 2 and ("is truncated" in err or "is damaged" in err)


@pytest.mark.parametrize("packer", ONE_FRAME)
def test_no_flipped_bit_changes_an_answer_in_silence(write, packer):
    whole = ONE_FRAME[packer](text := HEADER + table(4))
    for place in range(10, len(whole)):
        try:
            rows = open_csv(write(flipped(whole, place))).where().rows()
        except CsvFormatError:
            continue
        assert [list(row.values()) for row in rows] == [row for _, row in records(text)[1:]]


@pytest.mark.parametrize("packer", STREAMS)
def test_other_bytes_after_the_last_frame_are_damage(write, packer):
    with pytest.raises(CsvFormatError, match=f"is not {packer}"):
        build_index(write(STREAMS[packer](TEXT) + b"and more"), "key")


def test_a_header_cannot_claim_much_memory(write):
    packed = bytearray(lzma.compress(TEXT, preset=0))
    packed[16] = 40  # The block's dictionary becomes 4 GiB, and its header's CRC follows.
    packed[20:24] = zlib.crc32(packed[12:20]).to_bytes(4, "little")
    for path in (write(bytes(packed)), WRITTEN / "too-long.zst"):
        with pytest.raises(CsvFormatError, match="window of more than 128 MiB"):
            build_index(path, "key")


def test_an_endless_row_is_refused_before_it_is_decoded(write, decoded):
    with pytest.raises(CsvFormatError, match="long"):
        build_index(write(zstd.compress(b"x" * (1 << 20)) * 4000), 0, max_row_bytes=1 << 20)
    assert sum(decoded) < 4 << 20


@pytest.mark.parametrize("packer", STREAMS)
def test_appended_frames_are_taken_in(write, packer):
    pack, text = STREAMS[packer], TEXT + b"20000,k7,unfinis"
    index = build_index(path := write(pack(text)), "key")
    saved, more = index.save(), b"hed\n" + table(9000, 20_001)
    append(path, pack(more)[:500])
    with pytest.raises(CsvFormatError, match="truncated"):
        index.refresh()
    assert_reads_as(index, text)
    append(path, pack(more)[500:])
    assert index.refresh() == 9000
    for one in (index, load_index(saved), load_index(index.save())):
        assert_reads_as(one, text + more)


@pytest.mark.parametrize("packer", ONE_FRAME)
def test_the_text_decides_whether_a_file_has_changed(write, packer):
    index = build_index(path := write(TEXT), "key")
    write(ONE_FRAME[packer](TEXT))
    assert_reads_as(index, TEXT)
    write(ONE_FRAME[packer](TEXT + table(7, 20_000)))
    assert index.refresh() == 7
    hits = open_csv(path).where("key = 'k7'")
    assert hits.rows() == index.rows("k7")
    write(ONE_FRAME[packer](TEXT.replace(b"k7", b"k8") + table(9)))
    for stale in (lambda: index.rows("k7"), hits.rows):
        with pytest.raises(StaleIndexError, match="has changed"):
            stale()


def test_a_folder_may_mix_codecs_and_have_empty_parts(write, tmp_path):
    suffixes = {"gzip": "gz", "zstd": "zst", "xz": "xz", "bzip2": "bz2", "zip": "zip"}
    for number, (packer, suffix) in enumerate(suffixes.items()):
        write(PACKERS[packer](HEADER + b"%d,k,x\n" % number), f"{number}.csv.{suffix}")
        write(PACKERS[packer](b""), f"empty.csv.{suffix}")
    dataset = build_dataset(tmp_path, "key")
    for rows in (open_csv(tmp_path).where().rows(), dataset.rows("k")):
        assert [row["id"] for row in rows] == list("01234")
    assert dataset.refresh() == 0


def given(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))


@pytest.mark.parametrize("packer", PACKERS)
def test_a_pipe_is_a_stream_unless_it_is_a_zip_archive(run, monkeypatch, packer):
    monkeypatch.setattr(pipe, "_FIRST_BYTES", 1 << 17)
    if "zip" not in packer.split():
        monkeypatch.setattr(pipe.Pipe, "with_the_rest", None)
    given(monkeypatch, packed := PACKERS[packer](LONG_TEXT))
    status, out, err = run("get", "-", "key", "k7")
    assert (status, err) == (0, "")
    assert list(csv.DictReader(io.StringIO(out))) == [row for row in LONG_ROWS if row["key"] == "k7"]
    given(monkeypatch, packed[:-30])
    status, _, err = run("get", "-", "key", "k7")
    assert status == 2 and "standard input is truncated" in err


@pytest.mark.parametrize("packer", ["zip", "zstd"])
def test_a_pipe_may_be_one_of_several_inputs(run, write, monkeypatch, packer):
    given(monkeypatch, PACKERS[packer](b"k,v\na,1\n"))
    assert run("join", "-", write(b"k,w\na,2\n"), "--on", "k") == (0, "k,v,w\na,1,2\n", "")


@pytest.mark.parametrize("packer", STREAMS)
def test_a_pipe_that_stays_open_ends_at_the_limit(run, tmp_path, packer):
    os.mkfifo(path := tmp_path / "pipe")
    is_answered = threading.Event()

    def write():
        with open(path, "wb", buffering=0) as out:
            for text in (LONG_TEXT, b"100000,late,x\n"):
                out.write(STREAMS[packer](text))
            in_time.append(is_answered.wait(30))

    in_time, writer = [], threading.Thread(target=write, daemon=True)
    writer.start()
    assert run("get", path, "key", "late", "--limit", "1") == (0, "id,key,note\n100000,late,x\n", "")
    is_answered.set()
    writer.join()
    assert in_time == [True]


@pytest.mark.parametrize(
    ("packer", "module"), [("zstd", frames.Zstd._module_name), ("xz", "lzma"), ("bzip2", "bz2")]
)
def test_a_missing_module_is_named(write, monkeypatch, packer, module):
    path = write(STREAMS[packer](TEXT))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"needs {module}"):
        build_index(path, "key")
