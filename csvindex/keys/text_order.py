"""The one rule for ordering text that nobody declared as text: it warns, unless that is known to be safe.

Words and lettered codes are safe. Figures are safe only if all have one form, whose parts run from the
largest to the smallest. Either way a bound must be written like the cells. A sample of the cells decides.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from csvindex.dialect.file_format import ColumnFormat
from csvindex.dialect.names import shown
from csvindex.errors import Message, phrase, warn
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.native.primitives import Int64s, below_mask

_SAMPLE_SIZE = 256
_LONGEST_TEXT = 62
_ZERO, _AFTER_NINE = b"0:"
_NULLS = {"", "na", "n/a", "null", "\\n"}
_NAMES = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Mon|Tue|Wed|Thu|Fri|Sat|Sun"
# It starts as a number, an amount, a date or a time does.
_FIGURE = re.compile(rf"\W*([A-Z]{{1,2}}\$|CHF|kr|(({_NAMES})[a-z]*\W+){{1,2}})?\W*\d")
_CODE = re.compile(
    rf"(?!\d+({_NAMES})\d|\d{{4}}-\d\d-\d\dT)(\d+)(?=.*[^\W\d])[\w-]+", re.IGNORECASE
)  # 2B, 3f9a
_CLOCK = r"99:99(:99([.,]9+)?)?"
_SORTING_FORM = re.compile(rf"[^\w(-]*9+([.,]9+)*|{_CLOCK}|9999\W99(\W99([T ]{_CLOCK}(Z|[+-].*| UTC)?)?)?")
_YEAR_LAST = re.compile(r"(0[1-9]|[12]\d|3[01]){2}(19|20)\d\d")  # 01152024
_YEAR_FIRST = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_PLAIN_NUMBER = re.compile(r"[+-]?\d*\.?\d+")
_DAY_BEFORE_YEAR = re.compile(r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d{4}\b")
_WHOLE_DAY = re.compile(rf"{_DAY_BEFORE_YEAR.pattern}|\d{{4}}-\d\d-\d\d")
_USUAL_TIME = re.compile(r"9999(\W|\Z)(?!9+\.99\.99)")  # Not with a short year, nor with 23.41.10.
_TYPES_BY_FORM = {
    "int": re.compile(r"\W*([A-Z]{0,3}\W*)9+\W*"),
    "decimal": re.compile(r"\W*([A-Z]{0,3}\W*)(9+([., ]999)*)?[.,]9+([eE][+-]?9+)?\W*"),
    "timestamp": re.compile(r".*9999.*9:99.*|.*9[/.-].*9[/.-].*9[ T]9+[:.]99.*"),
    "date": re.compile(rf"9+([/.-])9+\1(99|9999)|.*({_NAMES}).*99", re.IGNORECASE),
}


class PlainMistake(Message):
    """The warning for a number or a date as the bound of such cells. The command's `range` stops at it."""


class Bound(NamedTuple):
    text: str
    is_after: bool  # Whether the text itself lies below the cut, as with <= and >.


def form_of(text: str) -> str:
    """The text with a 9 for each digit, but for a zone. A last fraction of a second is left out."""
    if zone := re.search(r"(?<=:\d\d)([.,]\d+)?([+-]\d\d:?\d*)\Z", text):
        return re.sub(r"\d", "9", text[: zone.start(2)]) + zone[2]
    return re.sub(r"(?<=:99:99)[.,]9+\Z", "", re.sub(r"\d", "9", text))


def is_null_marker(text: str, null_values: Sequence[str] | None) -> bool:
    return text.lower() in _NULLS or text in (null_values or ())


@kernel
def _find_new_forms(texts: Spans, forms: Int64s, found: Int64s) -> int:
    """List the texts that fill one of the two slots for their length, which say where the digits are."""
    count = 0
    for text in range(len(texts.starts)):
        start, length = texts.starts[text], texts.ends[text] - texts.starts[text]
        digits = below_mask(texts.data, start, _AFTER_NINE) & ~below_mask(texts.data, start, _ZERO)
        form = digits & (1 << length) - 1 | 1 << length
        slot = 2 * length + (forms[2 * length] != 0)
        if forms[slot] == 0 and form != forms[2 * length]:
            forms[slot], found[count] = form, text
            count += 1
    return count


