"""The command line. Each command imports what it needs, so that the controller never loads the processing."""

import io
import json
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from missions.errors import TroughsightError
from troughsight import planning
from troughsight.options import (
    After,
    AsJson,
    Broker,
    CollectorName,
    Limit,
    MissionFile,
    Offset,
    SunshapeName,
    find_collector,
    finite,
)
from troughsight.terminal import stderr

app = typer.Typer(
    help="Optical surveys of parabolic-trough solar fields. Try: troughsight demo",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def demo(
    kind: Annotated[Literal["uav"], Argument()] = "uav",
    out: Annotated[Path, Option(metavar="DIR", help="Gets survey/ and results/.")] = Path("demo"),
    headless: Annotated[bool, Option("--headless", help="Do not open the report in a browser.")] = False,
    broker: Broker = None,
) -> None:
    """Plan, fly, stream and process a simulated field, and compare the findings with the planted faults."""
    from troughsight.demo import run_demo

    run_demo(out, broker=broker, headless=headless)


for command in (planning.site, planning.size, planning.schedule, planning.plan):
    app.command()(command)


@app.command()
def run(
    mission_file: MissionFile,
    out: Annotated[Path, Option(metavar="SURVEY", help="A new folder for the survey.")],
    after: After = None,
    broker: Broker = None,
    go: Annotated[
        bool, Option("--go", help="Arm and take off once the checks pass, without asking.")
    ] = False,
    process: Annotated[bool, Option(help="After landing, process the survey into SURVEY/results.")] = True,
) -> None:
    """Fly a mission's next sortie, with the autopilot and camera that it names."""
    from missions.planning.mission import read_mission
    from missions.survey import read_survey
    from troughsight.flight import fly_mission

    fly_mission(
        read_mission(mission_file),
        out,
        broker=broker,
        go=go,
        earlier=[read_survey(folder) for folder in after or []],
    )
    if process:
        from troughsight.evaluate import evaluate, print_findings

        print_findings(evaluate(out, out / "results"))


@app.command()
def process(
    survey: Annotated[Path, Argument(metavar="SURVEY")],
    out: Annotated[Path, Option(metavar="DIR")],
    sunshape: SunshapeName = "pillbox",
    workers: Annotated[int | None, Option(min=1, help="Processes to use. [default: one a core]")] = None,
    tracking_limit_mrad: Limit = None,
    twist_limit_mrad: Limit = None,
    absorber_limit_mm: Limit = None,
    slope_limit_mrad: Limit = None,
) -> None:
    """Measure every module of a survey, and write tables, maps and report.html."""
    from processing.findings import Limits
    from processing.intercept import Sunshape
    from troughsight.evaluate import evaluate, print_findings

    given = {
        "tracking_mrad": tracking_limit_mrad,
        "twist_mrad": twist_limit_mrad,
        "absorber_mm": absorber_limit_mm,
        "slope_mrad": slope_limit_mrad,
    }
    limits = Limits(**{name: limit for name, limit in given.items() if limit is not None})
    print_findings(evaluate(survey, out, Sunshape(sunshape), limits, workers))


@app.command()
def intercept(
    collector: CollectorName,
    slope_mrad: Annotated[
        float, Option(min=0, max=100, callback=finite, help="Sigma of a Gaussian slope error.")
    ] = 0,
    pointing_mrad: Offset = 0,
    absorber_dx_mm: Offset = 0,
    absorber_dz_mm: Offset = 0,
    sunshape: SunshapeName = "pillbox",
    as_json: AsJson = False,
) -> None:
    """The intercept factor of a gapless collector with the given errors."""
    from processing.intercept import Sunshape, design_intercept

    share = design_intercept(
        find_collector(collector),
        Sunshape(sunshape),
        slope_sigma_rad=slope_mrad / 1e3,
        pointing_rad=pointing_mrad / 1e3,
        dx_m=absorber_dx_mm / 1e3,
        dz_m=absorber_dz_mm / 1e3,
    )
    print(json.dumps({"intercept": round(share, 5)}) if as_json else f"{share:.4f}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a row's name, in a locale that lacks its letters
    try:
        app()
    except TroughsightError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:  # such as a full disk
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _fail(cause: str, status: int) -> None:
    stderr.print(f"troughsight: {' '.join(cause.splitlines())}")
    sys.exit(status)
