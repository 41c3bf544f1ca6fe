"""`types=` reads cells as a table does."""

import datetime
import functools
import itertools
from decimal import Decimal
from unittest import mock

import duckdb
import pyarrow as pa
import pytest

from csvindex import CsvFormatError, CsvIndexError, build_dataset, build_index, build_table
from csvindex.rows import arrow
from tests.rows.spelling import small_batches

pytestmark = pytest.mark.kernels


def column_of(write, cells, **options):
    index = build_index(
        write("n\tx\n" + "".join(f"{n}\t{cell}\n" for n, cell in enumerate(cells))), "n", **options
    )
    return index, index.lookup_many(range(len(cells)))[0]


def both_ways(index, offsets, types):
    with small_batches(12):
        table = index.to_arrow(offsets, columns=["x"], types=types)
        assert index.batches(offsets, columns=["x"], types=types).read_all().equals(table)
    table.validate(full=True)
    return table["x"]


@pytest.mark.parametrize(
    ("cells", "arrow_type"),
    [
        (["7", "", "NA", str(-(2**63))], pa.int64()),
        (["7", "7", "-0.125", ""], pa.decimal128(38, 3)),
        (["1.250", "1.250", "2,5"], pa.decimal128(38, 1)),
        (["7.5", "7.5", "1e-30", "inf"], pa.float64()),
        (["", "01/02/2024", "31/01/2024"], pa.date32()),
        (["7", "", "007"], pa.string()),
        (["2024-01-02", "soon"], pa.string()),
        ([str(2**63 - 1), "1", "0.5"], pa.string()),
        ([], pa.int64()),
    ],
)
def test_inferred_and_named_types_give_a_tables_values(write, tmp_path, cells, arrow_type):
    index, offsets = column_of(write, cells)
    table = build_table(tmp_path / "input.csv", store=["x"])
    for types in ("infer", table.types):
        found = both_ways(index, offsets, types)
        assert (found.type, found.to_pylist()) == (arrow_type, table.where().values("x").tolist())


@pytest.mark.parametrize(
    ("cells", "types", "value"),
    [
        (["1.250", "2,50"], {"x": "decimal"}, Decimal(1250)),
        (["1.250", "2,50", "n.a."], "infer", 1250),
        (["1.250", "2,50", "2.5"], "infer", "1.250"),
        (["01/02/2024", "13/02/2024"], "infer", datetime.date(2024, 2, 1)),
        (["01/02/2024", "02/13/2024"], {"x": "date"}, datetime.date(2024, 1, 2)),
        (["7", "0.5"], "infer", 7),
    ],
)
def test_the_whole_column_decides_a_spelling_that_these_rows_leave_open(write, cells, types, value):
    index, offsets = column_of(write, cells)
    assert list(map(repr, both_ways(index, offsets[:1], types).to_pylist())) == [repr(value)]


def test_a_cell_that_does_not_fit_is_an_error_unless_bad_rows_are_skipped(write):
    index, offsets = column_of(write, ["1", "1.5"])
    for call in (index.to_arrow, lambda *given, **options: index.batches(*given, **options).read_all()):
        with pytest.raises(CsvFormatError, match=f"byte {offsets[1]} has '1.5' as 'x', which is no int"):
            call(offsets, types={"x": "int"})
    assert both_ways(*column_of(write, ["1", "1.5"], on_bad_row="skip"), {"x": "int"}).to_pylist() == [
        1,
        None,
    ]
    with pytest.raises(CsvFormatError, match="decimal="):
        both_ways(*column_of(write, ["1,250"]), {"x": "float"})
    for types, words in (({"y": "int"}, "no column"), ({"x": "number"}, "not known"), ("int", "'infer'")):
        with pytest.raises(CsvIndexError, match=words):
            index.to_arrow([], types=types)


def test_duckdb_reads_the_stream_and_agrees_with_its_own_reading(fielding):
    index, db = build_index(fielding, "lgID"), duckdb.connect()
    db.register("stream", index.batches(index.lookup("AL"), types="infer"))
    query = "select POS, sum(G), count(GS), max(playerID) from {} group by 1 order by 1"
    own = f"read_csv('{fielding}') where lgID = 'AL'"
    assert db.sql(query.format("stream")).fetchall() == db.sql(query.format(own)).fetchall()


def test_a_preview_of_the_first_cells_changes_no_type(write):
    cells = ["", "NA", "7", "007", "1.5", "1,5", "1.250", "1e400", "$4", "x", "2024-01-31", "20240131"]
    cells += ["31/01/2024", "01/31/2024", "01/02/2024", "01.02.2024", "2024-01-31T10:00", "9" * 20]

    def outcome(read, previewed_rows):
        with mock.patch.object(arrow, "PREVIEWED_ROWS", previewed_rows):
            try:
                return read()
            except CsvFormatError as error:
                return str(error)

    for first, later in itertools.product(cells, repeat=2):
        index = build_index(write("k;v\n" + f"a;{first}\n" * 256 + f"a;{later}\n"), "k", delimiter=";")
        offsets = index.lookup("a")
        table = functools.partial(index.to_arrow, offsets, types="infer")
        assert outcome(table, 1) == outcome(table, 10**9), (first, later)
        if not isinstance(found := outcome(table, 1), str):
            assert outcome(functools.partial(index.batches, offsets, types="infer"), 1).read_all() == found


@pytest.mark.parametrize("cells", [("01/02/2024", "unknown"), ("unknown", "1,250")])
@pytest.mark.parametrize("count", [1, 1100])
def test_a_doubt_in_one_file_is_no_error_if_another_makes_the_column_text(write, tmp_path, cells, count):
    write("k\tv\n" + f"a\t{cells[0]}\n" * count, "a.csv")
    write(f"k\tv\na\t{cells[1]}\n", "b.csv")
    dataset = build_dataset(tmp_path, "k")
    table = dataset.to_arrow(dataset.lookup("a"), types="infer")
    assert table["v"].to_pylist() == [cells[0]] * count + [cells[1]]
