import csv

import numpy as np
import pytest

from missions.model.collector import Collector
from processing.intercept import Sunshape, caught_share, design_intercept


def test_intercepts_agree_with_soltrace(shared):
    with (shared / "outside/soltrace-intercept.csv").open() as table:
        lines = list(csv.DictReader(table))
    misses = [
        design_intercept(
            Collector(type=line["collector"]),
            Sunshape.PILLBOX,
            slope_sigma_rad=float(line["slope_mrad"]) / 1e3,
            pointing_rad=float(line["pointing_mrad"]) / 1e3,
            dx_m=float(line["absorber_dx_mm"]) / 1e3,
            dz_m=float(line["absorber_dz_mm"]) / 1e3,
        )
        - float(line["intercept"])
        for line in lines
    ]
    print(f"worst of {len(lines)}: {max(map(abs, misses)):.4f}")
    assert max(map(abs, misses)) < 0.001


def test_the_tubes_edge_cuts_the_sun_as_a_chord_cuts_a_disc():
    centres_rad = 0.02 + 4.65e-3 * np.array([-1.1, 0, 0.5, 1.1])
    segment = (np.pi / 3 - np.sqrt(3) / 4) / np.pi
    assert caught_share(centres_rad, np.array(0.02), Sunshape.PILLBOX) == pytest.approx(
        [1, 0.5, segment, 0], abs=1e-3
    )
