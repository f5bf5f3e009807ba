"""A plan for Google Earth or a GIS. Heights are above the ground: KML's absolute ones are above the sea."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from missions.arrays import Array
from missions.files.tables import format_utc
from missions.planning.airspace import Airspace
from missions.planning.mission import Mission
from missions.planning.plan import Plan

_COLOURS = {
    "row": "ffd9a066",
    "track": "ff1f8bff",
    "fence": "ff50a028",
    "no-fly": "ff2828d2",
}  # alpha, blue, green, red


def plan_kml(mission: Mission, plan: Plan, airspace: Airspace) -> bytes:
    site, root = mission.site, Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _named(root, "Document", site.name)
    for style, colour in _COLOURS.items():
        line_style = SubElement(SubElement(document, "Style", id=style), "LineStyle")
        SubElement(line_style, "color").text, SubElement(line_style, "width").text = colour, "2"

    def line(folder: Element, name: str, style: str, points_m: Array, span: Iterable[str] = ()) -> None:
        placemark = _named(folder, "Placemark", name)
        if span:
            times = SubElement(placemark, "TimeSpan")
            SubElement(times, "begin").text, SubElement(times, "end").text = span
        SubElement(placemark, "styleUrl").text = f"#{style}"
        geometry = SubElement(placemark, "LineString")
        SubElement(geometry, "altitudeMode").text = (
            "relativeToGround" if style == "track" else "clampToGround"
        )
        places = site.origin.all_to_geodetic(np.pad(points_m[:, :2], ((0, 0), (0, 1))))
        heights_m = (
            points_m[:, 2] - airspace.ground_m(points_m) if style == "track" else np.zeros(len(points_m))
        )
        SubElement(geometry, "coordinates").text = " ".join(
            f"{longitude:.7f},{latitude:.7f},{height_m:.1f}"
            for (latitude, longitude, _), height_m in zip(places, heights_m, strict=True)
        )

    folder = _named(document, "Folder", "Sorties")
    for number, outing in enumerate(plan.outings, start=1):
        track_m = np.array(outing.track_m)
        track_m = np.vstack([track_m[0], track_m, track_m[-1]])
        track_m[[0, -1], 2] = airspace.ground_m(track_m[0])
        line(
            folder,
            f"Sortie {number}",
            "track",
            track_m,
            (format_utc(outing.start_time), format_utc(outing.end_time)),
        )
    folder = _named(document, "Folder", "Limits")
    for style, zone in [("fence", airspace.fence), *(("no-fly", zone) for zone in airspace.no_fly)]:
        if zone:
            line(folder, style.capitalize(), style, np.array(zone.exterior.coords))
    folder = _named(document, "Folder", "Rows")
    for row in site.rows:
        line(folder, row.id, "row", site.row_ends_m(row))
    indent(root)
    return tostring(root, encoding="utf-8", xml_declaration=True)


def _named(parent: Element, tag: str, name: str) -> Element:
    element = SubElement(parent, tag)
    SubElement(element, "name").text = "".join(filter(str.isprintable, name))
    return element
