"""The mission file: which field to survey, how to fly it, and with what."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, PositiveFloat

from missions.arrays import Point
from missions.errors import BadInput
from missions.files.settings import Settings, Version, read_settings
from missions.model.camera import Calibration
from missions.model.site import Site
from missions.planning.equipment import AutopilotSettings, CameraSettings, StreamSettings


class FlightSettings(Settings):
    height_m: PositiveFloat = 110.0  # above the site's origin
    height_limit_m: PositiveFloat = 120.0  # above the launch point
    clearance_m: PositiveFloat = 15.0  # above the highest collector
    launch_m: Point = (0.0, 0.0, 0.0)  # a run starts where the aircraft stands, at about this height
    step_mrad: float = Field(default=4.5, ge=0.2, le=10)  # change of view angle between photos
    sweep_mrad: float = Field(default=60.0, ge=30, le=200)  # every mirror point is seen this far either side
    max_beta_deg: float = Field(default=60.0, gt=0, le=80)
    transit_speed_m_s: float = Field(default=8.0, ge=1, le=20)
    climb_speed_m_s: float = Field(default=2.5, ge=0.5, le=10)
    descent_speed_m_s: float = Field(default=1.5, ge=0.5, le=10)
    endurance_s: PositiveFloat = 1500.0


class MissionSettings(Settings):
    version: Version = 1
    kind: Literal["uav"]
    site: str  # the path of site.toml, from the mission file's folder
    start: datetime | None = None  # for planning ahead; without an offset, in the site's time zone
    flight: FlightSettings = FlightSettings()
    camera: CameraSettings
    autopilot: AutopilotSettings = AutopilotSettings()
    stream: StreamSettings = StreamSettings()


@dataclass(frozen=True)
class Mission:
    path: Path
    settings: MissionSettings
    site: Site
    calibration: Calibration

    def start_utc(self) -> datetime:
        start, zone = self.settings.start, ZoneInfo(self.site.origin.timezone)
        if start is None:
            raise BadInput(f"{self.path}: start: is missing; give a time like 2027-03-20T10:00:00")
        if start.tzinfo is None:
            start = start.replace(tzinfo=zone)
            if start.utcoffset() != start.replace(fold=1).utcoffset():
                raise BadInput(f"{self.path}: start: the clocks change in that hour; add the UTC offset")
        return start.astimezone(UTC)


def read_mission(path: Path) -> Mission:
    settings = read_settings(path, MissionSettings)
    site = read_settings(path.parent / settings.site, Site)
    return Mission(
        path, settings, site, read_settings(path.parent / settings.camera.calibration, Calibration)
    )
