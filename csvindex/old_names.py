"""The names in released pickles that are no longer where those releases had them."""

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
    "table.cell_types": {"CellType": "schema.cell_types", "Findings": "schema.findings"},
    "table.stored": {"StoredSpec": "snapshot.stored_column", "Stored": _OLD_SELECTION},
    "table.paging": {"StoredPage": "snapshot.paging"},
    "table.expressions": dict.fromkeys(("Expression", "col"), "query.expressions"),
    "table.view": {"View": _OLD_SELECTION},
    "table.hits": dict.fromkeys(("Grid", "Hits"), _OLD_SELECTION),
    "table.from_index": {"IndexedColumn": _OLD_SELECTION},
    "table.vectors": {"Vector": "schema.vectors"},
    "dataset.folder": {"Folder": "catalog.folder"},
    "dataset.manifest": dict.fromkeys(("Entry", "Manifest", "Recipe"), "catalog.manifest"),
    "dataset.patterns": {"Pattern": "catalog.patterns"},
    "dataset.summary": dict.fromkeys(("Summaries", "Summary"), "catalog.summary"),
    "dataset.update": {"Crew": "catalog.crew"},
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
