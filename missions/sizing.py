"""What a camera and lens will resolve from a platform, before anything is bought or flown."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from missions.model.camera import Calibration
from missions.model.collector import Collector
from missions.model.optics import fill_distance_m, fill_share

Platform = Literal["uav", "blimp", "tripod"]

_SUN_RATE_RAD_S = 2 * np.pi / 86_400
_EDGE_SIGMA_PX = 0.3
_WAVINESS_RAD_M = 0.01  # how fast a sound mirror's reflection wanders across it
# Typical, not measured: the platform's own drift, and the turning that its gimbal leaves.
_SHAKE: dict[Platform, tuple[float, float]] = {
    "uav": (0.2, 0.01),
    "blimp": (1.0, 0.02),
    "tripod": (0.0, 0.0),
}  # m/s, rad/s


@dataclass(frozen=True)
class Sizing:
    distance_m: float
    footprint_m: tuple[float, float]  # on the aperture plane: along the rows, and across them
    resolution_m: float
    pixels_across_aperture: float
    pixels_across_envelope: float
    fill_distance_m: float
    fill: float
    speed_m_s: float  # that gives the step; 0 where the trough turns instead
    cadence_s: float
    blur_px: float
    slope_sigma_best_mrad: float  # where an edge is seen on the mirror, and placed to a fraction of a pixel
    slope_sigma_worst_mrad: float  # where it is only known to have passed between two photos
    pointing_sigma_mrad: float


def size_camera(
    lens: Calibration,
    collector: Collector,
    platform: Platform,
    *,
    distance_m: float,
    step_rad: float,
    interval_s: float,
    exposure_s: float,
    position_sigma_m: float,
) -> Sizing:
    """For a camera on a row's optical axis, looking down it."""
    resolution_m = distance_m / lens.fx_px
    speed_m_s = step_rad * distance_m / interval_s if platform == "uav" else 0.0
    drift_m_s, turning_rad_s = _SHAKE[platform]
    blur_px = exposure_s * (speed_m_s + drift_m_s + turning_rad_s * distance_m) / resolution_m
    # A tripod stays put, so its position's error is the same in every photo and leaves the map alone.
    jitter_rad = position_sigma_m / distance_m * (platform != "tripod")
    edge_m = np.hypot(_EDGE_SIGMA_PX, blur_px / np.sqrt(12)) * resolution_m
    best_rad = np.hypot(edge_m * np.hypot(1 / distance_m, _WAVINESS_RAD_M), jitter_rad) / 2
    bracket_rad = step_rad / np.sqrt(12) / np.sqrt(2) / 2  # two edges, and a slope is half an angle
    return Sizing(
        distance_m=distance_m,
        footprint_m=(lens.width_px * resolution_m, lens.height_px * distance_m / lens.fy_px),
        resolution_m=resolution_m,
        pixels_across_aperture=collector.aperture_m / resolution_m,
        pixels_across_envelope=collector.envelope_diameter_m / resolution_m,
        fill_distance_m=fill_distance_m(collector),
        fill=fill_share(collector, distance_m),
        speed_m_s=speed_m_s,
        cadence_s=max(step_rad / _SUN_RATE_RAD_S, interval_s) if platform == "blimp" else interval_s,
        blur_px=blur_px,
        slope_sigma_best_mrad=1e3 * float(best_rad),
        slope_sigma_worst_mrad=1e3 * float(np.hypot(best_rad, bracket_rad)),
        pointing_sigma_mrad=1e3 * position_sigma_m / distance_m,
    )
