"""Ranges and prefixes over many files."""

from unittest import mock

import numpy as np
import pytest

from csvindex import CsvIndexWarning, build_dataset
from csvindex.catalog import member
from tests.oracle import expected_index, seeds


def test_ranges_and_prefixes_equal_the_csv_module(tmp_path):
    for seed in seeds(6):
        rng, stem = np.random.default_rng(seed), "k" * [0, 30, 31, 40][seed % 4]  # Bounds keep 32 bytes.

        def key(rng=rng, stem=stem):
            return stem + "".join(rng.choice(list("abc"), rng.integers(1, 4)))

        (folder := tmp_path / str(seed)).mkdir()
        for number in range(6):
            (folder / f"{number}.csv").write_text("key,n\n" + "".join(f"{key()},1\n" for _ in range(number)))
        dataset = build_dataset(folder, "key")
        lists = {str(path): expected_index(path, "key") for path in folder.glob("*.csv")}

        def matching(meets, lists=lists):
            found = {
                path: sorted(n for key in own if meets(key) for n in own[key]) for path, own in lists.items()
            }
            return {path: offsets for path, offsets in found.items() if offsets}

        for low, high in ((key(), key()) for _ in range(20)):
            answers = [dataset.range(low, high), dataset.range(low, inclusive="neither"), dataset.prefix(low)]
            assert [{path: own.tolist() for path, own in answer.items()} for answer in answers] == [
                matching(lambda key, low=low, high=high: low <= key <= high),
                matching(low.__lt__),
                matching(lambda key, low=low: key.startswith(low)),
            ]


@pytest.mark.parametrize("key_type", ["timestamp", "text", None])
def test_a_day_of_logs_opens_one_index(folder, key_type):
    for day in range(1, 9):
        (folder / f"{day}.csv").write_text(f"at,n\n2025-03-0{day}T01:00:00Z,1\n2025-03-0{day}T23:00:00Z,2\n")
    dataset = build_dataset(folder, "at", key_type=key_type)
    with mock.patch.object(member, "_opened", wraps=member._opened) as opened:
        found = dataset.range("2025-03-04T00:00:00Z", "2025-03-04T23:59:59Z")
        assert [row["n"] for row in dataset.read(found)] == ["1", "2"]
    assert (list(found), opened.call_count) == ([str(folder / "4.csv")], 1)


def test_numbers_in_text_order_give_a_warning_even_if_no_file_is_reached(folder):
    (folder / "a.csv").write_text("n,m\n" + "".join(f"{number},x\n" for number in range(5, 30)))
    with pytest.warns(CsvIndexWarning, match="key_type"):
        assert build_dataset(folder, "n").range("9", "11") == {}


def test_numbers_in_text_order_give_a_warning_even_if_the_largest_file_is_in_order(folder):
    for name, numbers in (("a.csv", range(1, 10)), ("b.csv", range(10, 99))):
        (folder / name).write_text("n,m\n" + "".join(f"{number},x\n" for number in numbers))
    with pytest.warns(CsvIndexWarning, match="key_type"):
        build_dataset(folder, "n").range("10", "20")


def test_an_empty_part_joins_once_it_has_rows(folder):
    (folder / "a.csv").write_text("key,n\nx,1\n")
    (folder / "b.csv").touch()
    dataset = build_dataset(folder, "key")
    (folder / "b.csv").write_text("key,n\nx,2\n")
    assert (dataset.count("x"), dataset.refresh(), dataset.count("x")) == (1, 1, 2)
