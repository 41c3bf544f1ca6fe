"""Number and date cells, against Python's int, float, Decimal and strptime."""

import itertools
import math
import random
import re
import struct
from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from csvindex.errors import CsvFormatError, OptionError, OptionTypeError
from csvindex.keys.codec import NULL_KEY, decode_value, encode_value
from csvindex.keys.typed import encode_cells
from csvindex.native.memory import spans_of, strings_of
from csvindex.values.cells import BAD, LEADING_ZEROS, NULL, OK, WIDE
from csvindex.values.date_format import check_date_format
from csvindex.values.dates import parse_dates
from csvindex.values.numbers import parse_decimals, parse_floats, read_numbers
from csvindex.values.rounding import round_to_doubles
from csvindex.values.spelling import Evidence, Spelling, likely, settle

pytestmark = pytest.mark.kernels

POINT, COMMA, DAY_FIRST = Spelling(), Spelling(","), Spelling(day_first=True)
EPOCH = date(1970, 1, 1)


def cells_of(texts):
    """The cells touch, so a parser that reads past one's end sees the next."""
    return spans_of([text.encode() for text in texts])


def read(texts, key_type, spelling=POINT):
    """Each cell's value by way of its key, or "bad"."""
    cells = cells_of(texts)
    before = [array.copy() for array in cells]
    spans, bad, _ = encode_cells(cells, key_type, spelling)
    assert all(map(np.array_equal, cells, before))
    assert bad is None or bad.any()
    keys = strings_of(spans)
    values = [decode_value(key, key_type) for key in keys]
    assert keys == [encode_value(value, key_type) for value in values]
    if bad is not None:
        assert {keys[cell] for cell in np.flatnonzero(bad)} == {NULL_KEY}
    return ["bad" if bad is not None and bad[cell] else value for cell, value in enumerate(values)]


def assert_floats_equal_pythons(texts):
    parsed = parse_floats(cells_of(texts), POINT)
    assert not parsed.seen & (BAD | NULL)
    pairs = zip(texts, parsed.values.tolist(), strict=True)
    assert [text for text, value in pairs if value.hex() != float(text).hex()] == []


def random_doubles(rng, count):
    doubles = (struct.unpack("d", rng.randbytes(8))[0] for _ in range(count))
    return [double for double in doubles if math.isfinite(double)]


@pytest.mark.parametrize("key_type", ["int", "float", "date"])
def test_null_markers(key_type):
    nulls = ["", " ", "\xa0\t", "NA", "na", "N/A", "n/a", "NULL", "Null", " null ", "\\N"]
    others = ["\\n", "N", "NAB", "NA\0", "-NA", "nul", "|N", "None", "-"]
    assert read(nulls + others, key_type) == [None] * len(nulls) + ["bad"] * len(others)
    assert read([], key_type) == []


def test_ints_of_every_size():
    rng = random.Random(1)
    numbers = [
        base**power + step for base in (2, 10) for power in range(140) for step in (-2, -1, 0, 1, 2, 10)
    ]
    numbers += [rng.randrange(10 ** rng.randint(1, 1000)) for _ in range(300)] + [10**1000 - 1]
    numbers += [-number for number in numbers]
    for pattern in ("{}", " {:+} ", "{:040}", "{:,}", "{}.000", "{}00e-2", "{:,}." + "0" * 30):
        assert read([pattern.format(number) for number in numbers], "int") == numbers
    assert set(read([f"{number}.{'0' * 25}1" for number in numbers], "int")) == {"bad"}
    assert read([str(10**1000), "0" * 5000 + "7"], "int") == ["bad", 7]


def test_ints_with_exponents():
    good = ["1e3", "1.5E+3", "-1e+05", "1.000000e+07", "1.23457e5", "0e999999", "1.2345678901234567890123e22"]
    assert read(good, "int") == [int(Decimal(text)) for text in good]
    lossy = ["1.23457E+15", "1E+15", "1.23457e+06", "1e30", "1.2345678901234567890123e23", "1e" + "9" * 30]
    assert set(read([*lossy, "1.5", "1e-1", "1e-30", "inf", "nan"], "int")) == {"bad"}


@pytest.mark.parametrize("separator", [",", ".", " ", "\xa0", "\u202f", "'", "\u2019"])
def test_thousands_separators(separator):
    mark = "," if separator == "." else "."
    good = {"1_234": 1234, "\u221212_345_678": -12345678, "\xa0123_456#50\u202f": 123456.5}
    bad = ["1_23", "1_2345", "1234_567", "0_123", "1__234", "1_234_56", "1#234_567", "1_234e3", "-_123"]
    texts = [text.replace("_", separator).replace("#", mark) for text in [*good, *bad]]
    assert read(texts, "float", Spelling(mark)) == [*good.values()] + ["bad"] * len(bad)


