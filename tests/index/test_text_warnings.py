"""What an index of text says when its keys are plainly something else."""

from unittest import mock

import pytest

from csvindex import CsvIndexWarning, build_dataset, build_index, build_table, col, load_index
from csvindex.cli import main
from csvindex.index.segment import Segment

HOURS = [f"2024-05-{day:02}T{hour:02}:00:00Z" for day in (1, 2, 3) for hour in (0, 12)]
MINUTES = [f"2024-05-0{1 + n // 1440}T{n // 60 % 24:02}:{n % 60:02}" for n in range(9000)]


def file_of(write, cells):
    return write("kind,x\n" + "".join(f"a,{cell}\n" for cell in cells))


@pytest.mark.parametrize(
    ("cells", "low", "high", "type_name"),
    [
        (range(1, 20), "2", "5", "int"),
        (range(100, 200), "50", None, "int"),
        ([*range(100_000, 110_000), 99], None, "100500", "int"),
        (["1.5", "10.5", "2.5", ""], "2", None, "float"),
        (["30 Jan 2024", "02 Feb 2024"], "01 Feb 2024", None, "date"),
        (["01152024", "12012023"], "01012024", None, "date"),
        (["22/06/2014 23.41.10", "01/07/2014 08.00.00"], "25/06/2014 00.00.00", None, "timestamp"),
        (["1709294400", "1709380800"], None, "2024-03-02", "timestamp"),
        ([*(f"{n}.25" for n in range(1000, 9999)), "10000.5"], "5000.00", None, "float"),
        (["15.01.2024", "01.12.2023"], "01.01.2024", None, "date"),
        (["01-Jan-2024", "02-Feb-2023"], "01-Jan-2024", None, "date"),
        (["2024-01-01", "2024-02-01", "NA"], "2024-01-15", None, "date"),
        (["2024-01-01", "2024-02-01", ""], None, "2024-01-15", "date"),
        (["2024-05-01 10:00:00.000", "2024-05-01 11:00:00.000"], None, "2024-05-01 11:00:00", "timestamp"),
        (HOURS, "2024-05-01", "2024-05-02", "timestamp"),
        (HOURS, "2024-05-02", "2024-05-02", "timestamp"),
        (HOURS, None, "2024-05-02T12:00", "timestamp"),
        (HOURS, "2024-05-02 06:00", None, "timestamp"),
        (["03/20/2024", "11/20/2024"], "06/01/2024", "01/31/2025", "date"),
        (["03/20/2024 10:00", "11/20/2024 10:00"], "12/01/2023", None, "timestamp"),
        (["2024-05-01T08:00+02:00", "2024-05-01T11:00+02:00"], "2024-05-01T10:00+05:00", None, "timestamp"),
        ([f"{minute}:00Z" for minute in MINUTES], None, "2024-05-02T10:02:00", "timestamp"),
    ],
)
def test_a_misleading_range_names_the_type(write, cells, low, high, type_name):
    path = file_of(write, cells)
    with pytest.warns(CsvIndexWarning, match=f"key_type='{type_name}'"):
        found = build_index(path, "x").range(low, high)
    with pytest.warns(CsvIndexWarning, match=f"column 'x'.*key_type='{type_name}'"):
        build_index(path, ("kind", "x")).range(("a", low), ("a", high))
    as_text = load_index(build_index(path, "x", key_type="text").save())
    assert as_text.range(low, high).tolist() == found.tolist()


@pytest.mark.parametrize(
    ("cells", "low", "high", "inclusive", "count"),
    [
        (range(1990, 2020), "2000", "2009", "both", 10),
        (range(1, 20), "7", "7", "both", 1),
        (["2024-05-01", "2024-05-02", ""], "2024-05", "2024-05-02", "both", 2),
        (HOURS, "2024-05-02", "2024-05-03", "left", 2),
        (HOURS, HOURS[1], HOURS[2], "both", 2),
        ([], "1", "2", "both", 0),
        (["1B", "2B", "C", "SS"], "1B", "C", "both", 3),
        (["A010", "B002", "ruthba01", "o'neipa01"], "A", "p", "both", 3),
        (["3f9a", "0b11", "1234", "ffe0"], "0", "8", "both", 3),
        (["07:10:00", "10:05:00", "NA"], "07:00:00", "10:00:00", "both", 1),
        (["2024-Q1", "2024-Q2"], "2024", "2024-Q1", "both", 1),
        (["A010", "A020", "B100"], "A015", "B", "both", 1),
        (["Market 1", "Market 2"], "Market 2", None, "both", 1),
        (["201912", "202001"], "202001", None, "both", 1),
        (["20240115", "20231201"], "20240101", None, "both", 1),
        (["2001 A Space Odyssey", "Alien", "Brazil", "Casablanca"], "A", "C", "both", 2),
    ],
)
def test_the_same_order_gives_no_warning(write, cells, low, high, inclusive, count):
    assert len(build_index(file_of(write, cells), "x").range(low, high, inclusive=inclusive)) == count


