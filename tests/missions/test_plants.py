"""Whole plants, their limits, and picking up where a survey left off."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pymap3d
import pytest

from missions.errors import BadInput
from missions.planning.flown.campaign import plan_sortie
from missions.planning.plan import Shot
from missions.planning.planner import make_plan, wanted_modules
from missions.planning.route import make_route
from missions.survey import read_survey
from simulation.surveys import write_survey
from tests.missions.oracle import (
    FULL_FRAME,
    Photos,
    assert_sound,
    assert_surveyed,
    coarsest_step_mrad,
    write_mission,
)


def planned(mission, *earlier):
    plan = make_plan(mission, mission.start_utc(), earlier)
    if not earlier:
        assert_sound(mission, plan)
    return plan


@pytest.fixture(scope="module")
def plant(example):
    mission = example("plant-50mw")
    return mission, make_plan(mission, mission.start_utc())


def test_a_50_mw_plant_takes_at_most_four_hours_in_the_air(plant):
    mission, plan = plant
    assert (len(mission.site.rows), mission.calibration.width_px * mission.calibration.height_px) == (
        624,
        24e6,
    )
    assert mission.settings.camera.interval_s >= 1 / 1.5
    assert len({module for sortie in plan.sorties for module in sortie.modules}) == 7488
    assert sum(sortie.airborne_s for sortie in plan.sorties) <= 4 * 3600


def test_the_plant_is_sampled_no_coarser_than_the_reference_survey(plant, shared, example_mission):
    def coarsest(mission, shots, modules):
        photos, rows = Photos(mission, shots), {row.id: row for row in mission.site.rows}
        sweeps = [photos.sweep(rows[row], number) for row, number in modules]
        return max(coarsest_step_mrad(a, 50) for a, _ in sweeps), max(p[abs(a) < 50].max() for a, p in sweeps)

    survey = read_survey(shared / "reference/field-uav/survey")
    places_m = [
        survey.site.origin.to_site_m(p.latitude_deg, p.longitude_deg, p.height_m) for p in survey.photos
    ]
    # On a straight line, since the noise of its tags would make it seem coarser than it was planned.
    line_m = np.linspace(places_m[0], places_m[-1], len(places_m))
    shots = [
        Shot(p.time_utc, place_m, p.attitude, "", 0) for p, place_m in zip(survey.photos, line_m, strict=True)
    ]
    reference = coarsest(
        replace(example_mission, site=survey.site, calibration=survey.calibration), shots, [("R2", 2)]
    )
    mission, plan = plant
    ours = np.max(
        [coarsest(mission, leg.shots, leg.modules[::29]) for s in plan.sorties for leg in s.passes], axis=0
    )
    print(f"coarsest step in mrad and pixel in m: reference {np.round(reference, 4)}, plant {ours.round(4)}")
    assert (ours <= reference).all()


@pytest.mark.slow
def test_every_module_of_the_plant_is_swept(plant):
    assert_sound(*plant)


@pytest.mark.parametrize("name", ["uav", "flyover", "two-photo", "thermal", "tripod"])
def test_an_example_leaves_nothing_out(example, name):
    assert planned(example(name)).left_out == {}


def test_a_flyover_of_an_assembly_takes_at_most_30_minutes_with_rising_and_falling_legs(example):
    [sortie] = planned(example("flyover")).sorties
    assert len(sortie.modules) == 12
    assert sortie.airborne_s <= 30 * 60
    assert (
        np.sign([round(leg.end_m[2] - leg.start_m[2]) for leg in sortie.passes]).tolist() == [1, 0, -1] * 12
    )


def test_sorties_end_with_the_usable_sun_and_go_on_next_morning(tmp_path):
    flight = {"max_beta_deg": 20, "endurance_s": 600}
    mission = write_mission(tmp_path, block={"rows": 40}, flight=flight, start="2027-06-01T13:00:00")
    plan = planned(mission)
    assert plan.left_out == {}
    assert {sortie.start_time.day for sortie in plan.sorties} == {1, 2}
    assert max(abs(shot.beta_deg) for sortie in plan.sorties for shot in sortie.shots) <= 20
    one_day = write_mission(
        tmp_path,
        block={"rows": 40},
        flight=flight | {"most_days": 1, "max_beta_deg": 2, "swap_s": 900},
        start="2027-06-01T11:55:00",
    )
    assert set(planned(one_day).left_out.values()) == {"it does not fit in flight.most_days = 1"}


def test_the_autopilots_item_limit_splits_a_flight(tmp_path):
    mission = write_mission(tmp_path, kind="flyover", flight={"most_items": 150})
    sorties = planned(mission).sorties
    counts = [
        len(make_route(s, mission.site.origin, mission.settings.flight, alone=True).items) for s in sorties
    ]
    assert len(counts) > 2
    assert 100 < max(counts) <= 150


@pytest.mark.parametrize(("kind", "together"), [("uav", True), ("two-photo", False)])
def test_two_aircraft_share_a_field_and_fly_at_once_only_when_far_apart(tmp_path, kind, together):
    block = {"rows": 2, "modules": 12, "in_line": 2} if together else {"rows": 2, "modules": 2}
    far_m = [-30, 330 if together else 55, 0]
    first, second = planned(
        write_mission(tmp_path, kind=kind, block=block, flight={"other_launches_m": [far_m]})
    ).sorties
    assert (first.aircraft, second.aircraft, second.launch_m) == (1, 2, tuple(far_m))
    assert len(first.modules) == len(second.modules)
    assert (second.start_time < first.end_time) == together


@pytest.mark.parametrize("in_degrees", [False, True])
def test_transits_go_round_a_no_fly_zone(tmp_path, in_degrees):
    wall = {"corners_m": [[-200, -60], [200, -60], [200, -50], [-200, -50]]}
    if in_degrees:
        wall = {"corners_deg": [pymap3d.enu2geodetic(*m, 0, 37, 0, 500)[:2] for m in wall["corners_m"]]}
    mission = write_mission(tmp_path, no_fly=[wall], flight={"launch_m": [0, -100, 0]})
    [sortie] = make_plan(mission, mission.start_utc()).sorties
    assert max(abs(east_m) for east_m, _, _ in sortie.track_m) == pytest.approx(206, abs=1.5)


def test_passes_step_up_a_hillside_and_stay_under_the_limit(tmp_path):
    block = {"rows": 30, "cross_slope_deg": 4}
    plan = planned(write_mission(tmp_path, block=block, start="2027-06-01T11:30:00"))
    assert plan.left_out == {}
    assert np.ptp([leg.start_m[2] for sortie in plan.sorties for leg in sortie.passes]) > 28


def test_a_late_launch_moves_the_pass_with_the_optical_plane(example_mission):
    start, modules = example_mission.start_utc(), wanted_modules(example_mission)
    early, late = (
        plan_sortie(example_mission, modules, start + timedelta(minutes=m), (0, 0, 0)) for m in (0, 10)
    )
    betas_rad = np.radians([early.shots[0].beta_deg, late.shots[0].beta_deg])
    moved_m = late.shots[0].position_m[0] - early.shots[0].position_m[0]
    assert moved_m == pytest.approx((105 - 3.3) * np.diff(np.tan(betas_rad))[0], abs=0.4)
    assert moved_m < -4
    assert_surveyed(example_mission, late)


def test_the_camera_keeps_one_heading_through_noon(example_mission):
    [sortie] = make_plan(example_mission, example_mission.start_utc() + timedelta(minutes=86.75)).sorties
    assert sortie.shots[0].beta_deg > 0 > sortie.shots[-1].beta_deg
    assert len({shot.attitude.yaw_deg for shot in sortie.shots}) == 1
    assert all(-90 <= shot.attitude.pitch_deg < -89 for shot in sortie.shots)


def survey_of(folder, mission, shots):
    write_survey(folder, mission, shots, lambda *_: b"", seed=0, wander_m=0.01)
    return read_survey(folder)


def test_a_resumed_plan_flies_only_the_rows_that_were_not_swept_whole(tmp_path, example_mission):
    [sortie] = planned(example_mission).sorties
    assert sortie.shots[0].row == "C"
    cut_short = survey_of(tmp_path / "first", example_mission, sortie.shots[: len(sortie.shots) // 2])
    later = example_mission.start_utc() + timedelta(hours=3)
    [resumed] = make_plan(example_mission, later, [cut_short]).sorties
    assert resumed.modules == [(row, number) for row in "AB" for number in (1, 2, 3)]
    assert_surveyed(example_mission, resumed)
    with pytest.raises(BadInput, match="nothing is left to do"):
        make_plan(
            example_mission,
            later,
            [cut_short, survey_of(tmp_path / "second", example_mission, resumed.shots)],
        )


@pytest.mark.parametrize("name", ["flyover", "two-photo", "thermal"])
def test_every_flown_kind_resumes(tmp_path, example, name):
    mission = example(name)
    [sortie] = make_plan(mission, mission.start_utc()).sorties
    flown = sortie.passes[: len(sortie.passes) // 2]
    survey = survey_of(tmp_path, mission, [shot for leg in flown for shot in leg.shots])
    done = {module for leg in flown for module in leg.modules}
    assert set(planned(mission, survey).sorties[0].modules) == set(sortie.modules) - done


@pytest.mark.slow
def test_moorings_and_days_are_suggested_until_a_field_is_covered(tmp_path):
    camera = {"pixels": [6000, 4000], "pixel_um": 6.0, "zoom_mm": [18.0, 35.0]}
    block = {"rows": 40, "spacing_m": 12.5, "modules": 6, "in_line": 8}
    keys = {"collector": "LS-2", "block": block, "camera": camera, "start": "2027-03-20T05:00:00"}
    mission = write_mission(tmp_path, kind="blimp", blimp={"resolution_m": 0.05}, **keys)
    plan = make_plan(mission, mission.start_utc())
    assert plan.left_out == {}
    assert [watch.start_time.day for watch in plan.watches] == list(range(20, 20 + len(plan.watches)))
    assert sum(len(watch.modules) for watch in plan.watches[:2]) > 0.75 * 40 * 8 * 6
    for watch in plan.watches:
        assert_surveyed(mission, replace(watch, modules=watch.modules[::7]))


@pytest.mark.parametrize("kind", ["flyover", "two-photo"])
@pytest.mark.parametrize(
    ("slope_deg", "pixels", "focal_mm"), [(-8, [4000, 6000], 24.0), (5, [6000, 4000], 50.0)]
)
def test_close_flights_hold_a_module_on_a_steep_row(tmp_path, kind, slope_deg, pixels, focal_mm):
    camera = FULL_FRAME | {"pixels": pixels, "focal_mm": focal_mm}
    block = {"rows": 1, "modules": 2, "slope_deg": slope_deg}
    assert (
        planned(write_mission(tmp_path, kind=kind, block=block, camera=camera, parked_beta_deg=20)).left_out
        == {}
    )


def test_a_flyover_backs_off_for_a_slow_camera(tmp_path):
    mission = write_mission(
        tmp_path, kind="flyover", rows=["R1"], modules=[1], camera=FULL_FRAME | {"interval_s": 1.3}
    )
    assert min(leg.speed_m_s for leg in planned(mission).sorties[0].passes) >= 0.1


def test_a_tripod_stands_on_the_slope_between_the_rows(tmp_path):
    keys = {
        "block": {"cross_slope_deg": 10},
        "camera": FULL_FRAME | {"focal_mm": 16},
        "rows": ["R1"],
        "modules": [1],
    }
    [watch] = planned(write_mission(tmp_path, kind="tripod", **keys)).watches
    assert watch.station_m[2] == pytest.approx(watch.station_m[0] * np.tan(np.radians(10)) + 1.7, abs=1e-3)


def test_a_survey_from_high_up_does_not_stand_for_a_close_one(tmp_path):
    high = write_mission(tmp_path)
    survey = survey_of(tmp_path / "high", high, planned(high).sorties[0].shots)
    assert len(wanted_modules(write_mission(tmp_path, kind="flyover"), [survey])) == 9
    thermal = write_mission(tmp_path, kind="thermal", camera=FULL_FRAME | {"pixels": [640, 512]})
    with pytest.raises(BadInput, match="another camera"):
        wanted_modules(thermal, [survey])
