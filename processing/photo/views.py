"""Which modules a photo shows, going by its tags alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from missions.arrays import Array
from missions.model.collector import Collector
from missions.model.frames import Frame, view_angle_rad
from missions.model.optics import behind_trough
from missions.model.site import ModuleId, Row
from missions.model.sun import sun_direction
from missions.survey import Photo, Survey

# The tube is sought this far either side of a row's stated optical plane.
SEARCH_RAD = 0.11
# What to tell the user to check when the modules, or the tube in them, are not where they should be.
GEOMETRY = "the heights in photos.csv and site.toml, the focal length in camera.toml and the collector"
TIMING = "the camera's clock (UTC), the times and angles in tracker.csv, and the heights"
_DEFAULT_ATTITUDE_SIGMA_DEG = 1.0
_LEAST_ATTITUDE_SIGMA_DEG = 0.3  # a camera is never mounted better, whatever its sensor claims
_LEAST_POSITION_SIGMA_M = 0.005


class Unusable(Exception):
    """A photo or a module that gives no figure. The message says why."""


@dataclass(frozen=True)
class Sighting:
    row: Row
    number: int
    frame: Frame  # at the row's stated tracking angle
    facing: bool  # near enough to its optical plane to show the tube
    beta_sigma_rad: float

    @property
    def id(self) -> ModuleId:
        return self.row.id, self.number


@dataclass(frozen=True)
class View:
    """A photo's tagged pose, and the modules in its frame or near it."""

    camera: Frame
    position_sigma_m: float
    attitude_sigma_rad: float
    sun: Array
    sightings: tuple[Sighting, ...]
    scale_sigma: float = (
        0.0  # of the modules' size in the photo, where a height or the focal length is in doubt
    )

    @property
    def facing(self) -> list[Sighting]:
        return [sighting for sighting in self.sightings if sighting.facing]

    def rivals_of(self, sighting: Sighting) -> list[Frame]:
        """The modules of other rows, which may stand in front of this one."""
        return [other.frame for other in self.sightings if other.row is not sighting.row]


class Viewfinder:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        site = survey.site
        self._modules = [(row, number) for row in site.rows for number in range(1, row.modules + 1)]
        self._centres_m = np.concatenate([site.module_centres_m(row) for row in site.rows])

    def view(self, photo: Photo) -> View:
        if photo.attitude is None:
            raise Unusable("it has no attitude in photos.csv")
        position_m = self._survey.site.origin.to_site_m(
            photo.latitude_deg, photo.longitude_deg, photo.height_m
        )
        camera = Frame(position_m, photo.attitude.camera_axes())
        sigma_deg = (
            _DEFAULT_ATTITUDE_SIGMA_DEG if photo.attitude_sigma_deg is None else photo.attitude_sigma_deg
        )
        sigma_rad = float(np.radians(max(sigma_deg, _LEAST_ATTITUDE_SIGMA_DEG)))
        sightings = tuple(self._sightings(photo, camera, 3 * sigma_rad))
        if not any(sighting.facing for sighting in sightings):
            raise Unusable(
                "by its tags, no module in it faces the camera, or the log has no angle for that time. "
                f"Check {TIMING}"
            )
        position_sigma_m = math.hypot(photo.position_sigma_m, self._survey.site.origin.position_sigma_m)
        return View(
            camera,
            max(position_sigma_m, _LEAST_POSITION_SIGMA_M),
            sigma_rad,
            sun_direction(self._survey.site.origin, photo.time_utc),
            sightings,
        )

    def _sightings(self, photo: Photo, camera: Frame, margin_rad: float) -> Iterator[Sighting]:
        site, lens = self._survey.site, self._survey.calibration
        right_m, down_m, depth_m = camera.from_site(self._centres_m).T
        radius_m = np.hypot(site.collector.module_length_m, site.collector.aperture_m) / 2
        near = depth_m > 0
        for off_m, half_tangent in zip((right_m, down_m), lens.half_view_tangents, strict=True):
            near &= abs(off_m) < depth_m * (half_tangent + margin_rad) + radius_m
        indices = np.flatnonzero(near)
        rows = {self._modules[index][0] for index in indices}
        betas_rad = {row.id: self._survey.tracking.beta_rad(row, photo.time_utc) for row in rows}
        for row, number in (self._modules[index] for index in indices):
            if (beta_rad := betas_rad[row.id]) is not None:
                frame = site.module_frame(row, number, beta_rad)
                rims_m = np.array([-0.5, 0.5]) * site.collector.aperture_m
                high_rad, low_rad = view_angle_rad(frame, camera.origin_m, rims_m)
                facing = bool(low_rad < SEARCH_RAD and high_rad > -SEARCH_RAD)
                beta_sigma_rad = self._survey.tracking.beta_sigma_rad(row, photo.time_utc)
                yield Sighting(row, number, frame, facing, beta_sigma_rad)


def hidden(points_m: Array, camera_m: Array, others: list[Frame], collector: Collector) -> Array:
    """Whether another module's mirror stands between each point of a module and the camera."""
    blocked = np.zeros(points_m.shape[:-1], bool)
    middle_m = points_m.reshape(-1, 3).mean(axis=0)
    sight = (camera_m - middle_m) / np.linalg.norm(camera_m - middle_m)
    for other in others:
        off_m = other.axes @ np.cross(other.origin_m - middle_m, sight)
        if abs(off_m[1]) > 1.5 * collector.aperture_m or (other.origin_m - middle_m) @ sight < 0:
            continue
        blocked |= behind_trough(points_m, camera_m, other, collector, collector.module_pitch_m, margin_m=0.1)
    return blocked
