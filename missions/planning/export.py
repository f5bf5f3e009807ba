"""A plan as files: a summary, and every shot."""

import json
from pathlib import Path

from missions.files import disk
from missions.files.tables import Line, UtcTime, format_utc, write_table
from missions.model.site import Site
from missions.planning.plan import Plan


class _ShotLine(Line):
    leg: int
    time_utc: UtcTime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    speed_m_s: float
    yaw_deg: float
    pitch_deg: float
    row: str
    beta_deg: float


def write_plan(folder: Path, site: Site, plan: Plan) -> str:
    """Write `summary.json` and `shots.csv`, and return the summary's text."""
    disk.claim_folder(folder, ("summary.json", "shots.csv"), marker=".troughsight-plan")
    (folder / ".troughsight-plan").touch()
    lines = []
    for number, leg in enumerate(plan.passes, start=1):
        for shot in leg.shots:
            latitude_deg, longitude_deg, height_m = site.origin.to_geodetic(shot.position_m)
            lines.append(
                _ShotLine(
                    leg=number,
                    time_utc=shot.time,
                    latitude_deg=round(latitude_deg, 8),
                    longitude_deg=round(longitude_deg, 8),
                    height_m=round(height_m, 2),
                    speed_m_s=round(leg.speed_m_s, 2),
                    yaw_deg=round(shot.attitude.yaw_deg, 2),
                    pitch_deg=round(shot.attitude.pitch_deg, 2),
                    row=shot.row,
                    beta_deg=round(shot.beta_deg, 3),
                )
            )
    write_table(folder / "shots.csv", _ShotLine, lines)
    summary = {
        "version": 1,
        "launch_utc": format_utc(plan.launch_time),
        "airborne_s": round(plan.airborne_s),
        "photos": len(lines),
        "sorties": 1,
        "modules": sum(len(leg.modules) for leg in plan.passes),
    }
    text = json.dumps(summary, indent=2)
    disk.write_whole(folder / "summary.json", f"{text}\n".encode())
    return text
