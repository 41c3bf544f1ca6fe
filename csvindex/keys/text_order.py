"""The one rule for ordering text that nobody declared as text: it warns, unless that is known to be safe.

Words and lettered codes are safe. Figures are safe only if all have one form, whose parts run from the
largest to the smallest. Either way a bound must be written like the cells. A sample of the cells decides.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from csvindex.dialect.file_format import ColumnFormat
from csvindex.dialect.names import shown
from csvindex.errors import Message, phrase, warn
from csvindex.native.jit import kernel
from csvindex.native.memory import Spans, picked, spans_of, strings_of
from csvindex.native.primitives import Int64s, below_mask
from csvindex.records import cached_property
from csvindex.regexes import regex
from csvindex.values.cells import is_null

_SAMPLE_SIZE = 256
_LONGEST_TEXT = 62
_MARKER_SLOT = 1  # The empty text has one form, so its second slot is free.
_ZERO, _AFTER_NINE = b"0:"
_NULLS = {"", "na", "n/a", "null", "\\n"}
_NAMES = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|Mon|Tue|Wed|Thu|Fri|Sat|Sun"
_NAME = rf"(?i:({_NAMES})(r?uary|ch|il|e|y|ust|t|(t?em|o)ber|(s|nes|rs|ur)?day)?)"
# It starts as a number, an amount, a date or a time does.
_FIGURE = regex(rf"\W*([A-Z]{{1,2}}\$|CHF|kr|Q(?=\d\W+\d{{4}})|({_NAME}\W+){{1,2}})?\W*\d")
_SPELLS_A_VALUE = rf".*({_NAMES})|\d+([AP]M|E-?\d+)\Z|\d{{4}}-\d\d-\d\dT"
_CODE = regex(rf"(?!{_SPELLS_A_VALUE})\d(?=.*[^\W\d])[\w-]+", re.IGNORECASE)  # 2B, 3f9a
_NUMBERED = regex(r"(\D+)\d[\d\W]*")  # item10, USD 9.50
_CLOCK = r"99:99(:99([.,]9+)?)?"
_SORTING_FORM = regex(
    rf"[^\w(\u2212-]*9+([.,]999)*([.,]9+)?|{_CLOCK}|9999\W99(\W99([T ]{_CLOCK}(Z|[+-].*| UTC)?)?)?"
)
_YEAR_LAST = regex(r"(0[1-9]|[12]\d|3[01]){1,2}\.?(19|20)\d\d(\d{6})?")  # 01152024, 01.2024
_YEAR_FIRST = regex(r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])\d*)?")
_PLAIN_NUMBER = regex(r"[+-]?\d*\.?\d+")
_DAY_BEFORE_YEAR = regex(r"\d\d?([/.-])(\d\d?|[A-Za-z]{3})\1\d{4}\b")
_WHOLE_DAY = regex(rf"{_DAY_BEFORE_YEAR.pattern}|\d{{4}}-\d\d-\d\d")
_USUAL_TIME = regex(r"9999(\W|\Z)(?!9+\.99\.99)")  # Not with a short year, nor with 23.41.10.
_TYPES_BY_FORM = {
    "int": regex(r"\W*([A-Z]{0,3}\W*)9+\W*"),
    "decimal": regex(r"\W*([A-Z]{0,3}\W*)(9+([., ]999)*)?[.,]9+([eE][+-]?9+)?\W*"),
    "timestamp": regex(r".*9999.*9:99.*|.*9[/.-].*9[/.-].*9[ T]9+[:.]99.*"),
    "date": regex(rf"9+([/.-])9+\1(99|9999)|.*({_NAMES}).*99", re.IGNORECASE),
}


class PlainMistake(Message):
    """The warning for a number or a date as the bound of such cells. The command's `range` stops at it."""


class Bound(NamedTuple):
    text: str
    is_after: bool  # Whether the text itself lies below the cut, as with <= and >.
    is_upper: bool = False  # It is known only for a range of keys.


def form_of(text: str) -> str:
    """The text with a 9 for each digit, but for a zone."""
    zone = re.search(r"(?<=:\d\d)([.,]\d+)?([+-]\d\d:?\d*)\Z", text)
    end = zone.start(2) if zone else len(text)
    return re.sub(r"\d", "9", text[:end]) + text[end:]


def _shape_of(text: str) -> str:
    return re.sub(r"[^\W\d]", "a", form_of(text))


def is_null_marker(text: str, null_values: Sequence[str] | None) -> bool:
    return text.lower() in _NULLS or text in (null_values or ())


def marker_spellings(null_values: Sequence[str] | None) -> list[bytes]:
    cases = (
        "".join(letters) for text in _NULLS for letters in product(*zip(text, text.upper(), strict=True))
    )
    return sorted({text.encode(errors="replace") for text in (*cases, *(null_values or ()))})


