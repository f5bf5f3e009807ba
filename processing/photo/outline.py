"""The modules' outlines: where a pose puts them in a photo, and where the photo has edges."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from missions.arrays import Array
from missions.model.camera import Calibration
from missions.model.collector import Collector
from missions.model.frames import Frame
from processing.photo.image import Image
from processing.photo.views import View, hidden

POINTS_PER_EDGE = 12
_ALONG_EDGE_PX = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
# Brightness and two colour differences from blue, green, red. Sky differs from ground in colour, and a
# shadow mostly in brightness, so colour counts for more.
_OPPONENTS = np.array([[1 / 3, 1 / 3, 1 / 3], [0.7, 0.0, -0.7], [-0.35, 0.7, -0.35]], dtype=np.float32).T


class Edge(IntEnum):
    RIM = 0
    END = 1
    TUBE = 2
    SLOT = 3  # the gap between the facets under the tube


@dataclass(frozen=True)
class Outline:
    """Points on edges, in the site frame."""

    points_m: Array
    tangents: Array
    edges: Array

    def __getitem__(self, chosen: Array) -> "Outline":
        return Outline(self.points_m[chosen], self.tangents[chosen], self.edges[chosen])


@dataclass(frozen=True)
class Projection:
    """An outline in a photo."""

    places_px: Array
    normals: Array
    jacobian: Array  # each point's shift along its normal for a change of pose, as `moved` takes it

    def edge_strengths(self, image: Image, reach: int, level: int) -> Array:
        """The colour gradient along each normal, at −reach to +reach pixels of a pyramid level."""
        steps = np.arange(-reach - 1, reach + 2)[:, None] * self.normals[:, None]
        tangents = self.normals[:, None, ::-1] * [1, -1]
        profiles = np.mean(
            [
                image.sample(self.places_px[:, None] + (steps + along * tangents) * 2**level, level)
                for along in _ALONG_EDGE_PX
            ],
            axis=0,
            dtype=np.float32,
        )
        return np.linalg.norm((profiles[:, 2:] - profiles[:, :-2]) @ _OPPONENTS, axis=-1) / 2


def outline_of(view: View, collector: Collector) -> Outline:
    spread = np.tile((np.arange(POINTS_PER_EDGE) + 0.5) / POINTS_PER_EDGE * 2 - 1, 2)
    side = np.repeat([-1.0, 1.0], POINTS_PER_EDGE)
    half_x_m, half_y_m, focal_m = (
        collector.aperture_m / 2,
        collector.module_length_m / 2,
        collector.focal_length_m,
    )
    rims_m = np.where(side < 0, collector.facet_edges_m[0][0], collector.facet_edges_m[-1][1])
    tube_m = side * (collector.absorber_diameter_m + collector.envelope_diameter_m) / 4
    along = np.broadcast_to([0.0, 1.0, 0.0], (len(side), 3))
    across = np.column_stack([side**2, 0 * side, spread * half_x_m / (2 * focal_m)])
    edges = {
        Edge.RIM: (collector.mirror_points_m(rims_m, spread * half_y_m), along),
        Edge.END: (collector.mirror_points_m(spread * half_x_m, side * half_y_m), across),
        Edge.SLOT: (
            collector.mirror_points_m(side * abs(np.array(collector.facet_edges_m)).min(), spread * half_y_m),
            along,
        ),
        Edge.TUBE: (np.column_stack([tube_m, spread * half_y_m, side**2 * focal_m]), along),
    }
    local_m, tangents = (np.concatenate(parts) for parts in zip(*edges.values(), strict=True))

    kinds = np.repeat(list(edges), len(side))
    # The tube and its slot lie together, and count as one edge between them.
    counted = (kinds < Edge.TUBE) | (np.arange(len(kinds)) % 4 == kinds)

    points_m = [sighting.frame.to_site(local_m) for sighting in view.sightings]
    seen = [
        counted & ~hidden(points, view.camera.origin_m, view.rivals_of(sighting), collector)
        for sighting, points in zip(view.sightings, points_m, strict=True)
    ]
    return Outline(
        np.concatenate(points_m),
        np.concatenate([tangents @ sighting.frame.axes for sighting in view.sightings]),
        np.tile(kinds, len(points_m)),
    )[np.concatenate(seen)]


def project(outline: Outline, camera: Frame, lens: Calibration) -> Projection:
    points_m = camera.from_site(outline.points_m)
    places_px = lens.project_px(points_m)
    ahead_px = lens.project_px(points_m + 0.01 * outline.tangents @ camera.axes.T) - places_px
    normals = ahead_px[:, ::-1] * [1, -1] / np.linalg.norm(ahead_px, axis=1, keepdims=True)
    # How the shift along the normal grows as the point moves in the camera's frame, distortion aside.
    lateral = normals * [lens.fx_px, lens.fy_px] / points_m[:, 2:]
    per_m = np.column_stack([lateral, -(lateral * points_m[:, :2]).sum(axis=1) / points_m[:, 2]])
    return Projection(places_px, normals, np.hstack([np.cross(points_m, per_m), -per_m @ camera.axes]))
