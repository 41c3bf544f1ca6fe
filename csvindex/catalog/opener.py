"""The indexes that a dataset keeps open: as many as memory and the limit on open files allow."""

import random
import resource
import weakref

from csvindex.catalog.member import Member
from csvindex.index.api import Index, postings_of
from csvindex.storage.mappings import copied_bytes

MAX_HELD_BYTES = 256 << 20
_BYTES_PER_INDEX = 16 << 10  # For its Python objects.
_BYTES_PER_PAGE = 128  # In the tree of an index that is mapped.
_MAX_MAPPED = 16_384  # In the whole process. Each holds a file descriptor.

_openers: "weakref.WeakValueDictionary[int, OpenIndexes]" = weakref.WeakValueDictionary()
_chance = random.Random()  # Using the global generator would disturb the caller's own sequence.


def most_mapped() -> int:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MAX_MAPPED if limit == resource.RLIM_INFINITY else min(limit // 4, _MAX_MAPPED)


class OpenIndexes:
    """When it is full it closes a random index, as the oldest is always the next that a common key needs.

    It takes no lock, so a fork cannot find one held. Two threads may then both open an index.
    """

    def __init__(self) -> None:
        self._copied: dict[Member, tuple[Index, int]] = {}
        self._mapped: dict[Member, tuple[Index, int]] = {}
        self._held_bytes = 0
        _openers[id(self)] = self

    def __call__(self, member: Member) -> Index:
        if known := self._copied.get(member) or self._mapped.get(member):
            return known[0]
        index = member.open()
        if (size := copied_bytes(index._holder.snapshot.fingerprint.digests.unverified)) is None:
            num_pages = sum(segment.directory.num_pages for segment in postings_of(index).segments)
            kept, size = self._mapped, _BYTES_PER_PAGE * num_pages
            self._spare_a_descriptor()
        else:
            kept = self._copied
        entry = index, size + _BYTES_PER_INDEX
        self._held_bytes += entry[1] * (kept.setdefault(member, entry) is entry)
        while self._held_bytes > MAX_HELD_BYTES and (kept := self._copied or self._mapped):
            self._drop_one(kept)
        return index

    def _spare_a_descriptor(self) -> None:
        """All datasets share the limit on open files, so the one that has most of them closes one."""
        openers = [opener for reference in _openers.valuerefs() if (opener := reference())]
        if sum(len(opener._mapped) for opener in openers) >= most_mapped():
            fullest = max(openers, key=lambda opener: len(opener._mapped))
            fullest._drop_one(fullest._mapped)

    def _drop_one(self, kept: dict[Member, tuple[Index, int]]) -> None:
        if (members := list(kept)) and (entry := kept.pop(_chance.choice(members), None)):
            self._held_bytes -= entry[1]
