"""The parts of the odometry aid, each on its own."""

import numpy as np
import pytest
from navigating import aligning, one_sensor
from scipy.spatial.transform import Rotation
from wheeled import tree_of

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.base_frame import BaseFrame
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.navigation.wheels import first_guess
from imu_array_ros.core.navigation.wheels.error import OdometryError
from imu_array_ros.core.navigation.wheels.faults import Comparison, Fault, FaultJudge
from imu_array_ros.core.navigation.wheels.readings import Reading, Readings
from imu_array_ros.core.navigation.wheels.vehicle import Seen, VehicleModel
from imu_array_ros.core.types import GRAVITY, SECOND

UP = np.array([0.0, 0.0, 1.0])


def readings_of(speeds, rate=50):
    readings = Readings()
    for k, speed in enumerate(speeds):
        readings.add(k * SECOND // rate, [speed, 0, 0, 0, 0, 0])
    return list(iter(lambda: readings.take(10**6 * SECOND), None))


def reading_at(seconds, speed):
    twist = np.array([speed, 0, 0, 0.0])
    return Reading(round(seconds * SECOND), twist, np.zeros(4), np.zeros(4), 0, 0, False)


def test_the_noise_is_measured_and_a_standstill_within_it_is_zero():
    noise = np.random.default_rng(0).normal(0, 0.02, 1000)
    standing, moving = readings_of(noise), readings_of(1 + noise)
    assert not any(reading.speed for reading in standing[5:])
    assert np.mean([bool(reading.speed) for reading in readings_of(0.02 + noise)]) > 0.6, "a crawl"
    assert moving[-1].variance[0] == pytest.approx(0.02**2 / 10, rel=0.3)
    assert np.mean([reading.speed for reading in moving]) == pytest.approx(1, abs=0.002)


def test_only_a_speed_that_had_noise_can_freeze():
    ramp, held = np.linspace(0, 1, 200), np.ones(50)
    noisy = ramp + np.random.default_rng(0).normal(0, 0.01, 200)
    assert readings_of([*noisy, *held])[-1].is_frozen
    assert not readings_of([*ramp, *held])[-1].is_frozen, "a simulator"
    assert not readings_of([*np.round(noisy, 1), *held])[-1].is_frozen, "a coarse encoder"


def test_what_is_no_number_is_no_sample():
    assert not any(Readings().add(0, [value, 0, 0, 0, 0, 0]) for value in (np.nan, np.inf, 1e9))


def test_a_lasting_error_counts_for_more_than_a_fleeting_one_of_its_size():
    sigmas, seen = [], Seen(np.eye(3), np.zeros(3), np.zeros(3), 0, np.zeros(3))
    for signs in (np.resize([1, -1], 200), np.repeat(np.resize([1, -1], 20), 10)):
        error, reading = OdometryError(), reading_at(0, 1.0)
        for sign in signs:
            error.learn(reading, seen, UP, np.array([0.03 * sign, 0, 0]))
        error.noise(reading, seen, UP, np.eye(3))
        sigmas.append(error.sigma)
    assert sigmas[0] < 0.02 and sigmas[1] > 0.03


def test_a_slip_does_not_end_because_the_covariance_has_grown():
    judge = FaultJudge()

    def is_used(seconds, excess, sigma):
        def miss(factor):
            return (((1 + excess) / factor - 1) / sigma) ** 2

        return judge.judge(Comparison(reading_at(seconds, 1 + excess), miss, excess, False, False))

    assert is_used(0, 0.0, 0.02) and not is_used(1, 0.5, 0.02)
    assert not any(is_used(seconds, 0.5, 0.3) for seconds in (5, 6, 7))
    assert judge.fault is Fault.SLIP
    assert [is_used(seconds, 0.0, 0.3) for seconds in (8.0, 8.2)] == [False, True]


@pytest.mark.parametrize(("speed", "rate"), [(4.0, 0.4), (4.0, -0.4), (-4.0, 0.4)])
def test_a_curve_shows_any_mounting(speed, rate):
    mat_bv = Rotation.from_euler("xyz", [2.0, 0.5, 2.5]).as_matrix()
    mean = np.concatenate([mat_bv @ [0, 0, rate], mat_bv @ [0, speed * rate, GRAVITY]])
    axes, sigma = first_guess.guess_axes(mean, speed)
    assert axes == pytest.approx(mat_bv) and sigma < first_guess.ANY_DIRECTION
    assert first_guess.gravity_in(mean, speed * axes[:, 0]) == pytest.approx(GRAVITY * mat_bv[:, 2])


def test_a_large_gyro_bias_is_no_curve():
    assert not first_guess.is_telling_curve(np.array([0.01, 0.05, 0.07, 0, 0, GRAVITY]), 20.0)


def test_an_array_that_circles_the_base_frame_leaves_it_in_place():
    def array_at(yaw):  # 0.5 m ahead of a base that turns at 1 rad/s, and facing left
        heading = yaw + np.pi / 2
        position = 0.5 * np.cos(yaw), 0.5 * np.sin(yaw), 0.0
        quat = np.cos(heading / 2), 0.0, 0.0, np.sin(heading / 2)
        return Solution(position, (0, 0, 0), quat, (0.5, 0.0, 0.0), (0.0, 0.0, 1.0))

    base = BaseFrame("base_link")
    base.locate(tree_of([0, 0, np.pi / 2], [0.5, 0, 0]), "array", "", None)
    base.anchor(array_at(0.0), (1.0, 2.0, 0.0), 0.0)
    now = base.solution(array_at(1.0))
    assert now.position_n == pytest.approx((1, 2, 0)) and now.velocity_b == pytest.approx((0, 0, 0))
    assert np.abs(now.quat_nb) == pytest.approx([np.cos(0.5), 0, 0, np.sin(0.5)])


def test_wheels_that_spin_after_a_carry_are_not_blamed_on_the_tilt():
    judge = FaultJudge()
    for seconds in np.arange(0.0, 8.0, 0.2):
        reading = reading_at(seconds, 0.0 if seconds < 3 else 1.0)
        now = Comparison(reading, lambda factor: 100.0, 1.0, False, False)
        assert not judge.blames_filter(now) and not judge.judge(now)
    assert judge.fault is Fault.SLIP


def test_only_odd_lengths_in_a_row_prove_another_unit():
    aligner = Aligner()
    list(aligning(one_sensor(sim.rest((0, 0, 0)), 2.0), aligner))
    ins, vehicle = aligner.ins, VehicleModel()
    vehicle.start(ins)

    def scale_after(length):
        states = vehicle._states
        states.values[:3] = length, 0.0, 0.0
        ins.reset_covariance(states.index, length**2 * np.diag([1e-4, 0.03, 0.03, *np.ones(12)]))
        return vehicle.settle_axes(ins, reading_at(0, 1.0))

    assert not any(scale_after(length) for length in [0.25, 1.0] * 10)
    assert [scale_after(0.25) for _ in range(8)] == [None] * 7 + [4.0]