@kernel
def _find_new_forms(texts: Spans, forms: Int64s, found: Int64s) -> int:
    """List the texts that fill one of the two slots for their length, which say where the digits are."""
    count = 0
    for text in range(len(texts.starts)):
        start, length = texts.starts[text], texts.ends[text] - texts.starts[text]
        digits = below_mask(texts.data, start, _AFTER_NINE) & ~below_mask(texts.data, start, _ZERO)
        form = digits & (1 << length) - 1 | 1 << length
        slot = 2 * length + (forms[2 * length] != 0)
        if length and is_null(texts.data, start, start + length):  # Among words, its form is nothing new.
            form, slot = -1, _MARKER_SLOT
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
        self._order: TextOrder | None = None
        for texts in batches:
            self.add(texts)

    @property
    def texts(self) -> list[str]:
        return sorted({text.decode(errors="ignore").strip(" \t") for text in (*self._spaced, *self._rare)})

    def order(self, column: ColumnFormat) -> "TextOrder":
        """It is asked of a finished sample. A table keeps its samples, and so judges each once."""
        self._order = self._order or TextOrder(self.texts, column)
        return self._order

    def add(self, texts: Spans) -> None:
        texts = Spans(texts.data, texts.starts.copy(), np.minimum(texts.ends, texts.starts + _LONGEST_TEXT))
        first, self._num_seen = self._num_seen, self._num_seen + len(texts.starts)
        self._thin_out()
        self._spaced += strings_of(picked(texts, slice(-first % self._stride, None, self._stride)))
        self.add_rare(texts)

    def add_rare(self, texts: Spans) -> None:
        found = np.empty_like(self._forms)
        self._rare += strings_of(picked(texts, found[: _find_new_forms(texts, self._forms, found)]))

    def _thin_out(self) -> None:
        while self._num_seen > self._stride * _SAMPLE_SIZE or len(self._spaced) > 2 * _SAMPLE_SIZE:
            self._spaced, self._stride = self._spaced[::2], 2 * self._stride

    def merged(self, other: "Sample") -> "Sample":
        both = Sample()
        both._spaced, both._stride = self._spaced + other._spaced, max(self._stride, other._stride)
        both._thin_out()
        both.add_rare(spans_of(self._rare + other._rare))
        return both


