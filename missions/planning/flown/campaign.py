"""Sorties one after another, over as many days and aircraft as the mission has."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import shapely

from missions.arrays import Array, Point
from missions.errors import BadInput
from missions.planning.airspace import Airspace
from missions.planning.daylight import WAIT_S, BadTime, advice, check_light, check_time
from missions.planning.flown.close import close_lanes
from missions.planning.flown.lanes import Lane
from missions.planning.flown.sortie import Packer
from missions.planning.flown.thermal import thermal_lanes
from missions.planning.flown.uav import uav_lanes
from missions.planning.mission import Mission
from missions.planning.plan import Plan, Sortie, after

_LAUNCH_ROOM_M = 2.0
_LAUNCH_DOUBT_M, _LAUNCH_GRADE, _MOST_LAUNCH_RISE_M = 1.5, 0.05, 20.0
_SEPARATION_M = 30.0  # between the tracks of two aircraft that are up at once


def plan_campaign(mission: Mission, modules: Array, start: datetime) -> Plan:
    flight, sorties, left_out = mission.settings.flight, list[Sortie](), {}
    airspace = Airspace(mission)
    packers = [
        _packer(mission, airspace, modules, n, place_m) for n, place_m in enumerate(flight.launches_m, 1)
    ]
    for packer in packers:
        _check_launch_height(packer)
    may_start = {aircraft for aircraft, packer in enumerate(packers, start=1) if packer.lanes}
    for aircraft, packer in enumerate(packers, start=1):
        others, time, idle_since = tuple(sorties), start, start
        # What cannot be flown at any hour of one day is given up.
        while (
            packer.lanes
            and time - idle_since <= timedelta(days=1)
            and time - start < timedelta(days=flight.most_days)
        ):
            lanes = list(packer.lanes)
            sortie = _in_daylight(packer, time)
            if sortie is None:
                if time == start and (refusal := _bad_time(packer, time)):
                    may_start.remove(aircraft)
                    if not may_start:
                        raise refusal
                time = after(time, WAIT_S)
            elif rival := next((other for other in others if _comes_near(sortie, other)), None):
                packer.lanes = lanes
                time = idle_since = rival.end_time
            else:
                sorties.append(replace(sortie, aircraft=aircraft))
                time = idle_since = after(sortie.end_time, flight.swap_s)
        out_of_days = time - idle_since <= timedelta(days=1)
        for module in _modules_of(packer.lanes):
            late = f"it does not fit in flight.most_days = {flight.most_days}"
            left_out[mission.troughs.ids[module]] = late if out_of_days else str(packer.causes[module])
    return Plan(sorties=tuple(sorted(sorties, key=lambda sortie: sortie.start_time)), left_out=left_out)


def plan_sortie(mission: Mission, modules: Array, launch_time: datetime, launch_m: Point) -> Sortie:
    """The next sortie for a launch now, by the aircraft whose launch point is nearest to where it stands."""
    aircraft = mission.settings.flight.aircraft_at(launch_m)
    packer = _packer(mission, Airspace(mission), modules, aircraft, launch_m)
    _check_launch_height(packer, is_measured=True)
    if not packer.lanes:
        raise BadInput(f"{mission.path}: no module is left for the aircraft at this launch point")
    if sortie := packer.pack(launch_time):
        return replace(sortie, aircraft=aircraft)
    cause = next(iter(packer.causes.values()))
    raise _bad_time(packer, launch_time) or BadInput(f"{mission.path}: nothing can be flown: {cause}")


def _check_launch_height(packer: Packer, is_measured: bool = False) -> None:
    """Exported heights count from the launch point's, so a guess there would move the whole flight."""
    east_m, north_m, up_m = launch_m = np.array(packer.launch_m)
    ground_m = packer.airspace.nearest_ground_m(launch_m)
    likely_m = np.inf if is_measured else _LAUNCH_DOUBT_M + _LAUNCH_GRADE * packer.airspace.room_m(launch_m)
    if abs(up_m - ground_m) > min(likely_m, _MOST_LAUNCH_RISE_M):
        raise BadInput(
            f"{packer.mission.path}: the launch point ({east_m:.0f}, {north_m:.0f}) is {up_m:.1f} m up, but "
            f"the ground at the nearest row is at {ground_m:.1f} m; correct it, or launch level with the rows"
        )


def _packer(mission: Mission, airspace: Airspace, modules: Array, aircraft: int, launch_m: Point) -> Packer:
    place = f"{mission.path}: the launch point ({launch_m[0]:.0f}, {launch_m[1]:.0f}) is"
    if not airspace.allows(np.array(launch_m)):
        raise BadInput(f"{place} outside the fence or in a no-fly zone, with flight.zone_margin_m; move it")
    if airspace.room_m(np.array(launch_m)) < _LAUNCH_ROOM_M:
        raise BadInput(
            f"{place} within {_LAUNCH_ROOM_M:g} m of a collector; set flight.launch_m to open ground"
        )
    flight = mission.settings.flight
    if flight.other_launches_m:
        # The whole mission is shared out, so that no aircraft takes over another's work as it is resumed.
        ours = [
            lane
            for lane in _lanes(mission, airspace, mission.modules)
            if flight.aircraft_at(mission.troughs.centres_m[_modules_of([lane])].mean(axis=0)) == aircraft
        ]
        modules = np.intersect1d(modules, np.array(_modules_of(ours), int))
    return Packer(mission, airspace, launch_m, _lanes(mission, airspace, modules) if len(modules) else [], {})


def _lanes(mission: Mission, airspace: Airspace, modules: Array) -> list[Lane]:
    if mission.settings.kind == "uav":
        return uav_lanes(mission, modules)
    if mission.settings.kind == "thermal":
        return thermal_lanes(mission, modules)
    return close_lanes(mission, airspace, modules)


def _in_daylight(packer: Packer, time: datetime) -> Sortie | None:
    try:
        check_light(packer.mission, time)
    except BadTime as cause:
        packer.causes = dict.fromkeys(_modules_of(packer.lanes), cause) | packer.causes
        return None
    # The hour explains least, so a cause from another hour is kept.
    earlier = {module: cause for module, cause in packer.causes.items() if not isinstance(cause, BadTime)}
    sortie = packer.pack(time)
    packer.causes |= {
        module: cause for module, cause in earlier.items() if isinstance(packer.causes[module], BadTime)
    }
    return sortie


def _bad_time(packer: Packer, time: datetime) -> BadInput | None:
    """The refusal, if the hour alone kept everything from being flown."""
    causes = list(packer.causes.values())
    if not all(isinstance(cause, BadTime) for cause in causes):
        return None
    check = partial(check_time, packer.mission, np.array(_modules_of(packer.lanes)[:1]))
    return BadInput(f"{packer.mission.path}: {causes[0]}; {advice(check, packer.mission, time)}")


def _comes_near(sortie: Sortie, other: Sortie) -> bool:
    """Launches slip, so the whole tracks must keep apart, not just the planned moments."""
    together = sortie.start_time < other.end_time and other.start_time < sortie.end_time
    return (
        together
        and shapely.LineString(sortie.track_m).distance(shapely.LineString(other.track_m)) < _SEPARATION_M
    )


def _modules_of(lanes: list[Lane]) -> list[int]:
    return [module for lane in lanes for piece in lane.pieces for module in piece.tolist()]
