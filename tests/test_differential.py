"""Arbitrary text in arbitrary dialects, against Python's csv module.

CSVINDEX_FUZZ_SECONDS=600 keeps going for that long with further seeds.
"""

import csv
import gzip
import io
import random
import unicodedata

import numpy as np
import pytest

from csvindex import CsvFormatError, build_index, build_table, col, load_index, open_csv
from csvindex.dialect.fields import split_row
from csvindex.dialect.options import Dialect
from csvindex.index.arguments import index_spec
from csvindex.index.bulk_keys import encoded_keys
from csvindex.query.keys import KeyRequest
from csvindex.scan.marks import FILLER, FILLER_BYTES, HAS_STRAY_QUOTE, MarkRoom, mark_text
from csvindex.scan.syntax import Syntax
from csvindex.table.relation import selected_by_keys
from tests.oracle import OpenQuote, contents, grouped, records, seeds, small_chunks, spelled_out_rows
from tests.rows.spelling import as_dict, csv_text, json_text, small_batches
from tests.scan.exact_marks import exact_marks

pytestmark = pytest.mark.kernels

LETTERS = {
    "utf-8": "éÉe\u0301ß緑😀\u2028\x85\xa0\u202e\u0663",
    "utf-16-le": "\u010a\u0a0d\u2c22😀é",
    "utf-16-be": "\u010a\u0a0d\u2c22😀é",
    "utf-32-le": "\u0a0d😀",
    "cp932": "表ソポ能",  # Their second bytes are a backslash or a bar.
    "gbk": "乗亅中",
    "cp1252": "é€",
}
WIDE_DELIMITERS = ["whitespace", "whitespace", "::", "||", "~|~", " | ", "<=><=><="]
KEYS = {
    "exact": lambda cell: cell,
    "trimmed": lambda cell: unicodedata.normalize("NFC", cell.strip(" \t")),
    "caseless": lambda cell: unicodedata.normalize("NFKC", cell.casefold()).strip(" \t"),
}


def arbitrary_text(rng, delimiter, quote, extra):
    """Noise, or sound rows with a little noise, so that both scanners get their share."""
    pieces = [delimiter, delimiter, quote, "\n", "\r\n", "\r", " ", "\t", "a", "B", "\0", "x" * 30, *extra]
    if rng.random() < 0.4:
        return "".join(rng.choices(pieces, k=rng.randrange(120)))
    noise, gap = rng.choice([0, 0, 0.03]), delimiter + rng.choice(["", "", " "])

    def field():
        if rng.random() < noise:
            return "".join(rng.choices(pieces, k=3))
        if rng.random() < 0.4:
            return quote + "".join(rng.choices(pieces, k=rng.randrange(5))).replace(quote, quote * 2) + quote
        return "".join(rng.choices(pieces[6:], k=rng.randrange(4)))

    lines = (gap.join(field() for _ in range(rng.randrange(6))) for _ in range(rng.randrange(25)))
    return "".join(line + rng.choice(["\n", "\r\n", "\r"]) for line in lines) + rng.choice(["", field()])


def check_ways_out(index, rows, chosen, escapes_formulas):
    offsets = [offset for offset, _ in rows]
    whole = [as_dict(index.columns, fields) for _, fields in rows]
    for columns, expected in (
        (None, whole),
        (chosen, [{name: row[name] for name in chosen} for row in whole]),
    ):
        assert [list(row.items()) for row in index.read(offsets, columns=columns)] == [
            list(row.items()) for row in expected
        ]
        table = index.to_arrow(offsets, columns=columns)
        table.validate(full=True)
        assert table.to_pylist() == [{name: row.get(name) for name in table.column_names} for row in expected]
        assert table.column_names == list(max(expected, key=len, default=columns or index.columns))
        if columns:
            assert index.batches(offsets, columns=columns).read_all().equals(table)
        for form, spell in (("csv", csv_text), ("jsonl", json_text)):
            out = io.BytesIO()
            count = index.write(offsets, out, format=form, columns=columns, escape_formulas=escapes_formulas)
            assert (count, out.getvalue().decode()) == (
                len(rows),
                spell(columns or index.columns, expected, escapes_formulas),
            )


def check_raw(index, rows, data, data_start, encoding):
    """The bytes are pieces of the file, and read back as the same rows."""
    out = io.BytesIO()
    index.write([offset for offset, _ in rows], out, format="raw")
    dialect = csv_dialect(index.dialect)
    written = records(out.getvalue(), encoding=encoding, start=data_start, **dialect)
    assert out.getvalue()[:data_start] == data[:data_start]
    assert [fields for _, fields in written] == [fields for _, fields in rows]
    ends = [offset for offset, _ in written[1:]] + [len(out.getvalue())]
    for (start, _), end, (offset, _) in zip(written, ends, rows, strict=False):
        piece = out.getvalue()[start:end]
        assert data.startswith(piece, offset) or piece == data[offset:] + "\n".encode(encoding)


