"""The layers, the public names, and the examples in the docs."""

import ast
import graphlib
import gzip
import re
import shlex
import shutil
from pathlib import Path

import fsspec
import pytest

import csvindex
from csvindex.cli import main
from tests.source.test_remote import options as moto_options  # noqa: F401

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"cli"},
    {"dataset"},
    {"table"},
    {"query"},
    {"catalog"},
    {"index"},
    {"snapshot"},
    {"rows"},
    {"schema"},
    {"columns"},
    {"btree"},
    {"scan"},
    {"lists", "keys"},
    {"dialect"},
    {"values"},
    {"packing", "source"},
    {"storage", "gpu"},
    {"native"},
    {"errors", "records", "regexes"},
]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_folder_imports_only_from_the_layers_below_it():
    depths = {name: depth for depth, names in enumerate(LAYERS) for name in names}
    for path in (ROOT / "csvindex").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "csvindex").parts[0]
        for top, _, rest in (name.partition(".") for name in imports_of(path)):
            assert top != "llvmlite" or own == "native", path
            assert top != "numba" or path == ROOT / "csvindex/native/lowering.py", path
            if top == "csvindex" and (other := rest.partition(".")[0]) not in (own, "__version__"):
                assert depths[other] > depths[own], f"{path} imports {other}"


def test_no_files_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "csvindex").rglob("*.py")
    }
    graph = {
        name: {other if other in modules else other.rpartition(".")[0] for other in imports_of(path)}
        for name, path in modules.items()
    }
    graph["csvindex.native.jit"].remove("csvindex.native.loader")  # A kernel imports it at its first call.
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)


def test_the_tests_mirror_the_package():
    def folders(top):
        return {path.parent.name for path in (ROOT / top).glob("*/*.py")}

    assert folders("tests") == folders("csvindex")


def test_every_public_name_exists_and_is_in_the_manual():
    from csvindex import columns

    manual = "".join(page.read_text() for page in PAGES)
    for module in (csvindex, columns):
        for name in module.__all__:
            assert getattr(module, name) and re.search(rf"\b{name}\b", manual), name


@pytest.fixture
def bucket(request, monkeypatch, tmp_path):
    """The recipes' bucket, on moto's loopback server. Every s3:// URL leads to that server."""
    monkeypatch.setitem(fsspec.config.conf, "s3", request.getfixturevalue("moto_options"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    store = fsspec.filesystem("s3", skip_instance_cache=True)
    store.mkdir("my-bucket")
    store.pipe("my-bucket/visits/mon.csv", b"user,page\nada,/home\nbob,/docs\n")
    store.pipe("my-bucket/visits/tue.csv.gz", gzip.compress(b"user,page\nada,/faq\n"))
    yield
    store.rm("my-bucket", recursive=True)


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_to_files_and_headings_that_exist(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_working_examples(page, request, tmp_path, monkeypatch, capsys):
    """A command must print exactly what the page shows, or start with it if "..." follows."""
    blocks = re.findall(r"```(python|console)\n(.*?)```", page.read_text(), re.DOTALL)
    if any("s3://" in code for _, code in blocks):
        request.getfixturevalue("bucket")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for command, shown in re.findall(r"^\$ csvindex (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
            capsys.readouterr()
            assert main(shlex.split(command)) == 0, command
            printed = capsys.readouterr().out
            start, is_cut, _ = shown.partition("...\n")
            assert (printed[: len(start)] if is_cut else printed) == start, command
