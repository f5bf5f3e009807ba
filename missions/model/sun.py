"""The apparent (refracted) sun, and the tracking angle β that follows it."""

import warnings
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from pysolar import solar

from missions.arrays import Array
from missions.model.site import Origin, Row

# pysolar is slow, and between whole minutes the sun's path is straight to within 0.003 mrad.
_STEP_S = 60


def sun_direction(origin: Origin, time: datetime) -> Array:
    """The unit vector toward the sun, in east, north, up."""
    step, part = divmod(time.timestamp() / _STEP_S, 1)
    direction = (1 - part) * _at_step(origin, int(step)) + part * _at_step(origin, int(step) + 1)
    return direction / np.linalg.norm(direction)


def sun_beta_rad(origin: Origin, row: Row, time: datetime) -> float:
    """The angle of a tracking row's optical axis from the zenith, positive toward its +x.

    For a row that points north, tan β = tan(zenith) · sin(azimuth): positive in the morning.
    """
    return row.beta_toward_rad(sun_direction(origin, time))


@lru_cache(maxsize=4096)
def _at_step(origin: Origin, step: int) -> Array:
    pressure_pa = 101_325 * (1 - 2.25577e-5 * origin.height_m) ** 5.25588  # the standard atmosphere
    with warnings.catch_warnings():
        # Its leap-second table has an expiry date; a missed second is 0.07 mrad.
        warnings.filterwarnings("ignore", message=".*[Ll]eap second")
        angles_deg = solar.get_position(
            origin.latitude_deg,
            origin.longitude_deg,
            datetime.fromtimestamp(step * _STEP_S, UTC),
            elevation=origin.height_m,
            pressure=pressure_pa,
        )
    azimuth_rad, elevation_rad = np.radians(angles_deg)
    level = np.cos(elevation_rad)
    return np.array([level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)])
