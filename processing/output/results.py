"""The results folder's tables and maps. What was not measured is an empty cell, never a zero."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from missions.arrays import Array
from missions.files import disk
from missions.files.settings import Settings, Version, write_settings
from missions.files.tables import Line, write_table
from missions.model.site import ModuleId
from missions.survey import Survey
from processing.findings import Finding, Limits, judge_row
from processing.intercept import Sunshape
from processing.module.measure import Figure, Maps, Measurement
from processing.photo.strips import Grid

NOT_PHOTOGRAPHED = "no photo shows it from near its optical plane"
_MANIFEST = "results.toml"
_FILES = ("modules.csv", "absorber.csv", "set_aside.csv", "report.html", "maps")


class ModuleLine(Line):
    row: str
    module: int
    pointing_mrad: float | None = None
    pointing_sigma_mrad: float | None = None
    absorber_dx_mm: float | None = None
    absorber_dx_sigma_mm: float | None = None
    absorber_dz_mm: float | None = None
    absorber_dz_sigma_mm: float | None = None
    slope_rms_mrad: float | None = None
    intercept: float | None = None
    coverage: float | None = None
    findings: str = ""
    slope_rms_sigma_mrad: float | None = None
    intercept_sigma: float | None = None
    photos: int | None = None
    note: str = ""  # the findings in words, or why there is no figure


class _AbsorberLine(Line):
    """A triangulated point of a tube. A field survey gives none."""

    row: str
    module: int
    y_m: float
    dx_mm: float
    dz_mm: float


class _SetAsideLine(Line):
    file: str
    reason: str


class _Manifest(Settings):
    version: Version = 1
    sunshape: Sunshape
    limits: Limits


@dataclass(frozen=True)
class ModuleResult:
    line: ModuleLine
    findings: list[Finding]


@dataclass(frozen=True)
class Results:
    survey: Survey
    modules: list[ModuleResult]  # every module of the site, in its order
    set_aside: dict[str, str]  # the reason, by file
    sunshape: Sunshape
    limits: Limits
    warnings: list[str]

    @property
    def photos(self) -> int:
        return len(self.survey.photos)

    @property
    def measured(self) -> list[ModuleResult]:
        return [module for module in self.modules if module.line.intercept is not None]


def collect_results(
    survey: Survey,
    measured: dict[ModuleId, Measurement],
    unmeasured: dict[ModuleId, str],
    set_aside: dict[str, str],
    sunshape: Sunshape,
    limits: Limits,
    warnings: list[str],
) -> Results:
    modules = []
    for row in survey.site.rows:
        numbers = range(1, row.modules + 1)
        findings = judge_row({n: measured[row.id, n] for n in numbers if (row.id, n) in measured}, limits)
        for number in numbers:
            if number in findings:
                line = _line(row.id, number, measured[row.id, number], findings[number])
            else:
                note = unmeasured.get((row.id, number), NOT_PHOTOGRAPHED)
                line = ModuleLine(row=row.id, module=number, note=note)
            modules.append(ModuleResult(line, findings.get(number, [])))
    return Results(survey, modules, dict(sorted(set_aside.items())), sunshape, limits, warnings)


def _line(row: str, number: int, measurement: Measurement, findings: list[Finding]) -> ModuleLine:
    def cells(figure: Figure, scale: float, digits: int, name: str, sigma_name: str) -> dict[str, float]:
        sigma = max(round(figure.sigma * scale, digits), 10.0**-digits)
        return {name: round(figure.value * scale, digits), sigma_name: sigma}

    notes = [finding.detail for finding in findings]
    if unjudged := "; ".join(
        f"{across} across, {along} along" for across, along in measurement.unjudged_facets
    ):
        notes.append(f"Facets that showed no tube, and that these photos cannot judge: {unjudged}.")
    return ModuleLine.model_validate({
        "row": row,
        "module": number,
        **cells(measurement.pointing_rad, 1e3, 2, "pointing_mrad", "pointing_sigma_mrad"),
        **cells(measurement.absorber_dx_m, 1e3, 2, "absorber_dx_mm", "absorber_dx_sigma_mm"),
        **cells(measurement.absorber_dz_m, 1e3, 2, "absorber_dz_mm", "absorber_dz_sigma_mm"),
        **cells(measurement.slope_rms_rad, 1e3, 2, "slope_rms_mrad", "slope_rms_sigma_mrad"),
        **cells(measurement.intercept, 1, 4, "intercept", "intercept_sigma"),
        "coverage": round(measurement.coverage, 3),
        "findings": ";".join(finding.kind for finding in findings),
        "photos": measurement.photos,
        "note": " ".join(notes),
    })  # fmt: skip


def map_name(module: ModuleId) -> str:
    """A file name on any system: characters that are not safe there are percent-encoded."""
    row = re.sub(r'[<>:"/\\|?*%]|^\.', lambda match: f"%{ord(match[0]):02X}", module[0])
    return f"{row}_{module[1]}.npz"


class ResultsWriter:
    """Earlier results in the folder stay whole until the new ones are ready."""

    def __init__(self, folder: Path) -> None:
        disk.claim_folder(folder, _FILES, marker=_MANIFEST)
        self._folder, self._new_maps = folder, folder / ".maps.partial"
        shutil.rmtree(self._new_maps, ignore_errors=True)
        disk.make_folder(self._new_maps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self._new_maps, ignore_errors=True)

    def holds_figures(self) -> bool:
        """Whether an earlier run measured something here."""
        return any(self._folder.glob("maps/*_*.npz"))

    def add_maps(self, module: ModuleId, grid: Grid, maps: Maps) -> None:
        np.savez_compressed(
            self._new_maps / map_name(module),
            x_m=grid.x_m,
            y_m=grid.y_m,
            combined_mrad=(1e3 * maps.combined_rad).astype(np.float32),
            slope_mrad=(1e3 * maps.slope_rad).astype(np.float32),
        )

    def read_maps(self, module: ModuleId) -> dict[str, Array]:
        with np.load(self._new_maps / map_name(module)) as maps:
            return dict(maps)

    def finish(self, results: Results, report_html: str) -> None:
        folder = self._folder
        write_settings(folder / _MANIFEST, _Manifest(sunshape=results.sunshape, limits=results.limits))
        disk.make_folder(folder / "maps")
        for stale in folder.glob("maps/*_*.npz"):
            stale.unlink()
        for name in (map_name((module.line.row, module.line.module)) for module in results.measured):
            (self._new_maps / name).replace(folder / "maps" / name)
        write_table(folder / "modules.csv", ModuleLine, (module.line for module in results.modules))
        write_table(folder / "absorber.csv", _AbsorberLine, [])
        set_aside = (_SetAsideLine(file=file, reason=reason) for file, reason in results.set_aside.items())
        write_table(folder / "set_aside.csv", _SetAsideLine, set_aside)
        disk.write_whole(folder / "report.html", report_html.encode())
