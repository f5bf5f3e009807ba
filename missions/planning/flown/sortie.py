"""Packs one sortie: the nearest work first, for as long as the battery, the autopilot and the sun allow."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from missions.arrays import Array, Point
from missions.planning.airspace import Airspace, OutOfBounds
from missions.planning.daylight import check_light, check_time
from missions.planning.flown.lanes import Lane, travel_s
from missions.planning.mission import Mission
from missions.planning.plan import Blocked, Sortie, after, point
from missions.planning.route import count_items

_FINAL_DESCENT_S = 20.0  # autopilots slow down for the last 10 m


class _Spent(Blocked):
    """The battery or the autopilot's memory is used up."""


@dataclass
class Packer:
    """One aircraft's share of the work. `lanes` is what is left, and `causes` why, by module."""

    mission: Mission
    airspace: Airspace
    launch_m: Point
    lanes: list[Lane]
    causes: dict[int, Blocked]

    def pack(self, launch_time: datetime) -> Sortie | None:
        """Take a sortie's worth out of the lanes. None if nothing can be flown at that time."""
        sortie = Sortie(launch_time, self.launch_m, (), (), 0.0)
        passed_over = []
        while self.lanes:
            lane = self._take_nearest(sortie)
            skipped, longer = self._first_flyable(sortie, lane)
            if skipped:
                passed_over.append(replace(lane, pieces=lane.pieces[:skipped]))
            if longer is not None:
                lane = replace(lane, pieces=lane.pieces[skipped:])
                count, sortie = self._longest(sortie, lane, longer)
                if lane.pieces[count:]:
                    self.lanes.append(replace(lane, pieces=lane.pieces[count:]))
            elif sortie.passes and isinstance(self.causes[lane.pieces[-1][0]], _Spent):
                break
        self.lanes += passed_over
        return sortie if sortie.passes else None

    def _first_flyable(self, sortie: Sortie, lane: Lane) -> tuple[int, Sortie | None]:
        """How many pieces a zone makes the aircraft skip, and the sortie with the next one, if any can be."""
        for index, piece in enumerate(lane.pieces):
            try:
                return index, self._extended(sortie, lane, [piece])
            except OutOfBounds as cause:
                self.causes |= dict.fromkeys(piece.tolist(), cause)
            except Blocked as cause:
                self.causes |= dict.fromkeys(np.concatenate(lane.pieces[index:]).tolist(), cause)
                break
        return len(lane.pieces), None

    def _take_nearest(self, sortie: Sortie) -> Lane:
        """Take out the lane with the nearest end, turned to begin there."""
        place_m = np.array(sortie.passes[-1].end_m if sortie.passes else self.launch_m)
        ends = [[lane.pieces[0][0], lane.pieces[-1][0]] for lane in self.lanes]
        distances_m = np.linalg.norm(self.mission.troughs.centres_m[ends] - place_m, axis=-1)
        index, is_last = divmod(int(distances_m.argmin()), 2)
        lane = self.lanes.pop(index)
        return replace(lane, pieces=lane.pieces[::-1]) if is_last else lane

    def _longest(self, sortie: Sortie, lane: Lane, with_one: Sortie) -> tuple[int, Sortie]:
        """The most pieces of a lane that can be added, and the sortie with them."""
        fitting = {1: with_one}

        def is_too_many(count: int) -> bool:
            try:
                fitting[count] = self._extended(sortie, lane, lane.pieces[:count])
            except Blocked:
                return True
            return False

        if len(lane.pieces) > 1 and is_too_many(len(lane.pieces)):
            bisect_left(range(2, len(lane.pieces)), True, key=is_too_many)
        return max(fitting), fitting[max(fitting)]

    def _extended(self, sortie: Sortie, lane: Lane, pieces: Sequence[Array]) -> Sortie:
        """The sortie with some pieces flown at its end, and a new way home."""
        mission, flight, modules = self.mission, self.mission.settings.flight, np.concatenate(pieces)
        from_m = np.array(sortie.passes[-1].end_m if sortie.passes else sortie.launch_m)
        leave_time = time = sortie.passes[-1].end_time if sortie.passes else sortie.start_time
        # The start moves a little with the time of getting there.
        for _ in range(3):
            check_time(mission, modules, time)
            legs = lane.lay(pieces, from_m, time)
            for leg in legs:
                self.airspace.check(np.array(leg.start_m), np.array(leg.end_m))
            start_m = np.array(legs[0].start_m)
            way_m = self.airspace.way_m(from_m if sortie.passes else self._over_launch_m(start_m), start_m)
            time = after(leave_time, travel_s(flight, way_m if sortie.passes else [from_m, *way_m]))
            if abs((time - legs[0].start_time).total_seconds()) < 0.5:
                break
        check_time(mission, modules, legs[-1].end_time)

        passes = [
            *sortie.passes,
            replace(legs[0], approach_m=tuple(map(point, way_m[bool(sortie.passes) : -1]))),
        ]
        for leg in legs[1:]:
            between_m = self.airspace.way_m(np.array(passes[-1].end_m), np.array(leg.start_m))
            passes.append(replace(leg, approach_m=tuple(map(point, between_m[1:-1]))))
        end_m = np.array(legs[-1].end_m)
        home_m = self.airspace.way_m(end_m, self._over_launch_m(end_m))
        home_s = travel_s(flight, [*home_m, np.array(sortie.launch_m)]) + _FINAL_DESCENT_S
        airborne_s = (legs[-1].end_time - sortie.start_time).total_seconds() + home_s
        longer = replace(
            sortie, passes=tuple(passes), homeward_m=tuple(map(point, home_m[1:])), airborne_s=airborne_s
        )
        if airborne_s > flight.endurance_s:
            raise _Spent(
                f"it takes {airborne_s:.0f} s to fly there, survey it and return, "
                f"over flight.endurance_s = {flight.endurance_s:g}; launch nearer"
            )
        if count_items(longer) > flight.most_items:
            raise _Spent(f"it needs more mission items than flight.most_items = {flight.most_items}")
        check_light(mission, longer.end_time)
        return longer

    def _over_launch_m(self, level_with_m: Array) -> Array:
        launch_m = np.array(self.launch_m)
        low_m = max(self.airspace.floor_m(launch_m), launch_m[2] + self.mission.settings.flight.clearance_m)
        high_m = min(
            self.airspace.ceiling_m(launch_m), launch_m[2] + self.mission.settings.flight.height_limit_m
        )
        if low_m > high_m:
            raise OutOfBounds("no height over the launch point keeps both the clearance and the height limit")
        return np.append(launch_m[:2], np.clip(level_with_m[2], low_m, high_m))
