"""How the array has turned, by its gyros alone.

The gyro frame g starts as the array's frame, and then stays fixed in space as well as the gyros
can hold it. Earth's field is constant in it. That is all that the magnetometers are checked
against, so an acceleration of the robot cannot spoil their calibration.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array

HISTORY = 2 * SECOND
"""A magnetometer's sample can be used if it is no older than this."""
GRAVITY_MEMORY = 3.0
"""Seconds over which the specific force is averaged to find the vertical."""
REST_TIME, REST_CHECK = 3.0, 0.5
"""Seconds for which rates and fields must be steady to count as a rest, and between two checks."""
REST_SCATTER, LARGEST_BIAS = 0.01, 0.15
"""rad/s. At rest, the steps' mean rates scatter less than the first, and stay below the second."""
UNKNOWN_BIAS_SIGMA, RESTED_BIAS_SIGMA = 0.03, 0.001
"""rad/s: the sigma of the gyro bias before the first rest, and its least sigma after one."""
FITTED_BIAS_SIGMA = 0.002
"""rad/s: the least sigma of a bias that was fitted in motion."""
BIAS_WALK = 1e-4
"""rad/s^2/sqrt(Hz): how fast that sigma grows between two rests."""


class FieldReading(NamedTuple):
    """The mean of a magnetometer's samples in one step, with the gyros' account of that time."""

    stamp: int  # the gyro frame's time at that step, not the samples' own
    raw: Array
    noise: float  # sigma of each axis of `raw`
    lag: float  # s: the samples were taken to be this much older than their stamps
    mat_bg: Array  # the mean over the samples; in a fast turn it is not quite a rotation
    mat_bg_per_lag: Array  # its derivative by that lag
    turned_g: Array  # the integral of the rate, in rad
    drift_per_bias: Array  # the integral of mat_gb, in s
    drift_removed: Array  # the integral of mat_gb @ (the bias that was taken out), in rad


def mats_from_rotvecs(rotvecs: Array) -> Array:
    """Return the rotations (n, 3, 3) of rotation vectors (n, 3), by Rodrigues' formula."""
    angles = np.sqrt((rotvecs**2).sum(axis=1))[:, None, None] + 1e-12
    cross = skews(rotvecs) / angles
    return np.asarray(np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * cross @ cross)


_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def skews(vectors: Array) -> Array:
    """Return the cross-product matrices (n, 3, 3) of vectors (n, 3)."""
    return np.asarray((vectors @ _GENERATORS).reshape(-1, 3, 3))


class GyroBias:
    """The gyro bias, from the rests. It is their median, so a slow turn among them does no harm."""

    def __init__(self) -> None:
        self.value = np.zeros(3)
        self.sigma = UNKNOWN_BIAS_SIGMA
        self._rests: deque[Array] = deque(maxlen=90)
        self._steps: deque[tuple[float, Array]] = deque()  # the time and the mean rate of each
        self._time, self._check_at = 0.0, REST_TIME

    def take_fit(self, value: Array, sigma: float) -> None:
        """A robot may never rest. Then the fit to a magnetometer gives the bias."""
        sigma = math.hypot(sigma, FITTED_BIAS_SIGMA)
        if sigma < self.sigma / 2:
            self.value, self.sigma = value, sigma

    def update(self, mean_rate: Array, seconds: float, field_is_steady: Callable[[], bool]) -> None:
        """Take one step. Only the field can tell a steady turn from a bias."""
        self.sigma = min(math.sqrt(self.sigma**2 + BIAS_WALK**2 * seconds), UNKNOWN_BIAS_SIGMA)
        self._time += seconds
        self._steps.append((self._time, mean_rate))
        if self._time < self._check_at:
            return
        self._check_at = self._time + REST_CHECK
        while self._steps[0][0] < self._time - REST_TIME:
            self._steps.popleft()
        rates = np.array([rate for _, rate in self._steps])
        rate, scatter = rates.mean(axis=0), rates.std(axis=0).max()
        if scatter < REST_SCATTER and np.linalg.norm(rate) < LARGEST_BIAS and field_is_steady():
            self._rests.append(rate)
            self.value = np.median(self._rests, axis=0)
            spread = np.median(np.abs(np.array(self._rests) - self.value), axis=0).max()
            self.sigma = math.hypot(RESTED_BIAS_SIGMA, spread)


