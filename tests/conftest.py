"""What the tests need from outside the project. In CI a missing piece is a failure, elsewhere a skip."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from missions.planning.mission import read_mission

pytest_plugins = ["tests.outside"]

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def _lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder beside the project that holds the reference surveys and files made by others."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        _lacking("needs ../shared, with the reference surveys")
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds an installed program by name."""

    def find(name):
        path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        return path or _lacking(f"needs {name} to be installed")

    return find


@pytest.fixture(scope="session")
def example():
    """Reads an example mission by name."""
    return lambda name: read_mission(ROOT / f"missions/examples/{name}.toml")


@pytest.fixture(scope="session")
def example_mission(example):
    return example("uav")
