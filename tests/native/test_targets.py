"""Which level a CPU gets, and which instructions each level's code has."""

import collections
import re
import types

import llvmlite.binding as llvm
import pytest
from llvmlite import ir

from csvindex.native import compiler, linker, targets
from csvindex.native.block_ir import BlockEmitter
from csvindex.native.scalar_ir import I8, I64

INTEL, AMD = (int.from_bytes(name, "little") for name in (b"Genu", b"Auth"))
ZEN_2, ZEN_3 = 0x830F10, 0xA00F11
ALL = 0xFFFF_FFFF


def level_of(vendor=INTEL, model=0x606A6, last_leaf=13, state=0xE7, basic=ALL, seventh=ALL, extended=ALL):
    leaves = {
        0: [last_leaf, vendor, 0, 0],
        1: [model, 0, basic, ALL],
        7: [0, seventh, 0, 0],
        0x8000_0001: [0, 0, extended, 0],
    }
    if basic >> 27 & 1:  # Without this bit, asking for the saved state would end the process.
        leaves[targets.SAVED_STATE_LEAF] = [state, 0, 0, 0]
    level = targets.x86_level(leaves.__getitem__)
    return level and level.name


def test_a_cpu_gets_the_best_level_that_it_can_run():
    assert level_of() == level_of(AMD, ZEN_3) == "x86-64-v4"
    assert level_of(seventh=ALL ^ 1 << 30) == level_of(state=0x07) == "x86-64-v3"
    assert level_of(AMD, ZEN_2, seventh=0xFFFF) == "x86-64-v3-slow-pdep"
    without_pclmul, without_osxsave, without_avx2, without_lzcnt = (ALL ^ 1 << bit for bit in (1, 27, 5, 5))
    assert level_of(basic=without_pclmul) is level_of(basic=without_osxsave) is None
    assert level_of(seventh=without_avx2) is level_of(extended=without_lzcnt) is None
    assert level_of(state=0x03) is level_of(last_leaf=6) is None


@pytest.mark.skipif(targets.MACHINE != "x86_64", reason="The probe is for x86.")
def test_the_probe_agrees_with_llvm_about_this_cpu():
    level = targets.x86_level(targets.probe_at(linker.link(compiler.compile_probe())))
    present = set(llvm.get_host_cpu_features().flatten().split(","))
    fitting = [each.features for each in targets.LEVELS if present >= set(each.features.split(","))]
    assert (level and level.features) == (fitting[-1] if fitting else None)


def neon_instructions(primitive, parameters):
    """`parameters` has a letter for each: data, an int, or the output."""
    kinds = [{"d": I8.as_pointer(), "i": I64, "o": I64.as_pointer()}[letter] for letter in parameters]
    function = ir.Function(ir.Module(), ir.FunctionType(I64, kinds), "f")
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = [
        arg if arg.type == I64 else types.SimpleNamespace(data=arg, nitems=None) for arg in function.args
    ]
    unchecked = types.SimpleNamespace(check_index=lambda index, length: None)
    builder.ret(getattr(BlockEmitter(unchecked, builder, targets.ARMV8), primitive)(*arguments) or I64(0))
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(features="+neon")
    except RuntimeError:
        pytest.skip("This LLVM cannot write code for ARM.")
    assembly = machine.emit_assembly(llvm.parse_assembly(str(function.module)))
    return collections.Counter(re.findall(r"^\t([a-z]\w*)", assembly, re.MULTILINE))


@pytest.mark.parametrize(
    ("primitive", "parameters", "num_lookups"),
    [
        ("unpack_narrow_running_sums", "diiiioi", 4),
        ("unpack_running_sums", "diiiioi", 16),
        ("unpack_32", "diiioi", 16),
        ("match_packed_32", "diiii", 8),
    ],
)
def test_blocks_are_decoded_with_neon_on_arm(primitive, parameters, num_lookups):
    instructions = neon_instructions(primitive, parameters)
    assert instructions["tbl"] >= num_lookups
    assert not instructions["ldrb"] and not instructions["bl"]
