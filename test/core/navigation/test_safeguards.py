"""Situations in which the wheels mislead, each of which one safeguard is there for."""

import numpy as np
from wheeled import drive

from imu_array_ros.core.simulate_vehicle import Vehicle, pulse


def test_a_robot_that_settles_on_its_wheels_after_a_drive_keeps_its_gyro_bias():
    def speed(times):
        return pulse(times, 8, 16) + pulse(times, 25, 70)

    def without_the_creep(times, twists):
        twists[:, 5] = 0.0

    vehicle = Vehicle(speed, lambda times: 6e-4 * pulse(times, 16, 25), 60)
    result = drive(vehicle, 3, without_the_creep)
    assert abs(result.heading[-1]) < np.radians(0.8)
    assert result.heading_nees[-1] < 3**2


def test_the_position_keeps_up_with_speeding_up_and_braking_between_odometry_at_1_hz():
    def speed(times):
        return 1.5 * pulse((times - 6) % 10, 0, 5, 2.5) * (times > 6)

    def once_a_second(times, twists):
        return np.arange(len(times)) % 50 == 15

    result = drive(Vehicle(speed, np.zeros_like, 50), 1, once_a_second)
    assert result.distance[result.times > 20].max() < 0.33


def test_wheels_that_spin_in_a_curve_are_overruled_until_they_grip():
    def lost(times):
        return 0.6 * pulse(times, 26, 30, 0.4)

    def speed(times):
        return pulse(times, 4, 10) + pulse(times, 13, 60) - lost(times)

    def spinning(times, twists):
        twists[:, 0] += lost(times)

    result = drive(Vehicle(speed, lambda times: 0.3 * pulse(times, 20, 40), 36), 1, spinning)
    assert "odometry_slip" in result.warnings
    assert result.distance.max() < 0.5
