"""A few short rows as dicts, from a file that stays open. Opening it would cost more than all the rest."""

import functools
import os
import weakref
from typing import TYPE_CHECKING

from csvindex.native.calls import append_to, clear_error, content_of, copy_dict, new_text, release, set_entry
from csvindex.native.jit import brief_kernel, helper
from csvindex.native.memory import copy_exactly
from csvindex.native.primitives import (
    PADDING,
    STACK_WORDS,
    Bytes,
    Int64s,
    Reference,
    item,
    load_byte,
    stack_bytes,
)
from csvindex.scan.cells import unquoted
from csvindex.scan.states import FIELD_START, is_break, is_delimiter, is_literal, step
from csvindex.scan.syntax import Syntax
from csvindex.source.local import LocalFile, stamp_of

if TYPE_CHECKING:
    from csvindex.rows.file import IndexedFile

_MOST_ROW_BYTES = 8 * STACK_WORDS - PADDING
_MOST_HELD = 32  # In the whole process.
_holders: "weakref.WeakKeyDictionary[FewRows, None]" = weakref.WeakKeyDictionary()


@helper
def _field_end(text: Bytes, position: int, size: int, syntax: Syntax) -> int:
    state = FIELD_START
    while position < size:
        byte = load_byte(text, position)
        if not is_literal(state) and (is_break(byte) or is_delimiter(text, position, syntax)):
            break
        position, state = position + 1, step(state, byte, syntax)[0]
    return position


@helper
def _fill(row: int, text: Bytes, size: int, syntax: Syntax, names: Int64s) -> bool:
    position = 0
    for field in range(len(names)):
        end = _field_end(text, position, size, syntax)
        if end >= size or is_break(load_byte(text, end)) != (field == len(names) - 1):
            return False
        start, stop = unquoted(text, syntax, position, end)
        cell = new_text(text, start, stop - start)
        is_set = cell != 0 and set_entry(row, item(names, field), cell)
        release(cell)
        if not is_set:
            return False
        position = end + syntax.delimiter_bytes
    return True


@brief_kernel
def _append_row(
    syntax: Syntax, empty_row: Reference, names: Int64s, window: Reference, rows: Reference
) -> bool:
    """False unless the window starts with a whole row of valid text, with a field for each name."""
    content, text = content_of(window), stack_bytes()
    copy_exactly(text, 0, content, 0, len(content))
    row = copy_dict(empty_row)
    is_added = row != 0 and _fill(row, text, len(content), syntax, names) and append_to(rows, row)
    release(row)
    if not is_added:
        clear_error()
    return is_added


class _Held:
    """It is closed by the last thread to let go of it, so no reader meets a reused descriptor."""

    def __init__(self, source: LocalFile) -> None:
        self._source, self.descriptor, self.stamp = source, source.descriptor, source.stamp

    def __del__(self) -> None:
        self._source.close()


class FewRows:
    def __init__(self, file: "IndexedFile") -> None:
        dialect, self._names = file.file_format.head.dialect, file.whole_rows
        self._append = functools.partial(
            _append_row.entry_point(), file.syntax, self._names.empty_row, self._names.name_addresses
        )
        self._path, self._end = os.fsencode(file.location.path), file.rows_end
        self._reach = min(2 * file.extent.reach, _MOST_ROW_BYTES)
        self._may_hold = (
            not (file.location.is_remote or file.syntax.splits_at_blanks)
            and dialect.encoding == "utf-8"
            and file.row_bytes < _MOST_ROW_BYTES
        )
        self._held: _Held | None = None

    def dicts(self, file: "IndexedFile", offsets: list[int]) -> list[dict[str, str]] | None:
        """None if the usual way has to read them, which also says what is wrong."""
        if (held := self._held or self._hold(file)) is None:
            return None
        rows: list[dict[str, str]] = []
        try:
            for offset in offsets:
                window = os.pread(held.descriptor, min(self._reach, self._end - offset), offset)
                if not self._append(window, rows):
                    return None
            # A look after the reads also sees a change that came during them.
            if stamp_of(os.stat(self._path)) == held.stamp:
                return rows
        except OSError:
            pass
        self.let_go()
        return None

    def _hold(self, file: "IndexedFile") -> _Held | None:
        if not self._may_hold:
            return None
        source = file.open()
        self._may_hold = isinstance(source, LocalFile)
        if not isinstance(source, LocalFile) or source.version is None:
            source.close()
            return None
        share = os.sysconf("SC_OPEN_MAX") // 16
        held = self._held = _Held(source)
        _holders[self] = None  # In this order, a race leaves no file open that is not listed.
        _let_go_of_all_but(min(_MOST_HELD, max(1, share)))
        return held

    def let_go(self) -> None:
        _holders.pop(self, None)
        self._held = None


def _let_go_of_all_but(count: int = 0) -> None:
    for reference in _holders.keyrefs()[::-1][count:]:
        if holder := reference():
            holder.let_go()


os.register_at_fork(after_in_child=_let_go_of_all_but)  # A daemon closes every descriptor that it inherits.
