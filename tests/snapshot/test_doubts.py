"""Rows in doubt: one warning, the setting that mends them, and a count that lasts."""

import csv
import io
import pickle

import pytest

from csvindex import CsvFormatError, CsvIndexWarning, build_dataset, build_index, build_table, load_index
from csvindex.cli import main
from tests.oracle import small_chunks

pytestmark = pytest.mark.kernels

SOUND = "1,oak,A\n" * 60
RAGGED = f"n,tree,plot\n{SOUND}2,fir, red,B\n{SOUND}3,,elm,\n"
FILMS = "n\ttitle\tyear\n" + "1\tPlain\t1990\n" * 6000


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.parametrize(("threads", "chunk_bytes"), [(1, 1 << 20), (3, 32)])
def test_one_warning_gives_the_count_and_the_lines(write, threads, chunk_bytes):
    says = r"2 rows \(lines 62, 123\) are in doubt.* line 62 has 4 fields, where the usual number is 3"
    with pytest.warns(CsvIndexWarning, match=says) as caught, small_chunks(chunk_bytes):
        index = build_index(write(RAGGED), "plot", threads=threads)
    assert len(caught) == 1 and list(index) == ["A", "elm", "red"]
    assert (index.stats().doubtful_rows, index.stats().bad_rows) == (2, 0)


@pytest.mark.parametrize(
    "build",
    [
        lambda path, **options: build_index(path, "plot", **options),
        lambda path, **options: build_table(path, store=["plot"], **options),
        lambda path, **options: build_dataset([path], "plot", **options),
    ],
)
def test_only_strict_stops_at_a_row_in_doubt(write, build):
    with pytest.raises(CsvFormatError, match="line 62 has 4 fields"):
        build(write(RAGGED), on_bad_row="strict")
    with pytest.warns(CsvIndexWarning, match="in doubt"):
        build(write(RAGGED), on_bad_row="error")


def test_strict_also_stops_at_a_bad_row_and_a_header_that_does_not_fit(write):
    with pytest.raises(CsvFormatError, match="which is no int"):
        build_index(write("n,k\n1,2\n3,x\n"), "k", key_type="int", on_bad_row="strict")
    with pytest.raises(CsvFormatError, match="the header has 3 names"):
        build_index(write("n,,k\n1,2\n3,4\n"), "n", on_bad_row="strict")


def test_the_count_is_saved_and_grows_with_the_file(write):
    path = write(RAGGED)
    assert build_table(path, on_bad_row="skip").stats().doubtful_rows == 2
    with pytest.warns(CsvIndexWarning):
        index = load_index(build_index(path, "n").save())
    assert index.stats().doubtful_rows == pickle.loads(pickle.dumps(index)).stats().doubtful_rows == 2
    append(path, "4,ash")  # A half-written row is short, and that is no news.
    assert (index.refresh(), index.stats().doubtful_rows) == (1, 3)
    append(path, ",C\n")
    assert (index.refresh(), index.stats().doubtful_rows) == (0, 2)
    size = path.stat().st_size
    append(path, "5,yew\n")
    with pytest.warns(CsvIndexWarning, match=f"1 row is in doubt.* byte {size} has 2 fields"):
        index.refresh()
    assert index.stats().doubtful_rows == 3


@pytest.mark.parametrize(
    ("rows", "says", "options", "keys"),
    [
        ('2,"3\\" peg",B\n', r"escape='\\\\'", {"escape": "\\"}, ['3" peg']),
        ("2,'fir, red',B\n", 'quote="\'"', {"quote": "'"}, ["fir, red"]),
        ('2,"Big,B\n3,"Red" fir,C\n', "quote=''", {"quote": ""}, ['"Big', '"Red" fir']),
        ("2,fir\\, red,B\n", "escape='backslash'", {"escape": "backslash"}, ["fir, red"]),
        ("2,fir,B\\\nC\n", "escape='backslash'", {"escape": "backslash"}, ["fir"]),
        ("# felled\n", "comment='#'", {"comment": "#"}, []),
    ],
)
def test_the_warning_names_the_setting_that_makes_the_rows_even(write, rows, says, options, keys):
    path = write(f"n,tree,plot\n{SOUND}{rows}")
    with pytest.warns(CsvIndexWarning, match=says):
        build_index(path, "n")
    assert list(build_index(path, "tree", **options)) == [*keys, "oak"]


