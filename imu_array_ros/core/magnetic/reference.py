"""The check against the gyros: in their frame, Earth's field stays what it was a moment ago."""

from collections import deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from imu_array_ros.core.magnetic.gyro_frame import Reading
from imu_array_ros.core.magnetic.iron import Iron
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import SECOND, Array

SPACING, LENGTH = SECOND, 8
"""The reference is the mean of this many trusted readings, this far apart."""
USUAL_VARIATION = 0.02
"""The sigma, as a share of the field, by which an undisturbed field changes from place to place."""
GYRO_GAIN_SIGMA = 0.01
LEAVING_GATE, RETURNING_GATE = 16.3, 4.6
"""The 99.9% and 80% points of chi-square with three degrees of freedom. A reading beyond the first
is not trusted, and the next one is trusted again only within the second."""


class Comparison(NamedTuple):
    chi_square: float  # of the field's change
    disturbance: float  # the size of that change, less what the doubts about iron and gyros explain


class Reference:
    """The last trusted readings. They are kept raw, so that any hypothesis can be held to them.

    While the field is disturbed they grow old, and the check allows for the gyros' drift since.
    """

    def __init__(self) -> None:
        self._readings: deque[Reading] = deque(maxlen=LENGTH)
        self._means: WeakKeyDictionary[Iron, tuple[Array, Array]] = WeakKeyDictionary()

    def add(self, reading: Reading) -> None:
        if not self._readings or reading.stamp - self._readings[-1].stamp >= SPACING:
            self._readings.append(reading)
            self._means.clear()

    def compare(self, reading: Reading, iron: Iron, bias_sigma: float) -> Comparison:
        if not self._readings:
            return Comparison(0.0, 0.0)
        usual_g, usual_jacobian = self._mean(iron)
        field_g, jacobian = iron.field_g(reading)
        change, jacobian = field_g - usual_g, jacobian - usual_jacobian

        then = self._readings[len(self._readings) // 2]
        drift = bias_sigma * (reading.drift_per_bias - then.drift_per_bias)
        overturn = GYRO_GAIN_SIGMA * (reading.turned_g - then.turned_g)
        by_turn = skew(usual_g)
        gyros = by_turn @ (drift @ drift.T + np.outer(overturn, overturn)) @ by_turn.T
        variation = USUAL_VARIATION**2 * (usual_g @ usual_g) + 2 * (reading.noise / iron.unit) ** 2
        covariance = jacobian @ iron.covariance @ jacobian.T + gyros + variation * np.eye(3)
        weighted = np.linalg.solve(covariance, change)
        return Comparison(float(change @ weighted), float(variation * np.linalg.norm(weighted)))

    def _mean(self, iron: Iron) -> tuple[Array, Array]:
        """Return the mean field in the gyro frame, and its Jacobian, under this hypothesis."""
        if iron not in self._means:
            fields, jacobians = zip(*map(iron.field_g, self._readings), strict=True)
            self._means[iron] = np.mean(fields, axis=0), np.mean(jacobians, axis=0)
        return self._means[iron]
