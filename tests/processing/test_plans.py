"""What the blimp and flyover planners ask for is enough for the processing."""

import numpy as np
import pytest

from missions.planning.planner import make_plan
from missions.survey import read_survey
from processing.pipeline import process_survey
from simulation.render import Renderer
from simulation.scene import DARK_TUBE, sound_scene
from simulation.surveys import write_survey
from tests.fields import errors_and_sigmas
from tests.missions.oracle import write_mission

SENSOR = {"pixels": [1200, 800], "pixel_um": 6.0, "interval_s": 0.5}
MISSIONS = {
    "blimp": {
        "collector": "LS-2",
        "block": {"rows": 2, "modules": 2},
        "camera": SENSOR | {"focal_mm": 18.0},
        "start": "2027-06-01T06:00:00",
    },
    "flyover": {"block": {"rows": 1, "modules": 1}, "camera": SENSOR | {"focal_mm": 5.0}},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MISSIONS)
def test_a_plans_photos_give_every_module_its_figures(tmp_path, kind):
    mission = write_mission(tmp_path, kind=kind, **MISSIONS[kind])
    [outing] = make_plan(mission, mission.start_utc()).outings
    scene = sound_scene(mission.site, 2, DARK_TUBE)
    write_survey(
        tmp_path / "survey",
        mission,
        outing.shots,
        Renderer(scene, mission.calibration),
        seed=1,
        wander_m=0.02,
    )
    results = process_survey(read_survey(tmp_path / "survey"), tmp_path / "results", workers=2)
    errors, sigmas = errors_and_sigmas(scene, results)
    assert (abs(errors) < np.minimum(3 * sigmas, [1, 3, 3])).all(), (errors, sigmas)