def test_every_short_string_against_a_regular_expression():
    def oracle(text, mark):
        other = "." if mark == "," else ","
        if re.fullmatch(r"[^-+].*(?<=\d)-|\d-", text.strip()):
            return oracle("-" + text.strip()[:-1], mark)
        grouped = rf"[1-9]\d{{0,2}}(([{other}]\d{{3}})+|( \d{{3}})+)([{mark}]\d*)?"
        if re.fullmatch(rf"[+-]?({grouped}|(\d+([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?)", text.strip()):
            return float(text.replace(other, "").replace(" ", "").replace(",", "."))
        return "bad" if text.strip() else None

    pieces = ["0", "1", "234", ".", ",", "-", "+", "e", " "]
    texts = ["".join(chosen) for count in range(6) for chosen in itertools.product(pieces, repeat=count)]
    by_evidence = {}
    points, commas = ([oracle(text, mark) for text in texts] for mark in ".,")
    for text, point, comma in zip(texts, points, commas, strict=True):
        if point == comma or "bad" not in (point, comma):
            ambiguous = Evidence.AMBIGUOUS_POINT if "." in text else Evidence.AMBIGUOUS_COMMA
            evidence = Evidence(0) if point == comma else ambiguous
        else:
            evidence = Evidence.POINT_ONLY if comma == "bad" else Evidence.COMMA_ONLY
        if text.strip().endswith("-") and (point, comma) != ("bad", "bad"):
            evidence |= Evidence.LEDGER_MINUS
        by_evidence.setdefault(evidence, []).append(text)
    assert len(by_evidence) == 10
    for spelling, expected in ((POINT, points), (COMMA, commas)):
        assert read(texts, "float", spelling) == expected
        for evidence, group in by_evidence.items():
            assert parse_floats(cells_of(group), spelling).evidence == evidence
            assert {parse_floats(cells_of([text]), spelling).evidence for text in group[:400]} == {evidence}


def test_floats_in_common_formats():
    rng = random.Random(2)
    doubles = random_doubles(rng, 10_000) + [
        rng.uniform(-1, 1) * 10 ** rng.randint(-5, 20) for _ in range(10_000)
    ]
    for pattern in ("{!r}", "{:.18e}", "{:.3f}", "{:g}", "{:.30E}"):
        assert_floats_equal_pythons([pattern.format(double) for double in doubles])


def test_floats_at_every_power_and_limit():
    rng = random.Random(3)
    texts = [
        f"{rng.randrange(10**num_digits)}e{power}"
        for power in range(-370, 330)
        for num_digits in range(1, 26)
    ]
    texts += [
        "-0",
        "-0.0",
        "5e-324",
        "2.4703282292062327e-324",
        "2.4703282292062328e-324",
        "1e23",
        ".5",
        "5.",
    ]
    texts += ["1.7976931348623158e308", "1.7976931348623159e308", "2.2250738585072011e-308", str(-(2**63))]
    texts += ["1e" + "9" * 30, "-1e-" + "9" * 30, "0." + "0" * 5000 + "1e5001", "-Infinity", "+INF", "NaN"]
    assert_floats_equal_pythons(texts)


def test_floats_on_and_beside_ties():
    rng = random.Random(4)
    doubles = random_doubles(rng, 1000) + [rng.uniform(1, 2) * 2 ** rng.randint(48, 70) for _ in range(3000)]
    doubles += [step * 5e-324 for step in range(20)] + [
        math.nextafter(2.0**n, 0) for n in range(-1070, 1020, 7)
    ]
    with localcontext(prec=1200):
        ties = [(Decimal(double) + Decimal(math.nextafter(double, math.inf))) / 2 for double in doubles]
    for pattern in ("{:f}", "{:.16e}", "{:.17e}", "{:.18e}", "{:.40e}"):
        assert_floats_equal_pythons([pattern.format(tie) for tie in ties])
    spelled = [f"{tie:,f}".translate({44: ".", 46: ",", 45: "\u2212"}) for tie in ties]
    assert read(spelled, "float", COMMA) == [float(tie) for tie in ties]


