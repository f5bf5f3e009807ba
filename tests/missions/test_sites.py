import json
import re
import zipfile

import numpy as np
import pymap3d
import pytest

from missions.errors import BadInput
from missions.model.collector import Collector
from missions.sites import site_from_ends
from tests.missions.oracle import write_mission

LENGTH_M = 12 * 12.24 - 0.26
HEADER = (
    "row,start_latitude_deg,start_longitude_deg,start_height_m,"
    "end_latitude_deg,end_longitude_deg,end_height_m\n"
)


def ends(east_m):
    """A row in the south, on a bearing of 200°, that rises by 1.5°."""
    start = pymap3d.enu2geodetic(east_m, 0, 0, -28.7, 22.0, 963.3)
    return [float(value) for value in (*start, *pymap3d.aer2geodetic(200, 1.5, LENGTH_M, *start))]


ROWS = {"Süd": ends(0), "7": ends(18)}


def lines(geoid_m=0):
    return {name: [[e[1], e[0], e[2] - geoid_m], [e[4], e[3], e[5] - geoid_m]] for name, e in ROWS.items()}


def as_csv(rows=ROWS):
    return HEADER + "".join(f"{name},{','.join(map(str, values))}\n" for name, values in rows.items())


def as_geojson(lines):
    features = [
        {"properties": {"Name": name}, "geometry": {"type": "LineString", "coordinates": points}}
        for name, points in lines.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": [*features, {"geometry": {"type": "Point"}}]})


def as_kml(lines, mode):
    marks = "".join(
        f"<Placemark><name>{name}</name><LineString><altitudeMode>{mode}</altitudeMode><coordinates>\n"
        f"{' '.join(','.join(map(str, point)) for point in points)}</coordinates></LineString></Placemark>"
        for name, points in lines.items()
    )
    return f'<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{marks}</Folder></kml>'


def read(path, text=None, ground_height_m=None, geoid_height_m=None):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    heights = {"axis_height_m": 3.3, "ground_height_m": ground_height_m, "geoid_height_m": geoid_height_m}
    return site_from_ends(path, Collector(type="EuroTrough"), **heights)


@pytest.mark.parametrize(
    ("name", "text", "geoid_height_m"),
    [
        ("r.csv", as_csv(), None),
        ("r.GeoJSON", as_geojson(lines()), None),
        ("r.kml", as_kml(lines(30), "absolute"), 30),
    ],
    ids=["csv", "geojson", "kml"],
)
def test_row_ends_give_places_headings_slopes_and_modules(tmp_path, name, text, geoid_height_m):
    site, warnings = read(tmp_path / name, text, geoid_height_m=geoid_height_m)
    assert warnings == []
    assert site.origin.height_m == pytest.approx(960)
    assert [row.id for row in site.rows] == ["Süd", "7"]
    for row, east_m in zip(site.rows, (0, 18), strict=True):
        assert (*row.start_m, row.azimuth_deg, row.slope_deg, row.modules) == pytest.approx(
            (east_m, 0, 3.3, 200, 1.5, 12), abs=1e-3
        )


def test_lines_drawn_on_a_map_stand_on_level_ground(tmp_path):
    with zipfile.ZipFile(tmp_path / "r.kmz", "w") as archive:
        archive.writestr("doc.kml", as_kml(lines(), "clampToGround"))
    site, _ = read(tmp_path / "r.kmz", ground_height_m=500)
    assert (site.origin.height_m, site.rows[1].start_m[2], site.rows[1].slope_deg) == pytest.approx(
        (500, 3.3, 0), abs=2e-3
    )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("r.kml", as_kml(lines(), "absolute"), "give --geoid-height-m"),
        ("r.kml", as_kml(lines(), "clampToGround"), "row 'Süd': lacks a height"),
        ("r.kml", "<kml>", "not valid KML"),
        ("r.json", "{\n,}", "line 2: not valid JSON"),
        ("r.json", "[1]", "not a GeoJSON"),
        ("r.json", as_geojson({}), "holds no row"),
        (
            "r.json",
            as_geojson({"A": [[0, 0], [0, 1], [1, 1]]}),
            "row 'A': a row must be a straight line of two",
        ),
        ("r.json", as_geojson({"A": [[500_000, 4e6], [500_000, 4.1e6]]}), "a point is longitude, latitude"),
        (
            "r.csv",
            as_csv({"A": [37, 0, 9, 37.00127, 0, 9]}),
            "row 'A': is 140.94 m long, but 12 EuroTrough modules are 146.62",
        ),
        ("r.csv", as_csv(ROWS | {"B": [22, -28.7, 963, 22.0013, -28.7, 963]}), "row 'B': lies over 20 km"),
        ("r.csv", as_csv(ROWS | {"süd": ends(36)}), "two rows have the id"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_row_ends_are_refused_with_their_place_and_cause(tmp_path, name, text, cause):
    with pytest.raises(BadInput, match=f"{name}.*{re.escape(cause)}"):
        read(tmp_path / name, text)


def test_a_row_a_metre_too_long_gives_a_warning(tmp_path):
    [warning] = read(tmp_path / "r.csv", as_csv({"A": [37, 0, 9, 37.00133, 0, 9]}))[1]
    assert "not for measuring" in warning


def test_a_block_lays_its_rows_to_the_right_and_end_to_end(tmp_path):
    block = {"azimuth_deg": 90, "rows": 2, "in_line": 2, "gap_m": 3, "cross_slope_deg": 5, "modules": 12}
    rows = write_mission(tmp_path, block=block).site.rows
    assert [row.id for row in rows] == ["R1a", "R1b", "R2a", "R2b"]
    assert rows[3].start_m == pytest.approx(
        (LENGTH_M + 3, -17.2, 3.3 + 17.2 * np.tan(np.radians(5))), abs=1e-3
    )


def test_kml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = as_kml(lines(), "clampToGround").replace("UTF-8", "windows-1252")
    (tmp_path / "r.kml").write_bytes(text.encode("cp1252"))
    assert read(tmp_path / "r.kml", ground_height_m=500)[0].rows[0].id == "Süd"