class TextOrder:
    """What some texts of a column say about ordering it by their spelling."""

    def __init__(self, texts: Iterable[str], column: ColumnFormat) -> None:
        self._column = column
        self._texts: list[str] = []
        self._markers: list[str] = []
        for text in texts:
            (self._markers if is_null_marker(text, column.options.null_values) else self._texts).append(text)
        figures = list(filter(_FIGURE.match, self._texts))
        codes = list(filter(_CODE.fullmatch, figures))
        # As codes, 1B and 2B are in order, and so are hashes. As sizes, 5GB and 12GB are not.
        are_codes = len(set(map(_widths, codes))) == 1 or len(set(map(len, figures))) == 1
        self._has_codes = bool(codes) and are_codes and 2 * len(codes) >= len(figures)
        self._figures = [] if self._has_codes else figures
        # Where most texts have one word before their numbers, as item9 and item10 do, the numbers order them.
        stems = {text: found[1] for text in self._texts if (found := _NUMBERED.fullmatch(text))}
        for stem, count in Counter(stems.values()).most_common(1):
            numbered = [text for text in stems if stems[text] == stem]
            if not figures and 2 * count > len(self._texts) and len(set(map(form_of, numbered))) > 1:
                self._figures = numbered
        self._are_figures = bool(self._figures) and 2 * len(self._figures) >= len(self._texts)

    @cached_property
    def form(self) -> str | None:
        """The one form of all the texts, if they are figures that sort by value."""
        forms = set(map(form_of, self._texts))
        form = max(forms, key=len, default="")
        # A last fraction of a second may have any length.
        is_one = len({re.sub(r"(?<=:99:99)[.,]9+\Z", "", one) for one in forms}) == 1
        return form if is_one and _SORTING_FORM.fullmatch(form) and not self._ends_in_years else None

    @cached_property
    def _ends_in_years(self) -> bool:
        figures = self._figures
        return all(map(_YEAR_LAST.fullmatch, figures)) and not all(map(_YEAR_FIRST.fullmatch, figures))

    @cached_property
    def _shape(self) -> str | None:
        """Where all the texts have their digits, if they are codes that agree in that."""
        shapes = set(map(_shape_of, self._texts))
        return shape if len(shapes) == 1 and "9" in (shape := shapes.pop()) else None

    def _fault(self, bounds: Sequence[Bound] | None) -> str | None:
        """Words for what may go wrong at these cuts, or with no cuts anywhere in the order."""
        if not self._texts:
            return None
        unlike = [bound for bound in bounds or () if _FIGURE.match(bound.text) and not self._has_codes]
        is_one_key = bounds is not None and len(bounds) == 2 and bounds[0][:2] == (bounds[1].text, False)
        if self.form:
            unlike = [bound for bound in bounds or () if bound.text and not _fits(bound, self.form, form_of)]
            unlike = [bound for bound in unlike if not is_one_key or _starts(form_of(bound.text), self.form)]
        elif is_one_key:
            return None
        elif self._are_figures or (unlike and self._figures):
            return self._disorder
        elif self._shape:
            with_digits = (bound for bound in bounds or () if _widths(bound.text))
            unlike = [bound for bound in with_digits if not _fits(bound, self._shape, _shape_of)]
        if not unlike:
            return None
        cells = " and ".join(map(shown, dict.fromkeys([self._texts[0], self._texts[-1]])))
        return f"the bound {shown(unlike[0].text)} is not written like its cells, such as {cells}"

    def _marker_fault(self, takes: Callable[[str], bool]) -> str | None:
        marker = next(filter(takes, self._markers), None) if self._are_figures else None
        if marker is None:
            return None
        return f"{shown(marker)} is no null, and is compared with cells such as {shown(self._figures[0])}"

    @cached_property
    def _disorder(self) -> str:
        """Two cells: at best a pair whose numbers are out of order, and otherwise a pair of two forms."""
        pairs = list(pairwise(self._texts))
        reversed_pairs = (pair for pair in pairwise(self._figures) if _numbers(pair[0]) > _numbers(pair[1]))
        unlike_pairs = (pair for pair in pairs if form_of(pair[0]) != form_of(pair[1]))
        if pair := next(reversed_pairs, None) or next(unlike_pairs, None) or next(iter(pairs), None):
            return f"{shown(pair[0])} sorts before {shown(pair[1])}"
        return f"{shown(self._texts[0])} is compared letter by letter"

    def check(
        self, bounds: Sequence[Bound] | None, takes: Callable[[str], bool] | None = None, *, is_key: bool
    ) -> None:
        """`takes` tells whether a text would be in the answer. For keys, the bounds tell."""
        if is_key or takes is None:
            takes = partial(_lies_within, bounds or ())
        misorder = self._fault(bounds)
        if (fault := misorder or self._marker_fault(takes)) is None:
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
        rewritten = "Write its figures at one width, with their largest part first"
        remedy = typed + " to order it by value" if type_name else rewritten
        said = phrase(
            "{} is ordered as text, by its spelling, where {}. {}, or {} to mean this order.",
            self._column,
            fault,
            remedy,
            as_text,
        )
        if type_name and (stray := next((text for text in self._texts if not _widths(text)), None)):
            said += phrase(" If {} is a missing value, name it in `null_values`.", shown(stray))
        texts = [bound.text for bound in bounds or ()]
        is_number = type_name in ("int", "decimal") and all(map(_PLAIN_NUMBER.fullmatch, texts))
        is_day = any(map(_DAY_BEFORE_YEAR.match, self._figures)) and any(map(_WHOLE_DAY.match, texts))
        warn(PlainMistake(said) if misorder and (is_number or is_day) else said)

    def _likely_type(self, bounds: Sequence[Bound]) -> tuple[str, str | None]:
        """A type's name or "", and its date pattern: None if it needs none, or "" if that is not known."""
        forms = set(map(form_of, self._figures))
        if forms == {"9" * 10} and any(form_of(bound.text).startswith("9999-99") for bound in bounds):
            return "timestamp", "%s"
        if forms == {"9" * 8} and self._ends_in_years:
            return "date", "%d%m%Y" if any(text[:2] > "12" for text in self._figures) else "%m%d%Y"
        if not all(map(_FIGURE.match, self._figures)) or self._ends_in_years:
            return "", None
        names = {
            next((name for name, kind in _TYPES_BY_FORM.items() if kind.fullmatch(form)), "")
            for form in forms
        }
        for widest, others in (("int", ()), ("decimal", ("int",)), ("date", ()), ("timestamp", ("date",))):
            if widest in names and names <= {widest, *others}:
                is_usual = widest in ("int", "decimal") or all(map(_USUAL_TIME.search, forms))
                return widest, None if is_usual or self._column.options.date_format else ""
        return "", None


def _lies_within(bounds: Sequence[Bound], text: str) -> bool:
    """A marker that is itself a bound was meant."""
    return all(text < bound.text if bound.is_upper else text > bound.text for bound in bounds)


def _numbers(text: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", text)))


def _widths(text: str) -> tuple[int, ...]:
    return tuple(map(len, re.findall(r"\d+", text)))


def _starts(own: str, form: str) -> bool:
    """Whether a bound's form is the start of a date or a time, such as its year or its day."""
    return (
        not form.isdigit() and form.startswith(own) and form[len(own) :][:1] not in ("", "9") and "9" in own
    )


def _fits(bound: Bound, form: str, formed: Callable[[str], str]) -> bool:
    """Such a start sorts before all that it stands for, so it cannot come after them."""
    own = formed(bound.text)
    return own == form or (_starts(own, form) and not bound.is_after)
