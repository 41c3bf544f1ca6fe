"""TSV, aligned tables, HTML, and rows without their header."""

import csv
import io
from html.parser import HTMLParser

import pytest

from csvindex import build_dataset, build_index, build_table, open_csv

CELLS = [
    "a\tb",
    "two\nlines",
    "cr\rhere",
    'say "hi"',
    "a,b",
    "\\t",
    " pad ",
    "",
    "é漢",
    "\x1b[2J",
    "<b>&amp;",
]


@pytest.fixture
def odd(write):
    out = io.StringIO()
    csv.writer(out).writerows([["k", "te\txt"], *(["a", cell] for cell in CELLS)])
    return write(out.getvalue())


def written(write, **options):
    write(out := io.BytesIO(), **options)
    return out.getvalue().decode()


def test_tsv_reads_back(odd, write):
    text = written(open_csv(odd).where().write, format="tsv")
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter="\t"))
    assert rows == [["k", "te\txt"], *(["a", cell] for cell in CELLS)] and "a\ta,b\n" in text
    assert open_csv(write(text, "again.tsv")).where().rows() == open_csv(odd).where().rows()


def test_a_table_is_aligned_by_what_a_terminal_shows(write):
    path = write('name,n,note\n漢字,7,x\ne\u0301,-12.5,"a\nb\tc\x1b"\nlonger,,\n')
    assert written(open_csv(path).where().write, format="table").splitlines() == [
        "name        n  note",
        "------  -----  -----------",
        "漢字        7  x",
        "e\u0301       -12.5  a\\nb\\tc\\x1b",
        "longer",
    ]
    assert written(open_csv(path).where("n > 9").write, format="table") == "name  n  note\n----  -  ----\n"


@pytest.mark.filterwarnings("ignore::csvindex.CsvIndexWarning")
def test_a_table_cuts_no_late_cell(write):
    path = write("k,v\n" + "a,b\n" * 50_000 + f"{'z' * 200},b,extra\n")
    lines = written(open_csv(path).where().write, format="table", omit_header=True).splitlines()
    assert lines == ["a  b"] * 50_000 + [f"{'z' * 200}  b  extra"]


@pytest.mark.parametrize(
    ("format", "header", "rows"),
    [
        ("csv", "k,v\n", "a,1\na,2\n"),
        ("tsv", "k\tv\n", "a\t1\na\t2\n"),
        ("raw", "k;v\n", "a;1\na;2\n"),
        ("table", "k  v\n-  -\n", "a  1\na  2\n"),
        ("jsonl", "", '{"k": "a", "v": "1"}\n{"k": "a", "v": "2"}\n'),
    ],
)
def test_every_writer_can_omit_the_header(write, tmp_path, run, format, header, rows):
    (folder := tmp_path / "parts").mkdir()
    write("k;v\na;1\n", "parts/1.csv"), write("k;v\nb;0\na;2\n", "parts/2.csv")
    path = write("k;v\na;1\nb;0\na;2\n")
    index, dataset = build_index(path, "k"), build_dataset(folder, "k")
    for writer in (
        lambda *file, **options: index.write(index["a"], *file, **options),
        lambda *file, **options: dataset.write(dataset.lookup("a"), *file, **options),
        open_csv(folder).where("k = 'a'").write,
    ):
        assert written(writer, format=format) == header + rows
        assert written(writer, format=format, omit_header=True) == rows
    for source in (path, folder):
        for question in (["get", "k", "a"], ["range", "k", "--to", "a"], ["query", "--where", "v > 0"]):
            command = [question[0], source, *question[1:], "--format", format]
            assert (run(*command)[1], run(*command, "--omit-header")[1]) == (header + rows, rows)
    assert run("get", path, "k", "none", "--format", format, "--omit-header")[:2] == (1, "")


def test_counts_in_each_format(write, run):
    path = write("count,v\nab,1\nab,2\nc,3\n")
    assert run("counts", path, "count", "--format", "tsv", "--omit-header")[1] == "ab\t2\nc\t1\n"
    assert run("counts", path, "v", "--top", "1", "--format", "table")[1] == "v  count\n-  -----\n1      1\n"
    jsonl = run("counts", path, "count", "--where", "v = 3", "--format", "jsonl")[1]
    assert jsonl == '{"count": "c", "count_2": "1"}\n'


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_a_notebook_shows_markup_as_text(write):
    path = write("<i>k,v\n" + "<script>x</script>,&lt;\n" * 11 + "last,\x1b\n")
    page = Page(open_csv(path))
    assert page.tags == {"table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert page.texts == ["The first 10 rows", "<i>k", "v", *["<script>x</script>", "&lt;"] * 10]
    for source in (open_csv(path), build_table(path, store=["v"])):
        assert Page(source.where("`<i>k` = 'last'")).texts == ["1 row", "<i>k", "v", "last", "\\x1b"]


def test_a_notebook_shows_the_corner_of_a_large_table(write):
    path = write(",".join(["k", "k", *(f"c{n}" for n in range(150))]) + "\n" + "x" * 999 + ",1" * 151 + "\n")
    texts = Page(open_csv(path)).texts
    assert texts[1:3] == ["k", "k_2"] and texts[101:103] == ["…", "x" * 200 + "…"] and len(texts) == 203
