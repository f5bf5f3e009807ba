"""Where a blimp is moored on each day: as the mission says, or wherever it then sees most of what is left."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from missions.arrays import Array
from missions.errors import BadInput
from missions.model.optics import fill_distance_m
from missions.planning.airspace import Airspace
from missions.planning.fixed.blimp import MOST_SLANT, farthest_m, plan_watch
from missions.planning.fixed.schedule import Day
from missions.planning.mission import Mission
from missions.planning.plan import Plan

_ROOM_M = 4.0  # for the winch and the crew
_CANDIDATES = 1500
_MOST_SAMPLES = 600  # of the modules, for comparing candidates


def plan_blimp(mission: Mission, modules: Array, start: datetime) -> Plan:
    flight, troughs, airspace = mission.settings.flight, mission.troughs, Airspace(mission)
    if flight.height_m > flight.height_limit_m:
        raise BadInput(
            f"{mission.path}: flight.height_m: "
            f"{flight.height_m:g} m is over the {flight.height_limit_m:g} m limit"
        )
    given_m = np.array(mission.settings.blimp.moorings_m).reshape(-1, 2)
    for number, is_usable in enumerate(_usable(airspace, given_m) if len(given_m) else [], start=1):
        if not is_usable:
            raise BadInput(
                f"{mission.path}: blimp.moorings_m[{number}]: is outside the fence, in a no-fly zone, "
                f"or within {_ROOM_M:g} m of a collector"
            )
    places_m = given_m if len(given_m) else _candidates_m(mission, airspace, modules)
    cameras_m = np.column_stack([places_m, airspace.ground_m(places_m) + flight.height_m])
    if (cameras_m[:, 2] < airspace.floor_m(cameras_m)).any():
        raise BadInput(
            f"{mission.path}: flight.height_m: {flight.height_m:g} m is too low to clear the collectors"
        )

    first_day = start.astimezone(ZoneInfo(mission.site.origin.timezone)).date()
    watches, causes = [], dict[int, str]()
    for number in range(min(len(given_m) or flight.most_days, flight.most_days)):
        day = Day(troughs, first_day + timedelta(number), flight.lowest_sun_deg, not_before=start)
        camera_m = cameras_m[number if len(given_m) else _best(mission, day, cameras_m, modules)]
        watch, causes = plan_watch(mission, day, camera_m, modules)
        watches += [watch] if watch else []
        modules = np.array(sorted(causes), int)
        if not causes or not (watch or len(given_m) or number == 0):  # the first day may be all but over
            break
    else:
        if len(given_m) != number + 1:
            causes = dict.fromkeys(causes, f"it does not fit in flight.most_days = {flight.most_days}")
    return Plan(
        watches=tuple(watches), left_out={troughs.ids[module]: cause for module, cause in causes.items()}
    )


def _usable(airspace: Airspace, places_m: Array) -> Array:
    return airspace.allows(places_m) & (airspace.room_m(places_m) >= _ROOM_M)


def _candidates_m(mission: Mission, airspace: Airspace, modules: Array) -> Array:
    """Open ground in and round the field, spread evenly but not on a grid that could match the rows'."""
    centres_m, beyond_m = mission.troughs.centres_m[modules, :2], 1.5 * mission.settings.flight.height_m
    low_m, high_m = centres_m.min(axis=0) - beyond_m, centres_m.max(axis=0) + beyond_m
    spread = np.outer(np.arange(4 * _CANDIDATES), [0.7548776662, 0.5698402910]) % 1  # Roberts's R2 sequence
    places_m = np.round(low_m + spread * (high_m - low_m))
    if not (usable := _usable(airspace, places_m)).any():
        raise BadInput(f"{mission.path}: the fence and the no-fly zones leave no open ground to moor on")
    return places_m[usable][:_CANDIDATES]


def _best(mission: Mission, day: Day, cameras_m: Array, modules: Array) -> int:
    """The candidate that sees most modules, roughly; of equals, the nearest to the fill distance."""
    troughs, settings, collector = mission.troughs, mission.settings, mission.site.collector
    if not day.has_sun:
        return 0
    modules = np.random.default_rng(0).permutation(modules)[:_MOST_SAMPLES]
    betas_rad = day.betas_rad[:, troughs.row_of[modules]]
    low_rad, high_rad = np.nanmin(betas_rad, axis=0), np.nanmax(betas_rad, axis=0)
    steepest_rad = min(np.radians(settings.flight.max_beta_deg), _steepest_visible_rad(mission))
    reach_rad = (settings.flight.sweep_mrad + 2 * settings.flight.step_mrad) / 1e3
    sees, misfits = [], []
    for camera_m in cameras_m:
        facing_rad, distances_m, along_m = troughs.sight(camera_m, modules)
        ranges_m, slants = np.hypot(distances_m, along_m), abs(along_m / distances_m)
        half_rad = reach_rad + collector.aperture_m / 2 / distances_m
        passes_by = (facing_rad - half_rad > low_rad) & (facing_rad + half_rad < high_rad)
        sees.append(
            passes_by
            & (abs(facing_rad) < steepest_rad)
            & (ranges_m < farthest_m(mission))
            & (slants < MOST_SLANT)
        )
        misfits.append(np.mean(abs(np.log(ranges_m / fill_distance_m(collector))) + slants))
    return int(np.lexsort([misfits, -np.sum(sees, axis=1)])[0])


def _steepest_visible_rad(mission: Mission) -> float:
    """Of a row behind another, spacing · cos β shows."""
    troughs, aperture_m = mission.troughs, mission.site.collector.aperture_m
    spacings_m = [np.inf]
    for group, across, _ in troughs.parallel_groups(np.arange(len(troughs.ids))):
        gaps_m = np.diff(np.sort(troughs.centres_m[group] @ across))
        spacings_m += gaps_m[gaps_m > aperture_m].tolist()
    return float(
        np.arccos(min(1, 1.05 * mission.settings.flight.least_visible * aperture_m / min(spacings_m)))
    )
