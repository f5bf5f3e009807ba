"""The UAV survey: level passes across the rows, through each row's optical plane as it follows the sun.

A row's optical plane meets the flight level at (height · tan β) to the sun's side of the row, and that line
drifts by some 0.6 m a minute. So every pass is placed for the time at which it is flown.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from missions.arrays import Array, Point
from missions.errors import BadInput
from missions.model.frames import Attitude
from missions.model.site import Row, Site
from missions.model.sun import sun_beta_rad, sun_direction
from missions.planning.mission import Mission
from missions.planning.plan import Pass, Plan, Shot

_AIM_MARGIN_RAD = np.radians(1.5)  # kept free at the image's sides for gimbal error and wind
_PARALLEL_DEG = 0.5  # rows within this angle share passes
_LOWEST_SUN_DEG = 10.0
_RUN_UP_S = 5.0  # to settle on the line, with 2 m more for the corner that an autopilot cuts
_CORNER_M = 2.0
_LEG_OVERHEAD_S = 6.0  # speeding up and slowing down
_FINAL_DESCENT_S = 20.0  # autopilots slow down for the last 10 m


@dataclass(frozen=True)
class _Band:
    """The modules that one pass sweeps: a stretch of parallel rows, as long as the image is wide."""

    across: Array  # the level unit vector across the rows
    line_m: Array  # the point of the flight line from which places across are measured
    modules: dict[Row, list[int]]


def plan_uav_survey(mission: Mission, launch_time: datetime, launch_m: Point) -> Plan:
    """Plan one flight. What cannot be flown is a `BadInput` that says what to change."""
    flight = mission.settings.flight
    _check_heights(mission, launch_m)
    climb_m = flight.height_m - launch_m[2]
    above_launch_m = np.array([launch_m[0], launch_m[1], flight.height_m])
    place_m, time = above_launch_m, _after(launch_time, climb_m / flight.climb_speed_m_s + _LEG_OVERHEAD_S)
    passes = []
    for band in _bands(mission):
        leg, time = _plan_pass(mission, band, place_m, time)
        passes.append(leg)
        place_m = np.array(leg.end_m)
        _check_endurance(mission, (time - launch_time).total_seconds())
    home_s = _transit_s(mission, place_m, above_launch_m) + climb_m / flight.descent_speed_m_s
    airborne_s = (time - launch_time).total_seconds() + home_s + _FINAL_DESCENT_S
    _check_endurance(mission, airborne_s)
    return Plan(launch_time, launch_m, tuple(passes), airborne_s)


def _bands(mission: Mission) -> Iterator[_Band]:
    site, height_m = mission.site, mission.settings.flight.height_m
    length_m = site.collector.module_length_m
    width_m = _band_width_m(mission)
    for rows in _parallel_groups(site):
        across = rows[0].axes()[0]
        along = np.cross([0.0, 0.0, 1.0], across)
        waiting = sorted(
            ((float(centre_m @ along), row, index + 1) for row in rows
             for index, centre_m in enumerate(site.module_centres_m(row))),
            key=lambda module: module[0],
        )  # fmt: skip
        while waiting:
            taken = [module for module in waiting if module[0] - waiting[0][0] + length_m <= width_m]
            waiting = waiting[len(taken) :]
            modules: dict[Row, list[int]] = {}
            for _, row, number in taken:
                modules.setdefault(row, []).append(number)
            yield _Band(across, along * (taken[0][0] + taken[-1][0]) / 2 + [0, 0, height_m], modules)


def _parallel_groups(site: Site) -> list[list[Row]]:
    groups: list[list[Row]] = []
    for row in site.rows:
        for group in groups:
            if abs((row.azimuth_deg - group[0].azimuth_deg + 90) % 180 - 90) <= _PARALLEL_DEG:
                group.append(row)
                break
        else:
            groups.append([row])
    return groups


def _band_width_m(mission: Mission) -> float:
    """The length of row in one image from the least distance, which is with the rows facing straight up."""
    collector, flight = mission.site.collector, mission.settings.flight
    distance_m = flight.height_m - _top_of_field_m(mission.site)
    side_rad, top_rad = np.arctan(mission.calibration.half_view_tangents) - _AIM_MARGIN_RAD
    width_m = 2 * distance_m * float(np.tan(side_rad))
    # At the end of its sweep a row's far rim is a whole aperture beyond the sweep angle.
    if (
        width_m < collector.module_length_m
        or top_rad < flight.sweep_mrad / 1e3 + collector.aperture_m / distance_m
    ):
        raise BadInput(
            f"{mission.path}: from {flight.height_m:g} m the camera's view is too narrow to hold a module "
            "through its sweep; fly higher, use a shorter lens, or lower flight.sweep_mrad"
        )
    return width_m


def _plan_pass(mission: Mission, band: _Band, from_m: Array, leave_time: datetime) -> tuple[Pass, datetime]:
    """The pass that starts at the band's nearer end, and the time at which it ends."""
    flight, interval_s = mission.settings.flight, mission.settings.camera.interval_s
    _check_sun(mission, band, leave_time)
    centres_m = _windows(mission, band, leave_time)[0]
    sense = 1.0 if from_m @ band.across < (centres_m.min() + centres_m.max()) / 2 else -1.0
    heading = sense * band.across

    # Places depend on times and times on places, but the planes drift slowly, so a few rounds settle both.
    first_time = last_time = leave_time
    for _ in range(5):
        (centres_m, halves_m, scales_m), (end_centres_m, end_halves_m, end_scales_m) = (
            _windows(mission, band, time) for time in (first_time, last_time)
        )
        first_m, last_m = (sense * centres_m - halves_m).min(), (sense * end_centres_m + end_halves_m).max()
        step_m = flight.step_mrad / 1e3 * min(scales_m.min(), end_scales_m.min())
        # The view angle changes by the aircraft's motion against the planes', which may come to meet it.
        lasting_s = max((last_time - first_time).total_seconds(), 1.0)
        drift_m_s = (sense * (end_centres_m - centres_m)).min() / lasting_s
        speed_m_s = float(min(step_m / interval_s + min(drift_m_s, 0), flight.transit_speed_m_s))
        if speed_m_s < max(0.2, 4 * abs(drift_m_s)):
            raise BadInput(
                f"{mission.path}: the camera is too slow: the aircraft would creep at {speed_m_s:.2f} m/s; "
                "shorten camera.interval_s, raise flight.step_mrad, or fly higher"
            )
        run_up_m = _CORNER_M + speed_m_s * _RUN_UP_S
        start_m = band.line_m + heading * (first_m - run_up_m)
        first_time = _after(leave_time, _transit_s(mission, from_m, start_m) + run_up_m / speed_m_s)
        count = int(np.ceil((last_m - first_m) / (speed_m_s * interval_s))) + 1
        _check_endurance(mission, count * interval_s)
        last_time = _after(first_time, (count - 1) * interval_s)
        _check_sun(mission, band, last_time)

    places_m = band.line_m + np.outer(first_m + np.arange(count) * speed_m_s * interval_s, heading)
    times = [_after(first_time, index * interval_s) for index in range(count)]
    shots = tuple(_shots(mission, band, places_m, times, speed_m_s * interval_s))
    modules = tuple((row.id, number) for row, numbers in band.modules.items() for number in sorted(numbers))
    leg = Pass(_point(start_m), _point(places_m[-1] + heading * run_up_m), speed_m_s, shots, modules)
    return leg, _after(last_time, run_up_m / speed_m_s)