@pytest.mark.parametrize(
    "titles", [['"Open', "Lost", '"Shut" it'], ['"Open', "Lost", 'Size 9"'], ['"Open', "Lost"], ['"A" side']]
)
@pytest.mark.parametrize("threads", [1, 3])
def test_unquoted_tsv_with_stray_quotes_far_down_loses_no_row(write, titles, threads):
    path = write(FILMS + "".join(f"2\t{title}\t1991\n" for title in titles))
    with small_chunks(4096):
        index = load_index(build_index(path, "year", threads=threads).save())
    assert [row["title"] for row in index.rows("1991")] == titles
    append(path, '3\t"Next\t1992\n')
    assert (index.refresh(), index.dialect.quote) == (1, None)


def test_a_stray_quote_that_makes_a_row_too_long_is_text_too(write):
    path = write(FILMS + '2\t"Open\t1991\n' + "3\tPlain\t1992\n" * 900)
    with small_chunks(1024):
        assert build_index(path, "year", max_row_bytes=2000).count("1992") == 900


@pytest.mark.parametrize("delimiter", ["|", "\x01", "||", "::"])
def test_stray_quotes_that_pair_up_lose_no_rows_between_other_rare_delimiters(write, delimiter):
    content = 'n\tpart\tnote\tbin\n1\t"Elbow\t\tA\n2\tTee\tx\tB\n3\tPipe 5"\t\tC\n'.replace("\t", delimiter)
    assert list(build_index(write(content), "bin", delimiter=delimiter)) == ["A", "B", "C"]


def test_a_tsv_that_quotes_its_fields_keeps_its_quoting(write):
    path = write('n\ttitle\n1\t"The ""Best"""\n2\t"Open\n3\tx\n4\tShut"\n')
    with pytest.warns(CsvIndexWarning, match="line 3 has quotes around lines .*quote=''"):
        assert 'The "Best"' in build_index(path, "title")


@pytest.mark.parametrize("num_above", [3, 9000])
@pytest.mark.parametrize("delimiter", [",", "\t", "::"])
def test_a_value_in_place_of_a_trailing_delimiter_is_in_doubt(write, delimiter, num_above):
    content = "a,b\r\n" + "1,x,\r\n" * num_above + '3,x,y\r\n\r\n4,z, \r\n5,z,""\r\n'
    with pytest.warns(CsvIndexWarning, match=f"1 row is in doubt.* line {num_above + 2} has a value past"):
        index = build_index(write(content.replace(",", delimiter)), "b")
    assert set(index) == {row["b"] for row in csv.DictReader(io.StringIO(content))}


def titles_of(content, **dialect):
    return sorted({row[1] for row in csv.reader(io.StringIO(content), delimiter="\t", **dialect)} - {"title"})


@pytest.mark.parametrize("titles", [['"The ""Best"""'], ['"Up"', '"Down"', '"Out"']])
def test_a_tsv_that_first_quotes_far_down_keeps_its_quoting(write, titles):
    content = FILMS + "".join(f"2\t{title}\t1991\n" for title in [*titles, '"A" side'])
    with pytest.warns(CsvIndexWarning, match="1 row is in doubt.*quote=''"), small_chunks(4096):
        assert list(build_index(write(content), "title", threads=3)) == titles_of(content)


