"""Fang's tactical stage: which schemes are worth an estimate, given a stream's properties and its origin.

A scheme is a candidate if `FOLLOWERS` allows it there, and any one of the tables of rules admits it.
"""

from collections.abc import Callable

from csvindex.columns.node import MisfitError, Scheme
from csvindex.columns.sample import Sample
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.schemes.blocks import best_cluster_size
from csvindex.columns.stream import FLOAT_TYPES, Kind

Rule = Callable[[Sample], bool]
Names = frozenset[str]

# Jayanth's three tunable parameters: x, y and z.
MIN_SPARSITY = 2.0
MIN_REPETITION = 2.0
MIN_CLUSTERED_SHARE = 0.25


def _is_compound(column: Sample) -> bool:
    return column.kind == Kind.DATE or column.kind in FLOAT_TYPES


def _is_decimal(column: Sample) -> bool:
    """Whether SCALE turns these floats into integers. A large dictionary is built much faster from those."""
    try:
        return column.kind in FLOAT_TYPES and bool(SCHEMES["SCALE"].encode(column.stream, None))
    except MisfitError:
        return False


def _is_skewed(column: Sample) -> bool:
    """Whether most values are far narrower than the widest. Evenly spread ones are 1 or 2 bits narrower."""
    return column.survey.offset_width < column.spread - 1.75


def _is_smooth(column: Sample) -> bool:
    """Whether neighbours are close. Even random ones are 0.7 bits nearer to each other than to the least."""
    return column.survey.step_width < column.survey.offset_width - 1


def _has_idle_high_bits(column: Sample) -> bool:
    """Whether the values take few bits, and leave the top quarter of their range unused."""
    return 3 <= column.domain <= 6 and 0 < column.stream.bounds[1] < 0.75 * 2**column.domain


def _alternates(column: Sample) -> bool:
    return column.run_length < 1.1 and column.distinct == 2


def _clustered_share(column: Sample) -> float:
    return best_cluster_size(column.stream)[1] / column.stream.count


# Fang's table of compulsory properties. Where the paper asks for under four bytes, we ask for a spare byte.
FANG: dict[str, Rule] = {
    "NS": lambda column: column.domain <= column.stream.width - 8,
    "NSV": lambda column: column.domain > 8 and column.survey.offset_width < column.domain - 3,
    "DICT": lambda column: 50 <= column.distinct <= 50_000 and column.has_gaps,
    "RLE": lambda column: column.is_sorted and column.run_length >= 4,
    "BITMAP": lambda column: column.distinct < min(50, column.spread),
    "FOR": lambda column: column.spread < column.domain,
    "DELTA": lambda column: column.is_sorted,
    "SEP": _is_compound,
    "SCALE": _is_compound,
}

# Peschel's three schemes need no order: each is tried wherever it can shrink a page.
PESCHEL: dict[str, Rule] = {
    "PFOR": lambda column: _is_skewed(column) or column.run_length >= 4,
    "RLE": lambda column: column.run_length >= 1.1,
    "DICT": lambda column: column.has_gaps and (column.distinct <= 50_000 or not _is_decimal(column)),
}

# Jayanth's flowchart: the first line that holds decides.
JAYANTH: list[tuple[Rule, str | None]] = [
    (lambda column: column.line_length >= 4 * column.run_length, "LINEAR"),
    (lambda column: column.repetition <= 1, None),
    (lambda column: column.is_sorted, "RLE"),
    (lambda column: column.prefix_share >= 0.02, "PREFIX"),
    (lambda column: column.sparsity > MIN_SPARSITY and column.top_share >= 0.1, "SPARSE"),
    (lambda column: column.repetition <= MIN_REPETITION, None),
    (lambda column: column.run_length > 1.2 and _clustered_share(column) > MIN_CLUSTERED_SHARE, "CLUSTER"),
    (_is_smooth, "INDIRECT"),
]

# What an exhaustive search finds and the papers' rules miss.
FURTHER: dict[str, Rule] = {
    "BITPACK": lambda column: column.domain < column.stream.width,
    "PFOR": lambda column: column.spread <= 8 and column.survey.offset_width < column.spread - 1,
    "FOR": lambda column: column.stream.bounds[0] != 0 and (column.spread <= 8 or _is_skewed(column)),
    "DELTA": lambda column: _is_smooth(column) or column.line_length >= 1.5 * column.run_length,
    "SCALE": lambda column: column.spread > 1,
    "SEP": lambda column: _has_idle_high_bits(column) or (column.spread >= 4 and _is_skewed(column)),
    "LINEAR": lambda column: column.line_length >= 1.5 * column.run_length or _alternates(column),
    "PREFIX": lambda column: column.prefix_share >= 0.25,
    "SPARSE": lambda column: column.top_share * column.spread >= 0.6 and column.spread > 1,
    "CLUSTER": lambda column: column.run_length >= 2.2,
    "INDIRECT": lambda column: column.domain > 1 and (column.distinct == 2 or column.is_local),
}

EVERY = frozenset(SCHEMES)
PACKING = frozenset({"NS", "BITPACK", "NSV", "PFOR"})
NOTHING: Names = frozenset()
_FOR_NOISE = frozenset({"NS", "BITPACK", "FOR", "DICT", "SCALE", "INDIRECT"})
_INNER = EVERY - {"BITMAP"}

# The schemes that may follow each output of a scheme. This replaces Fang's table of transitional properties.
# We measure an output's properties instead, so it only rules out the schemes that cannot help after a step.
FOLLOWERS: dict[str, tuple[Names, ...]] = {
    "NS": (NOTHING,),
    "BITPACK": (NOTHING,),
    "NSV": (NOTHING, PACKING | {"RLE", "SPARSE"}),
    "PFOR": (NOTHING,),
    "FOR": (PACKING | {"SCALE", "SEP"},),
    "DELTA": (_INNER - {"LINEAR"},),
    "SCALE": (_INNER - {"SCALE"},),
    "SEP": (_INNER,) * 3,
    "DICT": (_INNER - {"DICT", "FOR", "SCALE"}, PACKING | {"FOR", "DELTA", "SCALE", "LINEAR"}),
    "BITMAP": (NOTHING, PACKING),
    "RLE": (_INNER - {"RLE", "PREFIX", "CLUSTER"}, _INNER),
    "LINEAR": (_INNER,) * 3,
    "PREFIX": (_INNER,),
    "SPARSE": (_INNER, _INNER - {"DELTA", "LINEAR"}),
    "CLUSTER": (_INNER - {"RLE", "CLUSTER"}, frozenset({"RLE", "PFOR", "PREFIX"})),
    "INDIRECT": (_INNER - {"RLE", "CLUSTER"}, PACKING | {"FOR", "CLUSTER"}, NOTHING),
}


def jayanth_choice(column: Sample) -> str | None:
    return next((name for holds, name in JAYANTH if holds(column)), None)


_JAYANTH_NAMES = frozenset(name for _, name in JAYANTH) - {"RLE"}  # Peschel's rule covers RLE.
_RULES = {name: [table[name] for table in (FURTHER, PESCHEL, FANG) if name in table] for name in SCHEMES}


def admitted(column: Sample, allowed: Names) -> list[Scheme]:
    if not column.stream.count or not allowed:
        return []
    if column.is_noise:
        allowed &= _FOR_NOISE
    is_text = column.kind == Kind.TEXT
    choice = jayanth_choice(column) if allowed & _JAYANTH_NAMES else None
    return [
        scheme
        for name, scheme in SCHEMES.items()
        if name in allowed
        and (scheme.takes_text or not is_text)
        and (name == choice or any(holds(column) for holds in _RULES[name]))
    ]
