"""`Index`, `build_index` and `load_index`."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast, overload

import numpy as np
from numpy.typing import NDArray

from csvindex.btree.pages import ABSENT
from csvindex.dialect.names import Column
from csvindex.dialect.options import ReadArguments, read_options
from csvindex.errors import MissingKeyError, OptionError, OptionTypeError, check_choice
from csvindex.gpu.device import DEVICES
from csvindex.index.arguments import index_spec
from csvindex.index.bulk_keys import decoded_keys, encoded_keys
from csvindex.index.formula_keys import NUM_KEYS_SEEN, explain_misses
from csvindex.index.inverted import InvertedIndex, restore_index
from csvindex.index.postings import Postings
from csvindex.index.streams import offsets_between, offsets_of_keys
from csvindex.keys.format import ByteRange, Key, KeyFormat
from csvindex.native.memory import Spans, picked, strings_of
from csvindex.native.primitives import Int64s
from csvindex.native.threads import thread_count
from csvindex.rows.access import RowAccess
from csvindex.rows.dicts import row_dicts
from csvindex.rows.offsets import Offsets
from csvindex.rows.request import Columns, FileRows, RowRequest, projection_of
from csvindex.snapshot.handle import SnapshotHandle
from csvindex.snapshot.refresh import SnapshotHolder
from csvindex.snapshot.saving import Flat, default_path, open_snapshot, unflattened
from csvindex.snapshot.snapshot import Snapshot
from csvindex.source.location import Location, PathLike, StorageOptions
from csvindex.values.spelling import TIMESTAMP

if TYPE_CHECKING:
    import cupy
    from distributed import Client

RESTORERS = {"index": restore_index}


@dataclass(frozen=True)
class IndexStats:
    rows: int
    keys: int
    bad_rows: int
    list_bytes: int
    key_bytes: int
    total_bytes: int  # The two above, and the hashes that notice a changed file.
    doubtful_rows: int = 0  # Those of an unusual width, or with quotes in odd places.


_FEW_ROWS = 6  # More are read sooner as a batch.


class Index(SnapshotHandle, RowAccess[Iterable[int] | Offsets], Mapping[Key, Int64s]):
    """A read-only mapping, in key order, from each key to the byte offsets of its rows.

    `build_index` and `load_index` make one. It is safe to read from many threads, and it pickles.
    """

    _KIND = "index"

    def __init__(self, holder: SnapshotHolder, slot: int = 0) -> None:
        super().__init__(holder)
        self._slot = slot
        self._keys = self._inverted.spec.keys
        self._encode: Callable[[Any], bytes] = self._keys.encode
        if TIMESTAMP in self._keys.types:  # Whether the times have zones may show only at a refresh.
            self._encode = functools.partial(_encoded_now, holder, slot)
        self._key_form = self._keys.form

    @property
    def _inverted(self) -> InvertedIndex:
        return self._inverted_in(self._holder.snapshot)

    def _inverted_in(self, snapshot: Snapshot) -> InvertedIndex:
        return cast(InvertedIndex, snapshot.structures[self._slot])

    def lookup(self, key: Key) -> Int64s:
        """The offset of each row with this key, ascending. Empty if there is none."""
        # This avoids `_inverted`, as each Python call would add a tenth to the lookup's time.
        try_get = self._holder.snapshot.structures[self._slot].postings.try_get  # type: ignore[attr-defined]
        offsets = try_get(self._key_form, key)
        return self._offsets_in(self._holder.snapshot, key) if offsets is None else offsets

    def _offsets_in(self, snapshot: Snapshot, key: Key) -> Int64s:
        inverted: InvertedIndex = snapshot.structures[self._slot]  # type: ignore[assignment]
        offsets = inverted.postings.get(encoded := self._encode(key))
        if not len(offsets) and inverted.formula_parts:
            _explain_misses(inverted, [encoded])
        return offsets

    @overload
    def lookup_many(
        self, keys: Iterable[Key], *, device: str = ..., to_host: Literal[True] = ...
    ) -> tuple[Int64s, Int64s]: ...

    @overload
    def lookup_many(
        self, keys: Iterable[Key], *, device: str = ..., to_host: bool
    ) -> "tuple[Int64s, Int64s] | tuple[cupy.ndarray, cupy.ndarray]": ...

    def lookup_many(
        self, keys: Iterable[Key], *, device: str = "auto", to_host: bool = True
    ) -> "tuple[Int64s, Int64s] | tuple[cupy.ndarray, cupy.ndarray]":
        """`(offsets, starts)`: key `i` owns `offsets[starts[i]:starts[i + 1]]`.

        `device` is "cpu", "gpu", or "auto": a GPU if there is one and the batch is large.
        Both are NumPy arrays, or CuPy arrays with `device="gpu"` and `to_host=False`.
        """
        check_choice("device", device, DEVICES)
        snapshot = self._holder.snapshot
        inverted = self._inverted_in(snapshot)
        postings, encoded = inverted.postings, encoded_keys(inverted.keys, keys, inverted.names)
        _explain_many_misses(inverted, encoded)
        places = postings.places(encoded, snapshot.threads)
        return postings.at(places, len(encoded.starts), device=device, to_host=to_host)

    def count(self, key: Key) -> int:
        """The number of rows with this key. Nothing is decoded."""
        inverted, encoded = self._inverted, self._encode(key)
        count = inverted.postings.count(encoded)
        if not count and inverted.formula_parts:
            _explain_misses(inverted, [encoded])
        return count

    def counts(self) -> tuple[NDArray[Any], Int64s]:
        """`(keys, counts)`: every key in order, and its number of rows. No list is decoded.

        Numbers, dates and times have NumPy's types, masked at the key None. Text and tuples are objects.
        """
        keys, counts = self._inverted.postings.counts()
        return decoded_keys(self._inverted.keys, keys), counts

    def range(self, low: Key = None, high: Key = None, *, inclusive: str = "both") -> Int64s:
        """The offsets of all keys in a range, ascending. `inclusive`: both, left, right or neither."""
        inverted = self._inverted
        bounds = inverted.keys.between(low, high, inclusive)
        check_key_order(self, low, high, inclusive)
        return inverted.postings.between(*bounds)

    def prefix(self, start: Key) -> Int64s:
        """The offsets of all keys that start with a text, or with a tuple's parts, ascending."""
        return self._inverted.postings.between(*self._inverted.keys.starting_with(start))

    def rows(self, key: Key, *, columns: Columns = None) -> list[dict[str, str]]:
        """The rows with this key, as written in the file."""
        snapshot = self._holder.snapshot
        offsets = snapshot.structures[self._slot].postings.try_get(self._key_form, key)  # type: ignore[attr-defined]
        offsets = self._offsets_in(snapshot, key) if offsets is None else offsets
        if len(offsets) <= _FEW_ROWS and columns is None:
            rows = snapshot.few_rows.dicts(snapshot, offsets.tolist())
            if rows is not None:
                return rows
        return row_dicts(snapshot, offsets, projection_of(snapshot, columns))

    def _request(self, offsets: Iterable[int] | Offsets, columns: Columns) -> RowRequest:
        return RowRequest.of(file_rows(self, Offsets.of(offsets)), columns)

    def stats(self) -> IndexStats:
        """Counts, and all the bytes that are held."""
        snapshot = self._holder.snapshot
        inverted = self._inverted_in(snapshot)
        postings = inverted.postings
        list_bytes = sum(segment.sizes.list_bytes for segment in postings.segments)
        held_bytes = sum(segment.directory.nbytes() for segment in postings.segments)
        return IndexStats(
            rows=postings.num_rows,
            keys=postings.num_keys,
            bad_rows=inverted.num_bad_rows + inverted.has_bad_last_row,
            list_bytes=list_bytes,
            key_bytes=held_bytes - list_bytes,
            total_bytes=held_bytes + snapshot.fingerprint.nbytes,
            doubtful_rows=snapshot.doubtful_rows,
        )

    def _default_path(self, snapshot: Snapshot) -> str:
        names = snapshot.file_format.field_names
        return default_path(snapshot.location, [names[column] for column in snapshot.structures[0].columns])

    def _num_rows_in(self, snapshot: Snapshot) -> int:
        return self._inverted_in(snapshot).postings.num_rows

    def _unpickler(self) -> Callable[[Flat], "Index"]:
        return _unpickle_index

    def _own_snapshot(self) -> Snapshot:
        """Without the other structures of a table."""
        snapshot = self._holder.snapshot
        return dataclasses.replace(snapshot, structures=(snapshot.structures[self._slot],))

    def __getitem__(self, key: Key) -> Int64s:
        try:
            offsets = self.lookup(key)
        except (OptionError, OptionTypeError) as error:
            raise MissingKeyError(key) from error
        if not len(offsets):
            raise MissingKeyError(key)
        return offsets

    def __contains__(self, key: object) -> bool:
        try:
            return self.count(cast(Key, key)) > 0
        except (OptionError, OptionTypeError):
            return False

    def __iter__(self) -> Iterator[Key]:
        inverted = self._inverted
        return map(inverted.keys.decode, inverted.postings.keys())

    def __len__(self) -> int:
        return self._inverted.postings.num_keys

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return len(self) == len(other) and all(np.array_equal(self[key], other.get(key, ())) for key in self)

    def __repr__(self) -> str:
        inverted = self._inverted
        names = ", ".join(repr(inverted.file_format.head.columns[column]) for column in inverted.columns)
        return (
            f"<Index of {names} in {inverted.file_format.file_name!r}: {inverted.postings.num_rows:,} rows>"
        )


