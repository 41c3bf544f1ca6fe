"""Where the command's process starts."""

import gc
import importlib
import os
import sys

_OBJECTS_PER_COLLECTION = 200_000  # More than the imports make.
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


def run() -> int:
    """Looking for garbage, during the imports and again at exit, would take a fifth of a short command."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from csvindex.cli import carry_out, read_command

    try:
        args = read_command(None)
        _import_numpy_without_threads()
        return carry_out(args)
    finally:
        gc.freeze()


def _import_numpy_without_threads() -> None:
    """As it loads, OpenBLAS starts a spinning thread for each core. No command has work for them."""
    if _BLAS_THREADS not in os.environ:
        os.environ[_BLAS_THREADS] = "1"
        importlib.import_module("numpy")
        del os.environ[_BLAS_THREADS]  # A child, such as a program that fetches credentials, must not see it.


if __name__ == "__main__":
    sys.exit(run())
