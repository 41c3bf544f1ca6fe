"""What an index of text says when its keys are plainly something else."""

from unittest import mock

import pytest

from csvindex import CsvIndexWarning, build_dataset, build_index, load_index
from csvindex.cli import main
from csvindex.index import key_order

pytestmark = pytest.mark.kernels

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
        (HOURS, None, "2024-06-01", "both", 6),
        (["03/20/2024", "11/20/2024"], "06/01/2024", "12/31/2024", "both", 1),
        ([f"{day}/May/2024:23:00:00 -0700" for day in (14, 15)], "15/May/2024", "16/May/2024", "left", 1),
        ([f"{minute}:07Z" for minute in MINUTES], None, "2024-05-01T00:02", "both", 2),
        (["1a", "10b", "2c", "3d", "4"], "1", "2", "both", 2),
        ([], "1", "2", "both", 0),
    ],
)
def test_the_same_order_gives_no_warning(write, cells, low, high, inclusive, count):
    assert len(build_index(file_of(write, cells), "x").range(low, high, inclusive=inclusive)) == count


def test_a_half_written_key_is_forgotten_and_a_large_index_is_walked_once(write, monkeypatch):
    monkeypatch.setattr(key_order, "_MANY_ROWS", 10)
    path = write("x\n" + "".join(f"{number}\n" for number in range(100, 200)) + "2")
    index = build_index(path, "x")
    with pytest.warns(CsvIndexWarning, match="sorts before '2'"):
        index.range("150")
    with mock.patch.object(key_order, "key_texts", wraps=key_order.key_texts) as walks:
        for number, text in enumerate(["00\n", "201\n", "202\n"]):
            write(path.read_text() + text)
            index.refresh()
            assert len(index.range("150")) == 51 + number
    assert walks.call_count == 1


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
