"""Rows that wait to be printed while other files are asked, without keeping a saved file open."""

import copy
import dataclasses

from csvindex.rows.cell_types import EXACT
from csvindex.rows.file import IndexedFile
from csvindex.rows.offsets import Offsets
from csvindex.source.seek_points import SeekPoints
from csvindex.storage.budget import Budget
from csvindex.storage.container import Part
from csvindex.table.hits import Grid, Hits
from csvindex.table.paging import Pager
from csvindex.table.vectors import Vector

_FEW_OFFSETS = 4096


def copied_file(file: IndexedFile) -> IndexedFile:
    fingerprint = copy.copy(file.fingerprint)
    fingerprint.digests = Part(fingerprint.digests.verified().copy())
    if fingerprint.seek_points:
        meta, arrays = fingerprint.seek_points.saved()
        parts = {name: Part(array.copy()) for name, array in arrays.items()}
        fingerprint.seek_points = SeekPoints.restore(meta, parts)
    return dataclasses.replace(file, fingerprint=fingerprint)


def copied_offsets(offsets: Offsets) -> Offsets:
    """Many offsets are compressed, as a table's are."""
    if offsets.count <= _FEW_OFFSETS:
        return Offsets.of(offsets.whole().copy())
    pager = Pager(Budget(1))
    for piece in offsets.pieces():
        pager.add(Vector(EXACT, piece))
    pager.flush()
    return Offsets(offsets.count, Hits(Grid(pager.pages)).offset_pieces)
