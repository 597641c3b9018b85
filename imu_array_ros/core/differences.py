"""A signal's own noise, from the differences of its samples, in which smooth motion cancels."""

import math

import numpy as np

from imu_array_ros.core.types import Array


def difference_gain(order: int) -> int:
    """Return the variance of this difference of white noise of variance 1: 2, 6, 20, 70, ..."""
    return math.comb(2 * order, order)


def noise_variance(samples: Array, order: int) -> Array:
    """Return the variance of white noise that would give these differences along the first axis.

    A higher order leaves out more of the motion. Vibration counts as noise.
    """
    for _ in range(order):
        samples = samples[1:] - samples[:-1]
    return np.asarray((samples * samples).sum(axis=0) / (difference_gain(order) * len(samples)))
