import pytest

from tests.acquisition.bench import jpeg, short_mission


@pytest.fixture
def mission(tmp_path):
    return short_mission(tmp_path)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "survey"


@pytest.fixture
def virtual_camera(tmp_path, monkeypatch):
    """Makes libgphoto2 find its virtual camera, and no real one. Gives the JPEG that it photographs."""
    (card := tmp_path / "card").mkdir()
    (card / "scene.jpg").write_bytes(jpeg())
    monkeypatch.setenv("VCAMERADIR", str(card))
    monkeypatch.setenv("HOME", str(tmp_path))  # where libgphoto2 keeps its settings
    return jpeg()