@pytest.mark.parametrize(
    ("cells", "low"),
    [
        (["5:10:00", "7:10:00", "10:10:00"], "07:00:00"),
        (["10.0.0.2", "10.0.0.10", "9.1.1.1"], "10.0.0.5"),
        (["5GB", "12GB", "100GB"], "10GB"),
        (["1.2.10", "1.2.9"], "1.2.9"),
        (["-1", "-2"], "-1"),
        (["ash", "birch"], "5"),
        (["15.01.24", "01.12.23"], "01.01.24"),
        (["01.2024", "12.2023"], "01.2024"),
        (["JAN-24", "FEB-24"], "JAN-24"),
        (["2024-Jan", "2024-Feb"], "2024-Jan"),
        (["Q1 2024", "Q2 2023"], "Q1 2024"),
        (["2024M1", "2024M10", "2024M2"], "2024M2"),
        (["09AM", "01PM"], "10AM"),
        (["INV-9", "INV-10"], "INV-9"),
        (["USD 9.00", "USD 10.00"], "USD 9.00"),
        (["A010", "A020"], "A10"),
        (["10kg", "20kg"], "5kg"),
        (["2024-01-01", "2024-02-01", "unknown"], "2024-01-15"),
    ],
)
def test_whatever_is_not_known_to_be_safe_gives_a_warning_with_two_cells(write, cells, low):
    path = file_of(write, cells)
    for ask in (
        lambda: build_index(path, "x").range(low),
        lambda: build_dataset([path], "x").range(low),
        lambda: build_table(path).where(col("x") >= low),
    ):
        with pytest.warns(CsvIndexWarning, match="'text'") as caught:
            ask()
        assert sum(repr(cell) in str(caught[0].message) for cell in cells) >= 2


@pytest.mark.parametrize("column", ["playerID", "teamID", "lgID", "POS", "yearID"])
def test_the_words_and_codes_of_the_sample_file_are_safe(fielding, column):
    index = build_index(fielding, column)
    first, *_, last = index
    assert (
        len(index.range(first, last)) == build_table(fielding).where(col(column) >= first).count() == 144_768
    )


def test_a_half_written_key_is_forgotten_and_old_keys_are_not_read_again(write):
    path = write("x\n" + "".join(f"{number}\n" for number in range(10_000, 20_000)) + "2")
    index = build_index(path, "x")
    with pytest.warns(CsvIndexWarning, match="sorts before '2'"):
        index.range("15000")
    with mock.patch.object(Segment, "keys", autospec=True, side_effect=Segment.keys) as walks:
        for number, text in enumerate(["0000\n", "20001\n", "20002\n"]):
            write(path.read_text() + text)
            index.refresh()
            assert len(index.range("15000")) == 5001 + number
    assert walks.called and max(call.args[0].sizes.num_keys for call in walks.call_args_list) < 5


def test_the_command_warns_of_a_day_as_the_last_key(write, capsys):
    arguments = ["range", str(file_of(write, HOURS)), "x", "--to", "2024-05-02", "--count"]
    assert main(arguments) == 0
    assert "--key-type timestamp" in capsys.readouterr().err
    assert main([*arguments, "--key-type", "text"]) == 0
    assert not capsys.readouterr().err


def test_a_miss_says_that_the_key_is_written_as_a_formula(write, capsys):
    path = file_of(write, ["17", '="0042"'])
    index, pairs, dataset = build_index(path, "x"), build_index(path, ("kind", "x")), build_dataset(path, "x")
    asks = [index.lookup, index.count, index.rows, index.get, dataset.count, dataset.lookup]
    for ask in [*asks, lambda key: index.lookup_many(["17", key]), lambda key: pairs.lookup(("a", key))]:
        with pytest.warns(CsvIndexWarning, match='="0042"'):
            ask("0042")
        for key in ("17", "0043", '="0042"'):
            ask(key)
    assert main(["get", str(path), "x", "0042"]) == 1
    assert '="0042"' in capsys.readouterr().err
