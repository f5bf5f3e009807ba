"""A plan as ArduCopter mission items. They fly it and land with no help from us."""

from dataclasses import dataclass
from typing import NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from missions.arrays import Point
from missions.model.site import Origin
from missions.planning.mission import FlightSettings
from missions.planning.plan import Plan

TAKEOFF_ITEM = 2
_STOP_S = 1  # a hold makes the aircraft stop at a waypoint, and not cut its corner
_FINAL_HEIGHT_M = 10.0


class Item(NamedTuple):
    command: int
    params: tuple[float, float, float, float] = (0, 0, 0, 0)
    place: tuple[int, int, float] | None = None  # latitude and longitude in 1e-7°, metres above home


class PassItems(NamedTuple):
    """The numbers of the items that are current on the way to a pass, and along it."""

    transit: int
    sweep: int


@dataclass(frozen=True)
class Route:
    plan: Plan
    items: tuple[Item, ...]
    pass_items: tuple[PassItems, ...]


def make_route(plan: Plan, origin: Origin, flight: FlightSettings) -> Route:
    """Only whole numbers go where the autopilot would cut off a fraction."""
    home_height_m = origin.to_geodetic(plan.launch_m)[2]

    def go(command: int, point_m: Point, hold_s: int = 0) -> Item:
        latitude_deg, longitude_deg, height_m = origin.to_geodetic(point_m)
        place = (round(latitude_deg * 1e7), round(longitude_deg * 1e7), round(height_m - home_height_m, 2))
        return Item(command, (hold_s, 0, 0, 0), place)

    waypoint = mavlink.MAV_CMD_NAV_WAYPOINT
    east_m, north_m, ground_m = plan.launch_m
    above_launch_m = (east_m, north_m, flight.height_m)
    items = [
        go(waypoint, plan.launch_m),  # the autopilot overwrites item 0 with its home
        _speed(flight.climb_speed_m_s, mavlink.SPEED_TYPE_CLIMB_SPEED),
        go(mavlink.MAV_CMD_NAV_TAKEOFF, above_launch_m),
    ]
    pass_items = []
    for leg in plan.passes:
        # Many gimbals have little pan, so the aircraft faces the camera's way. Each waypoint undoes that.
        face = Item(mavlink.MAV_CMD_CONDITION_YAW, (round(leg.shots[0].attitude.yaw_deg) % 360, 0, 0, 0))
        items += [_speed(flight.transit_speed_m_s), face, go(waypoint, leg.start_m, _STOP_S)]
        transit = len(items) - 1
        items += [_speed(leg.speed_m_s), face, go(waypoint, leg.end_m)]
        pass_items.append(PassItems(transit, len(items) - 1))
    # Waypoints and not RTL, whose height is a parameter that may lie above the height limit.
    items += [
        _speed(flight.transit_speed_m_s),
        Item(mavlink.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW),  # level, to keep the lens off the ground
        go(waypoint, above_launch_m, _STOP_S),
        _speed(flight.descent_speed_m_s, mavlink.SPEED_TYPE_DESCENT_SPEED),
        go(waypoint, (east_m, north_m, min(ground_m + _FINAL_HEIGHT_M, flight.height_m))),
        go(mavlink.MAV_CMD_NAV_LAND, plan.launch_m),
    ]
    return Route(plan, tuple(items), tuple(pass_items))


def _speed(speed_m_s: float, kind: int = mavlink.SPEED_TYPE_GROUNDSPEED) -> Item:
    return Item(mavlink.MAV_CMD_DO_CHANGE_SPEED, (kind, speed_m_s, 0, 0))
