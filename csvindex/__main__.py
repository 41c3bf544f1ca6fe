"""Where the command's process starts."""

import gc
import sys

_OBJECTS_PER_COLLECTION = 200_000  # More than the imports make.


def run() -> int:
    """Looking for garbage, during the imports and again at exit, would take a fifth of a short command."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from csvindex.cli import main

    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(run())
