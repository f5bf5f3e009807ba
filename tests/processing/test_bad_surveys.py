"""Reference surveys with one thing wrong. Each gives right figures, honest sigmas, a warning or nothing."""

import csv
from dataclasses import replace
from datetime import timedelta

import cv2
import numpy as np
import pytest

from missions.errors import WorkFailed
from missions.files.tables import read_table, write_table
from missions.model.tracking import TrackerReading, Tracking
from missions.survey import read_survey
from processing.pipeline import process_survey

pytestmark = pytest.mark.slow

FIGURES = {"pointing": "mrad", "absorber_dx": "mm", "absorber_dz": "mm"}


class Reference:
    def __init__(self, folder, out):
        self.survey, self.out = read_survey(folder / "survey"), out
        with (folder / "truth/modules.csv").open() as table:
            self.truth = {(line["row"], int(line["module"])): line for line in csv.DictReader(table)}

    def process(self, **changes):
        """Keeps the measured modules' lines, errors and sigmas, and their wrong findings."""
        results = process_survey(replace(self.survey, **changes), self.out / "results", workers=2)
        self.warnings = " ".join(results.warnings)
        self.lines = {(m.line.row, m.line.module): m.line for m in results.measured}
        self.errors, self.sigmas = np.transpose([
            [
                (getattr(line, f"{name}_{unit}") - float(self.truth[key][f"{name}_{unit}"]),
                 getattr(line, f"{name}_sigma_{unit}"))
                for name, unit in FIGURES.items()
            ]
            for key, line in self.lines.items()
        ], (2, 0, 1))  # fmt: skip
        self.wrong = {
            key: line.findings
            for key, line in self.lines.items()
            if line.findings != self.truth[key]["planted"].removesuffix("-x").removesuffix("-z")
        }

    def assert_right(self):
        assert not self.wrong
        assert (np.sqrt(np.mean(self.errors**2, axis=0)) < [0.6, 1.2, 1.2]).all()

    def assert_honest(self):
        assert not any(self.wrong.values())
        assert (np.sqrt(np.mean((self.errors / self.sigmas) ** 2, axis=0)) < 2).all()

    def retouched(self, photos, change):
        (self.out / "photos").mkdir()
        for photo in photos:
            pixels = np.clip(change(cv2.imread(self.survey.path_of(photo))), 0, 255).astype(np.uint8)
            cv2.imwrite(self.out / "photos" / photo.file, pixels)
        return {"folder": self.out, "photos": photos}


@pytest.fixture
def uav(shared, tmp_path):
    return Reference(shared / "reference/field-uav", tmp_path)


@pytest.fixture
def blimp(shared, tmp_path):
    return Reference(shared / "reference/field-blimp", tmp_path)


def retagged(photos, **offsets):
    return tuple(p.model_copy(update={k: getattr(p, k) + v for k, v in offsets.items()}) for p in photos)


def test_a_shadow_in_the_rim_is_not_taken_for_the_tube(blimp):
    blimp.process(photos=blimp.survey.photos[::2])
    blimp.assert_right()
    assert (len(blimp.lines), blimp.warnings) == (18, "")


def test_dim_photos_of_varying_exposure_give_the_same(uav):
    random = np.random.default_rng(1)
    uav.process(**uav.retouched(uav.survey.photos[::2], lambda pixels: pixels * random.lognormal(-0.8, 0.15)))
    uav.assert_right()
    assert len(uav.lines) == 12


def test_grey_photos_cannot_tell_ground_from_sky(uav):
    uav.process(
        **uav.retouched(uav.survey.photos[20:66:2], lambda pixels: cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY))
    )
    assert uav.wrong == {("R2", 4): ""}
    assert "cannot judge: 2 across, 3 along" in uav.lines["R2", 4].note


def test_a_hole_in_the_sweep_leaves_facets_unjudged(uav):
    uav.process(photos=uav.survey.photos[20:40] + uav.survey.photos[44:66])
    uav.assert_honest()
    assert "2 across, 3 along" in uav.lines["R2", 4].note
    assert "missing facet cannot be ruled out" in uav.warnings


def test_an_attitude_far_outside_its_sigma_does_not_lock_onto_the_next_module(blimp):
    blimp.process(photos=retagged(blimp.survey.photos[::2], yaw_deg=3))
    blimp.assert_right()
    assert "raise attitude_sigma_deg" in blimp.warnings


def test_a_spell_of_poor_fixes_widens_the_sigmas_of_what_it_saw(uav):
    photos = uav.survey.photos
    floating = retagged(photos[35:53], longitude_deg=0.4 / 91_000, position_sigma_m=0.48)
    uav.process(photos=(photos[:35] + floating + photos[53:])[::2])
    assert not uav.wrong
    assert (abs(uav.errors[:, 0]) < 3 * uav.sigmas[:, 0]).all()
    assert uav.lines["R1", 1].pointing_sigma_mrad < 0.7 < uav.lines["R2", 1].pointing_sigma_mrad


def test_a_wrong_height_is_named_and_widens_the_sigmas(uav):
    uav.process(photos=retagged(uav.survey.photos[::2], height_m=-1))
    uav.assert_honest()
    assert "0.9 m farther" in uav.warnings


def test_a_wrong_focal_length_is_named_and_widens_the_sigmas(uav):
    lens = uav.survey.calibration
    lens = lens.model_copy(update={"fx_px": 1.02 * lens.fx_px, "fy_px": 1.02 * lens.fy_px})
    uav.process(photos=uav.survey.photos[::2], calibration=lens)
    uav.assert_honest()
    assert "2.0% smaller" in uav.warnings


def test_a_tube_that_is_not_as_stated_warns_if_narrower_and_gives_nothing_if_wider(uav):
    def stated(diameter_m):
        collector = uav.survey.site.collector.model_copy(update={"absorber_diameter_m": diameter_m})
        site = uav.survey.site.model_copy(update={"collector": collector})
        return {"site": site, "photos": uav.survey.photos[50::2]}

    uav.process(**stated(0.08))
    uav.assert_honest()
    assert "% narrower than it should be. Check absorber_diameter_m" in uav.warnings
    with pytest.raises(WorkFailed, match=r"1\d% wider"):
        uav.process(**stated(0.06))


def test_a_clock_error_is_suspected_when_rows_point_off_alike(uav):
    uav.process(photos=retagged(uav.survey.photos[::2], time_utc=timedelta(seconds=120)))
    for text in uav.warnings, (uav.out / "results/report.html").read_text():
        assert "2 of 3 rows point off alike" in text
    assert int(uav.warnings.partition("An error of ")[2].split()[0]) == pytest.approx(120, abs=20)


@pytest.mark.parametrize(
    "offsets", [{"height_m": -30}, {"time_utc": timedelta(hours=1)}], ids=["datum", "zone"]
)
def test_a_gross_error_is_refused_with_what_to_check(uav, offsets):
    with pytest.raises(WorkFailed, match="heights" if "height_m" in offsets else r"clock.*tracker\.csv"):
        uav.process(photos=retagged(uav.survey.photos[:40:2], **offsets))


def test_a_sparse_log_widens_the_sigmas(blimp):
    survey = blimp.survey
    log = read_table(survey.folder / "tracker.csv", TrackerReading)
    times = set(sorted({reading.time_utc for reading in log})[::4])
    log = [reading for reading in log if reading.time_utc in times]
    write_table(blimp.out / "tracker.csv", TrackerReading, log)
    (blimp.out / "photos").symlink_to(survey.folder / "photos")
    blimp.process(folder=blimp.out, tracking=Tracking(survey.site.origin, log))
    blimp.assert_honest()
