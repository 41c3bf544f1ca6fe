import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from csvindex.cli import main
from csvindex.errors import CsvIndexError, Message, message_of
from csvindex.native.threads import usable_cores

ROOT = Path(__file__).parent.parent

# A process that a test starts must import this checkout too, and not an installed copy from before an edit.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

# Seeded, and without deadlines: a kernel's first call compiles it.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """By itself, `-n auto` would start a worker for each core of a container's host."""
    return usable_cores(1 << 30)


@pytest.fixture(scope="session", autouse=True)
def no_message_loses_its_options():
    """An f-string keeps only the library's spelling, which the command would then print."""

    def formatted(said, spec):
        if sys._getframe(1).f_globals.get("__name__", "").startswith("csvindex."):
            assert message_of(said).for_command == str(said), "join this message with +, not in an f-string"
        return format(str(said), spec)

    with pytest.MonkeyPatch.context() as patch:
        for kind in (Message, CsvIndexError):
            patch.setattr(kind, "__format__", formatted, raising=False)
        yield


@pytest.fixture(scope="session")
def fielding():
    return ROOT / "data" / "Fielding.csv"


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes, exactly as given, to a file and returns its path."""

    def write(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run
