"""The apparent (refracted) sun, and the tracking angle β that follows it."""

import warnings
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from pysolar import solar, solartime

from missions.arrays import Array
from missions.model.site import Origin, Row

# pysolar is slow, and between whole minutes the sun's path is straight to within 0.003 mrad.
_STEP_S = 60


def sun_direction(origin: Origin, time: datetime) -> Array:
    """The unit vector toward the sun, in east, north, up."""
    step, part = divmod(time.timestamp() / _STEP_S, 1)
    direction = (1 - part) * _at_step(origin, int(step)) + part * _at_step(origin, int(step) + 1)
    return direction / np.linalg.norm(direction)


def sun_elevation_deg(origin: Origin, time: datetime) -> float:
    return float(np.degrees(np.arcsin(sun_direction(origin, time)[2])))


def sun_beta_rad(origin: Origin, row: Row, time: datetime) -> float:
    """The angle of a tracking row's optical axis from the zenith, positive toward its +x.

    For a row that points north, tan β = tan(zenith) · sin(azimuth): positive in the morning.
    """
    return row.beta_toward_rad(sun_direction(origin, time))


@lru_cache(maxsize=4096)
def _at_step(origin: Origin, step: int) -> Array:
    time = datetime.fromtimestamp(step * _STEP_S, UTC)
    pressure_pa = 101_325 * (1 - 2.25577e-5 * origin.height_m) ** 5.25588  # the standard atmosphere
    with warnings.catch_warnings():
        # Its leap-second table has an expiry date, but the corrected sidereal time does not use it.
        warnings.filterwarnings("ignore", message=".*[Ll]eap second")
        angles_deg = solar.get_position(
            origin.latitude_deg,
            origin.longitude_deg + _sidereal_correction_deg(time),
            time,
            elevation=origin.height_m,
            pressure=pressure_pa,
        )
    azimuth_rad, elevation_rad = np.radians(angles_deg)
    level = np.cos(elevation_rad)
    return np.array([level * np.sin(azimuth_rad), level * np.cos(azimuth_rad), np.sin(elevation_rad)])


def _sidereal_correction_deg(time: datetime) -> float:
    """What pysolar's sidereal time lacks, up to 0.15 mrad.

    Version 0.13 takes the cosine of the obliquity in degrees as if in radians, and gets UT1 from a table that
    has run out. UTC is kept within 0.9 s of UT1, so it serves better.
    """
    century = solartime.get_julian_ephemeris_century(solartime.get_julian_ephemeris_day(time))
    millennium, nutation = century / 10, solar.get_nutation(century)
    obliquity_rad = np.radians(solar.get_true_ecliptic_obliquity(millennium, nutation))
    mean_deg = solar.get_mean_sidereal_time(time.timestamp() / 86_400 + 2_440_587.5)
    given_deg = solar.get_apparent_sidereal_time(solartime.get_julian_solar_day(time), millennium, nutation)
    return float(mean_deg + nutation["longitude"] * np.cos(obliquity_rad) - given_deg)
