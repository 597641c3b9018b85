"""How the wheels' twist is related to the gyros' rate about the vehicle's z axis."""

import math

import numpy as np

from imu_array_ros.core.navigation.wheels.estimate import CLEAR, Estimate
from imu_array_ros.core.navigation.wheels.intervals import Interval
from imu_array_ros.core.navigation.wheels.twists import Twist
from imu_array_ros.core.types import Array

GAIN, CURVATURE, BIAS = range(3)
PRIORS = np.array([1.0, 0.005, 0.1])
"""The sigmas of the gain, whose sign is open; of the curvature in rad/m; of the bias in rad/s."""
WALKS = np.array([0.003, 1e-4, 1e-4])
"""The same per root second: the ground, the load and the temperature change."""
LEAST_ERROR, ERROR_SHARE, LAG = 0.003, 0.05, 0.1
"""The error of the wheels' rate of turn: in rad/s, as a share of it, and in s of its change."""
FIRST_ERROR, ERROR_MEMORY = 0.02, 20
"""rad/s that is assumed beyond that, until so many seconds have shown it."""
MISMATCH_SIGMAS = 5.0
"""A gain that is negative by this many sigma has the wrong sign."""


class TurnFit:
    """A Kalman filter on the means of each second, for

        raw rate = gain wz + curvature vx + bias

    The gain is far below 1 on a skid-steered robot. The curvature is that of unequal wheels, which
    bend a course that they report as straight.
    """

    def __init__(self) -> None:
        self._values, self._covariance = np.zeros(3), np.diag(PRIORS**2)
        self._sums = np.zeros(4)  # of wz, vx, 1 and the raw rate, over time
        self._turn_before = 0.0
        self._error_variance = FIRST_ERROR**2
        self._turned = self.largest_turn = 0.0
        """rad: the furthest that the heading has been from its start."""

    def add(self, interval: Interval, wheels: Twist) -> None:
        self._turned += interval.rate * interval.seconds
        self.largest_turn = max(self.largest_turn, abs(self._turned))
        self._sums += np.multiply(
            interval.seconds, [wheels.turn, wheels.level.real, 1.0, interval.raw_rate]
        )
        if (seconds := self._sums[2]) > 0.95:
            *terms, rate = self._sums / seconds
            self._sums = np.zeros(4)
            self._update(np.array(terms), rate, seconds)

    def _update(self, terms: Array, rate: float, seconds: float) -> None:
        turn, change = terms[GAIN], terms[GAIN] - self._turn_before
        self._turn_before = turn
        covariance = self._covariance + np.diag(WALKS**2 * seconds)
        residual, expected = rate - terms @ self._values, terms @ covariance @ terms
        usual = (LEAST_ERROR + ERROR_SHARE * abs(turn) + LAG * abs(change)) ** 2
        unexplained = max(residual**2 - expected - usual, 0.0)
        self._error_variance += (unexplained - self._error_variance) / ERROR_MEMORY
        gain = covariance @ terms / (expected + usual + self._error_variance)
        self._values = self._values + gain * residual
        self._covariance = covariance - np.outer(gain, terms @ covariance)

    def forget_bias(self) -> None:
        self._covariance[BIAS] = self._covariance[:, BIAS] = 0.0
        self._covariance[BIAS, BIAS] = PRIORS[BIAS] ** 2

    def _estimate(self, index: int) -> Estimate:
        return Estimate(float(self._values[index]), math.sqrt(self._covariance[index, index]))

    @property
    def bias(self) -> Estimate:
        return self._estimate(BIAS)

    @property
    def is_reversed(self) -> bool:
        gain = self._estimate(GAIN)
        return gain.value.real < -MISMATCH_SIGMAS * gain.sigma

    def turn_of(self, wheels: Twist) -> Estimate:
        """Return the vehicle's rate of turn by the wheels alone, with the sigma of that second."""
        gain = self._estimate(GAIN)
        if gain.sigma > 1 / CLEAR:  # it has not turned yet
            gain = Estimate(1.0, 1 / CLEAR)
        rate = gain.value.real * wheels.turn + self._values[CURVATURE] * wheels.level.real
        error = LEAST_ERROR + math.hypot(ERROR_SHARE, gain.sigma) * abs(wheels.turn)
        curving = self._estimate(CURVATURE).sigma * wheels.level.real
        return Estimate(rate, math.sqrt(error**2 + curving**2 + self._error_variance))
