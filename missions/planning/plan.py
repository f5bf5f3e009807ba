"""What a planner makes. Places are in the site frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from missions.arrays import Array, Point
from missions.model.frames import Attitude
from missions.model.site import ModuleId


class Blocked(Exception):
    """Why some modules cannot be surveyed at a time, and what to change."""


@dataclass(frozen=True)
class Shot:
    time: datetime
    position_m: Point
    attitude: Attitude
    row: str  # the row aimed at
    beta_deg: float
    focal_mm: float | None = None  # of a zoom lens


class Aim(NamedTuple):
    """A gimbal setting that serves from a place on, for an autopilot that flies without our controller."""

    from_m: Point
    attitude: Attitude


@dataclass(frozen=True)
class Pass:
    """A straight leg at a steady speed, with a photo every `spacing_m`; or, if that is 0, a hover for one."""

    start_time: datetime
    end_time: datetime
    start_m: Point
    end_m: Point
    speed_m_s: float
    spacing_m: float
    aims: tuple[Aim, ...]
    modules: tuple[ModuleId, ...]  # those that are done when it ends
    make_shots: Callable[[], list[Shot]] = field(compare=False)  # most passes are only tried, so it waits
    approach_m: tuple[Point, ...] = ()  # the waypoints from the pass before, or from the top of the climb

    @cached_property
    def shots(self) -> list[Shot]:
        return self.make_shots()


@dataclass(frozen=True)
class Sortie:
    """One battery's flight: straight up, the passes, back over the launch point, and down."""

    start_time: datetime
    launch_m: Point
    passes: tuple[Pass, ...]
    homeward_m: tuple[Point, ...]
    airborne_s: float
    aircraft: int = 1

    @property
    def end_time(self) -> datetime:
        return after(self.start_time, self.airborne_s)

    @property
    def track_m(self) -> list[Point]:
        """Every waypoint in the air."""
        legs = ((*leg.approach_m, leg.start_m, leg.end_m) for leg in self.passes)
        return [point for points in (*legs, self.homeward_m) for point in points]

    @property
    def shots(self) -> list[Shot]:
        return [shot for leg in self.passes for shot in leg.shots]

    @property
    def modules(self) -> list[ModuleId]:
        return [module for leg in self.passes for module in leg.modules]


@dataclass(frozen=True)
class Window:
    """The time in which the tube's image sweeps a row's mirror, for a camera that stays put."""

    row: str
    start_time: datetime
    time: datetime  # when it faces the camera
    end_time: datetime
    beta_deg: float
    distance_m: float  # from the vertex, across the row
    fill: float  # the share of the aperture that then shows the tube
    visible: float  # the share that no other row hides


@dataclass(frozen=True)
class Watch:
    """A blimp's day at one mooring, or a tripod's time at one module."""

    station_m: Point
    windows: tuple[Window, ...]
    shots: list[Shot]
    modules: list[ModuleId]

    @property
    def start_time(self) -> datetime:
        return self.shots[0].time

    @property
    def end_time(self) -> datetime:
        return self.shots[-1].time

    @property
    def track_m(self) -> list[Point]:
        return [self.station_m]


@dataclass(frozen=True)
class Plan:
    sorties: tuple[Sortie, ...] = ()
    watches: tuple[Watch, ...] = ()
    left_out: dict[ModuleId, str] = field(default_factory=dict)  # with the cause, and what to change

    @property
    def outings(self) -> tuple[Sortie | Watch, ...]:
        return (*self.sorties, *self.watches)


def after(time: datetime, seconds: float) -> datetime:
    return time + timedelta(seconds=seconds)


def point(point_m: Array) -> Point:
    return float(point_m[0]), float(point_m[1]), float(point_m[2])
