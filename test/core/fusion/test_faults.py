"""No single sensor can stop or spoil the output."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from arrays import DOT, NO_WALK, SIGMA, dots, fuse, seconds, with_fault
from marks import long
from measures import integrals, with_modest_fault
from scipy.ndimage import median_filter

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import ACCEL, GYRO, Samples

FAULTS = [
    "silent",
    "frozen",
    "not_finite",
    "absent",
    "spiking",
    "biased",
    "drifting",
    "noisy",
    "clipped",
]
PATHS = {"rest": sim.rest(), "drive": sim.drive(2.0)}
BAD = "/imu_2/data"
START, END = 6.2, 12.1


@cache
def healthy(count, motion):
    samples = dots(count, PATHS[motion], 19.0, seed=count).samples
    return samples, fuse(samples)


@pytest.mark.parametrize("motion", PATHS)
@pytest.mark.parametrize("count", [3, *long(5, 10)])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_leaves_no_gap_or_step(fault, count, motion, record_property):
    samples, clean = healthy(count, motion)
    assert not clean.imu.events
    for axes, triad in ((GYRO, "gyro"), (ACCEL, "accelerometer")):
        result = fuse(with_fault(samples, BAD, fault, axes, START, END))
        assert np.array_equal(result.stamps, clean.stamps)
        assert result.blamed == {BAD}
        assert ("silent" if fault == "silent" else f"{triad}_{fault}") in result.codes(BAD)
        assert result.sensors[result.during(10, 12)].max() == count - 1
        assert np.median(result.sensors[-60:]) == count, "it is taken back"
        moved = (result.values - clean.values) / (SIGMA / np.sqrt(count))
        assert np.abs(moved).max() < 4.8

        def mean(start, end, moved=moved, result=result):
            return moved[result.during(start, end)].mean(axis=0)

        changes = result.times[1:][np.diff(np.round(median_filter(result.sensors, 61))) != 0]
        shift = max(np.abs(mean(t, t + 0.5) - mean(t - 0.5, t)).max() for t in changes)
        record_property("figures", str((np.abs(moved).max(), shift)))
        assert shift < 1
        if fault != "silent":
            # Leaving its other triad out too would move that by 1 / sqrt(K - 1) RMS.
            other = moved[result.during(10, 12), ACCEL if axes == GYRO else GYRO]
            assert rms(other) < 0.1, "judged apart"


@cache
def shaking():
    samples = sim.simulate(
        sim.bolted(5, DOT, seed=4, vibration=0.2), PATHS["drive"], 34.0, seed=4
    ).samples
    return samples, fuse(samples)


@pytest.mark.long
@pytest.mark.parametrize("fault", [*FAULTS, "slip", "delay"])
def test_a_fault_is_named_among_vibration_gain_errors_and_lags(fault):
    samples, clean = shaking()
    assert not clean.blamed
    if fault in FAULTS:
        spoilt = with_fault(samples, BAD, fault, GYRO, 20.0, 34.0, sigma=0.02)
    else:
        spoilt = {**samples, BAD: with_modest_fault(samples[BAD], fault, sim.START + 20e9, 0)}
    result = fuse(spoilt)
    code = {"silent": "silent", "slip": "slipped", "delay": "lagging"}.get(fault, f"gyro_{fault}")
    assert result.blamed == {BAD} and code in result.codes(BAD)
    assert np.diff(result.times).max() < 2 / DOT.rate
    edges = np.arange(19.0, 33.5, 0.5)
    moved = integrals(result.times, result.values, edges) - integrals(
        clean.times, clean.values, edges
    )
    assert np.abs(moved[:, GYRO]).max() < 0.004, "rad in half a second"


@pytest.mark.parametrize("seed", range(10, 20))
def test_a_noisy_sensor_does_not_slip_through_a_close_vote(seed, record_property):
    samples = dots(3, PATHS["drive"], 9.0, seed).samples
    result = fuse(with_fault(samples, BAD, "noisy", GYRO, START, END))
    moved = np.abs((result.values - fuse(samples).values) / (SIGMA / np.sqrt(3))).max()
    record_property("figures", str(moved))
    assert moved < 6


def test_a_plain_mean_would_step():
    values = np.array([own.values.mean(axis=0) for own in healthy(10, "rest")[0].values()])
    step = (values[1:].mean(axis=0) - values.mean(axis=0)) / (SIGMA / np.sqrt(10))
    assert np.abs(step).max() > 7


@pytest.mark.parametrize("motion", PATHS)
@pytest.mark.parametrize(
    "faults", [("biased", "biased"), ("noisy", "frozen"), ("silent", "spiking")]
)
def test_two_faulty_of_five(faults, motion):
    samples, clean = healthy(5, motion)
    for name, fault in zip((BAD, "/imu_1/data"), faults, strict=True):
        samples = with_fault(samples, name, fault, GYRO, START, END)
    result = fuse(samples)
    assert np.array_equal(result.stamps, clean.stamps)
    assert result.blamed == {BAD, "/imu_1/data"}
    assert np.abs((result.values - clean.values) / (SIGMA / np.sqrt(5))).max() < 6


@pytest.mark.parametrize("dead", ["/imu_1/data", BAD])
@pytest.mark.parametrize("fault", ["silent", "frozen", "not_finite"])
def test_two_sensors_survive_a_dead_one(fault, dead):
    samples, clean = healthy(2, "drive")
    result = fuse(with_fault(samples, dead, fault, GYRO, START, END))
    assert np.array_equal(result.stamps, clean.stamps)
    assert result.blamed == {dead}
    assert np.abs((result.values - clean.values) / SIGMA).max() < 6


@pytest.mark.parametrize("fault", ["biased", "noisy"])
def test_two_sensors_disagree_without_blame(fault):
    samples, clean = healthy(2, "rest")
    result = fuse(with_fault(samples, BAD, fault, GYRO, START, END))
    assert result.blamed == set()
    assert result.codes(None) == {"gyro_disagreement"}
    error = (result.values - clean.values)[result.during(8, 12), 0]
    assert np.mean(error**2) < 2 * result.variances[result.during(8, 12), 0].mean()


def test_a_late_joiner_is_used_without_a_step():
    samples, _ = healthy(3, "drive")
    result = fuse(with_fault(samples, BAD, "silent", GYRO, -1, 8))
    assert result.sensors[result.during(0, 8)].max() == 2
    assert np.median(result.sensors[result.during(11, 19)]) == 3
    errors = result.errors(PATHS["drive"]) / (SIGMA / np.sqrt(3))
    shift = errors[result.during(10, 12)].mean(axis=0) - errors[result.during(7, 9)].mean(axis=0)
    assert np.abs(shift).max() < 1


def test_a_restarted_sensor_may_have_a_new_bias():
    samples = with_fault(healthy(3, "rest")[0], BAD, "biased", GYRO, 9, 99)
    result = fuse(with_fault(samples, BAD, "silent", GYRO, 6, 9))
    assert result.codes(BAD) == {"silent"}
    assert np.median(result.sensors[result.during(13, 19)]) == 3


@pytest.mark.parametrize("comes_up_at", [-1, 2])
def test_a_gyro_with_a_large_offset_is_used_and_named(comes_up_at):
    samples = with_fault(dots(3, duration=10.0).samples, BAD, "silent", GYRO, -2, comes_up_at)
    samples[BAD].values[:, 0] += 0.3
    result = fuse(samples)
    assert [(f.sensor, f.code, f.fault) for f in result.imu.findings()] == [
        (BAD, "gyro_offset", False)
    ]
    assert np.median(result.sensors[-100:]) == 3 and (result.values.std(axis=0) < SIGMA).all()


def test_a_lasting_bias_becomes_the_new_normal():
    samples = dots(3, duration=80.0, model=replace(NO_WALK, rate=50.0)).samples
    result = fuse(with_fault(samples, BAD, "biased", GYRO, 5, 99))
    assert np.median(result.sensors[result.during(20, 60)]) == 2
    assert np.median(result.sensors[result.during(72, 80)]) == 3
    assert np.abs(result.values[-300:].mean(axis=0) - result.values[:200].mean(axis=0))[0] < 2e-4


def test_too_few_sensors_stop_the_output():
    samples = with_fault(healthy(3, "rest")[0], BAD, "silent", GYRO, START, END)
    result = fuse(samples, FusionSettings(min_sensors=3))
    assert not result.during(START, END).any()
    assert result.during(0, START).any() and result.during(15, 19).any()
    assert result.codes(None) == {"too_few"}


def test_a_known_range_is_left_out_sample_by_sample():
    narrow = sim.SimulatedSensor(mounting=SensorCalibration(gyro_range=0.3))
    simulation = sim.simulate([narrow, sim.SimulatedSensor()], PATHS["drive"], 19.0, 1)
    result = fuse(simulation.samples, calibration=simulation.calibration)
    assert "gyro_clipped" in result.codes("/imu_1/data")
    assert np.abs(result.errors(PATHS["drive"]) / SIGMA).max() < 6
    assert set(result.sensors) == {1, 2}


def test_noise_free_simulators_are_not_frozen():
    perfect = replace(NO_WALK, gyro_density=0.0, accel_density=0.0)
    for count in (1, 3):
        result = fuse(dots(count, sim.stop_and_go(2.0), 24.0, model=perfect).samples)
        assert len(result.stamps) == 24 * DOT.rate and not result.blamed
        assert (result.variances > 0).all()


QUARTER_TURN = np.kron(np.eye(2), [[0, -1, 0], [1, 0, 0], [0, 0, 1]])
MISTAKES = {
    "accel_in_g": lambda v, true: v / [1, 1, 1, 9.81, 9.81, 9.81],
    "gyro_in_degrees": lambda v, true: v * [57.3, 57.3, 57.3, 1, 1, 1],
    "no_gravity": lambda v, true: v - np.hstack([0 * true.rate_b, 9.81 * true.mat_nb[:, 2]]),
    "gravity_sign": lambda v, true: v * [1, 1, 1, -1, -1, -1],
    "mounting": lambda v, true: v[:, [0, 2, 1, 3, 5, 4]] * [1, 1, -1, 1, 1, -1],
}


@pytest.mark.parametrize("motion", ["rest", "moving"])
@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("unit", ["accel_in_g", "gyro_in_degrees"])
def test_another_unit_is_converted_and_named(unit, count, motion):
    path = sim.rest() if motion == "rest" else sim.drive(-5.0)
    samples, name = dots(count, path, 6.0).samples, "/imu_1/data"
    result = fuse(
        {**samples, name: Samples(samples[name].stamps, MISTAKES[unit](samples[name].values, None))}
    )
    assert result.codes(name) == {unit} and not result.blamed
    late = result.during(4, 6)
    assert np.median(result.sensors[late]) == count
    assert (result.errors(path)[late].std(axis=0) < 1.15 * SIGMA).all()
    assert (np.abs(result.errors(path)[late].mean(axis=0)) < np.repeat([0.1, 0.6], 3)).all(), (
        "the bias"
    )


@pytest.mark.parametrize("motion", ["rest", "moving"])
@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("mistake", ["no_gravity", "gravity_sign", "mounting"])
def test_a_set_up_mistake_is_named_and_kept_out(mistake, count, motion):
    path = sim.rest() if motion == "rest" else sim.drive(-5.0)
    samples = dots(count, path, 6.0).samples
    others = fuse({name: own for name, own in samples.items() if name != BAD})
    true = sim.truth(path, others.times)
    samples[BAD] = Samples(samples[BAD].stamps, MISTAKES[mistake](samples[BAD].values, true))
    result = fuse(samples, FusionSettings(learn_mounting=mistake != "mounting"))
    # At rest, a wrong sign of gravity cannot be told from a sensor that is upside down.
    also = {"mounting"} if (mistake, motion) == ("gravity_sign", "rest") else set()
    assert result.codes(BAD) == {mistake, *also} and result.blamed == {BAD}
    assert np.abs((result.values - others.values) / SIGMA)[:, ACCEL].max() < 3


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("learn", [True, False])
def test_a_yawed_sensor_is_found_once_the_array_moves(count, learn):
    samples = dots(count, PATHS["drive"], 19.0).samples
    samples[BAD] = Samples(samples[BAD].stamps, samples[BAD].values @ QUARTER_TURN)
    result = fuse(samples, FusionSettings(learn_mounting=learn))
    found = [(f.sensor, f.code) for f in result.imu.findings()]
    assert found == [(BAD, "mounting_learnt" if learn else "mounting")]
    assert np.median(result.sensors[-100:]) == count - (not learn)
    assert (result.errors(PATHS["drive"])[result.during(15, 19)].std(axis=0) < 2 * SIGMA).all()


@pytest.mark.parametrize(("rate", "run_up"), [(400.0, 0.0), (400.0, 3.0), (1000.0, 0.0)])
def test_motors_that_start_teach_nothing_wrong(rate, run_up):
    """At such rates, a sensor's own differences hardly show the vibration."""
    array = sim.bolted(4, replace(DOT, rate=rate), 1)
    calm, shaking = (
        sim.simulate([replace(s, vibration=size) for s in array], sim.roaming(3.0), 9.0, 1).samples
        for size in (0.0, 0.5)
    )
    for name, own in calm.items():
        share = np.clip((seconds(own.stamps) - 3) / (run_up + 1e-9), 0, 1) ** 2
        own.values[:] += share[:, None] * (shaking[name].values - own.values)
    result = fuse(calm)
    lags = [sensor.lag for sensor in result.imu.sensors()]
    assert not result.blamed
    assert lags == pytest.approx([-s.mounting.time_offset for s in array], abs=0.005)
