"""A module's errors, from one sweep of photos.

A cell of mirror shows the tube's centre at the view angle

    pointing + 2 · (slope error + the absorber offset's effective slope error).

Pointing and offset are the least-squares fit of their three shapes across the trough, and the slope error is
what is left. A mirror error that has one of those shapes cannot be told from it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from missions.arrays import Array
from processing.intercept import Sunshape, caught_share
from processing.module.blank_facets import judge_blank_facets
from processing.module.edges import find_edges
from processing.module.surface import FacetFit, fit_facets
from processing.module.sweep import Sweep, stack
from processing.photo.strips import FacetId, Grid, Strip
from processing.photo.views import Unusable

_BRIDGE_M = 0.25  # the map reaches this far from a found edge, across the supports' images and to the rims
_LEAST_COVERAGE = 0.5
_EDGE_BIAS_RAD = 0.15e-3  # from blur and the tone curve; a column of facets shares it
_SUN_SIGMA_RAD = 0.1e-3  # the sun's place, the clock, and the mirror's place in the photo


class Figure(NamedTuple):
    value: float
    sigma: float


@dataclass(frozen=True)
class Measurement:
    pointing_rad: Figure
    own_pointing_sigma_rad: float  # without the part that the modules in one photo share
    absorber_dx_m: Figure
    absorber_dz_m: Figure
    slope_rms_rad: Figure
    intercept: Figure
    coverage: float
    missing_facets: list[FacetId]
    askew_facets: list[FacetId]
    photos: int


@dataclass(frozen=True)
class Maps:
    """`[y, x]`, NaN where not measured."""

    combined_rad: Array
    slope_rad: Array


def measure_module(strips: list[Strip], grid: Grid, sunshape: Sunshape) -> tuple[Measurement, Maps]:
    sweep = stack(strips, grid)
    edges = find_edges(sweep)
    fits = fit_facets(edges, sweep)
    centre_rad, shaded_sides = _assemble(fits, grid)
    measured = np.isfinite(centre_rad)
    if measured.sum() < _LEAST_COVERAGE * grid.on_mirror().sum():
        share = measured.sum() / grid.on_mirror().sum()
        raise Unusable(f"the tube's reflection was followed over only {share:.0%} of its mirror")

    collector, x_m, errors = grid.collector, grid.x_m, np.zeros(3)
    for _ in range(4):
        pointing_rad, dx_m, dz_m = errors
        half_rad = collector.acceptance_rad(x_m, dx_m, dz_m)
        # The shaded edge set the level, and a tube that is nearer than designed looks wider.
        seen_rad = centre_rad - shaded_sides * (half_rad - collector.acceptance_rad(x_m))
        expected_rad = pointing_rad + 2 * collector.offset_slope_rad(x_m, dx_m, dz_m)
        shapes = np.broadcast_to(_shapes(grid, dx_m, dz_m), (*measured.shape, 3))
        errors = errors + np.linalg.lstsq(shapes[measured], (seen_rad - expected_rad)[measured])[0]
    maps = Maps((seen_rad - pointing_rad) / 2, (seen_rad - expected_rad) / 2)
    rms_rad = float(np.sqrt(np.nanmean(maps.slope_rad**2)))

    missing, askew = judge_blank_facets(sweep, edges, set(fits), expected_rad)
    present, reflecting = _mirror_without(missing, grid), _mirror_without(missing + askew, grid)
    covariance = _covariance(sweep, fits, shapes, measured, rms_rad)
    own_rad = float(np.sqrt(covariance[0, 0]))
    covariance[0, 0] += sweep.view_sigma_rad**2 + _SUN_SIGMA_RAD**2
    pointing_sigma_rad, dx_sigma_m, dz_sigma_m = np.sqrt(np.diag(covariance)).tolist()
    facet_sigma_rad = np.sqrt(np.mean([_facet_sigma_rad(fit) ** 2 for fit in fits.values()]))
    noise_rad = float(np.hypot(facet_sigma_rad, sweep.view_sigma_rad / 2)) / 2  # in the maps

    def shares(shift_rad: Array | float = 0.0, blur_rad: float = 0.0) -> Array:
        # Mirror that was not measured is taken to be as good as the rest.
        guessed = caught_share(expected_rad + shift_rad, half_rad, sunshape, rms_rad)
        known = caught_share(np.nan_to_num(seen_rad) + shift_rad, half_rad, sunshape, blur_rad)
        return (np.where(measured, known, guessed) * reflecting)[present]

    local, coverage = shares(), measured.sum() / present.sum()
    doubts = [
        max(abs(shares(sign * shift_rad).mean() - local.mean()) for sign in (-1, 1))
        for shift_rad in (shapes[0] @ np.linalg.cholesky(covariance)).T
    ]
    unseen = (1 - coverage) * local.std() / np.sqrt(max(1, (1 - coverage) * len(grid.facets())))
    intercept_sigma = np.linalg.norm([*doubts, shares(blur_rad=noise_rad).mean() - local.mean(), unseen])
    return Measurement(
        pointing_rad=Figure(float(pointing_rad), pointing_sigma_rad),
        own_pointing_sigma_rad=own_rad,
        absorber_dx_m=Figure(float(dx_m), dx_sigma_m),
        absorber_dz_m=Figure(float(dz_m), dz_sigma_m),
        slope_rms_rad=Figure(rms_rad, _rms_sigma_rad(rms_rad, noise_rad, coverage, len(fits))),
        intercept=Figure(float(local.mean()), float(intercept_sigma)),
        coverage=float(coverage),
        missing_facets=missing,
        askew_facets=askew,
        photos=len(strips),
    ), maps


def _assemble(fits: dict[FacetId, FacetFit], grid: Grid) -> tuple[Array, Array]:
    """The facets' centre angles and shaded sides, as maps of the module."""
    centre_rad, shaded_sides = np.full((2, len(grid.y_m), len(grid.x_m)), np.nan)
    facets = grid.facets()
    for key, fit in fits.items():
        near = distance_transform_edt(~fit.found, sampling=grid.cell_m) <= _BRIDGE_M
        centre_rad[facets[key]] = np.where(near, fit.centre_rad, np.nan)
        shaded_sides[facets[key]] = fit.shaded_side
    return centre_rad, shaded_sides


