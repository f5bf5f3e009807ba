"""The example mission on ArduCopter's own firmware in simulation. docs/flying.md says how to start that."""

import asyncio
import os
import time
from dataclasses import replace

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from acquisition.autopilot import transfer
from acquisition.autopilot.vehicle import Vehicle
from acquisition.controller import Controller
from missions.errors import WorkFailed
from missions.planning.planner import make_plan, wanted_modules
from missions.planning.route import make_route
from missions.survey import read_survey
from tests.acquisition.bench import Listener, WatchedSimulator, jpeg, place_m, rms, turn_deg
from tests.fields import changed
from tests.missions.oracle import Photos, coarsest_step_mrad

ADDRESS = os.environ.get("TROUGHSIGHT_AUTOPILOT")
needs_arducopter = pytest.mark.skipif(
    not ADDRESS, reason="set TROUGHSIGHT_AUTOPILOT to a simulated ArduCopter's address"
)


class InstantCamera:
    is_busy = False

    async def open(self):
        pass

    async def trigger(self):
        return time.monotonic(), asyncio.create_task(asyncio.sleep(0, jpeg()))

    async def close(self):
        pass


async def require_simulator(mission):
    """Nothing is uploaded or armed until the autopilot has shown that it has no propellers."""
    vehicle = Vehicle(mission.settings.autopilot, mission.site.origin)
    await vehicle.link.open(10)
    try:
        await vehicle.connect()
        latest = vehicle.telemetry.latest
        await vehicle.until(lambda: latest["HEARTBEAT"].system_status >= mavlink.MAV_STATE_STANDBY, 60)
        truth = mavlink.MAVLINK_MSG_ID_SIM_STATE
        await vehicle.command("to stream its true state", mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, truth, 1e5)
        await vehicle.parameter("SIM_SPEEDUP")
        if not await vehicle.until(lambda: "SIM_STATE" in latest, 5):
            raise WorkFailed("it sends no SIM_STATE")
    except WorkFailed as error:
        pytest.fail(f"not shown to be ArduPilot's simulator, so it is not flown: {error}")
    finally:
        await vehicle.link.close()


def true_track(messages, origin):
    """SIM_STATE has no stamp, but follows a position that has, in the same batch."""
    stamped = np.flatnonzero([message.get_type() == "GLOBAL_POSITION_INT" for message in messages])
    track = []
    for index, state in enumerate(messages):
        if state.get_type() == "SIM_STATE" and index > stamped[0]:
            position = messages[stamped[stamped.searchsorted(index) - 1]]
            true_m = origin.to_site_m(state.lat_int / 1e7, state.lon_int / 1e7, state.alt)
            track.append([position.time_boot_ms / 1e3, *true_m])
    return np.array(track)


async def test_an_autopilot_without_ardupilots_simulation_is_not_flown(mission):
    async with WatchedSimulator(mission, speedup=20) as aircraft:
        with pytest.raises(pytest.fail.Exception, match="not flown"):
            await require_simulator(changed(mission, autopilot={"address": aircraft.address}))
    assert set(aircraft.commands()) == {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL}


