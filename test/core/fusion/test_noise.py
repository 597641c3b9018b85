"""The published variance matches the real error, and the weights are the best ones."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import NO_WALK, SIGMA, dots, fuse
from scipy.signal import lfilter

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.statistics import allan_deviation, fit_noise, rms
from imu_array_ros.core.types import TRIADS, Samples

MOTIONS = pytest.mark.parametrize("path", [sim.rest(), sim.drive(-5.0)], ids=["rest", "drive"])


def stated_over_shown_density(result, path):
    """Return variance times period, over the squared density that the Allan deviation shows."""
    period = np.diff(result.times).mean()
    allan = allan_deviation(result.errors(path), 1 / period)
    near = (allan.taus > 0.15) & (allan.taus < 0.6)
    shown = (allan.deviations[near] ** 2 * allan.taus[near, None]).mean(axis=0)
    return [result.variances[:, t].mean() * period / shown[t].mean() for t in TRIADS]


@pytest.mark.long
@MOTIONS
@pytest.mark.parametrize("rates", [(120,), (120, 120), (100, 100, 100), (200, 100, 97, 50, 25)])
def test_variance_times_period_is_the_density(rates, path, record_property):
    sensors = [
        sim.SimulatedSensor(replace(NO_WALK, rate=rate), phase=0.0037 * k)
        for k, rate in enumerate(rates)
    ]
    ratios = stated_over_shown_density(fuse(sim.simulate(sensors, path, 90.0, 3).samples), path)
    record_property("figures", str(ratios))
    assert ratios == pytest.approx([1, 1], abs=0.2)


@pytest.mark.parametrize("count", [1, 4])
def test_the_density_holds_behind_a_low_pass_filter(count):
    def filtered(own):
        mean = own.values.mean(axis=0)
        return Samples(own.stamps, lfilter([0.5], [1, -0.5], own.values - mean, axis=0) + mean)

    samples = dots(count, duration=90.0, model=NO_WALK).samples
    result = fuse({name: filtered(own) for name, own in samples.items()})
    assert stated_over_shown_density(result, sim.rest()) == pytest.approx([1, 1], abs=0.25)


@MOTIONS
@pytest.mark.parametrize("count", [2, 3, 5])
def test_one_noisy_sensor_costs_no_more_than_it_must(count, path, record_property):
    noisy = replace(
        NO_WALK, gyro_density=5 * NO_WALK.gyro_density, accel_density=5 * NO_WALK.accel_density
    )
    sensors = [sim.SimulatedSensor(noisy)] + [sim.SimulatedSensor(NO_WALK)] * (count - 1)
    result = fuse(sim.simulate(sensors, path, 40.0, 4).samples)
    ratio = rms(result.errors(path).std(axis=0) / SIGMA) * np.sqrt(count - 1 + 1 / 25)
    record_property("figures", str(ratio))
    assert ratio == pytest.approx(1, abs=0.05) and not result.blamed


def test_equal_weights_give_the_plain_mean():
    samples = dots(4, duration=10.0).samples
    result = fuse(samples, FusionSettings(weighting="equal"))
    plain = np.mean([own.values for own in samples.values()], axis=0)
    np.testing.assert_allclose(
        result.values[result.sensors == 4], plain[result.sensors == 4], atol=1e-9
    )


def test_the_variance_of_a_mean_falls_as_one_over_n_k():
    count, unbiased = 4, replace(NO_WALK, gyro_bias_sigma=0.0, accel_bias_sigma=0.0)
    errors = fuse(dots(count, duration=100.0, model=unbiased).samples).errors(sim.rest())
    for size in (1, 10, 40):
        means = errors.reshape(-1, size, 6).mean(axis=1)
        assert np.mean(means**2 / SIGMA**2) * size * count == pytest.approx(1, abs=0.1)


def test_an_off_axis_and_an_upside_down_sensor_fuse_to_the_truth(record_property):
    mountings = [
        SensorCalibration(),
        SensorCalibration(position=np.array([0.2, 0.0, 0.0])),
        SensorCalibration(rotation_rpy=np.array([np.pi, 0.0, 0.5])),
    ]
    path = sim.spin(3.0, start=2.0)
    simulation = sim.simulate(
        [sim.SimulatedSensor(NO_WALK, mounting=m) for m in mountings], path, 30.0, 1
    )
    result = fuse(simulation.samples, calibration=simulation.calibration)
    errors = result.errors(path)
    record_property("figures", str(np.abs(errors[result.during(5, 30)].mean(axis=0))))
    assert not result.blamed and result.sensors.mean() > 2.99
    assert (np.abs(errors[result.during(5, 30)].mean(axis=0)) < SIGMA / 10).all()
    # The tangential term's noise falls on y and z, and the covariance says so.
    assert errors[:, 4].std() > 1.5 * errors[:, 3].std()
    assert result.variances.mean(axis=0) == pytest.approx(errors.var(axis=0), rel=0.2)


def test_the_bias_walk_is_estimated_from_the_array():
    restless = replace(NO_WALK, rate=50.0, gyro_walk=1.2e-4, accel_walk=1.5e-3)
    slow = fuse(dots(8, duration=90.0, model=restless).samples).imu.slow_errors()
    assert slow.gyro_walk * np.sqrt(8) == pytest.approx(1.2e-4, rel=0.25)
    assert slow.accel_walk * np.sqrt(8) == pytest.approx(1.5e-3, rel=0.25)


def test_the_allan_deviation_agrees_with_allantools(record_property):
    allantools = pytest.importorskip("allantools")
    values = dots(1, duration=60.0).samples["/imu_1/data"].values
    ours = allan_deviation(values, 120.0)
    for axis in range(6):
        _, theirs, _, _ = allantools.oadev(values[:, axis], 120.0, "freq", ours.taus + 1e-9)
        np.testing.assert_allclose(ours.deviations[:, axis], theirs, rtol=1e-6)
    record_property("figures", str(np.abs(ours.deviations[:, axis] / theirs - 1).max()))


@pytest.mark.parametrize("seed", range(5))
def test_known_noise_is_recovered(seed, record_property):
    allan = allan_deviation(dots(1, duration=300.0, seed=seed).samples["/imu_1/data"].values, 120.0)
    gyro, accel = (fit_noise(allan, triad) for triad in TRIADS)
    record_property("figures", str((gyro.density / 9e-5, accel.density / 1.1e-3)))
    assert (gyro.density, accel.density) == pytest.approx((9e-5, 1.1e-3), rel=0.05)
    assert (gyro.walk, accel.walk) == pytest.approx((3.5e-5, 4.7e-4), rel=0.3)


def test_white_noise_shows_no_walk():
    values = dots(1, duration=60.0, model=NO_WALK).samples["/imu_1/data"].values
    assert fit_noise(allan_deviation(values, 120.0), TRIADS[0])[1:] == (None, None)
