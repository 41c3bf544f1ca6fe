"""Zip archives: which members are tables, and where their bytes lie. Nothing is ever extracted."""

import io
import re
import shlex
import stat
import struct
import zipfile
from collections.abc import Callable, Iterable
from typing import Any, cast

from csvindex.errors import CsvFormatError, MissingFileError, either
from csvindex.regexes import regex
from csvindex.source.base import Source
from csvindex.source.codecs import Packing
from csvindex.source.codecs.decoder import Decoder, Text, damaged, truncated
from csvindex.source.codecs.deflate import Deflated
from csvindex.source.codecs.frames import Bzip2, Xz, Zstd

_LOCAL_HEADER = struct.Struct("<4s22x2H")  # Its signature, and the sizes of its name and its extra field.
_END = struct.Struct("<10xH4xI2x")  # The members' count and the directory's place. `zipfile` checks neither.
_MAX_END_BYTES = _END.size + (1 << 16)  # That record ends an archive, and may have so long a comment.
_MAX_MARKER_BYTES = 4  # An archive that was meant to be split starts with a marker.
_IS_ENCRYPTED, _IS_UTF8 = 1, 0x800
_NUM_NAMED = 10
_MAX_KEPT = 8
_OTHER_METHODS = {
    1: "Shrink",
    6: "Implode",
    9: "Deflate64",
    14: "LZMA",
    96: "JPEG",
    97: "WavPack",
    98: "PPMd",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
_NO_TABLE = regex(
    r"(?:^|/)(?:__MACOSX/|\.|(?:thumbs\.db|desktop\.ini)\Z)"
    r"|(?:^|/)(?:licen[cs]e|copying|copyright|notice|changelog)(?:\.txt)?\Z"
    r"|(?:^|[/_ -])read[_ -]?me(?:[_ -][^/.]*)?(?:\.txt|\.1st)?\Z"
    r"|\.(?:md|rst|pdf|html?|rtf|docx?|od[st]|xlsx?|xml|json|ya?ml|png|jpe?g|gif|svg|cff|md5|sha\d+|py|r|sql)\Z",
    re.IGNORECASE,
)

Directory = dict[str, list[zipfile.ZipInfo]]
_directories: dict[tuple[str, str], Directory] = {}  # By name and version, as each member opens the archive.


class _Stored(Decoder):
    name = "zip"

    def _find_frame(self) -> bool:
        return bool(self._input())

    def _begin_frame(self) -> None:
        self._note_frame()

    def _step(self, most_bytes: int) -> Text:
        piece, self._is_in_frame = bytes(self._input()[:most_bytes]), False
        self._num_used += len(piece)
        return piece


_CODECS: dict[int, type[Decoder]] = {0: _Stored, 8: Deflated, 12: Bzip2, 93: Zstd, 95: Xz}


class Member(Source):
    """The stored bytes of one member, so that a change to the others leaves its index valid."""

    def __init__(self, archive: Source, path: str, name: str) -> None:
        if path not in (directory := _directory(archive)):
            raise MissingFileError(f"{archive.name} has no member {path!r}. " + _choice(archive, directory))
        codec, self._start, end, listed = _packing(archive, directory[path])
        self._archive, self.name, self.size = archive, name, end - self._start
        self.version = archive.version and f"{archive.version}@{self._start}"  # It vouches for no other.
        self.packing, self.merge_gap = Packing(codec, 0, self.size, listed), archive.merge_gap

    def read(self, offset: int, num_bytes: int) -> bytes:
        return self._archive.read(self._start + offset, max(0, min(num_bytes, self.size - offset)))

    def close(self) -> None:
        self._archive.close()


def tables_in(archive: Source) -> list[str]:
    return _tables(_directory(archive))


def only_table(archive: Source) -> Packing:
    directory = _directory(archive)
    if not _WORKBOOK_PARTS.isdisjoint(directory):
        raise CsvFormatError(
            f"{archive.name} is a workbook (xlsx or ods), not a CSV file. Save the sheet as CSV."
        )
    if len(tables := _tables(directory)) != 1:
        how_many = f"{len(tables):,} tables" if tables else "no table"
        raise CsvFormatError(
            f"{archive.name} is a zip archive with {how_many}. " + _choice(archive, directory)
        )
    return _packing(archive, directory[tables[0]])


def _tables(paths: Iterable[str]) -> list[str]:
    return [path for path in paths if not _NO_TABLE.search(path)]


def _choice(archive: Source, directory: Directory) -> str:
    if not (paths := (tables := _tables(directory)) or list(directory)):
        return "It is empty."
    more = f" and {len(paths) - _NUM_NAMED:,} more" * (len(paths) > _NUM_NAMED)
    start = f"It holds {', '.join(map(repr, paths[:_NUM_NAMED]))}{more}. "

    def remedy(quoted: Callable[[str], str], taker: str) -> str:
        one, every = quoted(f"{archive.name}/{paths[0]}"), quoted(f"{archive.name}/**")
        return f"Name one, as in {one}" + f", or {taker}all of them as {every}" * (len(tables) > 1) + "."

    return start + either(remedy(repr, "give open_csv or build_dataset "), remedy(shlex.quote, ""))


class _File(io.RawIOBase):
    def __init__(self, archive: Source) -> None:
        self._archive, self._position = archive, 0
        self.failure: OSError | None = None  # `zipfile` would take it for a damaged archive.

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := (0, self._position, self._archive.size)[whence] + offset) < 0:
            raise OSError("no such position")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        left = max(0, self._archive.size - self._position)
        try:
            content = self._archive.read(self._position, left if size < 0 else min(size, left))
        except OSError as error:
            self.failure = error
            raise
        self._position += len(content)
        return content


