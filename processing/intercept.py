"""The intercept factor: the share of the reflected sunlight that meets the tube, at normal incidence."""

from enum import StrEnum

import numpy as np
from scipy.ndimage import gaussian_filter1d

from missions.arrays import Array
from missions.model.collector import Collector

_SUN_RADIUS_RAD = 4.65e-3
_STEP_RAD = 5e-5


class Sunshape(StrEnum):
    PILLBOX = "pillbox"  # an evenly bright disc


def caught_share(
    centre_rad: Array, half_rad: Array, sunshape: Sunshape, slope_sigma_rad: float = 0.0
) -> Array:
    """The share of the sun that a mirror point sends onto the tube.

    The point accepts rays within `half_rad` of `centre_rad`, which is measured from the sun's centre across
    the trough. A Gaussian slope error spreads the reflected rays by twice its sigma.
    """
    reach = int((_SUN_RADIUS_RAD + 10 * slope_sigma_rad) / _STEP_RAD) + 2
    angles_rad = np.arange(-reach, reach + 1) * _STEP_RAD
    brightness = {Sunshape.PILLBOX: np.sqrt(np.maximum(_SUN_RADIUS_RAD**2 - angles_rad**2, 0))}[sunshape]
    if slope_sigma_rad > _STEP_RAD / 10:
        brightness = gaussian_filter1d(brightness, 2 * slope_sigma_rad / _STEP_RAD)
    below = np.cumsum(brightness) / brightness.sum()
    up_to_rad = angles_rad + _STEP_RAD / 2
    return np.interp(centre_rad + half_rad, up_to_rad, below) - np.interp(
        centre_rad - half_rad, up_to_rad, below
    )


def design_intercept(
    collector: Collector,
    sunshape: Sunshape,
    *,
    slope_sigma_rad: float,
    pointing_rad: float,
    dx_m: float,
    dz_m: float,
) -> float:
    """The intercept factor of a gapless aperture with a Gaussian slope error."""
    x_m = ((np.arange(2000) + 0.5) / 2000 - 0.5) * collector.aperture_m
    centre_rad = pointing_rad + 2 * collector.offset_slope_rad(x_m, dx_m, dz_m)
    return float(
        caught_share(centre_rad, collector.acceptance_rad(x_m, dx_m, dz_m), sunshape, slope_sigma_rad).mean()
    )
