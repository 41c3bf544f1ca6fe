"""Whether the first line is the header, when nothing says so."""

import csv
import io

import pytest

from tests.dialect.heads import head_of

DATA = {
    "measures": "6.2,2.9,fern\n5.8,3.1,fern\n6.0,2.7,moss\n",
    "ids and names": "1,Ines,41\n2,Omar,29\n3,Li,57\n",
    "a count that runs on": "1,2,3\n2,9,4\n3,5,5\n",
    "times": "2031-02-03 08:00:00,up\n2031-02-03 08:00:05,down\n",
    "years above years": "Peru,2004,9\nMali,2003,14\n",
    "one column": "8841\n207\n",
    "addresses": "ines@a.example\nomar@b.example\n",
    "long codes": "KX-204871,open\nKY-118203,shut\n",
    "an empty last field": "4,oak,\n9,elm,tall\n2,fir,low\n",
    "two colons": "7::Night, The (1961)::Drama|Noir\n8::Day (1970)::Drama\n9::Dusk (1980)::Noir\n",
    "aligned": "  0.0   12.5\n  0.5    9.1\n",
    "a dump's end mark": "1\toak\n2\telm\n\\.\n",
    "zeros above fractions": "0,0,0\n0.1,0.5,0.2\n0.2,0.9,0.3\n",
    "a year before a title": "2004,Up\n1999,Down\n",
    "status codes above status codes": "web,200\nmail,404\nftp,200\n",
    "a stray quote": '7\t"Up\t5\n8\tDown\t6\n9\tOut\t2\n',
}
HEADERS = {
    "words": "fern,moss\n6.2,2.9\n",
    "words above words": "plant,place\nfern,wood\n",
    "years": "port,1998,1999\nHull,40,41\nCork,12,9\n",
    "days above counts": "port,2031-01-01,2031-01-02\nHull,40,41\n",
    "positions": ",0,1\n0,0.4,0.2\n1,0.3,0.9\n",
    "hours above samples": "probe,0,6,12\np1,0.4,0.2,0.7\np2,0.3,0.9,0.1\n",
    "a name that is a value of another column": "mail,phone,way,day\n" + "a,b,phone,mon\n" * 30,
    "joined files": "plant,place\nfern,wood\nplant,place\nmoss,wall\n",
}
EITHER = {
    "short codes": "R2,open\nR7,shut\nS1,ajar\n",
    "a word that comes again": "fern,wood\nmoss,wall\nivy,wood\n",
    "a count across": "item,1,2,3\ncup,9,4,4\njug,2,7,5\n",
    "months": "port,203101,203102\nHull,40,41\nCork,12,9\n",
    "percentiles": "probe,25%,75%\np,1.5,2.5\nq,2.0,4.1\n",
    "sample numbers": "gene,1007,117,121\nabc,1.5,2.5,3.5\nxyz,2.0,4.1,5.5\n",
    "a matrix": ",101,205,150\n101,0,4,5\n205,4,0,7\n150,5,7,0\n",
    "a series": "port,0\nHull,40\nCork,12\n",
    "status codes": "host,200,404\n" + "".join(f"{host},811,23\n" for host in "abcdefgh"),
    "an amount like a year": "Ines,2000\nOmar,3500\nLi,4100\n",
    "status codes above two rows": "host,200,404\na,811,23\nb,7,90\n",
    "status codes in any order": "host,500,200\na,811,230\nb,700,190\n",
    "years above amounts like years": "country,2019,2020\nPeru,1987,2011\nMali,2040,1999\n",
    "one year above amounts like years": "country,2019\nPeru,1987\nMali,2040\n",
    "sizes": "item,36,38\ncup,12,40\njug,25,71\n",
    "doses": "drug,0.1,0.5\nab,56.6,27.6\ncd,38.1,81.9\n",
    "a label in another case": "town,71\nHull,40\nCork,12\n",
    "a figure of another size": "tree,7\n" + "oak,4410\n" * 5,
    "a name like a long code": "GSM12345\nKX39713\nKX15296\n",
    "an address as a name": "http://terms.example/page\nhttp://a.example/1\nhttp://a.example/2\n",
    "a word that comes again far down": "a,b,c,wood\r\n" + "d,e,f,wall\r\n" * 900 + "g,h,i,wood\r\n",
    "a line that comes again as others do": "open\nshut\nopen\nshut\n",
    "words that come again in other columns": "ann,bo\nbo,cy\ncy,ann\n",
    "wavelengths": "410.5,420.5,430.5\n0.3,0.1,0.8\n0.6,0.9,0.2\n",
}


