"""Hatchling's hook that puts the compiled kernels into a wheel.

They are compiled into the checkout, so that its tests and its next wheel need not compile them again.
"""

import os
import platform
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

_OBJECT_CODE = "csvindex/native/object_code"
_WITHOUT_KERNELS = "CSVINDEX_BUILD_WITHOUT_KERNELS"
_MACHINES = ("x86_64", "amd64", "aarch64", "arm64")  # Those that `targets.py` has levels for.
# The code needs no particular Python, and only functions that every libc has. `.ci/release` checks that.
_LINUXES = ("manylinux_2_17", "manylinux2014", "musllinux_1_1")


def _platforms() -> str:
    own = next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
    if not own.startswith("linux_"):
        return own
    return ".".join(sorted(own.replace("linux", name) for name in _LINUXES))


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # Its sources are meant to change.
            return
        if os.environ.get(_WITHOUT_KERNELS) or platform.machine() not in _MACHINES:
            return
        folder = os.path.join(self.root, _OBJECT_CODE)
        if not os.access(folder if os.path.exists(folder) else os.path.dirname(folder), os.W_OK):
            folder = self._scratch.name
        command = [sys.executable, "-B", "-m", "csvindex.native.precompile", folder]
        paths = os.pathsep.join(filter(None, [self.root, os.environ.get("PYTHONPATH")]))
        status = subprocess.run(command, cwd=self.root, env=os.environ | {"PYTHONPATH": paths}).returncode
        if status != 0:
            raise RuntimeError(
                "csvindex: the kernels could not be compiled, for the reason above. To install all the same, "
                f"set {_WITHOUT_KERNELS}=1. Each kernel is then compiled at its first use."
            )
        build_data["force_include"][folder] = _OBJECT_CODE
        build_data.update(pure_python=False, tag=f"py3-none-{_platforms()}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