@needs_arducopter
async def test_mission_flies_on_arducopter(example_mission, folder):
    mission = changed(example_mission, autopilot={"address": ADDRESS}, stream={"embedded_port": 0})
    origin = mission.site.origin
    await require_simulator(mission)
    operator = Listener()
    controller = Controller(mission, folder, InstantCamera(), operator, wanted_modules(mission))
    messages = []

    def note(message):
        if message.get_type() in ("GLOBAL_POSITION_INT", "SIM_STATE"):
            messages.append(message)

    controller.vehicle.link.listeners.append(note)
    async with asyncio.timeout(900):
        summary = await controller.run()

    telemetry, plan = controller.vehicle.telemetry, controller.route.sortie
    photos, track = read_survey(folder).photos, true_track(messages, origin)
    pairs = [(photo, plan.shots[int(photo.file[:-4]) - 1]) for photo in photos]
    times_s = [photo.time_utc.timestamp() - telemetry.clock.boot_unix_s for photo in photos]
    true_m = np.array([np.interp(times_s, track[:, 0], axis) for axis in track[:, 1:].T]).T
    off_plan_m = true_m - [shot.position_m for _, shot in pairs]
    tag_error_m = np.linalg.norm([place_m(origin, photo) for photo in photos] - true_m, axis=1)
    aim_deg = [turn_deg(photo.attitude.camera_axes(), shot.attitude.camera_axes()) for photo, shot in pairs]
    late_s = [(photo.time_utc - shot.time).total_seconds() for photo, shot in pairs]
    airborne_s = (telemetry.clock.utc(track[-1, 0]) - plan.start_time).total_seconds()
    landing_m = np.linalg.norm(track[-1, 1:] - plan.launch_m)

    print("", *operator.told, *operator.warned, f"speed-up {telemetry.clock.rate:.2f}", sep="\n")
    for name, values in {
        "from the plan, along the pass (m)": off_plan_m[:, 0],
        "from the plan, sideways (m)": off_plan_m[:, 1],
        "from the plan, in height (m)": off_plan_m[:, 2],
        "tag from the true place (m)": tag_error_m,
        "stated sigma (m)": [photo.position_sigma_m for photo in photos],
        "gimbal from the plan (deg)": aim_deg,
        "stated sigma (deg)": [photo.attitude_sigma_deg for photo in photos],
    }.items():
        print(f"{name}: {rms(values):.3f} RMS, {np.abs(values).max():.3f} at most")
    print(f"photos behind the plan: {min(late_s):.1f} to {max(late_s):.1f} s")
    print(f"fix delay {telemetry.track.fix_delay_s:.3f} s; landed {landing_m:.2f} m from the launch point")
    print(f"from the go to disarming: {airborne_s:.0f} s, planned {plan.airborne_s:.0f} s")

    assert summary.missed == 0
    assert not telemetry.is_armed
    assert landing_m < 1
    assert abs(off_plan_m[:, 0]).max() < 0.4
    assert np.linalg.norm(off_plan_m, axis=1).max() < 1.5
    assert rms(tag_error_m) < 0.05
    assert all(error < 2 * photo.attitude_sigma_deg for error, photo in zip(aim_deg, photos, strict=True))
    assert np.abs(late_s).max() < 20
    assert airborne_s == pytest.approx(plan.airborne_s, rel=0.1)


@needs_arducopter
async def test_an_exported_flyover_flies_and_triggers_without_the_controller(example):
    mission = example("two-photo")
    settings = mission.settings.model_copy(update={"kind": "flyover", "parked_beta_deg": 15.0})
    mission = changed(
        replace(mission, settings=settings), autopilot={"address": ADDRESS}, flight={"step_mrad": 8}
    )
    origin, [sortie] = mission.site.origin, make_plan(mission, mission.start_utc()).sorties
    await require_simulator(mission)
    vehicle, triggers = Vehicle(mission.settings.autopilot, origin), []
    telemetry = vehicle.telemetry

    def note(message):
        if message.get_type() == "CAMERA_FEEDBACK":
            time_s = telemetry.track.estimates.newest[0]
            place_m = origin.to_site_m(
                message.lat / 1e7, message.lng / 1e7, origin.height_m + message.alt_rel
            )
            triggers.append((place_m, telemetry.gimbal.attitude(time_s - 0.2, 1)[0]))

    vehicle.link.listeners.append(note)
    await vehicle.link.open(10)
    try:
        await vehicle.connect()
        await vehicle.get_ready()
        await transfer.upload(
            vehicle.link, make_route(sortie, origin, mission.settings.flight, alone=True).items
        )
        launch_s = telemetry.clock.boot_s()
        await vehicle.launch()
        assert await vehicle.until(lambda: not telemetry.is_armed, 600)
        airborne_s = telemetry.clock.boot_s() - launch_s
    finally:
        await vehicle.link.close()

    shots = [
        replace(sortie.shots[0], position_m=place_m, attitude=attitude) for place_m, attitude in triggers
    ]
    photos, reach_mrad = Photos(mission, shots), mission.settings.flight.sweep_mrad
    steps_mrad = [coarsest_step_mrad(photos.sweep(mission.site.rows[1], n)[0], reach_mrad) for n in (1, 2)]
    print(f"\n{len(shots)} photos, planned {len(sortie.shots)}; coarsest step {max(steps_mrad):.1f} mrad")
    print(f"from arming to disarming: {airborne_s:.0f} s, planned {sortie.airborne_s:.0f} s")
    assert len(shots) == pytest.approx(len(sortie.shots), rel=0.15)
    assert max(steps_mrad) < 1.5 * mission.settings.flight.step_mrad
    assert airborne_s == pytest.approx(sortie.airborne_s, rel=0.1)
