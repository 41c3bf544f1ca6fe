"""Finding the dialect and the header."""

import csv
import io
import random

import pytest

from csvindex.dialect.detect import NO_DELIMITER
from csvindex.dialect.encodings import decode
from csvindex.dialect.fields import split_row
from csvindex.dialect.head import SAMPLE_BYTES, read_head
from csvindex.dialect.options import MAX_COLUMNS, ReadOptions, read_options
from csvindex.errors import CsvFormatError, CsvIndexError
from tests.dialect.heads import Source, dialect_of, head_of

ONE = NO_DELIMITER

# Name: the lines above the header, the header, the data, the delimiter and a column's name.
# These are read alike whether the column is given by name, by position or not at all.
PLAIN = {
    "semicolons and decimal commas": ("", "mass;length\n", "1,25;7,5\n0,4;2,75\n", ";", "mass"),
    "units after commas": ("", "mass, kg;length, m\n", "1,25;7,5\n0,4;2,75\n", ";", "mass, kg"),
    "tabs and commas": ("", "a,b\tc\n", "1,x\t3\n", "\t", "c"),
    "comma and tab": ("", "a,\tb\n", "1,\t3\n", ",", "a"),
    "pipes": ("", "a|b|\n", "x, y|z|\nw|v|\n", "|", "b"),
    "quoted commas": ("", '"a,b";"c,d"\n', '"1,x";"3,y"\n', ";", "c,d"),
    "pipes in a column": ("", "id,title,genre|kind\n", "1,x,a|b\n2,y,c\n", ",", "id"),
    "header only": ("", "bin;qty", "", ";", "bin"),
    "line break in a name": ("", '"weight\n(kg)",bin\r\n', "3,B4\r\n", ",", "bin"),
    "sep line": ("sep=;\r\n", "a,x,y;b\r\n", "1,2,3;4\r\n", ";", "b"),
    "quoted sep line": ('"sep=:"\n', "a:b\n", "1:2\n", ":", "b"),
    "blank lines": ("\n \t\n,,\n", "bin,qty\n", "B4,3\n", ",", "bin"),
    "titles": ("Stock count\nWeek 12\n", "bin,qty\n", "B4,3\nC9,4\n", ",", "bin"),
    "title over words": ("Trees\n\n", "tree,soil\n", "alder,clay\nyew,chalk\n", ",", "soil"),
    "padded title": ("Trees,,\n", "tree,soil,age\n", "alder,clay,old\n", ",", "soil"),
    "padded title and gap": ("Stock,\n,\n", "bin,qty\n", "B4,3\n", ",", "qty"),
    "title with a comma": ("Stock, week 12\n", "bin,qty,aisle\n", "B4,3,north\n", ",", "bin"),
    "comma title, semicolon table": ("Stock, week 12\n", "bin;qty\n", "B4;3,5\nC9;4,5\n", ";", "bin"),
    "title with an open quote": ('"Stock count\n', "bin,qty\n", "B4,3\n", ",", "bin"),
    "open quote over quotes": ('"Stock count\n', '"bin","qty"\n', '"B4",3\n', ",", "bin"),
    "title is a name": ("bin\n", "bin,qty\n", "B4,3\nC9,4\n", ",", "bin"),
    "metadata": ("Source: depot\nDate: 2024-01-02\n\n", "bin,qty\n", "B4,3\n", ",", "bin"),
    "metadata cells": ("Sorted by,bin\nOwner,Ann\n", "bin,qty,aisle\n", "B4,3,n\nC9,4,s\n", ",", "bin"),
    "many titles": ("note\n" * 200, "bin,qty\n", "B4,3\n" * 300, ",", "bin"),
    "remarks": ("# by Ann, Bo\n# bin, qty\n", "bin,qty\n", "B4,3\n", ",", "bin"),
    "remarks over words": ("# by Ann, Bo\n", "tree,soil\n", "alder,clay\n", ",", "tree"),
    "remarks with a quote": ('# 5,"tall\n', "bin,qty\n", '"B4",3\n', ",", "bin"),
    "remarks past the sample": ("## a=b, c\n" * 9000, "#CHROM\tPOS\n", "1\t100\n", "\t", "POS"),
    "remarks over one column": ("# shades\n", "shade\n", "red\nblue\n", ONE, "shade"),
    "hashed header": ("", "#id,name\n", "a,Ann\nb,Bo\n", ",", "name"),
    "hashed header with a space": ("# made today\n", "# x,y\n", "1,2\n3,4\n", ",", "y"),
    "hash as a name": ("", "#,name\n", "1,Ann\n", ",", "name"),
    "hashed data": ("", "hex,name\n", "#f00,red\n#0f0,green\n", ",", "hex"),
    "hashed header and data": ("", "#hex,name\n", "#f00,red\n#0f0,green\nnone,clear\n", ",", "name"),
    "short header": ("", "bin,qty\n", "B4,3,x\nC9,4,y\n", ",", "bin"),
    "short header below a title": ("Stock\n", "bin,qty\n", "B4,3,x\nC9,4,y\n", ",", "bin"),
    "trailing delimiters on rows": ("", "tree,soil\n", "alder,clay,\nyew,chalk,\n", ",", "tree"),
    "trailing delimiter on the header": ("", "tree,soil,\n", "alder,clay\nyew,chalk\n", ",", "tree"),
    "unnamed first column": ("", ",a,b\n", "0,x,y\n1,z,w\n", ",", "a"),
    "name among the data": ("", "tree,soil\n", "alder,clay\ntree,loam\n", ",", "tree"),
    "word among figures": ("", "bin,qty\n", "B4,many\nC9,4\nD2,5\n", ",", "bin"),
    "units row": ("", "bin,mass\n", ",kg\nB4,3\nC9,4\n", ",", "bin"),
    "blank line after the header": ("", "tree,soil\n", "\nalder,clay\nyew,chalk\n", ",", "tree"),
    "one column with some commas": ("", "name\n", "Ann\nLee, Bo\nCy\nDi\n", ONE, "name"),
    "one column of decimals": ("", "mass\n", "1,25\n0,4\n", ONE, "mass"),
    "long header": ("", "bin," + "n" * 200_000 + "\n", "B4,3\n", ",", "bin"),
    "long quoted header": ("", 'bin,"' + "n\n" * 100_000 + '"\n', "B4,3\n", ",", "bin"),
    "long header below a title": ("Stock\n", "bin," + "n" * 300_000 + "\n", "B4,3\n", ",", "bin"),
    "long first row": ("", "bin,note\n", 'B4,"' + "a;b;c\n" * 50_000 + '"\n', ",", "bin"),
}
# These take the name to tell.
NAMED = {
    "years as names": ("Output\n", "land,2019,2020\n", "FR,1.5,2\nDE,3,4\n", ",", "2019"),
    "title over words": ("Trees\n", "tree,soil\n", "alder,clay\nyew,chalk\n", ",", "soil"),
    "title as wide as the table": ("Stock, week 12\n", "bin,qty\n", "B4,3\nC9,4\n", ",", "bin"),
    "metadata as wide as the table": ("Owner,Ann\nSite,Hull\n\n", "bin,qty\n", "B4,3\n", ",", "bin"),
    "group names": ("Details,,Values\n", "bin,aisle,qty\n", "B4,north,3\n", ",", "bin"),
    "short header over words": ("", "tree,soil\n", "alder,clay,old\ntree,loam,young\n", ",", "tree"),
    "one column with commas": ("", "name\n", "Lee, Bo\nDoe, Jo\n", ONE, "name"),
    "one column with semicolons": ("", "tags\n", "a;b\nc;d\n", ONE, "tags"),
    "two even delimiters": ("", "a,b;c\n", "x,y;z\n", ";", "c"),
}


