"""Files as people save them give the keys, offsets and rows of a clean one."""

import os
import tracemalloc
import unicodedata
from collections import Counter
from contextlib import nullcontext
from unittest import mock

import pytest

from csvindex import CsvFormatError, CsvIndexError, CsvIndexWarning, build_index
from csvindex.dialect import head
from csvindex.index.sink import MAX_KEY_BYTES
from csvindex.scan import chunks
from tests.oracle import contents, small_chunks

pytestmark = pytest.mark.kernels

# The column is "bin". A pair is a row and its key; anything else is not a row.
FORMS = {
    "bom_and_quoted_header": ['\ufeff"bin","qty"\n', ("B4", "B4,1\n"), ("C9", "C9,2\n")],
    "crlf_with_the_key_last": ["qty,bin\r\n", ("B4", "3,B4\r\n"), ("C9", '14,"C9"\r\n')],
    "lone_cr": ["bin,qty\r", ("B4", "B4,3\r"), ("C9", "C9,14\r")],
    "mixed_line_ends": ["qty,bin\n", ("B4", "3,B4\r\n"), ("C9", "4,C9\r"), ("B4", "5,B4\n")],
    "no_last_line_end": ["qty,bin\n", ("B4", "3,B4\n"), ("B4", '4,"B4"')],
    "blank_lines": ["bin,qty\n", "\n \t\n", ("B4", "B4,3\n"), ",\n , ,\r\n", ("", ",4\n"), "\n "],
    "quoted_empty_row": ["bin,qty\n", ("", '"",""\n'), ("B4", "B4,1\n")],
    "multibyte": ["bin,qty\n", ("緑茶", "緑茶,1\n"), ("🧱", "🧱,2\n"), ("salt", "salt,3\n")],
    "rows_inside_quotes": ["bin,note\n", *[("B4", 'B4,"' + "ghost,row\n" * 50 + '"\n')] * 5],
    "inch_marks": ["bin,qty\n", ('5" pipe', '5" pipe,1\n'), ("nut", "nut,2\n"), ('3"', '3",3\n')],
    "text_after_a_closing_quote": ["t,bin\n", ("C9 x", '"Big" tin,"C9" x\n'), ("B4", "tin,B4\n")],
    "doubled_quotes": ["bin,qty\n", ('"', '"""",1\n'), ('a "b", c', '"a ""b"", c",2\n')],
    "line_break_in_the_header": ['"weight\n(kg)",bin\n', ("B4", "3,B4\n")],
    "one_column": ["bin\n", ("sea green", "sea green\n"), ("bin", "bin\n")],
    "semicolons_and_decimal_commas": ["bin;size\n", ("1,25", "1,25;7,5\n"), ("0,4", "0,4;2\n")],
    "tabs": ["qty\tbin\n", ("B,4", "1\tB,4\n"), ("C9", "\tC9\n")],
    "control_a": ["qty\x01bin\n", ("B,4", "1\x01B,4\n"), ("C9", "\x01C9\n")],
    "two_colons": ["qty::bin\n", ("B:4", "1::B:4\n"), "::\n", ("C::9", '::"C::9"\n')],
    "two_bars": ["n||qty||bin\n", ("B4", "1||||B4\n"), ("C|9", "2||3||C|9\n")],
    "spaces": ["qty bin\n", ("B4", "1 B4\n"), ("C 9", '2 "C 9"\n')],
    "aligned": [" qty   bin \n", ("B4", "   1 \t  B4\n"), ("C 9", '1000 "C 9"  \n')],
    "web_log": ["#Version: 1\n#Fields: qty bin\n", ("B4", "1 B4\n"), "#Fields: qty bin\n", ("-", "2 -\n")],
    "zeek_log": ["#fields\tqty\tbin\n#types\tcount\tstring\n", ('"B', '1\t"B\n'), "#close\tnow\n"],
    "single_quotes": ["bin,qty\n", ("B4", "'B4',1\n"), ("C,9", "'C,9',2\n"), ("D2", "'D2',3\n")],
    "pipes": ["qty|bin\n", ("B4", "1|B4\n")],
    "space_after_delimiters": ["qty, bin\n", ("B4", "1, B4\n"), ("C, 9", '2, "C, 9"\n')],
    "sep_line": ["sep=;\r\n", "bin;qty\r\n", ("B4", "B4;3\r\n")],
    "titles": ["Stock\n", "# Week 12\n", "\n", "bin,qty\n", ("B4", "B4,1\n"), ("#9", "#9,2\n")],
    "look_alike_keys": ["bin,n\n", *[(k, f"{k},1\n") for k in ("007", "7", "NA", "null", str(2**64))]],
    "trailing_delimiters": ["qty,bin\n", ("B4", "3,B4,\n"), ("C9", "4,C9,\n")],
    "short_and_long_rows": ["bin,qty\n", ("B4", "B4,3\n"), ("C9", "C9\n"), ("D2", "D2,1,2,3\n")],
    "another_name_twice": ["qty,qty,bin\n", ("B4", "3,1,B4\n")],
    "long_keys": ["bin,n\n", *[(k, f"{k},1\n") for k in ("w" * 140_000 + "x", "w" * 140_000, "w")]],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_read_with_no_options(write, form, encoding):
    data, expected = b"", {}
    if encoding != "utf-8" and not FORMS[form][0].startswith("\ufeff"):
        data = "\ufeff".encode(encoding)
    for part in FORMS[form]:
        if isinstance(part, tuple):
            key, part = part
            expected.setdefault(key, []).append(len(data))
        data += part.encode(encoding)
    is_in_doubt = form in ("text_after_a_closing_quote", "short_and_long_rows")
    with small_chunks(64), pytest.warns(CsvIndexWarning, match="in doubt") if is_in_doubt else nullcontext():
        index = build_index(write(data), "bin", threads=3)
    assert contents(index) == expected
    for key, offsets in expected.items():
        assert [row["bin"] for row in index.rows(key)] == [key] * len(offsets)


def test_no_field_is_dropped(write):
    with pytest.warns(CsvIndexWarning):
        index = build_index(write("k,n,n\na,1,2,extra,\na\na,1,2,\n"), "k")
    assert index.rows("a") == [
        {"k": "a", "n": "1", "n_2": "2", "column_3": "extra"},
        {"k": "a", "n": "", "n_2": ""},
        {"k": "a", "n": "1", "n_2": "2"},
    ]
    assert index.to_arrow(index["a"])["column_3"].to_pylist() == ["extra", None, None]


def test_options_override_detection(write):
    path = write("junk\n// note\n1:'a:b'\n// it's\n2:c\\:d\n")
    options = {"delimiter": ":", "quote": "'", "escape": "\\", "comment": "//", "skip_rows": 1}
    assert list(build_index(path, 1, header=False, **options)) == ["a:b", "c:d"]
    assert build_index(path, "v", header=["n", "v"], **options).rows("c:d") == [{"n": "2", "v": "c:d"}]


@pytest.mark.parametrize(
    ("match", "counts"),
    [("exact", [1, 1, 0]), ("trimmed", [3, 3, 0]), ("caseless", [5, 5, 2])],
)
def test_match_applies_to_the_file_and_the_query_alike(write, match, counts):
    cells = [
        "Café",
        " Café\t",
        unicodedata.normalize("NFD", "Café"),
        "CAFÉ",
        "ｃａｆé\xa0",
        "Straße",
        "STRASSE",
    ]
    index = build_index(write("k,n\n" + "".join(f"{cell},1\n" for cell in cells)), "k", match=match)
    assert [index.count(key) for key in (cells[0], cells[1], "strasse")] == counts
    assert sorted(row["k"] for key in index for row in index.rows(key)) == sorted(cells)


def test_a_stray_byte_outside_the_key_warns_only_when_its_row_is_read(write):
    index = build_index(write(b"bin,note\n" + b"B4,fine\n" * 20_000 + b"D2,4\xb0C\n"), "bin")
    assert len(index.rows("B4")) == 20_000
    with pytest.warns(CsvIndexWarning, match="encoding="):
        assert index.rows("D2") == [{"bin": "D2", "note": "4°C"}]


def test_an_invalid_key_is_guessed_aloud_or_is_a_bad_row_under_a_named_encoding(write):
    path = write(b"bin,n\n" + b"B4,1\n" * 20_000 + b"caf\xe9,2\n")
    with pytest.warns(CsvIndexWarning, match="encoding="):
        assert list(build_index(path, "bin")) == ["B4", "café"]
    with pytest.warns(CsvIndexWarning, match="line 20002 .* not valid utf-8"):
        assert list(build_index(path, "bin", encoding="utf-8")) == ["B4"]
    assert list(build_index(path, "bin", encoding="cp1251")) == ["B4", "cafй"]


def test_on_bad_row(write):
    path = write('a,b\r\n1,"x\r\ny"\r\n2\r\n3,z\r\n4\r\n5')
    with pytest.warns(CsvIndexWarning, match=r"3 rows \(lines 4, 6, 7\)") as caught, small_chunks(4):
        assert build_index(path, "b", threads=3).stats().bad_rows == 3
    assert len(caught) == 1 and caught[0].filename == __file__
    assert len(build_index(path, "b", on_bad_row="skip")) == 2
    with pytest.raises(CsvFormatError, match=r"line 4 .*too few fields"):
        build_index(path, "b", on_bad_row="error")


@pytest.mark.parametrize("threads", [1, 4])
def test_an_unclosed_quote_is_named_by_its_own_line(write, threads):
    path = write('a,b,c\n1,2,3\n4,"two\nlines","open\n' + "5,6,7\n" * 50)
    with pytest.raises(CsvFormatError, match="quote that opens on line 4"), small_chunks(32):
        build_index(path, "a", threads=threads)


def test_an_unclosed_quote_at_the_top_does_not_load_the_file(write):
    path = write(b'a,b\n1,2\n3,"open\n' + b"4,5\n" * 100_000)
    build_index(write("a,b\n1,2\n", "warm.csv"), "a")
    os.truncate(path, 1 << 30)
    tracemalloc.start()
    with pytest.raises(CsvFormatError, match=r"line 3 .*quote.*max_row_bytes"):
        build_index(path, "a", max_row_bytes=1 << 20, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 27


@pytest.mark.parametrize("chunk_bytes", [8, 1 << 20])
def test_the_row_limit_is_exact_at_any_chunk_size(write, chunk_bytes):
    path = write("a,b\n1,2\n3," + "x" * 98 + "\r\n\n\n4,5\n")
    with small_chunks(chunk_bytes):
        assert len(build_index(path, "a", max_row_bytes=100)) == 3
        with pytest.raises(CsvFormatError, match="line 3"):
            build_index(path, "a", max_row_bytes=99)


def test_the_key_limit_leaves_other_columns_alone(write):
    path = write("a,b\n1,2\n3," + "x" * (MAX_KEY_BYTES + 1) + "\n")
    assert len(build_index(path, "a").rows("3")[0]["b"]) == MAX_KEY_BYTES + 1
    with pytest.raises(CsvFormatError, match="longer than a key"):
        build_index(path, "b")


def test_a_stray_quote_keeps_its_rows_on_the_quick_way(write):
    rows = 'a,"b,c"\r\n' * 2000
    path = write("k,v\n" + rows + '5" pipe,x\n' + rows)
    with mock.patch.object(chunks, "mark_text", side_effect=AssertionError):
        assert build_index(path, "k").count("a") == 4000


def test_a_pipe_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CsvIndexError, match="is a pipe"):
        build_index(tmp_path / "pipe", "a")


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_header_without_a_name_for_the_row_names_warns_and_the_remedy_works(write, delimiter):
    path = write('# By R\n"bin","qty"\n"1","B4",3\n"2","C9",\n'.replace(",", delimiter))
    with pytest.warns(CsvIndexWarning, match="2 names.* header= .* skip_rows=2") as caught:
        index = build_index(path, "bin")
    assert len(caught) == 1 and list(index) == ["1", "2"]
    assert list(build_index(path, "bin", header=["row", "bin", "qty"], skip_rows=2)) == ["B4", "C9"]


def test_row_names_that_arrive_in_a_refresh_warn_once(write, recwarn):
    path = write("bin,qty\n")
    index = build_index(path, "bin")
    for rows in ("1,B4,3\n", "1,B4,3\n2,C9,4\n"):
        path.write_text("bin,qty\n" + rows)
        assert index.refresh() == 1
    assert ["row name" in str(warning.message) for warning in recwarn] == [True]


def test_backslashed_quotes_that_shift_the_fields_warn_and_the_remedy_works(write):
    path = write('n,note,bin\n1,"a \\"b\\", c",B4\n2,"d",C9\n')
    with pytest.warns(CsvIndexWarning, match="escape="):
        build_index(path, "bin")
    assert list(build_index(path, "bin", escape="\\")) == ["B4", "C9"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_stray_quotes_that_swallow_rows_warn_and_the_remedy_works(write, encoding):
    plain = "a,é\n" * 3000
    path = write(f'bin,title\n{plain}b,"Open\nlost,x\nc,"Shut" it\n{plain}'.encode(encoding))
    with pytest.warns(CsvIndexWarning, match="line 3002 .*quote=''"), small_chunks(1024):
        assert "lost" not in build_index(path, "bin", threads=3)
    assert "lost" in build_index(path, "bin", quote="")


def test_a_refresh_warns_of_rows_behind_an_open_quote(write):
    path = write("bin,note\nB4,x\n")
    index = build_index(path, "bin")
    path.write_text('bin,note\nB4,x\nC9,"open\nD2,y\n')
    with pytest.warns(CsvIndexWarning, match="byte 14 .*still open"):
        assert index.refresh() == 0


def test_a_table_whose_rows_all_start_with_a_hash_is_not_sampled_to_its_end(write):
    path = write("#,note\n" + f"#1,{'x' * 100}\n" * 5000)
    with mock.patch.object(head, "detect", wraps=head.detect) as detect:
        assert build_index(path, 0).count("#1") == 5000
    assert detect.call_count == 1


@pytest.mark.filterwarnings("ignore:.*not valid utf-8")
@pytest.mark.parametrize("num_distinct", [7, 40_000])
@pytest.mark.parametrize(
    ("written", "options", "match"),
    [
        ("cp1252", {}, "trimmed"),
        ("cp1252", {"encoding": "cp1252"}, "caseless"),
        ("gb18030", {"encoding": "gb18030"}, "trimmed"),
        ("utf-8", {}, "caseless"),
    ],
)
def test_keys_that_need_converting_whether_they_repeat_or_not(write, num_distinct, written, options, match):
    stems = ["Zoë", "ZOË ", "Zoe", *["Zoe\u0308"] * (written != "cp1252")]
    cells = [f"{row % num_distinct} {stems[row % 11 % len(stems)]}" for row in range(50_000)]
    path = write(("k,v\n" + "".join(f"{cell},é\n" for cell in cells)).encode(written))
    keys = (unicodedata.normalize("NFC", cell.strip()) for cell in cells)
    expected = Counter(key.lower() if match == "caseless" else key for key in keys)
    with small_chunks(100_000):
        found, counts = build_index(path, "k", match=match, **options).counts()
    assert dict(zip(found.tolist(), counts.tolist(), strict=True)) == expected
