"""The check against the gyros: in their frame, Earth's field stays what it was a moment ago.

The change of the field since the last trusted readings has three harmless causes:

    covariance = iron + gyros + variation I        chi-square = change^T covariance^-1 change

`iron` is what the calibration leaves open, `gyros` is the drift of their frame, and `variation` is
the noise and the field's usual change from place to place.
"""

from collections import deque
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from imu_array_ros.core.gates import chi_square_limit
from imu_array_ros.core.magnetic.gyro_frame import FieldReading
from imu_array_ros.core.magnetic.iron import Iron
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import SECOND, Array

SPACING, LENGTH = SECOND, 8
"""The reference is the mean of this many trusted readings, this far apart."""
USUAL_VARIATION = 0.02
"""The sigma, as a share of the field, by which an undisturbed field changes from place to place."""
GYRO_GAIN_SIGMA = 0.01
LEAVING_GATE, RETURNING_GATE = chi_square_limit(3, 1e-3), chi_square_limit(3, 0.2)
"""The 99.9% and 80% points of chi-square with three degrees of freedom. A reading beyond the first
is not trusted, and the next one is trusted again only within the second."""


class FieldCheck(NamedTuple):
    chi_square: float  # of the field's change
    disturbance: float
    """The length of `variation covariance^-1 change`. That is the most probable part of the change
    that comes from the field itself, and not from the iron or the gyros."""


class Reference:
    """The last trusted readings. They are kept raw, so that any hypothesis can be held to them.

    While the field is disturbed they grow old, and the check allows for the gyros' drift since.
    """

    def __init__(self) -> None:
        self._readings: deque[FieldReading] = deque(maxlen=LENGTH)
        self._means: WeakKeyDictionary[Iron, tuple[Array, Array]] = WeakKeyDictionary()
        self._is_in_old_frame = False

    def lose_frame(self) -> None:
        """The gyro frame begins anew. Until a reading is trusted, only the lengths compare."""
        self._is_in_old_frame = True

    def add(self, reading: FieldReading) -> None:
        if self._is_in_old_frame:
            self._readings.clear()
            self._is_in_old_frame = False
        if not self._readings or reading.stamp - self._readings[-1].stamp >= SPACING:
            self._readings.append(reading)
            self._means.clear()

    def compare(self, reading: FieldReading, iron: Iron, bias_sigma: float) -> FieldCheck:
        if not self._readings:
            return FieldCheck(0.0, 0.0)
        usual_g, usual_jacobian = self._mean(iron)
        field_g, jacobian = iron.field_g(reading)
        variation = USUAL_VARIATION**2 * (usual_g @ usual_g) + 2 * (reading.noise / iron.unit) ** 2
        if self._is_in_old_frame:
            # A field's length is its part along its own direction, and no turn changes that.
            along, usual_along = _direction(field_g), _direction(usual_g)
            change = along @ field_g - usual_along @ usual_g
            jacobian = along @ jacobian - usual_along @ usual_jacobian
            gyros = np.zeros((1, 1))
        else:
            change, jacobian = field_g - usual_g, jacobian - usual_jacobian
            gyros = self._drift_covariance(reading, usual_g, bias_sigma)
        covariance = jacobian @ iron.covariance @ jacobian.T + gyros
        weighted = np.linalg.solve(covariance + variation * np.eye(len(change)), change)
        return FieldCheck(float(change @ weighted), float(variation * np.linalg.norm(weighted)))

    def _drift_covariance(self, reading: FieldReading, usual_g: Array, bias_sigma: float) -> Array:
        """Return how far the gyros' errors of bias and gain may have turned the usual field."""
        then = self._readings[len(self._readings) // 2]
        drift = bias_sigma * (reading.drift_per_bias - then.drift_per_bias)
        overturn = GYRO_GAIN_SIGMA * (reading.turned_g - then.turned_g)
        by_turn = skew(usual_g)
        return np.asarray(by_turn @ (drift @ drift.T + np.outer(overturn, overturn)) @ by_turn.T)

    def _mean(self, iron: Iron) -> tuple[Array, Array]:
        """Return the mean field in the gyro frame, and its Jacobian, under this hypothesis."""
        if iron not in self._means:
            fields, jacobians = zip(*map(iron.field_g, self._readings), strict=True)
            self._means[iron] = np.mean(fields, axis=0), np.mean(jacobians, axis=0)
        return self._means[iron]


def _direction(field: Array) -> Array:
    """Return the unit vector along a field, as a row (1, 3)."""
    return np.asarray(field[None] / (np.linalg.norm(field) or 1.0))
