"""Each sensor's noise at three time scales: a sample, a slice, and a block.

A sensor's own fourth differences are precise and follow a change at once, but they know only what
is fast. The residuals show what is left of that in a mean: less if it is vibration or shared by all
sensors, more behind a low-pass filter. So each slower scale is the own measure times a learnt
ratio.
"""

import numpy as np

from imu_array_ros.core.fusion.robust import PerSensor, median, per_axis, per_triad
from imu_array_ros.core.types import Array

MEMORY = 20.0
"""Blocks over which the own measure and the common ratios are averaged."""
SENSOR_MEMORY = 80.0
"""Blocks over which one axis's departure from the common ratio is."""
FLOOR = np.repeat([1e-12, 1e-10], 3)
"""The least variance; simulators may send no noise at all."""
CALM = np.repeat([0.01, 0.08], 3) ** 2
"""A lone sensor that varies less than this shows nothing but its noise."""
FEWEST_DIFFERENCES = 4
TOLERANCE = 0.2
"""A logarithmic ratio within this is left alone: consumers read the variance as a sample's too."""
LARGEST_SURPRISE = 12.0
"""One block's variance counts as this many times the expected at most."""
SHAKE_DISCOUNT = 0.75
"""How hard a sensor shakes says little about what is left of that in a mean, so under vibration
this much of the differences between the own measures is ignored."""
SHARED_SHAKE = 0.0008
"""Neighbours shake alike, and what they share is in no residual. This much stays in a mean."""
SLOW_RISE = 1.05
OWN_SCATTER = 10.0
"""The variance of the own measure's logarithm between equal sensors, times its support."""
NEW_REGIME = 8.0
"""If the own measure changes by this factor, as when the robot starts, the ratios are in doubt."""
UNSEEN_RISE = 2.0
"""So they are if the residuals grow this many times more than it does."""


def _significant(ratio: Array, degrees: Array, sigmas: float) -> Array:
    """Return the ratio where chance cannot explain it, fading to 1 where it can."""
    logarithm = np.log(ratio)
    excess = (np.abs(logarithm) - sigmas * 2**0.5 / np.sqrt(degrees + 1e-3)) / TOLERANCE - 1.0
    return np.asarray(np.exp(logarithm * np.minimum(np.maximum(excess, 0.0), 1.0)))


class Ratio(PerSensor):
    """The variance of means at one time scale, over what white noise would give."""

    SHARED = ("measured", "_blocks", "_degrees", "common", "_slow")

    def __init__(self, count: int) -> None:
        self.measured, self._blocks, self._degrees = np.ones(2), np.zeros(2), np.zeros(2)
        self._own, self._own_blocks = np.ones((count, 6)), np.zeros((count, 6))
        self.common, self._slow = np.ones(2), np.ones(2)
        self.value = np.ones((count, 6))

    @property
    def before_rise(self) -> Array:
        """(6,) The factor that undoes a recent rise, which may be a fault that is creeping in."""
        return per_axis(self._slow / self.common)

    def doubt(self, triads: Array) -> None:
        self._blocks = np.where(triads, 0.0, self._blocks)

    def forget(self, k: int, axes: slice) -> None:
        self._own[k, axes], self._own_blocks[k, axes] = 1.0, 0.0

    def learn(
        self, squares: Array, white: Array, weights: Array, members: Array, each: int
    ) -> None:
        """Take in mean squares (K, 6), of `each` residuals about the mean under these weights."""
        relative = self.value / per_axis(self.common) * white
        of_mean = (weights * weights * relative).sum(axis=0)
        alone = members.sum(axis=0) == 1
        expected = np.where(alone, relative, relative * (1 - 2 * weights) + of_mean)
        shown = np.where(alone, 1.0, 1 - weights) * members  # the share of its noise that shows
        ratios = squares / np.maximum(expected, 1e-3 * relative)
        settled = per_axis(np.where(self._blocks > 2, self.measured, np.inf))
        ratios = np.minimum(ratios, LARGEST_SURPRISE * np.maximum(settled, median(ratios, members)))
        degrees = per_triad(shown.sum(axis=0))
        seen = degrees > 0.1
        self._blocks = np.minimum(self._blocks + seen, MEMORY)
        common = per_triad((ratios * shown).sum(axis=0)) / np.maximum(degrees, 0.1)
        self.measured += seen * (common - self.measured) / np.maximum(self._blocks, 1)
        self.measured = np.maximum(self.measured, 1e-6)
        self._degrees = np.where(seen, degrees * each * self._blocks, self._degrees)
        self.common = _significant(self.measured, self._degrees, 3.0)
        self._slow = np.minimum(
            self.common, np.where(self._blocks > 3, SLOW_RISE * self._slow, np.inf)
        )

        # Each axis against this block's common ratio, which a change of the motion moves too.
        usual = per_axis(np.maximum((common + self.measured) / 2, 1e-6))
        own = relative / white * (1 + shown * (ratios / usual - 1))
        self._own_blocks = np.minimum(self._own_blocks + members, SENSOR_MEMORY)
        self._own += members * (own - self._own) / (self._own_blocks + 2)
        self._own = np.minimum(np.maximum(self._own, 1e-2), 1e3)
        departure = _significant(self._own, self._own_blocks * each, 1.5)
        self.value = departure * per_axis(self.common)


