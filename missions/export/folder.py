"""The plan folder: a summary, tables, a page, KML, and each sortie for the ground stations."""

import json
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from missions.export import ground_stations
from missions.export.kml import plan_kml
from missions.export.page import plan_page
from missions.export.tables import LeftOutLine, ShotLine, WindowLine, left_out_lines, shot_lines
from missions.files import disk
from missions.files.tables import format_utc, write_table
from missions.planning.airspace import Airspace
from missions.planning.mission import Mission
from missions.planning.plan import Plan
from missions.planning.route import make_route

_MARKER = ".troughsight-plan"
_SORTIE_FILES = ("sortie-[0-9]*.plan", "sortie-[0-9]*.waypoints")


def write_plan(folder: Path, mission: Mission, plan: Plan) -> str:
    """Write every file, and return the text of `summary.json`."""
    old_sorties = [path for pattern in _SORTIE_FILES for path in folder.glob(pattern)]
    names = ["summary.json", "plan.html", "plan.kml", "shots.csv", "windows.csv", "left_out.csv"]
    disk.claim_folder(folder, names + [path.name for path in old_sorties], marker=_MARKER)
    (folder / _MARKER).touch()
    for path in old_sorties:  # one left from another day's plan would be flown in the wrong place
        path.unlink()

    origin, flight, airspace = mission.site.origin, mission.settings.flight, Airspace(mission)
    for number, sortie in enumerate(plan.sorties, start=1):
        route = make_route(sortie, origin, flight, alone=True)
        disk.write_whole(
            folder / f"sortie-{number:02d}.plan", ground_stations.qgc_plan(route, mission).encode()
        )
        disk.write_whole(
            folder / f"sortie-{number:02d}.waypoints", ground_stations.waypoints(route, mission).encode()
        )
    write_table(folder / "shots.csv", ShotLine, shot_lines(plan, origin))
    windows = (
        WindowLine.of(window, number)
        for number, watch in enumerate(plan.watches, 1)
        for window in watch.windows
    )
    write_table(folder / "windows.csv", WindowLine, windows)
    write_table(folder / "left_out.csv", LeftOutLine, left_out_lines(plan))
    summary = _summary(mission, plan)
    disk.write_whole(folder / "plan.kml", plan_kml(mission, plan, airspace))
    disk.write_whole(folder / "plan.html", plan_page(mission, plan, airspace, summary).encode())
    text = json.dumps(summary, indent=2)
    disk.write_whole(folder / "summary.json", f"{text}\n".encode())
    return text


def _summary(mission: Mission, plan: Plan) -> dict[str, Any]:
    zone, outings = ZoneInfo(mission.site.origin.timezone), plan.outings
    is_up = mission.settings.kind != "tripod"
    return {
        "version": 1,
        "kind": mission.settings.kind,
        "start_utc": format_utc(min(outing.start_time for outing in outings)),
        "end_utc": format_utc(max(outing.end_time for outing in outings)),
        "days": len({outing.start_time.astimezone(zone).date() for outing in outings}),
        "airborne_s": round(
            sum((outing.end_time - outing.start_time).total_seconds() for outing in outings) * is_up
        ),
        "photos": sum(len(outing.shots) for outing in outings),
        "sorties": len(outings),
        "modules": sum(len(outing.modules) for outing in outings),
        "modules_left_out": len(plan.left_out),
    }