class Sample:
    """All the texts of a small column. Of a large one, evenly spaced texts, and two forms of each length."""

    def __init__(self, batches: Iterable[Spans] = ()) -> None:
        self._spaced: list[bytes] = []
        self._rare: list[bytes] = []
        self._forms = np.zeros(2 * (_LONGEST_TEXT + 1), np.int64)
        self._stride, self._num_seen = 1, 0
        for texts in batches:
            self.add(texts)

    @property
    def texts(self) -> list[str]:
        return sorted({text.decode(errors="ignore").strip(" \t") for text in (*self._spaced, *self._rare)})

    def add(self, texts: Spans) -> None:
        texts = Spans(texts.data, texts.starts.copy(), np.minimum(texts.ends, texts.starts + _LONGEST_TEXT))
        first, self._num_seen = self._num_seen, self._num_seen + len(texts.starts)
        self._thin_out()
        self._spaced += strings_of(picked(texts, slice(-first % self._stride, None, self._stride)))
        self._add_rare(texts)

    def _add_rare(self, texts: Spans) -> None:
        found = np.empty_like(self._forms)
        self._rare += strings_of(picked(texts, found[: _find_new_forms(texts, self._forms, found)]))

    def _thin_out(self) -> None:
        while self._num_seen > self._stride * _SAMPLE_SIZE or len(self._spaced) > 2 * _SAMPLE_SIZE:
            self._spaced, self._stride = self._spaced[::2], 2 * self._stride

    def merged(self, other: "Sample") -> "Sample":
        both = Sample()
        both._spaced, both._stride = self._spaced + other._spaced, max(self._stride, other._stride)
        both._thin_out()
        both._add_rare(spans_of(self._rare + other._rare))
        return both


