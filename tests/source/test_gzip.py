import gzip
import multiprocessing
import os
import pickle
import random
import shutil
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from csvindex import CorruptIndexError, CsvFormatError, StaleIndexError, build_index, load_index
from csvindex.dialect.head import head_of
from csvindex.dialect.options import read_options
from csvindex.errors import MissingExtraError
from csvindex.source import inflate, survey
from csvindex.source.location import Location
from csvindex.storage.container import read_container
from tests.oracle import contents, grouped, records, small_chunks

pytestmark = pytest.mark.kernels

HEADER = b"id,key,note\n"


def table(num_rows, first=0):
    chance = random.Random(first)
    return b"".join(
        b'%d,k%d,"%x\n%x"\n' % (row, chance.randrange(40), chance.getrandbits(60), chance.getrandbits(30))
        for row in range(first, first + num_rows)
    )


TEXT = HEADER + table(20_000)


def members(text, size):
    return b"".join(gzip.compress(text[at : at + size]) for at in range(0, len(text), size))


def bgzip(text):
    def block(content):
        packed = zlib.compress(content, wbits=-15)
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
        return head + packed + struct.pack("<2I", zlib.crc32(content), len(content))

    return b"".join(block(text[at : at + 65280]) for at in range(0, len(text), 65280)) + block(b"")


def with_stored_blocks(text):
    """A flush writes an empty stored block, which is aligned to a byte."""
    packer = zlib.compressobj(6, wbits=31, memLevel=4)
    pieces = (text[at : at + 9000] for at in range(0, len(text), 9000))
    return (
        b"".join(packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH) for piece in pieces)
        + packer.flush()
    )


PACKERS = {
    "one member": gzip.compress,
    "not compressed": lambda text: gzip.compress(text, 0),
    "flushed": with_stored_blocks,
    "members that cut rows": lambda text: members(text, 150_001),
    "tiny members": lambda text: members(text, 700),
    "bgzip": bgzip,
    "padded and empty members": lambda text: (
        gzip.compress(b"") + gzip.compress(text[:999]) + bytes(512) + gzip.compress(text[999:]) + bytes(9000)
    ),
}


@pytest.fixture(autouse=True)
def close_seek_points(monkeypatch):
    monkeypatch.setattr(survey, "SPACING_BYTES", 40_000)


@pytest.fixture
def inflated(monkeypatch):
    """How many bytes the library and zlib have inflated."""
    counts = {"library": 0, "zlib": 0}
    points_of, step = survey._points_of, inflate.Inflater._inflate

    def counting_points_of(*arguments):
        size, points = points_of(*arguments)
        counts["library"] += size
        return size, points

    def counting_step(*arguments):
        piece = step(*arguments)
        counts["zlib"] += len(piece)
        return piece

    monkeypatch.setattr(survey, "_points_of", counting_points_of)
    monkeypatch.setattr(inflate.Inflater, "_inflate", counting_step)
    return counts


def assert_reads_as(index, text):
    (_, header), *rows = records(text)
    assert contents(index) == grouped(rows, lambda fields: fields[1])
    assert index.rows("k7") == [dict(zip(header, row, strict=True)) for _, row in rows if row[1] == "k7"]


def append(path, content):
    with open(path, "ab") as file:
        file.write(content)


@pytest.mark.parametrize("packer", PACKERS)
def test_every_shape_of_gzip_reads_as_its_text(write, packer):
    path = write(PACKERS[packer](TEXT), "named_as_plain.csv")
    with small_chunks(1 << 16):
        index = build_index(path, "key", threads=3)
    assert_reads_as(index, TEXT)
    assert_reads_as(load_index(index.save()), TEXT)
    assert_reads_as(pickle.loads(pickle.dumps(index)), TEXT)


def test_inflating_starts_at_every_bit_of_a_byte(write):
    text = TEXT * 4
    with Location.of(write(with_stored_blocks(text))).open() as source:
        points = source.seek_points
        assert {int(bit) % 8 for bit in points.bits.verified()} == set(range(8))
        for offset in points.offsets.verified().tolist()[::-1]:
            assert source.read(offset, 30_000) == text[offset : offset + 30_000]


def test_a_plain_file_named_gz_is_plain(write):
    assert_reads_as(build_index(write(TEXT, "plain.csv.gz"), "key"), TEXT)


