"""Timestamp and money cells, against datetime, strptime and Decimal."""

import itertools
import random
import re
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest

from csvindex.errors import CsvFormatError, OptionError
from csvindex.native.memory import spans_of
from csvindex.values.cells import BAD, NULL
from csvindex.values.date_format import check_date_format
from csvindex.values.dates import parse_dates
from csvindex.values.moment_text import read_moment
from csvindex.values.moments import datetime_of
from csvindex.values.numbers import parse_decimals, parse_floats
from csvindex.values.spelling import CURRENCY_SIGNS, NAIVE, Spelling, settle
from csvindex.values.times import parse_times

pytestmark = pytest.mark.kernels

OPTIONS = {"decimal": None, "date_format": None, "delimiter": ",", "place": "here"}


def cells_of(texts):
    """The cells touch, so a parser that reads past one's end sees the next."""
    return spans_of([text.encode() for text in texts])


def times(texts, spelling):
    parsed = parse_times(cells_of(texts), spelling)
    return [
        {BAD: "bad", NULL: None}[status] if status else datetime_of(micros, NAIVE)
        for micros, status in zip(parsed.values.tolist(), parsed.statuses.tolist(), strict=True)
    ]


def in_utc(moment):
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def random_moments(rng, count):
    return [
        (datetime(1000, 1, 2) + timedelta(microseconds=rng.randrange(283 * 10**15))).replace(
            tzinfo=timezone(timedelta(minutes=rng.randint(-1439, 1439)))
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M:%S.%f%z", "%Y-%m-%d %H:%M:%S,%f", "%Y-%m-%d %H:%M %z", "%Y%m%dT%H%M%S%z"),
        *("%Y%m%dT%H%M", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M", "%d.%m.%Y, %H:%M:%S", "%Y-%m-%d"),
        *("%m/%d/%Y %I:%M:%S %p", "%m-%d-%Y %I%p", "%d/%b/%Y:%H:%M:%S %z", "%B %d, %Y %I:%M %p %z"),
    ],
)
def test_spellings_with_and_without_their_pattern(pattern):
    texts = [moment.strftime(pattern) for moment in random_moments(random.Random(1), 400)]
    expected = [in_utc(datetime.strptime(text, pattern)) for text in texts]
    evidence = parse_times(cells_of(texts), Spelling()).evidence
    assert evidence == parse_times(cells_of(texts), Spelling(day_first=True)).evidence
    spelling = settle(evidence, "timestamp", **OPTIONS)
    assert (spelling.time_type != NAIVE) == ("%z" in pattern)
    assert times(texts, spelling) == times([f" {text.lower()}\t" for text in texts], spelling) == expected
    assert times([*texts, "NA"], Spelling(date_format=pattern)) == [*expected, None]


def test_cut_and_damaged_iso_times():
    shape = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?[0-5]\d)?)?)?")

    def oracle(text):
        try:
            return in_utc(datetime.fromisoformat(text)) if shape.fullmatch(text) else "bad"
        except (ValueError, OverflowError):
            return "bad"

    rng, texts = random.Random(2), []
    for moment in random_moments(rng, 300):
        text = moment.isoformat().replace(".", "." + "7" * rng.randrange(8))
        texts += [text[:end] for end in range(10, len(text) + 1)]
        texts += [text[:at] + rng.choice("0369x") + text[at + 1 :] for at in range(11, len(text))]
    texts = [text for text in texts if not re.search(r"T\d\d:\d\d:60|T24|T\d{3}", text)]
    assert times(texts, Spelling()) == list(map(oracle, texts))


def test_the_edges_of_the_clock_and_the_calendar():
    cases = {
        "2016-12-31T23:59:60Z": datetime(2016, 12, 31, 23, 59, 59, 999_999),
        "2024-02-28T24:00": datetime(2024, 2, 29),
        "1969-12-31 23:59:59.9999999": datetime(1969, 12, 31, 23, 59, 59, 999_999),
        "2024-01-02 12:05 AM": datetime(2024, 1, 2, 0, 5),
        "2024-01-02 9:05 GMT+2": datetime(2024, 1, 2, 7, 5),
        "2024-01-02 09:05:00 UTC": datetime(2024, 1, 2, 9, 5),
        "0001-01-01T00:00": datetime.min,
        "9999-12-31T23:59:59.999999": datetime.max,
    }
    bad = ["0001-01-01T00:00+01", "9999-12-31T24:00", "2024-01-02T24:01", "2024-01-02 13:00 PM", "10:30"]
    bad += ["2024-01-02 10:00 CET", "2024-01-02+02:00", "2024-01-02 10", "1700000000", "2023-02-29 10:00"]
    assert times([*cases, *bad], Spelling()) == [*cases.values()] + ["bad"] * len(bad)
    assert [in_utc(read_moment(text)) for text in cases] == list(cases.values())
    assert {read_moment(text) for text in [*bad[1:], "01/02/2024 10:00", ""]} == {None}


@pytest.mark.parametrize(
    "texts", [["01/02/2024 10:00"], ["13/02/24 10:00"], ["13/2/2024 1:00", "2/13/2024 1:00"]]
)
def test_a_doubtful_order_names_a_pattern_with_a_time(texts):
    with pytest.raises(CsvFormatError, match=r"date_format='\S+ %H:%M'"):
        settle(parse_times(cells_of(texts), Spelling()).evidence, "timestamp", **OPTIONS)


