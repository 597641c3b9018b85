"""Situations in which a sensor's model could go wrong, each of which one safeguard is there for."""

import numpy as np
from arrays import DOT, NO_WALK, SIGMA, dots, fuse, seconds, with_fault

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.types import GYRO

FIRST, SECOND = "/imu_1/data", "/imu_2/data"


def add_to_gyro_x(own, bias_at):
    own.values[:, 0] += bias_at(seconds(own.stamps))


def shift_of_gyro_x(result, path, before, after):
    """Return by how much the output's mean error differs between two spans of time."""
    errors = result.errors(path)[:, 0]
    return abs(errors[result.during(*after)].mean() - errors[result.during(*before)].mean())


def test_a_lasting_bias_step_below_the_noise_of_a_sample_stays_out_of_the_output():
    step, shifts = 0.8 * SIGMA[0], []
    for seed in (1, 2, 3):
        samples = dots(3, duration=35, seed=seed, model=NO_WALK).samples
        add_to_gyro_x(samples[SECOND], lambda times: step * (times > 20))
        shifts.append(shift_of_gyro_x(fuse(samples), sim.rest(), (5, 20), (25, 35)))
    assert np.mean(shifts) < 0.13 * step


def test_a_healthy_sensor_with_a_lag_of_150_ms_is_learnt_and_not_blamed():
    path = sim.drive(5)
    late = sim.SimulatedSensor(DOT, mounting=SensorCalibration(time_offset=0.15))
    result = fuse(sim.simulate([sim.SimulatedSensor(DOT)] * 3 + [late], path, 25, 2).samples)
    assert (result.errors(path)[result.during(15, 25)].std(axis=0) < 0.75 * SIGMA).all()
    assert not result.blamed


def test_a_sensor_that_returns_from_a_power_cycle_with_a_large_new_bias_is_used_again():
    samples = dots(3, duration=30).samples
    add_to_gyro_x(samples[SECOND], lambda times: 0.3 * (times > 12))
    result = fuse(with_fault(samples, SECOND, "silent", GYRO, 10, 14))
    assert result.sensors[result.during(20, 30)].mean() > 2.9
    assert "gyro_biased" not in result.codes(SECOND)
    assert shift_of_gyro_x(result, sim.rest(), (2, 10), (20, 30)) < 5e-4


def test_of_two_sensors_that_disagree_the_one_that_just_had_a_gap_is_doubted():
    samples = dots(2, duration=25).samples
    add_to_gyro_x(samples[FIRST], lambda times: 0.02 * (times > 15.05))
    result = fuse(with_fault(samples, FIRST, "silent", GYRO, 15, 15.1))
    assert shift_of_gyro_x(result, sim.rest(), (5, 15), (16, 25)) < 5e-4
    assert np.sqrt(result.variances[result.during(16, 25), 0].mean()) < 2 * SIGMA[0]
    assert "gyro_biased" in result.codes(FIRST) - result.codes(SECOND)


def test_the_start_of_a_slow_drift_moves_the_output_little():
    path, shifts = sim.roaming(5), []
    for seed in (2, 3, 4):
        samples = dots(3, path, 30, seed, NO_WALK).samples
        add_to_gyro_x(samples[SECOND], lambda times: 5e-4 * np.maximum(times - 15, 0))
        shifts.append(shift_of_gyro_x(fuse(samples), path, (1, 15), (20, 30)))
    assert np.mean(shifts) < 2.6e-4
