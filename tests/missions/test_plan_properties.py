"""Random sites, dates and headings, for every kind of mission."""

from datetime import date, timedelta

import numpy as np
import pytest

from missions.errors import BadInput
from missions.planning.planner import make_plan
from tests.missions.oracle import FULL_FRAME, assert_sound, write_mission

CAMERAS = {
    "uav": FULL_FRAME | {"focal_mm": 50.0},
    "thermal": {"pixels": [640, 512], "pixel_um": 12.0, "focal_mm": 25.0},
    "blimp": {"pixels": [4000, 3000], "pixel_um": 4.0, "zoom_mm": [14.0, 60.0]},
    "tripod": FULL_FRAME | {"focal_mm": 16.0},
}


def random_mission(folder, kind, seed):
    random = np.random.default_rng(seed)
    longitude_deg = random.uniform(-180, 180)
    day = date(2027, 1, 1) + timedelta(int(random.integers(730)))
    is_wide = kind in ("uav", "thermal", "blimp")
    keys = {
        "origin": {
            "latitude_deg": random.uniform(-38, 38),
            "longitude_deg": longitude_deg,
            "timezone": f"Etc/GMT{-round(longitude_deg / 15):+d}",
        },
        "collector": str(random.choice(["LS-2", "EuroTrough"])),
        "block": {
            "azimuth_deg": random.uniform(0, 360),
            "rows": int(random.integers(1, 9 if is_wide else 3)),
            "modules": int(random.integers(1, 7 if is_wide else 3)),
            "in_line": int(random.integers(1, 3)),
            "spacing_m": float(random.choice([-17.2, 15.0, 40.0])),
            "slope_deg": random.uniform(-2, 2),
            "cross_slope_deg": random.uniform(-2, 2),
        },
        "start": f"{day}T{random.integers(10, 14) - 4 * (kind == 'blimp'):02d}:{random.integers(60):02d}:00",
        "camera": CAMERAS.get(kind, FULL_FRAME),
        "flight": {
            "launch_m": [*(330 * np.sign(random.normal(size=2))).tolist(), 0],
            "endurance_s": random.uniform(560, 900),
        },
        "fence": {"corners_m": [[-400, -400], [400, -400], [400, 400], [-400, 400]]},
        "no_fly": [
            {"centre_m": random.uniform(-120, 120, 2).tolist(), "radius_m": random.uniform(3, 20)},
            {"corners_m": [[150, 200], [200, 150], [260, 260]]},
        ],
    }
    if kind not in ("blimp", "tripod") and random.random() < 0.3:
        keys["parked_beta_deg"] = random.uniform(-30, 30)
    return write_mission(folder, kind=kind, **keys)


@pytest.mark.parametrize("kind", ["uav", "flyover", "two-photo", "thermal", "blimp", "tripod"])
def test_every_planned_module_is_surveyed_and_no_leg_breaks_a_limit(tmp_path, kind):
    planned = left_out = 0
    for seed in range(6 if kind == "blimp" else 12):
        mission = random_mission(tmp_path, kind, seed)
        try:
            plan = make_plan(mission, mission.start_utc())
        except BadInput as refusal:
            print(seed, refusal)
            left_out += len(mission.troughs.ids)
            continue
        print(seed, len(plan.outings), set(plan.left_out.values()))
        assert_sound(mission, plan)
        planned += sum(len(outing.modules) for outing in plan.outings)
        left_out += len(plan.left_out)
    # A planner that gave up would pass all the above.
    assert planned > 2 * left_out
