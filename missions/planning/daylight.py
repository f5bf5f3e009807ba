"""When the light and the rows' angles allow a survey."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from missions.arrays import Array
from missions.model.sun import sun_elevation_deg
from missions.planning.mission import Mission
from missions.planning.plan import Blocked, after

WAIT_S = 600  # the step in which a planner waits for a better time


class BadTime(Blocked):
    """It may do at another hour."""


def check_light(mission: Mission, time: datetime) -> None:
    settings = mission.settings
    if settings.kind == "thermal" and settings.parked_beta_deg is not None:
        return  # glass glows in the dark too
    if (elevation_deg := sun_elevation_deg(mission.site.origin, time)) < settings.flight.lowest_sun_deg:
        raise BadTime(
            f"at {mission.local(time)} the sun's elevation is {elevation_deg:.0f}°, "
            f"under flight.lowest_sun_deg = {settings.flight.lowest_sun_deg:g}"
        )


def check_time(mission: Mission, modules: Array, time: datetime) -> None:
    check_light(mission, time)
    settings, flight = mission.settings, mission.settings.flight
    betas_rad = mission.troughs.betas_rad([time], modules)[0]
    if abs(beta_deg := np.degrees(max(betas_rad, key=abs))) > flight.max_beta_deg:
        cause = f"past flight.max_beta_deg = {flight.max_beta_deg:g}"
    elif (
        settings.kind == "uav"
        and (visible := mission.troughs.unshaded(betas_rad, modules).min()) < flight.least_visible
    ):
        cause = f"where the row in front leaves {visible:.1%} of a mirror visible, under flight.least_visible"
    else:
        return
    if settings.parked_beta_deg is not None:
        raise Blocked(f"parked_beta_deg is {beta_deg:.0f}°, {cause}; park the rows facing further up")
    raise BadTime(f"at {mission.local(time)} the rows stand at β = {beta_deg:.0f}°, {cause}")


def advice(check: Callable[[datetime], None], mission: Mission, time: datetime) -> str:
    """What to do about a time that failed a check."""
    for step in range(1, 86_400 // WAIT_S):
        try:
            check(later := after(time, step * WAIT_S))
        except Blocked:
            continue
        return f"start at {mission.local(later)} or later"
    return "no hour of that day will do, so choose another season or change that limit"
