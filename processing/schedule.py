"""The order of work: which photos are worth decoding, and after which photo each sweep is complete."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from missions.model.site import ModuleId
from missions.survey import Survey
from processing.photo.views import Unusable, Viewfinder

# A tracker moves between two visits, so they are not mixed.
_LONGEST_PAUSE_S = 120.0
_LONGEST_PAUSE_INTERVALS = 10


@dataclass(frozen=True)
class Schedule:
    useful: list[int]  # indices of the photos that face a module
    completed: dict[int, list[ModuleId]]  # the modules whose sweep ends with each of them
    set_aside: dict[str, str]  # the reason, by file
    pixel_m: float  # a pixel's usual size on the mirrors


def make_schedule(survey: Survey, viewfinder: Viewfinder) -> Schedule:
    times_s = [photo.time_utc.timestamp() for photo in survey.photos]
    interval_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0.0
    pause_s = max(_LONGEST_PAUSE_S, _LONGEST_PAUSE_INTERVALS * interval_s)
    useful, distances_m, set_aside = [], [], {}
    completed = defaultdict(list)
    latest: dict[ModuleId, tuple[int, float]] = {}  # the photo, and the camera's place along the row
    for index, photo in enumerate(survey.photos):
        try:
            view = viewfinder.view(photo)
        except Unusable as reason:
            set_aside[photo.file] = str(reason)
            continue
        for sighting in view.facing:
            _, along_m, distance_m = sighting.frame.from_site(view.camera.origin_m)
            before, before_m = latest.get(sighting.id, (index, along_m))
            another_pass = abs(along_m - before_m) > survey.site.collector.module_length_m / 2
            if another_pass or times_s[index] - times_s[before] > pause_s:
                completed[before].append(sighting.id)
            latest[sighting.id] = index, along_m
        useful.append(index)
        distances_m.append(distance_m)
    for module, (index, _) in latest.items():
        completed[index].append(module)
    pixel_m = float(np.median(distances_m)) / survey.calibration.fx_px if useful else np.nan
    return Schedule(useful, completed, set_aside, pixel_m)
