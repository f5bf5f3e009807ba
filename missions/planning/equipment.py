"""The tables of a mission file that name the platform's devices and its link to the ground."""

import re
from typing import NamedTuple, Self

from pydantic import Field, PositiveFloat, PositiveInt, ValidationError, field_validator, model_validator

from missions.arrays import Point
from missions.files.settings import Settings
from missions.model.camera import Calibration

_HOST = r"(?P<place>[\w-]{1,63}(?:\.[\w-]{1,63})*|\[[0-9a-fA-F:.]+\])"
_NETWORK = re.compile(rf"(?P<kind>tcp|udpin|udpout):{_HOST}:(?P<number>\d{{1,5}})", re.ASCII)
_SERIAL = re.compile(r"(?P<kind>serial):(?P<place>/[ -~]+):(?P<number>[1-9]\d{3,6})", re.ASCII)
_BROKER = re.compile(rf"mqtt://{_HOST}(?::(?P<number>\d{{1,5}}))?/?", re.ASCII)


class Address(NamedTuple):
    kind: str  # tcp, udpin, udpout, serial or mqtt
    place: str  # a host, or a serial device
    number: int  # a port, or a baud rate


def parse_autopilot_address(text: str) -> Address:
    match = _NETWORK.fullmatch(text) or _SERIAL.fullmatch(text)
    if not match or (match["kind"] != "serial" and not 0 < int(match["number"]) < 65536):
        raise ValueError(
            f"{text!r} is not tcp:HOST:PORT, udpin:HOST:PORT, udpout:HOST:PORT or serial:DEVICE:BAUD"
        )
    return Address(match["kind"], match["place"].strip("[]"), int(match["number"]))


def parse_broker_address(text: str) -> Address:
    if "@" in text:
        raise ValueError("a broker's address takes no user or password")
    match = _BROKER.fullmatch(text)
    if not match or not 0 < (port := int(match["number"] or 1883)) < 65536:
        raise ValueError(f"{text!r} is not an address like mqtt://HOST:1883")
    return Address("mqtt", match["place"].strip("[]"), port)


class AutopilotSettings(Settings):
    address: str | None = None  # planning needs none
    system_id: int = Field(default=1, ge=1, le=255)  # other aircraft may share the link
    timeout_s: float = Field(default=10.0, ge=0.5, le=120)  # this much silence is a lost link
    ready_timeout_s: float = Field(default=180.0, ge=1, le=3600)  # for a fix and the pre-arm checks
    geoid_height_m: float | None = Field(default=None, ge=-110, le=90)  # the receiver's sea level

    @field_validator("address")
    @classmethod
    def _check_address(cls, text: str | None) -> str | None:
        if text is not None:
            parse_autopilot_address(text)
        return text


class CameraSettings(Settings):
    calibration: str | None = None  # the path of camera.toml, from the mission file's folder
    pixels: tuple[PositiveInt, PositiveInt] | None = None  # with the next two, in its place for planning
    pixel_um: float | None = Field(default=None, ge=0.5, le=100)
    focal_mm: float | None = Field(default=None, ge=1, le=2000)
    zoom_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    interval_s: float = Field(default=0.8, ge=0.1, le=60)  # the shortest that the camera can keep up
    shutter_lag_s: float = Field(default=0.3, ge=0, le=2)
    shutter_lag_sigma_s: float = Field(default=0.03, ge=0, le=2)
    attitude_sigma_deg: float = Field(default=1.0, gt=0, le=30)  # of the gimbal and the compass together
    from_antenna_m: Point = (0.0, 0.0, 0.0)  # forward, right and down from the GNSS antenna to the lens
    timeout_s: float = Field(default=10.0, ge=0.5, le=120)  # a capture that takes longer has hung

    @field_validator("from_antenna_m")
    @classmethod
    def _check_on_board(cls, offset_m: Point) -> Point:
        if max(map(abs, offset_m)) > 5:
            raise ValueError("is over 5 m; give metres")
        return offset_m

    @model_validator(mode="after")
    def _check_optics(self) -> Self:
        if self.zoom_mm and not (self.pixel_um and self.zoom_mm[0] < self.zoom_mm[1]):
            raise ValueError("zoom_mm must be [shortest, longest], and needs pixel_um")
        if self.calibration is None:
            self.nominal()
        elif self.pixels or self.focal_mm:
            raise ValueError("give calibration, or pixels and focal_mm, but not both")
        return self

    def nominal(self) -> Calibration:
        focal_mm = self.focal_mm or (self.zoom_mm and self.zoom_mm[0])
        if not (self.pixels and self.pixel_um and focal_mm):
            raise ValueError("give calibration; or, for planning, pixels, pixel_um and focal_mm")
        try:
            return Calibration.nominal(*self.pixels, self.pixel_um, focal_mm)
        except ValidationError:
            raise ValueError("that lens is too wide for that sensor; check pixel_um and focal_mm") from None


class StreamSettings(Settings):
    platform: str = "uav"
    broker: str | None = None
    embedded_port: int = Field(default=1883, ge=0, le=65535)  # 0 takes any free port

    @field_validator("platform")
    @classmethod
    def _check_topic_level(cls, name: str) -> str:
        if not re.fullmatch(r"[\w.-]{1,60}", name, re.ASCII):
            raise ValueError(f"{name!r} cannot be part of a topic; use up to 60 letters, digits, _, . and -")
        return name

    @field_validator("broker")
    @classmethod
    def _check_broker(cls, text: str | None) -> str | None:
        if text is not None:
            parse_broker_address(text)
        return text
