"""Scales that have a name: g, deg/s, and the powers of two of a wrong range setting."""

import math

import numpy as np

from imu_array_ros.core.types import ACCEL, GRAVITY, GYRO, Array

IN_DEGREES, IN_G = 180 / math.pi, 1 / GRAVITY
"""What a sensor in these units reads for 1 rad/s, and for 1 m/s^2."""
NAMED_SCALES = (
    (IN_DEGREES, 1 / IN_DEGREES, *(2.0**power for power in range(-4, 5))),
    (IN_G, *(2.0**power for power in range(-3, 4))),
)
"""Of the gyro and of the accelerometer. A gyro reads 1/57 if it is the array that is in deg/s."""
ORDINARY_SCALE = 1.25
"""A scale within this factor of 1 is an ordinary gain error, which the sensor's model learns."""
NAMED_TOLERANCE = 1.12
"""A scale within this factor of a named one is that one."""

FASTEST_RATE = 75.0
"""rad/s. No MEMS gyro measures this."""
VIOLENT_RATE = 20.0
"""rad/s. A sensor that turns so fast feels far more than gravity."""
LOUD_GYRO, QUIET_ACCEL, LARGE_BIAS = 1.5e-3, 0.15, 0.1
"""rad/s/sqrt(Hz), m/s^2 and rad/s. No gyro is so loud and so biased while its accelerometer
scatters less than that."""
SHAKING_RATIO = 0.3
"""rad/s over m/s^2. A motor shakes a gyro by less than this, beside its accelerometer. So a gyro
that scatters less is no proof of deg/s: it may be that of a robot in a steady curve."""


def named_scale(scale: float, triad: int) -> float | None:
    """Return the named scale that this one stands for, 1 for an ordinary one, and else None."""
    if 1 / ORDINARY_SCALE < scale < ORDINARY_SCALE:
        return 1.0
    nearest = min(NAMED_SCALES[triad], key=lambda named: abs(math.log(max(scale, 1e-9) / named)))
    return nearest if 1 / NAMED_TOLERANCE < scale / nearest < NAMED_TOLERANCE else None


def reads_g(forces: Array, gravity: float) -> bool:
    """Tell from a block of an accelerometer alone (n, 3) whether its unit is g."""
    shares = forces / (IN_G * gravity)
    sizes = np.linalg.norm(shares, axis=1)
    return bool(0.85 < np.linalg.norm(shares.mean(axis=0)) < 1.25 and sizes.std() < 0.4)


def reads_degrees(values: Array, gyro_density: float, gravity: float) -> bool:
    """Tell from a block of one sensor alone (n, 6) whether its rates are in deg/s.

    `gyro_density` is the lowest noise density that it has shown.
    """
    rate = float(np.linalg.norm(values[:, GYRO].mean(axis=0)))
    if rate < LARGE_BIAS:
        return False
    forces = values[:, ACCEL]
    feels_gravity = abs(np.linalg.norm(forces.mean(axis=0)) / gravity - 1) < 0.1
    rate_scatter, force_scatter = values[:, GYRO].std(axis=0).max(), forces.std(axis=0).max()
    is_calm = force_scatter < min(QUIET_ACCEL, rate_scatter / SHAKING_RATIO)
    is_impossible = rate > VIOLENT_RATE or is_calm
    return bool(
        rate > FASTEST_RATE or (gyro_density > LOUD_GYRO and feels_gravity and is_impossible)
    )
