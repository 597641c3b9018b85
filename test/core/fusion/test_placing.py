"""Sensors that are mounted unlike the others must not turn the array, nor leave it empty."""

import numpy as np
import pytest
from arrays import NO_WALK, fuse
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.types import GRAVITY, SECOND
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.arrays import ArrayRecording
from imu_array_ros.recordings.replay import Replay


def test_two_sensors_whose_models_creep_apart_at_once_leave_an_output():
    """They are 52 degrees apart about the vertical, and the first motion is a gentle push."""
    rng, times = np.random.default_rng(0), np.arange(1000) / 100
    stamps, true = sim.START + np.arange(1000) * SECOND // 100, np.zeros((1000, 6))
    true[:, 3], true[:, 5] = 0.8 * pulse(times, 3, 6, 0.5), GRAVITY
    turned = Rotation.from_euler("z", 0.9).apply(true.reshape(-1, 3)).reshape(-1, 6)
    noise = np.repeat([0.001, 0.01], 3)
    sensors = {"/a": (stamps, rng.normal(true, noise)), "/b": (stamps, rng.normal(turned, noise))}
    recording = ArrayRecording(sensors, {})
    handovers = Replay(recording, Parameters()).handovers()
    fused = np.concatenate([each.fused.stamps for each in handovers])
    assert fused[-1] > stamps[-10] and np.diff(fused).max() < SECOND // 10


def test_the_gyro_bias_of_the_rest_outlives_models_that_are_thrown_away():
    """Two of four sensors are turned by tens of degrees, which their models first try to learn."""

    def going(times):
        return pulse(times, 5, 40, 2)

    def turn(times):
        return 0.3 * going(times) * np.sin(0.3 * (times - 5))

    rng = np.random.default_rng(5)
    vehicle = Vehicle(lambda t: 0.7 * going(t), turn, 20.0, roughness=3.0, shaking=0.4)
    mountings = [
        SensorCalibration(rotation_rpy=(0, 0, yaw), position=rng.uniform(-0.1, 0.1, 3))
        for yaw in (0, 0, *rng.uniform(-1, 1, 2))
    ]
    sensors = [sim.SimulatedSensor(NO_WALK, mounting=each) for each in mountings]
    result = fuse(sim.simulate(sensors, vehicle.path, 20.0, 5).samples)
    errors = result.errors(vehicle.path)[:, 2]
    assert abs(errors[result.during(14, 20)].mean() - errors[result.during(1, 5)].mean()) < 1e-3


def test_a_sensor_that_is_tilted_a_little_does_not_tilt_the_array():
    tilted = sim.SimulatedSensor(mounting=SensorCalibration(rotation_rpy=np.array([12.0, 0, 0])))
    result = fuse(sim.simulate([sim.SimulatedSensor()] * 2 + [tilted], sim.rest(), 6.0, 1).samples)
    _, sideways, up = result.values[:, 3:].mean(axis=0)
    assert abs(np.degrees(sideways / up)) < 1.0


@pytest.mark.parametrize("unit", [1.0, 57.3])
def test_a_start_in_a_steady_curve_with_motors_running_shows_the_gyros_unit(unit):
    """In rad/s, that gyro is as loud and as far from zero as one that rests in deg/s."""
    vehicle = Vehicle(np.ones_like, lambda t: 0.25 + 0 * t, 3.0, roughness=0.0)
    samples = sim.simulate([sim.SimulatedSensor(vibration=0.1)], vehicle.path, 3.0, 1).samples
    (own,) = samples.values()
    own.values[:, :3] += np.random.default_rng(1).normal(0.0, 0.02, (len(own.values), 3))
    own.values[:, :3] *= unit
    assert fuse(samples).values[:, 2].mean() == pytest.approx(0.25, abs=0.05)
