"""The commands, run as a user runs them."""

import json
import shutil
import socket
import subprocess
import sys

import pytest


def troughsight(*arguments, cwd):
    command = [sys.executable, "-m", "troughsight", *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=120
    )


def assert_fails(run, status, cause):
    assert run.returncode == status, run.stderr
    assert run.stdout == ""
    assert len(run.stderr.splitlines()) == 1, run.stderr
    assert cause in run.stderr


@pytest.fixture
def here(tmp_path, example_mission):
    return shutil.copytree(example_mission.path.parent, tmp_path / "my field")


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_plan_writes_its_shots_and_may_be_run_again(here):
    for _ in range(2):
        summary = json.loads(troughsight("plan", "mission.toml", "--out", "plan", cwd=here).stdout)
    assert summary == json.loads((here / "plan/summary.json").read_text())
    assert summary["modules"] == 9
    assert summary["photos"] == len((here / "plan/shots.csv").read_text().splitlines()) - 1


def test_intercept_gives_soltraces_figure(here):
    run = troughsight(
        "intercept", "--collector", "LS-2", "--slope-mrad=3", "--pointing-mrad=-8", "--json", cwd=here
    )
    assert json.loads(run.stdout)["intercept"] == pytest.approx(0.9460, abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run lost.toml --out s", "lost.toml: cannot be read: No such file"),
        ("plan site.toml --out p", "site.toml: unknown key 'name'"),
        ("plan mission.toml --out site.toml", "site.toml: cannot be used as a folder"),
        ("process lost --out r", "lost: no such survey folder"),
        ("process . --out r", "photos.csv: cannot be read"),
        ("intercept --collector LS-9", "'LS-9' is not in the catalogue"),
        ("run mission.toml --out s --broker localhost", "--broker: 'localhost' is not an address"),
    ],
)
def test_bad_input_is_one_line_and_status_2(here, arguments, cause):
    assert_fails(troughsight(*arguments.split(), cwd=here), 2, cause)


def test_a_malformed_file_is_named_with_its_line(here):
    edit(here / "camera.toml", "fx_px = 3000.0", "fx_px = 3000,0")
    run = troughsight("run", "mission.toml", "--out", "s", cwd=here)
    assert_fails(run, 2, "camera.toml: not valid TOML")
    assert "line 5" in run.stderr


def test_the_demo_never_replaces_a_real_survey(here):
    (photo := here / "demo/survey/photos/1.jpg").parent.mkdir(parents=True)
    photo.write_bytes(b"real")
    assert_fails(troughsight("demo", cwd=here), 2, "already holds files")
    assert photo.read_bytes() == b"real"


@pytest.fixture
def silent_autopilot(here):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        edit(here / "mission.toml", '127.0.0.1:5760"', f'{address}"\ntimeout_s = 1')
        yield address


def test_a_silent_autopilot_is_one_line_and_status_1(here, silent_autopilot, virtual_camera):
    assert_fails(troughsight("run", "mission.toml", "--out", "s", cwd=here), 1, silent_autopilot)


def test_an_absent_camera_is_one_line_and_status_1(here, silent_autopilot, no_camera):
    assert_fails(
        troughsight("run", "mission.toml", "--out", "s", cwd=here),
        1,
        "cannot open the camera: none was found",
    )
