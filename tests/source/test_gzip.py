import functools
import gzip
import multiprocessing
import os
import pickle
import random
import struct
import subprocess
import sys
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from csvindex import CorruptIndexError, CsvFormatError, StaleIndexError, build_index, load_index
from csvindex.dialect.head import head_of
from csvindex.dialect.options import read_options
from csvindex.source.codecs import deflate, zlib_calls
from csvindex.source.local import LocalFile
from csvindex.source.location import Location
from csvindex.storage.container import read_container
from tests.oracle import contents, grouped, records, small_chunks

pytestmark = [pytest.mark.kernels, pytest.mark.usefixtures("close_seek_points")]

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
        assert source.reach() == len(text)
        points = source.seek_points
        assert {int(bit) % 8 for bit in points.bits.verified()} == set(range(8))
        for offset in points.offsets.verified().tolist()[::-1]:
            decoder = source._decoder_before(offset)
            assert decoder.offset == offset
            assert decoder.read(9000) == text[offset : offset + 9000]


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
    with pytest.raises(CsvFormatError, match="compressed data inside compressed data"):
        build_index(write(gzip.compress(gzip.compress(TEXT))), 0)


def test_the_head_alone_inflates_little(write, decoded):
    assert head_of(Location.of(write(gzip.compress(TEXT * 4))), read_options()).columns == (
        "id",
        "key",
        "note",
    )
    assert sum(decoded) < len(TEXT)
    wide = write(gzip.compress(b"id," + b"x" * 400_000 + b"\n1,2\n"))
    assert head_of(Location.of(wide), read_options()).columns == ("id", "x" * 400_000)


def test_refresh_inflates_only_appended_members(write, decoded):
    text = TEXT + b"20000,k7,unfinis"
    path = write(gzip.compress(text))
    index = build_index(path, "key")
    saved = index.save()
    for padding, more in [(0, b"hed\n" + table(5000, 20_001)), (0, b""), (300, table(1, 25_001))]:
        rows_before = index.rows("k7")
        append(path, bytes(padding) + gzip.compress(more))
        assert index.rows("k7") == rows_before
        decoded.clear()
        assert index.refresh() == len(records(text + more)) - len(records(text))
        assert sum(decoded) < 2 * len(more) + len(text) * 3 // 4
        text += more
        assert_reads_as(index, text)
    assert index.refresh(verify=True) == 0
    assert_reads_as(load_index(saved), text)
    assert_reads_as(load_index(index.save()), text)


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
    held = sum(part.unverified.nbytes for name, part in parts.items() if name.startswith("archive/"))
    assert held > 100_000
    assert index.stats().total_bytes == plain.stats().total_bytes + held
    content = saved.read_bytes()
    damaged = write(
        flipped(content, content.index(parts["archive/windows"].unverified[90_000:][:64].tobytes())), "c"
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


def test_starting_a_decoder_holds_no_lock_that_a_fork_could_inherit(monkeypatch):
    both, stream = threading.Barrier(2, timeout=10), deflate.Stream
    monkeypatch.setattr(deflate, "Stream", lambda bits: (both.wait(), stream(bits))[1])
    with ThreadPoolExecutor(2) as pool:
        texts = pool.map(lambda text: deflate.Gzip("", iter([gzip.compress(text)]), 0).read(9), [b"a", b"b"])
    assert list(texts) == [b"a", b"b"]


def test_an_interrupt_ends_the_stream(write, monkeypatch):
    def read(source, offset, num_bytes, read=LocalFile.read):
        if offset > 1 << 20:
            raise KeyboardInterrupt
        return read(source, offset, num_bytes)

    monkeypatch.setattr(LocalFile, "read", read)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        build_index(write(gzip.compress(TEXT * 8, 1)), "key", threads=2)
    assert threading.active_count() == before


def test_a_fetch_imports_no_other_codec(write):
    saved = str(build_index(write(gzip.compress(TEXT)), "id").save())
    script = (
        f"import sys, csvindex; assert csvindex.load_index({saved!r}).rows('9');"
        "print(*{'numba', 'fsspec', 'backports.zstd', 'csvindex.source.codecs.zip'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


def test_zlib_serves_if_zlib_ng_hides_its_functions(write, monkeypatch):
    path = write(with_stored_blocks(TEXT))
    saved = build_index(path, "key").save()
    monkeypatch.setattr(zlib_calls, "fastest_zlib", zlib)
    monkeypatch.setattr(zlib_calls, "_library", functools.cache(zlib_calls._library.__wrapped__))
    assert zlib_calls._library()[1] == ""
    assert_reads_as(build_index(path, "key"), TEXT)
    assert_reads_as(load_index(saved), TEXT)
