"""Records and regexes behave as the dataclasses and patterns that they stand in for."""

import dataclasses
import importlib
import itertools
import re
from pathlib import Path

import pytest

import csvindex
from csvindex.records import record
from csvindex.regexes import regex


def defined_by(decorator):
    @decorator
    class Thing:
        name: str
        secret: int = dataclasses.field(default=0, repr=False, hash=False)
        note: int = dataclasses.field(default=0, compare=False)

    return Thing


@pytest.mark.parametrize("eq", [True, False])
def test_a_record_compares_hashes_and_prints_as_a_frozen_dataclass(eq):
    def behaviour(kind):
        child = type("Child", (kind,), {})
        things = [*itertools.starmap(kind, itertools.product("ab", (0, 1), (0, 1))), child("a")]
        things.append(dataclasses.replace(things[0]))
        pairs = itertools.product(things, [*things[:-2], "a"])
        same = [(one == other, type(one) is kind and hash(one) == hash(other)) for one, other in pairs]
        return same, list(map(repr, things)), list(map(dataclasses.asdict, things))

    assert behaviour(defined_by(record(eq=eq))) == behaviour(
        defined_by(dataclasses.dataclass(frozen=True, eq=eq))
    )


def test_a_regex_is_compiled_with_its_flags_at_its_first_use():
    assert regex("a.", re.IGNORECASE).findall("Ab ac") == ["Ab", "ac"]
    broken = regex("(")
    with pytest.raises(re.error):
        broken.match("")


def test_every_regex_of_the_package_compiles():
    package = Path(csvindex.__file__).parent
    paths = [path for path in package.rglob("*.py") if "import regex\n" in path.read_text()]
    assert paths
    for path in paths:
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        for value in list(vars(importlib.import_module(name)).values()):
            for one in value.values() if isinstance(value, dict) else [value]:
                assert type(one) is not type(regex("")) or one.groups >= 0
