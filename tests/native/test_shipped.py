"""The code in a wheel: that it is complete, and is used exactly where it fits."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from csvindex.native import precompile, shipped, targets
from csvindex.native.signature import Signature

PACKAGE = Path(shipped.PACKAGE)
BUILD = """
from csvindex.packing.bitmaps import count_bits
from csvindex.native import precompile, shipped
from csvindex.scan.cells import cut_cells
from csvindex.scan.marks import mark_text

precompile.precompile(shipped.FOLDER, [count_bits, cut_cells, mark_text])
"""
RUN = """
import sys, numpy as np
from csvindex.packing.bitmaps import count_bits

print(count_bits(np.array([7, 1])), "compiled" if "numba" in sys.modules else "shipped")
"""
WITHOUT_EXECUTABLE_MEMORY = """
import ctypes, numpy as np
from csvindex import CsvIndexError
from csvindex.packing.bitmaps import count_bits

PR_SET_MDWE = 65  # What systemd's MemoryDenyWriteExecute sets.
if ctypes.CDLL(None).prctl(PR_SET_MDWE, *map(ctypes.c_ulong, (1, 0, 0, 0))) == 0:
    try:
        print(count_bits(np.array([7, 1])))
    except CsvIndexError as error:
        print(error)
"""


def test_the_wheel_finds_every_kernel_in_the_sources():
    written = {
        (
            ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"),
            node.name,
        )
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(decorator).endswith("kernel") for decorator in node.decorator_list)
    }
    kernels = precompile.all_kernels().values()
    assert written == {(kernel.plain.__module__, Signature(kernel.plain).name) for kernel in kernels}


def python(root, script, **settings):
    environment = {name: value for name, value in os.environ.items() if name not in targets.SETTINGS}
    environment |= {"PYTHONPATH": str(root), "CSVINDEX_CACHE_DIR": os.devnull, **settings}
    return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=root, env=environment, text=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("built")
    shutil.copytree(PACKAGE, root / "csvindex", ignore=shutil.ignore_patterns("__pycache__", "object_code"))
    python(root, BUILD, NUMBA_BOUNDSCHECK="1", NUMBA_DISABLE_JIT="1")
    return root


@pytest.fixture
def installed(built, tmp_path):
    """A copy of the package that holds two compiled kernels."""
    if targets.MACHINE == "x86_64" and "+avx2" not in targets.host().features:
        pytest.skip("No level fits this CPU.")
    return shutil.copytree(built, tmp_path / "installed")


def test_shipped_code_runs_without_numba(installed):
    assert python(installed, RUN) == python(installed, RUN, NUMBA_DISABLE_JIT="1") == "4 shipped\n"


@pytest.mark.parametrize("setting", [{"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_CPU_NAME": "generic"}], ids=str)
def test_other_settings_compile(installed, setting):
    assert python(installed, RUN, **setting) == "4 compiled\n"


@pytest.mark.parametrize(
    ("source", "old", "new", "answer"),
    [
        ("packing/bitmaps.py", "+= count_ones(", "+= 2 * count_ones(", 8),
        ("native/scalar_ir.py", "self.builder.ctpop(word)", "word", 8),
    ],
)
def test_edited_sources_are_compiled(installed, source, old, new, answer):
    path = installed / "csvindex" / source
    path.write_text(path.read_text().replace(old, new))
    assert python(installed, RUN) == f"{answer} compiled\n"


def test_a_second_build_compiles_only_what_is_missing_or_stale(installed):
    folder = installed / "csvindex/native/object_code"

    def rewritten_by(script):
        def stamps():
            return {(path, path.stat().st_mtime_ns) for path in folder.glob("*/*")}

        before = stamps()
        python(installed, script)
        return {path.suffix for path, _ in stamps() - before}

    assert not rewritten_by(BUILD)
    next(folder.glob("*/*count_bits")).write_bytes(b"damaged")
    assert rewritten_by(BUILD) == {".count_bits"}
    source = installed / "csvindex/packing/bitmaps.py"
    source.write_text(source.read_text().replace("+= count_ones(", "+= 2 * count_ones("))
    assert rewritten_by(BUILD.replace(", cut_cells, mark_text]", "]")) == {".count_bits"}
    assert not list(folder.glob("*/*cut_cells"))
    assert python(installed, RUN) == "8 shipped\n"


def test_code_is_not_kept_if_a_source_changed_while_it_was_compiled(tmp_path, monkeypatch):
    monkeypatch.setattr(precompile, "_sources", iter(["before", "after"]).__next__)
    monkeypatch.setattr(precompile, "_compile_all", lambda jobs: {shipped.PROBE: b"code"})
    with pytest.raises(RuntimeError, match="changed while"):
        precompile.precompile(str(tmp_path), list(precompile.all_kernels().values()))
    assert not list(tmp_path.iterdir())


def test_a_process_that_a_test_starts_imports_the_package_under_test(tmp_path):
    command = [sys.executable, "-c", "import csvindex; print(csvindex.__path__[0])"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == str(PACKAGE)


def test_a_zipped_package_compiles(built, tmp_path):
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", built)
    assert python(tmp_path, RUN, PYTHONPATH=archive) == "4 compiled\n"


@pytest.mark.parametrize("pattern", ["*/*count_bits", "sources", "probe"])
def test_a_damaged_file_is_not_run(installed, pattern):
    if pattern == "probe" and targets.MACHINE != "x86_64":
        pytest.skip("The probe is for x86.")
    for path in (installed / "csvindex/native/object_code").glob(pattern):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert python(installed, RUN) == "4 compiled\n"


@pytest.mark.skipif(
    (sys.platform, targets.MACHINE) != ("linux", "x86_64") or not shutil.which("objdump"),
    reason="This reads x86 ELF with objdump.",
)
def test_each_level_has_only_its_own_instructions(built, tmp_path):
    def assembly(level, kernel):
        content = (built / "csvindex/native/object_code" / level / f"csvindex.scan.{kernel}").read_bytes()
        (tmp_path / "code").write_bytes(content[content.index(b"\x7fELF") :])
        return subprocess.check_output(["objdump", "-d", tmp_path / "code"], text=True)

    levels = ("x86-64-v3-slow-pdep", "x86-64-v3", "x86-64-v4")
    assert ["pdep" in assembly(level, "cells.cut_cells") for level in levels] == [False, True, True]
    has_mask_registers = ["%k" in assembly(level, "marks.mark_text") for level in levels]  # Of AVX-512.
    assert has_mask_registers == [False, False, True]


def test_an_upgrade_does_not_lend_its_code_to_modules_that_are_already_imported(installed, tmp_path):
    newer = shutil.copytree(installed, tmp_path / "newer")
    source = newer / "csvindex/packing/bitmaps.py"
    source.write_text(source.read_text().replace("+= count_ones(", "+= 2 * count_ones("))
    python(newer, BUILD.replace(", cut_cells, mark_text]", "]"))
    upgrade = f"import shutil; shutil.copytree({str(newer)!r}, '.', dirs_exist_ok=True)\n"
    assert python(installed, RUN.replace("print(", upgrade + "print(")) == "4 compiled\n"
    assert python(installed, RUN) == "8 shipped\n"


@pytest.mark.skipif(sys.platform != "linux", reason="This uses Linux's prctl.")
def test_a_system_that_forbids_executable_memory_is_named(installed):
    answer = python(installed, WITHOUT_EXECUTABLE_MEMORY)
    if not answer:
        pytest.skip("Linux has this restriction from 6.3.")
    assert "does not let this process make memory executable" in answer
