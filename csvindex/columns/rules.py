"""The tactical stage: which schemes are worth an estimate, by a stream's properties and by what made it.

A scheme is a candidate if `FOLLOWERS` allows it there, and any one of the tables of rules admits it.
"""

from collections.abc import Callable

from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.schemes.base import Scheme
from csvindex.columns.schemes.blocks import best_cluster_size
from csvindex.columns.stream import FLOAT_TYPES, Kind

Rule = Callable[[Sample], bool]
Names = frozenset[str]

MIN_COUNT = 4  # Fewer values cannot pay for a scheme's header.

# Jayanth's three tunable parameters: x, y and z.
MIN_SPARSITY = 2.0
MIN_REPETITION = 2.0
MIN_CLUSTERED_SHARE = 0.25


def _is_compound(column: Sample) -> bool:
    return column.kind == Kind.DATE or column.kind in FLOAT_TYPES


def _clustered_share(column: Sample) -> float:
    return best_cluster_size(column.stream)[1] / column.stream.count


# Fang's table of compulsory properties. "Under four bytes" there is "a byte to spare" here.
FANG: dict[str, Rule] = {
    "NS": lambda column: column.domain <= column.stream.width - 8,
    "NSV": lambda column: 8 < column.domain <= column.stream.width - 8,
    "DICT": lambda column: 50 <= column.distinct <= 50_000 and column.repetition > 1,
    "RLE": lambda column: column.is_sorted and column.run_length >= 4,
    "BITMAP": lambda column: column.distinct < min(50, column.stream.width),
    "FOR": lambda column: column.spread < column.domain,
    "DELTA": lambda column: column.is_sorted,
    "SEP": _is_compound,
    "SCALE": _is_compound,
}

# Peschel's three schemes need no order: each is tried wherever it can shrink a page.
PESCHEL: dict[str, Rule] = {
    "PFOR": lambda column: column.survey.offset_width < column.spread - 1.25,
    "RLE": lambda column: column.run_length >= 1.2,
    "DICT": lambda column: column.repetition >= 1.2,
}

# Jayanth's flowchart: the first line that holds decides. A prefix may go before any of the others.
JAYANTH: list[tuple[Rule, str | None]] = [
    (lambda column: column.line_length >= 4 * column.run_length, "LINEAR"),
    (lambda column: column.repetition <= 1, None),
    (lambda column: column.is_sorted, "RLE"),
    (lambda column: column.prefix_share >= 0.02, "PREFIX"),
    (lambda column: column.sparsity > MIN_SPARSITY and column.top_share >= 0.1, "SPARSE"),
    (lambda column: column.repetition <= MIN_REPETITION, None),
    (lambda column: column.run_length > 1.2 and _clustered_share(column) > MIN_CLUSTERED_SHARE, "CLUSTER"),
    (lambda column: column.survey.step_width < column.survey.offset_width - 1, "INDIRECT"),
]

# What an exhaustive search finds and the papers' rules miss.
FURTHER: dict[str, Rule] = {
    "BITPACK": lambda column: column.domain < column.stream.width,
    "FOR": lambda column: column.stream.bounds[0] != 0 and column.survey.offset_width < column.spread - 1.25,
    "DELTA": lambda column: column.survey.step_width < column.survey.offset_width - 0.5,
    "SCALE": lambda column: column.spread > 1,
    "SPARSE": lambda column: (
        column.top_share >= 0.15 or (_is_compound(column) and column.sparsity > MIN_SPARSITY)
    ),
    "INDIRECT": lambda column: column.repetition > MIN_REPETITION and column.run_length >= 1.2,
}

EVERY = frozenset(SCHEMES)
PACKING = frozenset({"NS", "BITPACK", "NSV", "PFOR"})
NOTHING: Names = frozenset()
_NUMBERS = PACKING | {"FOR", "DELTA", "SCALE"}

# What may follow each output of a scheme. It stands for Fang's table of transitional properties: the
# outputs' properties are measured here, and this leaves out what a step has used up or has no use for.
FOLLOWERS: dict[str, tuple[Names, ...]] = {
    "NS": (NOTHING,),
    "BITPACK": (NOTHING,),
    "NSV": (NOTHING, frozenset({"BITPACK", "RLE"})),
    "PFOR": (NOTHING,),
    "FOR": (PACKING | {"SCALE"},),
    "DELTA": (EVERY - {"SEP", "BITMAP", "LINEAR"},),
    "SCALE": (EVERY - {"SCALE", "SEP", "BITMAP"},),
    "SEP": (PACKING | {"FOR", "DICT", "RLE"},) * 3,
    "DICT": (EVERY - {"DICT", "BITMAP", "FOR", "SCALE", "SEP"}, _NUMBERS | {"LINEAR"}),
    "BITMAP": (NOTHING, _NUMBERS),
    "RLE": (
        EVERY - {"RLE", "PREFIX", "CLUSTER", "BITMAP", "SEP"},
        PACKING | {"FOR", "DICT", "RLE", "SPARSE"},
    ),
    "LINEAR": (_NUMBERS | {"LINEAR"}, PACKING | {"FOR", "RLE"}, PACKING | {"FOR", "RLE"}),
    "PREFIX": (EVERY - {"PREFIX", "RLE", "BITMAP"},),
    "SPARSE": (EVERY - {"PREFIX", "BITMAP", "SEP"}, frozenset({"RLE", "CLUSTER", "PFOR"})),
    "CLUSTER": (_NUMBERS | {"DICT", "SPARSE"}, frozenset({"RLE"})),
    "INDIRECT": (_NUMBERS | {"DICT"}, frozenset({"FOR", "PFOR"}), NOTHING),
}


def jayanth_choice(column: Sample) -> str | None:
    return next((name for holds, name in JAYANTH if holds(column)), None)


_JAYANTH_NAMES = frozenset(name for _, name in JAYANTH) - {"RLE"}
_RULES = {name: [table[name] for table in (FURTHER, PESCHEL, FANG) if name in table] for name in SCHEMES}


def admitted(column: Sample, allowed: Names) -> list[Scheme]:
    if column.stream.count < (MIN_COUNT if column.kind != Kind.TEXT else 2) or not allowed:
        return []
    is_text = column.kind == Kind.TEXT
    choice = jayanth_choice(column) if allowed & _JAYANTH_NAMES else None
    return [
        scheme
        for name, scheme in SCHEMES.items()
        if name in allowed
        and (scheme.takes_text or not is_text)
        and (name == choice or any(holds(column) for holds in _RULES[name]))
    ]
