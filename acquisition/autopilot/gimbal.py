"""The camera's attitude against north and the horizon, from the gimbal's reports and the aircraft's."""

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from acquisition.autopilot.link import Message
from acquisition.history import History
from missions.arrays import Array
from missions.model.frames import Attitude

_STALE_S = 0.5
_FROM_FRD = [1, 2, 0]


class Gimbal:
    """Keeps rotations as matrices, for Euler angles jump at nadir and cannot be interpolated there."""

    def __init__(self) -> None:
        # A servo gimbal reports all three angles from the aircraft's body, whatever its flags say.
        # Any other levels itself, and reports only its yaw from the body.
        self.is_servo = False
        self._bodies = History()
        self._mounts = History()
        self._yaw_is_from_north = False

    @property
    def has_reported(self) -> bool:
        return bool(self._bodies and self._mounts)

    def receive(self, message: Message) -> None:
        kind = message.get_type()
        if kind == "ATTITUDE" and np.isfinite(angles_rad := [message.yaw, message.pitch, message.roll]).all():
            self._bodies.add(message.time_boot_ms / 1e3, Attitude(*np.degrees(angles_rad)).camera_axes())
        elif kind == "GIMBAL_DEVICE_ATTITUDE_STATUS":
            is_second_mount = message.gimbal_device_id == 2
            if not is_second_mount and abs(np.linalg.norm(message.q) - 1) < 0.01:
                self._yaw_is_from_north = bool(message.flags & mavlink.GIMBAL_DEVICE_FLAGS_YAW_IN_EARTH_FRAME)
                self._mounts.add(message.time_boot_ms / 1e3, _axes(*message.q))

    def body_axes(self, time_s: float) -> Array:
        """The aircraft's right, down and forward, as rows in site coordinates."""
        return _square(self._bodies.at(time_s))

    def attitude(self, time_s: float, sigma_deg: float) -> tuple[Attitude, float] | None:
        """The camera's attitude and its sigma, or None if the reports around that moment are missing."""
        if max(self._bodies.gap_s(time_s), self._mounts.gap_s(time_s)) > _STALE_S:
            return None
        base = self.body_axes(time_s)
        body = Attitude.from_camera_axes(base)
        if self.is_servo:
            # Its report does not tell if it rolls inside or outside its tilt, which matters this much.
            sigma_deg = float(np.hypot(sigma_deg, body.roll_deg))
        else:
            base = Attitude(0.0 if self._yaw_is_from_north else body.yaw_deg, 0.0, 0.0).camera_axes()
        return Attitude.from_camera_axes(_square(self._mounts.at(time_s)) @ base), sigma_deg


def _axes(w: float, x: float, y: float, z: float) -> Array:
    """The camera's right, down and forward, as rows in its base's right, down and forward."""
    forward_right_down = np.array([
        [1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)],
        [2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)],
        [2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)],
    ])  # fmt: skip
    return forward_right_down[_FROM_FRD][:, _FROM_FRD]


def _square(axes: Array) -> Array:
    """The rotation nearest to a blend of two."""
    left, _, right = np.linalg.svd(axes)
    return left @ right
