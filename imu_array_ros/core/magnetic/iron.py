"""The model of one magnetometer:

    raw(t) = gain @ field_b(t - lag) + offset

`gain` (3, 3) holds its unit, its axes and the soft iron. `offset` is the hard iron.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imu_array_ros.core.magnetic.gyro_frame import FieldReading
from imu_array_ros.core.magnetic.level import LevelField
from imu_array_ros.core.types import Array

MATRIX, LAG, SIZE = slice(0, 12), 12, 13
"""The parameters: the 3 x 4 matrix [gain, offset] row by row, and the lag in seconds."""
HELD_SCALE = 0.99
"""The share of the soft iron's variance that is taken out of the common scale of the three axes.
The rest keeps the covariance invertible."""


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

    def field_g(self, reading: FieldReading) -> tuple[Array, Array]:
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

    def level_field(self, reading: FieldReading, up_g: Array) -> LevelField:
        """Return a reading's field with the covariance that the uncertain parameters give it.

        A larger gain in the level plane would only scale the field. That costs no heading, and a
        ground robot can never learn it, so it is left out of the covariance. A change dG of the
        gain scales the level plane, whose projector is L, by s = trace(L gain^-1 dG) / 2. That
        changes the field by -s field_g, so s field_g is added back.
        """
        field_g, jacobian = self.field_g(reading)
        up_b = reading.mat_bg @ up_g
        level_plane = np.eye(3) - np.outer(up_b, up_b) / (up_b @ up_b)
        scale_per_gain = self.inverse_gain.T @ level_plane / 2  # ds / dG, (3, 3)
        scale_per_parameter = np.column_stack([scale_per_gain, np.zeros(3)]).ravel()  # (12,)
        jacobian[:, MATRIX] += np.outer(field_g, scale_per_parameter)
        return LevelField.of(field_g, jacobian @ self.covariance @ jacobian.T, up_g)

    def widened(self, sigmas: "IronSigmas", strength: float) -> "Iron":
        """Add these sigmas, whose hard iron is a share of a field of this strength."""
        sigmas = replace(sigmas, hard_iron=sigmas.hard_iron * strength)
        return replace(self, covariance=self.covariance + sigmas.covariance(self.gain))


@dataclass(frozen=True)
class IronSigmas:
    """The sigmas of a hypothesis, by their physical cause."""

    hard_iron: float = 0.0  # in fields
    soft_iron: float = 0.0  # a share of the field
    misalignment: float = 0.0  # rad
    lag: float = 0.0  # s

    def covariance(self, gain: Array) -> Array:
        """Return the covariance of the parameters.

        The true matrix is [gain, offset] + gain @ [S + K, d]. The soft iron S is symmetric, the
        misalignment K is antisymmetric, and d is the hard iron. No motion can tell a larger gain
        from a stronger field, so the trace of S is held near zero. With S and K
        as vectors (9,), row by row:

            cov(S) = soft_iron^2 (symmetric - HELD_SCALE common_scale)
            cov(K) = 2 misalignment^2 antisymmetric

        Each of the three names is the projector (9, 9) onto matrices of that kind.
        """
        identity = np.eye(9)
        transpose = identity.reshape(3, 3, 9).transpose(1, 0, 2).reshape(9, 9)
        symmetric, antisymmetric = (identity + transpose) / 2, (identity - transpose) / 2
        common_scale = np.outer(np.eye(3).ravel(), np.eye(3).ravel()) / 3
        soft_iron = self.soft_iron**2 * (symmetric - HELD_SCALE * common_scale)
        misalignment = 2 * self.misalignment**2 * antisymmetric

        relative = np.zeros((12, 12))  # of the 3 x 4 matrix [S + K, d], row by row
        of_gain, of_offset = [0, 1, 2, 4, 5, 6, 8, 9, 10], [3, 7, 11]
        relative[np.ix_(of_gain, of_gain)] = soft_iron + misalignment
        relative[of_offset, of_offset] = self.hard_iron**2
        to_raw = np.kron(gain, np.eye(4))
        covariance = np.zeros((SIZE, SIZE))
        covariance[MATRIX, MATRIX] = to_raw @ relative @ to_raw.T
        covariance[LAG, LAG] = self.lag**2
        return covariance


def hypothesis(
    gain: Array, offset: Array, sigmas: IronSigmas, probability: float = 1.0, presumed: bool = False
) -> Iron:
    parameters = np.append(np.column_stack([gain, offset]), 0.0)
    return Iron(parameters, sigmas.covariance(gain), math.log(probability), presumed)
