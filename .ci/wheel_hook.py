"""Hatchling's hook that puts the compiled kernels into a wheel. Without them the wheel still works.

They are compiled into the checkout, so that its tests and its next wheel need not compile them again.
"""

import os
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

_OBJECT_CODE = "csvindex/native/object_code"


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # Its sources are meant to change.
            return
        folder = os.path.join(self.root, _OBJECT_CODE)
        if not os.access(folder if os.path.exists(folder) else os.path.dirname(folder), os.W_OK):
            folder = self._scratch.name
        command = [sys.executable, "-B", "-m", "csvindex.native.precompile", folder]
        paths = os.pathsep.join(filter(None, [self.root, os.environ.get("PYTHONPATH")]))
        status = subprocess.run(command, cwd=self.root, env=os.environ | {"PYTHONPATH": paths}).returncode
        if status != 0:
            self.app.display_warning(
                "csvindex: the kernels could not be compiled, for the reason above. "
                "This wheel works, but compiles each kernel at its first use."
            )
            return
        # The code needs no particular Python, and no particular libc.
        platform = next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
        build_data["force_include"][folder] = _OBJECT_CODE
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
