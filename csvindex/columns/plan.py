"""Plans, and Fang's notation for them.

plan    = "-" | "[" plan "]" | step [ "," ( plan | "[" plan "|" plan { "|" plan } "]" ) ]
step    = NAME [ "(" block size ")" ] [ "?" ]
"""

import re
from typing import NamedTuple, NoReturn

from csvindex.columns.node import Node, Scheme
from csvindex.columns.schemes import SCHEMES
from csvindex.columns.schemes.blocks import MAX_BLOCK_SIZE
from csvindex.errors import OptionError
from csvindex.regexes import regex

MAX_DEPTH = 8  # Schemes on the way from a column to any one leaf.
PAGED = "PAGED"  # Not a scheme. It stands for the plan of a column in which each page has its own plan.

_MAX_NESTING = 3 * MAX_DEPTH
_TOKEN = regex(r"[A-Za-z_]\w*|[0-9]+|\S")
_EMPTY_SIGNS = ("-", "ε", "ϵ")
_CLOSERS = {"[": "]", "(": ")"}


class Plan(NamedTuple):
    """A scheme and the plans for its outputs. Outputs beyond those are stored as they are."""

    scheme: Scheme | None = None
    outputs: tuple["Plan", ...] = ()
    block_size: int | None = None
    is_optional: bool = False

    def __str__(self) -> str:
        if self.scheme is None:
            return "-"
        step = self.scheme.name + (f"({self.block_size})" if self.block_size else "") + "?" * self.is_optional
        if all(output.scheme is None for output in self.outputs):
            return step
        if not self.scheme.needs_brackets and all(output.scheme is None for output in self.outputs[1:]):
            return f"{step}, {self.outputs[0]}"
        branches = (f"[{text}]" if "," in text else text for text in map(str, self.outputs))
        return f"{step}, [{' | '.join(branches)}]"


RAW = Plan()


def plan_of(node: Node, *, fixes_blocks: bool = False) -> Plan:
    """The plan that made `node`."""
    block_size = node.parameters[0] if fixes_blocks and node.scheme and node.scheme.takes_block_size else None
    return Plan(
        node.scheme, tuple(plan_of(output, fixes_blocks=fixes_blocks) for output in node.outputs), block_size
    )


def parse_plan(text: str) -> Plan:
    parser = _Parser(text)
    plans = parser.branches(0, 0)
    if parser.peek():
        parser.fail("expected the end of the plan")
    if len(plans) > 1:
        parser.fail("a list of outputs needs a scheme before it", at=0)
    return plans[0]


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(match.group(), match.start()) for match in _TOKEN.finditer(text)] + [("", len(text))]
        self.at = 0

    def peek(self) -> str:
        return self.tokens[self.at][0]

    def accept(self, *signs: str) -> bool:
        is_next = self.peek() in signs
        self.at += is_next
        return is_next

    def fail(self, cause: str, at: int | None = None) -> NoReturn:
        position = self.tokens[self.at if at is None else at][1]
        shown = self.text if len(self.text) <= 200 else f"{self.text[:200]}..."
        raise OptionError(
            f"the plan {shown!r} is malformed at character {position + 1}: {cause}. "
            "Write it like 'RLE, [[DELTA, NS] | NS]', with '-' for the empty plan."
        )

    def branches(self, depth: int, nesting: int) -> list[Plan]:
        """Parse one plan, or a bracketed list with a plan for each output."""
        opener = self.peek()
        if self.accept(*_EMPTY_SIGNS):
            return [RAW]
        if not self.accept(*_CLOSERS):
            return [self.chain(depth, nesting)]
        if nesting == _MAX_NESTING:
            self.fail(f"brackets nest {_MAX_NESTING} deep at most")
        plans: list[Plan] = []
        while not plans or self.accept("|"):
            start = self.at
            plan, *others = self.branches(depth, nesting + 1)
            if others:
                self.fail("a list of outputs needs a scheme before it", start)
            plans.append(plan)
        if not self.accept(_CLOSERS[opener]):
            self.fail(f"expected '|' or '{_CLOSERS[opener]}'")
        return plans

    def chain(self, depth: int, nesting: int) -> Plan:
        name = self.peek().upper()
        if name == PAGED:
            self.fail(f"{PAGED} is a whole plan, and cannot be a part of one")
        if name not in SCHEMES:
            found = f"{self.peek()[:40]!r} is not a scheme" if name else "a scheme is missing"
            self.fail(f"{found}; there are {', '.join(SCHEMES)}")
        if depth == MAX_DEPTH:
            self.fail(f"a cascade is {MAX_DEPTH} schemes deep at most")
        scheme = SCHEMES[name]
        self.at += 1
        block_size = self.block_size(scheme) if self.accept("(") else None
        is_optional = self.accept("?")
        if not self.accept(","):
            return Plan(scheme, (), block_size, is_optional)
        start = self.at
        outputs = self.branches(depth + 1, nesting)
        forms = [scheme.outputs, getattr(scheme, "date_outputs", scheme.outputs)]
        if len(outputs) not in map(len, forms) and (len(outputs) > 1 or scheme.needs_brackets):
            expected = " or ".join(dict.fromkeys(f"[{' | '.join(form)}]" for form in forms))
            self.fail(f"{name} needs one plan for each output: {expected}", start)
        return Plan(scheme, tuple(outputs), block_size, is_optional)

    def block_size(self, scheme: Scheme) -> int:
        digits = self.peek()
        if not scheme.takes_block_size:
            self.fail(f"{scheme.name} takes no block size")
        if not re.fullmatch("[0-9]{1,9}", digits) or not 2 <= int(digits) <= MAX_BLOCK_SIZE:
            self.fail(f"expected a block size from 2 to {MAX_BLOCK_SIZE}")
        self.at += 1
        if not self.accept(")"):
            self.fail("expected ')'")
        return int(digits)
