"""Which modules earlier surveys have already covered, going by their tags. A plan resumes with the rest."""

from collections import defaultdict

import numpy as np

from missions.arrays import Array
from missions.errors import BadInput
from missions.model.frames import Frame
from missions.planning.mission import Mission
from missions.survey import Survey

_SWEEP_SHARE = 0.8  # a flight that ran a little late still counts
_MOST_STEPS = 2.2  # and so does one that missed a photo here and there
_SIDE_RAD = 0.35
_LEAST_THERMAL_PX = 2.7  # across the glass, reckoned at the axis below it
_CLOSE_SHARE = 0.15  # of the image that a module must span in a close survey


def covered(mission: Mission, survey: Survey) -> set[int]:
    site = mission.site
    if (survey.site.origin, survey.site.rows) != (site.origin, site.rows):
        raise BadInput(f"{survey.folder}: its site.toml is not that of {mission.path}")
    ours, theirs = mission.calibration, survey.calibration
    if (ours.width_px, ours.height_px) != (theirs.width_px, theirs.height_px):
        raise BadInput(f"{survey.folder}: it was taken with another camera than that of {mission.path}")
    return {
        module
        for module, angles_rad in _view_angles(mission, survey).items()
        if _suffices(mission, np.array(angles_rad))
    }


def _view_angles(mission: Mission, survey: Survey) -> dict[int, list[Array]]:
    """For each module, the view angles of its two rims in every photo that holds it."""
    troughs, lens, angles_rad = mission.troughs, survey.calibration, defaultdict(list)
    for photo in survey.photos:
        if photo.attitude is None:
            continue
        camera = Frame(
            mission.site.origin.to_site_m(photo.latitude_deg, photo.longitude_deg, photo.height_m),
            photo.attitude.camera_axes(),
        )
        right_m, down_m, depth_m = camera.from_site(troughs.centres_m).T
        wide, tall = lens.half_view_tangents
        modules = np.flatnonzero((abs(right_m) < wide * depth_m) & (abs(down_m) < tall * depth_m))
        betas_rad = troughs.betas_rad([photo.time_utc], modules)[0]
        corners_m = troughs.corners_m(betas_rad, modules)
        x_axis, z_axis = troughs.turned(betas_rad, modules)
        sights_m = camera.origin_m - corners_m[:, :2]
        rims_rad = np.arctan2(
            (sights_m * x_axis[:, None]).sum(axis=-1), (sights_m * z_axis[:, None]).sum(axis=-1)
        )
        held = lens.contains(lens.project_px(camera.from_site(corners_m))).all(axis=1)
        px_per_m, kind, collector = (
            lens.fx_px / depth_m[modules],
            mission.settings.kind,
            mission.site.collector,
        )
        if kind == "thermal":  # its frame is smaller than a module
            held = collector.envelope_diameter_m * px_per_m > _LEAST_THERMAL_PX
        elif kind in ("flyover", "two-photo", "tripod"):
            held &= collector.module_length_m * px_per_m > _CLOSE_SHARE * lens.width_px
        for module, rims in zip(modules[held].tolist(), rims_rad[held], strict=True):
            angles_rad[module].append(rims)
    return angles_rad


def _suffices(mission: Mission, angles_rad: Array) -> bool:
    kind, flight = mission.settings.kind, mission.settings.flight
    if kind == "thermal":
        return len(angles_rad) > 1
    if kind == "two-photo":
        return bool(angles_rad.min() < -_SIDE_RAD and angles_rad.max() > _SIDE_RAD)
    if kind == "flyover" and abs(angles_rad).max() < _SIDE_RAD:
        return False
    reach_rad = _SWEEP_SHARE * flight.sweep_mrad / 1e3
    for rim_rad in angles_rad.T:
        steps_rad = np.diff(np.sort(np.clip([-reach_rad, *rim_rad, reach_rad], -reach_rad, reach_rad)))
        if steps_rad.max() > _MOST_STEPS * flight.step_mrad / 1e3:
            return False
    return True