def _windows(mission: Mission, band: _Band, time: datetime) -> tuple[Array, Array, Array]:
    """For each row: where the flight line crosses its optical plane, half the stretch of line that sweeps
    it, and the metres of line that change the view angle by a radian."""
    site, sweep_rad = mission.site, mission.settings.flight.sweep_mrad / 1e3
    windows = []
    for row in band.modules:
        x_axis, _, z_axis = row.axes(sun_beta_rad(site.origin, row, time))
        x_per_m, z_per_m = band.across @ x_axis, band.across @ z_axis
        centre_m = (row.start_m - band.line_m) @ x_axis / x_per_m
        distance_m = (band.line_m + centre_m * band.across - row.start_m) @ z_axis
        # The line is aslant, so on its far side a step across turns the view less.
        reach_m = site.collector.aperture_m / 2 + distance_m * np.tan(sweep_rad)
        half_m = reach_m / (abs(x_per_m) - abs(z_per_m) * np.tan(sweep_rad))
        nearest_m = distance_m - half_m * abs(z_per_m) - site.collector.reach_m
        windows.append((centre_m, half_m, nearest_m**2 / (distance_m * abs(x_per_m))))
    centres_m, halves_m, scales_m = np.array(windows).T
    return centres_m, halves_m, scales_m