def _directory(archive: Source) -> Directory:
    """The files, by paths that cannot lead out of the archive."""
    key = archive.name, archive.version or ""
    if (directory := _directories.get(key)) is not None:
        return directory
    file = _File(archive)
    try:
        members = (parsed := zipfile.ZipFile(cast(Any, file))).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, struct.error) as error:
        if file.failure:
            raise file.failure from None
        if "not a zip" in str(error):
            raise truncated(archive.name, "the directory that ends a zip archive is missing") from None
        raise damaged(archive.name, "zip", f"its directory cannot be read ({error})") from None
    tail = archive.read(start := max(0, archive.size - _MAX_END_BYTES), archive.size - start)
    count, place = _END.unpack_from(tail, tail.rfind(b"PK\x05\x06", 0, 4 - _END.size))
    if place != 0xFFFFFFFF and (parsed.start_dir - place) % (1 << 32) > _MAX_MARKER_BYTES:
        fault = "it ends with another archive's directory, as if it were cut short or two were joined"
        raise damaged(archive.name, "zip", fault)
    if count not in (len(members) & 0xFFFF, 0xFFFF):
        raise damaged(archive.name, "zip", f"its directory lists {len(members):,} of {count:,} members")
    directory = {}
    for member in members:
        parts = re.split(r"[/\\]", _name_of(member))
        if parts[-1] not in ("", ".", ".."):
            path = "/".join(part for part in parts if part not in ("", ".", ".."))
            directory.setdefault(path, []).append(member)
    if archive.version:
        _directories[key] = directory
        for oldest in list(_directories)[:-_MAX_KEPT]:
            _directories.pop(oldest, None)
    return directory


def _name_of(member: zipfile.ZipInfo) -> str:
    """Some tools write UTF-8 without the flag that says so."""
    try:
        return member.filename if member.flag_bits & _IS_UTF8 else member.filename.encode("cp437").decode()
    except UnicodeError:
        return member.filename


def _packing(archive: Source, namesakes: list[zipfile.ZipInfo]) -> Packing:
    member, method = namesakes[0], namesakes[0].compress_type
    subject = f"{archive.name}: the member {_name_of(member)!r}"
    if len(namesakes) > 1:
        raise CsvFormatError(f"{subject} is there {len(namesakes)} times. Unpack the one that you mean.")
    if member.flag_bits & _IS_ENCRYPTED:
        raise CsvFormatError(f"{subject} is encrypted. Unpack it with its password first.")
    if stat.S_ISLNK(member.external_attr >> 16):
        raise CsvFormatError(f"{subject} is a symbolic link. Name the member that it points to.")
    if method not in _CODECS:
        raise CsvFormatError(
            f"{subject} is compressed with {_OTHER_METHODS.get(method, f'method {method}')}, which cannot be "
            "read. Unpack it first, or zip it again with deflate."
        )
    name = member.orig_filename.encode("utf-8" if member.flag_bits & _IS_UTF8 else "cp437")
    is_inside = 0 <= member.header_offset < archive.size
    header = archive.read(member.header_offset, _LOCAL_HEADER.size + len(name)) if is_inside else b""
    signature, *sizes = _LOCAL_HEADER.unpack_from(header.ljust(_LOCAL_HEADER.size, b"\0"))
    start = member.header_offset + _LOCAL_HEADER.size + sum(sizes)
    is_there = signature == b"PK\x03\x04" and (sizes[0], header[_LOCAL_HEADER.size :]) == (len(name), name)
    if not is_there or start + member.compress_size > archive.size:
        raise damaged(archive.name, "zip", f"{_name_of(member)!r} is not where its directory says")
    return Packing(_CODECS[method], start, start + member.compress_size, (member.file_size, member.CRC))
