"""The tops of many files. They decide together which of them start with a header."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from csvindex.dialect.figures import is_figure, is_null
from csvindex.dialect.file_format import FileFormat
from csvindex.dialect.head import KnownTop
from csvindex.dialect.head import top_of as known_top_of
from csvindex.dialect.names import Column, loose
from csvindex.dialect.options import FIRST_ONLY, Head, ReadOptions, read_options
from csvindex.errors import CsvIndexError, either, phrase
from csvindex.native.memory import strings_of
from csvindex.native.threads import run_pooled
from csvindex.source.location import Location
from csvindex.source.urls import protocols_of

_REQUESTS_AT_ONCE = 16

Header = bool | Sequence[str] | None


class Top(NamedTuple):
    options: ReadOptions  # The file's own.
    wanted: tuple[Column, ...]  # The names that helped to find its header.
    known: KnownTop

    @property
    def head(self) -> Head:
        return self.known.head


def options_of_many(given: dict[str, Any]) -> tuple[ReadOptions, bool]:
    """The first file's read options, and whether it alone has a header."""
    is_first_only = isinstance(header := given.get("header"), str) and header == FIRST_ONLY
    return read_options(**given | {"header": True} if is_first_only else given), is_first_only


def with_header(options: ReadOptions, header: Header) -> ReadOptions:
    """One file's own options. The lines above a header are only in a file that has it."""
    if header is None or header == options.header:
        return options
    return dataclasses.replace(
        options, header=header, skip_rows=options.skip_rows if isinstance(header, bool) else None
    )


def top_of(
    location: Location, options: ReadOptions, wanted: Sequence[Column], like: Top | None = None
) -> Top | CsvIndexError:
    try:
        known = known_top_of(location, options, wanted, like and like.known)
        if like and known.is_borrowed:
            return like._replace(known=known)
        names = set(map(loose, known.head.columns))
        present = tuple(name for name in wanted if not isinstance(name, str) or loose(name) in names)
        # A name that the file lacks would hide its doubts, in favour of an error that never comes here.
        return Top(
            options,
            present,
            known if len(present) == len(wanted) else known_top_of(location, options, present),
        )
    except CsvIndexError as error:
        return error


def tops_of(
    locations: Sequence[Location], options: ReadOptions, wanted: Sequence[Column], is_first_only: bool
) -> tuple[list[Top | CsvIndexError], str | None]:
    """Each file's top, and words for the user if only some of them seem to have a header."""
    is_far = any(one.is_remote for one in locations) and "ftp" not in protocols_of(locations[0].path)

    def read(some: Sequence[Location], own: ReadOptions) -> list[Top | CsvIndexError]:
        like = top_of(some[0], own, wanted) if some else None  # Most others will have the same top.
        others = functools.partial(
            top_of, options=own, wanted=wanted, like=like if isinstance(like, Top) else None
        )
        return [*filter(None, [like]), *run_pooled(others, some[1:], _REQUESTS_AT_ONCE if is_far else 1)]

    if is_first_only:
        if isinstance(first := top_of(locations[0], options, wanted), CsvIndexError):
            raise first
        return [first, *read(locations[1:], with_header(options, first.head.columns))], None
    tops = read(locations, options)
    sound = {location: top for location, top in zip(locations, tops, strict=True) if isinstance(top, Top)}
    doubt = _agree(sound) if options.header is None else None
    return [sound.get(location, top) for location, top in zip(locations, tops, strict=True)], doubt


def _names(top: Top) -> frozenset[str]:
    return frozenset(map(loose, top.head.columns))


def _agree(tops: dict[Location, Top]) -> str | None:
    """Overturn the verdicts that other files contradict. Returns words for a doubt that is left."""

    def read_with(header: bool, location: Location) -> Top | CsvIndexError:
        return top_of(location, with_header(tops[location].options, header), tops[location].wanted)

    if len({(top.head.dialect.header, top.head.columns) for top in tops.values()}) < 2:
        return None
    headers = Counter(_names(top) for top in tops.values() if top.head.dialect.header)
    for location in [location for location, top in tops.items() if headers and not top.head.dialect.header]:
        if isinstance(top := read_with(True, location), Top) and _names(top) in headers:
            tops[location] = top  # Its first line is another file's header.
    headed = [location for location, top in tops.items() if top.head.dialect.header]
    bare = [location for location, top in tops.items() if not top.head.dialect.header]
    if not headed:
        return None
    if not bare:
        first = tops[headed[0]]
        strangers = (one for one in headed[1:] if _may_be_a_row(one, tops[one], first, headers))
        return next((_doubt(headed[0], stranger) for stranger in strangers), None)
    widths = {tops[location].head.width for location in bare}
    if all(_is_weak(tops[location], headers) and tops[location].head.width in widths for location in headed):
        again = {location: read_with(False, location) for location in headed}
        tops.update({location: top for location, top in again.items() if isinstance(top, Top)})
        return f"{headed[0].name} seems to start with a header, but {bare[0].name} does not, " + phrase(
            "so every first line is read as a row. Pass `header=False` if that is right, or `header=True` "
            "if each file has a header."
        )
    return _doubt(headed[0], bare[0])


def _is_weak(top: Top, headers: Counter[frozenset[str]]) -> bool:
    """Whether a header is in no other file, and lacks a name or was in doubt by itself."""
    return headers[_names(top)] == 1 and ("" in _names(top) or bool(top.head.warning))


def _may_be_a_row(location: Location, top: Top, first: Top, headers: Counter[frozenset[str]]) -> bool:
    """Among rows of words, the first line of a later part looks like a header, but like no other."""
    is_as_wide = len(top.head.columns) == len(first.head.columns)
    is_alone = headers[_names(top)] == 1 and not _names(top) & _names(first)
    return is_as_wide and is_alone and not _names_figures(location, top)


def _names_figures(location: Location, top: Top) -> bool:
    """Whether a word of the first line stands above nothing but numbers or dates."""
    from csvindex.schema.first_cells import cells_at_top

    words = [at for at, name in enumerate(top.head.columns) if not (is_null(name) or is_figure(name))]
    cells = cells_at_top(location, FileFormat(location.name, top.head, top.options), words)
    below = ({cell.decode().strip() for cell in strings_of(own)} - {""} for own in cells.values())
    return any(texts and all(map(is_figure, texts)) for texts in below)


def _doubt(headed: Location, bare: Location) -> str:
    return f"{headed.name} seems to start with a header, and {bare.name} does not. " + phrase(
        "If only the first file has one, pass {}. Otherwise pass `header=True` or `header=False` for all of "
        "them.",
        either(f"header={FIRST_ONLY!r}", "--header-in-first-file"),
    )
