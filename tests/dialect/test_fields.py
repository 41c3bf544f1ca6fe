"""The plain row parser."""

import csv
import io
import random

import pytest

from csvindex.dialect.fields import split_row
from tests.dialect.heads import dialect_of


def test_rows_split_as_the_csv_module_splits_them():
    rng = random.Random(1)
    for _ in range(30_000):
        delimiter, quote, escape = (
            rng.choice(",^ "),
            rng.choice(['"', '"', "]", None]),
            rng.choice(["\\", None]),
        )
        spaced = rng.random() < 0.3
        pieces = [delimiter, quote or '"', f"{quote}{delimiter}{quote}", quote or "", *"\\ a\0é\r\n"]
        text = "".join(rng.choices(pieces, k=rng.randrange(12))) + "z\n"
        if rng.random() < 0.3:
            text = f"{quote or ''}{text[:-1]}{quote or ''}\n"
        lines = [*io.StringIO(text, newline=""), "past the end\n"]
        reader = csv.reader(
            lines,
            delimiter=delimiter,
            quotechar=quote,
            quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
            escapechar=escape,
            skipinitialspace=spaced,
        )
        fields = next(reader)
        read = "".join(lines[: reader.line_num])
        found = split_row("#\n" + text, 2, dialect_of(delimiter, quote, escape, spaced=spaced))
        if reader.line_num == len(lines):
            assert found is None, text
        else:
            assert found[0] == fields, text
            assert read[found[1] - 2 :] in ("\n", "\r", "\r\n"), text


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a,b\\", (["a", "b\\"], 4)), ('"a",', (["a", ""], 4)), ('"a\\', None), ('"a""', None), ("", ([], 0))],
)
def test_row_at_the_end_of_the_text(text, expected):
    assert split_row(text, 0, dialect_of(escape="\\")) == expected


def test_field_beyond_the_csv_modules_limit():
    assert split_row('"' + 'a""\n' * 200_000 + '",b', 0, dialect_of())[0] == ['a"\n' * 200_000, "b"]
