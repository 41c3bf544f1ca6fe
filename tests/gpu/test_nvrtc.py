"""Every `.cu` file, compiled alone by the compiler that CuPy uses."""

from pathlib import Path

import pytest

import csvindex
from csvindex.lists import gpu
from tests.gpu.toolchain import compile_for_device, kernel_names, load_nvrtc, require

SOURCES = sorted(Path(csvindex.__file__).parent.rglob("*.cu"))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_compiles_without_a_warning(path, architecture):
    source = path.read_text()
    cubin, messages = compile_for_device(load_nvrtc(), source, architecture)
    assert messages == ""
    assert cubin.startswith(b"\x7fELF")
    for name in kernel_names(source):
        assert f"\0.text.{name}\0".encode() in cubin  # Not mangled, so CuPy finds it.


def test_the_launched_kernels_are_among_those():
    assert gpu.SOURCE in SOURCES
    assert kernel_names(gpu.SOURCE.read_text()) == list(gpu.KERNELS.values())


def test_a_mistake_does_not_compile():
    source = gpu.SOURCE.read_text().replace("__shfl_up_sync", "__shuffle")
    cubin, messages = compile_for_device(load_nvrtc(), source, "sm_75")
    assert cubin is None and "__shuffle" in messages


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)], ids=["ci", "local"])
def test_a_missing_compiler_fails_in_ci(monkeypatch, ci, outcome):
    require(True, "Linux")
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        require(False, "a compiler")
    assert raised.type is outcome.Exception
