"""A writer stops at any byte. After each refresh or load, an index, a table and a dataset equal a new build.

CSVINDEX_FUZZ_SECONDS=600 keeps going for that long with further seeds.
"""

import contextlib
import datetime
import functools
import itertools
import pickle
import random
import shutil
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import hypothesis
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from csvindex import (
    CsvFormatError,
    CsvIndexError,
    Dataset,
    Index,
    build_dataset,
    build_index,
    build_table,
    col,
    load_dataset,
    load_index,
    load_table,
)
from csvindex.snapshot import paging
from tests.oracle import contents, seeds, small_chunks

pytestmark = pytest.mark.kernels

HEADER = b"n,x,note,day\n"
# A file draws from the start of one list, and from more of it as it grows.
NUMBERS = [
    ["1", "-25", "", "3.5", "0.125", "10.03125", "1e-30", "0.1", "007"],
    ["7", "1.250", "NA", '"2,50"', '"1.234,5"', "n.a."],
    ["12", "", "1.23457E+15", "1e3", "9007199254740993", "0.5", "inf"],
    ["0.1", "2", "0.10000000000000001", "20240131"],
    ["$7", "12", "($1.25)", "", '"$1,250"', "-$0.1", "£1"],
    ["7", "-999", "(12)", "1.25 €", "."],
]
DAYS = [
    ["", "2024-01-02", "2024-03-04", "soon"],
    ["01/01/2024", "", "13/02/2024", "01/02/2024", "02/14/2024"],
    ["20240131", "2024-01-31", "31 Jan 2024"],
    ["", "2024-01-31T00:30:00+02:00", "2024-01-31 23:59:59.25Z", "2024-02-01T00:00Z", "2024-02-01T00:00"],
    ["01/01/2024 10:30", "", "31/01/2024 1:05:09 PM", "01/02/2024 00:00", "2024-01-31"],
]
NOTES = ["", "é", '"a,\r\n""b"""', "x"]
DAY = datetime.date(2024, 1, 31)
X = col("x")
CONDITIONS = [
    X > 1,
    X == 0.1,
    (X + 0 > 9) | X.is_null(),
    X.isin([1, 1.25, 1250]),
    X == "007",
    col("day") >= DAY,
    col("day") <= DAY,
    col("day") < datetime.datetime(2024, 1, 31, 13, 5, 10),
    ~col("day").is_null() & (X != 7),
]


def outcome(function):
    try:
        return function()
    except CsvIndexError as error:
        return type(error)


def spelled(hits, column):
    return list(map(repr, hits.values(column).tolist()))


def table_answers(table):
    everything, some = table.where(), table.where(col("n").isin([1, 4]))
    questions = [
        functools.partial(question, hits, column)
        for hits in (everything, some)
        for column in ("x", "day")
        for question in (spelled, lambda hits, column: repr(hits.sum(column)))
    ]
    questions += [
        lambda condition=condition: table.where(condition).offsets().tolist() for condition in CONDITIONS
    ]
    return [everything.rows(), *map(outcome, questions)]


def answers(subject, keys):
    if isinstance(subject, Index):
        return contents(subject), subject.read(subject.range()), subject.stats().bad_rows
    if isinstance(subject, Dataset):
        return [(subject.count(key), subject.rows(key)) for key in keys]
    return subject.types, table_answers(subject)


