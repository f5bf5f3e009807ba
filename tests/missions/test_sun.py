from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pvlib
import pytest

from missions.model.site import Origin, Row
from missions.model.sun import sun_beta_rad
from missions.model.tracking import TrackerReading, Tracking

MOJAVE = Origin(latitude_deg=35.014, longitude_deg=-117.559, height_m=720)
NORTH = Row(id="A", start_m=(0, 0, 3), azimuth_deg=0, modules=1)
MORNING = datetime(2027, 3, 20, 17, tzinfo=UTC)


@pytest.mark.parametrize(
    ("latitude_deg", "longitude_deg", "height_m", "azimuth_deg", "slope_deg"),
    [
        (35.014, -117.559, 720, 0, 0),
        (37.2, -3.07, 1150, 180, 0),
        (-28.738, 21.995, 960, 14, 0),
        (-22.7, -69.5, 1500, 90, 0),
        (-35.0, 179.9, 0, 320, 3),
    ],
)
def test_beta_agrees_with_pvlib(latitude_deg, longitude_deg, height_m, azimuth_deg, slope_deg):
    origin = Origin(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=height_m)
    row = Row(id="A", start_m=(0, 0, 3), azimuth_deg=azimuth_deg, slope_deg=slope_deg, modules=1)
    times = pd.date_range("2024-01-01", periods=400, freq="1234567s", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(times, latitude_deg, longitude_deg, height_m)
    sun = sun[sun.apparent_elevation > 5]
    # pvlib tilts the axis down toward its azimuth.
    expected_deg = pvlib.tracking.singleaxis(
        sun.apparent_zenith, sun.azimuth, -slope_deg, azimuth_deg, max_angle=180, backtrack=False
    ).tracker_theta
    found_rad = [sun_beta_rad(origin, row, time.to_pydatetime()) for time in sun.index]
    worst_mrad = 1e3 * abs(found_rad - np.radians(expected_deg.to_numpy())).max()
    print(f"worst of {len(sun)}: {worst_mrad:.3f} mrad")
    assert len(sun) > 150
    assert worst_mrad < 0.2


def test_a_row_that_points_north_has_positive_beta_in_the_morning():
    assert sun_beta_rad(MOJAVE, NORTH, MORNING) > 0.5


def tracking_with(*readings):
    lines = (
        TrackerReading(time_utc=MORNING + timedelta(seconds=s), row="A", beta_deg=b) for s, b in readings
    )
    return Tracking(MOJAVE, lines)


def test_a_log_is_interpolated_whatever_its_order():
    beta_rad = tracking_with((10, 41), (-30, 45), (-10, 42)).beta_rad(NORTH, MORNING + timedelta(seconds=5))
    assert np.degrees(beta_rad) == pytest.approx(41.25)


def test_a_row_without_a_log_follows_the_sun():
    assert tracking_with().beta_rad(NORTH, MORNING) == sun_beta_rad(MOJAVE, NORTH, MORNING)


@pytest.mark.parametrize("readings", [[(-600, 44), (600, 40)], [(-600, 44)], [(300, 44), (400, 44)]])
def test_a_hole_in_a_log_gives_no_angle(readings):
    assert tracking_with(*readings).beta_rad(NORTH, MORNING) is None


def test_a_parked_row_needs_only_a_reading_before_and_after():
    assert tracking_with((-600, 10), (600, 10)).beta_rad(NORTH, MORNING) == pytest.approx(np.radians(10))
