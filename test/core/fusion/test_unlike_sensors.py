"""Sensors that differ in stability, rate or rigidity, and the parameter `reference`."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT, SIGMA, dots, fuse, messages_of, seconds, with_fault
from marks import long
from measures import turned
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import GYRO, SECOND, Samples
from imu_array_ros.errors import ImuArrayError

FIRST, SECOND_ONE = "/imu_1/data", "/imu_2/data"


def drift(times, rates, path):
    """The angle that is lost after 30 s of rest, from which the bias is taken."""
    errors = rates - sim.truth(path, times).rate_b
    errors -= errors[times < 29].mean(axis=0)
    return np.linalg.norm(errors[times >= 29].sum(axis=0)) * np.diff(times).mean()


@pytest.mark.long
def test_one_steady_gyro_carries_the_bias_of_three_cheap_ones(record_property):
    steady, cheap = (
        sim.SimulatedSensor(replace(DOT, rate=50.0, gyro_walk=walk)) for walk in (2e-6, 6e-5)
    )
    path, drifts = sim.roaming(30.0), []
    for seed in range(4):
        samples = sim.simulate([steady, cheap, cheap, cheap], path, 240.0, seed).samples
        learnt, told = (fuse(samples, FusionSettings(reference=name)) for name in ("", FIRST))
        rates = [own.values[:, GYRO] for own in samples.values()]
        streams = [(learnt.times, learnt.values[:, GYRO]), (told.times, told.values[:, GYRO])]
        streams += [
            (seconds(samples[FIRST].stamps), each) for each in (np.mean(rates, axis=0), rates[0])
        ]
        drifts.append([drift(*stream, path) for stream in streams])
        assert "carries_array" in learnt.codes(FIRST)
        walk_of_the_mean = 6e-5 * 3**0.5 / 4
        assert max(each.imu.slow_errors().gyro_walk for each in (learnt, told)) < walk_of_the_mean
    learnt, told, plain, alone = rms(np.array(drifts), axis=0)
    record_property("figures", str((learnt / plain, told / alone)))
    assert learnt < 0.55 * plain and told < 1.3 * alone


@pytest.mark.parametrize("comes_up_at", [0.0, 3.0])
def test_the_array_takes_the_axes_gain_and_bias_of_the_reference(comes_up_at):
    mounting = SensorCalibration(
        rotation_rpy=np.array([0.0, 3.0, 1.0]), gyro_matrix=1.02 * np.eye(3)
    )
    sensors = [sim.SimulatedSensor()] * 2 + [sim.SimulatedSensor(mounting=mounting)]
    samples, best = sim.simulate(sensors, sim.roaming(1.0), 20.0, 1).samples, "/imu_3/data"
    result = fuse(
        with_fault(samples, best, "silent", GYRO, -1, comes_up_at), FusionSettings(reference=best)
    )
    late = result.during(15, 19.9)
    own = samples[best].values[np.isin(samples[best].stamps, result.stamps[late])]
    assert np.median(result.sensors[late]) == 3
    assert (rms(result.values[late] - own, axis=0) < 1.2 * SIGMA).all()
    assert ("new_reference" in result.codes(None)) == (comes_up_at > 0)


def test_a_reference_that_is_none_of_the_sensors_is_refused():
    with pytest.raises(
        ImuArrayError, match="'reference' is /imu_2/dat.*Did you mean '/imu_2/data'"
    ):
        VirtualImu([FIRST, SECOND_ONE], FusionSettings(reference="/imu_2/dat"))


def test_a_slow_sensor_does_not_hold_up_the_output_and_stands_in(record_property):
    rates, path = (200.0, 200.0, 10.0), sim.drive(2.0)
    sensors = [
        sim.SimulatedSensor(replace(DOT, rate=rate), phase=0.001 * k)
        for k, rate in enumerate(rates)
    ]
    samples = sim.simulate(sensors, path, 24.0, 1).samples
    for name in (FIRST, SECOND_ONE):
        samples = with_fault(samples, name, "silent", GYRO, 18, 99)
    imu, latencies, parts = VirtualImu(list(samples)), [], []
    for message in messages_of(samples):
        imu.push(*message)
        parts.append(imu.drain())
        if 1 < seconds(message[3]) < 18:
            latencies += [(message[3] - stamp) / SECOND for stamp in parts[-1].stamps]
    record_property("figures", str(np.percentile(latencies, 99)))
    assert np.percentile(latencies, 99) < 0.01
    assert any(event.finding.code == "slow" for event in imu.events)
    times = seconds([stamp for part in parts for stamp in part.stamps])
    errors = np.vstack([part.values[:, GYRO] for part in parts]) - sim.truth(path, times).rate_b
    assert np.diff(times).max() < 0.25 and times[-1] > 23.5
    assert np.abs(errors[times > 18].mean(axis=0) - errors[times < 18].mean(axis=0)).max() < 5e-4


@pytest.mark.parametrize("count", [2, 3])
def test_a_sensor_that_keeps_turning_on_its_mount_is_not_rigid(count):
    path = sim.roaming(2.0)
    samples = dots(count, path, 40.0).samples
    times = seconds(samples[SECOND_ONE].stamps)
    angles = 0.6 * (
        sim.smooth_step(times - 12) - sim.smooth_step(times - 20) + sim.smooth_step(times - 28)
    )
    panned = turned(samples[SECOND_ONE], Rotation.from_rotvec(np.outer(-angles, [0, 0, 1])))
    panned.values[:, 2] += np.gradient(angles, times)
    result = fuse({**samples, SECOND_ONE: panned})
    assert "not_rigid" in result.codes(SECOND_ONE) and result.blamed == {SECOND_ONE}
    assert (result.errors(path).std(axis=0) < 1.5 * SIGMA).all()


def test_a_tone_that_folds_down_is_named_as_vibration():
    samples = dots(3, sim.roaming(2.0), 22.0).samples
    own, times = samples[SECOND_ONE], seconds(samples[SECOND_ONE].stamps)
    tone = (times > 10) * np.sin(2 * np.pi * (0.9 * times + 4 * np.sin(0.4 * times)))
    samples[SECOND_ONE] = Samples(own.stamps, own.values + np.outer(tone, [0, 0, 0, 0.5, 0.5, 2]))
    assert fuse(samples).codes(SECOND_ONE) == {"accelerometer_vibration"}


@pytest.mark.parametrize("seed", [1, *long(2)])
def test_an_uncalibrated_array_in_a_hand_raises_no_fault_but_mounting(seed):
    result = fuse(sim.simulate(sim.scattered(4, DOT, seed), sim.hand_held(6), 45.0, seed).samples)
    assert {event.finding.code for event in result.imu.events if event.finding.fault} == {
        "mounting"
    }
    assert np.median(result.sensors[-500:]) == 4


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.parametrize("fault", ["clipped", "frozen"])
def test_a_gyro_that_fails_in_the_first_motion_moves_no_sample_far(fault, count, record_property):
    samples = dots(count, sim.roaming(3.0), 10.0).samples
    clean, own = fuse(samples), samples[FIRST]
    if fault == "frozen":
        samples = with_fault(samples, FIRST, fault, GYRO, 3.6, 99)
    else:
        samples[FIRST] = Samples(
            own.stamps, np.c_[own.values[:, GYRO].clip(-0.1, 0.1), own.values[:, 3:]]
        )
    result = fuse(samples)
    moved = np.abs((result.values - clean.values) / (SIGMA / np.sqrt(count))).max()
    record_property("figures", str(moved))
    assert moved < 6 and f"gyro_{fault}" in result.codes(FIRST) and result.blamed == {FIRST}


def test_a_vibration_that_cancels_in_the_means_is_no_noise():
    samples = dots(3, duration=14.0).samples
    own, times = samples[SECOND_ONE], seconds(samples[SECOND_ONE].stamps)
    hum = (times > 6) * np.diff(np.random.default_rng(0).normal(0, 0.03, len(times) + 2), 2)
    own.values[:, 3:] += hum[:, None]
    assert "accelerometer_noisy" not in fuse(samples).codes(SECOND_ONE)
