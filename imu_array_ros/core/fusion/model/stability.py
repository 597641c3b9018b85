"""How far each sensor's bias wanders. White noise says nothing of that.

Each sensor's offset from the array is averaged over spans of a few seconds. From one span to the
next it changes by d = e - c, where e is the change of its own bias, and c that of the array's,
which no sensor can see. The variances v of the e are split from these differences, as clock makers
do (the N-cornered hat), here by expectation-maximisation:

    V = 1 / sum(1 / v)        c = -V sum(d / v)        v <- mean((d + c)^2 + V)

While the array rests, c shows too: it is the change of the array's own reading. That also tells
two sensors apart, which their difference never does.

Over a span T, white noise adds 2 density^2 / T to v, and a random walk 2/3 walk^2 T.
"""

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK, SensorCalibration
from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad
from imu_array_ros.core.types import Array

SPAN = 6.0  # s
REMEMBERED_SPANS = 100
LEAST_COVERAGE = 0.75
"""A span counts for a sensor that fitted its model for this share of it."""
PRIOR_DEGREES = 2.0
"""The weight of the calibration's walk, or else the default one, in degrees of freedom."""
KNOCK = 30.0
"""A change of more than this many times the expected variance is cut to that."""
AT_REST = 16.0
"""If the array's reading changes by more than this many times the sensors' variance, it moved."""
ROUNDS = 15
EASING = 15.0
"""s. The time constant with which a new estimate of a walk enters the weights."""
SHARED_WALK = 0.25
"""Differences hide the drift that sensors share, so no walk is taken to be under this share of
the default."""


class Stability:
    """One sensor's bias walk. Arrays (2,) hold the gyro's and the accelerometer's."""

    def __init__(self, calibration: SensorCalibration) -> None:
        given = calibration.gyro_bias_walk, calibration.accel_bias_walk
        self.is_given = np.array([walk is not None for walk in given])
        self.prior = np.array(
            [own or usual for own, usual in zip(given, DEFAULT_WALK, strict=True)]
        )
        self.walk_squared = self.prior**2
        self.steady_walk_squared = self.walk_squared
        """Follows `walk_squared` smoothly, so that weights which rest on it never step."""
        self.is_shown = np.zeros(2, bool)  # the walk stands out of the noise; else it is a bound
        self.degrees = np.zeros(2)  # of freedom behind it
        self.changes = np.full((REMEMBERED_SPANS, 6), np.nan)  # d, the newest last
        self.white = np.zeros((REMEMBERED_SPANS, 6))  # what white noise adds to the variance of d
        self._sum, self._white_sum, self._seconds = np.zeros((3, 6))
        self._last_mean, self._last_white = np.full(6, np.nan), np.zeros(6)

    @property
    def walks(self) -> Array:
        """(2,) in rad/s^2/sqrt(Hz) and m/s^3/sqrt(Hz), for those who rely on the bias."""
        least = np.where(self.is_given, self.prior, SHARED_WALK * self.prior)
        return np.clip(
            np.sqrt(self.walk_squared), least, np.where(self.is_shown, np.inf, self.prior)
        )

    def observe(self, offsets: Array, density_squared: Array, seconds: Array) -> None:
        """Take in a block's offsets (6,) from the array, which count for `seconds` (6,) each.

        A NaN spoils the span, so that nothing is compared across a known change of the bias.
        """
        self._sum += offsets * seconds
        self._white_sum += density_squared * seconds
        self._seconds += seconds

    def follow(self, seconds: float) -> None:
        change = self.walk_squared / self.steady_walk_squared
        self.steady_walk_squared = self.steady_walk_squared * change ** min(seconds / EASING, 1.0)

    def end_span(self, span: float) -> None:
        seconds = np.where(self._seconds > LEAST_COVERAGE * span, self._seconds, np.nan)
        mean, white = self._sum / seconds, np.nan_to_num(self._white_sum / seconds**2)
        self.changes = np.vstack([self.changes[1:], mean - self._last_mean])
        self.white = np.vstack([self.white[1:], white + self._last_white])
        self._last_mean, self._last_white = mean, white
        self._sum, self._white_sum, self._seconds = np.zeros((3, 6))


class Ensemble:
    """Counts the spans, and splits the sensors' changes after each."""

    def __init__(self) -> None:
        self._own_changes = np.full((REMEMBERED_SPANS, 6), np.nan)  # c, where the array rested
        self._sum, self._seconds = np.zeros(6), 0.0
        self._last_mean = np.full(6, np.nan)

    def advance(self, sensors: list[Stability], seconds: float, at_rest: Array | None) -> None:
        """Count a block. `at_rest` is the array's mean reading (6,), or None if it moved."""
        self._sum += np.nan if at_rest is None else at_rest * seconds
        self._seconds += seconds
        for sensor in sensors:
            sensor.follow(seconds)
        if self._seconds < SPAN:
            return
        span, mean = self._seconds, self._sum / self._seconds
        self._own_changes = np.vstack([self._own_changes[1:], mean - self._last_mean])
        self._sum, self._seconds, self._last_mean = np.zeros(6), 0.0, mean
        for sensor in sensors:
            sensor.end_span(span)
        split_walks(sensors, self._own_changes, span)


def split_walks(sensors: list[Stability], own_changes: Array, span: float) -> None:
    """Estimate each sensor's walk. `own_changes` (spans, 6) hold c where it is known, else NaN."""
    changes = np.array([sensor.changes for sensor in sensors])
    seen = np.isfinite(changes)
    seen &= seen.sum(axis=0) > 1
    spans = seen.any(axis=(0, 2))
    if not spans.any():
        return
    changes, seen, own_changes = (
        np.nan_to_num(changes[:, spans]),
        seen[:, spans],
        own_changes[spans],
    )
    white = np.array([sensor.white[spans] for sensor in sensors])
    per_walk = 2 / 3 * span
    prior = per_walk * np.array([sensor.prior for sensor in sensors]) ** 2
    walk = per_walk * np.array([sensor.walk_squared for sensor in sensors])
    for _ in range(ROUNDS):
        variances = white + per_axis(walk)[:, None]
        precisions = seen / variances
        hidden = 1 / np.maximum(precisions.sum(axis=0), 1e-300)
        common = -hidden * (precisions * changes).sum(axis=0)
        rested = np.nan_to_num(own_changes, nan=np.inf) ** 2 < AT_REST * variances.max(axis=0)
        common, hidden = np.where(rested, own_changes, common), hidden * ~rested
        # Each e that is left has the variance v - V, so it says that much of v.
        says = seen * np.maximum(1 - hidden * precisions, 0.0)
        squares = np.minimum((changes + common) ** 2 * precisions, KNOCK * says)
        degrees = per_triad(says.sum(axis=1))
        ratio = per_triad(squares.sum(axis=1)) / np.maximum(degrees, 1e-9)
        noise = per_triad((white * says).sum(axis=1)) / np.maximum(degrees, 1e-9)
        total = ratio * (noise + walk)
        unresolved = total * np.sqrt(2 / (degrees + 1))  # so few changes cannot show less
        shown = np.maximum(total - noise, unresolved)
        estimate = (degrees * shown + PRIOR_DEGREES * prior) / (degrees + PRIOR_DEGREES)
        walk = np.sqrt(walk * estimate)  # half a step, or the rounds could swing
    for k, sensor in enumerate(sensors):
        sensor.walk_squared, sensor.degrees = walk[k] / per_walk, degrees[k]
        sensor.is_shown = total[k] - noise[k] > 2 * unresolved[k]