@pytest.mark.parametrize("name", DATA)
def test_a_line_like_those_below_it_is_data(name):
    head = head_of(DATA[name], 0)
    assert (head.dialect.header, head.data_start, head.columns[0]) == (False, 0, "column_0")
    assert head_of(DATA[name], 0, delimiter=head.dialect.delimiter).warning is None
    assert bool(head.warning) == (name in ("two colons", "aligned"))


def test_data_starts_below_the_remarks():
    head = head_of("# run 4\n# calm\n6.2,2.9\n5.8,3.1\n", 1)
    assert (head.dialect.header, head.dialect.skip_rows, head.data_start) == (False, 2, 15)


@pytest.mark.parametrize("name", HEADERS)
def test_names_and_labels_are_a_header(name):
    head = head_of(HEADERS[name], 0)
    assert (head.dialect.header, head.warning) == (True, None)


@pytest.mark.parametrize("name", EITHER)
def test_a_line_that_could_be_either_stays_the_header_with_a_warning(name):
    head = head_of(EITHER[name], 0)
    assert head.dialect.header and "header=False" in head.warning
    assert list(head.columns) == next(csv.reader(io.StringIO(EITHER[name])))


@pytest.mark.parametrize("content", [DATA["measures"], *EITHER.values()])
def test_a_name_or_the_option_settles_it_in_silence(content):
    name = next(filter(None, next(csv.reader(io.StringIO(content)))))
    for head in (head_of(content, 0, header=True), head_of(content, name)):
        assert (head.dialect.header, head.warning) == (True, None)


@pytest.mark.parametrize(
    "title", ["Survey of the east wood,second visit", "Printed:,2031-02-03", "Ferns,", "Ferns, week 9"]
)
def test_a_title_is_no_rival_to_names_above_figures(title):
    head = head_of(f"{title}\ndepth,mass\n1.5,20\n2.5,31\n", 0)
    assert (head.columns, head.warning) == (("depth", "mass"), None)


def test_a_second_line_of_words_above_figures_gives_a_warning():
    assert "skip_rows=1" in head_of("depth,mass\nm,kg\n1.5,20\n2.5,31\n", 0).warning


@pytest.mark.parametrize(
    ("content", "options", "says"),
    [
        ("a,,b\n1,2\n3,4\n", {}, "the header has 3 names, but the rows have 2"),
        ("1,2\n3,4\n", {"header": ["a", "b", "c"]}, "header= has 3 names, but the rows have 2"),
        ("#Fields: a b\n1 2 3\n4 5 6\n", {}, "has 2 names, but the rows have 3"),
    ],
)
def test_names_that_do_not_fit_the_rows_give_a_warning(content, options, says):
    assert says in head_of(content, "b", **options).warning


@pytest.mark.parametrize(
    "content",
    ["kind,1\naspen,8\n", "36\n67.19\n70.86\n", "25%\n49%\n26%\n", "tree,0\n" + "oak,1\nelm,7\n" * 30],
)
def test_a_lone_short_figure_is_data_with_a_warning(content):
    head = head_of(content, 0)
    assert not head.dialect.header and "header=True" in head.warning
    assert head_of(content, 0, header=True).warning is head_of(content, 0, header=False).warning is None


@pytest.mark.parametrize(
    "content", ["1\n2\n3\n", "ash,31\n" + "oak,12\n" * 30, "a1.png,0\n" + "a2.png,1\n" * 30]
)
def test_a_lone_figure_with_more_evidence_is_data_in_silence(content):
    head = head_of(content, 0)
    assert (head.dialect.header, head.warning) == (False, None)


@pytest.mark.parametrize(
    "content",
    [
        "ann,\nbo,ash\ncy,elm\n",
        "ann,,\nbo,ash,up\ncy,,\ndee,elm,down\neli,fir,out\n",
        "open,,\nshut,ash,up\nopen,elm,down\n",
        ",,ann\nbo,ash,up\ncy,elm,down\n",
        "a@x.example,\nb@x.example,ash\nc@x.example,elm\n",
    ],
)
def test_a_row_that_is_skipped_as_a_padded_title_gives_a_warning(content):
    assert "line 1 is skipped" in head_of(content, 0).warning
    assert head_of(content, 0, header=False).data_start == 0
    assert head_of(content, 0, skip_rows=1).warning is None


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("Trees,,\nwho,tree,way\nbo,ash,up\n", 0),
        ("Trees,\n\nwho,tree\nbo,ash\n", 0),
        ("Trees,\nwho,tree\nbo,\n", "who"),
    ],
)
def test_a_plain_title_above_words_is_skipped_in_silence(content, wanted):
    head = head_of(content, wanted)
    assert (head.columns[0], head.warning) == ("who", None)
