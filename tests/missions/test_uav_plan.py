from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from missions.errors import BadInput
from missions.model.frames import Frame
from missions.model.sun import sun_direction
from missions.planning.uav import plan_uav_survey
from tests.fields import changed, regular_site


def sweep_of(mission, leg, row, number):
    """The view angles of a module's four corners in the shots that frame it whole, from the sun alone."""
    site, angles_rad = mission.site, []
    axis, centre_m = row.axes()[1], site.module_centres_m(row)[number - 1]
    local_m = site.collector.mirror_points_m(
        np.array([-1, 1, -1, 1]) * site.collector.aperture_m / 2,
        np.array([-1, -1, 1, 1]) * site.collector.module_length_m / 2,
    )
    for shot in leg.shots:
        across = np.cross(axis, sun_direction(site.origin, shot.time))
        across /= np.linalg.norm(across)
        normal = np.cross(across, axis)
        corners_m = centre_m + site.collector.vertex_offset_m * normal + local_m @ [across, axis, normal]
        camera = Frame(np.array(shot.position_m), shot.attitude.camera_axes())
        if mission.calibration.contains(mission.calibration.project_px(camera.from_site(corners_m))).all():
            sight_m = camera.origin_m - corners_m
            angles_rad.append(np.arctan2(sight_m @ across, sight_m @ normal))
    return 1e3 * np.array(angles_rad)


@settings(max_examples=25)
@given(
    latitude_deg=st.floats(-38, 38),
    azimuth_deg=st.floats(0, 360),
    slope_deg=st.floats(-2, 2),
    spacing_m=st.sampled_from([15.0, 45.0]),
    modules=st.integers(1, 5),
    day=st.integers(0, 364),
    hour=st.floats(9.5, 14.5),
)
def test_every_module_is_swept_finely_and_in_frame(example_mission, day, hour, **field):
    mission = changed(
        replace(example_mission, site=regular_site(rows=2, **field)), "flight", endurance_s=3000
    )
    try:
        plan = plan_uav_survey(
            mission, datetime(2027, 1, 1, tzinfo=UTC) + timedelta(day, hours=hour), (0, 0, 0)
        )
    except BadInput as refusal:
        assume("max_beta_deg" not in str(refusal))
        raise
    rows, flight = {row.id: row for row in mission.site.rows}, mission.settings.flight
    swept = sorted(module for leg in plan.passes for module in leg.modules)
    assert swept == [(row, number + 1) for row in rows for number in range(field["modules"])]
    for leg in plan.passes:
        assert leg.start_m[2] == leg.end_m[2] == flight.height_m
        intervals_s = np.diff([shot.time.timestamp() for shot in leg.shots])
        assert intervals_s.min() > mission.settings.camera.interval_s - 1e-3
        for row, number in leg.modules:
            for angles_mrad in np.sort(sweep_of(mission, leg, rows[row], number), axis=0).T:
                assert min(-angles_mrad[0], angles_mrad[-1]) > flight.sweep_mrad - 1
                assert (
                    np.diff(angles_mrad[abs(angles_mrad) < flight.sweep_mrad]).max() < flight.step_mrad * 1.02
                )


def test_a_late_start_moves_the_pass_with_the_optical_plane(example_mission):
    start = example_mission.start_utc()
    early, late = (plan_uav_survey(example_mission, start + timedelta(minutes=m), (0, 0, 0)) for m in (0, 10))
    betas_rad = np.radians([early.shots[0].beta_deg, late.shots[0].beta_deg])
    moved_m = late.shots[0].position_m[0] - early.shots[0].position_m[0]
    assert moved_m == pytest.approx((105 - 3.3) * np.diff(np.tan(betas_rad))[0], abs=0.4)
    assert moved_m < -4


def test_the_camera_keeps_one_heading_through_noon(example_mission):
    plan = plan_uav_survey(example_mission, datetime(2027, 5, 12, 12, 6, 45, tzinfo=UTC), (0, 0, 0))
    assert plan.shots[0].beta_deg > 0 > plan.shots[-1].beta_deg
    assert len({shot.attitude.yaw_deg for shot in plan.shots}) == 1
    assert all(-90 <= shot.attitude.pitch_deg < -89 for shot in plan.shots)


@pytest.mark.parametrize(
    ("table", "values", "hours", "cause"),
    [
        ("flight", {}, 12, "the sun's elevation is -"),
        ("flight", {}, -4, "past flight.max_beta_deg"),
        ("flight", {"height_m": 130}, 0, "over the 120 m limit"),
        ("flight", {"height_m": 18}, 0, "too low"),
        ("flight", {"height_m": 50}, 0, "view is too narrow"),
        ("flight", {"endurance_s": 200}, 0, "over flight.endurance_s"),
        ("camera", {"interval_s": 10}, 0, "camera is too slow"),
    ],
)
def test_what_cannot_be_flown_is_refused(example_mission, table, values, hours, cause):
    mission = changed(example_mission, table, **values)
    with pytest.raises(BadInput, match=cause):
        plan_uav_survey(mission, mission.start_utc() + timedelta(hours=hours), (0, 0, 0))


def test_a_start_is_in_the_sites_time_zone_unless_ambiguous(example_mission):
    assert example_mission.start_utc() == datetime(2027, 5, 12, 10, 40, tzinfo=UTC)
    repeated = example_mission.settings.model_copy(
        update={"start": datetime.fromisoformat("2027-10-31T02:30")}
    )
    with pytest.raises(BadInput, match="add the UTC offset"):
        replace(example_mission, settings=repeated).start_utc()
