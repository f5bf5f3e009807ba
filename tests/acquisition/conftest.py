import pytest

from tests.acquisition.bench import short_mission


@pytest.fixture
def mission(tmp_path):
    return short_mission(tmp_path)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "survey"
