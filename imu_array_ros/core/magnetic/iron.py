"""The model of one magnetometer:

    raw(t) = gain @ field_b(t - lag) + offset

`gain` (3, 3) holds its unit, its axes and the soft iron. `offset` is the hard iron.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imu_array_ros.core.magnetic.gyro_frame import Reading
from imu_array_ros.core.magnetic.level import LevelField
from imu_array_ros.core.types import Array

MATRIX, LAG, SIZE = slice(0, 12), 12, 13
"""The parameters: the 3 x 4 matrix [gain, offset] row by row, and the lag in seconds."""


@dataclass(frozen=True, eq=False)
class Iron:
    """One hypothesis about a magnetometer: a Gaussian over its parameters, and its weight."""

    parameters: Array
    covariance: Array
    log_weight: float = 0.0
    presumed: bool = False
    """It supposes that the driver has removed the iron. That may give the best estimate, but
    never the covariance."""

    @property
    def gain(self) -> Array:
        return self.parameters[MATRIX].reshape(3, 4)[:, :3]

    @property
    def offset(self) -> Array:
        return self.parameters[MATRIX].reshape(3, 4)[:, 3]

    @property
    def lag(self) -> float:
        return float(self.parameters[LAG])

    @cached_property
    def inverse_gain(self) -> Array:
        return np.linalg.inv(self.gain)

    @cached_property
    def unit(self) -> float:
        """What the magnetometer reads for a field of length 1."""
        return float(abs(np.linalg.det(self.gain)) ** (1 / 3))

    def field_g(self, reading: Reading) -> tuple[Array, Array]:
        """Return a reading's field in the gyro frame, and its Jacobian (3, SIZE)."""
        mat_bg = reading.mat_bg + (self.lag - reading.lag) * reading.mat_bg_per_lag
        mat_gb = np.linalg.inv(mat_bg)
        field_b = self.inverse_gain @ (reading.raw - self.offset)
        field_g = mat_gb @ field_b
        jacobian = np.empty((3, SIZE))
        per_raw = mat_gb @ self.inverse_gain
        jacobian[:, MATRIX] = -(per_raw[:, :, None] * np.append(field_b, 1.0)).reshape(3, 12)
        jacobian[:, LAG] = -mat_gb @ reading.mat_bg_per_lag @ field_g
        return field_g, jacobian

    def level_field(self, reading: Reading, up_g: Array) -> LevelField:
        """Return a reading's field with the covariance that the doubt about the iron gives it.

        A larger gain in the level plane would only scale the field. That costs no heading, and a
        ground robot can never learn it, so it is left out of the covariance.
        """
        field_g, jacobian = self.field_g(reading)
        up_b = reading.mat_bg @ up_g
        level_plane = np.eye(3) - np.outer(up_b, up_b) / (up_b @ up_b)
        scale_per_matrix = np.column_stack([self.inverse_gain.T @ level_plane / 2, np.zeros(3)])
        jacobian[:, MATRIX] += np.outer(field_g, scale_per_matrix)
        return LevelField.of(field_g, jacobian @ self.covariance @ jacobian.T, up_g)

    def widened(self, doubt: "Doubt", strength: float) -> "Iron":
        """Add a doubt, whose hard iron is a share of a field of this strength."""
        doubt = replace(doubt, hard_iron=doubt.hard_iron * strength)
        return replace(self, covariance=self.covariance + doubt.covariance(self.gain))


@dataclass(frozen=True)
class Doubt:
    """The sigmas of a hypothesis, by their physical cause."""

    hard_iron: float = 0.0  # in fields
    soft_iron: float = 0.0  # a share of the field
    misalignment: float = 0.0  # rad
    lag: float = 0.0  # s

    def covariance(self, gain: Array) -> Array:
        """Return the covariance of the parameters.

        The true matrix is [gain, offset] + gain @ [S + K, d]. The soft iron S is symmetric, the
        misalignment K is antisymmetric, and d is the hard iron. No motion can tell a larger gain
        from a stronger field, so the trace of S is held near zero.
        """
        same = np.eye(9)
        transposed = same.reshape(3, 3, 9).transpose(1, 0, 2).reshape(9, 9)
        trace = np.outer(np.eye(3), np.eye(3)) / 3
        relative = np.zeros((12, 12))
        square, column = [0, 1, 2, 4, 5, 6, 8, 9, 10], [3, 7, 11]
        relative[np.ix_(square, square)] = self.soft_iron**2 * (
            (same + transposed) / 2 - 0.99 * trace
        ) + self.misalignment**2 * (same - transposed)
        relative[column, column] = self.hard_iron**2
        to_raw = np.kron(gain, np.eye(4))
        covariance = np.zeros((SIZE, SIZE))
        covariance[MATRIX, MATRIX] = to_raw @ relative @ to_raw.T
        covariance[LAG, LAG] = self.lag**2
        return covariance


def hypothesis(
    gain: Array, offset: Array, doubt: Doubt, probability: float = 1.0, presumed: bool = False
) -> Iron:
    parameters = np.append(np.column_stack([gain, offset]), 0.0)
    return Iron(parameters, doubt.covariance(gain), math.log(probability), presumed)