def check_questions(rng, path, column, match, rows, options):
    """A scan, an index, stored pages and a scan for keys, each against the rows as Python reads them."""
    cells = [(offset, fields[column]) for offset, fields in rows if len(fields) > column]
    some, other = (KEYS["trimmed"](rng.choice(cells)[1]) if cells else "a" for _ in range(2))
    low, high = sorted([some.encode(), other.encode()])
    condition, holds = rng.choice(
        [
            (col(column) == some, lambda text: text == some),
            (~col(column).isin([some, other]), lambda text: text not in (some, other)),
            (col(column).between(low.decode(), high.decode()), lambda text: low <= text.encode() <= high),
            (col(column).contains(some[1:4]), lambda text: unicodedata.normalize("NFC", some[1:4]) in text),
        ]
    )
    expected = [offset for offset, cell in cells if holds(KEYS["trimmed"](cell))]
    relation, limit = open_csv(path, types={column: "text"}, **options), rng.randrange(4)
    assert relation.where(condition).offsets().tolist() == expected
    assert relation.where(condition).limit(limit).offsets().tolist() == expected[:limit]
    for way in ("index", "store"):
        table = build_table(path, types={column: "text"}, **{way: [column]}, **options)
        assert table.where(condition).offsets().tolist() == expected

    keys = [cell for _, cell in rng.sample(cells, min(3, len(cells)))] or ["a"]
    request = KeyRequest(index_spec(column, match=match), lambda form: encoded_keys(form, keys), {}, True)
    assert selected_by_keys(relation, request).offsets().tolist() == [
        offset
        for key in dict.fromkeys(map(KEYS[match], keys))
        for offset, cell in cells
        if KEYS[match](cell) == key
    ]


def csv_dialect(dialect):
    quoting = {"quotechar": dialect.quote} if dialect.quote else {"quoting": csv.QUOTE_NONE}
    spacing = {"skipinitialspace": dialect.space_after_delimiter}
    return {"delimiter": dialect.delimiter, "escapechar": dialect.escape, **spacing, **quoting}


def check_one(seed, path):
    """Returns how many rows were compared."""
    rng = random.Random(seed)
    delimiter, quote = rng.choice(",,;\t|"), rng.choice(['"', '"', '"', "'", ""])
    escape, comment = rng.choice([None, None, "\\"]), rng.choice([None, None, None, "#", "//"])
    encoding, match = rng.choice(["utf-8"] * 6 + list(LETTERS)), rng.choice(list(KEYS))
    text = arbitrary_text(
        rng, delimiter, quote or '"', [*LETTERS[encoding], "\\", comment or "#", "=", "-", "1", "\x1b"]
    )
    if escape and text.endswith(escape):  # The csv module makes a line break of it; we keep it.
        text += "a"
    header = ((delimiter + rng.choice(["", "", " "])).join("abc") + "\n").encode(encoding)
    data = header + text.encode(encoding)
    path.write_bytes(gzip.compress(data) if seed % 7 == 0 else data)
    column = rng.randrange(3)
    options = {
        "delimiter": delimiter,
        "quote": quote,
        "escape": escape,
        "comment": comment,
        "encoding": encoding,
    }

    def read_by_csv(skips_spaces):
        return records(
            data,
            encoding=encoding,
            start=len(header),
            comment=comment,
            delimiter=delimiter,
            escapechar=escape,
            skipinitialspace=skips_spaces,
            **({"quotechar": quote} if quote else {"quoting": 3}),
        )

    try:
        with small_chunks(rng.choice([1, 3, 16, 64, 200, 1 << 20])):
            index = build_index(
                path,
                column,
                match=match,
                threads=rng.randint(1, 4),
                skip_rows=0,
                header=True,
                on_bad_row="skip",
                **options,
            )
    except CsvFormatError as error:
        assert "never closed" in str(error)
        with pytest.raises(OpenQuote):
            read_by_csv(False), read_by_csv(True)
        return 0
    rows = read_by_csv(index.dialect.space_after_delimiter)
    usable = [(offset, fields) for offset, fields in rows if len(fields) > column]
    assert contents(index) == grouped(usable, lambda fields: KEYS[match](fields[column]))
    assert index.stats().bad_rows == len(rows) - len(usable)
    asked = rows if rng.random() < 0.5 else rng.choices(rows, k=len(rows))
    with small_batches(rng.choice([1, 40, 300, 1 << 20])):
        check_ways_out(index, asked, rng.sample(index.columns, rng.randint(1, 3)), rng.random() < 0.5)
        check_raw(index, asked, data, len(header), encoding)
    if seed % 4 == 1:
        with small_chunks(rng.choice([16, 200, 1 << 20])):
            options |= {"threads": rng.randint(1, 4), "skip_rows": 0, "header": True, "on_bad_row": "skip"}
            check_questions(rng, path, column, match, rows, options)
    return len(rows)


