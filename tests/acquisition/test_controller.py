"""Whole flights on the simulator.

A busy machine can cost a sped-up flight some shots, so these tests count them and do not demand them all.
"""

import asyncio
import errno
import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from missions.errors import BadInput, WorkFailed
from missions.files import disk
from missions.model.sun import sun_beta_rad
from missions.survey import read_survey
from tests.acquisition.bench import bench, jpeg, place_m, rms, turn_deg, until
from tests.fields import changed

ARM = mavlink.MAV_CMD_COMPONENT_ARM_DISARM


async def fly_until(parts, taken):
    flight = asyncio.create_task(parts.controller.run())
    await until(lambda: flight.done() or len(parts.truth) >= taken)
    assert not flight.done(), flight.result()
    return flight


def assert_tags_are_true(mission, folder, truth):
    """Within their stated sigmas. Gives the errors of place and attitude."""
    origin, errors_m, errors_deg = mission.site.origin, [], []
    for photo, (camera, _) in zip(read_survey(folder).photos, truth, strict=True):
        errors_m.append(abs(place_m(origin, photo) - camera.origin_m).max())
        assert errors_m[-1] < 3 * photo.position_sigma_m
        if photo.attitude:
            errors_deg.append(turn_deg(photo.attitude.camera_axes(), camera.axes))
            assert errors_deg[-1] < 3 * photo.attitude_sigma_deg
    return errors_m, errors_deg


async def test_photos_are_where_the_plan_wanted_and_tagged_with_the_truth(mission, folder):
    async with bench(mission, folder, speedup=8) as parts:
        summary = await parts.controller.run()
    site, plan, photos = mission.site, parts.controller.route.sortie, read_survey(folder).photos
    assert summary == (len(photos), len(plan.shots), len(plan.shots) - len(photos))
    assert summary.taken > summary.planned / 2
    errors_m, errors_deg = assert_tags_are_true(mission, folder, parts.truth)
    assert rms(errors_m) < 0.04
    assert len(errors_deg) == len(photos)
    assert rms(errors_deg) < 1.5
    for photo, (camera, time) in zip(photos, parts.truth, strict=True):
        shot = plan.shots[int(photo.file[:-4]) - 1]
        assert photo.position_sigma_m < 0.1
        assert abs(photo.time_utc - time) < timedelta(seconds=0.1)
        assert abs(time - shot.time) < timedelta(seconds=20)
        assert math.dist(camera.origin_m, shot.position_m) < 1.2
        assert turn_deg(camera.axes, shot.attitude.camera_axes()) < 3
        assert photo.row == "A"
        assert photo.beta_deg == pytest.approx(
            np.degrees(sun_beta_rad(site.origin, site.rows[0], time)), abs=1e-3
        )
    assert not parts.copter.is_armed
    assert parts.copter.airframe.place_m == pytest.approx([0, 0, 0], abs=0.5)
    assert parts.copter.gimbal.reported.pitch_deg == 0


async def test_without_a_go_nothing_arms(mission, folder):
    async def refuse():
        await asyncio.sleep(0.3)
        return False

    async with bench(mission, folder) as parts:
        parts.operator.decide = refuse
        with pytest.raises(WorkFailed, match="no go was given"):
            await parts.controller.run()
    assert parts.copter.store.items
    assert set(parts.simulator.commands()) == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}
    assert read_survey(folder).photos == ()


@pytest.mark.parametrize(("wait_s", "uploads"), [(0, 1), (600, 2)])
async def test_only_a_late_go_plans_and_uploads_again(mission, folder, wait_s, uploads):
    async def linger():
        plans.append(parts.controller.route.sortie)
        parts.copter.boot_time += timedelta(seconds=wait_s)
        await until(lambda: parts.controller.vehicle.telemetry.clock.utc() > parts.copter.boot_time)
        return True

    plans = []
    async with bench(mission, folder, speedup=5) as parts:
        parts.operator.decide, parts.copter.arming_fault = linger, "Throttle too high"
        with pytest.raises(WorkFailed, match="refused to arm"):
            await parts.controller.run()
    assert sum(message.get_type() == "MISSION_COUNT" for message in parts.simulator.received) == uploads
    route = parts.controller.route
    held = parts.copter.store.items[route.pass_items[0].transit]
    held_east_m = mission.site.origin.to_site_m(held.x / 1e7, held.y / 1e7, 1210)[0]
    assert held_east_m == pytest.approx(route.sortie.passes[0].start_m[0], abs=0.02)
    # The optical plane moves west by some 0.27 m a minute at this height.
    assert plans[0].passes[0].start_m[0] - held_east_m == pytest.approx(0.27 * wait_s / 60, abs=0.4)


