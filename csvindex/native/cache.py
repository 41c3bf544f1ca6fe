"""Compiled kernels on disk: one file for each kernel, signature, CPU and version of the code."""

import contextlib
import functools
import os
import pickle
import sys
import threading
from pathlib import Path
from typing import Any

import numba
import xxhash
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from csvindex.native import jit

_NATIVE = Path(__file__).parent
_DIGEST_BYTES = 8


def _folders() -> list[Path]:
    """Where kernels are kept, best first. The user's own cache serves a read-only install."""
    if chosen := os.environ.get("CSVINDEX_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "csvindex-kernels")]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [_NATIVE / "__pycache__" / "kernels", Path(user_cache, "csvindex-kernels")]
    return [folder for folder in folders if folder.is_absolute()]


@functools.cache
def _toolchain() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(_NATIVE.glob("*.py")))
    checks_bounds = vars(numba.config)["BOUNDSCHECK"]
    return f"{sys.version}{numba.__version__}{checks_bounds}{xxhash.xxh3_64_hexdigest(sources)}"


class KernelCache(NullCache):
    """Stands in for Numba's cache, which fails without a writable folder and shares an index file."""

    def __init__(self, name: str, recipe: str) -> None:
        self._name = name
        self._recipe = recipe

    def _file_name(self, signature: Any, context: Any) -> str:
        types = [(str(argument), getattr(argument, "fields", None)) for argument in signature]
        identity = f"{_toolchain()}{context.codegen().magic_tuple()}{types}{self._recipe}"
        return f"{self._name}-{xxhash.xxh3_128_hexdigest(identity.encode())}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context)
        for folder in _folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if digest == xxhash.xxh3_64_digest(payload):
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        for listener in jit.compile_listeners:
            listener()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Such code holds addresses of this process.
            return
        name = self._file_name(sig, cres.target_context)
        payload = serialize.dumps(cres._reduce())
        for folder in _folders():
            draft = folder / f"{name}.{os.getpid()}.{threading.get_ident()}"
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(xxhash.xxh3_64_digest(payload) + payload)
                draft.replace(folder / name)
                return
