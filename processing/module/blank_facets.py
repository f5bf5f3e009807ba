"""Why a facet showed no tube: it is missing, it is far askew, or the photos cannot tell."""

import numpy as np

from missions.arrays import Array
from processing.module.edges import TubeEdge
from processing.module.sweep import Sweep
from processing.photo.strips import FacetId

_MARGIN_RAD = 0.012  # the sweep must pass both of a sound facet's edges by this much
_SKY_LEVELS = 40.0


def judge_blank_facets(
    sweep: Sweep, edges: tuple[TubeEdge, TubeEdge], fitted: set[FacetId], expected_rad: Array
) -> tuple[list[FacetId], list[FacetId]]:
    """The facets that are missing, and those that show the sky but never the tube.

    `expected_rad` is the view angle at which each column of a sound mirror would show the tube's centre.
    """
    grid, missing, askew = sweep.grid, [], []
    off_rad = (sweep.angles_rad - expected_rad[:, None])[..., None]
    reach_rad = grid.collector.acceptance_rad(grid.x_m)[:, None, None] + _MARGIN_RAD
    parts = off_rad < -reach_rad, abs(off_rad) < reach_rad / 3, off_rad > reach_rad
    swept = np.all([(sweep.seen & part).any(axis=1) for part in parts], axis=0).T
    first, second = (np.isfinite(edge.low_rad) for edge in edges)
    for key, cells in grid.facets().items():
        clear = sweep.clear[cells]
        if key in fitted or not clear.any() or swept[cells][clear].mean() < 0.8:
            continue
        # Where the facets beside it along the row fail too, the light is to blame.
        if sum(other[0] == key[0] for other in fitted) < grid.collector.facets_along / 2:
            continue
        colours = np.median(sweep.colours[cells[1], :, cells[0]], axis=1).transpose(1, 0, 2)[clear]
        to_sky = np.linalg.norm(colours[:, None] - _sky_colours(sweep), axis=-1).min(axis=1)
        if np.mean(to_sky < _SKY_LEVELS) > 0.5:
            if (first | second)[cells][clear].mean() < 0.05:
                askew.append(key)
        # Shadows on the ground, seen through the hole, give a few edges.
        elif (first & second)[cells][clear].mean() < 0.25:
            missing.append(key)
    return missing, askew


def _sky_colours(sweep: Sweep) -> Array:
    """What the columns near the vertex usually show. They look upward, at any tracking angle in use."""
    inner = (abs(sweep.grid.x_m) < sweep.grid.collector.focal_length_m / 2) & sweep.clear.any(axis=0)
    return np.median(sweep.colours[inner][:, :, ::4], axis=(1, 2))