async def test_a_mission_changed_before_the_go_is_not_flown(mission, folder):
    async def tamper():
        del parts.copter.store.items[-1]
        return True

    async with bench(mission, folder, speedup=5) as parts:
        parts.operator.decide = tamper
        with pytest.raises(WorkFailed, match="holds 14 mission items, not our 15"):
            await parts.controller.run()
    assert ARM not in parts.simulator.commands()


async def test_an_armed_aircraft_is_sent_no_command(mission, folder):
    async with bench(mission, folder) as parts:
        parts.copter.is_armed = True
        with pytest.raises(WorkFailed, match="armed, and not by us"):
            await parts.controller.run()
    assert {message.get_type() for message in parts.simulator.received} <= {"HEARTBEAT"}


async def test_arming_by_the_pilot_ends_the_wait_for_the_go(mission, folder):
    async def arm_by_hand():
        parts.copter.is_armed = True
        await asyncio.sleep(60)

    async with bench(mission, folder) as parts:
        parts.operator.decide = arm_by_hand
        with pytest.raises(WorkFailed, match="armed, and not by us"):
            await parts.controller.run()
    assert mavlink.MAV_CMD_DO_SET_MODE not in parts.simulator.commands()


async def test_a_mode_change_just_after_the_go_is_not_overruled(mission, folder):
    async def go_and_switch():
        parts.copter.set_mode(mavlink.COPTER_MODE_LOITER)
        return True

    async with bench(mission, folder) as parts:
        parts.operator.decide = go_and_switch
        with pytest.raises(WorkFailed, match="changed the mode to LOITER"):
            await parts.controller.run()
    assert set(parts.simulator.commands()) == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}


async def test_a_refused_takeoff_disarms_again(mission, folder):
    def lose_the_mission(message):
        if message.get_type() == "COMMAND_ACK" and message.command == ARM:
            parts.copter.store.items.clear()

    async with bench(mission, folder) as parts:
        parts.simulator.loses = lose_the_mission
        with pytest.raises(WorkFailed, match=r"refused to start the mission; .* not told to take off"):
            await parts.controller.run()
    assert parts.simulator.commands().count(ARM) == 2
    assert not parts.copter.is_armed


async def test_a_mode_change_between_arming_and_takeoff_is_not_overruled(mission, folder):
    def switch_on_arming(message):
        if message.get_type() == "COMMAND_ACK" and message.command == ARM:
            parts.copter.set_mode(mavlink.COPTER_MODE_STABILIZE)  # back to where it was

    async with bench(mission, folder) as parts:
        parts.simulator.loses = switch_on_arming
        with pytest.raises(WorkFailed, match="changed the mode to STABILIZE"):
            await parts.controller.run()
    assert parts.simulator.commands()[-1] == ARM
    assert parts.copter.mode == mavlink.COPTER_MODE_STABILIZE


async def test_the_pilot_takes_over_at_once(mission, folder):
    async with bench(changed(mission, flight={"sweep_mrad": 120}), folder) as parts:
        flight = await fly_until(parts, taken=2)
        parts.copter.set_mode(mavlink.COPTER_MODE_LOITER)
        await until(lambda: parts.controller.vehicle.telemetry.mode == "LOITER")
        parts.controller.vehicle.link.send = (sent := []).append
        parts.copter.set_mode(mavlink.COPTER_MODE_AUTO)  # handing it back does not revive us
        with pytest.raises(WorkFailed, match=r"changed the mode to LOITER; .* photos are in"):
            await flight
    assert {message.get_type() for message in sent} <= {"HEARTBEAT"}
    assert len(read_survey(folder).photos) == len(parts.truth)


async def test_after_a_lost_link_the_photos_are_kept_and_the_aircraft_lands(mission, folder):
    """With a servo gimbal, whose angles are read differently."""
    async with bench(mission, folder, speedup=10, servo_gimbal=True) as parts:
        flight = await fly_until(parts, taken=4)
        await parts.simulator.hang_up()
        with pytest.raises(WorkFailed, match=r"link to the autopilot .* was lost; .* lands by itself"):
            await flight
    assert rms(assert_tags_are_true(mission, folder, parts.truth)[1]) < 1.5
    for _ in range(2000):
        parts.copter.step()
    assert not parts.copter.is_armed
    assert parts.copter.airframe.place_m == pytest.approx([0, 0, 0], abs=0.5)


