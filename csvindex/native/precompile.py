"""Compiling every kernel of the package for a wheel: `python -m csvindex.native.precompile FOLDER`.

Code that the folder already has for these very sources is kept. A kernel that cannot be compiled is an error.
"""

import importlib
import itertools
import multiprocessing
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from csvindex.native import jit, sealed, shipped, targets
from csvindex.native.threads import usable_cores

_PACKAGE = Path(shipped.PACKAGE)
_BYTES_PER_COMPILER = 512 << 20
_HAS_A_KERNEL = re.compile(r"^ *@[\w.]*kernel$", re.MULTILINE)


def all_kernels() -> dict[str, jit.Kernel]:
    """Every kernel, by name. Modules without kernels are not imported, as some need optional packages."""
    kernels: dict[str, jit.Kernel] = {}
    for path in sorted(_PACKAGE.rglob("*.py")):
        if not _HAS_A_KERNEL.search(path.read_text(encoding="utf-8")):
            continue
        name = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        for value in list(vars(importlib.import_module(name)).values()):
            for kernel in value.kernels() if isinstance(value, jit.KernelFactory) else [value]:
                if isinstance(kernel, jit.Kernel) and kernels.setdefault(kernel.name, kernel) is not kernel:
                    raise ValueError(f"two kernels are called {kernel.name}. Rename one.")
    return kernels


def _compile(names: list[str]) -> dict[str, bytes]:
    """Compile these kernels. Returns each file's content, by its name in the folder."""
    from csvindex.native import compiler

    if not all(map(compiler.obeys, targets.LEVELS)):
        raise RuntimeError("Numba's file of settings asks for bounds checks. Build the wheel without it.")
    kernels, files = all_kernels(), {}
    for name in names:
        try:
            if name == shipped.PROBE:
                files[name] = compiler.compile_probe()
                continue
            objects = compiler.compile_kernel(kernels[name], targets.LEVELS)
        except Exception as error:
            raise RuntimeError(f"{name} could not be compiled: {error}") from None
        files |= {f"{level.name}/{name}": code for level, code in zip(targets.LEVELS, objects, strict=True)}
    return files


def _family(kernel: jit.Kernel) -> str:
    """The group that a kernel is compiled with: its variant, or else its folder.

    A group's kernels share helpers, which a process lowers only once.
    """
    return kernel.variant or kernel.plain.__module__.split(".")[1]


def _sources() -> str:
    return "".join(shipped.source_line(str(path)) for path in sorted(_PACKAGE.rglob("*.py")))


def _compile_all(jobs: list[list[str]]) -> dict[str, bytes]:
    for name in (*targets.SETTINGS, "NUMBA_DISABLE_JIT"):  # The wheel's users have not asked for these.
        os.environ.pop(name, None)
    workers = min(usable_cores(_BYTES_PER_COMPILER), len(jobs))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return {name: code for files in pool.map(_compile, jobs) for name, code in files.items()}


def _delete_stale_code(folder: Path, sources: str) -> None:
    if sealed.read(str(folder / shipped.SOURCES), targets.ABI.encode()) != sources.encode():
        for path in [folder / shipped.SOURCES, folder / shipped.PROBE, *folder.glob("*/csvindex.*")]:
            path.unlink(missing_ok=True)


def precompile(folder: str, kernels: list[jit.Kernel]) -> None:
    sources = _sources()
    _delete_stale_code(Path(folder), sources)

    def lacks(name: str) -> bool:
        return not sealed.read(os.path.join(folder, name), shipped.key_of(sources, name))

    missing = [one for one in kernels if any(lacks(f"{level.name}/{one.name}") for level in targets.LEVELS)]
    families = itertools.groupby(sorted(missing, key=_family), _family)
    jobs = [[kernel.name for kernel in family] for _, family in families]
    if targets.MACHINE == "x86_64" and lacks(shipped.PROBE):
        jobs.append([shipped.PROBE])
    if not jobs:
        return
    files = _compile_all(jobs)
    if _sources() != sources:
        raise RuntimeError("a source file changed while the kernels were compiled. Build the wheel again.")
    for name, code in files.items():
        sealed.write(os.path.join(folder, name), shipped.key_of(sources, name), code)
    sealed.write(os.path.join(folder, shipped.SOURCES), targets.ABI.encode(), sources.encode())


if __name__ == "__main__":
    if not targets.LEVELS:
        sys.exit(f"csvindex: there is no named CPU level for {targets.MACHINE}.")
    precompile(sys.argv[1], list(all_kernels().values()))
