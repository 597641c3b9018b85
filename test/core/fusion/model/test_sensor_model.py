"""One sensor's Kalman filter, its noise and its stability, against simulated truth."""

import numpy as np
import pytest
from scipy.signal import lfilter
from stages import COUNT, NOISE, PERIOD, TIMES, UP, active_sensors, compared, waving

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.model import slices, updates
from imu_array_ros.core.fusion.model.comparison import MotionDetector
from imu_array_ros.core.fusion.model.geometry import backward_derivative
from imu_array_ros.core.fusion.model.sensor_model import (
    GAINS,
    LAG,
    LEVER,
    OFFSET,
    SensorModel,
    jacobian,
)
from imu_array_ros.core.fusion.model.stability import SPAN, Ensemble, Stability


def test_the_filter_finds_offset_gain_lag_and_lever_within_its_sigma():
    rng, model = np.random.default_rng(1), SensorModel()
    offset, gains = rng.normal(size=6) * 0.02, rng.normal(size=(2, 3, 3)) * 0.01
    lever, lag = np.array([0.1, -0.05, 0.02]), 0.003
    for start in np.arange(0, 20, 0.5):
        times = start + TIMES
        late = waving(times - lag)
        rate, change = late[:, :3], (waving(times + 1e-4) - waving(times - 1e-4))[:, :3] / 2e-4
        reading = late + offset + np.hstack([rate @ gains[0].T, (late - UP)[:, 3:] @ gains[1].T])
        reading[:, 3:] += np.cross(rate, np.cross(rate, lever)) + np.cross(change, lever)
        reading += rng.normal(size=reading.shape) * NOISE
        weights = slices.to_patterns(COUNT)
        terms = (
            weights @ np.c_[np.ones(COUNT), slices.regressors(times, waving(times) - UP, PERIOD)]
        )
        innovation = weights @ (reading - waving(times)) - jacobian(terms) @ model.parameters
        model.update(jacobian(terms), innovation, np.tile(NOISE**2 / COUNT, (4, 1)))
    for part, true in ((OFFSET, offset), (GAINS, gains.ravel()), (LEVER, lever), (LAG, lag)):
        assert np.all(np.abs(model.parameters[part] - true) < 4 * model.sigmas[part] + 1e-4)
    assert model.sigmas[GAINS].max() < 1e-3 and model.shows_geometry


def test_what_may_be_nothing_is_not_applied():
    model = SensorModel()
    model.parameters[[GAINS.start, LAG]] = 0.01
    model.apply(with_geometry=False, steering=np.zeros(6))
    assert not model.applied[GAINS].any() and model.applied_lag == 0
    model.covariance *= 1e-6
    model.apply(with_geometry=True, steering=np.zeros(6))
    assert model.applied[GAINS.start] == model.applied_lag == 0.01


def test_noise_at_rest_is_no_motion_and_teaches_no_gain():
    motion, noise = MotionDetector(UP), NOISE**2 / 12
    motion.follow(UP + np.random.default_rng(2).normal(size=(4, 6)) * noise**0.5, noise)
    assert not motion.is_moving and not motion.terms(np.ones((4, 24)))[:, 1:].any()
    motion.follow(np.tile(UP + 0.1, (4, 1)), noise)
    assert motion.is_moving


def test_the_backward_derivative_is_exact_for_a_parabola():
    times = np.array([0.0, 0.011, 0.02, 0.032])
    assert backward_derivative(times, np.outer(times**2, [1, 2, 3]), 0.01) == pytest.approx(
        np.outer(2 * times[2:], [1, 2, 3])
    )


def test_a_sensor_that_only_looks_quiet_has_its_true_noise_learnt():
    """Behind a low-pass filter, the own differences show a fraction of the density."""
    rng = np.random.default_rng(3)
    sensors, fitting = active_sensors(4, [0.35, 1, 1, 1]), np.ones((4, 2), bool)
    for _ in range(100):
        residuals = rng.normal(size=(4, COUNT + 20, 6)) * NOISE
        residuals[0] = lfilter([0.5], [1, -0.5], residuals[0], axis=0)
        comparison = compared(sensors, np.tile(UP, (COUNT, 1)), residuals[:, 20:])
        centred = updates.Centred.of(sensors, comparison, fitting)
        updates.update_noise(sensors, comparison, centred, np.ones(2), fitting, is_still=False)
    densities = np.array([sensor.noise.density_squared / (NOISE**2 * PERIOD) for sensor in sensors])
    assert densities.mean(axis=1) == pytest.approx(np.ones(4), abs=0.3)


@pytest.mark.parametrize(
    ("walks", "at_rest"), [([1, 4, 4, 4], False), ([3, 3, 3, 20], False), ([1, 8], True)]
)
def test_each_sensors_walk_is_split_from_their_differences(walks, at_rest):
    rng, ensemble, walks = (
        np.random.default_rng(4),
        Ensemble(),
        1e-5 * np.outer(walks, np.repeat([1, 10], 3)),
    )
    sensors, biases = [Stability(SensorCalibration()) for _ in walks], np.zeros(walks.shape)
    for _ in range(round(80 * SPAN)):
        biases += rng.normal(size=biases.shape) * walks
        array = biases.mean(axis=0)
        for sensor, bias in zip(sensors, biases, strict=True):
            sensor.observe(bias - array, np.zeros(6), np.ones(6))
        ensemble.advance(sensors, 1.0, array if at_rest else None)
    found = np.sqrt([sensor.walk_squared for sensor in sensors])
    assert np.all(np.abs(found - walks[:, ::3]) < 0.2 * walks[:, ::3] + [6e-6, 8e-5])