def test_floats_of_up_to_18_digits_need_no_python():
    texts = [repr(double) for double in random_doubles(random.Random(5), 5000)]
    texts += [f"{2**53 + step}{tail}" for step in range(100) for tail in ("", ".0")]
    values = np.empty(len(texts))
    assert round_to_doubles(read_numbers(cells_of(texts), POINT)[0], values, values.view(np.int64)) == 0


def test_decimals_keep_their_scale():
    rng = random.Random(6)
    mantissas = [rng.randrange(-(2**63), 2**63) >> rng.randrange(64) for _ in range(5000)]
    pairs = [(mantissa, rng.randint(0, 18)) for mantissa in [*mantissas, 2**63 - 1, -(2**63)]]
    parsed = parse_decimals(cells_of([f"{Decimal(m).scaleb(-scale):f}" for m, scale in pairs]), POINT)
    assert list(zip(parsed.mantissas.tolist(), parsed.scales.tolist(), strict=True)) == pairs
    assert parsed.seen == OK


@pytest.mark.parametrize(
    ("status", "texts"),
    [
        (OK, ["0", "0.50", "-0", "1e3", "12e-3", "1." + "0" * 40, "1000e-21", "9e18"]),
        (LEADING_ZEROS, ["007", "-01.5", " 00 "]),
        (WIDE, [str(2**63), str(-(2**63) - 1), "1e19", "1e-19", "0." + "3" * 20, "inf", "nan"]),
        (WIDE | LEADING_ZEROS, ["0" + "9" * 20]),
        (NULL, ["", "NA"]),
        (BAD, ["x", "1_000", "0x10", "1,234 567", "١٢", "5%", "--1", "infinit"]),
    ],
)
def test_decimal_statuses(status, texts):
    parsed = parse_decimals(cells_of(texts), POINT)
    assert parsed.statuses.tolist() == [status] * len(texts)
    assert parsed.seen == status
    for text, mantissa, scale in zip(texts, parsed.mantissas.tolist(), parsed.scales.tolist(), strict=True):
        assert 0 <= scale <= 18
        assert Fraction(mantissa, 10**scale) == (0 if status & (WIDE | NULL | BAD) else Fraction(text))


def random_dates(count):
    rng = random.Random(7)
    return [date.min, date.max] + [date.fromordinal(rng.randint(1, 3_652_059)) for _ in range(count)]


def spell(day, pattern):
    return day.strftime(pattern.replace("%Y", f"{day.year:04}").format(d=day.day, m=day.month))


def test_iso_dates_are_validated():
    triples = [(year, month, day) for year in range(10_000) for month, day in ((2, 29), (3, 1))]
    triples += itertools.product((0, 1, 1900, 2023, 2024, 9999), range(20), range(40))

    def oracle(triple):
        try:
            return date(*triple)
        except ValueError:
            return "bad"

    assert read([f"{y:04}-{m:02}-{d:02}" for y, m, d in triples], "date") == list(map(oracle, triples))
    damaged = [f"{'2024-11-15'[:at]}{byte}{'2024-11-15'[at + 1 :]}" for at in range(10) for byte in ":,x*"]
    assert set(read(damaged, "date")) == {"bad"}


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", " %Y/{m}/{d}\xa0", "%Y.%m.%d", "%Y%m%d", "%Y-%b-%d"),
        *("{d}/{m}/%Y", "%d.%m.%Y", "%d-%m-%Y", "{d}. {m}. %Y", "{m}/{d}/%Y", "%m-%d-%Y"),
        *("{d} %b %Y", "%d-%b-%Y", "%d%b%Y", "{d} %B %Y", "%b {d}, %Y", "%B {d}, %Y", "%b. {d} %Y"),
        *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y-%m-%d 00:00:00+01:00", "%Y%m%d 00:00 UTC"),
        *("{m}/{d}/%Y 0:00", "{m}/{d}/%Y 12:00:00 AM", "%Y-%m-%d 00:00:00 -0500"),
    ],
)
def test_date_spellings(pattern):
    days = random_dates(500)
    texts = [spell(day, pattern) for day in days]
    evidence = parse_dates(cells_of(texts), POINT).evidence
    assert evidence == parse_dates(cells_of(texts), DAY_FIRST).evidence
    spelling = settle(evidence, "date", decimal=None, date_format=None, delimiter=",", place="here")
    assert read(texts, "date", spelling) == read([text.upper() for text in texts], "date", spelling) == days
    assert parse_dates(cells_of(texts), spelling).values.tolist() == [(day - EPOCH).days for day in days]


