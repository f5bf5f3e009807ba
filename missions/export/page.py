"""`plan.html`: one file that opens offline, with a map, a timeline and what was left out."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from missions.export.tables import left_out_lines
from missions.files.pages import render_page
from missions.planning.airspace import Airspace
from missions.planning.mission import Mission
from missions.planning.plan import Plan, Sortie, Watch

# Paul Tol's schemes, which stay apart for colour-blind readers. Red is kept for what is left out.
_COLOURS = ("#0077bb", "#ee7733", "#009988", "#aa4499", "#999933", "#33bbee", "#332288", "#117733")
_MAP_SIZE_PX = np.array([1200, 640])
_TIMELINE_PX, _LABEL_PX = 1200, 170


@dataclass(frozen=True)
class _Bar:
    start: datetime
    end: datetime
    colour: str
    label: str


def plan_page(mission: Mission, plan: Plan, airspace: Airspace, summary: dict[str, Any]) -> str:
    colours = [_COLOURS[number % len(_COLOURS)] for number in range(len(plan.outings))]
    return render_page(
        "missions.export",
        "plan.html.j2",
        mission=mission,
        summary=summary,
        plan=plan,
        colours=colours,
        left_out=left_out_lines(plan),
        map=_map(mission, plan, airspace, colours),
        timeline=_timeline(mission, plan, colours),
    )


def _map(mission: Mission, plan: Plan, airspace: Airspace, colours: list[str]) -> dict[str, Any]:
    """Shapes in page pixels, north up. It frames the work, so a far fence may be cut off."""
    troughs, collector = mission.troughs, mission.site.collector
    colour_of = {
        module: colour
        for outing, colour in zip(plan.outings, colours, strict=True)
        for module in outing.modules
    }
    colour_of |= dict.fromkeys(plan.left_out, "#cc3311")
    planned = [index for index, module in enumerate(troughs.ids) if module in colour_of]
    places_m = np.vstack([troughs.centres_m[planned], *(outing.track_m for outing in plan.outings)])[:, :2]
    size_m = np.ptp(places_m, axis=0) * 1.2 + 2 * collector.module_pitch_m
    middle_m, px_per_m = (places_m.min(axis=0) + places_m.max(axis=0)) / 2, (_MAP_SIZE_PX / size_m).min()

    def pixels(points_m: ArrayLike) -> str:
        points_px = (np.reshape(points_m, (-1, np.shape(points_m)[-1]))[:, :2] - middle_m) * [
            px_per_m,
            -px_per_m,
        ] + _MAP_SIZE_PX / 2
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in points_px)

    stretches = []
    for (row, colour), run in groupby(
        range(len(troughs.ids)), lambda m: (troughs.row_of[m], colour_of.get(troughs.ids[m]))
    ):
        modules, half_m = list(run), troughs.row_axes[row, 1] * collector.module_length_m / 2
        ends_m = troughs.centres_m[modules[0]] - half_m, troughs.centres_m[modules[-1]] + half_m
        stretches.append((pixels(ends_m), colour or "#c9ccd1", mission.site.rows[row].id))
    scale_m = max(
        step * 10**power for step in (1, 2, 5) for power in range(-1, 6) if step * 10**power * px_per_m < 200
    )
    return {
        "size_px": _MAP_SIZE_PX,
        "aperture_px": collector.aperture_m * px_per_m,
        "stretches": stretches,
        "fence": airspace.fence and pixels(airspace.fence.exterior.coords),
        "no_fly": [pixels(zone.exterior.coords) for zone in airspace.no_fly],
        "tracks": [pixels(outing.track_m) for outing in plan.outings],
        "passes": [[pixels([leg.start_m, leg.end_m]) for leg in sortie.passes] for sortie in plan.sorties],
        "marks": [pixels(_mark_m(outing)).split(",") for outing in plan.outings],
        "launches": {tuple(pixels(sortie.launch_m).split(",")) for sortie in plan.sorties},
        "scale": (scale_m, scale_m * px_per_m),
    }


def _mark_m(outing: Sortie | Watch) -> ArrayLike:
    """Where its number goes."""
    if isinstance(outing, Watch):
        return outing.station_m
    longest = max(outing.passes, key=lambda leg: leg.end_time - leg.start_time)
    return np.mean([longest.start_m, longest.end_m], axis=0)


def _timeline(mission: Mission, plan: Plan, colours: list[str]) -> dict[str, Any]:
    """A line of bars for each day and aircraft; for a blimp, for each day and group of like windows."""
    zone, lines = ZoneInfo(mission.site.origin.timezone), defaultdict(list)
    for number, (outing, colour) in enumerate(zip(plan.outings, colours, strict=True), start=1):
        day = f"{outing.start_time.astimezone(zone):%Y-%m-%d}"
        if isinstance(outing, Watch) and mission.settings.kind == "blimp":
            for _, alike in groupby(outing.windows, lambda window: round(abs(window.beta_deg), 1)):
                first, *others = alike
                name = f"{day} {first.row}" + f" +{len(others)}" * bool(others)
                lines[name].append(_Bar(first.start_time, first.end_time, colour, f"β {first.beta_deg:.0f}°"))
        else:
            aircraft = (
                f" aircraft {outing.aircraft}"
                if isinstance(outing, Sortie) and mission.settings.flight.other_launches_m
                else ""
            )
            lines[day + aircraft].append(_Bar(outing.start_time, outing.end_time, colour, str(number)))

    def minutes(bar: _Bar) -> tuple[float, float]:
        """By the clock on the wall at its start."""
        start = bar.start.astimezone(zone)
        first = start.hour * 60 + start.minute + start.second / 60
        return first, first + (bar.end - bar.start).total_seconds() / 60

    spans = np.array([minutes(bar) for bars in lines.values() for bar in bars])
    step = next((step for step in (1, 5, 15, 30, 60) if np.ptp(spans) / step < 13), 120)
    low, high = int(spans.min() // step * step), int(-(-spans.max() // step) * step)

    def x_px(minute: float) -> float:
        return round(_LABEL_PX + (minute - low) / max(high - low, 1) * (_TIMELINE_PX - _LABEL_PX - 25), 1)

    return {
        "width_px": _TIMELINE_PX,
        "ticks": [
            (x_px(minute), f"{minute // 60 % 24:02d}:{minute % 60:02d}")
            for minute in range(low, high + 1, step)
        ],
        "lines": [(name, [(*map(x_px, minutes(bar)), bar) for bar in bars]) for name, bars in lines.items()],
    }