def test_an_archive_cut_anywhere_is_called_truncated(write):
    first = gzip.compress(HEADER + table(3))
    whole = first + gzip.compress(table(2, 3))
    for size in set(range(3, len(whole))) - {len(first)}:
        with pytest.raises(CsvFormatError, match=r"input\.csv is truncated"):
            build_index(write(whole[:size]), "key")
    packed = gzip.compress(TEXT)
    for size in (len(packed) // 2, len(packed) - 9, len(packed) - 8, len(packed) - 1):
        with pytest.raises(CsvFormatError, match="is truncated"):
            build_index(write(packed[:size]), "key")


def flipped(content, place):
    changed = bytearray(content)
    changed[place] ^= 0x10
    return bytes(changed)


def test_damage_is_never_read_as_rows(write):
    first, second, third = (gzip.compress(TEXT[at : at + 250_000]) for at in (0, 250_000, 500_000))
    for content, fault in [
        (first + second + flipped(third, -6), "CRC"),
        (flipped(first, -2) + second + third, "length check"),
        (first + flipped(second, 70_000) + third, "damaged gzip"),
        (first + flipped(second, 0) + third, f"follows byte {len(first):,} is not gzip"),
        (first + bytes(len(second)) + third, "is not gzip"),
        (first + second + third + b"and more", "is not gzip"),
    ]:
        with pytest.raises(CsvFormatError, match=fault):
            build_index(write(content), "key")


def test_what_is_inside_must_be_csv(write):
    with pytest.raises(CsvFormatError, match="is empty"):
        build_index(write(gzip.compress(b"")), 0)
    with pytest.raises(CsvFormatError, match="gzip data inside gzip"):
        build_index(write(gzip.compress(gzip.compress(TEXT))), 0)


@pytest.mark.parametrize("name", ["bz2", "lzma"])
def test_other_compressions_are_refused_by_name(write, name):
    with pytest.raises(CsvFormatError, match="bzip2" if name == "bz2" else "xz"):
        build_index(write(__import__(name).compress(HEADER)), "key")


def test_a_build_inflates_twice_and_a_fetch_only_nearby(write, tmp_path, inflated):
    text = HEADER + table(80_000)
    path = write(gzip.compress(text, 1))
    index = build_index(path, "id", threads=1)
    assert inflated["library"] == len(text)
    assert inflated["zlib"] < 1.2 * len(text)
    saved, copy = index.save(), shutil.copy(path, tmp_path / "copy.gz")
    inflated.update(library=0, zlib=0)
    loaded = load_index(saved, source=copy)
    assert loaded.count("79990") == 1
    assert inflated == {"library": 0, "zlib": 0}
    assert loaded.rows("79990")[0]["id"] == "79990"
    assert inflated["library"] == 0
    assert 0 < inflated["zlib"] < len(text) // 20


def test_the_head_alone_takes_no_seek_points(write, inflated):
    assert head_of(Location.of(write(gzip.compress(TEXT))), read_options()).columns == ("id", "key", "note")
    assert inflated["library"] == 0
    wide = write(gzip.compress(b"id," + b"x" * 400_000 + b"\n1,2\n"))
    assert head_of(Location.of(wide), read_options()).columns == ("id", "x" * 400_000)
    assert inflated["library"] == 0


def test_refresh_inflates_only_appended_members(write, inflated):
    text = TEXT + b"20000,k7,unfinis"
    path = write(gzip.compress(text))
    index = build_index(path, "key")
    saved = index.save()
    for padding, more in [(0, b"hed\n" + table(5000, 20_001)), (0, b""), (300, table(1, 25_001))]:
        rows_before = index.rows("k7")
        append(path, bytes(padding) + gzip.compress(more))
        inflated.update(library=0)
        assert index.rows("k7") == rows_before
        assert index.refresh() == len(records(text + more)) - len(records(text))
        assert inflated["library"] == len(more)
        text += more
        assert_reads_as(index, text)
    assert index.refresh(verify=True) == 0
    assert_reads_as(load_index(saved), text)
    assert_reads_as(load_index(index.save()), text)


def test_a_member_half_written_spoils_nothing(write):
    path = write(gzip.compress(TEXT))
    index = build_index(path, "key")
    more = table(100, 20_000)
    packed = gzip.compress(more)
    append(path, packed[:500])
    with pytest.raises(CsvFormatError, match="truncated"):
        index.refresh()
    assert_reads_as(index, TEXT)
    append(path, packed[500:])
    assert index.refresh() == 100
    assert_reads_as(index, TEXT + more)


def test_the_text_decides_whether_a_file_has_changed(write):
    path = write(gzip.compress(TEXT))
    index = build_index(path, "key")
    for same in (bgzip(TEXT), TEXT, gzip.compress(TEXT, 1)):
        write(same)
        assert_reads_as(index, TEXT)
    write(gzip.compress(TEXT + table(7, 20_000)))
    assert index.refresh() == 7
    for other in (gzip.compress(TEXT.replace(b"k7", b"k8") + table(9)), gzip.compress(TEXT)[:-99]):
        write(other)
        with pytest.raises(StaleIndexError, match="has changed"):
            index.rows("k7")


def test_seek_points_are_counted_and_checked(write):
    index, plain = (
        build_index(write(text, name), "key") for text, name in [(gzip.compress(TEXT), "a"), (TEXT, "b")]
    )
    saved = index.save()
    parts = read_container(str(saved), "index")[1]
    held = sum(part.unverified.nbytes for name, part in parts.items() if name.startswith("gzip/"))
    assert held > 100_000
    assert index.stats().total_bytes == plain.stats().total_bytes + held
    content = saved.read_bytes()
    damaged = write(
        flipped(content, content.index(parts["gzip/windows"].unverified[90_000:][:64].tobytes())), "c"
    )
    with pytest.raises(CorruptIndexError):
        load_index(damaged).rows("k7")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_fetch_the_same_rows(write):
    index = build_index(write(gzip.compress(TEXT)), "key")
    plain = build_index(write(TEXT, "plain.csv"), "key")
    keys = list(plain)[:12]
    expected = list(map(plain.rows, keys))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(index.rows, keys)) == expected
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(list(map(index.rows, keys)) != expected)
    )
    child.start()
    child.join()
    assert child.exitcode == 0


def test_an_interrupt_gets_through_the_library(write, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(survey._Stretch, "_piece", interrupt)
    with pytest.raises(KeyboardInterrupt):
        build_index(write(gzip.compress(TEXT)), "key")


def test_only_a_build_needs_the_extra(write, monkeypatch):
    path = write(gzip.compress(TEXT))
    saved = str(build_index(path, "id").save())
    script = (
        f"import sys, csvindex; assert csvindex.load_index({saved!r}).rows('9');"
        "print(*{'numba', 'fsspec', 'indexed_gzip', 'distributed', 'csvindex.dataset'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
    monkeypatch.setitem(sys.modules, "indexed_gzip", None)
    with pytest.raises(MissingExtraError, match="'gzip' extra"):
        build_index(path, "key")