def check_form(form, *wanted):
    above, header, data, delimiter, _ = form
    head = head_of(above + header + data, *wanted)
    assert head.dialect.delimiter == delimiter
    assert head.dialect.skip_rows == above.count("\n")
    assert head.data_start == len(above + header)
    assert head.columns == tuple(split_row(header, 0, dialect_of(delimiter))[0])
    assert (head.dialect.quote, head.dialect.comment) == ('"', None)


@pytest.mark.parametrize("name", PLAIN)
def test_form_needs_no_name(name):
    for wanted in ([PLAIN[name][-1]], [0], []):
        check_form(PLAIN[name], *wanted)


@pytest.mark.parametrize("name", NAMED)
def test_form_is_told_by_a_name_and_never_misread_without(name):
    check_form(NAMED[name], NAMED[name][-1])
    try:
        check_form(NAMED[name], 0)
    except CsvFormatError as error:
        assert "skip_rows=" in str(error) or "delimiter=" in str(error)


def test_title_over_one_column():
    check_form(("Paint\n\n", "shade\n", "red\nblue\n", ONE, "shade"), "shade")


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("tree,soil\nalder,clay\nyew,chalk\n", "yew"),
        ("bin,qty\nB4,3\nC9,4\n", "B4"),
        ("shade\nred\nblue\ngrey\n", "blue"),
        ("#hex,n\n#f00,1\n#0f0,2\n", "#0f0"),
    ],
)
def test_value_given_as_a_name_does_not_move_the_header(content, value):
    assert head_of(content, value).dialect.skip_rows == 0


