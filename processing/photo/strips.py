"""A module's mirror cut out of one photo and laid on a grid: all that is kept of the photo."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missions.arrays import Array
from missions.model.camera import Calibration
from missions.model.collector import Collector
from processing.photo.image import Image, level_for
from processing.photo.pose import Pose
from processing.photo.views import Sighting, View, hidden

_MOST_CELLS = 200  # each way

Cells = tuple[slice, slice]
FacetId = tuple[int, int]  # across from −x and along from −y, counted from 1


@dataclass(frozen=True)
class Grid:
    """Cell centres on a module's aperture: about a pixel apart across the trough, and two along it."""

    collector: Collector
    pixel_m: float

    @cached_property
    def x_m(self) -> Array:
        return _centres_m(self.collector.aperture_m, self.pixel_m)

    @cached_property
    def y_m(self) -> Array:
        return _centres_m(self.collector.module_length_m, 2 * self.pixel_m)

    @property
    def cell_m(self) -> tuple[float, float]:
        """A cell's size along y and along x, in the order of a map's axes."""
        return float(self.y_m[1] - self.y_m[0]), float(self.x_m[1] - self.x_m[0])

    def facets(self, margin_m: float = 0.0) -> dict[FacetId, Cells]:
        """The cells at least a margin inside each facet."""
        across, along = (
            [slice(*np.searchsorted(axis_m, (low + margin_m, high - margin_m))) for low, high in spans]
            for axis_m, spans in (
                (self.x_m, self.collector.facet_edges_m),
                (self.y_m, self.collector.facet_spans_m),
            )
        )
        return {
            (i, j): (rows, columns) for i, columns in enumerate(across, 1) for j, rows in enumerate(along, 1)
        }

    def on_mirror(self, margin_m: float = 0.0) -> Array:
        mask = np.zeros((len(self.y_m), len(self.x_m)), bool)
        for cells in self.facets(margin_m).values():
            mask[cells] = True
        return mask


def _centres_m(length_m: float, cell_m: float) -> Array:
    count = int(np.clip(length_m / cell_m, 8, _MOST_CELLS))
    return ((np.arange(count) + 0.5) / count - 0.5) * length_m


@dataclass(frozen=True)
class Strip:
    colours: Array  # [y, x, 3], 8-bit
    seen: Array  # [y, x]: in the frame, and behind no other row
    camera_m: Array  # in the module's frame
    sun: Array  # the direction to it, in the module's frame
    view_sigma_rad: float  # what the position's uncertainty does to the view angle


def cut_strip(
    image: Image, pose: Pose, view: View, sighting: Sighting, grid: Grid, lens: Calibration
) -> Strip:
    frame, collector = sighting.frame, grid.collector
    points_m = frame.to_site(collector.mirror_points_m(grid.x_m, grid.y_m[:, None]))
    places_px = lens.project_px(pose.camera.from_site(points_m))
    seen = lens.contains(places_px, 2) & ~hidden(
        points_m, pose.camera.origin_m, view.rivals_of(sighting), collector
    )
    camera_m = frame.from_site(pose.camera.origin_m)
    colours = image.sample(places_px, level_for(grid.cell_m[1] * lens.fx_px / camera_m[2]))
    sigma_m = np.sqrt(frame.axes[0] @ pose.position_covariance_m2 @ frame.axes[0])
    return Strip(colours, seen, camera_m, frame.axes @ view.sun, float(sigma_m / camera_m[2]))
