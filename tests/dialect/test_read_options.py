"""Checking the read options."""

import pytest

from csvindex.dialect.options import ReadOptions, read_options
from csvindex.errors import OptionError, OptionTypeError


def test_options_are_normalised():
    given = read_options(header=["a"], encoding="Windows-1252", quote="", delimiter='"', on_bad_row=None)
    assert given == ReadOptions(header=("a",), encoding="cp1252", quote="", delimiter='"')


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"delimeter": ";"}, OptionTypeError, "nearest is 'delimiter'"),
        ({"sep": None}, OptionTypeError, "nearest is 'delimiter'"),
        ({"delimiter": b","}, OptionTypeError, "str"),
        ({"delimiter": "|" * 9}, OptionError, "1 to 8 ASCII characters"),
        ({"delimiter": "§"}, OptionError, "1 to 8 ASCII characters"),
        ({"delimiter": r"\s+"}, OptionError, "letter for letter"),
        ({"delimiter": r"\t"}, OptionError, "letter for letter"),
        ({"delimiter": "tab"}, OptionError, "letter for letter"),
        ({"delimiter": '","'}, OptionError, "also the quote"),
        ({"delimiter": "whitespace", "escape": " "}, OptionError, "also the delimiter"),
        ({"escape": "slash"}, OptionError, "'backslash'"),
        ({"quote": "\n"}, OptionError, "line break"),
        ({"escape": '"'}, OptionError, "also the quote"),
        ({"comment": ""}, OptionError, "1 to 8"),
        ({"decimal": ";"}, OptionError, "decimal"),
        ({"date_format": 3}, OptionTypeError, "date_format"),
        ({"header": 0}, OptionTypeError, "skip_rows"),
        ({"header": "abc"}, OptionTypeError, "list of names"),
        ({"header": []}, OptionError, "0 names"),
        ({"skip_rows": True}, OptionTypeError, "whole number"),
        ({"skip_rows": -1}, OptionError, "0 or more"),
        ({"max_row_bytes": 0}, OptionError, "1 or more"),
        ({"on_bad_row": "drop"}, OptionError, "'skip'"),
        ({"encoding": "klingon"}, OptionError, "not known"),
        ({"encoding": "iso-2022-jp"}, OptionError, "stateful"),
        ({"encoding": "utf-7"}, OptionError, "stateful"),
        ({"encoding": "cp037"}, OptionError, "EBCDIC"),
        ({"encoding": "base64"}, OptionError, "not a text encoding"),
        ({"encoding": "rot13"}, OptionError, "not a text encoding"),
        ({"encoding": "mac-arabic"}, OptionError, "ASCII"),
    ],
)
def test_bad_option(options, error, message):
    with pytest.raises(error, match=message):
        read_options(**options)
