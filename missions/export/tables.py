"""A plan's tables, and that of `troughsight schedule`."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import groupby

import numpy as np

from missions.arrays import Point
from missions.files.tables import Line, UtcTime
from missions.model.site import Origin, Site
from missions.planning.fixed.schedule import Day
from missions.planning.plan import Blocked, Plan, Window
from missions.planning.troughs import Troughs


class ShotLine(Line):
    sortie: int
    time_utc: UtcTime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    east_m: float
    north_m: float
    up_m: float
    yaw_deg: float
    pitch_deg: float
    focal_mm: float | None
    row: str
    beta_deg: float


class ScheduleLine(Line):
    row: str
    time_utc: UtcTime | None = None
    beta_deg: float | None = None
    distance_m: float | None = None
    fill: float | None = None
    visible: float | None = None
    note: str = ""


class WindowLine(ScheduleLine):
    sortie: int
    start_utc: UtcTime
    end_utc: UtcTime

    @staticmethod
    def of(window: Window, sortie: int) -> "WindowLine":
        return WindowLine(
            **dict(_facing(window)), sortie=sortie, start_utc=window.start_time, end_utc=window.end_time
        )


class LeftOutLine(Line):
    row: str
    modules: str
    cause: str


def shot_lines(plan: Plan, origin: Origin) -> Iterator[ShotLine]:
    for number, outing in enumerate(plan.outings, start=1):
        places = origin.all_to_geodetic(np.array([shot.position_m for shot in outing.shots])).tolist()
        for shot, (latitude_deg, longitude_deg, height_m) in zip(outing.shots, places, strict=True):
            east_m, north_m, up_m = np.round(shot.position_m, 3).tolist()
            yield ShotLine(
                sortie=number,
                time_utc=shot.time,
                latitude_deg=round(latitude_deg, 8),
                longitude_deg=round(longitude_deg, 8),
                height_m=round(height_m, 3),
                east_m=east_m,
                north_m=north_m,
                up_m=up_m,
                yaw_deg=round(shot.attitude.yaw_deg, 2),
                pitch_deg=round(shot.attitude.pitch_deg, 2),
                focal_mm=shot.focal_mm and round(shot.focal_mm, 1),
                row=shot.row,
                beta_deg=round(shot.beta_deg, 3),
            )


def schedule_lines(site: Site, day: date, observer_m: Point) -> list[ScheduleLine]:
    """A line for each time that a row faces the observer, in order; then the rows that never do."""
    turning, facing, never = Day(Troughs(site), day), [], []
    for index, row in enumerate(site.rows):
        try:
            facing += turning.windows(index, np.array(observer_m))
        except Blocked as cause:
            never.append(ScheduleLine(row=row.id, note=str(cause)))
    return [_facing(window) for window in sorted(facing, key=lambda window: window.time)] + never


def left_out_lines(plan: Plan) -> list[LeftOutLine]:
    numbers = defaultdict(list)
    for (row, number), cause in plan.left_out.items():
        numbers[row, cause].append(number)
    return [
        LeftOutLine(row=row, modules=_ranges(each), cause=cause) for (row, cause), each in numbers.items()
    ]


def _facing(window: Window) -> ScheduleLine:
    return ScheduleLine(
        row=window.row,
        time_utc=window.time,
        beta_deg=round(window.beta_deg, 3),
        distance_m=round(window.distance_m, 2),
        fill=round(window.fill, 3),
        visible=round(window.visible, 3),
    )


def _ranges(numbers: list[int]) -> str:
    """Such as `1 to 4, 9`. With a hyphen, a spreadsheet would make a date of it."""
    runs = (
        [n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
