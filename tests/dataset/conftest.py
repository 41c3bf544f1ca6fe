import pytest

from tests.dataset.files import write_day


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "days").mkdir()
    return tmp_path / "days"


@pytest.fixture
def days(folder):
    return [write_day(folder, day) for day in range(8)]
