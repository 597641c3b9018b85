"""The two measurements that the odometry gives. Neither shows the heading, or the position.

`wheels.odometry` decides when they are made.
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.error_model import BA, BG, EPS
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement
from imu_array_ros.core.navigation.states import ACCEL_SCALE, turned_left
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import Array


class Acceleration(NamedTuple):
    """Means over about a second, in the filter's frame."""

    felt_n: Array  # by the filter
    read_n: Array  # by the wheels
    variances: Array  # (3,) of their difference
    velocity_n: Array
    mat_nb: Array
    age: float  # s from the middle of that second to the filter's time


def acceleration_rows(ins: Ins, mat_nb: Array) -> Array:
    """Return the rows of the error of the filter's acceleration, at this attitude."""
    gravity = ins.strapdown.gravity
    rows = np.zeros((3, ins.size))
    rows[:, EPS] = -skew([0.0, 0.0, gravity])
    rows[:, BA] = mat_nb
    rows[:, ACCEL_SCALE] = mat_nb * (gravity * ins.mat_nb[2] - ins.strapdown.reference_b)
    return rows


def measure_acceleration(ins: Ins, sample: Acceleration) -> Measurement:
    """What the IMUs feel beyond the wheels' acceleration is gravity, leaking through a tilt error.

        felt - read = g eps x up + mat_nb accel_bias - (up x velocity) vertical_gyro_bias

    The last term is the force of a curve that the gyros only seem to show.
    """
    rows = acceleration_rows(ins, sample.mat_nb)
    rows[:, BG] = -np.outer(turned_left(sample.velocity_n), sample.mat_nb[2])
    rows[:, BG] -= sample.age * rows[:, EPS] @ sample.mat_nb  # the tilt has drifted since
    return Measurement(rows, sample.felt_n - sample.read_n, np.diag(sample.variances))


def measure_vertical_bias(ins: Ins, up_b: Array, bias: float, variance: float) -> Measurement:
    """The gyro bias about this axis has this value."""
    rows = np.zeros((1, ins.size))
    rows[0, BG] = up_b
    left = bias - float(up_b @ ins.strapdown.bias[:3])
    return Measurement(rows, np.array([left]), np.array([[variance]]))
