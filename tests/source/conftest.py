import os
from types import SimpleNamespace

import pytest

from csvindex.source import survey
from csvindex.source.codecs.decoder import Decoder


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


@pytest.fixture
def close_seek_points(monkeypatch):
    monkeypatch.setattr(survey, "SPACING_BYTES", 40_000)


@pytest.fixture
def decoded(monkeypatch):
    """The size of each piece of text that a decoder has given."""
    sizes, read = [], Decoder.read

    def counted(decoder, most_bytes):
        piece = read(decoder, most_bytes)
        sizes.append(len(piece))
        return piece

    monkeypatch.setattr(Decoder, "read", counted)
    return sizes