def _shots(
    mission: Mission, band: _Band, places_m: Array, times: list[datetime], spacing_m: float
) -> Iterator[Shot]:
    """A shot at each place from which some row is being swept, looking down that row's optical axis."""
    origin, rows = mission.site.origin, list(band.modules)
    # One yaw serves the whole pass: at noon a gimbal would otherwise spin round between two photos.
    facing = -band.across * (1 if sun_direction(origin, times[len(times) // 2]) @ band.across >= 0 else -1)
    yaw_deg = float(np.degrees(np.arctan2(facing[0], facing[1])) % 360)
    for place_m, time in zip(places_m, times, strict=True):
        centres_m, halves_m, _ = _windows(mission, band, time)
        off_plane_m = abs(centres_m - place_m @ band.across)
        if (off_plane_m <= halves_m + spacing_m).any():
            row = rows[int(off_plane_m.argmin())]
            beta_rad = sun_beta_rad(origin, row, time)
            sight = -row.axes(beta_rad)[2]
            pitch_deg = max(-90.0, float(np.degrees(np.arctan2(sight[2], sight @ facing))) % -360)
            attitude = Attitude(yaw_deg, pitch_deg, 0.0)
            yield Shot(time, _point(place_m), attitude, row.id, float(np.degrees(beta_rad)))


def _check_heights(mission: Mission, launch_m: Point) -> None:
    flight = mission.settings.flight
    place = f"{mission.path}: flight.height_m: {flight.height_m:g} m is"
    if (climb_m := flight.height_m - launch_m[2]) > flight.height_limit_m:
        raise BadInput(
            f"{place} {climb_m:.1f} m above the launch point, over the {flight.height_limit_m:g} m limit"
        )
    if (lowest_m := max(_top_of_field_m(mission.site), launch_m[2]) + flight.clearance_m) > flight.height_m:
        raise BadInput(
            f"{place} too low; clearing the collectors and the launch point needs {lowest_m:.1f} m"
        )


def _check_sun(mission: Mission, band: _Band, time: datetime) -> None:
    origin, limit_deg = mission.site.origin, mission.settings.flight.max_beta_deg
    when = f"{mission.path}: at {time.astimezone(ZoneInfo(origin.timezone)):%Y-%m-%d %H:%M %Z}"
    if (elevation_deg := np.degrees(np.arcsin(sun_direction(origin, time)[2]))) < _LOWEST_SUN_DEG:
        raise BadInput(
            f"{when} the sun's elevation is {elevation_deg:.0f}°; fly when it is above {_LOWEST_SUN_DEG:g}°"
        )
    for row in band.modules:
        if abs(beta_deg := np.degrees(sun_beta_rad(origin, row, time))) > limit_deg:
            raise BadInput(
                f"{when} row {row.id} stands at β = {beta_deg:.0f}°, past flight.max_beta_deg = "
                f"{limit_deg:g}; fly when the rows face further up"
            )


def _check_endurance(mission: Mission, airborne_s: float) -> None:
    if airborne_s > (endurance_s := mission.settings.flight.endurance_s):
        raise BadInput(
            f"{mission.path}: the flight needs at least {airborne_s:.0f} s, over flight.endurance_s = "
            f"{endurance_s:g}; survey fewer rows at a time"
        )


def _top_of_field_m(site: Site) -> float:
    return float(max(site.module_centres_m(row)[:, 2].max() for row in site.rows)) + site.collector.reach_m


def _transit_s(mission: Mission, from_m: Array, to_m: Array) -> float:
    return float(np.linalg.norm(to_m - from_m)) / mission.settings.flight.transit_speed_m_s + _LEG_OVERHEAD_S


def _after(time: datetime, seconds: float) -> datetime:
    return time + timedelta(seconds=seconds)


def _point(point_m: Array) -> Point:
    return float(point_m[0]), float(point_m[1]), float(point_m[2])
