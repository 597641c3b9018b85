"""One sensor's model, and the Kalman filter that learns it.

After its calibration and its mounting, a sensor reads

    u + offset + gain (u - origin) + noise
    u = x - lag dx/dt + [w x (w x lever) + dw/dt x lever]

where x holds the array's rate w and its specific force, and u is the same at the sensor's own time
and place. The bracket is the accelerometer's alone. The gain is a 3 x 3 matrix for each triad, and
holds what is left of the sensor's rotation. `origin` is what the array read at the start, so that
gravity does not tie the gain to the offset.

The reading is nearly linear in the 29 parameters, so a Kalman filter learns them. They are random
walks, but for the lag, which also has a rate: the drift of the sensor's clock.
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.model.geometry import UNIT_LEVERS
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import ACCEL, GYRO, TRIADS, Array

OFFSET, GAINS, LEVER, TIMING = slice(0, 6), slice(6, 24), slice(24, 27), slice(27, 29)
"""The parameters. GAINS are the gyro's 3 x 3 and then the accelerometer's."""
GEOMETRY, LAG, DRIFT, SIZE = slice(6, 27), 27, 28, 29
SCALES = GAINS.start + np.array([[0, 4, 8], [9, 13, 17]])
"""The diagonals of the two gains."""

OFFSET_SIGMA = np.repeat([0.05, 0.5], 3)
"""rad/s and m/s^2: how far a bias may be from what it was before a power cycle."""
RESTED_SIGMA = 2e-4
"""rad/s: how far a gyro's offset may be from what it was at the last rest."""
TURN_SIGMA = 0.1
"""rad: how far a sensor that was meant to share the array's axes may be turned."""
GAIN_SIGMA = 0.02
"""Scale error and misalignment within a triad."""
LEVER_SIGMA = 0.15  # m
LAG_SIGMA = 0.015  # s
DRIFT_SIGMA = 3e-4  # s/s
GAIN_WALK, LEVER_WALK, LAG_WALK, DRIFT_WALK = 2e-5, 1e-5, 2e-5, 1e-6
"""Per root second. They let the model follow temperature, over minutes."""
WIDE_PRIOR = 3.0
"""The factor on all these sigmas for a sensor that they have proved too narrow for."""
SIGNIFICANT = 4.0
"""In sigmas. A lag that is less sure than this is not applied."""
SHOWN = 5.0
"""The same for gains and lever arms, of which there are many more."""
SMALLEST_LAG = 1e-4
"""s. Below this a lag does less harm than the interpolation that would remove it."""

_TURNS = np.zeros((3, SIZE))
_TURNS[:, GAINS] = np.tile([skew(axis).ravel() for axis in np.eye(3)], 2)
"""What a small turn about each axis adds to the parameters."""
_SIGMAS = np.r_[OFFSET_SIGMA, [GAIN_SIGMA] * 18, [LEVER_SIGMA] * 3, LAG_SIGMA, DRIFT_SIGMA]
PRIOR = np.diag(_SIGMAS**2) + TURN_SIGMA**2 * _TURNS.T @ _TURNS
_WALKS = np.r_[[0.0] * 6, [GAIN_WALK] * 18, [LEVER_WALK] * 3, LAG_WALK, DRIFT_WALK]
_IDENTITY = np.eye(3)


