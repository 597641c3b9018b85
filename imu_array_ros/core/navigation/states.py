"""The filter's states, and how they grow from step to step.

The first 15 are those of Engelsman, Stolero and Klein (2024), in `error_model`. The frames are n
(east, north, up) and b (the array's).

    index  name          error of            frame  unit    to correct it
    0:3    DP            position            n      m       subtract it from the position
    3:6    DV            velocity            n      m/s     subtract it from the velocity
    6:9    EPS           attitude            n      rad     mat_nb = exp(-skew(error)) mat_nb
    9:12   BA            accelerometer bias  b      m/s^2   add it to `Strapdown.bias[ACCEL]`
    12:15  BG            gyro bias           b      rad/s   add it to `Strapdown.bias[GYRO]`
    15:18  EARTH         Earth's rate        n      rad/s   never corrected
    18     SQUARED_BIAS  vertical force      n      m/s^2   never corrected
    19:28  GYRO_GAIN     gyro gain           b      1       add it to `Strapdown.gains[:9]`
    28:31  ACCEL_SCALE   accelerometer scale b      1       add it to `Strapdown.gains[9:]`
    31:    states that aids add                             subtract it from `AddedStates.values`

An error is what the filter has, less the truth. For a bias or a gain, that is what is still left in
the corrected samples. So the estimate, which is subtracted from the samples, must grow by it.

The states have the accelerometer before the gyro. Samples and `Strapdown.bias` have the gyro first.
"""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model
from imu_array_ros.core.navigation.alignment import (
    Alignment,
    initial_covariance,
    sideways_variance,
)
from imu_array_ros.core.navigation.error_model import DP, DV, EPS, STATES
from imu_array_ros.core.rotations import about_vertical, skew
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import GYRO, Array, Row

TILT, HEADING = slice(6, 8), 8
"""The two parts of the attitude error: about east and north, and about the vertical."""
CLIMB = 5
"""The error of the vertical velocity."""
EARTH = slice(15, 18)
"""Earth's rate, whose direction is unknown."""
SQUARED_BIAS = 18
"""The squared sideways bias over g. It becomes a vertical error once the array has turned."""
UNESTIMATED = slice(15, 19)
"""Those two are carried in the covariance, but never estimated."""
GYRO_GAIN, ACCEL_SCALE, GAINS = slice(19, 28), slice(28, 31), slice(19, 31)
"""The gyro's gain error, row by row, and the accelerometer's three scale errors."""
SIZE = 31

GAIN_NOISE = 0.05
"""Root seconds: the noise density that no constant gain explains, over gain_sigma x rate."""

CLEAR_VIBRATION = 2.0
"""Vibration counts as noise from this many times the stated noise on. Less may be chance."""
BRISK = 1.0
"""rad/s: the rate of turn at which the bias walks by the whole of `motion_bias_walk`."""
_EYE = np.eye(3)


class StepMotion(NamedTuple):
    """The means over one step of the covariance."""

    mat_nb: Array
    force_n: Array
    rate_b: Array
    force_change_b: Array  # since the alignment, where the bias includes the scale error
    vibration: Array  # (6,), as a noise density


def first_covariance(alignment: Alignment, settings: NavigationSettings) -> Array:
    covariance = np.zeros((SIZE, SIZE))
    covariance[:STATES, :STATES] = initial_covariance(alignment, settings)
    covariance[EARTH, EARTH] = settings.earth_rate**2 / 3 * _EYE
    # A bias b with the variance s^2 on each of two axes has a mean |b|^4 of 8 s^4.
    covariance[SQUARED_BIAS, SQUARED_BIAS] = (
        8 * (sideways_variance(alignment) / settings.gravity) ** 2
    )
    covariance[GAINS, GAINS] = settings.gain_sigma**2 * np.eye(12)
    return covariance


def system_matrix(motion: StepMotion, mat_nb_start: Array) -> Array:
    """Return F, in d(error)/dt = F error + G noise."""
    mat_nb = motion.mat_nb
    system = error_model.system_matrix(mat_nb, motion.force_n.tolist(), SIZE)
    # The aligned biases cancel Earth's rate and the squared bias until the array turns.
    turned = _EYE - mat_nb @ mat_nb_start.T
    system[EPS, EARTH] = turned
    system[CLIMB, SQUARED_BIAS] = (turned[0, 0] + turned[1, 1]) / 2
    system[EPS, GYRO_GAIN] = (mat_nb[:, :, None] * motion.rate_b).reshape(3, 9)
    system[DV, ACCEL_SCALE] = mat_nb * motion.force_change_b
    return system


def noise_matrix(
    motion: StepMotion, stated: Array, slow: SlowErrors, settings: NavigationSettings
) -> Array:
    """Return G times the noise densities. `stated` holds the six that the samples state.

    More sensors lower what the samples state. They do not lower the errors that all sensors share,
    because they feel the same motion: so those are added here, by the rate and the vibration.
    """
    rate = math.hypot(*motion.rate_b.tolist())
    density = np.where(motion.vibration > CLEAR_VIBRATION * stated, motion.vibration, stated)
    density[GYRO] = np.hypot(density[GYRO], GAIN_NOISE * settings.gain_sigma * rate)
    walks = slow.walks
    walks[GYRO] = math.hypot(slow.gyro_walk, settings.motion_bias_walk * min(rate / BRISK, 1.0))
    shaping = error_model.noise_matrix(motion.mat_nb, SIZE)
    return np.asarray(shaping * error_model.noise_densities(density, walks))


def reset_jacobian(error: Array, old_velocity_n: Row, new_velocity_n: Row) -> Array:
    """Return J, which takes the errors about the old solution to those about the corrected one.

    An attitude error turns the velocity, and a heading error the track. So those ties must follow
    the new values. If they did not, the next measurement of the velocity would seem to show the
    heading (Huang, Mourikis and Roumeliotis, IJRR 29(5), 2010).

    With R the turn of the heading, the attitude error and dv + skew(v) eps only turn by R:

        eps' = R eps
        dv'  = R dv + (R skew(v) - skew(v') R) eps
        dp'  = dp + (up x shift of the position) eps[up]
    """
    jacobian, mat = np.eye(len(error)), about_vertical(-float(error[HEADING]))
    jacobian[DV, DV] = jacobian[EPS, EPS] = mat
    jacobian[DV, EPS] = mat.dot(skew(old_velocity_n)) - skew(new_velocity_n).dot(mat)
    jacobian[DP, HEADING] = turned_left(-error[DP])
    return jacobian


def gain_row(axis_b: Array, size: int) -> Array:
    """Return the row of the gyro's gain error about this unit vector."""
    row = np.zeros(size)
    row[GYRO_GAIN] = np.outer(axis_b, axis_b).ravel()
    return row


def turned_left(vector: Row | Array) -> Array:
    """Return up x vector: how the vector changes with the heading."""
    return np.array([-vector[1], vector[0], 0.0])
