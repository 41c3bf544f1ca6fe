"""A date or a time that a question gives as text."""

import contextlib
import re
from datetime import date, datetime

from csvindex.native.memory import spans_of
from csvindex.regexes import regex
from csvindex.values.moments import datetime_of
from csvindex.values.spelling import NAIVE, ZONED, Evidence, Spelling

_ISO = regex(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:[0-5]\d)?)?", re.ASCII)


def read_moment(text: str) -> date | None:
    """The date or the datetime that this text spells, or None unless it has just one reading."""
    if _ISO.fullmatch(text):
        with contextlib.suppress(ValueError):
            return (date if len(text) == 10 else datetime).fromisoformat(text)
    from csvindex.values.times import parse_times  # Most keys need no compiled code.

    for day_first in (False, True):
        times = parse_times(spans_of([text.encode(errors="replace")]), Spelling(day_first=day_first))
        if not times.seen and not times.evidence & Evidence.AMBIGUOUS_DATE:
            moment = datetime_of(int(times.values[0]), ZONED if times.evidence & Evidence.ZONE else NAIVE)
            return moment if times.evidence & Evidence.TIME_OF_DAY else moment.date()
    return None
