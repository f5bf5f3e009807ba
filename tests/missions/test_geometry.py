import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from missions.model.collector import Collector
from missions.model.frames import Attitude, view_angle_rad
from missions.model.site import Row

EAST, NORTH, UP = np.eye(3)
LS2 = Collector(type="LS-2")
attitudes = st.builds(Attitude, st.floats(0, 360), st.floats(-90, 90), st.floats(-180, 180))


def test_a_nadir_image_has_north_at_its_top():
    assert Attitude(0, -90, 0).camera_axes() == pytest.approx(np.array([EAST, -NORTH, -UP]))


@given(attitudes)
def test_attitude_is_z_y_x_against_north_east_down(attitude):
    forward, right, down = Rotation.from_euler("ZYX", attitude, degrees=True).as_matrix().T @ [
        NORTH,
        EAST,
        -UP,
    ]
    assert attitude.camera_axes() == pytest.approx(np.array([right, down, forward]), abs=1e-9)


@given(attitudes)
def test_attitude_survives_a_round_trip_even_at_nadir(attitude):
    axes = attitude.camera_axes()
    assert Attitude.from_camera_axes(axes).camera_axes() == pytest.approx(axes, abs=1e-6)


def test_positive_beta_turns_a_north_pointing_row_to_the_east():
    row = Row(id="A", start_m=(0, 0, 3), azimuth_deg=0, modules=1)
    assert row.axes(0) == pytest.approx(np.eye(3))
    assert row.axes(np.pi / 2) == pytest.approx(np.array([-UP, NORTH, EAST]))


@given(st.floats(0, 360), st.floats(-10, 10), st.floats(-1.5, 1.5))
def test_a_module_frame_is_right_handed(azimuth_deg, slope_deg, beta_rad):
    row = Row(id="A", start_m=(0, 0, 3), azimuth_deg=azimuth_deg, slope_deg=slope_deg, modules=1)
    x, y, z = row.axes(beta_rad)
    assert np.cross(y, z) == pytest.approx(x)
    assert row.beta_toward_rad(z + y) == pytest.approx(beta_rad, abs=1e-9)


def test_a_module_has_its_origin_at_the_vertex_at_mid_length(example_mission):
    site = example_mission.site
    frame = site.module_frame(site.rows[0], 2, 0.0)
    assert frame.origin_m == pytest.approx([-60, 12 + 12.24 + 5.99, 3.3 - 0.1])
    assert view_angle_rad(frame, frame.origin_m + np.array([1, 30, 100])) == pytest.approx(0.01, abs=1e-6)


@given(st.floats(-2.5, 2.5), st.floats(-0.05, 0.05), st.floats(-0.05, 0.05))
def test_the_ray_at_twice_the_effective_slope_lands_on_the_tubes_centre(x_m, dx_m, dz_m):
    angle_rad = 2 * LS2.offset_slope_rad(np.array(x_m), dx_m, dz_m)
    incoming = -np.array([np.sin(angle_rad), np.cos(angle_rad)])
    normal = np.array([-x_m / (2 * 1.49), 1]) / np.hypot(x_m / (2 * 1.49), 1)
    to_tube_m = np.array([dx_m - x_m, 1.49 + dz_m - x_m**2 / (4 * 1.49)])
    assert incoming - 2 * (incoming @ normal) * normal == pytest.approx(
        to_tube_m / np.hypot(*to_tube_m), abs=1e-9
    )


def test_projection_agrees_with_opencv(example_mission):
    lens = example_mission.calibration.model_copy(update={"distortion": (-0.1, 0.05, 0.002, -0.003, 0.2)})
    points_m = np.random.default_rng(0).uniform([-20, -14, 90], [20, 14, 120], (50, 3))
    expected_px = cv2.projectPoints(
        points_m, np.zeros(3), np.zeros(3), lens.matrix, np.array(lens.distortion)
    )[0]
    assert lens.project_px(points_m) == pytest.approx(expected_px.reshape(-1, 2))


def test_points_behind_or_far_outside_have_no_pixel(example_mission):
    assert np.isnan(example_mission.calibration.project_px(np.array([[0, 0, -5.0], [90, 0, 10]]))).all()
