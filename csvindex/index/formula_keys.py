"""Keys written ="007", as exports write them so that a spreadsheet keeps the zeros.

A lookup of 007 finds nothing in such a column, so it warns that the key is there as a formula.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from csvindex.errors import warn
from csvindex.index.postings import Postings
from csvindex.keys.codec import split_key
from csvindex.keys.format import KeyFormat
from csvindex.keys.text import FORMULAS

NUM_KEYS_SEEN = 32


def formula_parts(keys: KeyFormat, postings: Postings) -> tuple[int, ...]:
    """Which parts of the keys may be formulas. Parts after the first are judged by the first few keys."""
    parts = set()
    if keys.types[0] == "text" and postings.has_formulas():
        parts.add(0)
    if keys.is_composite:
        for key in itertools.islice(postings.keys(), NUM_KEYS_SEEN):
            parts |= {at for at, part in enumerate(split_key(key)) if part.startswith(FORMULAS[0])}
    return tuple(part for part in sorted(parts) if keys.types[part] == "text")


def as_formula(text: object) -> str:
    return f'="{text}"'


def formula_advice(place: str, missed: object, written: object) -> str:
    return (
        f"{place} has no {missed!r:.80}, but it has {written!r:.80}, as a spreadsheet's formula for text. "
        "Ask for it as it is written."
    )


def explain_misses(
    place: str, keys: KeyFormat, parts: tuple[int, ...], missed: Iterable[bytes], count: Callable[[Any], int]
) -> None:
    """Warn of the first key that was not found, but that the index holds as a formula."""
    for encoded in itertools.islice(missed, NUM_KEYS_SEEN):
        try:
            key = written = keys.decode(encoded)
        except (ValueError, OverflowError):  # No cell could have had this key.
            continue
        if keys.is_composite:
            written = tuple(as_formula(part) if at in parts else part for at, part in enumerate(key))
        else:
            written = as_formula(key)
        if count(written):
            warn(formula_advice(place, key, written))
            return
