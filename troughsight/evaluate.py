"""Runs the processing for a command, and shows how it went."""

import os
from pathlib import Path

from missions.survey import read_survey
from processing.findings import Limits
from processing.intercept import Sunshape
from processing.output.results import Results
from processing.pipeline import process_survey
from troughsight.terminal import progress_bar, stderr


def evaluate(
    survey_folder: Path,
    results_folder: Path,
    sunshape: Sunshape = Sunshape.PILLBOX,
    limits: Limits | None = None,
    workers: int | None = None,
) -> Results:
    survey = read_survey(survey_folder)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with progress_bar("Processing photos") as progress:
        results = process_survey(
            survey,
            results_folder,
            sunshape=sunshape,
            limits=limits,
            workers=workers or cores,
            progress=progress,
        )
    stderr.print(
        f"Measured {len(results.measured)} of {len(results.modules)} modules from "
        f"{results.photos - len(results.set_aside)} of {results.photos} photos. "
        f"Report: {results_folder / 'report.html'}"
    )
    for warning in results.warnings:
        stderr.print(f"Warning: {warning}")
    return results


def print_findings(results: Results) -> None:
    for line in (module.line for module in results.modules if module.findings):
        print(f"Row {line.row}, module {line.module}: {line.findings}. {line.note}")
