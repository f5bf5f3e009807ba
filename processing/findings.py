"""Which modules need attention, and for what."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from missions.files.settings import Settings
from processing.module.measure import Measurement

# A figure past its limit must also stand this many sigmas from zero, or a poor GNSS fix would send crews out.
SIGNIFICANT = 3.0


class Limits(Settings):
    tracking_mrad: PositiveFloat = 5.0
    twist_mrad: PositiveFloat = 5.0
    absorber_mm: PositiveFloat = 15.0
    slope_mrad: PositiveFloat = 3.5


@dataclass(frozen=True)
class Finding:
    kind: str
    detail: str


def judge_row(modules: dict[int, Measurement], limits: Limits) -> dict[int, list[Finding]]:
    """The findings of each measured module of a row, by its number."""
    if not modules:
        return {}
    # The row points as its median module does. Of two middle ones, the sounder is taken.
    ordered = sorted(modules.values(), key=lambda module: module.pointing_rad.value)
    middle = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    typical = min(middle, key=lambda module: abs(module.pointing_rad.value))
    return {number: _judge(module, typical, limits) for number, module in modules.items()}


def _judge(module: Measurement, typical: Measurement, limits: Limits) -> list[Finding]:
    row_mrad, row_sigma_mrad = 1e3 * np.array(typical.pointing_rad)
    twist_mrad = 1e3 * module.pointing_rad.value - row_mrad
    twist_sigma_mrad = 1e3 * np.hypot(module.own_pointing_sigma_rad, typical.own_pointing_sigma_rad)
    (dx_mm, dx_sigma_mm), (dz_mm, dz_sigma_mm) = 1e3 * np.array([module.absorber_dx_m, module.absorber_dz_m])
    rms_mrad, rms_sigma_mrad = 1e3 * np.array(module.slope_rms_rad)

    findings = []
    if _beyond(row_mrad, row_sigma_mrad, limits.tracking_mrad):
        findings.append(Finding("tracking", f"Its row points {row_mrad:+.1f} mrad off."))
    if _beyond(twist_mrad, twist_sigma_mrad, limits.twist_mrad):
        findings.append(Finding("twist", f"It is turned {twist_mrad:+.1f} mrad from its row."))
    offset_sigmas = np.hypot(dx_mm / dx_sigma_mm, dz_mm / dz_sigma_mm)
    if np.hypot(dx_mm, dz_mm) > limits.absorber_mm and offset_sigmas > SIGNIFICANT:
        findings.append(
            Finding("absorber", f"Its tube is off by {dx_mm:+z.0f} mm in x and {dz_mm:+z.0f} mm in z.")
        )
    faults = [
        f"Facet {across} across, {along} along is so far askew that it misses the tube."
        for across, along in module.askew_facets
    ]
    if _beyond(rms_mrad, rms_sigma_mrad, limits.slope_mrad):
        faults.append(f"Its slope error is {rms_mrad:.1f} mrad RMS.")
    if faults:
        findings.append(Finding("mirror", " ".join(faults)))
    if gone := [
        f"Facet {across} across, {along} along is missing." for across, along in module.missing_facets
    ]:
        findings.append(Finding("missing-facet", " ".join(gone)))
    return findings


def _beyond(value: float, sigma: float, limit: float) -> bool:
    return abs(value) > max(limit, SIGNIFICANT * sigma)