@pytest.mark.parametrize(
    ("content", "wanted", "remedy", "options", "columns"),
    [
        ("a,b;c\nx,y;z\n", 0, "delimiter=';'", {"delimiter": ";"}, ("a,b", "c")),
        ("Trees\ntree,soil\nyew,chalk\n", 0, "skip_rows=1", {"skip_rows": 1}, ("tree", "soil")),
        ("a,b\n1,2\n3,4\n\nbin,qty\nB4,3\n", "bin", "skip_rows=4", {"skip_rows": 4}, ("bin", "qty")),
        ("bin\nB4,3\nC9,4\n", "bin", "delimiter=','", {"delimiter": ","}, ("bin",)),
        ('\nbin,"qty\nB4,3\n', "bin", "line 2 opens a quote", {"quote": ""}, ("bin", '"qty')),
        ('bin,"qty\nB4,3\n"C9",4\n', "bin", "line 1 opens a quote", {"quote": ""}, ("bin", '"qty')),
        ("```csv\nbin,qty\nB4,3\n```\n", "bin", "comment='```'", {"comment": "```"}, ("bin", "qty")),
        ('{"v": 1}\nbin,qty\nB4,3\n', "bin", "JSON", {"skip_rows": 1}, ("bin", "qty")),
    ],
)
def test_refusal_names_the_option_that_settles_it(content, wanted, remedy, options, columns):
    with pytest.raises(CsvFormatError, match=remedy):
        head_of(content, wanted)
    assert head_of(content, wanted, **options).columns == columns


@pytest.mark.parametrize(
    ("content", "spaced", "columns"),
    [
        ("a, b\n1, 2\n", True, ("a", "b")),
        ('"a"; "b; c"\n"1"; "2"\n', True, ("a", "b; c")),
        ('a,b\n1, "x, y"\n2, "z, w"\n', True, ("a", "b")),
        ("a,b\n1, 2\n", False, ("a", "b")),
        ("a, b\n1,2\n3,4\n", False, ("a", " b")),
        ('"a, x",b\n"1, 2",3\n', False, ("a, x", "b")),
    ],
)
def test_space_after_delimiter(content, spaced, columns):
    head = head_of(content)
    assert (head.dialect.space_after_delimiter, head.columns) == (spaced, columns)


@pytest.mark.parametrize(
    ("content", "options", "delimiter", "columns", "data_start"),
    [
        ("1,25;7,5\n0,4;2,7\n", {"header": False}, ";", ("column_0", "column_1"), 0),
        ("#f00,1\nx,2,3\n", {"header": False}, ",", ("column_0", "column_1", "column_2"), 0),
        ("sep=|\n1|2\n", {"header": ["a", "b"]}, "|", ("a", "b"), 6),
        ("x,y\n1,2\n", {"header": ["a", "b"], "skip_rows": 1}, ",", ("a", "b"), 4),
        ("Lee, Bo\nDoe, Jo\n", {"header": ["name"]}, ONE, ("name",), 0),
        ('"x\r\n\rk;v\nl;w\n', {"skip_rows": 2}, ";", ("k", "v"), 9),
        ("Title\nk,v\n", {"skip_rows": 0, "delimiter": ","}, ",", ("Title",), 6),
        ('//a,"b\nk,v\n//c;d;e\n1,2\n', {"comment": "//"}, ",", ("k", "v"), 11),
        ("'a;b'|c\\|d\n1|2\n", {"quote": "'", "escape": "\\"}, "|", ("a;b", "c|d"), 11),
        ("a\x01b\n1\x012\n", {"delimiter": "\x01"}, "\x01", ("a", "b"), 4),
    ],
)
def test_options_override_detection(content, options, delimiter, columns, data_start):
    head = head_of(content, **options)
    assert (head.dialect.delimiter, head.columns, head.data_start) == (delimiter, columns, data_start)