def _encoded_now(holder: SnapshotHolder, slot: int, key: Key) -> bytes:
    return cast(InvertedIndex, holder.snapshot.structures[slot]).keys.encode(key)


def _explain_misses(inverted: InvertedIndex, missed: Iterable[bytes]) -> None:
    keys, postings = inverted.keys, inverted.postings
    place = f"the index of {inverted.file_format.file_name}"
    explain_misses(place, keys, inverted.formula_parts, missed, lambda key: postings.count(keys.encode(key)))


def _explain_many_misses(inverted: InvertedIndex, keys: Spans) -> None:
    if inverted.formula_parts:
        is_missed = np.all([found == ABSENT for found in inverted.postings.places(keys)], axis=0)
        _explain_misses(inverted, strings_of(picked(keys, np.flatnonzero(is_missed)[:NUM_KEYS_SEEN])))


def check_key_order(index: Index, low: Key, high: Key, inclusive: str = "both", *more: Any) -> None:
    """Warn if this range orders text keys that may not be meant as text."""
    if "text" in index._keys.types:
        from csvindex.index.key_order import check_range  # A lookup does not wait for it.

        check_range(index._inverted, low, high, inclusive, *more)


def file_rows(index: Index, offsets: Offsets) -> FileRows:
    return FileRows(index._holder.snapshot, offsets, index._holder.surveys)


