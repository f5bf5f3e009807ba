"""From a survey folder to a results folder: work per photo, reduce per module, judge per row."""

import multiprocessing
import signal
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from missions.errors import BadInput, WorkFailed
from missions.model.camera import Calibration
from missions.model.site import ModuleId
from missions.survey import Survey
from processing import doubts
from processing.findings import Limits
from processing.intercept import Sunshape
from processing.module.measure import Measurement, measure_module
from processing.output.report import render_report
from processing.output.results import NOT_PHOTOGRAPHED, Results, ResultsWriter, collect_results
from processing.photo.image import read_image
from processing.photo.pose import refine_pose
from processing.photo.strips import Grid, Strip, cut_strip
from processing.photo.tags import TRIAL_PHOTOS, TagErrors, judge_tags, try_tags
from processing.photo.views import Unusable, View, Viewfinder
from processing.schedule import make_schedule

K = TypeVar("K")
Progress = Callable[[int, int], None]  # photos done, of how many


def process_survey(
    survey: Survey,
    folder: Path,
    *,
    sunshape: Sunshape = Sunshape.PILLBOX,
    limits: Limits | None = None,
    workers: int = 1,
    progress: Progress = lambda done, total: None,
) -> Results:
    """Write the results folder. If no module could be measured this fails, and earlier figures there stay."""
    if not (survey.folder / "photos").is_dir():
        raise BadInput(f"{survey.folder / 'photos'}: no such folder")
    with ResultsWriter(folder) as writer:
        results = _measure_survey(survey, writer, sunshape, limits or Limits(), workers, progress)
        keep_earlier = not results.measured and writer.holds_figures()
        if not keep_earlier:
            writer.finish(results, render_report(results, writer.read_maps))
    if not results.measured:
        sentences = [f"no module could be measured: {_main_cause(results)}.", *results.warnings]
        if keep_earlier:
            sentences.append(f"The earlier results in {folder} are kept.")
        raise WorkFailed(f"{survey.folder}: {' '.join(sentences)}")
    return results


def _measure_survey(
    survey: Survey,
    writer: ResultsWriter,
    sunshape: Sunshape,
    limits: Limits,
    workers: int,
    progress: Progress,
) -> Results:
    viewfinder, lens = Viewfinder(survey), survey.calibration
    schedule = make_schedule(survey, viewfinder)
    grid = Grid(survey.site.collector, schedule.pixel_m)
    spoiled: dict[str, str] = {}
    measured: dict[ModuleId, Measurement] = {}
    unmeasured: dict[ModuleId, str] = {}

    def photo_jobs() -> Iterator[tuple[int, Callable[[], Any]]]:
        for index in schedule.useful:
            photo = survey.photos[index]
            view = tag_errors.widen(viewfinder.view(photo))
            yield index, partial(photo_strips, survey.path_of(photo), view, grid, lens)

    def module_jobs(executor: Executor) -> Iterator[tuple[ModuleId, Callable[[], Any]]]:
        sweeps = defaultdict(list)
        for done, (index, future) in enumerate(_in_order(executor, photo_jobs(), workers), start=1):
            try:
                for module, strip in future.result().items():
                    sweeps[module].append(strip)
            except Unusable as reason:
                spoiled[survey.photos[index].file] = str(reason)
            progress(done, len(schedule.useful))
            for module in schedule.completed.get(index, []):
                yield module, partial(measure_module, sweeps.pop(module, []), grid, sunshape)

    with _executor(workers) as executor:
        tag_errors = _tag_errors(executor, survey, viewfinder, schedule.useful)
        for module, future in _in_order(executor, module_jobs(executor), workers):
            try:
                measurement, maps = future.result()
            except Unusable as reason:
                unmeasured[module] = str(reason)
                continue
            # Passes overlap, and the one that saw most of a module speaks for it.
            if module not in measured or measurement.coverage > measured[module].coverage:
                measured[module] = measurement
                writer.add_maps(module, grid, maps)

    if refusal := doubts.wrong_tube(measured):
        unmeasured = dict.fromkeys([*measured, *unmeasured], refusal)
        measured.clear()
    warnings = doubts.tag_warnings(tag_errors)
    if measured:
        warnings += doubts.width_warnings(measured) + doubts.facet_warnings(measured)
        warnings += doubts.set_aside_warnings(spoiled, len(schedule.useful))
        warnings += doubts.offset_warnings(survey, measured, schedule.pixel_m * lens.fx_px, limits)
    return collect_results(
        survey, measured, unmeasured, schedule.set_aside | spoiled, sunshape, limits, warnings
    )


def _tag_errors(executor: Executor, survey: Survey, viewfinder: Viewfinder, useful: list[int]) -> TagErrors:
    parts = np.array_split(useful, TRIAL_PHOTOS)
    photos = [survey.photos[part[len(part) // 2]] for part in parts if len(part)]
    futures = [
        executor.submit(
            try_tags, survey.path_of(photo), viewfinder.view(photo), survey.site.collector, survey.calibration
        )
        for photo in photos
    ]
    return judge_tags([future.result() for future in futures if not isinstance(future.exception(), Unusable)])


def photo_strips(path: Path, view: View, grid: Grid, lens: Calibration) -> dict[ModuleId, Strip]:
    image = read_image(path, lens)
    pose = refine_pose(image, view, grid.collector, lens)
    return {sighting.id: cut_strip(image, pose, view, sighting, grid, lens) for sighting in view.facing}


def _in_order(
    executor: Executor, jobs: Iterable[tuple[K, Callable[[], Any]]], ahead: int
) -> Iterator[tuple[K, Future[Any]]]:
    """Like `Executor.map`, but only a few jobs run ahead, so that memory stays flat."""
    running: deque[tuple[K, Future[Any]]] = deque()
    for key, job in jobs:
        running.append((key, executor.submit(job)))
        if len(running) > ahead:
            yield running.popleft()
    yield from running


@contextmanager
def _executor(workers: int) -> Iterator[Executor]:
    # Forking would copy the locks of the caller's threads.
    spawn = multiprocessing.get_context("spawn")
    executor = ThreadPoolExecutor(1) if workers == 1 else ProcessPoolExecutor(workers, spawn, _start_worker)
    try:
        with threadpool_limits(1):
            yield executor
    except BrokenExecutor:
        raise WorkFailed("a worker process died, perhaps for want of memory; try fewer --workers") from None
    finally:
        executor.shutdown(cancel_futures=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threadpool_limits(1)
    cv2.setNumThreads(1)


def _main_cause(results: Results) -> str:
    if not results.photos:
        return "photos.csv lists no photo"
    if len(results.set_aside) > results.photos / 2:
        return doubts.commonest_reason(results.set_aside, results.photos)
    notes = Counter(module.line.note for module in results.modules)
    note = max(notes, key=lambda note: (note != NOT_PHOTOGRAPHED, notes[note]))
    return f"for a typical one, {note}"