class GyroFrame:
    """Integrates the fused rates from one sample on, and remembers the last seconds."""

    def __init__(self, stamp: int, values: Array, bias: GyroBias) -> None:
        self.bias = bias
        self._stamps = np.array([stamp])
        self._mats_gb = np.eye(3)[None]
        self._rates_b = values[None, GYRO] - bias.value
        self._force_g, self._age = np.array(values[ACCEL]), 0.0
        self._turned_g, self._drift_removed = np.zeros(3), np.zeros(3)
        self._drift_per_bias = np.zeros((3, 3))

    @property
    def stamp(self) -> int:
        return int(self._stamps[-1])

    @property
    def oldest_stamp(self) -> int:
        return int(self._stamps[0])

    @property
    def mat_gb(self) -> Array:
        return np.asarray(self._mats_gb[-1])

    @property
    def up_g(self) -> Array:
        """The vertical. It is rough: some degrees off while the robot accelerates."""
        size = np.linalg.norm(self._force_g)
        return self._force_g / size if size else np.array([0.0, 0.0, 1.0])

    def advance(self, stamps: Array, values: Array) -> None:
        """Take the fused samples (n, 6) of one step."""
        periods = np.diff(stamps, prepend=self.stamp) / SECOND
        rates = np.vstack([self._rates_b[-1], values[:, GYRO] - self.bias.value])
        turns_b = (rates[1:] + rates[:-1]) / 2 * periods[:, None]
        mats_gb, mat_gb = mats_from_rotvecs(turns_b), self.mat_gb
        for i, turn in enumerate(mats_gb):
            mats_gb[i] = mat_gb = mat_gb.dot(turn)

        integral = np.einsum("n,nij->ij", periods, mats_gb)
        self._drift_per_bias = self._drift_per_bias + integral
        self._drift_removed = self._drift_removed + integral @ self.bias.value
        self._turned_g = self._turned_g + np.einsum("nij,nj->i", mats_gb, turns_b)

        seconds = periods.sum()
        self._age += seconds
        force_g = np.einsum("nij,nj->i", mats_gb, values[:, ACCEL]) / len(values)
        share = min(seconds / min(self._age, GRAVITY_MEMORY), 1.0)
        self._force_g += share * (force_g - self._force_g)

        kept = np.searchsorted(self._stamps, stamps[-1] - HISTORY)
        self._stamps = np.concatenate([self._stamps[kept:], stamps])
        self._mats_gb = np.concatenate([self._mats_gb[kept:], mats_gb])
        self._rates_b = np.concatenate([self._rates_b[kept:], rates[1:]])

    def reading(self, stamps: Array, raw: Array, noise: float, lag: float) -> FieldReading:
        """Pair a magnetometer's samples (n, 3) with the attitudes at which they were taken."""
        taken_at = stamps - round(lag * SECOND)
        nearest = np.searchsorted(self._stamps[:-1], taken_at)
        rates_b = self._rates_b[nearest]
        remainders = rates_b * ((taken_at - self._stamps[nearest]) / SECOND)[:, None]
        mats_bg = (self._mats_gb[nearest] @ mats_from_rotvecs(remainders)).transpose(0, 2, 1)
        return FieldReading(
            self.stamp,
            raw.mean(axis=0),
            noise / math.sqrt(len(raw)),
            lag,
            mats_bg.mean(axis=0),
            (skews(rates_b) @ mats_bg).mean(axis=0),
            self._turned_g,
            self._drift_per_bias,
            self._drift_removed,
        )