def _design() -> Array:
    """Return the map from [1, x - origin, dx/dt, motion terms] to the Jacobian (6, SIZE)."""
    design = np.zeros((25, 6, SIZE))
    design[0, :, OFFSET] = np.eye(6)
    for axis in range(6):
        design[7 + axis, axis, LAG] = -1.0
        for other in range(3):
            design[1 + axis // 3 * 3 + other, axis, GAINS.start + 3 * axis + other] = 1.0
    design[13:, ACCEL, LEVER] = UNIT_LEVERS.transpose(1, 2, 0)
    return design.reshape(25, -1)


_DESIGN = _design()


def jacobian(terms: Array) -> Array:
    """Return the derivative (m, 6, SIZE) of m readings by the parameters.

    Each row of `terms` (m, 25) holds 1, x - origin, dx/dt, and the 12 motion terms.
    """
    return np.asarray(terms @ _DESIGN).reshape(-1, 6, SIZE)


class RestRates(NamedTuple):
    """What a gyro and the array read at a rest, in rad/s."""

    own: Array
    of_array: Array

    @property
    def offset(self) -> Array:
        return np.asarray(self.own - self.of_array)


class SensorModel:
    """The parameters and their covariance."""

    def __init__(self) -> None:
        self.parameters = np.zeros(SIZE)
        self.covariance = PRIOR.copy()
        self.applied = np.zeros(SIZE)
        """The parameters as the blend applies them."""
        self._ungain = np.eye(6)  # reading @ this undoes the applied gains
        self.reopened = np.ones(SIZE, bool)
        """The parameters that have been reopened. The datum reads and clears this."""
        self.last_rest: RestRates | None = None
        """There is none if the gyro's bias may have changed since."""

    @property
    def gains(self) -> Array:
        """(2, 3, 3): a view of the gyro's and the accelerometer's gain."""
        return self.parameters[GAINS].reshape(2, 3, 3)

    @property
    def applied_lag(self) -> float:
        """The lag that the intake takes out, by interpolating at another time."""
        return float(self.applied[LAG])

    @property
    def sigmas(self) -> Array:
        return np.asarray(np.sqrt(np.abs(self.covariance.diagonal())))

    @property
    def turn_sigma(self) -> float:
        """The sigma of the least known angle of its rotation, in rad."""
        # Each angle stands in four gains, so their sum has 16 times its variance.
        variances = (_TURNS @ self.covariance * _TURNS).sum(axis=1) / 16
        return float(np.abs(variances).max() ** 0.5)

    def inverse(self, origin: Array, given_lever: Array) -> tuple[Array, Array, Array]:
        """Return A, b and C such that reading @ A + b - motion terms @ C is x."""
        matrix = self._ungain
        shift = origin - (self.applied[OFFSET] + origin) @ matrix
        effect = (given_lever + self.applied[LEVER]) @ UNIT_LEVERS.reshape(3, -1)
        return matrix, shift, effect.reshape(12, 3)

    def corrected(self, jacobian: Array) -> Array:
        """Turn the `jacobian` (m, 6, SIZE) of readings into that of corrected readings."""
        result = self._ungain.T @ jacobian
        result[:, :, LEVER.start :] = jacobian[:, :, LEVER.start :]  # these act before the gain
        return np.asarray(result)

    def predict(self, seconds: float, bias_walks: Array) -> None:
        """Let time pass: P = F P F' + Q, where F adds the drift to the lag."""
        self.parameters[LAG] += seconds * self.parameters[DRIFT]
        covariance = self.covariance
        covariance[LAG] += seconds * covariance[DRIFT]
        covariance[:, LAG] += seconds * covariance[:, DRIFT]
        walks = _WALKS.copy()
        walks[GYRO], walks[ACCEL] = bias_walks
        covariance.flat[:: SIZE + 1] += walks * walks * seconds

    def uncertainty(self, jacobian: Array) -> Array:
        """Return the variance (m, 6) that what is not known causes in m readings: diag(H P H')."""
        return np.asarray((jacobian @ self.covariance * jacobian).sum(axis=2))

    def update(self, jacobian: Array, innovation: Array, noise: Array) -> None:
        """Learn from innovations (m, 6) that have this variance: K = P H' (H P H' + R)^-1."""
        jacobian = jacobian.reshape(-1, SIZE)
        spread = jacobian @ self.covariance
        system = spread @ jacobian.T
        # The factor keeps a noise-free simulation, whose precision is unbounded, solvable.
        system.flat[:: len(system) + 1] = system.diagonal() * (1 + 1e-7) + noise.ravel()
        gain = np.linalg.solve(system, spread)
        self.parameters += innovation.ravel() @ gain
        covariance = self.covariance - gain.T @ spread
        self.covariance = (covariance + covariance.T) * 0.5

    @property
    def shows_geometry(self) -> bool:
        """A gain, the lever arm or the lag is significant."""
        return bool((np.abs(self.parameters) > SHOWN * self.sigmas)[GEOMETRY.start : DRIFT].any())

    def apply(self, with_geometry: bool, steering: Array) -> None:
        """Renew `applied`. An estimate that may be nothing stays out: it would only add noise.

        `steering` (6,) is to be added to the array's output.
        """
        lag, applied_lag = float(self.parameters[LAG]), self.applied_lag
        least = max(SIGNIFICANT * abs(self.covariance[LAG, LAG]) ** 0.5, SMALLEST_LAG)
        self.applied = self.parameters.copy()
        self.applied[OFFSET] -= steering
        if not with_geometry and self.parameters[GEOMETRY].any():
            # The offsets are then those that hold if the geometry is nothing.
            shown = np.linalg.solve(self.covariance[GEOMETRY, GEOMETRY], self.parameters[GEOMETRY])
            self.applied[OFFSET] -= self.covariance[OFFSET, GEOMETRY] @ shown
            self.applied[GEOMETRY] = 0.0
        if with_geometry:
            gyro, accel = np.linalg.inv(_IDENTITY + self.gains)
            self._ungain[GYRO, GYRO], self._ungain[ACCEL, ACCEL] = gyro.T, accel.T
        if abs(lag) <= least:  # the lag stays as it was applied, unless that is clearly wrong
            self.applied[LAG] = 0.0 if abs(lag) + least < abs(applied_lag) else applied_lag

    def note_rest(self, array_rate: Array) -> None:
        """The array does not move, so the gyro's offset depends on no gain and no rotation."""
        self.last_rest = RestRates(array_rate + self.parameters[GYRO], array_rate)

    def start_from_rest(self) -> None:
        """Give a new model the gyro offset of the last rest. Motion would show it far worse."""
        if self.last_rest:
            self.parameters[GYRO] = self.applied[GYRO] = self.last_rest.offset
            self.covariance[GYRO, GYRO] = RESTED_SIGMA**2 * _IDENTITY

    def reopen_offset(self, triad: int, is_far: bool = False) -> None:
        axes = TRIADS[triad]
        self._reopen(axes)
        self.covariance[axes, axes] *= WIDE_PRIOR**2 if is_far else 1.0

    def reopen_lag(self, step: float = 0.0) -> None:
        self._reopen(TIMING)
        self.parameters[LAG] = self.applied[LAG] = self.applied_lag + step

    def reopen_mounting(self) -> None:
        """Forget the rotation, and with it the gains and the offsets."""
        self._reopen(slice(0, GAINS.stop))

    def reopen_all(self) -> None:
        self._reopen(slice(0, SIZE))
        self.widen()

    def widen(self) -> None:
        """Doubt all parameters, more than at first: the sensor is further off than most.

        Unlike reopening, this does not say that the sensor has changed.
        """
        self.covariance = WIDE_PRIOR**2 * PRIOR

    def _reopen(self, part: slice) -> None:
        """Give these parameters their prior covariance again, and keep their values."""
        self.covariance[part, :] = self.covariance[:, part] = 0.0
        self.covariance[part, part] = PRIOR[part, part]
        self.reopened[part] = True
        if part.start == GYRO.start:
            self.last_rest = None
