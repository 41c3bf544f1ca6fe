"""From a kernel to an object file for each target. What it asks of Numba is in `lowering.py`."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm

from csvindex.native import lowering, symbols, targets
from csvindex.native.entry_ir import EntryEmitter
from csvindex.native.jit import Kernel
from csvindex.native.scalar_ir import HAS_FAST_PDEP
from csvindex.native.targets import Target
from csvindex.native.writes import written_parameters

_PROBE = f"""
define void @{symbols.ENTRY}(i32 %leaf, {{i32, i32, i32, i32}}* %out) nounwind {{
  %registers = call {{i32, i32, i32, i32}} asm sideeffect
    "cmpl $${targets.SAVED_STATE_LEAF}, %eax; je 1f; cpuid; jmp 2f; 1: xgetbv; 2:",
    "={{ax}},={{bx}},={{cx}},={{dx}},0,2,~{{flags}}"(i32 %leaf, i32 0)
  store {{i32, i32, i32, i32}} %registers, {{i32, i32, i32, i32}}* %out
  ret void
}}
"""


def compile_kernel(kernel: Kernel, wanted: Sequence[Target]) -> list[bytes]:
    """Numba lowers the kernel once, for the first target. LLVM then optimises it for each."""
    lowered = lowering.Lowered(kernel, wanted[0])
    uses_pdep = any(variable.name == HAS_FAST_PDEP for variable in lowered.module.global_variables)
    written, objects = None, {}
    distinct = [
        target._replace(name="", has_fast_pdep=target.has_fast_pdep and uses_pdep) for target in wanted
    ]
    for target in dict.fromkeys(distinct):
        module = lowering.optimised(_settled(lowered.module, target, uses_pdep), target)
        if written is None:
            written = lowered.arrays_at(written_parameters(module, lowered.name))
        entry = lowering.new_module(target)
        EntryEmitter(entry, target, lowered.signature, written).emit(lowered.call, kernel.releases_gil)
        module.link_in(lowering.parsed(entry, target))
        objects[target] = _object_code(module, target)
    return [objects[target] for target in distinct]


def compile_probe() -> bytes:
    module = llvm.parse_assembly(_PROBE)
    module.triple = llvm.get_process_triple()
    return _object_code(module, targets.X86_64)


def obeys(target: Target) -> bool:
    """Whether Numba checks bounds just as `target` says.

    Numba's file of settings can say otherwise, and such code must not be cached as the target's.
    """
    return lowering.checks_bounds() == target.checks_bounds


def _settled(lowered: Any, target: Target, uses_pdep: bool) -> Any:
    """Copy the module and fix its variables, so that the optimiser folds some and drops the unused."""
    module = lowered.clone()
    if uses_pdep:
        choice = llvm.parse_assembly(f"@{HAS_FAST_PDEP} = constant i1 {int(target.has_fast_pdep)}")
        choice.triple, choice.data_layout = module.triple, module.data_layout
        module.link_in(choice)
    for variable in module.global_variables:
        if not variable.is_declaration and not variable.name.startswith("llvm."):
            variable.linkage = "internal"
    return module


def _object_code(module: Any, target: Target) -> bytes:
    for value in (*module.functions, *module.global_variables):
        if value.name.startswith("numba.dynamic.globals"):
            raise TypeError("a kernel holds an address of this process. Pass that object as an argument.")
        if value.name.startswith("llvm.") or value.name == symbols.ENTRY:
            continue
        if value.is_declaration:
            symbols.address_of(value.name)  # This raises where LLVM's linker would end the process.
        else:
            value.linkage = "internal"
    module.verify()
    return _machine(target).emit_object(module)


def _machine(target: Target) -> Any:
    """Outside x86-64 only LLVM links the code, so it gets the models that LLVM's JIT chooses."""
    models = {"reloc": "pic", "codemodel": "small"} if target.machine == "x86_64" else {"jit": True}
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=target.cpu, features=target.features, opt=3, **models
    )
