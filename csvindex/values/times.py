"""Timestamp cells as microseconds since 1970-01-01, in UTC if they have a zone."""

from csvindex.native.jit import kernel
from csvindex.native.memory import Spans
from csvindex.native.primitives import Int64s
from csvindex.values.cells import BAD, NULL, OK, Statuses, Values, is_null, room_for, trim
from csvindex.values.clock import NO_TIME, NO_ZONE, read_time, timestamp_of
from csvindex.values.date_format import read_formatted, steps_of
from csvindex.values.dates import days_in_order, iso_days, read_date
from csvindex.values.gregorian import NO_DATE
from csvindex.values.nulls import with_nulls_emptied
from csvindex.values.spelling import Evidence, Spelling

_ISO_DATE_BYTES = 10
_ZONE, _NO_ZONE = int(Evidence.ZONE), int(Evidence.NO_ZONE)
_TIME_OF_DAY, _SHORT_YEAR = int(Evidence.TIME_OF_DAY), int(Evidence.SHORT_YEAR)


def parse_times(cells: Spans, spelling: Spelling) -> Values:
    cells = with_nulls_emptied(cells, spelling)
    micros, statuses = room_for(cells)
    if spelling.date_format is None:
        seen, evidence = _read_times(cells, spelling.day_first, micros, statuses)
    else:
        seen, evidence = read_formatted(cells, steps_of(spelling.date_format), True, micros, statuses)
    return Values(micros, statuses, seen, Evidence(evidence))


@kernel
def _read_times(cells: Spans, day_first: bool, micros: Int64s, statuses: Statuses) -> tuple[int, int]:
    """Returns the OR of the statuses, and the evidence."""
    data = cells.data
    seen = evidence = 0
    for cell in range(len(micros)):
        start, end = trim(data, cells.starts[cell], cells.ends[cell])
        days = iso_days(data, start) if end - start >= _ISO_DATE_BYTES else NO_DATE
        position, shown = start + _ISO_DATE_BYTES, 0
        if days == NO_DATE:
            year, month, day, may_swap, position = read_date(data, start, end)
            days, shown = days_in_order(year, month, day, may_swap, day_first)
            shown |= _SHORT_YEAR * (year == NO_DATE)
        time, offset = 0, NO_ZONE
        if position < end:
            time, offset = read_time(data, position, end)
        # What a cell shows must not depend on the order of day and month that it was read under.
        if time != NO_TIME and (shown or days != NO_DATE):
            evidence |= shown | (_NO_ZONE if offset == NO_ZONE else _ZONE) | _TIME_OF_DAY * (position < end)
        found = timestamp_of(days, time, offset)
        status = OK if found != NO_TIME else NULL if is_null(data, start, end) else BAD
        micros[cell] = found if status == OK else 0
        statuses[cell] = status
        seen |= status
    return seen, evidence
