"""Whole simulated fields with every fault planted, under other suns, headings, collectors and tags."""

import numpy as np
import pytest

from missions.survey import read_survey
from processing.pipeline import process_survey
from simulation.scene import DARK_TUBE, SUNLIT_TUBE, Light, faulty_scene
from tests.fields import changed, errors_and_sigmas, photograph_field, regular_site

pytestmark = pytest.mark.slow

OVERCAST = Light(tube=(0.03, 0.03, 0.03), zenith=(0.6, 0.58, 0.56), horizon=(0.45, 0.45, 0.45), shade=0.7)
LARGE = {  # invented, about the size of an Ultimate Trough
    "type": "Ultimate Trough",
    "focal_length_m": 1.95,
    "envelope_diameter_m": 0.142,
    "module_length_m": 18.0,
    "module_gap_m": 0.4,
    "facets_along": 9,
    "facet_gap_m": 0.02,
    "facet_edges_m": [[-3.765, -2.0], [-1.97, -0.1], [0.1, 1.97], [2.0, 3.765]],
    "receivers_per_module": 4,
    "vertex_offset_m": -0.3,
}
FIELDS = {
    "afternoon, dark tube": ({}, "2027-05-12T14:30", DARK_TUBE),
    "south, rows in each other's way": (
        {"latitude_deg": -29, "azimuth_deg": 194, "collector": {"type": "LS-2"}, "spacing_m": 8.5},
        "2027-03-12T15:30",
        SUNLIT_TUBE,
    ),
    "east-west rows on a slope": ({"azimuth_deg": 90, "slope_deg": 2}, "2027-10-12T12:00", SUNLIT_TUBE),
    "large collector": ({"collector": LARGE, "spacing_m": 24, "modules": 2}, "2027-03-20T10:30", DARK_TUBE),
    "overcast noon, two passes": ({"modules": 4}, "2027-05-12T11:53", OVERCAST),
}


def survey_and_process(tmp_path, mission, scene, launch_utc, **tag_errors):
    mission = changed(mission, flight={"height_m": 116})
    survey = photograph_field(tmp_path / "survey", mission, scene, launch_utc, **tag_errors)
    return process_survey(read_survey(survey), tmp_path / "results", workers=2)


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_is_measured_within_the_bars(tmp_path, example_mission, name):
    layout, launch_utc, light = FIELDS[name]
    scene = faulty_scene(regular_site(**{"rows": 3, "modules": 3} | layout), len(name), light)
    results = survey_and_process(tmp_path, example_mission, scene, launch_utc)
    assert [module.line.findings for module in results.modules] == [s.planted for s in scene.modules.values()]
    errors, sigmas = errors_and_sigmas(scene, results)
    rms = np.sqrt(np.mean(errors**2, axis=0))
    print(f"\n{name}: pointing {rms[0]:.2f} mrad, dx {rms[1]:.2f} mm, dz {rms[2]:.2f} mm")
    assert (rms < [0.5, 2, 2]).all()
    assert np.mean(abs(errors) <= 2 * sigmas) >= 0.8


def test_a_metre_grade_fix_widens_the_sigmas_and_makes_no_false_finding(tmp_path, example_mission):
    scene = faulty_scene(regular_site(rows=3, modules=3), 5)
    tag_errors = {"position_sigma_m": 1.5, "attitude_sigma_deg": 1.5}
    results = survey_and_process(tmp_path, example_mission, scene, "2027-05-12T10:30", **tag_errors)
    for module, state in zip(results.modules, scene.modules.values(), strict=True):
        assert module.line.findings in ("", state.planted)
    errors, sigmas = errors_and_sigmas(scene, results)
    rms = np.sqrt(np.mean(errors**2, axis=0))
    print(f"\nmetre-grade fix: RMS errors {rms.round(2)}, stated sigmas {sigmas.mean(axis=0).round(2)}")
    assert np.mean(abs(errors) <= 2 * sigmas) >= 0.8
