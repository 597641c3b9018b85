"""Routine blocks: those that hold nothing new for an array whose models have settled.

Learning from a block costs more than blending it, and in steady operation it changes next to
nothing. So a settled array learns only from every fourth block. The others get the quick look of
this module, for all sensors at once. Its limits on level and shape are narrower than those of
`innovation_test`. In place of that test's trend, it sums the levels since the last learning.
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.differences import noise_variance
from imu_array_ros.core.fusion.arithmetic import per_triad
from imu_array_ros.core.fusion.model.comparison import Comparison
from imu_array_ros.core.fusion.model.innovation_test import exceeds_limits, heavy_tails
from imu_array_ros.core.fusion.model.slices import LEVEL, to_patterns
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.types import Array

MOST_IN_A_ROW = 3
SETTLING_TIME, SETTLING_MOTIONS = 12.0, 60
"""Every block is learnt from until the sensors `are_sound` for so many seconds in a row. In motion,
so many blocks of motion must have been learnt from too."""
NEWS_CHANCE = 1e-3
"""The chance that noise alone makes a triad's level or shape count as news."""
SAME_ROUGHNESS = (0.25, 2.0)
"""Noise and vibration are as before if their variance has changed by a factor within these."""


class Passed(NamedTuple):
    """The routine blocks since the last one that was learnt from."""

    blocks: int
    seconds: float
    level_sum: Array  # (K, 6) of their mean residuals
    signal_sum: Array  # (6,) of the array's mean readings; NaN if it moved

    @classmethod
    def none(cls, sensors: int) -> "Passed":
        return cls(0, 0.0, np.zeros((sensors, 6)), np.zeros(6))

    def joined_with(self, comparison: Comparison) -> Comparison:
        """Return the next block's comparison, with its level averaged over these blocks too."""
        innovations, noise = comparison.innovations.copy(), comparison.noise.copy()
        innovations[:, LEVEL] = (innovations[:, LEVEL] + self.level_sum) / (1 + self.blocks)
        noise[:, LEVEL] /= 1 + self.blocks
        seconds = comparison.seconds + self.seconds
        return comparison._replace(seconds=seconds, innovations=innovations, noise=noise)


class Routine:
    """What the last block that was learnt from leads one to expect of the next ones."""

    def __init__(self, sensors: list[Sensor], corrected: Array, variance: Array) -> None:
        """`variance` (K, 4, 6) is that of the patterns of each sensor's residuals."""
        self._knows_motion = all(each.fitted_motions >= SETTLING_MOTIONS for each in sensors)
        self._variance = variance * heavy_tails(sensors).repeat(3, axis=-1)
        self._roughness = _roughness(corrected)
        self.passed = Passed.none(len(sensors))

    def passes(self, corrected: Array, signal: Array, seconds: float, is_moving: bool) -> bool:
        """Tell whether a block is routine, and if so add it to `passed`.

        `corrected` (K, n, 6) are the sensors as the array would read, and `signal` is its output.
        """
        count, so_far, level_sum, signal_sum = self.passed
        if count == MOST_IN_A_ROW or (is_moving and not self._knows_motion):
            return False
        change = _roughness(corrected) / self._roughness
        if change.min() < SAME_ROUGHNESS[0] or change.max() > SAME_ROUGHNESS[1]:
            return False
        weights = to_patterns(len(signal))
        patterns = weights @ (corrected - signal)
        level_sum = level_sum + patterns[:, LEVEL]
        squares = patterns * patterns
        # A small bias shows in the sum of the levels, whose variance grows with their number.
        squares[:, LEVEL] = np.maximum(squares[:, LEVEL], level_sum**2 / (count + 1))
        if exceeds_limits(per_triad(squares / self._variance), NEWS_CHANCE).any():
            return False
        mean = np.nan if is_moving else weights[LEVEL] @ signal
        self.passed = Passed(count + 1, so_far + seconds, level_sum, signal_sum + mean)
        return True


def are_sound(sensors: list[Sensor]) -> bool:
    """Tell whether none needs attention. A `reference` does: it steers the output in each block."""
    return all(
        sensor.is_available
        and not (sensor.is_reference or sensor.is_slow or sensor.episode)
        and all(triad.is_active for triad in sensor.triads)
        and (sensor.noise.misfit <= sensor.noise.white).all()
        for sensor in sensors
    )


def _roughness(corrected: Array) -> Array:
    """Return (K, 2): the variance of each triad's noise and vibration."""
    return per_triad(noise_variance(corrected.transpose(1, 0, 2), 2)) + 1e-30
