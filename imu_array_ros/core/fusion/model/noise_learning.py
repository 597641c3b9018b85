"""What one block's innovations teach each sensor's `Noise`."""

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis
from imu_array_ros.core.fusion.model.comparison import LEVEL_LIMIT, Comparison, Verdicts
from imu_array_ros.core.fusion.model.slices import LEVEL, SHAPE, SIGNAL
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.types import Array

MISFIT_FADING = 0.1
"""What is left of a misfit's variance after a block that fits."""
LARGEST_RATIO = 2 * LEVEL_LIMIT
"""A squared innovation counts as at most this many times its variance, so that the start of a
fault teaches little."""


def note_misfits(sensors: list[Sensor], comparison: Comparison, verdicts: Verdicts) -> None:
    """Count what a model has failed to explain as that sensor's error, and follow the scatter."""
    unexplained = np.square(verdicts.deviations) * per_axis(verdicts.misfits)[:, None]
    covered = per_axis(comparison.covered)
    for k, sensor in enumerate(sensors):
        noise = sensor.noise
        fading = np.where(covered[k], MISFIT_FADING, 1.0)
        noise.misfit = np.maximum(unexplained[k].sum(axis=0), fading * noise.misfit)
        noise.level_misfit = np.maximum(unexplained[k, LEVEL], fading * noise.level_misfit)
        noise.note_scatter(np.where(covered[k], comparison.scatter[k], noise.scatter))


def learn_factors(
    sensors: list[Sensor],
    comparison: Comparison,
    residuals: Array,
    weights: Array,
    scale: Array,
    teachers: Array,
    is_still: bool,
) -> None:
    """Let the triads that are `teachers` (K, 2) fit their noise factors to a block.

    `residuals` (K, 4, 6) are the innovations less their mean under these `weights`. If a sensor's
    innovation has the variance v, its residual has v (1 - 2 w) + sum(w^2 v), of which the share
    (1 - w)^2 noise is its own noise. One or two sensors cannot be told apart that way. But while
    the array `is_still`, each sensor's own shape is all noise.
    """
    variance, w = comparison.noise + comparison.uncertainty, weights
    expected = variance * (1 - 2 * w) + (w * w * variance).sum(axis=0)
    expected = np.maximum(expected, 1e-6 * variance)
    ratios, own_shares = (
        residuals * residuals / expected,
        (1 - w) ** 2 * comparison.noise / expected,
    )
    if is_still:
        are_few = np.count_nonzero(weights[:, LEVEL], axis=0) < 3
        own = comparison.residuals + np.array(
            [each[0, :, SIGNAL] for each in comparison.regressors]
        )
        ratios[:, SHAPE] = np.where(are_few, own * own / comparison.noise, ratios)[:, SHAPE]
        own_shares[:, SHAPE] = np.where(are_few, 1.0, own_shares[:, SHAPE])
    ratios, own_shares = _level_and_shape(ratios), _level_and_shape(own_shares)
    ratios = np.minimum(ratios, LARGEST_RATIO * per_axis(scale))
    own_shares *= per_axis(teachers)[:, None]
    for sensor, own_ratios, shares in zip(sensors, ratios, own_shares, strict=True):
        if shares.max() > 1e-3:
            sensor.noise.learn(own_ratios, shares)


def _level_and_shape(patterns: Array) -> Array:
    """Average (K, 4, 6) to (K, 2, 6)."""
    return np.stack([patterns[:, LEVEL], patterns[:, SHAPE].sum(axis=1) / 3], axis=1)
