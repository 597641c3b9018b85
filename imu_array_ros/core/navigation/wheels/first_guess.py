"""A first guess of the vehicle's axes, for a filter that starts in motion and has no TF.

The filter can learn any mounting from changes of speed and turn. A steady curve has none, so there
the guess decides in which direction the centripetal force is taken out, and with that the tilt.
"""

import math

import numpy as np

from imu_array_ros.core.types import ACCEL, GYRO, Array

USUAL_BIAS = 0.01
"""rad/s: the gyro bias by which the axis of a turn usually misses the vertical."""
ANY_DIRECTION, SUREST = 0.7, 0.2
"""The sigma of each level part of a unit vector, which for small values is an angle in rad: of an
axis that is unknown, and the least of one that a curve has shown."""
LARGEST_SIGMA = 0.7
"""rad. A curve that shows the direction of travel less well than this is not asked."""
FORCE_TOLERANCE = 0.7
"""The share by which the force across a curve's axis may differ from rate x speed."""


def square_axes(up_b: Array) -> Array:
    """Return the axes of a level vehicle whose forward is the array's x, or z if x is upright."""
    return _axes(np.eye(3)[0 if abs(up_b[0]) < math.sqrt(0.5) else 2], up_b)


def is_telling_curve(mean: Array, speed: float) -> bool:
    """Tell whether these mean samples (6,) are from a curve that shows the direction of travel."""
    rate, force = mean[GYRO], mean[ACCEL]
    centripetal = np.linalg.norm(rate) * abs(speed)
    across = np.linalg.norm(np.cross(force, _unit(rate)))
    # A large bias, or a roll, gives a rate whose force does not fit.
    return _direction_sigma(mean, speed) < LARGEST_SIGMA and bool(
        abs(across / centripetal - 1) < FORCE_TOLERANCE
    )


def guess_axes(mean: Array, speed: float) -> tuple[Array, float]:
    """Return the vehicle's axes as columns, and their sigma, from the mean samples (6,).

    In a level curve the rate is vertical. So the specific force across it is centripetal, and
    points to the side. The usual mounting is preferred as long as it agrees with that.
    """
    rate, force = mean[GYRO], mean[ACCEL]
    usual = square_axes(_unit(force))
    if not is_telling_curve(mean, speed):
        return usual, ANY_DIRECTION
    up = _unit(rate) * math.copysign(1.0, rate @ force)
    axes = _axes(np.cross(force, rate) * speed, up)
    angle = 2 * _direction_sigma(mean, speed)
    agrees = axes[:, 0] @ usual[:, 0] > math.cos(angle)
    return usual if agrees else axes, min(max(angle, SUREST), ANY_DIRECTION)


def gravity_in(mean: Array, velocity_b: Array) -> Array:
    """Return the specific force of these mean samples (6,) without a curve's centripetal part."""
    is_curve = is_telling_curve(mean, float(np.linalg.norm(velocity_b)))
    return np.asarray(mean[ACCEL] - np.cross(mean[GYRO], velocity_b) * is_curve)


def _direction_sigma(mean: Array, speed: float) -> float:
    """Return the vertical's error, bias / rate, over the force's tilt, rate x speed / g."""
    rate, force = np.linalg.norm(mean.reshape(2, 3), axis=1)
    return float(USUAL_BIAS * force / max(rate**2 * abs(speed), 1e-12))


def _axes(roughly_forward: Array, up: Array) -> Array:
    left = _unit(np.cross(up, roughly_forward))
    return np.column_stack([np.cross(left, up), left, up])


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1.0))
