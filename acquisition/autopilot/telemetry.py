"""What the autopilot has reported: its state now, and the recent past of its place and attitude."""

from collections import deque

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from acquisition.autopilot.gimbal import Gimbal
from acquisition.autopilot.link import Message
from acquisition.clock import Clock
from acquisition.track import Track
from missions.model.site import Origin

# ArduPilot streams nothing until it is asked.
RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 10,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 10,
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 10,
    mavlink.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS: 10,
    mavlink.MAVLINK_MSG_ID_MISSION_CURRENT: 2,
    mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: 1,
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 1,
    mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: 1,
}
# By fix type: its name, and a cautious sigma for a receiver that states no accuracy.
_FIXES = {3: ("3D", 10.0), 4: ("DGPS", 3.0), 5: ("RTK float", 1.0), 6: ("RTK fixed", 0.1)}


class Telemetry:
    def __init__(self, origin: Origin, geoid_height_m: float | None) -> None:
        self.clock = Clock()
        self.track = Track()
        self.gimbal = Gimbal()
        self.latest: dict[str, Message] = {}
        self.heard_s: dict[str, float] = {}  # monotonic
        self._complaints: deque[tuple[float, str]] = deque(maxlen=20)
        self._origin = origin
        self._geoid_height_m = geoid_height_m

    def receive(self, message: Message, now_s: float) -> None:
        kind = message.get_type()
        self.latest[kind], self.heard_s[kind] = message, now_s
        if kind == "GLOBAL_POSITION_INT":
            self._receive_estimate(message, now_s)
        elif kind == "GPS_RAW_INT":
            self._receive_fix(message)
        elif kind == "SYSTEM_TIME" and message.time_unix_usec:
            self.clock.boot_unix_s = message.time_unix_usec / 1e6 - message.time_boot_ms / 1e3
        elif kind == "STATUSTEXT" and message.severity <= mavlink.MAV_SEVERITY_WARNING:
            start = self._complaints.pop()[1] if message.chunk_seq and self._complaints else ""
            self._complaints.append((now_s, start + "".join(filter(str.isprintable, message.text))))
        else:
            self.gimbal.receive(message)

    @property
    def is_armed(self) -> bool:
        return bool(self.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def mode(self) -> str:
        number = self.latest["HEARTBEAT"].custom_mode
        entry = mavlink.enums["COPTER_MODE"].get(number)
        return entry.name.removeprefix("COPTER_MODE_") if entry else str(number)

    @property
    def item(self) -> int:
        """The number of the mission item that is being flown."""
        return self.latest["MISSION_CURRENT"].seq

    @property
    def fix(self) -> str:
        return _FIXES.get(self.latest["GPS_RAW_INT"].fix_type, ("none",))[0]

    @property
    def lacks_ellipsoid_height(self) -> bool:
        fix = self.latest.get("GPS_RAW_INT")
        return fix is not None and fix.fix_type in _FIXES and self._height_m(fix) is None

    def lack(self) -> str | None:
        """The first thing that keeps the aircraft from a survey, if there is one."""
        if self.latest["HEARTBEAT"].system_status < mavlink.MAV_STATE_STANDBY:
            return "it is still starting"  # and would refuse an upload as too large
        if "GPS_RAW_INT" not in self.latest or self.fix == "none":
            return "it has no GNSS fix"
        if not self.clock.is_set:
            return "it has no GNSS time"
        flags = getattr(self.latest.get("EKF_STATUS_REPORT"), "flags", 0)
        if not (flags & mavlink.EKF_POS_HORIZ_ABS and self.track.fixes):
            return "it has no position estimate"
        if not self.gimbal.has_reported:
            return "its gimbal reports no attitude"
        status, checks = self.latest.get("SYS_STATUS"), mavlink.MAV_SYS_STATUS_PREARM_CHECK
        if (
            not status
            or checks & status.onboard_control_sensors_enabled & ~status.onboard_control_sensors_health
        ):
            return "its pre-arm checks fail"
        return None if "MISSION_CURRENT" in self.latest else "it does not report on its mission"

    def quote(self, since_s: float) -> str:
        """The autopilot's warnings since a monotonic time, to end a message with."""
        texts = list(dict.fromkeys(text for heard_s, text in self._complaints if heard_s >= since_s))
        return f'; it says "{"; ".join(texts[-3:])}"' if texts else ""

    def _receive_estimate(self, message: Message, now_s: float) -> None:
        boot_s = message.time_boot_ms / 1e3
        self.clock.observe(now_s, boot_s)
        if (message.lat or message.lon) and abs(message.lat) <= 90e7:
            # This height is above sea level. The tie to the fixes takes out the geoid with the drift.
            place_m = self._origin.to_site_m(message.lat / 1e7, message.lon / 1e7, message.alt / 1e3)
            self.track.add_estimate(boot_s, place_m, np.array([message.vy, message.vx, -message.vz]) / 100)

    def _receive_fix(self, fix: Message) -> None:
        if fix.fix_type in _FIXES and abs(fix.lat) <= 90e7 and (height_m := self._height_m(fix)) is not None:
            usual_m = _FIXES[fix.fix_type][1]
            sigma_m = max(fix.h_acc / 1e3 or usual_m, fix.v_acc / 1e3 or usual_m)
            place_m = self._origin.to_site_m(fix.lat / 1e7, fix.lon / 1e7, height_m)
            self.track.add_fix(fix.time_usec / 1e6, place_m, sigma_m)

    def _height_m(self, fix: Message) -> float | None:
        if self._geoid_height_m is not None:
            return fix.alt / 1e3 + self._geoid_height_m
        return fix.alt_ellipsoid / 1e3 or None
