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

from csvindex.native import recipe, sealed, targets
from csvindex.native.jit import Kernel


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
    return f"{versions}{sources}{targets.ABI}{targets.host()}{targets.settings()}"


def _file_name(kernel: Kernel) -> str:
    identity = _toolchain() + recipe.Recipe(kernel).text
    return f"{kernel.name}-{xxhash.xxh3_128_hexdigest(identity.encode())}"


def object_code(kernel: Kernel) -> bytes | None:
    name = _file_name(kernel)
    return next(filter(None, (sealed.read(str(folder / name), name.encode()) for folder in _folders())), None)


def keep(kernel: Kernel, code: bytes) -> None:
    name = _file_name(kernel)
    for folder in _folders():
        with contextlib.suppress(OSError):
            return sealed.write(str(folder / name), name.encode(), code)