def test_one_quoted_field_beside_one_stray_quote_is_text_with_a_warning(write):
    content = FILMS + '2\t"Up"\t1991\n3\t"Open\t1992'
    with pytest.warns(CsvIndexWarning, match="line 6002 keeps the quotes.*quote=''"):
        assert list(build_index(write(content), "title")) == titles_of(content, quoting=csv.QUOTE_NONE)


@pytest.mark.parametrize("num_plain", [0, 9000])
@pytest.mark.parametrize(
    "lines", ['/b "x 404\n/c y 200\n/d z" 500\n', '"/b x" 404\n/c - 200\n', '/b "x" 404\n/c - 200\n']
)
def test_stray_quotes_in_a_web_log_are_text(write, num_plain, lines):
    body = "/a - 200\n" * num_plain + lines
    index = build_index(write("#Software: IIS\n#Fields: path query status\n" + body), "query")
    rows = index.read(sorted(offset for key in index for offset in index[key]))
    assert [list(row.values()) for row in rows] == list(
        csv.reader(io.StringIO(body), delimiter=" ", quoting=csv.QUOTE_NONE)
    )


@pytest.mark.parametrize("body", ['/a - 200\n/b - 200\n/c "x y" 404\n', '/a "x" 200\n/b "y" 200\n'])
def test_a_web_log_that_quotes_its_values_keeps_its_quoting(write, body):
    index = build_index(write("#Fields: path agent status\n" + body), "agent")
    assert set(index) == {row[1] for row in csv.reader(io.StringIO(body), delimiter=" ")}


def test_an_escaped_letter_names_the_escapes_of_a_dump(write):
    path = write("n\tnote\n1\t\\N\n2\ta\\\\n\n3\tup\\nout\n")
    with pytest.warns(CsvIndexWarning, match="1 row .* line 4 .*escape='backslash'"):
        assert list(build_index(path, "note", escape="\\")) == ["\\N", "a\\n", "upnout"]
    assert list(build_index(path, "note", escape="backslash")) == ["\\N", "a\\n", "up\nout"]


def test_a_log_that_changes_its_fields_gives_a_warning(write):
    path = write("#Fields: host verb\nh1 GET\n#Fields: host verb\nh2 GET\n#Fields: verb host\nPUT h3\n")
    with pytest.warns(CsvIndexWarning, match="1 row .* line 5 names other fields"):
        build_index(path, "host")


@pytest.mark.parametrize(("top", "row"), [("1.5,20\n2.5,31\n", "a,b\n"), ("x y z\n1 2 3\n", "4 5,5 6\n")])
def test_a_refresh_keeps_a_dialect_that_the_rows_have_shown(write, top, row):
    path = write(top)
    index = build_index(path, 0)
    dialect = index.dialect
    append(path, row)
    assert (index.refresh(), index.dialect) == (1, dialect)


@pytest.mark.filterwarnings("default::csvindex.errors.CsvIndexWarning")
@pytest.mark.parametrize("is_folder", [False, True])
def test_the_command_recalls_the_doubts_of_a_saved_index(write, capsys, is_folder):
    path = write(RAGGED)
    file = str(path.parent if is_folder else path)
    assert main(["build", file, "plot"]) == 0
    assert "--on-bad-row strict" in capsys.readouterr().err
    assert main(["get", file, "plot", "A", "--count"]) == 0
    assert "rows in doubt: 2" in capsys.readouterr().err
    assert main(["get", file, "plot", "A", "--on-bad-row", "strict"]) == 2
    assert "line 62" in capsys.readouterr().err


def test_a_guessed_delimiter_hides_no_value_in_place_of_a_trailing_delimiter(write):
    content = "1\x01x\x01\n" * 60 + "3\x01x\x01y\n"
    with pytest.warns(CsvIndexWarning) as caught:
        build_index(write(content), "b", header=["a", "b"])
    guess, doubt = (str(warning.message) for warning in caught)
    assert "which is a guess" in guess and "line 61 has a value past" in doubt
