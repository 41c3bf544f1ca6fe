import os
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that a store would have waited between its tries."""
    noted = []
    monkeypatch.setattr("csvindex.source.store.time", SimpleNamespace(sleep=noted.append))
    return noted
