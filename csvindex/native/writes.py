"""Which of its pointers an LLVM function writes through, so that a read-only array can be refused there.

Each store's address is traced back to the parameters. A write through an address that has been turned into
an integer, or by an outside function that is not listed here, is not seen.
"""

from collections.abc import Iterator
from typing import Any

# Maps the start of an outside function's name to the number of the argument that it writes through.
_WRITERS = {"llvm.mem": 0, "llvm.masked.store": 1, "llvm.masked.scatter": 1, "pread": 1, "read": 1}
_FROM_FIRST_OPERAND = ("getelementptr", "bitcast", "freeze", "extractvalue", "extractelement")
_FROM_ANY_OPERAND = ("phi", "select", "insertvalue", "insertelement", "shufflevector")


def written_parameters(module: Any, name: str) -> set[int]:
    function = module.get_function(name)
    if function.is_declaration:
        return {number for start, number in _WRITERS.items() if name.startswith(start)}
    instructions = [instruction for block in function.blocks for instruction in block.instructions]
    by_value = {instruction: instruction for instruction in instructions}  # An operand has no `operands`.
    pending, reached = list(_written_addresses(module, instructions)), set()
    while pending:
        value = pending.pop()
        if value in reached:
            continue
        reached.add(value)
        if (source := by_value.get(value)) is None:
            continue
        if source.opcode in _FROM_FIRST_OPERAND:
            pending.append(next(source.operands))
        elif source.opcode in _FROM_ANY_OPERAND:
            pending += source.operands
    return {number for number, parameter in enumerate(function.arguments) if parameter in reached}


def _written_addresses(module: Any, instructions: list[Any]) -> Iterator[Any]:
    functions = {function: function.name for function in module.functions}
    for instruction in instructions:
        opcode = instruction.opcode
        if opcode == "store":
            yield list(instruction.operands)[1]
        elif opcode == "call":
            *arguments, callee = instruction.operands
            if callee in functions:
                yield from (arguments[number] for number in written_parameters(module, functions[callee]))