@pytest.mark.filterwarnings("ignore:.*the header has 3 names")
def test_keys_offsets_and_rows_equal_the_csv_modules(tmp_path):
    num_rows = 0
    for seed in seeds(700):
        try:
            num_rows += check_one(seed, tmp_path / "input.csv")
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    print(f"{seed + 1:,} files, {num_rows:,} rows")
    assert num_rows > 2000


def gap_of(rng, delimiter):
    return rng.choice([" ", "\t ", " " * 5, " " * 70]) if delimiter == "whitespace" else delimiter


def check_one_beyond_csv(seed, path):
    """Forms that the csv module cannot read, and the rows in doubt. Returns how many rows were compared."""
    rng = random.Random(seed)
    form = {
        "delimiter": rng.choice([",", "\t", "\x01", " ", *WIDE_DELIMITERS]),
        "quote": rng.choice(['"', '"', ""]),
        "escape": rng.choice([None, None, "\\", "backslash"]),
        "comment": rng.choice([None, None, "#"]),
    }
    gap, encoding = gap_of(rng, form["delimiter"]), rng.choice(["utf-8"] * 4 + ["utf-16-le"])
    extra = [gap[0], "é", "#", *rng.choice([[], ["\\N", "\\n"], ["\\N", "\\", "\\\\", "t", "r", "0"]])]
    header = gap.join("abc") + "\n"
    text = header + arbitrary_text(rng, gap, '"', extra)
    options = {"header": True, "skip_rows": 0, "on_bad_row": "skip", "encoding": encoding, "match": "exact"}
    column, pack = rng.randrange(3), gzip.compress if seed % 7 == 0 else bytes
    path.write_bytes(pack(text.encode(encoding)))
    try:
        with small_chunks(rng.choice([1, 16, 64, 200, 1 << 20])):
            index = build_index(path, column, threads=rng.randint(1, 4), **form, **options)
    except CsvFormatError as error:
        assert "never closed" in str(error)
        with pytest.raises(OpenQuote):
            spelled_out_rows(text, len(header), **form)
            spelled_out_rows(text, len(header), **form, skips_spaces=True)
        return 0
    form["skips_spaces"] = index.dialect.space_after_delimiter
    found = spelled_out_rows(text, len(header), **form)
    rows = [(len(text[: row.start].encode(encoding)), row.fields) for row in found]
    if seed % 3 == 0:
        index = load_index(index.save(path.with_suffix(".saved")))
    assert contents(index) == grouped([row for row in rows if len(row[1]) > column], lambda row: row[column])
    head = index._holder.snapshot.file_format.head
    assert index.stats().doubtful_rows == sum(row.is_in_doubt(head.width, head.num_trailing) for row in found)
    with small_batches(rng.choice([1, 300, 1 << 20])):
        check_ways_out(index, rows, rng.sample(index.columns, 2), False)
        index.write([offset for offset, _ in rows], out := io.BytesIO(), format="raw")
    assert out.getvalue().decode(encoding) == header + "".join(row.text for row in found)
    if seed % 4 == 1:
        del options["match"], form["skips_spaces"]
        with small_chunks(rng.choice([16, 200, 1 << 20])):
            check_questions(rng, path, column, "exact", rows, form | options)
    # The plain parser reads the top of the file, and has to agree.
    assert [split_row(text, row.start, index.dialect)[0] for row in found] == [row.fields for row in found]
    return len(rows)


@pytest.mark.filterwarnings("ignore:.*the header has 3 names")
def test_wide_delimiters_dumps_and_doubts_equal_a_spelled_out_reading(tmp_path):
    num_rows = 0
    for seed in seeds(700):
        try:
            num_rows += check_one_beyond_csv(seed, tmp_path / "input.csv")
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise
    assert num_rows > 2000


def test_the_marks_equal_those_found_a_byte_at_a_step():
    num_stray = 0
    for seed in seeds(3000):
        rng = random.Random(seed)
        delimiter = rng.choice([",", ",", ",", "\t", "\t", "|", *WIDE_DELIMITERS])
        escape, comment = rng.choice([None, None, "\\"]), rng.choice([None, None, None, "#", "#a", '"'])
        extra = ["é", delimiter[0], "#", "\\", "\\\\", "n"]
        content = arbitrary_text(rng, gap_of(rng, delimiter), '"', extra).encode()
        is_spaced = delimiter == "," and rng.random() < 0.5
        syntax = Syntax.of(Dialect(delimiter, '"', escape, "utf-8", True, 0, comment, is_spaced))
        text = content + bytes([FILLER]) * FILLER_BYTES
        room = MarkRoom.for_text(len(text))
        count, signs = mark_text(np.frombuffer(text, np.uint8), len(content), syntax, room)
        separators = np.flatnonzero(np.unpackbits(room.separators, count=len(content), bitorder="little"))
        assert (separators.tolist(), room.starts[:count].tolist()) == exact_marks(
            text, len(content), syntax
        ), seed
        num_stray += bool(signs & HAS_STRAY_QUOTE)
    assert 500 < num_stray < seed - 500
