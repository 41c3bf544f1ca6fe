"""Rare delimiters, other quotes and logs are read when the evidence is strong, and not on less."""

import csv
import io

import pytest

from csvindex.dialect.detect import NO_DELIMITER
from tests.dialect.heads import head_of


@pytest.mark.parametrize(
    ("content", "wanted", "delimiter"),
    [
        ("a\x01b\nx, y\x01z\n", 0, "\x01"),
        ("a||b||c\n1||||3\n", 0, "||"),
        ("a|~|b\nx|~|y\n", 0, "|~|"),
        ("a::b\nx::y, z\n", "b", "::"),
        ("a^b^c\nx^2^y\n", 0, "^"),
        ("x y\n1 2\n3 4\n", 0, " "),
        ("time heat load\n0.1 20.5 7\n0.2 20.7 9\n", 0, " "),
        ("a b\nx y\n", 1, " "),
        ("POD    STATE   NODE\nweb    up      east\nqueue  down    west\n", 0, "whitespace"),
        ("a|b||d\n1|2||4\n", 0, "|"),
        ("a||c\n1||3\n4||6\n7|8|9\n", "c", "|"),
        ("symbol\nio::read\nio::seek\n", 0, NO_DELIMITER),
        ("home town\nSan Luis\nLe Mans\n", 0, NO_DELIMITER),
        ("seen at\n2031-02-03 08:00\n2031-02-04 09:30\n", 0, NO_DELIMITER),
        ("x y\n1 2\n3 4\n", "x y", NO_DELIMITER),
        ("a||c\n1||3\n4||6\n", 2, "|"),
        ("std::io::read,1250\nstd::io::seek,5310\n", 1, ","),
        ("1,8=A\x019=b\x01\n2,8=A\x019=c\x01\n", 1, ","),
        ("# A graph\n# Nodes: 4\n# From\tTo\n0\t1\n0\t2\n1\t3\n", 1, "\t"),
        ("home town,zip code\nSan Luis,12 345\n", 0, ","),
    ],
)
def test_the_delimiter_is_found_without_a_warning(content, wanted, delimiter):
    head = head_of(content, wanted)
    assert (head.dialect.delimiter, head.warning) == (delimiter, None)


@pytest.mark.parametrize(
    ("content", "delimiter"),
    [
        ("a~b\nx~y\nz~w\n", "~"),
        ("flat no\n4 Elm\n9 Oak\n", " "),
        ("Date of birth\n12 Jan 1990\n3 Feb 1985\n", " "),
        ("net sum\n1 234.50\n2 100.00\n", " "),
    ],
)
def test_a_delimiter_that_is_only_likely_is_named(content, delimiter):
    head = head_of(content, 0)
    assert head.dialect.delimiter == NO_DELIMITER and f"delimiter={delimiter!r}" in head.warning
    assert head_of(content, 0, delimiter="\t").warning is None


@pytest.mark.parametrize(
    ("content", "options", "quote"),
    [
        ("'a','b'\n'x','y'\n", {}, "'"),
        ("a,b\n1,'x, y'\n2,'z, w'\n", {}, "'"),
        ("a,b,c\n1,'tis,the Bells'\n2,'twas,the Kings'\n3,x,y\n", {}, '"'),
        ('a\tb\n1\t"Hi" there\n', {"escape": "backslash"}, None),
        ('"a"\t"b"\n1\t"x"\n', {"escape": "backslash"}, '"'),
        ('a\tb\n1\t"Hi"\n2\t"Ho"\n3\tplain\n', {"escape": "backslash"}, None),
        ('a\tb\n1\t"Hi"\n2\t\\N\n', {"escape": "backslash"}, '"'),
        ('a\n"Hi" there\n', {"escape": "backslash"}, None),
        ('a,b\n1,"x"\n', {"escape": "backslash"}, '"'),
    ],
)
def test_the_quote(content, options, quote):
    assert head_of(content, "a", **options).dialect.quote == quote


