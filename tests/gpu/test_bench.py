import pytest

from bench.gpu import report

pytestmark = pytest.mark.kernels


def test_no_device_means_no_figure(install, fielding):
    install(None)
    text = report(fielding, fielding, quick=False)
    assert "not run or timed" in text and not any(map(str.isdigit, text))


def test_a_device_gives_a_table(cupy, write):
    path = write("teamID\n" + "ATL\nBOS\n" * 100)
    table = [line.split(" | ") for line in report(path, path, quick=True).splitlines()[4:]]
    assert [row[1:3] for row in table] == [
        ["scary", "200"],
        ["scary", "100"],
        ["scary+", "200"],
        ["scary+", "100"],
    ]
