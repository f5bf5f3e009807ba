"""The tables of a mission file that name the platform's devices and its link to the ground."""

from pydantic import Field

from missions.files.settings import Settings


class AutopilotSettings(Settings):
    address: str | None = None


class CameraSettings(Settings):
    calibration: str  # the path of camera.toml, from the mission file's folder
    interval_s: float = Field(default=0.8, ge=0.1, le=60)  # the shortest that the camera can keep up
    shutter_lag_s: float = Field(default=0.3, ge=0, le=2)


class StreamSettings(Settings):
    platform: str = "uav"
    broker: str | None = None
