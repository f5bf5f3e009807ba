"""AUTO mode: flying the stored mission's items one after another."""

import math

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from missions.arrays import Array
from missions.model.site import Origin
from simulation.aircraft.airframe import STEP_S, Airframe
from simulation.aircraft.gimbal import Gimbal
from simulation.aircraft.mission_store import Message

_LANDING_M_S = 0.5


class Navigator:
    """One run through a mission, from a home where the aircraft stands."""

    def __init__(self, items: list[Message], origin: Origin, airframe: Airframe, gimbal: Gimbal) -> None:
        self.item = 0
        self._items, self._origin, self._airframe, self._gimbal = items, origin, airframe, gimbal
        self._home_height_m = origin.to_geodetic(airframe.estimate_m)[2]
        self._speeds_m_s = {
            mavlink.SPEED_TYPE_GROUNDSPEED: 10.0,
            mavlink.SPEED_TYPE_CLIMB_SPEED: 2.5,
            mavlink.SPEED_TYPE_DESCENT_SPEED: 1.5,
        }
        self._hold_s = 0.0
        airframe.hold()
        airframe.is_flying = True

    def step(self) -> None:
        if self._airframe.has_arrived:
            self._hold_s -= STEP_S
            if self._hold_s <= 0:
                self._advance()

    def _advance(self) -> None:
        """Do the actions up to the next item that has a place, and head for that."""
        yaw_deg = None
        while self.item + 1 < len(self._items):
            self.item += 1
            item = self._items[self.item]
            if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED:
                self._speeds_m_s[int(item.param1)] = item.param2
            elif item.command == mavlink.MAV_CMD_CONDITION_YAW:
                yaw_deg = item.param1
            elif item.command == mavlink.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW:
                self._gimbal.point(
                    item.param1, item.param2, bool(item.x & mavlink.GIMBAL_MANAGER_FLAGS_YAW_LOCK)
                )
            else:
                self._head_for(item, yaw_deg)
                return

    def _head_for(self, item: Message, yaw_deg: float | None) -> None:
        airframe = self._airframe
        goal_m = self._origin.to_site_m(item.x / 1e7, item.y / 1e7, self._home_height_m + item.z)
        way_m = goal_m - airframe.estimate_m
        if item.command == mavlink.MAV_CMD_NAV_LAND:
            airframe.head_for(goal_m - np.array([0, 0, 100]), _LANDING_M_S)  # until it meets the ground
        else:
            airframe.head_for(goal_m, self._speed_m_s(way_m))
        if yaw_deg is not None:
            airframe.wanted_yaw_deg = yaw_deg
        elif math.hypot(*way_m[:2]) > 2:  # unless told otherwise, it faces each waypoint
            airframe.wanted_yaw_deg = math.degrees(math.atan2(way_m[0], way_m[1]))
        self._hold_s = item.param1

    def _speed_m_s(self, way_m: Array) -> float:
        upright = mavlink.SPEED_TYPE_CLIMB_SPEED if way_m[2] > 0 else mavlink.SPEED_TYPE_DESCENT_SPEED
        level_s = math.hypot(*way_m[:2]) / self._speeds_m_s[mavlink.SPEED_TYPE_GROUNDSPEED]
        return math.hypot(*way_m) / max(level_s, abs(way_m[2]) / self._speeds_m_s[upright], 1e-9)
