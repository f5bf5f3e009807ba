"""`report.html`: one file that opens offline, with a field map, a ranked table and each module's maps."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from missions.arrays import Array
from missions.files.pages import render_page
from missions.model.site import ModuleId, Site
from processing.output.results import ModuleResult, Results

_MAP_RANGE_MRAD = 8.0
_MAP_COLOURS = colormaps["RdBu_r"].with_extremes(bad="#c9ccd1")
_WORST_INTERCEPT = 0.8
_LOSS_COLOURS = colormaps["YlOrRd"]
_MAP_SIZE_PX = 900, 520  # the most that the field map takes


@dataclass(frozen=True)
class _Card:
    anchor: str  # not made from the row's id, which is the user's text
    result: ModuleResult
    colour: str | None
    images: dict[str, str]


def render_report(results: Results, read_maps: Callable[[ModuleId], dict[str, Array]]) -> str:
    site, cards = results.survey.site, []
    for index, result in enumerate(results.modules):
        line, colour, images = result.line, None, {}
        if line.intercept is not None:
            maps = read_maps((line.row, line.module))
            images = {layer: _picture(maps[f"{layer}_mrad"]) for layer in ("combined", "slope")}
            colour = to_hex(_LOSS_COLOURS((1 - line.intercept) / (1 - _WORST_INTERCEPT)))
        cards.append(_Card(f"m{index + 1}", result, colour, images))
    ranked = sorted((card for card in cards if card.colour), key=lambda card: _rank(card.result))
    zone = ZoneInfo(site.origin.timezone)
    return render_page(
        "processing.output",
        "report.html.j2",
        results=results,
        site=site,
        times=[
            photo.time_utc.astimezone(zone)
            for photo in results.survey.photos[:1] + results.survey.photos[-1:]
        ],
        logged_rows=sum(map(results.survey.tracking.is_logged, site.rows)),
        cards=cards,
        ranked=ranked,
        field=_field_map(site),
        map_range_mrad=_MAP_RANGE_MRAD,
        map_scale=[to_hex(colour) for colour in _MAP_COLOURS(np.linspace(0, 1, 11))],
        worst_intercept=_WORST_INTERCEPT,
        intercept_scale=[to_hex(colour) for colour in _LOSS_COLOURS(np.linspace(1, 0, 9))],
    )


def _rank(result: ModuleResult) -> tuple[bool, float]:
    """Findings first, since a missing facet does not lower the intercept; then the lowest intercept."""
    return not result.findings, result.line.intercept or 0.0


def _picture(map_mrad: Array) -> str:
    """A map as a data URL, as seen from the sun: y runs to the right, and so +x is down."""
    colours = _MAP_COLOURS(map_mrad.T / (2 * _MAP_RANGE_MRAD) + 0.5, bytes=True)
    png = cv2.imencode(".png", cv2.cvtColor(colours, cv2.COLOR_RGBA2BGR), [cv2.IMWRITE_PNG_COMPRESSION, 9])[1]
    return "data:image/png;base64," + base64.b64encode(png.tobytes()).decode()


def _field_map(site: Site) -> dict[str, object]:
    """Outlines and labels in page pixels, north up."""
    collector = site.collector
    corners_m = (
        np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
        / 2
        * [collector.aperture_m, collector.module_length_m, 0]
    )
    outlines_m = np.concatenate(
        [site.module_centres_m(row)[:, None] + corners_m @ row.axes() for row in site.rows]
    )[..., :2] * [1, -1]
    labels_m = np.array([row.start_m - 0.5 * collector.aperture_m * row.axes()[1] for row in site.rows])[
        :, :2
    ] * [1, -1]
    low_m = outlines_m.min(axis=(0, 1)) - 1.2 * collector.aperture_m
    size_m = outlines_m.max(axis=(0, 1)) + 1.2 * collector.aperture_m - low_m
    px_per_m = (_MAP_SIZE_PX / size_m).min()
    outlines_px = ((outlines_m - low_m) * px_per_m).round(2)
    return {
        "size_px": (size_m * px_per_m).round(),
        "aperture_px": collector.aperture_m * px_per_m,
        "outlines": [" ".join(f"{x},{y}" for x, y in outline) for outline in outlines_px],
        "centres": outlines_px.mean(axis=1).round(2),
        "labels": ((labels_m - low_m) * px_per_m).round(2),
    }
