"""The parts of the odometry, each on its own."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.navigation.wheels.bridge import between
from imu_array_ros.core.navigation.wheels.estimate import Estimate, PooledEstimate
from imu_array_ros.core.navigation.wheels.faults import Fault, describe
from imu_array_ros.core.navigation.wheels.fit import Raw, fit_window
from imu_array_ros.core.navigation.wheels.standstill import Standstill
from imu_array_ros.core.navigation.wheels.track import velocity_of
from imu_array_ros.core.navigation.wheels.twists import Twist, TwistStream
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.types import GRAVITY, SECOND

NOISE = np.random.default_rng(0).normal(0, 0.02, 1000)


def standing(speeds, rate=50):
    standstill = Standstill()
    times = np.arange(len(speeds)) * SECOND // rate
    return np.array(
        [standstill.is_standing(t, [v, 0, 0, 0]) for t, v in zip(times, speeds, strict=True)]
    )


def stream_of(times, speeds, others=0.0):
    stream = TwistStream()
    for time, speed in zip(times, speeds, strict=True):
        stream.add(round(time * SECOND), [speed, *[others] * 5])
    return stream


@pytest.mark.parametrize("floor", [0 * NOISE + 2e-15, NOISE, np.abs(2 * NOISE)])
def test_rounding_and_noise_are_a_standstill(floor):
    assert standing(floor).mean() > 0.98
    assert standing([*(1 + NOISE), *floor])[1100:].mean() > 0.98, "also after a start in motion"


def test_the_first_samples_of_a_floor_are_seldom_taken_for_motion():
    """One of them would end the opening stop, and cost a second of unknown gyro bias."""
    floors = np.abs(np.random.default_rng(1).normal(0, 0.003, (200, 30)))
    assert sum(not standing(floor).all() for floor in floors) <= 6


def test_a_crawl_within_the_noise_is_motion():
    assert standing([*NOISE, *(0.02 + NOISE)])[1050:].mean() < 0.02


def test_a_source_that_has_read_zero_has_no_floor():
    ticks = np.resize([0.0, 0.05, 0.0], 300)
    assert np.array_equal(standing([*np.zeros(20), *ticks])[20:], ticks == 0)


def test_the_end_of_a_ramp_is_no_floor():
    stop_and_go = [*np.ones(20), 0.2, 0.05, 0, 0, 0, 0, 0, 0, *np.linspace(0.05, 0.7, 14)]
    assert not standing(stop_and_go, rate=5)[-10:].any()


@given(st.floats(0.1, 2.4), st.floats(0.01, 0.5))
def test_the_mean_is_that_of_straight_lines_between_the_samples(start, length):
    times, speeds = np.arange(0, 3.1, 0.1), 1 + np.abs(10 * NOISE[:31])
    expected = quad(np.interp, start, start + length, (times, speeds), points=times)[0] / length
    mean = stream_of(times, speeds).mean(round(start * SECOND), round((start + length) * SECOND))
    assert mean.level == pytest.approx(expected, abs=1e-6)


def test_no_line_crosses_a_hole():
    stream = stream_of([0.0, 0.1, 0.2, 2.0, 2.1], np.ones(5))
    assert stream.mean(SECOND // 2, SECOND) is None is stream.latest(SECOND)
    assert stream_of([0.0, 1.0, 2.0], np.ones(3)).mean(SECOND // 2, SECOND), "a slow source"


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e9])
def test_what_is_no_number_costs_only_its_part(bad):
    assert stream_of([0, 0.1], [1, 1], others=bad).mean(0, SECOND // 10) == Twist(1 + 0j)
    assert stream_of([0, 0.1], [bad, bad]).newest is None


def test_a_leap_counts_only_if_the_next_sample_bears_it_out():
    times = np.arange(8) / 50
    assert stream_of(times, [1, 1, 1, 50, 1, 1, 1, 1]).mean(0, SECOND // 8).level == pytest.approx(
        1
    )
    assert stream_of(times, [1, 1, 1, 9, 9, 9, 9, 9]).latest(SECOND // 8).twist.level == 9
    assert stream_of(times, [1, 1, 500, 900, 1, 1, 1, 1]).mean(0, SECOND // 8).level.real < 1.01


@pytest.mark.parametrize("wild", [4.0, -27.0])
def test_a_lone_leap_of_a_slow_source_is_left_out_but_a_steep_ramp_is_not(wild):
    times = np.arange(6.0)
    assert stream_of(times, [1, 1, wild, 1, 1, 1]).mean(0, 5 * SECOND).level == pytest.approx(1)
    assert stream_of(times, [1, 1, 5, 9, 13, 13]).mean(0, 5 * SECOND).level == pytest.approx(7)


def test_a_twist_is_not_repeated_on_the_line_to_another():
    stream = stream_of(np.arange(5.0), [1, 1, 1, 1, 2])
    assert stream.repeated_for(5 * SECOND // 2) == 5 * SECOND // 2
    assert stream.repeated_for(7 * SECOND // 2) == 0


@given(st.complex_numbers(max_magnitude=10), st.floats(0.001, 3))
def test_an_estimate_is_applied_only_as_far_as_it_stands_out(value, sigma):
    applied = Estimate(value + 1, sigma).beyond_doubt(1.0) - 1
    assert abs(applied) <= abs(value) + 1e-12 and abs(applied - value) <= 3 * sigma + 1e-12
    assert applied == 0 or abs(value) > 2.99 * sigma


def test_overlapping_estimates_count_as_one_and_scatter_widens_the_sigma():
    def sigma_of(values):
        consensus = PooledEstimate(Estimate(0, 1.0), overlap=10, memory=100)
        for value in values:
            consensus.add(Estimate(value, 0.1))
        return consensus.estimate.sigma

    assert sigma_of([0.5]) == sigma_of([0.5] * 10) == pytest.approx(0.1)
    assert sigma_of([0.5] * 40) == pytest.approx(0.05)
    assert sigma_of([0.2, 0.8] * 20) == pytest.approx(0.15)


def raw_means(vehicle, bias, scale, delay):
    times = np.arange(0.0, 15.0, 0.01) + 0.005
    true = sim.truth(vehicle.path, times)
    rate, force = true.rate_b + bias, true.force_b + [0.2, -0.1, 0.0]
    parts = rate[:, 2], rate[:, :2] @ [1, 1j], force[:, :2] @ [1, 1j]
    means = [each.reshape(-1, 20).mean(axis=1) for each in (*parts, vehicle.speed(times - delay))]
    return [Raw(0.2, w, p, f, scale * u) for w, p, f, u in zip(*means, strict=True)]


def test_the_fit_finds_yaw_scale_lever_delay_and_bias_in_raw_samples():
    pose = {"array_rpy": np.array([0, 0, 2.0]), "array_position": np.array([0.6, -0.3, 0.0])}
    vehicle = Vehicle(
        lambda t: 5 + 2 * np.sin(0.9 * t), lambda t: 0.5 * np.sin(1.4 * t), 15, **pose
    )
    fit = fit_window(raw_means(vehicle, [0.01, -0.02, 0.03], 1.25, 0.05), GRAVITY)
    turn = cmath.exp(-2j)
    assert fit.axis.value == pytest.approx(turn / 1.25, abs=0.02)
    assert fit.lever.value == pytest.approx(turn * (0.6 - 0.3j), abs=0.05)
    assert fit.delayed_axis.value / fit.axis.value == pytest.approx(0.05, abs=0.02)
    assert fit.biased_axis.value / fit.axis.value == pytest.approx(0.03, abs=0.012)


def test_a_steady_curve_teaches_nothing():
    vehicle = Vehicle(lambda t: 0.5 + 0 * t, lambda t: 0.4 + 0 * t, 15.0)
    axis = fit_window(raw_means(vehicle, [0.02, 0.0, 0.0], 1.0, 0.0), GRAVITY).axis
    assert abs(axis.value) < 2 * axis.sigma


@given(*[st.floats(-3, 3)] * 4, *[st.floats(-0.6, 0.6)] * 2)
def test_a_twist_is_tipped_and_turned_as_by_a_rotation(vx, vy, vz, yaw, about_x, about_y):
    tip = Rotation.from_rotvec([about_x, about_y, 0.0])
    forward, left, _ = tip.as_matrix()[2]
    velocity = velocity_of(Twist(complex(vx, vy), vz), cmath.exp(1j * yaw), complex(forward, left))
    assert velocity == pytest.approx((Rotation.from_euler("z", yaw) * tip).apply([vx, vy, vz]))


def test_a_bridge_keeps_within_its_bounds_on_each_axis():
    assert between(3 - 2j, 0j, 1 + 1j, 2 + 0j) == 2 + 0j and between(0.5j, 0j, 1 + 1j) == 0.5j


def test_only_the_factor_of_a_unit_is_called_by_its_name():
    assert "km/h" in describe(Fault.UNIT, 3.55) and "mph" in describe(Fault.UNIT, 2.25)
    assert "seems" not in describe(Fault.UNIT, 2.0) + describe(Fault.UNIT, 3.0)
