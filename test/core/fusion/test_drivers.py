"""The streams that real drivers send give a true output, and each habit is named."""

import habits
import numpy as np
import pytest
from arrays import NO_WALK, SIGMA, dots, fuse, with_fault
from marks import long
from measures import SPAN, stream_error

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.types import GYRO, TRIADS, Samples

NAMES = [f"/imu_{k}/data" for k in (1, 2, 3, 4)]
CASES = {  # the codes of which one must come, and the sensors that may be left out
    "clean": ((), ()),
    "mounted_at_random": (("mounting_learnt",), (1, 3)),
    "twice": (("duplicate",), ()),
    "wrong_scale": (("gyro_scale", "accel_scale"), (1,)),
    "noisy_gyro": ((), ()),
    "dead_band": (("dead_band",), ()),
    "coarse": (("gyro_coarse",), ()),
    "republished": (("republished",), ()),
    "held": (("republished",), ()),
    "alternating": (("alternating",), ()),
    "batched": (("batched",), ()),
    "clock_drift": (("clock_drift",), ()),
    "first_up_flipped": (("new_reference",), (0,)),
    "first_up_degrees": (("gyro_in_degrees",), (0,)),
}
PATHS = {
    "republished": sim.rest(),
    "dead_band": sim.roaming(10.0, halt=28.0),
}
ALLOWED = {"alternating": 2, "republished": 3}


@pytest.mark.parametrize("seed", [1, *long(2, 3)])
@pytest.mark.parametrize("case", CASES)
def test_a_habit_is_named_and_does_no_harm(case, seed, record_property):
    rng, path = np.random.default_rng([seed, len(case)]), PATHS.get(case, sim.drive())
    phases = rng.uniform(0, 1 / NO_WALK.rate, 4)
    sensors = [sim.SimulatedSensor(NO_WALK, phase) for phase in phases]
    samples = list(sim.simulate(sensors, path, 60.0, seed).samples.values())
    getattr(habits, case)(samples, rng)
    result = fuse(dict(zip(NAMES, samples, strict=True)))

    def truth_at(times):
        true = sim.truth(path, times)
        return np.hstack([true.rate_b, true.force_b])

    error, score = stream_error(result.times, result.values, result.variances, truth_at, 35.0)
    error /= [rms(SIGMA[triad]) * np.sqrt(SPAN / NO_WALK.rate) for triad in TRIADS]
    record_property("figures", f"{case} {error.round(2)} {score.round(2)}")
    codes, (wanted, victims) = {e.finding.code for e in result.imu.events}, CASES[case]
    assert np.diff(result.times[result.times > 2]).max() < 0.1
    assert error.max() < ALLOWED.get(case, 1) and score.max() < 1.3
    assert score.min() > 0.5
    assert result.blamed <= {NAMES[k] for k in victims}
    assert codes & set(wanted) if wanted else not codes


@pytest.mark.parametrize("fault", ["frozen", "zeros"])
@pytest.mark.parametrize("path", [sim.rest(), sim.drive(2.0)])
def test_a_sensor_that_really_died_is_still_caught_within_a_second(fault, path):
    samples = dots(4, path, 9.0).samples
    if fault == "frozen":
        samples = with_fault(samples, NAMES[1], "frozen", GYRO, 6.2, 9.0)
    else:
        samples[NAMES[1]].values[round(6.2 * NO_WALK.rate) :] = 0
    result = fuse(samples)
    first = next(event for event in result.imu.events if event.finding.fault)
    assert first.finding.code.endswith(fault) and result.blamed == {NAMES[1]}
    assert first.end < sim.START + 7.2e9


@pytest.mark.parametrize("start", [6.0, 6.05, 6.1, 6.3, 6.4, 6.45, 6.5])
def test_a_gyro_that_freezes_late_in_a_block_is_not_called_clipped(start):
    samples = dots(4, sim.drive(2.0), 9.0).samples
    result = fuse(with_fault(samples, NAMES[1], "frozen", GYRO, start, 9.0))
    assert {e.finding.code for e in result.imu.events if e.finding.fault} == {"gyro_frozen"}


@pytest.mark.parametrize(("stated", "noticed"), [(1.5, False), (30.0, True), (0.01, True)])
def test_a_stated_covariance_far_from_the_noise_is_noticed(stated, noticed, command, tmp_path):
    from imu_array_ros.recordings.bag_writer import bag_writer
    from imu_array_ros.wire import codec

    encode, variances = codec.ImuEncoder("imu").encode, ((stated * SIGMA) ** 2).tolist()
    with bag_writer(tmp_path / "in") as write:
        for name, own in dots(2, duration=4.0).samples.items():
            for stamp, row in zip(own.stamps.tolist(), own.values.tolist(), strict=True):
                write(name, codec.IMU_TYPE, stamp, encode(stamp, row, variances))
    printed = command("fuse", tmp_path / "in", "-o", tmp_path / "out.csv")
    assert ("Its driver states a gyro covariance" in printed) == noticed


@pytest.mark.parametrize("seed", range(8))
def test_a_precise_sensor_that_comes_late_does_not_step_the_output(seed):
    """Its offset's variance falls by six orders in one block, which leaves no room for rounding."""
    rng, samples = (
        np.random.default_rng(seed),
        dots(2, duration=10.0, seed=seed, model=NO_WALK).samples,
    )
    samples = with_fault(samples, NAMES[0], "absent", GYRO, 0.0, rng.uniform(3, 5))
    result = fuse(with_fault(samples, NAMES[0], "silent", GYRO, 0.0, rng.uniform(1, 3)))
    assert all(np.linalg.eigvalsh(s.model.covariance).min() > 0 for s in result.imu.learner.sensors)
    assert (np.abs(result.values - result.values[:100].mean(axis=0)) < 5 * SIGMA).all()
    assert result.sensors[-2] == 2


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_bursts_that_an_overload_leaves_are_no_lasting_habit(seed):
    rng, samples = np.random.default_rng(seed), dots(3, duration=70.0, seed=seed).samples
    for name, own in samples.items():
        index, every = np.arange(len(own.stamps)), rng.integers(15, 60)
        kept = (index < 200) | (index > 4800) | (index % every < 3)
        samples[name] = Samples(own.stamps[kept], own.values[kept])
    result = fuse(samples)
    assert not result.imu.findings() and result.times[-1] == pytest.approx(70, abs=0.3)
    assert (result.sensors[result.during(60, 69)] == 3).mean() > 0.99


def test_a_coarse_accelerometer_has_hardly_any_share_in_the_bias():
    samples = list(dots(4, sim.drive(), 12.0).samples.values())
    habits.coarse(samples, np.random.default_rng(2))
    coarse = fuse(dict(zip(NAMES, samples, strict=True))).imu.sensors()[1]
    assert max(coarse.bias_weights[3:]) < 0.025
