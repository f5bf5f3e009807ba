"""Finds the two edges of the tube's reflection, in time and in space.

As the view angle rises, each cell of mirror shows the tube for a pulse of known width. Its two flanks put
each edge between two photos. Where neighbouring cells disagree on which two, the edge runs between those
cells in one photo, and is placed there to a fraction of a pixel.

No colour is assumed: the tube may be dark or bright, and each flank is judged against what lies behind it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import (
    binary_propagation,
    distance_transform_edt,
    maximum_filter,
    median_filter,
    morphological_gradient,
)

from missions.arrays import Array
from processing.module.sweep import Sweep
from processing.photo.strips import Grid
from processing.photo.views import SEARCH_RAD, TIMING, Unusable

_NOISE_LEVELS = 5.0  # colour distances below this are sensor and JPEG noise
_LEAST_FLANK_RAD = 0.006
_BLUR_RAD = 0.002  # a pixel spans this much of a wavy mirror's angles
_LEAST_CONTRAST = 2.2  # between a flank's and the pulse's distances from the tube's colour
_LEAST_STEP_LEVELS = 14.0


@dataclass(frozen=True)
class TubeEdge:
    """One edge of the reflection: at which view angle it passes each part of the mirror."""

    side: int  # −1 where the tube appears as the angle rises, +1 where it goes
    low_rad: Array  # [y, x]: the last photo before the edge passed; NaN where it was not found
    high_rad: Array  # the first photo after
    crossings: Array  # [n, 3]: x_m, y_m and angle_rad of points on the edge


class _Windows:
    """For each column of cells and each trial centre, which photos lie in the pulse and on its flanks."""

    def __init__(self, sweep: Sweep) -> None:
        spacing_rad = max(sweep.step_rad / 2, 0.0015)
        self.centres_rad = np.arange(-SEARCH_RAD, SEARCH_RAD, spacing_rad)
        self.flank_rad = max(2 * sweep.step_rad, _LEAST_FLANK_RAD)
        self.half_rad = sweep.grid.collector.acceptance_rad(sweep.grid.x_m)[:, None, None]
        off_rad = sweep.angles_rad[:, None] - self.centres_rad[:, None]
        flanks = abs(abs(off_rad) - self.half_rad - self.flank_rad / 2) <= self.flank_rad / 2
        parts = flanks & (off_rad < 0), abs(off_rad) < self.half_rad, flanks & (off_rad > 0)
        self._members = np.array(parts, dtype=np.float32)

    def means(self, values: Array, seen: Array) -> Array:
        """Means of `[x, photo, y]` values before, in and after the pulse, as `[3, x, centre, y]`."""
        counts = self._members @ seen.astype(np.float32)
        return self._members @ (values * seen) / np.where(counts > 0, counts, np.nan)


def find_edges(sweep: Sweep) -> tuple[TubeEdge, TubeEdge]:
    windows = _Windows(sweep)
    distances = _length(sweep.colours - _tube_colours(sweep, windows)[:, None, None])
    # In logarithms a dark tube stands out from a shadow as clearly as it does from the sky.
    before, inside, after = windows.means(np.log(distances + _NOISE_LEVELS), sweep.seen)
    scores = np.nan_to_num((before + after) / 2 - inside, nan=-1)
    centres_rad = windows.centres_rad[scores.argmax(axis=1)]
    pulsed = sweep.clear.T & (scores.max(axis=1) > np.log(_LEAST_CONTRAST))
    pulsed &= abs(centres_rad - median_filter(centres_rad, (5, 3))) < windows.flank_rad
    pulsed &= _with_their_facet(centres_rad.T, pulsed.T, sweep.grid).T

    # Dirt tints each cell in its own way, so the edges are judged by the colour of the cell's own pulse.
    off_rad = (sweep.angles_rad[..., None] - centres_rad[:, None]).astype(np.float32)
    core = (abs(off_rad) < windows.half_rad / 2).astype(np.float32)
    tube = np.einsum("xpy,xpyc->xyc", core, sweep.colours) / np.maximum(core.sum(axis=1), 1)[..., None]
    distances = _length(sweep.colours - tube[:, None]) + _NOISE_LEVELS
    surrounds = maximum_filter(distances, (5, 1, 3))
    first, second = (
        _trace_edge(
            sweep,
            side,
            distances,
            surrounds,
            pulsed[:, None] & (abs(off_rad - side * windows.half_rad) < windows.flank_rad),
        )
        for side in (-1, 1)
    )
    return first, second


def _with_their_facet(centres_rad: Array, pulsed: Array, grid: Grid) -> Array:
    """A facet is smooth, so pulses far from its others, and cut off by a jump, are a passing shadow."""
    kept = pulsed.copy()
    for cells in grid.facets().values():
        if pulsed[cells].any():
            facet_rad, half_rad = centres_rad[cells], grid.collector.acceptance_rad(grid.x_m[cells[1]])
            near = pulsed[cells] & (abs(facet_rad - np.median(facet_rad[pulsed[cells]])) < half_rad)
            smooth = pulsed[cells] & (morphological_gradient(facet_rad, 3) < half_rad)
            kept[cells] = binary_propagation(near, mask=near | smooth)
    return kept


def _tube_colours(sweep: Sweep, windows: _Windows) -> Array:
    """The tube's colour as each column sees it: that of the steadiest pulse that differs from both flanks."""
    colours, seen, clear = sweep.colours[:, :, ::6], sweep.seen[:, :, ::6], sweep.clear.T[:, ::6]
    before, inside, after = np.stack([windows.means(colours[..., band], seen) for band in range(3)], axis=-1)
    variance = windows.means((colours**2).sum(axis=-1), seen)[1] - (inside**2).sum(axis=-1)
    scores = np.minimum(_length(before - inside), _length(after - inside)) - np.sqrt(abs(variance))
    scores = np.nan_to_num(scores) * clear[:, None]
    pulses = np.take_along_axis(inside, scores.argmax(axis=1)[:, None, :, None], 1)[:, 0]
    found = scores.max(axis=1) > _LEAST_STEP_LEVELS
    columns = np.flatnonzero(found.sum(axis=1) > np.maximum(clear.sum(axis=1) / 3, 1))
    if len(columns) < len(found) / 8:
        raise Unusable(f"the tube's reflection does not cross it in these photos. Check {TIMING}")
    medians = np.array([np.median(pulses[column][found[column]], axis=0) for column in columns])
    medians = median_filter(medians, (len(found) // 8, 1), mode="mirror")
    return np.column_stack([np.interp(np.arange(len(found)), columns, band) for band in medians.T]).astype(
        np.float32
    )


def _trace_edge(sweep: Sweep, side: int, distances: Array, surrounds: Array, near: Array) -> TubeEdge:
    """The edge is the steepest rise in `distances` from the tube's colour, among the photos `near` it."""
    reach = int(np.ceil(_BLUR_RAD / sweep.step_rad))
    # Going outward, a rise counts from the highest level so far: later steps belong to the glass's outline.
    outward, near = distances[:, ::side], near[:, ::side]
    highest = np.maximum(outward, np.maximum.accumulate(outward * near, axis=1))
    rises = (outward[:, 2 * reach :] / highest[:, : -2 * reach] * near[:, reach:-reach])[:, ::side]
    around = rises.argmax(axis=1)[:, None] + np.arange(2 * reach + 1)[:, None]
    levels = np.take_along_axis(distances, around, 1)
    inner, outer = (levels[:, 0], levels[:, -1])[::side]
    found = (rises.max(axis=1) > _LEAST_CONTRAST) & (outer - inner > _LEAST_STEP_LEVELS)
    # A level between the two is a pixel on the edge only if the same photo has more of the background beside
    # it. If not, it is the background, which toward a rim changes from photo to photo.
    beside = np.take_along_axis(surrounds, around[:, reach, None], 1)[:, 0]
    height = np.minimum(
        outer - inner, np.maximum(beside - inner, np.maximum((outer - inner) / 3, 1.5 * _LEAST_STEP_LEVELS))
    )
    halfway = inner + height / 2
    found &= np.take_along_axis(sweep.seen, around, 1).all(axis=1)
    first_past = np.where(found, around[:, 0] + (side * (levels - halfway[:, None]) < 0).sum(axis=1), 1)
    # A speck of cells that disagrees with all round it would be taken for an edge.
    filled = first_past[tuple(distance_transform_edt(~found, return_distances=False, return_indices=True))]
    found &= abs(median_filter(filled, (7, 3), mode="nearest") - first_past) < reach
    low_rad, high_rad = (
        np.where(found, np.take_along_axis(sweep.angles_rad, photo, 1), np.nan).T
        for photo in (first_past - 1, first_past)
    )

    crossings = []
    for step_x, step_y in ((1, 0), (0, 1)):
        here, there = np.s_[: len(found) - step_x, : found.shape[1] - step_y], np.s_[step_x:, step_y:]
        i, j = np.nonzero(found[here] & found[there] & (first_past[here] != first_past[there]))
        photo = (first_past[i, j] + first_past[i + step_x, j + step_y] - 1) // 2
        a, b = (
            (distances[x, photo, y] - halfway[x, y]) / height[x, y]
            for x, y in ((i, j), (i + step_x, j + step_y))
        )
        i, j, photo, a, b = (values[a * b < 0] for values in (i, j, photo, a, b))
        part, (cell_y_m, cell_x_m) = a / (a - b), sweep.grid.cell_m
        crossings.append([
            sweep.grid.x_m[i] + part * step_x * cell_x_m,
            sweep.grid.y_m[j] + part * step_y * cell_y_m,
            (1 - part) * sweep.angles_rad[i, photo] + part * sweep.angles_rad[i + step_x, photo],
        ])  # fmt: skip
    return TubeEdge(side, low_rad, high_rad, np.hstack(crossings).T)


def _length(colours: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", colours, colours))