async def test_faults_of_camera_and_disk_cost_only_their_own_shots(mission, folder, monkeypatch):
    """The pilot then lands by hand, which is no failure once the last pass is flown."""

    async def image(number):
        if number == 2:
            raise WorkFailed("the camera failed: no answer in 10 s")
        return {3: b"damaged", 4: b"too large"}.get(number, jpeg())

    def write_whole(path, data, write=disk.write_whole):
        if data == b"too large":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    def land_by_hand(text):
        if text == "Returning to land":
            parts.copter.set_mode(mavlink.COPTER_MODE_LOITER)

    monkeypatch.setattr(disk, "write_whole", write_whole)
    async with bench(mission, folder, speedup=10) as parts:
        parts.image = image
        parts.operator.tell = land_by_hand
        summary = await parts.controller.run()
    survey = read_survey(folder)
    assert summary.taken == len(survey.photos) == len(parts.truth) - 2 == summary.planned - summary.missed
    assert survey.path_of(survey.photos[1]).read_bytes() == b"damaged"
    for cause in ("no answer in 10 s", "without EXIF", "No space left", "changed the mode to LOITER"):
        assert sum(cause in warning for warning in parts.operator.warned) == 1


async def test_refused_arming_quotes_the_autopilot(mission, folder):
    async with bench(mission, folder) as parts:
        parts.copter.arming_fault = fault = "Battery 1 below minimum arming voltage, and more besides"
        with pytest.raises(WorkFailed, match=f'refused to arm; it says "Arm: {fault}"; .* disarmed'):
            await parts.controller.run()
    assert mavlink.MAV_CMD_MISSION_START not in parts.simulator.commands()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda copter: setattr(copter, "prearm_fault", "Compass not calibrated"),
            "PreArm: Compass not calibrated",
        ),
        (lambda copter: setattr(copter, "item_limit", 10), "no room for 15 mission items"),
        (
            lambda copter: setattr(copter.receiver, "gives_ellipsoid_height", False),
            "set autopilot.geoid_height_m",
        ),
        (lambda copter: copter.parameters.update(MNT1_TYPE=0), "has no gimbal"),
    ],
)
async def test_an_unfit_aircraft_is_not_armed(mission, folder, spoil, cause):
    patience_s = 3 if "PreArm" in cause else 60  # only the pre-arm checks are waited for
    async with bench(changed(mission, autopilot={"ready_timeout_s": patience_s}), folder) as parts:
        spoil(parts.copter)
        with pytest.raises(WorkFailed, match=cause):
            await parts.controller.run()
    assert ARM not in parts.simulator.commands()


async def test_a_height_from_the_wrong_datum_is_not_flown(mission, folder):
    async with bench(changed(mission, autopilot={"geoid_height_m": 0.0}), folder) as parts:
        with pytest.raises(BadInput, match=r"stands (49|50) m below flight\.launch_m"):
            await parts.controller.run()
    assert not parts.copter.store.items


async def test_telemetry_that_stops_is_a_lost_link(mission, folder):
    async def fall_silent():
        parts.simulator.loses = lambda message: message.get_type() != "HEARTBEAT"
        await asyncio.sleep(60)

    async with bench(changed(mission, autopilot={"timeout_s": 1.5}), folder) as parts:
        parts.operator.decide = fall_silent
        with pytest.raises(WorkFailed, match=r"link to the autopilot .* was lost"):
            await parts.controller.run()


async def test_a_field_too_large_for_one_battery_is_finished_by_a_second_run(mission, tmp_path):
    far = mission.site.rows[0].model_copy(update={"id": "B", "start_m": (-20.0, 150.0, 3.3)})
    mission = replace(mission, site=mission.site.model_copy(update={"rows": (*mission.site.rows, far)}))
    mission, surveys = changed(mission, flight={"endurance_s": 150}), []
    for name in ("first", "second"):
        async with bench(mission, tmp_path / name, speedup=15, earlier=surveys) as parts:
            await parts.controller.run()
        surveys.append(read_survey(tmp_path / name))
        assert any("leaves 1 of 2 modules" in text for text in parts.operator.told) == (name == "first")
    assert [{photo.row for photo in survey.photos} for survey in surveys] == [{"A"}, {"B"}]