@pytest.mark.parametrize(
    ("content", "delimiter", "comment"),
    [
        ("#Version: 1.0\n#Fields: a b\nx y\tz\n", "\t", "#"),
        ("#Fields: a,b\r\nx,y z\r\n", ",", "#"),
        ("#Fields: a b\n", " ", "#"),
        ("#separator |\n#fields|a|b\n#types|count|string\n1|x\n", "|", "#"),
        ("#fields: a, b\na,b\n#1,2\n", ",", None),
    ],
)
def test_a_log_names_its_fields_in_a_remark(content, delimiter, comment):
    head = head_of(content, "b")
    assert (head.columns, head.dialect.delimiter, head.dialect.comment) == (("a", "b"), delimiter, comment)


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("# Fields: the key, its text\na,b\nx,y\n", "b"),
        ("# Fields: the key, its text\na,b\n1,y\n", 0),
        ("# Fields: 2\na\tb\nx\ty\n", 0),
        ("#fields: a b\na;b\nx;y z\nv;w z\n", "b"),
    ],
)
def test_a_remark_on_the_fields_does_not_replace_the_header(content, wanted):
    assert head_of(content, wanted).columns == ("a", "b")


@pytest.mark.parametrize(
    ("content", "position", "delimiter", "warns"),
    [
        ("Product Model Name\nPixel 8 Pro\nGalaxy 9 Max\n", 0, ",", True),
        ("Product Model Name\nPixel 8 Pro\nGalaxy Fold\n", 0, ",", False),
        ("home street address\n58 Plum Rd\n56 Holly St\n", 0, ",", True),
        ("Home Phone Number\n287 472 4142\n626 411 8050\n", 0, ",", True),
        ("Map Position\n73.65 79.85\n75.76 20.29\n", 0, ",", True),
        ("hh:mm:ss\n2:36:12\n5:47:55\n", 0, ",", False),
        ("tags\na|b|c\nd\ne|f|g\nh|i\nj|k|l\nm|n|o\np\n", 0, ",", False),
        ("tags,\na|b,\nc|d,\n", 0, ",", False),
        ("a||c\n1||3\n4||6\n", 0, "|", False),
        ("a||c\n1||3\n4||6\n", 1, "|", True),
        ("a || b\tnote\nx || y\tup\nz || w\tdown\n", 1, "\t", False),
        ("crate::module::item|cost\nstd::io::read|2\nstd::io::seek|5\n", 1, "|", False),
    ],
)
def test_marks_inside_values_split_nothing(content, position, delimiter, warns):
    head = head_of(content, position)
    names, *rows = csv.reader(io.StringIO(content), delimiter=delimiter)
    assert list(csv.reader(io.StringIO(content[head.data_start :]), delimiter=head.dialect.delimiter)) == rows
    assert (list(head.columns), bool(head.warning)) == (names, warns)


def test_a_title_does_not_make_a_short_table_split_elsewhere():
    assert head_of("Report\n\nProduct Model Name,kind\nPixel 8 Pro,new\n", 1).dialect.delimiter == ","


def test_doubled_bars_around_one_empty_column_are_single_ones_unless_the_names_say_otherwise():
    assert head_of("a||c\n1||3\n", "c").columns == ("a", "", "c")
    assert head_of("1||x||y\n", 4, header=False).dialect.delimiter == "|"
    assert head_of("1||3\n", "c", header=["a", "c"]).dialect.delimiter == "||"


def test_lines_of_utf8_are_no_sign_of_another_script():
    assert head_of("a,b\n1,“x” — “y”\n".encode() + b"2,it\x92s\n" * 6, "a").has_invalid_text


@pytest.mark.parametrize(
    ("content", "delimiter", "name"),
    [
        ("crate::module::item\nstd::io::read\nstd::io::seek\n", "::", "item"),
        ("Item  Name\nplum  6\nyew  9\n", "whitespace", "Name"),
    ],
)
def test_a_split_that_could_be_one_column_gives_a_warning(content, delimiter, name):
    head = head_of(content, 0)
    assert head.dialect.delimiter == delimiter and f"delimiter={delimiter!r}" in head.warning
    whole = head_of(content, 0, delimiter="\t")
    assert (len(whole.columns), whole.warning) == (1, None)
    assert head_of(content, name).warning is head_of(content, 1).warning is None