def _mirror_without(facets: list[FacetId], grid: Grid) -> Array:
    mirror = grid.on_mirror()
    for key in facets:
        mirror[grid.facets()[key]] = False
    return mirror


def _shapes(grid: Grid, dx_m: float, dz_m: float) -> Array:
    """The change of each column's centre angle with pointing, dx and dz."""
    to_x_m = dx_m - grid.x_m
    to_z_m = grid.collector.focal_length_m + dz_m - grid.collector.mirror_z_m(grid.x_m)
    distance_m2 = to_x_m**2 + to_z_m**2
    return np.column_stack([np.ones_like(to_x_m), -to_z_m / distance_m2, to_x_m / distance_m2])


def _facet_sigma_rad(fit: FacetFit) -> float:
    return float(np.hypot(fit.level_sigma_rad, fit.misfit_rad))


def _covariance(
    sweep: Sweep, fits: dict[FacetId, FacetFit], shapes: Array, measured: Array, rms_rad: float
) -> Array:
    """The covariance of pointing, dx and dz, from what each independent source of error does to the fit."""
    gains = shapes @ np.linalg.inv(shapes[measured].T @ shapes[measured])
    by_column = np.zeros((len(sweep.grid.collector.facet_edges_m), 3))
    effects = []
    for key, cells in sweep.grid.facets().items():
        seen_gain = gains[cells][measured[cells]].sum(axis=0)
        by_column[key[0] - 1] += seen_gain
        effects.append(seen_gain * (_facet_sigma_rad(fits[key]) if key in fits else 0))
        # The mirror's own error cancels over the whole module only, so what was not seen leaves some behind.
        effects.append(gains[cells][~measured[cells]].sum(axis=0) * 2 * rms_rad)
    # The columns show the tube one after another, so a drift of the position falls on them unequally.
    effects.extend(by_column * np.hypot(_EDGE_BIAS_RAD, sweep.view_sigma_rad / 2))
    return np.transpose(effects) @ effects


def _rms_sigma_rad(rms_rad: float, noise_rad: float, coverage: float, facets: int) -> float:
    """Noise inflates an RMS and scatters it; and the unseen mirror may be better or worse."""
    inflation_rad = np.hypot(rms_rad, noise_rad) - rms_rad
    sampling_rad = rms_rad * np.sqrt(max(1 - coverage, 0) / (2 * facets))
    return float(np.linalg.norm([inflation_rad, noise_rad / np.sqrt(facets), sampling_rad]))