class TextOrder:
    """What some texts of a column say about ordering it by their spelling."""

    def __init__(self, texts: Iterable[str], column: ColumnFormat) -> None:
        self._column = column
        self._texts = [text for text in texts if not is_null_marker(text, column.options.null_values)]
        figures = list(filter(_FIGURE.match, self._texts))
        codes = list(filter(None, map(_CODE.fullmatch, figures)))
        # As codes, 1B and 2B are in order, and so are hashes. As sizes, 5GB and 12GB are not.
        are_codes = len({len(code[2]) for code in codes}) == 1 or len(set(map(len, figures))) == 1
        self._has_codes = bool(codes) and are_codes and 2 * len(codes) >= len(figures)
        self._figures = [] if self._has_codes else figures

    @cached_property
    def form(self) -> str | None:
        """The one form of all the texts, if they are figures that sort by value."""
        forms = set(map(form_of, self._texts))
        are_dates = all(map(_YEAR_LAST.fullmatch, self._texts)) and not all(
            map(_YEAR_FIRST.fullmatch, self._texts)
        )
        return (
            form
            if len(forms) == 1 and _SORTING_FORM.fullmatch(form := forms.pop()) and not are_dates
            else None
        )

    def _fault(self, bounds: Sequence[Bound] | None) -> str | None:
        """Words for what may go wrong at these cuts, or with no cuts anywhere in the order."""
        if not self._texts:
            return None
        unlike = [bound for bound in bounds or () if _FIGURE.match(bound.text) and not self._has_codes]
        is_one_key = bounds is not None and len(bounds) == 2 and bounds[0] == (bounds[1].text, False)
        if self.form:
            unlike = [bound for bound in bounds or () if bound.text and not _fits(bound, self.form)]
            unlike = [bound for bound in unlike if not is_one_key or _starts(bound, self.form)]
        elif is_one_key:
            return None
        elif 2 * len(self._figures) >= len(self._texts) or (unlike and self._figures):
            return self._disorder
        cells = " and ".join(map(shown, dict.fromkeys([self._texts[0], self._texts[-1]])))
        return (
            f"the bound {shown(unlike[0].text)} is not written like its cells, such as {cells}"
            if unlike
            else None
        )

    @cached_property
    def _disorder(self) -> str:
        """Two cells: at best a pair whose numbers are out of order, and otherwise a pair of two forms."""
        pairs = list(pairwise(self._texts))
        reversed_pairs = (pair for pair in pairwise(self._figures) if _numbers(pair[0]) > _numbers(pair[1]))
        unlike_pairs = (pair for pair in pairs if form_of(pair[0]) != form_of(pair[1]))
        if pair := next(reversed_pairs, None) or next(unlike_pairs, None) or next(iter(pairs), None):
            return f"{shown(pair[0])} sorts before {shown(pair[1])}"
        return f"{shown(self._texts[0])} is compared letter by letter"

    def check(self, bounds: Sequence[Bound] | None, *, is_key: bool) -> None:
        if (fault := self._fault(bounds)) is None:
            return
        type_name, pattern = self._likely_type(bounds or ())
        if is_key:
            typed, as_text = (
                phrase("Pass `key_type={}`", type_name.replace("decimal", "float")),
                phrase("pass `key_type='text'`"),
            )
        else:
            typed, as_text = (
                phrase("Name its type as {!r} in `types`", type_name),
                phrase("name it as 'text' in `types`"),
            )
        if pattern is not None:
            typed += phrase(" with `date_format={}`", pattern) if pattern else phrase(" with a `date_format`")
        remedy = typed + " to order it by value" if type_name else "Write its figures at one width"
        said = phrase(
            "{} is ordered as text, by its spelling, where {}. {}, or {} to mean this order.",
            self._column,
            fault,
            remedy,
            as_text,
        )
        if type_name and (stray := next((text for text in self._texts if not _FIGURE.match(text)), None)):
            said += phrase(" If {} is a missing value, name it in `null_values`.", shown(stray))
        texts = [bound.text for bound in bounds or ()]
        is_number = type_name in ("int", "decimal") and all(map(_PLAIN_NUMBER.fullmatch, texts))
        is_day = any(map(_DAY_BEFORE_YEAR.match, self._figures)) and any(map(_WHOLE_DAY.match, texts))
        warn(PlainMistake(said) if is_number or is_day else said)

    def _likely_type(self, bounds: Sequence[Bound]) -> tuple[str, str | None]:
        """A type's name or "", and its date pattern: None if it needs none, or "" if that is not known."""
        forms = set(map(form_of, self._figures))
        if forms == {"9" * 10} and any(form_of(bound.text).startswith("9999-99") for bound in bounds):
            return "timestamp", "%s"
        if forms and all(map(_YEAR_LAST.fullmatch, self._figures)):
            return "date", "%d%m%Y" if any(text[:2] > "12" for text in self._figures) else "%m%d%Y"
        names = {
            next((name for name, kind in _TYPES_BY_FORM.items() if kind.fullmatch(form)), "")
            for form in forms
        }
        for widest, others in (("int", ()), ("decimal", ("int",)), ("date", ()), ("timestamp", ("date",))):
            if widest in names and names <= {widest, *others}:
                is_usual = widest in ("int", "decimal") or all(map(_USUAL_TIME.search, forms))
                return widest, None if is_usual or self._column.options.date_format else ""
        return "", None


def _numbers(text: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", text)))


def _starts(bound: Bound, form: str) -> bool:
    """Whether the bound is the start of a date or a time, such as its year or its day."""
    own = form_of(bound.text)
    return (
        not form.isdigit() and form.startswith(own) and form[len(own) :][:1] not in ("", "9") and "9" in own
    )


def _fits(bound: Bound, form: str) -> bool:
    """Such a start sorts before all that it stands for, so it cannot come after them."""
    return form_of(bound.text) == form or (_starts(bound, form) and not bound.is_after)
