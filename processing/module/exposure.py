"""Brings a sweep's photos to one exposure, so that a brighter photo is not taken for the tube's edge."""

from itertools import pairwise

import numpy as np

from missions.arrays import Array
from processing.photo.strips import Strip

_CLIPPED_LEVEL = 250
_BLACK_LEVEL = 8


def levelled_colours(strips: list[Strip]) -> tuple[Array, Array]:
    """The mirror's colours `[x, photo, y, 3]` and the ground's `[photo, point, 3]`, for strips in order."""
    log_gains = np.cumsum([0.0, *(_log_gain(a, b) for a, b in pairwise(strips))])
    gains = np.exp(log_gains - np.median(log_gains)).astype(np.float32)[:, None, None]
    raw = np.stack([strip.colours.transpose(1, 0, 2) for strip in strips], axis=1)
    colours = raw / gains
    # A clipped level is only a lower bound. It is dimmed no further than the cell's brightest in any photo.
    floors = np.minimum(raw, colours.max(axis=1, keepdims=True))
    colours = np.where(raw < _CLIPPED_LEVEL, colours, np.maximum(colours, floors))
    return colours, np.array([strip.ground for strip in strips]) / gains


def _log_gain(before: Strip, after: Strip) -> float:
    """Exposure changes mirror and ground alike. The tube changes only one, and a cloud's shadow the other."""
    seen = before.seen & after.seen
    mirror = _log_ratio(before.colours[seen], after.colours[seen])
    ground = _log_ratio(before.ground, after.ground)
    return float(np.median([0.0, mirror, ground]))


def _log_ratio(before: Array, after: Array) -> float:
    usable = (np.minimum(before, after) > _BLACK_LEVEL) & (np.maximum(before, after) < _CLIPPED_LEVEL)
    return float(np.log(np.median(after[usable] / before[usable]))) if usable.any() else 0.0
