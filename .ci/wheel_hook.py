"""Hatchling's hook that puts the compiled kernels into a wheel. Without them the wheel still works."""

import os
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        if version == "editable":  # Its sources are meant to change.
            return
        command = [sys.executable, "-B", "-m", "csvindex.native.precompile", self._folder.name]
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
        build_data["force_include"][self._folder.name] = "csvindex/native/object_code"
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