@pytest.mark.parametrize("pattern", ["%Y %I", "%Y %H %p", "%Y %H %I %p"])
def test_half_of_a_twelve_hour_clock_is_refused(pattern):
    with pytest.raises(OptionError, match="date_format="):
        check_date_format(pattern)


@pytest.mark.parametrize("sign", CURRENCY_SIGNS)
def test_amounts_against_decimal(sign):
    rng = random.Random(3)
    forms = {
        1: ["$#", "$ #", "#$", "#\xa0$", "+$#", "#"],
        -1: ["-$#", "$-#", "-# $", "($#)", "$ (#)", "(#)", "(# $)", "#-", "$#-", "#- $", "# $-"],
    }
    amounts = [Decimal(rng.randrange(-(10**12), 10**12)).scaleb(-rng.randrange(3)) for _ in range(200)]
    texts = [
        rng.choice(forms[-1 if amount < 0 else 1]).replace("$", sign).replace("#", f"{abs(amount):,}")
        for amount in amounts
    ]
    for spelled in (texts, [text.translate({44: ".", 46: ","}) for text in texts]):
        spelling = settle(parse_decimals(cells_of(spelled), Spelling()).evidence, "float", **OPTIONS)
        parsed = parse_decimals(cells_of(spelled), spelling)
        pairs = zip(parsed.mantissas.tolist(), parsed.scales.tolist(), strict=True)
        assert [Decimal(mantissa).scaleb(-scale) for mantissa, scale in pairs] == amounts


def test_every_short_wrapping_against_a_regular_expression():
    priced = r"(\$ *5|5 *\$|5)"
    ledger = r"(\( *5 *\)|5-)"
    sound = re.compile(rf"-?{priced}|{priced}-|- *5 *\$|\( *{priced} *\)|\$ *(-5|{ledger})|{ledger} *\$")
    texts = ["".join(chosen) for size in range(1, 7) for chosen in itertools.product("5$-() ", repeat=size)]
    texts = [text for text in texts if text.count("5") == 1]
    parsed = parse_floats(cells_of(texts), Spelling())
    found = [None if status else value for value, status in zip(parsed.values, parsed.statuses, strict=True)]
    assert found == [
        (-5 if {"-", "("} & set(text) else 5) if sound.fullmatch(text.strip()) else None for text in texts
    ]


@pytest.mark.parametrize("form", ["(${})", "{}-", "{}- kr", "\u2212{}", "-${}"])
@pytest.mark.parametrize(
    "digits", ["9007199254740993.00000000000000000000001", "90071992547409930000000001e-10"]
)
def test_a_tie_stays_negative(form, digits):
    assert parse_floats(cells_of([form.format(digits)]), Spelling()).values.tolist() == [-float(digits)]


@pytest.mark.parametrize("mark", ".,")
def test_a_dash_for_no_cents_is_no_minus(mark):
    texts = ["300,-", "300.-", "1.300,-", "300,- €", "CHF 300.-", "300,--", "300 -", "-", "$-", "inf-", "3e-"]
    assert set(parse_floats(cells_of(texts), Spelling(mark)).statuses.tolist()) == {BAD}


def test_seconds_since_1970_against_datetime():
    rng, epoch, spelling = random.Random(4), datetime(1970, 1, 1), Spelling(date_format="%s")
    first, last = ((edge - epoch) // timedelta(seconds=1) for edge in (datetime.min, datetime.max))
    counts = [
        Decimal(rng.randrange(-(10**size) // 20, 10**size // 5)).scaleb(-rng.randrange(7))
        for size in range(2, 13)
        for _ in range(50)
    ] + [Decimal(first), last + Decimal("0.999999")]
    texts = [f"{count:f}" for count in counts]
    moments = [epoch + timedelta(microseconds=int(count.scaleb(6))) for count in counts]
    assert times(texts, spelling) == moments
    days = parse_dates(cells_of(texts), spelling).values.tolist()
    assert days == [(moment - epoch).days for moment in moments]
    assert times([" +1,5 ", "1.123456789", "", "NA"], spelling) == [
        *(epoch + timedelta(seconds=seconds) for seconds in (1.5, 1.123456)),
        *(None, None),
    ]
    bad = [
        str(first - 1),
        str(last + 1),
        "1709294400000",
        "9" * 30,
        "-",
        "1.",
        ".5",
        "1e9",
        "1 2",
        "2024-03-01",
    ]
    assert times(bad, spelling) == ["bad"] * len(bad)


@pytest.mark.parametrize("pattern", ["%s.%f", "%Y %s", "@%s"])
def test_seconds_since_1970_stand_alone(pattern):
    with pytest.raises(OptionError, match="%s alone"):
        check_date_format(pattern)


def test_a_currency_says_what_a_lone_separator_may_be():
    def spelling_of(text):
        return settle(parse_floats(cells_of([text]), Spelling()).evidence, "float", **OPTIONS)

    assert spelling_of("$1,250").decimal == "."
    for text in ("1.250 €", "1,250 €"):
        with pytest.raises(CsvFormatError, match="decimal="):
            spelling_of(text)
