"""The two compilers that the GPU tests need. On Linux in CI, a missing one is a failure."""

import ctypes
import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

HEADER = Path(__file__).with_name("cuda_on_host.h")


def require(is_present, what):
    if sys.platform != "linux":
        pytest.skip("the kernels are compiled on Linux only")
    if not is_present:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(f"{what} is missing")


def kernel_names(source):
    return re.findall(r"__global__ void (\w+)", source)


def require_gxx():
    require(shutil.which("g++"), "g++")


@functools.cache
def compile_for_host(source):
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(source))
    checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error", "-U_FORTIFY_SOURCE"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        command = ["g++", "-std=c++17", "-shared", "-fPIC", *checks, "-include", HEADER, "-xc++", "-"]
        subprocess.run([*command, "-o", library], input=source + exports, text=True, check=True)
        return ctypes.CDLL(str(library))


def load_nvrtc():
    """From the package that the `test` extra installs."""
    folders = [Path(entry, "nvidia", "cuda_nvrtc", "lib") for entry in sys.path]
    found = [path for folder in folders for path in folder.glob("libnvrtc.so.*")]
    require(found, "NVRTC (nvidia-cuda-nvrtc-cu12)")
    for builtins in found[0].parent.glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(found[0]))


def compile_for_device(nvrtc, source, architecture):
    """The cubin, or None; and the compiler's messages."""
    program = ctypes.c_void_p()
    assert not nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)

    def output(name):
        size = ctypes.c_size_t()
        assert not getattr(nvrtc, f"nvrtcGet{name}Size")(program, ctypes.byref(size))
        content = ctypes.create_string_buffer(size.value)
        assert not getattr(nvrtc, f"nvrtcGet{name}")(program, content)
        return content.raw

    options = [f"-arch={architecture}".encode(), b"--std=c++11", b"-ftz=true"]
    has_failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    result = None if has_failed else output("CUBIN"), output("ProgramLog").rstrip(b"\0").decode()
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return result
