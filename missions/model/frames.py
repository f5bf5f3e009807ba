"""Rigid frames inside the site frame (east, north, up), and camera attitude."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from missions.arrays import Array

# Swaps north/east/down and east/north/up, either way.
_SWAP_NED_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Frame:
    """An origin and three unit axes, the rows of `axes`, all in site coordinates.

    A module's axes are x, y, z. A camera's are right, down, forward, as in OpenCV.
    """

    origin_m: Array
    axes: Array

    def from_site(self, points_m: ArrayLike) -> Array:
        return (np.asarray(points_m) - self.origin_m) @ self.axes.T

    def to_site(self, points_m: ArrayLike) -> Array:
        return np.asarray(points_m) @ self.axes + self.origin_m


class Attitude(NamedTuple):
    """Z-Y-X angles of a camera's forward/right/down axes against north/east/down.

    Pitch −90 is nadir; with yaw and roll 0, the top of that image is north.
    """

    yaw_deg: float
    pitch_deg: float
    roll_deg: float

    def camera_axes(self) -> Array:
        """Right, down and forward, as rows in site coordinates."""
        (cy, cp, cr), (sy, sp, sr) = np.cos(np.radians(self)), np.sin(np.radians(self))
        forward = np.array([cp * cy, cp * sy, -sp])
        level_right = np.array([-sy, cy, 0.0])
        right = cr * level_right + sr * np.cross(forward, level_right)
        return np.array([right, np.cross(forward, right), forward]) @ _SWAP_NED_ENU

    @staticmethod
    def looking_along(sight: Array) -> "Attitude":
        """With the horizon level."""
        yaw_deg, pitch_deg = np.degrees(
            [np.arctan2(sight[0], sight[1]), np.arctan2(sight[2], np.hypot(*sight[:2]))]
        )
        return Attitude(float(yaw_deg % 360), float(pitch_deg), 0.0)

    @staticmethod
    def from_camera_axes(axes: Array) -> "Attitude":
        """The inverse of `camera_axes`. At nadir, where yaw and roll are one turn, roll is 0."""
        right, _, forward = axes @ _SWAP_NED_ENU
        level = np.hypot(forward[0], forward[1])
        yaw_rad = np.arctan2(forward[1], forward[0]) if level > 1e-7 else np.arctan2(-right[0], right[1])
        level_right = np.array([-np.sin(yaw_rad), np.cos(yaw_rad), 0.0])
        roll_rad = np.arctan2(right @ np.cross(forward, level_right), right @ level_right)
        yaw_deg, pitch_deg, roll_deg = np.degrees([yaw_rad, np.arctan2(-forward[2], level), roll_rad])
        return Attitude(float(yaw_deg % 360), float(pitch_deg), float(roll_deg))


def view_angle_rad(module: Frame, camera_m: ArrayLike, x_m: ArrayLike = 0.0, z_m: ArrayLike = 0.0) -> Array:
    """The angle, from a module's z toward its +x, at which its point (x, z) sees a camera.

    It does not depend on y: a trough reflects a slant ray as it does that ray's projection on the x-z plane.
    """
    local_m = module.from_site(camera_m)
    return np.arctan2(local_m[..., 0] - x_m, local_m[..., 2] - z_m)
