"""Kernels that were compiled here: one file for each kernel, target and version of the code."""

import contextlib
import functools
import importlib.resources
import importlib.util
import os
import sys
from pathlib import Path

import llvmlite
import numpy as np
import xxhash

from csvindex.native import linker, recipe, sealed, targets
from csvindex.native.jit import Kernel

_HAS_PROBE = targets.MACHINE == "x86_64"


def _folders() -> list[Path]:
    """Where kernels are kept, best first. The user's own cache serves a read-only install."""
    if chosen := os.environ.get("CSVINDEX_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "csvindex-kernels")]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(__file__).parent / "__pycache__" / "kernels", Path(user_cache, "csvindex-kernels")]
    return [folder for folder in folders if folder.is_absolute()]


def _numba_release() -> str:
    """The text of Numba's version file. Importing Numba to ask for the version takes half a second."""
    found = importlib.util.find_spec("numba")
    with contextlib.suppress(OSError):
        if found and found.origin:
            return Path(found.origin).with_name("_version.py").read_text()
    return ""


@functools.cache
def _toolchain() -> str:
    versions = (sys.version, _numba_release(), llvmlite.__version__, np.__version__)
    files = importlib.resources.files("csvindex.native").iterdir()  # The package may be in a zip file.
    sources = sorted(
        xxhash.xxh3_64_hexdigest(file.read_bytes()) for file in files if file.name.endswith(".py")
    )
    features = os.environ.get("NUMBA_CPU_FEATURES")  # Unlike the other settings, it counts even if empty.
    return f"{versions}{sources}{targets.ABI}{targets.settings()}{features}"


@functools.cache
def _cpu(probe: bytes | None) -> str:
    """On x86 a cached probe tells CPUs apart, as LLVM is slow to load. Elsewhere the linker needs LLVM."""
    return str(targets.x86_identity(targets.probe_at(linker.link(probe))) if probe else targets.host())


def _file_name(name: str, identity: str = "") -> str:
    return f"{name}-{xxhash.xxh3_128_hexdigest((_toolchain() + identity).encode())}"


def _kernel_file(kernel: Kernel, probe: bytes | None) -> str:
    return _file_name(kernel.name, _cpu(probe) + recipe.Recipe(kernel).text)


def _read(name: str) -> bytes | None:
    return next(filter(None, (sealed.read(str(folder / name), name.encode()) for folder in _folders())), None)


def _write(name: str, code: bytes) -> None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            return sealed.write(str(folder / name), name.encode(), code)


def object_code(kernel: Kernel) -> bytes | None:
    probe = _read(_file_name("probe"))
    return _read(_kernel_file(kernel, probe)) if probe or not _HAS_PROBE else None


def keep(kernel: Kernel, code: bytes) -> None:
    from csvindex.native import compiler

    probe = _read(_file_name("probe"))
    if _HAS_PROBE and not probe:
        _write(_file_name("probe"), probe := compiler.compile_probe())
    _write(_kernel_file(kernel, probe), code)
