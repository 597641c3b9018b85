"""One model per sensor, and the Kalman filter that learns it.

After its calibration, a sensor reads

    x + offset + gain (x - origin) - lag dx/dt + [w x (w x lever) + dw/dt x lever] + noise

where x is the array's rate and specific force, and the bracket is the accelerometer's alone.
Only differences between sensors show, so each update is shifted to leave the array where it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK, SensorCalibration
from imu_array_ros.core.fusion.model.geometry import UNIT_LEVERS
from imu_array_ros.core.fusion.model.slices import SLICES, Slices
from imu_array_ros.core.fusion.robust import PerSensor, median, per_axis, per_triad, shares
from imu_array_ros.core.rotations import nearest_rotation, rpy_from_mat, skew
from imu_array_ros.core.types import ACCEL, GYRO, LARGEST, TRIADS, Array

OFFSET, GAINS, LEVER, LAG, DRIFT = slice(0, 6), slice(6, 24), slice(24, 27), 27, 28
"""The parameters. GAINS are the gyro's 3 x 3 and the accelerometer's; DRIFT is the lag's rate."""
SIZE = 29
GEOMETRY = slice(6, 27)

OFFSET_SIGMA = np.repeat([0.05, 0.5], 3)
"""rad/s and m/s^2: how far a bias may be from what it was before a power cycle."""
TURN_SIGMA = 0.1
"""rad: how far a sensor that was meant to share the array's axes may be turned."""
GAIN_SIGMA = 0.02
"""Scale error and misalignment within a triad."""
LEVER_SIGMA = 0.15  # m
LAG_SIGMA = 0.015  # s
DRIFT_SIGMA = 3e-4  # s/s
GAIN_WALK, LEVER_WALK, LAG_WALK, DRIFT_WALK = 3e-5, 1e-5, 2e-5, 1e-6
"""Per root second. They let the model follow temperature, over minutes."""
SIGNIFICANT = 4.0
"""In sigmas. Less of a motion is not learnt from, and less of a lag is not applied."""
SMALLEST_LAG = 2e-4
"""s. Below this a lag does less harm than the interpolation that would remove it."""
LARGEST_GAIN = 0.3
"""A sensor that differs by more is a mistake in the set-up, which no small correction cures."""
ODD_GAIN, ODD_FACTOR = 0.04, 5.0
"""A founder whose gain is this far from the others', and this many times further than theirs are,
has no say in the array's."""
ODD_TIMING = np.array([0.04, 4e-4])
"""The same for a lag, in s, and its drift."""
NOISY_FOUNDER = 6.0
"""A founder loses say once its variance is this many times the best one's."""
RANGE_MARGIN = 0.998
"""Clipped readings sit at the range, give or take its rounding in the file."""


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
_EACH_AND_MEAN = np.vstack([np.eye(SLICES), np.full(SLICES, 1 / SLICES)])
_TURNS = np.zeros((3, SIZE))
_TURNS[:, GAINS] = np.tile([skew(axis).ravel() for axis in np.eye(3)], 2)
_TURN_PRIOR = TURN_SIGMA**2 * _TURNS.T @ _TURNS
_PRIOR = _TURN_PRIOR + np.diag(
    np.r_[OFFSET_SIGMA, [GAIN_SIGMA] * 18, [LEVER_SIGMA] * 3, LAG_SIGMA, DRIFT_SIGMA] ** 2
)
_WALKS = np.r_[np.repeat(DEFAULT_WALK, 3), [GAIN_WALK] * 18, [LEVER_WALK] * 3, LAG_WALK, DRIFT_WALK]
_WALK_RATES = np.diag(_WALKS**2)
_DIAGONAL = np.arange(SIZE)
_GYRO_GAINS = slice(6, 15)
_GROUPS = _GYRO_GAINS, slice(15, 24), LEVER
_GAIN_TRIADS = np.r_[[0] * 9, [1] * 12]


def _effect(levers: Array) -> Array:
    """Return the matrices (K, 12, 3) from the motion terms to what these levers add."""
    return np.asarray(levers @ UNIT_LEVERS.reshape(3, -1)).reshape(-1, 12, 3)


class Innovations(NamedTuple):
    """The slices' residuals against the whole model, and what its uncertainty allows them."""

    jacobian: Array  # (6 S, SIZE)
    residuals: Array  # (K, S, 6)
    doubt: Array  # (K, S, 6) variance
    level_doubt: Array  # (K, 6) the same for the block's mean
    moving: bool


