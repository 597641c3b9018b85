"""A block as four slices of about 1/8 s, in whose means vibration has mostly cancelled.

The models do not take the four means as they are, but as four patterns (Walsh functions): the
block's `LEVEL`, which is their mean, and three contrasts between them, its `SHAPE`. Under white
noise all four have the same variance. Under vibration the level has less, and is weighted so.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_triad
from imu_array_ros.core.fusion.model.geometry import motion_terms
from imu_array_ros.core.types import GYRO, Array

SLICES = 4
FEWEST_EPOCHS = 2 * SLICES + 1
LEVEL, SHAPE = 0, slice(1, SLICES)
TO_SLICES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]], float)
"""Takes the four patterns to the four means."""
SIGNAL, SLOPE, MOTION_TERMS = slice(0, 6), slice(6, 12), slice(12, 24)
"""The columns of `regressors`."""
CALM = np.repeat([0.01, 0.08], 3) ** 2
"""rad/s and m/s^2, squared. An array that varies more than this is not still."""


class Observation(NamedTuple):
    """One sensor's slices beside the array's. Those of several blocks can be joined."""

    reading: Array  # (m, 6) the sensor, corrected as far as is known; NaN for a missing triad
    signal: Array  # (m, 6) the array
    motion: Array  # (m, 12) the terms that a lever arm multiplies
    spans: Array  # (m, 2) when each slice began and ended, in s

    @classmethod
    def joined(cls, observations: list["Observation"]) -> "Observation":
        return cls(*(np.concatenate(parts) for parts in zip(*observations, strict=True)))


@lru_cache(maxsize=128)
def edges(count: int) -> Array:
    """Return the indices of the epochs at which the slices begin and end."""
    return np.asarray(np.linspace(0, count - 1, SLICES + 1).round().astype(int))


@lru_cache(maxsize=128)
def to_patterns(count: int) -> Array:
    """Return the matrix (4, n) from n epochs to the patterns. It integrates by trapezoids."""
    means, limits = np.zeros((SLICES, count)), edges(count)
    for row, start, end in zip(means, limits, limits[1:], strict=False):
        row[start:end] += 0.5 / (end - start)
        row[start + 1 : end + 1] += 0.5 / (end - start)
    return np.asarray(TO_SLICES @ means / SLICES)


def is_still(signal: Array) -> bool:
    """Tell whether a block (n, 6) shows nothing but noise: it varies little, and mostly fast."""
    variance = signal.var(axis=0)
    if (variance > CALM).any():
        return False
    slow = np.square(to_patterns(len(signal))[SHAPE] @ signal).sum(axis=0)
    return bool((per_triad(slow) <= per_triad(variance) / 2 + 1e-20).all())


def regressors(times: Array, signal: Array, period: float) -> Array:
    """Return (n, 24): the array's signal, its slope, and the terms that a lever arm multiplies.

    `times` and `period` are in s. A step counts as one period at least, since clustered stamps
    would blow the slope's noise up.
    """
    padded = np.concatenate([signal[:1], signal, signal[-1:]])
    times = np.concatenate([times[:1], times, times[-1:]])
    steps = np.maximum(times[2:] - times[:-2], period)
    slope = (padded[2:] - padded[:-2]) / steps[:, None]
    return np.concatenate([signal, slope, motion_terms(signal[:, GYRO], slope[:, GYRO])], axis=1)
