"""Between the keys that users give and see, and the bytes in the B-tree."""

import datetime
import operator
from decimal import Decimal
from typing import Any

import numpy as np

from csvindex.errors import OptionError, OptionTypeError, check_choice, either, phrase
from csvindex.keys import codec
from csvindex.keys.text import BLANKS, fold, text_key
from csvindex.records import record

INCLUSIVE = ("both", "left", "right", "neither")

KeyPart = str | int | float | Decimal | datetime.date | np.generic | None
Key = KeyPart | tuple[KeyPart, ...]
ByteRange = tuple[bytes, bytes | None]  # low <= key < high

# How compiled code takes a key from Python: as its stored bytes with padding (ENCODED), as ASCII text (EXACT
# and TRIMMED), as an int (INT), or not at all (OTHER).
ENCODED, EXACT, TRIMMED, INT, OTHER = range(5)


@record()
class KeyFormat:
    types: tuple[str, ...]
    match: str
    is_composite: bool

    @property
    def form(self) -> int:
        if self.is_composite or self.types[0] not in ("text", "int"):
            return OTHER
        return INT if self.types[0] == "int" else {"trimmed": TRIMMED, "exact": EXACT}.get(self.match, OTHER)

    def encode(self, key: Any) -> bytes:
        if not self.is_composite:
            return self._encode_part(key, self.types[0])
        if not isinstance(key, tuple | list) or len(key) != len(self.types):
            raise OptionTypeError(
                f"the keys of this index are tuples of {len(self.types)}, not {key!r:.80}. "
                "To match only their first parts, use prefix."
            )
        return codec.join_key(list(map(self._encode_part, key, self.types)))

    def decode(self, key: bytes) -> Any:
        if not self.is_composite:
            return _decode_part(key, self.types[0])
        return tuple(map(_decode_part, codec.split_key(key), self.types))

    def _encode_part(self, value: Any, key_type: str) -> bytes:
        if key_type == "text":
            return text_key(_as_text(value), self.match)
        return codec.encode_value(value, key_type)

    def between(self, low: Any, high: Any, inclusive: str = "both") -> ByteRange:
        check_choice("inclusive", inclusive, INCLUSIVE)
        start = self._bound(low, is_low=True, inclusive=inclusive in ("both", "left"))
        return start or b"", self._bound(high, is_low=False, inclusive=inclusive in ("both", "right"))

    def _bound(self, bound: Any, *, is_low: bool, inclusive: bool) -> bytes | None:
        if not self.is_composite:
            return self._bound_of_part(bound, self.types[0], is_low, inclusive)
        parts = self._first_parts(bound) or [None]
        exact: list[bytes] = []
        for value, key_type in zip(parts[:-1], self.types, strict=False):
            if key_type == "text":
                _check_text_bound(value)
            if (part := self._encode_part(value, key_type)) == codec.ABSENT_KEY:
                break  # It lies between two keys, so the later parts cannot matter.
            if inclusive and not is_low and codec.is_whole_day(value, key_type):
                break  # The whole day is inside, whatever the later parts are.
            exact.append(part)
        last = self._bound_of_part(parts[len(exact)], self.types[len(exact)], is_low, inclusive)
        return codec.join_key([*exact, b"\xff" if last is None else last])[:-1]

    def _bound_of_part(self, value: Any, key_type: str, is_low: bool, inclusive: bool) -> bytes | None:
        if key_type != "text":
            return codec.encode_bound(value, key_type, is_low=is_low, inclusive=inclusive)
        if value is None:
            return b"" if is_low else None
        _check_text_bound(value)
        return text_key(value, self.match) + (b"\0" if is_low != inclusive else b"")

    def starting_with(self, start: Any) -> ByteRange:
        if self.is_composite and not (isinstance(start, str) and self.types[0] == "text"):
            low = codec.join_key(list(map(self._encode_part, self._first_parts(start), self.types)))
            return low, low[:-1] + b"\1" if low else None
        if self.types[0] != "text":
            given, remedy = codec.as_given(self.types[0]), either("Use range.", "Use --from and --to.")
            raise OptionTypeError(
                phrase("prefix needs text keys, and these have `key_type={}`. {}", given, remedy)
            )
        text = fold(_as_text(start), self.match)
        # Spaces at the end of a prefix are inside the keys that it stands for.
        low = text_key(text if self.match == "exact" else text.lstrip(BLANKS), "exact")
        if self.is_composite:
            low = codec.join_key([low])[:-1]
        return low, low + b"\xff"

    def _first_parts(self, key: Any) -> list[Any]:
        parts = list(key) if isinstance(key, tuple | list) else [key]
        if len(parts) > len(self.types):
            raise OptionError(
                f"{key!r:.80} is longer than this index's keys. Give up to {len(self.types)} parts."
            )
        return parts


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64):
        return str(Decimal(operator.index(value)))  # str() alone refuses an int of many digits.
    raise OptionTypeError(
        f"a key of type {type(value).__name__} cannot work on text keys. "
        + phrase("Give the text as the file spells it, or build the index with another `key_type`.")
    )


def _check_text_bound(value: Any) -> None:
    if not isinstance(value, str):
        types = {"timestamp": datetime.datetime, "date": datetime.date, "float": float}
        suited = next((name for name, kind in types.items() if isinstance(value, kind)), "int")
        raise OptionTypeError(
            f"{value!r:.80} cannot bound text keys, where '10' sorts before '9'. "
            + phrase("Give text, or build the index with `key_type={}`.", suited)
        )


def _decode_part(key: bytes, key_type: str) -> Any:
    return key.decode() if key_type == "text" else codec.decode_value(key, key_type)