class SensorModels(PerSensor):
    """`base` (K, 6, 6) and `shift` (K, 6) hold the calibration and any learnt mounting."""

    SHARED = ("origin", "_held", "_shown")

    def __init__(self, sensors: list[SensorCalibration]) -> None:
        count = len(sensors)
        self.sensors = list(sensors)
        self.base, self.shift = np.zeros((count, 6, 6)), np.zeros((count, 6))
        for k, sensor in enumerate(sensors):
            for triad, axes in enumerate(TRIADS):
                self.base[k, axes, axes], self.shift[k, axes] = sensor.affine(triad)
        self.given_levers = np.array([sensor.lever for sensor in sensors])
        ranges = [(s.gyro_range or LARGEST, s.accel_range or LARGEST) for s in sensors]
        self.ranges = RANGE_MARGIN * np.array(ranges)
        self.parameters = np.zeros((count, SIZE))
        self.covariance = np.tile(_PRIOR, (count, 1, 1))
        self.applied_lag = np.zeros(count)
        self.drifting_blocks = np.zeros(count, int)
        """For how many blocks of motion each clock has clearly been drifting."""
        self.anchor = np.zeros((count, 2))
        """Each founder's say in the array's gain, axes and origin."""
        self._lag_zero, self._keeps_time = np.zeros((count, 2)), np.ones(count, bool)
        self.origin = self._held = np.zeros(6)
        self._shown = np.arange(SIZE) < OFFSET.stop
        """Gains or levers that may be nothing are not applied: they would only bring in noise."""

    @property
    def gains(self) -> Array:
        """(K, 2, 3, 3) as they are applied."""
        return np.asarray(self.parameters[:, GAINS] * self._shown[GAINS]).reshape(-1, 2, 3, 3)

    @property
    def applied_levers(self) -> Array:
        return np.asarray(self.parameters[:, LEVER] * self._shown[LEVER])

    @property
    def sigmas(self) -> Array:
        return np.sqrt(np.abs(self.covariance.diagonal(0, 1, 2)))

    @property
    def turn_sigmas(self) -> Array:
        """(K,) of the least known angle of each mounting."""
        return np.sqrt(np.abs((_TURNS @ self.covariance * _TURNS).sum(axis=2)).max(axis=1) / 16)

    @property
    def confirmed(self) -> Array:
        """Motion has shown all three angles of these sensors' mountings."""
        small = np.abs(self.parameters[:, GAINS]).max(axis=1) < 2.5 * TURN_SIGMA
        return np.asarray((self.turn_sigmas < TURN_SIGMA / 8) & small)

    def corrections(self) -> tuple[Array, Array, Array | None]:
        """Return A, b, C such that raw @ A + b - motion @ C is what the array would read."""
        inverse = np.zeros_like(self.base)
        blocks = np.linalg.inv(np.eye(3) + self.gains).transpose(0, 1, 3, 2)
        inverse[:, GYRO, GYRO], inverse[:, ACCEL, ACCEL] = blocks[:, 0], blocks[:, 1]
        centred = self.shift - self.parameters[:, OFFSET] - self.origin
        shift = (centred[:, None] @ inverse)[:, 0] + self.origin
        levers = self.given_levers + self.applied_levers
        if not levers.any():
            return self.base @ inverse, shift, None
        return self.base @ inverse, shift, _effect(levers) @ blocks[:, 1]

    def readings(self, slices: Slices) -> Array:
        """Return the slices (K, S, 6) as the sensors read them after `base` alone."""
        values = slices.signal + slices.residuals
        terms = np.ones((*values.shape[:2], 25))  # the lag is never among the shown
        terms[:, :, 1:7], terms[:, :, 13:] = values - self.origin, slices.motion
        effects = (self.parameters * self._shown) @ _DESIGN.reshape(-1, SIZE).T
        return np.asarray(values + terms @ effects.reshape(-1, 25, 6))

    def found(self, origin: Array, weights: Array) -> None:
        """Pin the array to the sensors that have `weights` (K, 6)."""
        self.origin = self._held = origin
        self._keeps_time[:] = True
        weights = per_triad(weights)  # all have the same say, but for the very noisy
        self.anchor = np.minimum(NOISY_FOUNDER * weights / weights.max(axis=0), 1.0) ** 2

    def predict(self, seconds: float) -> None:
        """Let time pass."""
        self.parameters[:, LAG] += seconds * self.parameters[:, DRIFT]
        covariance = self.covariance
        covariance[:, LAG] += seconds * covariance[:, DRIFT]
        covariance[:, :, LAG] += seconds * covariance[:, :, DRIFT]
        covariance += _WALK_RATES * seconds

    def innovations(self, slices: Slices, noise: Array) -> Innovations:
        """`noise` (6,) is the variance of a slice of a typical sensor."""
        # Noise among the regressors would teach a gain at rest. Only real motion passes.
        limit = SIGNIFICANT**2 * noise
        moved = np.asarray((np.square(slices.signal - self._held) > limit).any(axis=0))
        terms = np.zeros((SLICES, 25))
        terms[:, 0] = 1.0
        terms[:, 1:7] = np.where(moved, slices.signal, self._held) - self.origin
        terms[:, 7:13] = slices.slope * moved
        self._held = np.where(moved, slices.signal[-1], self._held)
        # A resting gyro reads its bias, so a steady turn shows a lever only once it has changed.
        if moved[GYRO].any() or np.abs(self._held[GYRO]).max() > 3 * OFFSET_SIGMA[0]:
            terms[:, 13:] = slices.motion
        rows = (_EACH_AND_MEAN @ terms @ _DESIGN).reshape(-1, SIZE)
        jacobian = rows[: 6 * SLICES]
        unapplied = self.parameters * ~self._shown
        unapplied[:, LAG] -= self.applied_lag
        residuals = slices.residuals - (unapplied @ jacobian.T).reshape(-1, SLICES, 6)
        doubt = np.einsum("kmi,mi->km", rows @ self.covariance, rows).reshape(-1, SLICES + 1, 6)
        return Innovations(jacobian, residuals, doubt[:, :-1], doubt[:, -1], bool(moved.any()))

    def learn(self, new: Innovations, noise: Array, taken: Array, weights: Array) -> Array:
        """Learn from the slices that are `taken` (K, S, 6), with this variance; return the rest.

        `weights` (K, 6) are those of the array that the residuals are about.
        """
        count, size = len(noise), len(new.jacobian)
        jacobian = new.jacobian * taken.reshape(count, size, 1)
        spread = jacobian @ self.covariance  # a verdict may have reopened it since
        system = spread @ jacobian.transpose(0, 2, 1)
        diagonal = system.reshape(count, -1)[:, :: size + 1]
        # The factor keeps a noise-free simulation, whose precision is unbounded, solvable.
        diagonal += diagonal * 1e-7 + noise.reshape(count, size)
        gain = np.linalg.solve(system, spread)
        change = (new.residuals.reshape(count, 1, size) @ gain)[:, 0]
        covariance = self.covariance - gain.transpose(0, 2, 1) @ spread
        self.covariance = (covariance + covariance.transpose(0, 2, 1)) * 0.5
        left = new.residuals - (change @ new.jacobian.T).reshape(new.residuals.shape)
        self._add(change, np.asarray(taken[:, :, ::3].any(axis=1)), weights)
        return np.asarray(left)

    def _add(self, change: Array, learners: Array, weights: Array) -> None:
        """Change the parameters, but leave the array's bias, gain, origin and time as they are."""
        change[:, OFFSET] -= (weights * change[:, OFFSET]).sum(axis=0) * per_axis(learners)
        # The triads share a mounting, so what either learns moves the geometry of both.
        learners = learners | learners[:, ::-1]
        say = self.anchor * learners
        say = shares(np.where(say.any(axis=0), say, weights[:, ::3]))[:, _GAIN_TRIADS]
        common = (say * change[:, GEOMETRY]).sum(axis=0)
        change[:, GEOMETRY] -= common * learners[:, _GAIN_TRIADS]
        self.parameters += change
        np.clip(self.parameters[:, GAINS], -LARGEST_GAIN, LARGEST_GAIN, self.parameters[:, GAINS])
        sigmas = self.sigmas[:, LAG:]
        if change[:, LAG].any():
            self._pin_time(learners[:, 0], sigmas)
            self._drop_odd_founders()
            self._find_shown()
            drift = np.abs(self.parameters[:, DRIFT]) - SIGNIFICANT * sigmas[:, 1]
            self.drifting_blocks = (self.drifting_blocks + 1) * (drift > DRIFT_SIGMA / 2)
        lags = self.parameters[:, LAG]
        least = np.maximum(SIGNIFICANT * sigmas[:, 0], SMALLEST_LAG)
        self.applied_lag = np.where(np.abs(lags) > least, lags, self.applied_lag)
        self.applied_lag[np.abs(lags) + least < np.abs(self.applied_lag)] = 0.0

    def _pin_time(self, learners: Array, sigmas: Array) -> None:
        """The founders' mean keeps time, but for any whose clock is clearly apart from the rest."""
        self._keeps_time &= self.anchor.any(axis=1)
        keepers = np.flatnonzero(self._keeps_time if learners[self._keeps_time].any() else learners)
        timing = (self.parameters[:, LAG:] - self._lag_zero)[keepers]
        # Of two clocks that part, the first topic's is taken as right.
        centre = timing[0] if len(keepers) == 2 else median(timing)
        odd = (np.abs(timing - centre) > ODD_TIMING + SIGNIFICANT * sigmas[keepers]).any(axis=1)
        if 0 < np.count_nonzero(odd) < len(odd):
            self._keeps_time[keepers[odd]] = False
            keepers, timing = keepers[~odd], timing[~odd]
        self.parameters[:, LAG:] -= shares(self.anchor[keepers].min(axis=1) + 1e-6) @ timing

    def _find_shown(self) -> None:
        for group in _GROUPS:
            if not self._shown[group.start]:
                values = self.parameters[:, group, None]
                squares = (values * np.linalg.solve(self.covariance[:, group, group], values)).sum(
                    axis=1
                )
                self._shown[group] = squares.max() > len(values[0]) + 2 * SIGNIFICANT**2

    def _drop_odd_founders(self) -> None:
        (founders,) = self.anchor[:, 0].nonzero()
        gains = self.parameters[founders, _GYRO_GAINS]
        if len(founders) < 3 or np.abs(gains).max() <= ODD_GAIN:
            return
        distance = np.sqrt(np.square(gains - median(gains)).sum(axis=1))
        for k in founders[distance > max(ODD_FACTOR * float(median(distance)), ODD_GAIN)]:
            if self.sigmas[k, _GYRO_GAINS].max() < GAIN_SIGMA / 2:
                self.anchor[k] = 0.0
                say = shares(self.anchor)[:, _GAIN_TRIADS]
                self.parameters[:, GEOMETRY] -= (say * self.parameters[:, GEOMETRY]).sum(axis=0)

    def disown(self, k: int) -> None:
        """Undo the say in the array of a sensor that should never have had one."""
        self._keeps_time[:] = True
        # All that was learnt was learnt against a spoilt array.
        self.anchor[k] = self.applied_lag[:] = self._lag_zero[:] = 0.0
        self.parameters[:, GAINS.start :], self.covariance[:] = 0.0, _PRIOR

    def retire(self, k: int) -> None:
        """End the say of a sensor that has changed, and leave the array as it is."""
        if self.anchor[k].any():
            self.anchor[k] = 0.0
            self._lag_zero = self.parameters[:, LAG:].copy()

    def reopen_offset(self, k: int, triad: int) -> None:
        axes = _DIAGONAL[TRIADS[triad]]
        self.covariance[k, axes] = self.covariance[k, :, axes] = 0.0
        self.covariance[k, axes, axes] = OFFSET_SIGMA[axes] ** 2

    def reopen_lag(self, k: int, step: float) -> None:
        self.parameters[k, LAG] = self.applied_lag[k] = self.applied_lag[k] + step
        self.covariance[k, LAG:, LAG:] += _PRIOR[LAG:, LAG:] * (1 + (step / LAG_SIGMA / 4) ** 2)

    def reopen_mounting(self, k: int) -> None:
        self.covariance[k] += _TURN_PRIOR
        self.reopen_offset(k, 1)

    def remount(self, k: int, mat: Array) -> None:
        """Turn a sensor's readings by this rotation from now on, and learn the rest afresh."""
        turn = np.kron(np.eye(2), mat.T)
        self.base[k], self.shift[k] = self.base[k] @ turn, self.shift[k] @ turn
        self.parameters[k, : LEVER.stop], self.covariance[k] = 0.0, _PRIOR

    def is_learnt(self, k: int) -> bool:
        return bool(self._shown[GEOMETRY].any() or self.applied_lag[k])

    def calibration(self, k: int) -> SensorCalibration:
        """Return a sensor's calibration with what has been learnt.

        Offsets stay out: they are relative to the array, and change at every power-on.
        """
        maps = [
            np.linalg.inv(np.eye(3) + gain) @ self.base[k, axes, axes].T
            for gain, axes in zip(self.gains[k], TRIADS, strict=True)
        ]
        given = self.sensors[k]
        own = [given.mat_bs.T @ given.affine(triad)[0].T for triad in (0, 1)]
        mat_bs = nearest_rotation((np.array(maps) @ np.linalg.inv(own)).sum(axis=0))
        return replace(
            given,
            rotation_rpy=rpy_from_mat(mat_bs),
            position=self.given_levers[k] + self.applied_levers[k],
            time_offset=(given.time_offset or 0.0) - self.applied_lag[k],
            gyro_matrix=mat_bs.T @ maps[0],
            accel_matrix=mat_bs.T @ maps[1],
            sigma={},
        )