def test_what_is_not_a_date():
    texts = ["2024", "2024-01", "2024-01/05", "202401051", "2024-13-01", "13/13/2024", "1/2/202", "1 2 2024"]
    texts += ["5 Janu 2024", "Jan 2024", "31 Sept 2024", "5 Jan 20245", "2024-001-05", "1,2,2024", "00/00/00"]
    texts += ["10-11-12b", "Jan 5 10:00"]
    times = [" 00:00:01", " 12:00", " 12:00 PM", "T00:00:00.001", "T", " 00", " 00:000", " 0:00+1", "x"]
    parsed = parse_dates(cells_of(texts + ["2024-01-05" + time for time in times]), POINT)
    assert set(parsed.statuses.tolist()) == {BAD}
    assert not parsed.evidence
    assert read(["30 Sept 2024"], "date") == [date(2024, 9, 30)]


@pytest.mark.parametrize(
    "pattern",
    [
        "%d/%m/%y",
        "%Y%m%d",
        "%b %d %Y",
        "%d %B, %Y",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y年%m月%d日",
        "%Y-%m",
        "%y%%%m",
    ],
)
def test_date_format_against_strptime(pattern):
    def oracle(text):
        try:
            return datetime.strptime(text.strip(), pattern).date()
        except ValueError:
            return "bad"

    rng = random.Random(8)
    moments = [datetime(1000, 1, 1) + timedelta(seconds=rng.uniform(0, 2.8e11)) for _ in range(1000)]
    texts = [moment.strftime(pattern) for moment in moments]
    for text in texts[:]:
        at = rng.randrange(len(text))
        texts += [text.lower(), text[:at] + rng.choice("02349x") + text[at + 1 :], text + "x"]
    texts = [text for text in texts if ":60" not in text]  # A leap second, which datetime cannot hold.
    values = read([*texts, "NA", ""], "date", Spelling(date_format=pattern))
    assert values == [*map(oracle, texts), None, None]


@pytest.mark.parametrize("pattern", ["%Y-%j", "%Y%", "", "dd/mm/yyyy", "%d/%m", "%Y-%M-%d", "%Y %m %b"])
def test_unusable_date_formats(pattern):
    with pytest.raises(OptionError, match="date_format="):
        check_date_format(pattern)


def test_date_format_must_be_text():
    with pytest.raises(OptionTypeError, match="date_format="):
        check_date_format(5)


@pytest.mark.parametrize(
    ("texts", "key_type", "delimiter", "expected"),
    [
        (["1", "2"], "float", ";", [1, 2]),
        (["1.234"], "float", ",", [1.234]),
        (["1.234"], "float", ";", "decimal="),
        (["1.234"], "int", ";", "decimal="),
        (["1,234"], "float", ",", "decimal="),
        (["1,234"], "int", ",", [1234]),
        (["1,234"], "int", ";", "decimal="),
        (["1,234", "1.5"], "float", ";", [1234, 1.5]),
        (["1,234", "1.234", "0,125"], "float", ",", [1.234, 1234, 0.125]),
        (["1.234", "1.234.567"], "int", ",", [1234, 1234567]),
        (["1.5", "1,5"], "float", ",", "decimal="),
        (["5/5/2024"], "date", ",", [date(2024, 5, 5)]),
        (["1/2/2024", "2024-01-13"], "date", ",", "date_format="),
        (["1/2/2024", "13/2/2024"], "date", ",", [date(2024, 2, 1), date(2024, 2, 13)]),
        (["1/2/2024", "2/13/2024"], "date", ",", [date(2024, 1, 2), date(2024, 2, 13)]),
        (["13/2/2024", "2/13/2024"], "date", ",", "date_format="),
        (["13/02/24"], "date", ",", "two-digit.*date_format="),
        (["05-Jan-24"], "date", ",", "two-digit.*date_format="),
    ],
)
def test_settling(texts, key_type, delimiter, expected):
    evidence = int(encode_cells(cells_of(texts), key_type, POINT)[2])
    options = {"decimal": None, "date_format": None, "delimiter": delimiter}
    guess = likely(evidence, key_type, **options)
    options["place"] = "column 'x'"
    if isinstance(expected, str):
        with pytest.raises(CsvFormatError, match=f"column 'x'.*{expected}"):
            settle(evidence, key_type, **options)
    else:
        assert settle(evidence, key_type, **options) == guess
        assert read(texts, key_type, guess) == expected
    given = options | {"decimal": ",", "date_format": "%Y"}
    assert settle(evidence, key_type, **given) == Spelling(",", "%Y")
