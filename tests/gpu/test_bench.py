from unittest import mock

import pytest

from bench.common import Setup
from bench.gpu import report

pytestmark = pytest.mark.kernels


def test_no_device_means_no_figure(install, tmp_path):
    install(None)
    (text,) = report(Setup(tmp_path, tmp_path, quick=False))
    assert "not run or timed" in text and not any(map(str.isdigit, text))


def test_a_device_gives_a_table(cupy, write):
    path = write("teamID\n" + "ATL\nBOS\n" * 100)
    with mock.patch.object(Setup, "fielding", path):
        (text,) = report(Setup(path.parent, path.parent, quick=True))
    table = [line.split(" | ") for line in text.splitlines() if line.startswith("| `teamID")]
    assert [row[1:3] for row in table] == [
        ["scary", "200"],
        ["scary", "100"],
        ["scary+", "200"],
        ["scary+", "100"],
    ]
