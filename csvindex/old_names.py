"""The names in pickles of release 0.1.0 that are no longer where that release had them."""

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_OLD_SELECTION = "table.old_selection"
_MODULES: dict[str, dict[str, str]] = {  # By the old module and the name, the module that has it now.
    "reader": {},
    "reader.dialect": dict.fromkeys(("Dialect", "Head", "ReadOptions"), "dialect.options"),
    "keys.directory": {"Directory": _OLD_SELECTION},
    "keys.spelling": {"Spelling": "values.spelling"},
    "index.edition": {"Edition": _OLD_SELECTION},
    "index.indexed": {"IndexSpec": "index.inverted", "Indexed": _OLD_SELECTION},
    "index.product": {"Reading": _OLD_SELECTION},
    "table.cell_types": dict.fromkeys(("CellType", "Findings"), "rows.cell_types"),
    "table.stored": {"StoredSpec": "table.stored_column", "Stored": _OLD_SELECTION},
}


def register() -> None:
    """Pickle imports the package before one of its modules, and then finds these stand-ins."""
    for old, homes in _MODULES.items():
        stand_in = ModuleType(f"csvindex.{old}")
        stand_in.__spec__ = ModuleSpec(stand_in.__name__, None)  # `find_spec` raises without one.
        vars(stand_in)["__getattr__"] = functools.partial(_moved, homes)
        sys.modules[stand_in.__name__] = stand_in


def _moved(homes: dict[str, str], name: str) -> object:
    if name not in homes:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"csvindex.{homes[name]}"), name)