def test_given_names_that_the_file_has_too():
    with pytest.raises(CsvFormatError, match="repeats the names"):
        head_of("a,b\n1,2\n", header=["a", "b"])


def test_tables_from_the_csv_module_are_read_as_written():
    rng = random.Random(2)
    values = [
        "",
        "7",
        "1,5",
        "2.5",
        "2024-01-02",
        "oak",
        "a, b",
        "x;y",
        "p|q",
        'a "b"',
        "c\nd",
        "#3",
        "k0",
        "é",
    ]
    for _ in range(1500):
        columns = [f"k{number}" for number in range(rng.randint(2, 6))]
        kinds = [rng.sample(values, rng.choice([1, 2, 5])) for _ in columns]
        delimiter, out = rng.choice(",;\t|"), io.StringIO()
        writer = csv.writer(out, delimiter=delimiter, quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
        writer.writerow(columns)
        data_start = out.tell()
        writer.writerows([rng.choice(kind) for kind in kinds] for _ in range(rng.choice([0, 1, 2, 5, 70])))
        for wanted in ("k0", 0):
            head = head_of(out.getvalue(), wanted)
            assert head.dialect == dialect_of(delimiter), out.getvalue()
            assert (head.columns, head.data_start) == (tuple(columns), data_start)


def test_any_bytes_give_a_head_or_our_error():
    rng = random.Random(3)
    pieces = [*(bytes([byte]) for byte in b',,;\t|""\\# \r\n\n\nab1\0\xe9\x81'), b"sep=;", b"\xff\xfe"]
    choices = {
        "header": [False, ["a"]],
        "skip_rows": [0, 1],
        "escape": ["\\"],
        "quote": [""],
        "comment": ["#"],
    }
    choices |= {"delimiter": [",", " "], "encoding": ["gb18030", "euc-kr", "utf-16-le"]}
    num_read = 0
    for _ in range(6000):
        content = b"".join(rng.choices(pieces, k=rng.randrange(30)))
        options = {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.15}
        try:
            head = head_of(content, rng.choice(["a", 0, 1]), **options)
        except CsvIndexError:
            continue
        num_read += 1
        above = decode(content[: head.data_start], head.dialect.encoding, False)[0]
        assert head.columns
        assert head.data_start == len(content) or above[-1:] in "\r\n\ufeff"
    assert num_read > 3000


@pytest.mark.parametrize(
    "content", [b"", b"\xef\xbb\xbf", b"\xff\xfe", b"\n \r\n\t\n", b",,\n,,\n", b"sep=;\n"]
)
def test_empty_file(content):
    with pytest.raises(CsvFormatError, match="is empty"):
        head_of(content)


def test_everything_skipped():
    with pytest.raises(CsvFormatError, match="skip_rows=9"):
        head_of("a,b\n1,2\n", skip_rows=9)


def test_sample_is_bounded_and_settles(fielding):
    source = Source(fielding.read_bytes())
    head = read_head(source, ReadOptions(), ["teamID"])
    assert source.furthest == SAMPLE_BYTES
    assert head_of(source.content[: head.settled_at] + b'";\xff' * 99, "teamID") == head
    assert head_of("a,b\n").settled_at > 4


def test_line_break_cut_by_the_sample():
    header = "a," + "b" * (SAMPLE_BYTES - 3) + "\r\n"
    assert head_of(header + "1,2\r\n", "a").data_start == len(header)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('bin,"qty\n' + "B4,3\n" * 400_000, "line 1 opens a quote.*max_row_bytes"),
        ("b" * 2_000_000, "max_row_bytes"),
        ("bin," + "b" * 110_000 + "\n", "line 1 is longer than max_row_bytes"),
    ],
    ids=["open quote", "no line end", "long header"],
)
def test_header_past_the_limit(content, message):
    source = Source(content)
    with pytest.raises(CsvFormatError, match=message):
        read_head(source, read_options(max_row_bytes=100_000), ["bin"])
    assert source.furthest <= 100_000 + SAMPLE_BYTES


def test_too_many_columns():
    with pytest.raises(CsvFormatError, match="1,000,000 columns"):
        head_of("a," * MAX_COLUMNS + "a\n")