def test_one_column_in_single_quotes_keeps_them_with_a_warning():
    content = "'name'\n'holly'\n'fig'\n"
    head = head_of(content, 0)
    assert head.columns == ("'name'",) and "quote=" in head.warning
    for settled in (head_of(content, "name"), head_of(content, 0, quote="'")):
        assert (settled.columns, settled.warning) == (("name",), None)


@pytest.mark.parametrize(
    ("line", "delimiter"),
    [
        (
            'h2 2031-02-03T08:{n}:07.12Z 192.0.2.7:80{n} 0.{n} "GET https://a.example:443/ HTTP/2" urn:a:b',
            " ",
        ),
        ('192.0.2.{n} - - [03/Feb/2031:08:{n}:07 +0000] "GET /p?a={n}&b=2 HTTP/1.1" 200', " "),
        ("2001:db8::{n} GET 200 {n}", " "),
        ("0a:1b:2c:3d:4e:{n} up {n}", " "),
        ("Feb 3 08:{n}:07 host cron[{n}]: done", " "),
        ("2031-02-03T08:{n}:07+02:00 GET 200", " "),
        ("2031-02-03 08:00:{n} GET 200", " "),
        ("1927872000.{n} MISS:200 http://a.example:80/{n}", " "),
        ("u{n}:x:10{n}:100:Ann Lee:/home/u:/bin/sh", ":"),
        ("{n}#http://a.example/p#5", "#"),
        ("{n}\x01a\x02b\x01k\x03v", "\x01"),
    ],
)
@pytest.mark.parametrize("position", [1, 2])
@pytest.mark.parametrize("header", [None, False])
def test_a_rare_delimiter_without_a_header_cuts_no_value_and_is_reported(line, delimiter, position, header):
    content = "".join(line.format(n=n) + "\n" for n in range(10, 40))
    head = head_of(content, position, header=header)
    assert len(head.columns) == len(next(csv.reader(io.StringIO(content), delimiter=delimiter)))
    assert head.dialect.delimiter == delimiter and f"delimiter={delimiter!r}, which" in head.warning
    assert head_of(content, position, header=False, delimiter=delimiter).warning is None


def test_a_guessed_delimiter_hides_no_other_warning():
    warning = head_of("1\x01a\x01x\n2\x01b\x01y\n", "id", header=["id", "tag"]).warning
    assert "which is a guess" in warning and "has 2 names" in warning


def test_a_mark_inside_values_still_splits_under_a_wanted_name():
    content = "page#hits\nhttp://a.example/p#5\nhttp://a.example/q#7\n"
    assert (head_of(content, "hits").columns, head_of(content, "hits").warning) == (("page", "hits"), None)
    assert "which is a guess" in head_of(content, 1).warning


@pytest.mark.parametrize(
    "line",
    [
        "2031-02-03 08:00:{n},1{n} INFO started",
        "[2031-02-03 08:00:{n},1{n}] INFO in app: one, two",
        "2031-02-03 08:00:{n},1{n}:INFO:started",
        '192.0.2.{n} - - [03/Feb/2031:08:{n}:07 +0000] "GET / HTTP/1.1" 200 5 "-" "Agent/5.0 (X11; Linux)"',
        '192.0.2.{n} - - [03/Feb/2031:08:{n}:07 +0000] "GET /?a=1,2 HTTP/1.1" 200 5',
    ],
)
@pytest.mark.parametrize("position", [0, 1, 2])
@pytest.mark.parametrize("header", [None, False])
def test_a_usual_delimiter_that_cuts_a_value_of_a_log_is_reported(line, position, header):
    content = "".join(line.format(n=n) + "\n" for n in range(10, 40))
    assert "delimiter=" in head_of(content, position, header=header).warning
    assert head_of(content, position, header=False, delimiter=",").warning is None


@pytest.mark.parametrize(
    "line", ["08:00:{n}\t200 OK", "08:00:{n},1{n}", "08:00:{n},1{n},a b", '{n} "big" nails,4', '{n}" nail,4']
)
def test_a_delimiter_after_a_whole_value_is_not_reported(line):
    head = head_of("".join(line.format(n=n) + "\n" for n in range(10, 40)), 1, header=False)
    assert (head.dialect.delimiter, head.warning) == ("," if "," in line else "\t", None)
