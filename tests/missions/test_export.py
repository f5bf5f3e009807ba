import asyncio
import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.mission_raw import MissionRaw

from missions.errors import BadInput
from missions.export.folder import write_plan
from missions.planning.planner import make_plan
from simulation.aircraft.simulator import Simulator
from tests.missions.oracle import write_mission
from tests.missions.test_plan_properties import random_mission

LAND, TAKEOFF, TRIGGER, CAPTURE, ABOVE_HOME = 21, 22, 206, 2000, 3


def export(folder, mission):
    plan = make_plan(mission, mission.start_utc())
    write_plan(folder, mission, plan)
    return plan


async def test_mavsdk_imports_every_sortie_and_finds_the_planned_track(tmp_path, example):
    missions = [example(name) for name in ("uav", "flyover", "two-photo", "thermal", "plant-50mw")]
    missions += [
        random_mission(tmp_path, kind, seed) for kind in ("uav", "flyover", "thermal") for seed in (2, 9)
    ]
    plans = [export(tmp_path / str(number), mission) for number, mission in enumerate(missions)]

    def import_all(address):
        sdk = Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION))
        sdk.add_any_connection(address.replace("tcp:", "tcpout://"))
        client = MissionRaw(sdk.first_autopilot(10))
        imported = {
            path: client.import_qgroundcontrol_mission(str(path)) for path in tmp_path.glob("*/*.plan")
        }
        imported |= {
            path: client.import_mission_planner_mission(str(path)) for path in tmp_path.glob("*/*.waypoints")
        }
        client.destroy()
        sdk.destroy()
        return imported

    # mavsdk imports for a connected vehicle.
    async with Simulator(missions[0].site.origin, (0, 0, 0), missions[0].start_utc(), speedup=1) as aircraft:
        imported = await asyncio.to_thread(import_all, aircraft.address)
    assert len(imported) == 2 * sum(len(plan.sorties) for plan in plans) > 40

    for number, (mission, plan) in enumerate(zip(missions, plans, strict=True)):
        origin = mission.site.origin
        for count, sortie in enumerate(plan.sorties, start=1):
            path = tmp_path / f"{number}/sortie-{count:02d}.plan"
            zones = filter(None, [mission.settings.fence, *mission.settings.no_fly])
            assert len(imported[path].geofence_items) == sum(len(zone.corners_m or [1]) for zone in zones)
            for items in (
                imported[path].mission_items,
                imported[path.with_suffix(".waypoints")].mission_items,
            ):
                moves = [item for item in items if item.frame == ABOVE_HOME]
                assert (moves[0].command, moves[-1].command) == (TAKEOFF, LAND)
                home_m = origin.to_geodetic(sortie.launch_m)[2]
                flown_m = np.array(
                    [origin.to_site_m(item.x / 1e7, item.y / 1e7, home_m + item.z) for item in moves]
                )
                assert (
                    np.linalg.norm(np.array(sortie.track_m)[:, None] - flown_m, axis=-1).min(axis=1).max()
                    < 0.05
                )
                starts = [
                    item
                    for item in items
                    if item.command == CAPTURE or (item.command == TRIGGER and item.param1)
                ]
                assert len(starts) == len(sortie.passes)


def test_a_new_plan_replaces_the_old_sorties_and_nothing_else(tmp_path):
    out = tmp_path / "plan"
    assert len(export(out, write_mission(tmp_path, kind="flyover", flight={"endurance_s": 500})).sorties) > 1
    (out / "notes.txt").write_text("mine")
    export(out, write_mission(tmp_path))
    assert [path.name for path in out.glob("*.plan")] == ["sortie-01.plan"]
    assert (out / "notes.txt").read_text() == "mine"
    (tmp_path / "sortie-01.plan").write_text("mine")
    with pytest.raises(BadInput, match=r"sortie-01\.plan: exists"):
        export(tmp_path, write_mission(tmp_path))


@pytest.mark.parametrize("kind", ["uav", "blimp"])
def test_the_files_agree_and_a_rows_name_stays_text(tmp_path, kind):
    mission = write_mission(tmp_path, kind=kind, block={"prefix": "=<b>&"})
    [outing] = export(tmp_path, mission).outings
    summary = json.loads((tmp_path / "summary.json").read_text())
    with (tmp_path / "shots.csv").open() as table:
        shots = list(csv.DictReader(table))
    assert (summary["photos"], summary["sorties"], summary["modules"]) == (len(shots), 1, 9)
    assert summary["airborne_s"] == round((outing.end_time - outing.start_time).total_seconds())
    assert shots[0]["row"].startswith("'=<b>&")

    kml = ElementTree.parse(tmp_path / "plan.kml")
    lines = {
        mark.findtext("{*}name"): mark.findtext(".//{*}coordinates").split()
        for mark in kml.iterfind(".//{*}Placemark")
    }
    assert lines["=<b>&1"][0] == "0.0000000,37.0000000,0.0"
    assert max(float(point.split(",")[2]) for point in lines["Sortie 1"]) == mission.settings.flight.height_m
    page = (tmp_path / "plan.html").read_text()
    assert "=&lt;b&gt;&amp;1" in page
    assert "=<b>" not in page
    assert "://" not in page
