"""The simulated autopilot: what ArduCopter does with each message, and what it reports."""

import math
from collections.abc import Callable
from datetime import datetime

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from pymavlink.quaternion import QuaternionBase

from missions.arrays import Point
from missions.model.site import Origin
from simulation.aircraft.airframe import STEP_S, Airframe
from simulation.aircraft.gimbal import Gimbal
from simulation.aircraft.mission_store import Message, MissionStore
from simulation.aircraft.navigator import Navigator
from simulation.aircraft.receiver import GEOID_HEIGHT_M, Receiver

# Seconds after boot. A real one takes 40 s to pass its checks.
_STANDBY_S, _FIX_S, _CHECKS_S = 1.0, 2.0, 4.0
_SERVO_MOUNT, _LEVELLING_MOUNT = 1, 6  # values of MNT1_TYPE
_AUTO = mavlink.COPTER_MODE_AUTO


class Copter:
    def __init__(
        self,
        origin: Origin,
        place_m: Point,
        boot_time: datetime,
        send: Callable[[Message], None],
        *,
        seed: int,
        wind_m_s: Point,
        servo_gimbal: bool,
    ) -> None:
        random = np.random.default_rng(seed)
        self.airframe = Airframe(place_m, wind_m_s, random)
        self.gimbal = Gimbal(servo_gimbal, random)
        self.receiver = Receiver(origin, random)
        self.store = MissionStore(send)
        self.boot_time = boot_time
        self.mode = mavlink.COPTER_MODE_STABILIZE
        self.is_armed = False
        self.item_limit = 650
        self.prearm_fault: str | None = None
        self.arming_fault: str | None = None
        self.parameters = {"MNT1_TYPE": _SERVO_MOUNT if servo_gimbal else _LEVELLING_MOUNT}
        self._origin, self._send, self._ground_m = origin, send, place_m[2]
        self._navigator: Navigator | None = None
        self._steps = 0
        self._reports: dict[int, Callable[[], Message]] = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._position,
            mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: self.receiver.message,
            mavlink.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mavlink.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS: self._gimbal_attitude,
            mavlink.MAVLINK_MSG_ID_MISSION_CURRENT: self._mission_current,
            mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: self._system_time,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: self._status,
            mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: self._filter_status,
        }
        self._periods = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: round(1 / STEP_S)}  # the rest must be asked for

    @property
    def boot_s(self) -> float:
        return self._steps * STEP_S

    def step(self) -> None:
        self._steps += 1
        if self._steps == round(_FIX_S / STEP_S):
            self.receiver.fix_type = mavlink.GPS_FIX_TYPE_RTK_FIXED
        self.store.capacity = self.item_limit if self.boot_s >= _STANDBY_S else 0
        if self._navigator and self.mode == _AUTO:
            self._navigator.step()
        self.airframe.step()
        if self._navigator and not self.airframe.is_flying:
            self._navigator, self.is_armed = None, False
        self.gimbal.step(self.airframe.attitude)
        self.receiver.step(self.boot_s, self.airframe.place_m)
        for number, period in self._periods.items():
            if self._steps % period == 0:
                self._send(self._reports[number]())

    def set_mode(self, mode: int) -> None:
        """As the pilot's switch does. In any mode but AUTO the aircraft hovers."""
        if mode != self.mode:
            self.mode = mode
            self.airframe.hold()
        self._send(self._heartbeat())

    def receive(self, message: Message, now_s: float) -> None:
        if getattr(message, "target_system", None) not in (0, 1):
            return
        if message.get_type() == "COMMAND_LONG":
            result = mavlink.MAV_RESULT_ACCEPTED if self._obey(message) else mavlink.MAV_RESULT_FAILED
            client = (message.get_srcSystem(), message.get_srcComponent())
            self._send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *client))
        elif message.get_type() == "PARAM_REQUEST_READ":
            if (value := self.parameters.get(message.param_id)) is not None:
                name, kind = message.param_id.encode(), mavlink.MAV_PARAM_TYPE_INT8
                self._send(
                    mavlink.MAVLink_param_value_message(name, value, kind, len(self.parameters), 65535)
                )
        else:
            self.store.receive(message, now_s)

    def _obey(self, order: Message) -> bool:
        match order.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL if order.param1 in self._reports:
                self._periods[int(order.param1)] = max(round(order.param2 / 1e6 / STEP_S), 1)
            case mavlink.MAV_CMD_DO_SET_MODE:
                self.set_mode(int(order.param2))
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if order.param1:
                return self._arm()
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if not self.airframe.is_flying:
                self.is_armed = False
            case mavlink.MAV_CMD_RUN_PREARM_CHECKS:
                if fault := self._failed_check():
                    self._complain(f"PreArm: {fault}")
            case mavlink.MAV_CMD_DO_SET_MISSION_CURRENT if not self._navigator:
                return order.param1 < len(self.store.items)
            case mavlink.MAV_CMD_MISSION_START if self.is_armed and len(self.store.items) > 1:
                self.set_mode(_AUTO)
                if not self._navigator:
                    self._navigator = Navigator(self.store.items, self._origin, self.airframe, self.gimbal)
            case mavlink.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW:
                is_locked = bool(int(order.param5) & mavlink.GIMBAL_MANAGER_FLAGS_YAW_LOCK)
                self.gimbal.point(order.param1, order.param2, is_locked)
            case _:
                return False
        return True

    def _arm(self) -> bool:
        if not self.is_armed:
            fault = (
                "AUTO mode not armable" if self.mode == _AUTO else self._failed_check() or self.arming_fault
            )
            if fault:
                self._complain(f"Arm: {fault}")
            self.is_armed = not fault
        return self.is_armed

    def _failed_check(self) -> str | None:
        return "Need Position Estimate" if self.boot_s < _CHECKS_S else self.prearm_fault

    def _complain(self, text: str) -> None:
        for chunk, start in enumerate(range(0, len(text), 50)):
            part, is_split = text[start : start + 50].encode(), len(text) > 50
            self._send(
                mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_CRITICAL, part, is_split, chunk)
            )

    @property
    def _boot_ms(self) -> int:
        return round(self.boot_s * 1e3)

    def _heartbeat(self) -> Message:
        flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * self.is_armed
        state = mavlink.MAV_STATE_ACTIVE if self.airframe.is_flying else mavlink.MAV_STATE_STANDBY
        return mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, flags, self.mode,
            state if self.boot_s >= _STANDBY_S else mavlink.MAV_STATE_BOOT, 3,
        )  # fmt: skip

    def _position(self) -> Message:
        estimate_m = self.airframe.estimate_m
        latitude_deg, longitude_deg, height_m = self._origin.to_geodetic(estimate_m)
        east, north, up = (int(speed * 100) for speed in self.airframe.velocity_m_s)
        has_fix = self.boot_s >= _FIX_S
        return mavlink.MAVLink_global_position_int_message(
            self._boot_ms, round(latitude_deg * 1e7) * has_fix, round(longitude_deg * 1e7) * has_fix,
            round((height_m - GEOID_HEIGHT_M) * 100) * 10, round((estimate_m[2] - self._ground_m) * 1e3),
            north, east, -up, int(self.airframe.attitude.yaw_deg * 100),
        )  # fmt: skip

    def _attitude(self) -> Message:
        yaw_rad, pitch_rad, roll_rad = map(math.radians, self.airframe.attitude)
        yaw_rad = math.remainder(yaw_rad, math.tau)
        return mavlink.MAVLink_attitude_message(self._boot_ms, roll_rad, pitch_rad, yaw_rad, 0, 0, 0)

    def _gimbal_attitude(self) -> Message:
        # The flags are the same for a servo gimbal, though its pitch and roll are not locked to the horizon.
        flags = mavlink.GIMBAL_DEVICE_FLAGS_ROLL_LOCK | mavlink.GIMBAL_DEVICE_FLAGS_PITCH_LOCK
        flags |= mavlink.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME
        flags |= mavlink.GIMBAL_DEVICE_FLAGS_YAW_LOCK * self.gimbal.is_yaw_locked
        turn = QuaternionBase([math.radians(angle) for angle in reversed(self.gimbal.reported)])
        return mavlink.MAVLink_gimbal_device_attitude_status_message(
            0, 0, self._boot_ms, flags, list(turn.q), *[math.nan] * 3, 0, math.nan, math.nan, 1
        )

    def _mission_current(self) -> Message:
        item = self._navigator.item if self._navigator else 0
        return mavlink.MAVLink_mission_current_message(item, max(len(self.store.items) - 1, 0))

    def _system_time(self) -> Message:
        unix_us = round((self.boot_time.timestamp() + self.boot_s) * 1e6) if self.boot_s >= _FIX_S else 0
        return mavlink.MAVLink_system_time_message(unix_us, self._boot_ms)

    def _status(self) -> Message:
        checks = mavlink.MAV_SYS_STATUS_PREARM_CHECK
        healthy = 0 if self._failed_check() else checks
        return mavlink.MAVLink_sys_status_message(checks, checks, healthy, 0, 65535, -1, -1, *[0] * 6)

    def _filter_status(self) -> Message:
        flags = mavlink.EKF_POS_HORIZ_ABS if self.boot_s >= _FIX_S else mavlink.EKF_CONST_POS_MODE
        return mavlink.MAVLink_ekf_status_report_message(flags | mavlink.EKF_ATTITUDE, 0, 0, 0, 0, 0)