def key_format_of(index: Index) -> KeyFormat:
    return index._inverted.keys


def stream_keys(index: Index, keys: Iterable[Key] | Spans, limit: int | None = None) -> Offsets:
    """As `lookup_many`, for `write` and in bounded memory. A key that is given again adds nothing."""
    snapshot = index._holder.snapshot
    encoded = keys if isinstance(keys, Spans) else encoded_keys(key_format_of(index), keys)
    inverted = index._inverted_in(snapshot)
    offsets = offsets_of_keys(snapshot, inverted.postings, encoded, limit)
    if len(encoded.starts) > 1 or not offsets.count:
        _explain_many_misses(inverted, encoded)
    return offsets


def postings_of(index: Index) -> Postings:
    return index._inverted.postings


def stream_between(index: Index, bounds: ByteRange, limit: int | None = None) -> Offsets:
    """As `range`, for `write` and in bounded memory."""
    snapshot = index._holder.snapshot
    return offsets_between(snapshot, index._inverted_in(snapshot).postings, *bounds, limit)


def commonest_keys(index: Index, limit: int) -> tuple[NDArray[Any], Int64s]:
    """As `counts`, for the keys with the most rows, commonest first."""
    keys, counts = index._inverted.postings.commonest(limit)
    return decoded_keys(key_format_of(index), keys), counts


def _unpickle_index(flat: Flat) -> Index:
    return Index(SnapshotHolder(unflattened(flat, RESTORERS)))


def build_index(
    path: PathLike,
    column: Column | tuple[Column, ...],
    *,
    layout: str = "scary+",
    key_type: str | tuple[str, ...] | None = None,
    match: str = "trimmed",
    threshold: float = 0.1,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: "Client | None" = None,
    progress: bool = False,
    storage_options: StorageOptions = None,
    **options: Unpack[ReadArguments],
) -> Index:
    """Index a column of a CSV file, in one pass.

    Args:
        path: The CSV file, plain or compressed: a path or an fsspec URL.
        column: A header name, a position from 0, or a tuple of them for a composite key.
        layout: How lists are stored: "scary+", "scary", "linked-array" or "linked-list".
        key_type: "text" (the default), "int", "float", "date" or "timestamp"; a tuple for a composite key.
        match: How text keys compare: "trimmed", "exact" or "caseless".
        threshold: The share of a compressed block's values that may be exceptions.
        threads: How many to use; by default, one for each core.
        memory_limit: The most that the process holds while it builds, refreshes and saves this index: bytes,
            or text such as "512MiB". What does not fit goes to temporary files.
        client: A `dask.distributed.Client`, whose workers each index a stretch of the file. `threads` is then
            the number for each stretch, 1 by default.
        progress: Show a progress bar on standard error.
        storage_options: For a URL, the arguments of its fsspec file system. They are never saved.
        **options: How to read the file: `delimiter`, `quote`, `escape`, `encoding`, `header`, `skip_rows`,
            `comment`, `decimal`, `date_format`, `null_values`, `on_bad_row`, `max_row_bytes`.
    """
    from csvindex.snapshot.passes import built

    spec = index_spec(column, layout=layout, key_type=key_type, match=match, threshold=threshold)
    location = Location.of(path, storage_options)
    scanner = None
    if client is not None:
        from csvindex.index.stretches import ClusterScanner
        from csvindex.snapshot.cluster import checked_client

        scanner = ClusterScanner(
            checked_client(client), location, 1 if threads is None else thread_count(threads)
        )
        threads = None
    snapshot = built(location, read_options(**options), [spec], threads, progress, memory_limit, scanner)
    return Index(SnapshotHolder(snapshot))


def load_index(
    path: PathLike, *, source: PathLike | None = None, storage_options: StorageOptions = None
) -> Index:
    """Open a saved index, and index the rows appended since. `source` names the CSV if it has moved."""
    holder = SnapshotHolder(open_snapshot(path, "index", source, RESTORERS, storage_options))
    holder.refresh(verify=False)
    return Index(holder)
