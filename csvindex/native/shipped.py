"""The machine code that came in the wheel, and whether it fits this process.

Building a wheel leaves the same files in the checkout, where they serve until a source file is edited.

    object_code/sources        the hash of each source file that the code was compiled from
    object_code/probe          a function that reads an x86 CPU's features, and that any of them can run
    object_code/LEVEL/KERNEL   an object file

The list of sources is sealed with the ABI, and every other file with that list and its own name.
"""

import functools
import os
import sys

import xxhash

from csvindex.native import linker, sealed, targets

PACKAGE = os.path.dirname(os.path.dirname(__file__))
FOLDER = os.path.join(PACKAGE, "native", "object_code")
SOURCES, PROBE = "sources", "probe"

_unedited: set[str] = set()


def source_line(path: str) -> str:
    """A file's line in the list of sources."""
    with open(path, "rb", buffering=0) as file:
        return f"{xxhash.xxh3_64_hexdigest(file.readall())} {path[len(PACKAGE) + 1 :]}\n"


def _native_sources() -> list[str]:
    folder = os.path.dirname(__file__)
    return [os.path.join(folder, name) for name in sorted(os.listdir(folder)) if name.endswith(".py")]


def key_of(sources: str, name: str) -> bytes:
    return f"{sources}{name}".encode()


@functools.cache
def listed_sources() -> str:
    """The wheel's list of source hashes, or "" if there is none.

    It is read once, as the first kernel is defined. After an upgrade, the list on disk no longer describes
    the modules that this process has imported.
    """
    return (sealed.read(os.path.join(FOLDER, SOURCES), targets.ABI.encode()) or b"").decode()


def _read(name: str) -> bytes | None:
    return sealed.read(os.path.join(FOLDER, name), key_of(listed_sources(), name))


def _are_unedited(paths: list[str]) -> bool:
    try:
        if all(source_line(path) in listed_sources() for path in paths if path not in _unedited):
            _unedited.update(paths)
            return True
    except OSError:
        pass
    return False


def _imported_sources() -> list[str]:
    """The files of the package's imported modules. A kernel can use no others, so only these are checked."""
    modules = [module for name, module in sys.modules.copy().items() if f"{name}.".startswith("csvindex.")]
    return [path for module in modules if (path := getattr(module, "__file__", None))]


@functools.cache
def level() -> targets.Target | None:
    """The level whose code this process may run, if there is one."""
    if targets.settings() or not listed_sources() or not _are_unedited(_native_sources()):
        return None
    if targets.MACHINE != "x86_64":
        return targets.LEVELS[0]
    probe = _read(PROBE)
    return targets.x86_level(targets.probe_at(linker.link(probe))) if probe else None


def object_code(kernel_name: str) -> bytes | None:
    chosen = level()
    code = _read(f"{chosen.name}/{kernel_name}") if chosen else None
    return code if code and _are_unedited(_imported_sources()) else None