class Noise(PerSensor):
    """Variances (K, 6) in the array's axes."""

    SHARED = ("_lift",)

    def __init__(self, count: int) -> None:
        self.own = np.tile(CALM, (count, 1))
        self.scatter = np.zeros((count, 6))
        """The mean square of a sample's residual."""
        self.periods = np.ones((count, 6))  # s
        self.of_slices, self.of_blocks = Ratio(count), Ratio(count)
        self._support = np.zeros((count, 2))
        self._lift = np.ones(6)
        self.settle()

    @property
    def known(self) -> Array:
        return self._support >= FEWEST_DIFFERENCES

    @property
    def vibration(self) -> Array:
        """(6,) from 0 for noise to 1 for what cancels entirely within a block."""
        return per_axis(1 - np.minimum(self.of_blocks.common, 1.0))

    def white(self, seconds: float) -> Array:
        """Return the variance of a mean over this time, if the own measure were white noise."""
        return np.asarray(self._basis * np.minimum(self.periods / seconds, 1))

    def of_slice(self, seconds: float) -> Array:
        return np.asarray(self.white(seconds) * self.of_slices.value)

    def settle(self) -> None:
        """Renew `density_squared`: what a consumer sees that integrates for half a second."""
        vibration, typical = self.vibration, median(self.own, per_axis(self.known))
        apart = np.log(self.own / np.maximum(typical, FLOOR))
        chance = per_axis(OWN_SCATTER / (self._support + 1))
        real = apart * apart / (apart * apart + chance) * (1 - SHAKE_DISCOUNT * vibration)
        self._basis = self.own * np.exp((real - 1) * apart)
        lift = np.minimum(self._lift, per_axis(self.of_blocks.measured)) / per_axis(
            self.of_blocks.common
        )
        lift = np.where(vibration > 0, 1.0, np.maximum(lift, 1.0))
        self.density_squared = (
            self._basis * self.periods * (self.of_blocks.value * lift + SHARED_SHAKE * vibration)
        )

    def learn_lift(self, squares: Array, weights: Array) -> None:
        """Follow the samples' variance over the own measure, which a little colour lowers."""
        expected = (self.own * (1 - weights) * (weights > 0)).sum(axis=0)
        ratio = np.minimum((squares * (weights > 0)).sum(axis=0) / (expected + FLOOR), 2.0)
        self._lift = self._lift + (np.where(expected > FLOOR, ratio, 1.0) - self._lift) / (
            MEMORY / 2
        )

    def forget(self, k: int, triad: int) -> None:
        self._support[k, triad] = 0.0
        for ratio in (self.of_slices, self.of_blocks):
            ratio.forget(k, slice(3 * triad, 3 * triad + 3))

    def growth(self, variance: Array, peers: Array) -> Array:
        """Return (2,): this block's own measure over the learnt one, for the typical peer."""
        return median(per_triad(variance + FLOOR) / per_triad(self.own), peers & self.known, 1.0)

    def notice_shaking(self, fast: Array, growth: Array, peers: Array) -> Array:
        """Return `growth`, or more if a vibration has set in that is slow beside the sample rate.

        The own measure misses that, but the residuals' scatter within the slices, `fast`, does not.
        """
        rise = median(per_triad(fast) / per_triad(np.maximum(self.scatter, self.own)), peers)
        unseen = rise > UNSEEN_RISE * growth
        for ratio in (self.of_slices, self.of_blocks) if unseen.any() else ():
            ratio.doubt(unseen)
        # Limits that were too narrow have cut such a block's residuals, so `rise` understates it.
        return np.where(unseen, rise * rise / growth, growth)

    def learn_own(self, variance: Array, support: Array, learners: Array) -> None:
        """Take in a block's own measure. Its past counts for little if all sensors have changed."""
        support = support * learners
        growth = np.abs(np.log(self.growth(variance, support > 0)))
        chance = np.log(1.5 + 8 / np.sqrt(support.sum(axis=0) + 1))
        longest = np.where(growth < chance, np.maximum(MEMORY * support, 100), 1.3 * support)
        longest = np.where(growth > np.log(NEW_REGIME), support, longest)
        self._support = np.where(
            support > 0, np.minimum(self._support + support, longest), self._support
        )
        share = per_axis(support / np.maximum(self._support, 1))
        self.own = np.maximum(self.own + share * (variance - self.own), FLOOR)
        known = per_axis(self.known)
        if not known.all():
            self.own = np.where(known | ~known.any(axis=0), self.own, median(self.own, known))
        for ratio in (self.of_slices, self.of_blocks):
            ratio.doubt(growth > np.log(NEW_REGIME))
        self.settle()

    def learn_scatter(self, squares: Array, learners: Array) -> None:
        """Follow a rise at once, and a fall within a few blocks."""
        self.scatter = np.where(
            learners, np.maximum(squares, (self.scatter + squares) / 2), self.scatter
        )
