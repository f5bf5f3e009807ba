"""A route in the mission formats of QGroundControl and Mission Planner."""

import json
from typing import Any

from missions.planning.mission import Mission
from missions.planning.route import Item, Route

_FRAME_GLOBAL, _FRAME_MISSION, _FRAME_ABOVE_HOME = 0, 2, 3
_ARDUPILOT, _QUADROTOR = 3, 2


def qgc_plan(route: Route, mission: Mission) -> str:
    speed_m_s = mission.settings.flight.transit_speed_m_s
    items = [
        {
            "type": "SimpleItem",
            "autoContinue": True,
            "doJumpId": number,
            "command": item.command,
            "frame": _frame(item),
            "params": _params(item),
        }
        | ({"Altitude": item.place[2], "AltitudeMode": 1, "AMSLAltAboveTerrain": None} if item.place else {})
        for number, item in enumerate(route.items[1:], start=1)
    ]
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "troughsight",
        "mission": {
            "version": 2,
            "firmwareType": _ARDUPILOT,
            "vehicleType": _QUADROTOR,
            "cruiseSpeed": speed_m_s,
            "hoverSpeed": speed_m_s,
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": _home(route, mission),
            "items": items,
        },
        "geoFence": _geofence(mission),
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2) + "\n"


def waypoints(route: Route, mission: Mission) -> str:
    lines = [(0, 1, _FRAME_GLOBAL, route.items[0].command, 0, 0, 0, 0, *_home(route, mission), 1)]
    lines += [
        (n, 0, _frame(item), item.command, *_params(item), 1)
        for n, item in enumerate(route.items[1:], start=1)
    ]
    return "QGC WPL 110\n" + "".join("\t".join(f"{cell:.10g}" for cell in line) + "\n" for line in lines)


def _geofence(mission: Mission) -> dict[str, Any]:
    """Circles stay circles, since an autopilot has room for few fence points."""
    settings, origin = mission.settings, mission.site.origin
    fence: dict[str, Any] = {"version": 2, "circles": [], "polygons": []}

    def degrees(place_m: tuple[float, float]) -> tuple[float, float]:
        return origin.to_geodetic((*place_m, 0))[:2]

    for zone in filter(None, [settings.fence, *settings.no_fly]):
        entry: dict[str, Any] = {"version": 1, "inclusion": zone is settings.fence}
        if zone.centre_m:
            fence["circles"].append(
                entry | {"circle": {"center": degrees(zone.centre_m), "radius": zone.radius_m}}
            )
        else:
            fence["polygons"].append(
                entry | {"polygon": zone.corners_deg or list(map(degrees, zone.corners_m or ()))}
            )
    return fence


def _home(route: Route, mission: Mission) -> list[float]:
    """For display only, as the autopilot sets its own. These formats want its height above sea level."""
    latitude_deg, longitude_deg, height_m = mission.site.origin.to_geodetic(route.sortie.launch_m)
    return [
        round(latitude_deg, 7),
        round(longitude_deg, 7),
        round(height_m - (mission.settings.autopilot.geoid_height_m or 0), 2),
    ]


def _frame(item: Item) -> int:
    return _FRAME_ABOVE_HOME if item.place else _FRAME_MISSION


def _params(item: Item) -> list[float]:
    latitude, longitude, height_m = item.place or (0, 0, 0)
    return [*item.params, latitude / 1e7, longitude / 1e7, height_m]
