import functools
import sys

import pytest

from csvindex.gpu import device
from tests.gpu.host_cupy import HostCupy
from tests.gpu.toolchain import require_gxx


@pytest.fixture
def install(monkeypatch):
    """Makes `import cupy` give an object, in a process that has not yet looked for a GPU."""

    def install(module):
        monkeypatch.setitem(sys.modules, "cupy", module)
        monkeypatch.setattr(device, "_first_search", functools.cache(device._first_search.__wrapped__))
        monkeypatch.setattr(device, "_faults", {})
        return module

    return install


@pytest.fixture
def cupy(install):
    require_gxx()
    return install(HostCupy())