class GrowingFile(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.stack = contextlib.ExitStack()
        self.stack.callback(shutil.rmtree, self.folder)
        self.stack.enter_context(warnings.catch_warnings(action="ignore"))
        self.stack.enter_context(mock.patch.object(paging, "PAGE_ROWS", 8))
        self.stack.enter_context(small_chunks(256))

    def teardown(self):
        self.stack.close()

    @initialize(seed=st.integers(0, 2**32))
    def start(self, seed):
        rng = random.Random(seed)
        numbers, days, pace = rng.choice(NUMBERS), rng.choice(DAYS), rng.choice([1, 3, 6])
        rows = [
            f"{row},{rng.choice(numbers[: 2 + row // pace])},{rng.choice(NOTES)},"
            f"{rng.choice(days[: 2 + row // pace])}{rng.choice([chr(10), chr(13) + chr(10)])}".encode()
            for row in range(40)
        ]
        self.content, self.size = HEADER + b"".join(rows), len(HEADER)
        self.row_ends = list(itertools.accumulate(map(len, [HEADER, *rows])))
        self.row_ends += [end - 1 for end in self.row_ends if self.content[end - 2 : end] == b"\r\n"]
        self.path = self.folder / "log.csv"
        self.path.write_bytes(HEADER)

        number_type = rng.choice([None, None, "int", "decimal", "float"])
        types = {"x": number_type} if number_type else {}
        types |= rng.choice([{}, {"day": "date"}, {"day": "timestamp"}])
        key = rng.choice([("x", "text"), ("x", "int"), ("x", "float"), ("day", "date"), ("day", "timestamp")])
        dated = {"date": [None, DAY], "timestamp": [None, DAY, "2024-01-30T22:30", "2024-01-01 10:30"]}
        self.keys = {"text": ["1", "7", "0.1", "1.2"], **dated}.get(key[1], [None, 1, 7, 12, 1250])
        null_values = rng.choice([None, [".", "-999"]])
        both = ["x", "day"]
        self.builders = {
            "stored": functools.partial(build_table, store=["n", *both], types=types),
            "indexed": functools.partial(build_table, store=["n"], index=both, types=types),
            "neither": functools.partial(build_table, store=["n"], types=types),
            "index": functools.partial(build_index, column=key[0], key_type=key[1]),
            "dataset": functools.partial(build_dataset, column=key[0], key_type=key[1]),
        }
        for build in self.builders.values():
            build.keywords["null_values"] = null_values
        self.subjects = {name: build(self.path) for name, build in self.builders.items()}
        self.save()

    @rule(
        num_bytes=st.integers(1, 4) | st.integers(1, 120),
        way=st.sampled_from(["refresh"] * 3 + ["load", "wait"]),
    )
    def append(self, num_bytes, way):
        with open(self.path, "ab") as file:
            self.size += file.write(self.content[self.size : self.size + num_bytes])
        if way != "wait":
            self.catch_up(self.loaded if way == "load" else self.refreshed)

    @rule()
    def save(self):
        self.saved = {
            name: subject.index_dir if name == "dataset" else subject.save(self.folder / name)
            for name, subject in self.subjects.items()
        }

    @rule()
    def pickle(self):
        self.subjects = pickle.loads(pickle.dumps(self.subjects))

    def refreshed(self, name):
        self.subjects[name].refresh()
        return self.subjects[name]

    def loaded(self, name):
        return {"index": load_index, "dataset": load_dataset}.get(name, load_table)(self.saved[name])

    def built_anew(self, name):
        """A new build refuses a last row that is plainly half written. A refresh leaves it for later."""
        for size in (self.size, max(end for end in self.row_ends if end <= self.size)):
            copy = Path(tempfile.mkdtemp(dir=self.folder), "copy.csv")
            copy.write_bytes(self.content[:size])
            with contextlib.suppress(CsvFormatError):
                return self.builders[name](copy)
        return None

    def catch_up(self, update):
        by_way = []
        for name in self.subjects:
            if (expected := self.built_anew(name)) is None:
                with pytest.raises(CsvFormatError):
                    update(name)
                continue
            if name == "dataset" and outcome(lambda: update("dataset")) is CsvFormatError:
                assert self.size not in self.row_ends  # It had to build anew, after an earlier failure.
                continue
            self.subjects[name] = update(name)
            found = answers(self.subjects[name], self.keys)
            assert found == answers(expected, self.keys), name
            if name in ("stored", "indexed", "neither"):
                by_way.append(found[1])
        for one, other in itertools.combinations(by_way, 2):
            if one[0] == other[0]:  # They have the same rows. One way may refuse what another can answer.
                for first, second in zip(one, other, strict=True):
                    assert first == second or isinstance(first, type) or isinstance(second, type)


def test_every_state_of_a_growing_file_equals_a_new_build():
    options = hypothesis.settings(max_examples=18, stateful_step_count=20, derandomize=False)
    for seed in seeds(1):
        run_state_machine_as_test(hypothesis.seed(seed)(lambda: GrowingFile()), settings=options)
    print(f"{seed + 1:,} seeds of {options.max_examples} files")
