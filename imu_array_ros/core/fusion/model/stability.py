"""How far each sensor's bias wanders. White noise says nothing of that.

Each sensor's offset from the array is averaged over spans of a few seconds. From one span to the
next it changes by d = e - c, where e is the change of its own bias, and c that of the array's,
which no sensor can see. The variances v of the e are split from these differences, as clock makers
do (the N-cornered hat), here by expectation-maximisation:

    V = 1 / sum(1 / v)        c = -V sum(d / v)        v <- mean((d + c)^2 + V)

While the array rests, c shows too: it is the change of the array's own reading. That also tells
two sensors apart, which their difference never does.

On average (d + c)^2 should be v - V, so each round rescales v by how far that is missed.
Over a span T, white noise adds 2 density^2 / T to v, and a random walk 2/3 walk^2 T.
"""

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK, SensorCalibration
from imu_array_ros.core.fusion.arithmetic import median, per_axis, per_triad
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
SHOWN, ALIKE = 2.0, 1.5
"""In standard errors. A walk is shown if it is the first from zero. Sensors whose walks are within
the second of each other get the same weight, since chance would otherwise favour one."""
EASING = 15.0
"""s. The time constant with which a new estimate of a walk enters the weights."""
STEADIER = 1.5
"""A gyro is steadier than the others if their walk is this many times its own, beyond chance."""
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
        self.walks = self.prior
        """In rad/s^2/sqrt(Hz) and m/s^3/sqrt(Hz), for those who rely on the bias."""
        self.steady_walk_squared = self._evened = self.walk_squared
        """For the weights: it is the typical sensor's as far as its error allows, and never
        steps."""
        self.is_shown = np.zeros(2, bool)  # the walk stands out of the noise; else it is a bound
        self.degrees = np.zeros(2)  # of freedom behind it
        self._error = np.zeros(2)  # the standard error of `walk_squared`
        self.changes = np.full((REMEMBERED_SPANS, 6), np.nan)  # d, the newest last
        self.white = np.zeros((REMEMBERED_SPANS, 6))  # what white noise adds to the variance of d
        self._sum, self._white_sum, self._seconds = np.zeros((3, 6))
        self._last_mean, self._last_white = np.full(6, np.nan), np.zeros(6)

    def take_estimate(
        self, walk_squared: Array, error: Array, typical: Array, degrees: Array
    ) -> None:
        """Take in an estimate of the squared walk, its standard `error`, and the typical
        sensor's."""
        self.walk_squared, self._error, self.degrees = walk_squared, error, degrees
        self.is_shown = walk_squared > SHOWN * error
        least = np.where(self.is_given, self.prior, SHARED_WALK * self.prior)
        most = np.where(self.is_shown, np.inf, self.prior)
        self.walks = np.minimum(np.maximum(np.sqrt(walk_squared), least), most)
        reach = np.minimum(ALIKE * error, np.maximum(walk_squared - 2 * error, 0.0))
        self._evened = np.clip(typical, walk_squared - ALIKE * error, walk_squared + reach)

    @property
    def least_walks(self) -> Array:
        """(2,) What its walks are at least, beyond chance."""
        return np.asarray(np.sqrt(np.maximum(self.walk_squared - SHOWN * self._error, 0.0)))

    def is_steadier(self, others: list["Stability"]) -> bool:
        """Tell whether a typical gyro's walk exceeds `STEADIER` times its own, beyond chance."""
        typical, error = np.median([(each.walk_squared[0], each._error[0]) for each in others], 0)
        excess = typical - STEADIER**2 * self.walk_squared[0]
        return bool(excess > SHOWN * np.hypot(error, STEADIER**2 * self._error[0]))

    def observe(self, offsets: Array, density_squared: Array, seconds: Array) -> None:
        """Take in a block's offsets (6,) from the array, which count for `seconds` (6,) each.

        A NaN spoils the span, so that nothing is compared across a known change of the bias.
        """
        self._sum += offsets * seconds
        self._white_sum += density_squared * seconds
        self._seconds += seconds

    def follow(self, seconds: float) -> None:
        change = self._evened / self.steady_walk_squared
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
        variances = white + per_axis(walk)[:, None]  # v
        precisions = seen / variances
        hidden = 1 / np.maximum(precisions.sum(axis=0), 1e-300)  # V
        common = -hidden * (precisions * changes).sum(axis=0)  # c
        rested = np.nan_to_num(own_changes, nan=np.inf) ** 2 < AT_REST * variances.max(axis=0)
        common, hidden = np.where(rested, own_changes, common), hidden * ~rested
        # Each e that is left has the variance v - V, so that share of it shows v.
        redundancy = seen * np.maximum(1 - hidden * precisions, 0.0)
        squares = np.minimum((changes + common) ** 2 * precisions, KNOCK * redundancy)
        degrees = per_triad(redundancy.sum(axis=1))
        ratio = per_triad(squares.sum(axis=1)) / np.maximum(degrees, 1e-9)
        noise = per_triad((white * redundancy).sum(axis=1)) / np.maximum(degrees, 1e-9)
        # Take the white noise off the new v, and draw what is left towards the prior.
        total = ratio * (noise + walk)
        unresolved = total * np.sqrt(2 / (degrees + 1))  # so few changes cannot show less
        shown = np.maximum(total - noise, unresolved)
        estimate = (degrees * shown + PRIOR_DEGREES * prior) / (degrees + PRIOR_DEGREES)
        walk = np.sqrt(walk * estimate)  # half a step, or the rounds could swing
    typical = median(walk, degrees > 0, 1.0) / per_walk
    for k, sensor in enumerate(sensors):
        error = np.where(degrees[k] > 0, unresolved[k], 0.0) / per_walk
        sensor.take_estimate(walk[k] / per_walk, error, typical, degrees[k])
