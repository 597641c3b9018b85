"""Each sensor against the others over one block: what its model did not foresee."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_axis
from imu_array_ros.core.fusion.model import slices
from imu_array_ros.core.fusion.model.sensor_model import OFFSET_SIGMA, jacobian
from imu_array_ros.core.fusion.model.slices import (
    FEWEST_EPOCHS,
    MOTION_TERMS,
    SIGNAL,
    SLICES,
    SLOPE,
    TO_SLICES,
    Observation,
    to_patterns,
)
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.types import GYRO, TRIADS, Array

LEAST_COVERAGE = 0.6
"""A triad is compared if it has valid samples for this share of a block."""
REAL_MOTION = 4.0
"""In sigmas of a slice. Less of a motion may be noise, which would teach a false gain."""
LEAST_SIGMA = np.repeat([2e-5, 2e-4], 3)
"""rad/s and m/s^2. No model is expected to be better, even in a simulator without noise..."""
NONLINEAR = 1e-4
"""...nor better than this share of the signal."""
_CONSTANT = np.eye(SLICES)[:, :1]
"""The patterns of a constant 1."""


class MotionDetector:
    """Tells real motion from noise, axis by axis, and gives the terms that the models multiply."""

    def __init__(self, origin: Array) -> None:
        self.origin = origin  # see `sensor_model`
        self._held = origin  # the signal when each axis last moved
        self._moves: Array = np.zeros(6, bool)
        self._limits = np.zeros(6)

    @property
    def is_moving(self) -> bool:
        return bool(self._moves.any())

    def follow(self, signal: Array, noise: Array) -> None:
        """Take in the signal's slices (4, 6), and a typical sensor's variance (6,) in one."""
        self._limits = REAL_MOTION * np.sqrt(noise)
        self._moves = np.asarray((abs(signal - self._held) > self._limits).any(axis=0))
        self._held = np.where(self._moves, signal[-1], self._held)

    def would_move(self, signal: Array) -> bool:
        """Tell whether `follow` would find motion in this block (n, 6), with the last noise."""
        means = TO_SLICES @ (to_patterns(len(signal)) @ signal)
        return bool((abs(means - self._held) > self._limits).any())

    def terms(self, patterns: Array) -> Array:
        """Return the terms (4, 25) of `jacobian` for the patterns (4, 24) of the regressors."""
        signal = np.where(self._moves, patterns[:, SIGNAL], _CONSTANT * self._held)
        # A resting gyro reads its bias, so only a large steady rate is taken for a turn.
        turns = self._moves[GYRO].any() or np.abs(self._held[GYRO]).max() > 3 * OFFSET_SIGMA[0]
        slope, motion = patterns[:, SLOPE] * self._moves, patterns[:, MOTION_TERMS] * turns
        return np.hstack([_CONSTANT, signal - _CONSTANT * self.origin, slope, motion])


class Comparison(NamedTuple):
    """Arrays (K, 4, 6) hold the patterns of each sensor and axis, as in `slices`."""

    seconds: float
    spans: Array  # (4, 2) of the slices, in s
    covered: Array  # (K, 2) the triads that had enough valid samples
    regressors: list[Array]  # (2, 4, 24) for each sensor: the patterns, over each triad's epochs
    jacobians: list[Array]  # (4, 6, SIZE) for each sensor
    residuals: Array  # the corrected sensor less the array
    innovations: Array  # the same, less what the model foresees but does not apply
    noise: Array  # their variance from noise
    uncertainty: Array  # their variance from what the model does not know
    scatter: Array  # (K, 6) the variance of single samples' residuals within a slice

    def observation(self, k: int) -> Observation:
        """Return a sensor's slices beside the array's."""
        gyro, accel = TO_SLICES @ self.regressors[k]
        signal = np.hstack([gyro[:, :3], accel[:, 3:6]])
        reading = np.where(
            per_axis(self.covered[k]), signal + TO_SLICES @ self.residuals[k], np.nan
        )
        return Observation(reading, signal, accel[:, MOTION_TERMS], self.spans)


def compare(
    sensors: list[Sensor],
    motion: MotionDetector,
    times: Array,
    period: float,
    signal: Array,
    residuals: Array,
    valid: Array,
) -> Comparison:
    """Hold a block against the models.

    `times` (n,) and `period` are in s. `signal` (n, 6) is the array's output, `residuals` (K, n, 6)
    are each corrected sensor less that, and they count where they are `valid` (K, n, 2).
    """
    count, seconds = len(times), len(times) * period
    regressors = slices.regressors(times, signal, period)
    whole = to_patterns(count) @ regressors
    for sensor in sensors:
        sensor.noise.feel(whole[:, SLOPE])
    noise = np.array([sensor.noise.of_patterns(seconds) for sensor in sensors])
    noise += LEAST_SIGMA**2 + NONLINEAR**2 * np.square(
        whole[:, SIGNAL] - _CONSTANT * motion.origin
    ).sum(axis=0)
    # A coarse converter is off by the same amount for as long as the signal stays the same.
    noise += per_axis(np.square([sensor.coarse_steps for sensor in sensors]) / 12)[:, None]
    blended = np.array([[triad.is_blended for triad in sensor.triads] for sensor in sensors])
    motion.follow(TO_SLICES @ whole[:, SIGNAL], median(noise.sum(axis=1), per_axis(blended), 1.0))

    counts = valid.sum(axis=1)
    covered = counts >= max(LEAST_COVERAGE * count, FEWEST_EPOCHS)
    residuals = residuals * per_axis(valid & covered[:, None])
    patterns = to_patterns(count) @ residuals
    own_regressors, jacobians = (
        [np.array([whole, whole])] * len(sensors),
        [jacobian(motion.terms(whole))] * len(sensors),
    )
    for k, triad in np.argwhere(covered & (counts < count)).tolist():  # over its own epochs alone
        axes, epochs, weights = TRIADS[triad], valid[k, :, triad], to_patterns(counts[k, triad])
        patterns[k, :, axes] = weights @ residuals[k, epochs, axes]
        own_regressors[k], jacobians[k] = own_regressors[k].copy(), jacobians[k].copy()
        own_regressors[k][triad] = weights @ regressors[epochs]
        jacobians[k][:, axes] = jacobian(motion.terms(own_regressors[k][triad]))[:, axes]

    squares = np.square(residuals).sum(axis=1) / per_axis(np.maximum(counts, 1))
    scatter = np.maximum(squares - np.square(patterns).sum(axis=1), 0.0)
    innovations, uncertainty = patterns.copy(), np.empty_like(patterns)
    for k, sensor in enumerate(sensors):
        model = sensor.model
        jacobians[k] = model.corrected(jacobians[k])
        innovations[k] -= jacobians[k] @ (model.parameters - model.applied)
        uncertainty[k] = model.uncertainty(jacobians[k])
    edges = times[slices.edges(count)]
    spans = np.column_stack([edges[:-1], edges[1:]])
    return Comparison(
        seconds,
        spans,
        covered,
        own_regressors,
        jacobians,
        patterns,
        innovations,
        noise,
        uncertainty,
        scatter,
    )
