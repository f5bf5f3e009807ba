import numpy as np
import pytest

from acquisition.clock import Clock
from acquisition.history import History
from acquisition.track import Track

EAST = np.array([1.0, 0.0, 0.0])


@pytest.mark.parametrize("rate", [1.0, 1.0002, 10.0])
def test_clock_finds_offset_and_rate_through_late_messages(rate):
    clock, random, arrival_s = Clock(), np.random.default_rng(1), 0.0
    for boot_s in np.arange(40, 40 + 20 * rate, 0.1):
        sent_s = 1000 + boot_s / rate
        arrival_s = max(arrival_s, sent_s + random.exponential(0.002) + 0.3 * (random.random() < 0.02))
        clock.observe(arrival_s, boot_s)
    assert clock.rate == pytest.approx(rate, rel=1e-3)
    assert clock.boot_s(sent_s) == pytest.approx(boot_s, abs=0.002 * rate)


def test_clock_holds_through_a_stall_longer_than_its_window():
    clock = Clock()
    for boot_s in np.arange(0, 22, 0.1):
        clock.observe(20 + boot_s / 1e4 if 10 < boot_s <= 20 else boot_s, boot_s)
    assert clock.boot_s(22) == pytest.approx(22, abs=0.01)


def test_clock_doubts_itself_when_all_recent_messages_are_late():
    clock = Clock()
    for boot_s in np.arange(0, 10, 0.1):
        clock.observe(boot_s + 0.25 * (boot_s > 9), boot_s)
    assert clock.doubt_s() == pytest.approx(0.25)


def test_history_interpolates_drops_repeats_and_forgets():
    history = History()
    for second in range(5000):
        history.add(second, 2 * second * EAST)
    assert not history.add(4999, EAST)
    assert history.at(4990.25)[0] == 9980.5
    assert history.gap_s(4990.25) == 0.25
    assert history.gap_s(0) > 3000


def flown_track(fix_delay_s=0.2, fixes_until_s=30.0):
    """It stands for 10 s, then flies east at 5 m/s. Its estimate is 0.3 m east and 2 m too high."""
    track = Track()
    for step in range(300):
        time_s = step / 10
        track.add_estimate(time_s, true_m(time_s) + np.array([0.3, 0, 2]), 5 * EAST * (time_s > 10))
        if step % 2 and time_s < fixes_until_s:
            track.add_fix(time_s, true_m(time_s - fix_delay_s), 0.02)
    return track


def true_m(time_s):
    return 5 * EAST * max(time_s - 10, 0)


@pytest.mark.parametrize("fix_delay_s", [0.0, 0.06, 0.22])
def test_place_has_the_fixes_accuracy_whatever_their_delay(fix_delay_s):
    track = flown_track(fix_delay_s)
    assert track.fix_delay_s == pytest.approx(fix_delay_s, abs=0.003)
    assert track.locate(25.03)[0] == pytest.approx(true_m(25.03), abs=0.015)


def test_sigma_grows_with_doubt_about_the_moment():
    assert flown_track().locate(5.0, time_sigma_s=0.1)[1] == pytest.approx(0.02)
    assert flown_track().locate(25.0, time_sigma_s=0.1)[1] == pytest.approx(0.5, abs=0.02)


def test_sigma_is_metres_without_fixes_or_after_the_last_report():
    assert flown_track(fixes_until_s=20).locate(25.0)[1] >= 10
    assert flown_track().locate(30.6)[1] > 0.4
