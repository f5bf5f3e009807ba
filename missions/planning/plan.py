"""What a planner hands to the controller. Places are in the site frame."""

from dataclasses import dataclass
from datetime import datetime

from missions.arrays import Point
from missions.model.frames import Attitude


@dataclass(frozen=True)
class Shot:
    time: datetime
    position_m: Point
    attitude: Attitude
    row: str  # the row whose optical plane is nearest
    beta_deg: float


@dataclass(frozen=True)
class Pass:
    """A straight, level leg at a steady speed. It begins before its first shot and ends after its last."""

    start_m: Point
    end_m: Point
    speed_m_s: float
    shots: tuple[Shot, ...]
    modules: tuple[tuple[str, int], ...]  # those that it sweeps whole, by row and number


@dataclass(frozen=True)
class Plan:
    """Climb straight up from the launch point, fly the passes in order, come back level, and land."""

    launch_time: datetime
    launch_m: Point
    passes: tuple[Pass, ...]
    airborne_s: float

    @property
    def shots(self) -> list[Shot]:
        return [shot for leg in self.passes for shot in leg.shots]
