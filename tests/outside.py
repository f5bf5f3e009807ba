"""Fixtures that run other people's software: libgphoto2's virtual camera, Mosquitto and exiftool."""

import itertools
import json
import socket
import subprocess
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.acquisition.bench import jpeg


@pytest.fixture
def virtual_camera(tmp_path, monkeypatch):
    """Makes libgphoto2 find its virtual camera, and no real one. Gives the JPEG that it photographs."""
    (card := tmp_path / "card").mkdir()
    (card / "scene.jpg").write_bytes(jpeg())
    monkeypatch.setenv("VCAMERADIR", str(card))
    monkeypatch.setenv("HOME", str(tmp_path))  # where libgphoto2 keeps its settings
    return jpeg()


@pytest.fixture
def no_camera(virtual_camera, tmp_path, monkeypatch):
    # With no port driver to look through, libgphoto2 finds nothing, whatever is plugged into this machine.
    (tmp_path / "sitecustomize.py").write_text(
        f"import gphoto2, os\nos.environ['IOLIBS'] = {str(ports := tmp_path / 'ports')!r}\n"
    )
    ports.mkdir()
    (ports / "ptpip.so").symlink_to(Path(find_spec("gphoto2").origin).parent / "libgphoto2/iolibs/ptpip.so")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


@contextmanager
def running(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def mosquitto(program):
    """Runs a Mosquitto on a port. With no configuration file, it listens on loopback only."""

    @contextmanager
    def run(port):
        with running(program("mosquitto"), "-p", str(port)):
            for _ in range(1000):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.01)
            yield

    return run


@pytest.fixture
def subscriber(program):
    """Runs mosquitto_sub, and once it listens gives its messages as (last level of the topic, payload)."""

    @contextmanager
    def run(port):
        where = ("-h", "127.0.0.1", "-p", str(port), "-q", "1")
        subprocess.run(
            [program("mosquitto_pub"), *where, "-t", "troughsight/ready", "-m", "1", "-r"], check=True
        )
        with running(program("mosquitto_sub"), *where, "-t", "troughsight/#", "-v", "-W", "400") as process:
            pairs = (line.split(" ", 1) for line in process.stdout)
            messages = ((topic.removeprefix("troughsight/"), json.loads(payload)) for topic, payload in pairs)
            yield itertools.chain([next(messages)], messages)

    return run


@pytest.fixture
def read_tags(program, tmp_path):
    def read(image):
        (tmp_path / "photo.jpg").write_bytes(image)
        command = [program("exiftool"), "-json", "-n", "-G1", tmp_path / "photo.jpg"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)[0]

    return read
