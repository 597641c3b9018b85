"""Rates, phases, stalls and clocks."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT, SIGMA, dots, fuse, fuse_messages, messages_of

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import SECOND

PATH = sim.drive(1.0)
SAMPLES = dots(3, PATH, 8.0).samples
NAMES, MESSAGES = list(SAMPLES), messages_of(SAMPLES)
CLEAN = fuse(SAMPLES)


def restamped(change, sensors=(0,), start=0.0, end=99.0):
    return [
        (
            k,
            change(stamp)
            if k in sensors and start <= (stamp - sim.START) / SECOND < end
            else stamp,
            row,
            at,
        )
        for k, stamp, row, at in MESSAGES
    ]


def test_jittered_sensors_at_unequal_rates_fuse_to_the_truth():
    sensors = [
        sim.SimulatedSensor(replace(DOT, rate=rate), phase=0.003 * k, jitter=0.001)
        for k, rate in enumerate((100.0, 103.0, 50.0, 200.0))
    ]
    result = fuse(sim.simulate(sensors, PATH, 20.0, 1).samples)
    assert not result.blamed and (np.diff(result.stamps) > 0).all()
    assert len(result.stamps) == pytest.approx(20 * 200, rel=0.02)
    assert result.sensors.mean() > 3.95
    assert (result.errors(PATH).std(axis=0) < SIGMA).all()


@pytest.mark.parametrize("sensor", [0, 2])
@pytest.mark.parametrize("wild", [-100 * SECOND, SECOND // 5, 3 * SECOND, 10**6 * SECOND])
@pytest.mark.parametrize("when", [0.0, 4.0])
def test_a_wild_stamp_resets_nothing(wild, sensor, when):
    result = fuse_messages(NAMES, restamped(lambda s: s + wild, [sensor], when, when + 0.005))
    assert result.imu.runs == 1 and np.array_equal(result.stamps, CLEAN.stamps)
    assert result.codes(NAMES[sensor]) & {"wild_stamp", "repeated"}


def test_a_lone_sensor_survives_a_wild_stamp():
    messages = [m for m in restamped(lambda s: s + 5 * SECOND, start=4, end=4.005) if m[0] == 0]
    result = fuse_messages(NAMES[:1], messages)
    assert result.imu.runs == 1 and len(result.stamps) == len(CLEAN.stamps) - 1


@pytest.mark.parametrize("sensor", [0, 1])
@pytest.mark.parametrize("start", [0.0, 3.0])
@pytest.mark.parametrize("shift", [-500 * SECOND, -2 * SECOND, 2 * SECOND, 10**9 * SECOND])
def test_one_sensor_on_another_clock_is_followed_and_named(shift, start, sensor):
    result = fuse_messages(NAMES, restamped(lambda s: s + shift, [sensor], start))
    assert result.imu.runs == 1 and np.array_equal(result.stamps, CLEAN.stamps)
    assert [(f.sensor, f.code, f.fault) for f in result.imu.findings()] == [
        (NAMES[sensor], "other_clock", False)
    ]
    assert (
        result.blamed <= {NAMES[sensor]} and result.sensors[result.during(6.5, 7.9)].mean() > 2.97
    )
    assert (result.errors(PATH)[result.during(6.5, 7.9)].std(axis=0) < SIGMA).all()


def test_a_replay_that_starts_again_resets_once():
    result = fuse_messages(NAMES, restamped(lambda s: s - 4 * SECOND, range(3), 4.0))
    assert result.imu.runs == 2 and result.codes(None) == {"clock_jump"} and not result.blamed
    assert len(result.stamps) == len(CLEAN.stamps)


@pytest.mark.parametrize("seconds", [-900, -2, -0.2, 0.2, 3600, 365 * 86400])
def test_a_step_of_all_clocks_loses_nothing(seconds):
    result = fuse_messages(NAMES, restamped(lambda s: s + int(seconds * SECOND), range(3), 4.0))
    assert result.imu.runs == 1 and result.codes(None) == {"clock_step"} and not result.blamed
    assert result.imu.continuity.shift == pytest.approx(seconds * SECOND, abs=1e5)
    assert np.abs((result.values - CLEAN.values) / SIGMA).max() < 3


def test_a_held_up_sample_before_a_gap_is_no_step_of_the_clock():
    def seconds(message):
        return (message[1] - sim.START) / SECOND

    kept = [m for m in MESSAGES if not 4 < seconds(m) < 4.2]
    late = [(*m[:3], m[3] + SECOND // 5) if 3.98 < seconds(m) <= 4 else m for m in kept]
    result = fuse_messages(NAMES, late)
    assert not result.codes(None) and len(result.stamps) == len(kept) / 3


def test_stamps_keep_rising_when_only_most_clocks_step_ahead():
    result = fuse_messages(NAMES, restamped(lambda s: s + SECOND * 3 // 20, (1, 2), 4.0))
    assert (np.diff(result.stamps) > 0).all()


def test_a_pause_of_all_sensors_resets_nothing():
    messages = [m for m in MESSAGES if not 3 < (m[1] - sim.START) / SECOND < 5]
    result = fuse_messages(NAMES, messages)
    assert result.imu.runs == 1 and len(result.stamps) == len(messages) / 3


def read_late(messages, start, end):
    """Return the messages as they arrive at a process that is stopped between these two times."""
    start, end = (sim.START + round(t * SECOND) for t in (start, end))
    # It then receives them 200 times as fast as they were sent.
    return [
        (*m[:3], max(m[3], end + (m[3] - start) // 200)) if m[3] > start else m for m in messages
    ]


def test_a_backlog_is_fused_as_if_it_had_come_in_time():
    result = fuse_messages(NAMES, read_late(MESSAGES, 3, 6))
    assert not result.imu.events and np.array_equal(result.stamps, CLEAN.stamps)
    assert np.array_equal(result.values, CLEAN.values)


@pytest.mark.parametrize(("lost", "codes"), [(0.3, set()), (1.5, {"outage"})])
def test_samples_lost_at_the_end_of_a_backlog_are_no_step_of_the_clock(lost, codes):
    kept = [m for m in MESSAGES if not 7 - lost < (m[1] - sim.START) / SECOND < 7]
    result = fuse_messages(NAMES, read_late(kept, 3, 7))
    assert result.codes(None) == codes and not result.blamed
    assert result.imu.continuity == (0, 0) and len(result.stamps) == len(kept) / 3


@pytest.mark.parametrize("seconds", [-2, 0.2, 3600])
def test_a_step_of_all_clocks_just_after_a_backlog_is_still_one(seconds):
    stepped = restamped(lambda s: s + int(seconds * SECOND), range(3), 6.1)
    result = fuse_messages(NAMES, read_late(stepped, 3, 6))
    assert result.imu.runs == 1 and result.codes(None) == {"clock_step"} and not result.blamed
    assert result.imu.continuity.shift == pytest.approx(seconds * SECOND, abs=1e5)


def test_most_sensors_may_die_at_once():
    imu, out = VirtualImu(NAMES), []
    for message in MESSAGES:
        if message[0] == 2 or message[1] < sim.START + 4 * SECOND:
            imu.push(*message)
            out += imu.drain().stamps
    assert out == CLEAN.stamps.tolist()


@pytest.mark.parametrize("sensors", [[1], [0, 1, 2]])
def test_zero_stamps_use_the_time_of_arrival(sensors):
    result = fuse_messages(NAMES, restamped(lambda s: 0, sensors))
    assert "unstamped" in result.codes(NAMES[1]) and result.imu.runs == 1
    assert len(result.stamps) >= len(CLEAN.stamps) - 1 and result.sensors.mean() > 2.95


def test_repeated_and_swapped_messages_change_nothing():
    messages = list(MESSAGES)
    for i in range(600, 2400, 90):
        messages[i], messages[i + 3] = messages[i + 3], messages[i]
    messages = [m for i, m in enumerate(messages) for _ in range(1 + (i % 300 == 1))]
    result = fuse_messages(NAMES, messages)
    assert "out_of_order" in result.codes(NAMES[0]) and "repeated" in result.codes(NAMES[1])
    assert np.array_equal(result.stamps, CLEAN.stamps)
    assert np.abs((result.values - CLEAN.values) / SIGMA).max() < 3


@pytest.mark.parametrize("late", [0, 2])
@pytest.mark.parametrize(("latency", "used"), [(0.03, True), (0.2, False)])
def test_a_late_sensor_delays_the_output_by_max_wait_at_most(latency, used, late):
    messages = [(k, s, row, at + int(latency * SECOND) * (k == late)) for k, s, row, at in MESSAGES]
    imu, delays, counts = VirtualImu(NAMES, FusionSettings(max_wait=0.06)), [], []
    for message in sorted(messages, key=lambda m: m[3]):
        imu.push(*message)
        fused = imu.drain()
        delays += [(message[3] - stamp) / SECOND for stamp in fused.stamps]
        counts += fused.sensors.tolist()
    assert max(delays[120:]) <= 0.06 + 1 / DOT.rate
    assert np.median(counts) == 2 + used
    assert [(f.sensor, f.code) for f in imu.findings()] == [
        (NAMES[late], "delays_output" if used else "late")
    ]


@pytest.mark.parametrize(("drift", "code"), [(-0.04, "late"), (0.04, "ahead")])
def test_a_drifting_clock_is_named(drift, code):
    result = fuse_messages(NAMES, restamped(lambda s: s + int((s - sim.START) * drift), [1]))
    assert code in result.codes(NAMES[1]) and result.imu.runs == 1
    assert (np.diff(result.stamps) > 0).all() and np.diff(
        result.stamps
    ).max() < 2 * SECOND / DOT.rate


@pytest.mark.parametrize(
    "path", [sim.hand_held(poses=1), sim.drive(2.0), sim.rest()], ids=["waved", "drive", "rest"]
)
@pytest.mark.parametrize("sensors", [sim.scattered(4, DOT, 2), [sim.SimulatedSensor()] * 3])
def test_sample_by_sample_equals_all_at_once(path, sensors):
    simulation = sim.simulate(sensors, path, 16.0, 2)
    messages = messages_of(simulation.samples)
    whole = fuse_messages(list(simulation.samples), messages, calibration=simulation.calibration)
    imu, parts = VirtualImu(list(simulation.samples), calibration=simulation.calibration), []
    for message in messages:
        imu.push(*message)
        parts.append(imu.drain().table)
        imu.learn()
    imu.flush()
    table = np.concatenate([*parts, imu.drain().table])
    np.testing.assert_allclose(table[:, :6], whole.values, atol=1e-9)
    np.testing.assert_allclose(table[:, 6:12], whole.variances, rtol=1e-6)
