"""Checks a plan without the planner's geometry: pvlib's sun, scipy's rotations, matplotlib's polygons."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pvlib
import tomli_w
from matplotlib.path import Path as Polygon
from scipy.spatial.transform import Rotation

from missions.planning.mission import read_mission

FULL_FRAME = {"pixels": [6000, 4000], "pixel_um": 6.0, "focal_mm": 24.0}


def write_mission(folder, *, origin=None, collector="EuroTrough", block=None, **keys):
    """A mission over one regular block, by default three rows of three modules in Spain."""
    site = {
        "axis_height_m": 3.3,
        "origin": {"latitude_deg": 37.0, "longitude_deg": 0.0, "height_m": 500.0} | (origin or {}),
        "collector": {"type": collector},
        "blocks": [{"start_m": [0, 0, 3.3], "rows": 3, "spacing_m": 17.2, "modules": 3} | (block or {})],
    }
    keys["flight"] = {"launch_m": [-30, -30, 0]} | keys.get("flight", {})
    mission = {
        "kind": "uav",
        "site": "site.toml",
        "start": "2027-06-01T10:00:00",
        "camera": FULL_FRAME,
    } | keys
    (folder / "site.toml").write_text(tomli_w.dumps(site))
    (folder / "mission.toml").write_text(tomli_w.dumps(mission))
    return read_mission(folder / "mission.toml")


def row_axis(row):
    return Rotation.from_euler("xz", [row.slope_deg, -row.azimuth_deg], degrees=True).apply([0, 1, 0])


def axis_point_m(site, row, number):
    collector = site.collector
    along_m = (number - 1) * (
        collector.module_length_m + collector.module_gap_m
    ) + collector.module_length_m / 2
    return row.start_m + along_m * row_axis(row)


class Photos:
    """What some shots see of any module."""

    def __init__(self, mission, shots):
        self.mission, origin = mission, mission.site.origin
        self.places_m = np.array([shot.position_m for shot in shots])
        # Rows are forward, right and down, in east, north, up.
        ned = Rotation.from_euler("ZYX", [shot.attitude for shot in shots], degrees=True).as_matrix()
        self.cameras = ned.transpose(0, 2, 1)[..., [1, 0, 2]] * [1, 1, -1]
        lens, camera = mission.calibration, mission.settings.camera
        self.focals_px = np.array(
            [1e3 * s.focal_mm / camera.pixel_um if s.focal_mm else lens.fx_px for s in shots]
        )
        times = pd.DatetimeIndex([shot.time for shot in shots])
        sun = pvlib.solarposition.get_solarposition(
            times, origin.latitude_deg, origin.longitude_deg, origin.height_m
        )
        angles_deg = np.column_stack([sun.apparent_elevation, -sun.azimuth])
        self.suns, self.elevations_deg = (
            Rotation.from_euler("xz", angles_deg, degrees=True).apply([0, 1, 0]),
            angles_deg[:, 0],
        )
        self.betas_deg = np.array([shot.beta_deg for shot in shots])

    def axes(self, row):
        """The row's x, y and z in each shot."""
        axis, settings = row_axis(row), self.mission.settings
        if settings.kind == "tripod" or settings.parked_beta_deg is not None:
            betas_deg = (
                self.betas_deg
                if settings.kind == "tripod"
                else np.full(len(self.suns), settings.parked_beta_deg)
            )
            facing = Rotation.from_rotvec(np.outer(betas_deg, axis), degrees=True).apply([0, 0, 1])
        else:
            facing = self.suns
        across = np.cross(axis, facing)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        return np.stack([across, np.broadcast_to(axis, across.shape), np.cross(across, axis)], axis=1)

    def see(self, row, number, local_m):
        """For a module's `[shot, point]`: whether it is in the image, its view angle and its pixel's size."""
        site, lens, axes = self.mission.site, self.mission.calibration, self.axes(row)
        points_m = (
            axis_point_m(site, row, number)
            + (np.array(local_m) + np.array([0, 0, site.collector.vertex_offset_m])) @ axes
        )
        rays_m = points_m - self.places_m[:, None]
        forward_m, right_m, down_m = np.einsum("sij,spj->isp", self.cameras, rays_m)
        pixel_m = forward_m / self.focals_px[:, None]
        inside = (abs(right_m) < pixel_m * lens.width_px / 2) & (abs(down_m) < pixel_m * lens.height_px / 2)
        x_m, _, z_m = np.einsum("sij,spj->isp", axes, -rays_m)
        return inside, 1e3 * np.arctan2(x_m, z_m), pixel_m

    def sweep(self, row, number):
        """The corners' view angles and pixel sizes, in the shots that hold the whole mirror."""
        collector = self.mission.site.collector
        x_m, y_m = collector.aperture_m / 2, collector.module_length_m / 2
        corners_m = [
            [i * x_m, j * y_m, x_m**2 / 4 / collector.focal_length_m] for i in (-1, 1) for j in (-1, 1)
        ]
        inside, angles_mrad, pixels_m = self.see(row, number, corners_m)
        return angles_mrad[inside.all(axis=1)], pixels_m[inside.all(axis=1)]


def coarsest_step_mrad(angles_mrad, reach_mrad):
    """The widest gap in any corner's view angles within a reach of 0, counting that to the reach itself."""
    angles_mrad = np.vstack(
        [np.clip(angles_mrad, -reach_mrad, reach_mrad), [[-reach_mrad] * 4, [reach_mrad] * 4]]
    )
    return np.diff(np.sort(angles_mrad, axis=0), axis=0).max()


