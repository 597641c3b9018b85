"""How wrong the odometry is, measured from its residuals against the IMUs.

Noise averages out from one reading to the next. Bumps, side slip and a tyre's changing radius do
not, so they cost more than their size says. The residuals' running mean shows that lasting part.
"""

import math

import numpy as np

from imu_array_ros.core.navigation.wheels.readings import VELOCITY, Reading
from imu_array_ros.core.navigation.wheels.vehicle import Seen
from imu_array_ros.core.types import Array

USUAL_ERROR, USUAL_SHARE, USUAL_ARM = 0.01, 0.01, 0.05
"""What sound odometry may be off by: m/s, plus a share of the speed, plus m times the rate."""
LEAST_ERROR, LEAST_SHARE = 0.001, 0.004
"""What odometry that shows no error is still taken to have: m/s, and a share of the speed."""
FIRST_RATIO = 0.05
"""The lasting error that is assumed until one is measured, as a share of the usual variance."""
LARGEST_RATIO = 25.0
"""A larger error is not learnt, so that it stays a fault."""
PITCHING = 0.05
"""rad. A body pitches on its springs and tyres without changing its path. Taken at its word, that
would show a speed of zero. So the vertical velocity counts only as far as it lasts."""
SMOOTHED, MEMORY = 4, 50
"""Readings over which the running mean is taken, and over which its square is averaged."""
WALK, WALK_PER_ERROR = 3e-5, 0.05
"""The walk of the vehicle's axes, per root second: at least, and per lasting error over speed."""


class OdometryError:
    def __init__(self) -> None:
        self.sigma = 0.0
        """m/s: the error of the last reading."""
        self._mean = np.zeros(3)
        self._lasting_variance_ratio = FIRST_RATIO  # over the variance of the usual error
        self._count = 1

    def noise(self, reading: Reading, seen: Seen, up_b: Array, axes: Array) -> tuple[Array, Array]:
        """Return the covariance to weigh a reading by, and the wider one to judge a fault by."""
        usual, white = _usual(reading, seen), reading.variance[VELOCITY]
        least = math.hypot(LEAST_ERROR, LEAST_SHARE * reading.speed)
        lasting = least**2 + usual**2 * self._lasting_variance_ratio
        self.sigma = math.sqrt(white.max() + lasting)
        pitching, timing = PITCHING * reading.speed * up_b, seen.timing_error
        noise = (axes * white).dot(axes.T) + lasting * np.eye(3)
        noise += np.outer(pitching, pitching) + np.outer(timing, timing)
        return noise, noise + (usual**2 + timing @ timing) * np.eye(3)

    def learn(self, reading: Reading, seen: Seen, up_b: Array, residual: Array) -> None:
        """Take what the filter's correction has left of a reading's residual."""
        if not reading.speed:
            return
        usual = _usual(reading, seen) + math.hypot(*seen.timing_error.tolist())
        level = residual - up_b * (up_b @ residual)
        self._mean += (level / usual - self._mean) / SMOOTHED
        # White noise of variance s^2 leaves s^2 / (2 SMOOTHED - 1) in such a mean, on two axes.
        shown = float(self._mean @ self._mean) / 2 * (2 * SMOOTHED - 1)
        lasting = shown - float(reading.variance[VELOCITY].mean()) / usual**2
        self._count = min(self._count + 1, MEMORY)
        ratio = (
            self._lasting_variance_ratio + (lasting - self._lasting_variance_ratio) / self._count
        )
        self._lasting_variance_ratio = min(max(ratio, 0.0), LARGEST_RATIO)

    @property
    def axes_walk(self) -> float:
        """Ground that makes lasting errors also changes the scale and the direction of travel."""
        return WALK + WALK_PER_ERROR * USUAL_SHARE * math.sqrt(self._lasting_variance_ratio)


def _usual(reading: Reading, seen: Seen) -> float:
    return USUAL_ERROR + USUAL_SHARE * reading.speed + USUAL_ARM * math.hypot(*seen.rate_b.tolist())
