"""What machine code is made for: this very CPU, or one of the named levels that a wheel holds."""

import ctypes
import functools
import os
import platform
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MACHINE = {"amd64": "x86_64", "arm64": "aarch64"}.get(platform.machine(), platform.machine())
OBJECT_HEAD_BYTES = object.__basicsize__

# What machine code assumes of a process, apart from its CPU. It does not depend on Python's version.
ABI = f"{sys.platform} {MACHINE} head {OBJECT_HEAD_BYTES} numpy {np.__version__.partition('.')[0]}"

# Numba's variables that change the code. If one is set, the shipped code is not used.
SETTINGS = tuple(
    f"NUMBA_{name}"
    for name in (
        *("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"),
        *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE"),
    )
)


class Target(NamedTuple):
    name: str
    machine: str
    cpu: str  # As LLVM names it.
    features: str
    has_fast_pdep: bool = False
    checks_bounds: bool = False


# Where CPUID reports each feature: the leaf, the register and the bit.
_EAX, _EBX, _ECX = range(3)
_EXTENDED = 0x8000_0001
_V3_FEATURES = {
    (1, _ECX): {"sse3": 0, "pclmul": 1, "ssse3": 9, "fma": 12, "cx16": 13, "sse4.1": 19, "sse4.2": 20}
    | {"movbe": 22, "popcnt": 23, "xsave": 26, "avx": 28, "f16c": 29},
    (7, _EBX): {"bmi": 3, "avx2": 5, "bmi2": 8},
    (_EXTENDED, _ECX): {"sahf": 0, "lzcnt": 5},
}
_V4_FEATURES = {(7, _EBX): {"avx512f": 16, "avx512dq": 17, "avx512cd": 28, "avx512bw": 30, "avx512vl": 31}}
_OSXSAVE_BIT = 27
_AVX_STATE, _AVX512_STATE = 0x06, 0xE6  # The registers that the system must save for a thread.
_AMD_VENDORS = (b"Auth", b"Hygo")
_ZEN_3_FAMILY = 0x19  # Before it, AMD runs PDEP in microcode, for hundreds of cycles.
_SLOW_PDEP_CPUS = ("bdver4", "znver1", "znver2")
SAVED_STATE_LEAF = 0xFFFF_FFFF  # Given this leaf, the probe runs XGETBV instead of CPUID.

_V3 = ",".join(f"+{name}" for bits in _V3_FEATURES.values() for name in bits)
_V4 = ",".join([_V3, *(f"+{name}" for bits in _V4_FEATURES.values() for name in bits)])
X86_64 = Target("x86-64", "x86_64", "x86-64", "")
X86_64_V3 = Target("x86-64-v3", "x86_64", "x86-64-v3", _V3, has_fast_pdep=True)
X86_64_V3_SLOW_PDEP = X86_64_V3._replace(name="x86-64-v3-slow-pdep", has_fast_pdep=False)
X86_64_V4 = Target("x86-64-v4", "x86_64", "x86-64-v4", _V4, has_fast_pdep=True)
ARMV8 = Target("armv8-a", "aarch64", "generic", "+neon")

# A kernel is lowered once, for the first level, so the others must have all of its features.
LEVELS = {"x86_64": [X86_64_V3, X86_64_V3_SLOW_PDEP, X86_64_V4], "aarch64": [ARMV8]}.get(MACHINE, [])

Probe = Callable[[int], list[int]]  # It takes a CPUID leaf, and returns EAX, EBX, ECX and EDX.


def probe_at(address: int) -> Probe:
    function = ctypes.PYFUNCTYPE(None, ctypes.c_uint32, ctypes.c_void_p)(address)

    @functools.cache
    def probe(leaf: int) -> list[int]:
        registers = (ctypes.c_uint32 * 4)()
        function(leaf, registers)
        return list(registers)

    return probe


def x86_level(probe: Probe) -> Target | None:
    """The best level that both the CPU and the system can run."""

    def has(features: dict[tuple[int, int], dict[str, int]], state: int) -> bool:
        return probe(SAVED_STATE_LEAF)[_EAX] & state == state and all(
            probe(leaf)[register] >> bit & 1
            for (leaf, register), bits in features.items()
            for bit in bits.values()
        )

    if probe(0)[_EAX] < 7 or not probe(1)[_ECX] >> _OSXSAVE_BIT & 1 or not has(_V3_FEATURES, _AVX_STATE):
        return None
    family = (probe(1)[_EAX] >> 8 & 0xF) + (probe(1)[_EAX] >> 20 & 0xFF)
    if probe(0)[_EBX].to_bytes(4, "little") in _AMD_VENDORS and family < _ZEN_3_FAMILY:
        return X86_64_V3_SLOW_PDEP
    return X86_64_V4 if has(_V4_FEATURES, _AVX512_STATE) else X86_64_V3


def x86_identity(probe: Probe) -> list[int]:
    """The CPU's maker, model and features, and the registers that the system saves. All cores agree on it."""
    model, _core, *features = probe(1)
    state = probe(SAVED_STATE_LEAF)[_EAX] if probe(1)[_ECX] >> _OSXSAVE_BIT & 1 else 0
    return [*probe(0), model, *features, *probe(7), *probe(_EXTENDED), state]


def settings() -> dict[str, str]:
    chosen = {name: os.environ[name] for name in SETTINGS if os.environ.get(name)}
    return {name: value for name, value in chosen.items() if (name, value) != ("NUMBA_BOUNDSCHECK", "0")}


@functools.cache
def host() -> Target:
    """This CPU, or the one that Numba's variables describe."""
    import llvmlite.binding as llvm

    chosen = settings()
    cpu = chosen.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if chosen.get("NUMBA_CPU_NAME") == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every system.
            features = ""
        if chosen.get("NUMBA_ENABLE_AVX") == "0":
            features = features.replace("+avx", "-avx") + ",-avx"
    return Target("host", MACHINE, cpu, features, cpu not in _SLOW_PDEP_CPUS, "NUMBA_BOUNDSCHECK" in chosen)