def assert_surveyed(mission, outing):
    """Every module that an outing claims is seen as its kind of mission needs."""
    settings, collector = mission.settings, mission.site.collector
    photos, rows = Photos(mission, outing.shots), {row.id: row for row in mission.site.rows}
    assert np.diff([shot.time.timestamp() for shot in outing.shots]).min() > settings.camera.interval_s - 1e-3
    if not (settings.kind == "thermal" and settings.parked_beta_deg is not None):
        assert photos.elevations_deg.min() > settings.flight.lowest_sun_deg - 0.1
    tube_m = [
        [0, y_m, collector.focal_length_m] for y_m in np.linspace(-0.5, 0.5, 5) * collector.module_length_m
    ]
    for row, number in outing.modules:
        angles_mrad, pixels_m = photos.sweep(rows[row], number)
        inside, tube_mrad, tube_pixels_m = photos.see(rows[row], number, tube_m)
        if settings.kind == "thermal":
            across_px = collector.envelope_diameter_m / tube_pixels_m.clip(1e-9)
            assert (inside & (across_px >= 3) & (across_px <= 5)).sum(axis=0).min() >= 3
            continue
        if settings.kind != "two-photo":
            assert (
                coarsest_step_mrad(angles_mrad, settings.flight.sweep_mrad) < 1.03 * settings.flight.step_mrad
            )
        wide_deg = np.degrees(tube_mrad[inside.all(axis=1), 0] / 1e3)
        if settings.kind == "two-photo":
            assert min(-wide_deg.min(), wide_deg.max()) > 25
        if settings.kind == "flyover":
            assert np.ptp(wide_deg) > 35
        if settings.kind == "blimp":
            assert pixels_m.mean(axis=1).min() < 1.02 * settings.blimp.resolution_m


def assert_within_limits(mission, sortie):
    """Every metre of a sortie's track, and its times."""
    site, settings, flight = mission.site, mission.settings, mission.settings.flight
    track_m = np.array(sortie.track_m)
    assert tuple(track_m[0, :2]) == tuple(track_m[-1, :2]) == sortie.launch_m[:2]
    points_m = np.vstack([np.linspace(a, b, int(np.linalg.norm(b - a)) + 2) for a, b in pairwise(track_m)])
    axes_m = np.array([axis_point_m(site, row, n + 1) for row in site.rows for n in range(row.modules)])
    for chunk_m in np.array_split(points_m, len(points_m) // 200 + 1):
        level_m = np.linalg.norm(chunk_m[:, None, :2] - axes_m[:, :2], axis=-1)
        above_m = chunk_m[:, 2:] - axes_m[:, 2]
        assert (
            above_m[np.arange(len(chunk_m)), level_m.argmin(axis=1)] + site.axis_height_m
            <= flight.height_limit_m + 0.01
        ).all()
        assert (
            above_m[level_m < site.collector.module_length_m]
            >= flight.clearance_m + site.collector.aperture_m / 2
        ).all()
    if settings.fence:
        assert Polygon(settings.fence.corners_m).contains_points(points_m[:, :2]).all()
    for zone in settings.no_fly:
        if zone.corners_m:
            assert not Polygon(zone.corners_m).contains_points(points_m[:, :2]).any()
        else:
            assert (
                np.linalg.norm(points_m[:, :2] - zone.centre_m, axis=1).min()
                > zone.radius_m + 0.9 * flight.zone_margin_m
            )

    # No less than flying it all at full speed would take, and no more than the battery gives.
    passes_s = sum(
        np.linalg.norm(np.subtract(leg.end_m, leg.start_m)) / leg.speed_m_s for leg in sortie.passes
    )
    upright_s = (track_m[0, 2] - sortie.launch_m[2]) / flight.climb_speed_m_s + (
        track_m[-1, 2] - sortie.launch_m[2]
    ) / flight.descent_speed_m_s
    transits = [(sortie.passes[-1].end_m, *sortie.homeward_m)]
    transits += [
        (*([a.end_m] if a else []), *b.approach_m, b.start_m) for a, b in pairwise((None, *sortie.passes))
    ]
    transit_s = (
        sum(np.linalg.norm(np.diff(way_m, axis=0)[:, :2], axis=1).sum() for way_m in transits)
        / flight.transit_speed_m_s
    )
    assert passes_s + upright_s + transit_s < sortie.airborne_s <= flight.endurance_s
    assert max(leg.speed_m_s for leg in sortie.passes) <= flight.transit_speed_m_s
    assert sortie.start_time < sortie.shots[0].time <= sortie.shots[-1].time < sortie.end_time


def assert_sound(mission, plan):
    """Each module is surveyed once or listed with a cause, and nothing breaks a limit."""
    settings = mission.settings
    wanted = [
        (row.id, n)
        for row in mission.site.rows
        for n in range(1, row.modules + 1)
        if row.id in (settings.rows or [row.id]) and n in (settings.modules or [n])
    ]
    assert sorted(
        [module for outing in plan.outings for module in outing.modules] + list(plan.left_out)
    ) == sorted(wanted)
    assert all(plan.left_out.values())
    for outing in plan.outings:
        assert_surveyed(mission, outing)
    for sortie in plan.sorties:
        assert_within_limits(mission, sortie)
    for aircraft in {sortie.aircraft for sortie in plan.sorties}:
        for a, b in pairwise(sortie for sortie in plan.sorties if sortie.aircraft == aircraft):
            assert (b.start_time - a.end_time).total_seconds() >= settings.flight.swap_s - 1e-3
