"""One sensor's noise, as a consumer sees it that integrates for half a second.

The sensor's own fourth differences are precise, and follow a change at once. But they say nothing
of how much is left in a mean: more behind a low-pass filter, and far less if it is vibration. So
the squared noise density of each axis is a sum of three components, each with a learnt factor:

    density^2 = a quiet + b shaking + c slope^2

`quiet` is the lowest that the own differences have shown, and `shaking` what they now show above
that. The last term is the error of stamps that wander, which grows with the slope of the signal.

The factors are variance components. They are fitted to the squared innovations y of the last
blocks by maximum likelihood, with the multiplicative rule of Fevotte, Bertin and Durrieu (Neural
Computation 21(3), 2009). For a component x, and the predicted density^2 v:

    factor <- factor * sum(y x / v^2) / sum(x / v)

The level and the shape of a block (see `slices`) each have their own factors.
"""

import math

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples
from imu_array_ros.core.fusion.model.slices import LEVEL, SHAPE
from imu_array_ros.core.types import TRIADS, Array

LEAST = np.repeat([1e-14, 1e-12], 3)
"""The least squared density. Simulators may send no noise at all."""
LOUDEST_QUIET = np.repeat([3e-4, 4e-3], 3) ** 2
"""The squared densities of the noisiest MEMS sensors. What is above them is shaking."""
QUIET_RISE = 1.02
"""The factor by which `quiet` may rise in a block."""
OWN_MEMORY = 1000
"""Differences over which the own measure is averaged while it is steady."""
STEP_VARIANCE = 1 / 4
"""The variance of a coarse converter, over its step squared. It is above 1/12, since the error
stays the same for as long as the signal does."""

MEMORY = 48
"""Blocks to which the factors are fitted."""
EAGER_BLOCKS, REFIT_EVERY = 24, 4
"""To save time, the factors are fitted in each of the first blocks, and then in every fourth."""
PRIOR_FACTORS = np.array([1.0, 1.0, 1e-9])
"""a, b and c before anything is known: white noise, and stamps that are good to 45 microseconds."""
LEAST_FACTORS = np.array([1.0, 1e-3, 1e-10])[:, None, None]
"""The lower limits. That of b stands for the vibration which neighbours share, and none shows."""
PRIOR_DEGREES = 1.0
"""The weight of `PRIOR_FACTORS`, in degrees of freedom."""
COLOUR_TOLERANCE, COLOUR_SIGMAS = 0.15, 3.0
"""a counts only if it exceeds 1 by this share, and by this many sigmas. Otherwise its chance
errors would make equal sensors' weights unequal."""
_DEGREES = np.array([1.0, 3.0])[:, None]
"""Of the level and the shape, per axis and block."""
_SCALE_OF_PATTERN = [0, 1, 1, 1]


class Noise:
    """Arrays (6,) are in the array's axes and SI units, unless their name says `own`."""

    def __init__(self) -> None:
        self.periods = np.full(6, 0.01)  # s
        self.own_white = np.full(6, math.inf)  # squared density, from the fourth differences
        self.own_quiet = np.full(6, math.inf)
        self.scatter = np.zeros(6)
        """The variance of a sample's distance from the array, within a slice."""
        self.misfit = np.zeros(6)
        """The variance of a slice that its model has lately failed to explain."""
        self.level_misfit = np.zeros(6)
        """The part of that which is in the block's mean, and so does not cancel."""
        self.trend = np.zeros(6)
        """A fading mean of its levels' innovations, in which a small bias shows."""
        self.usual_white = np.zeros((2, 2))
        """(2, 2): its own and its peers' `white` of each triad, when it last was judged well."""
        self.spikes = np.zeros(2)  # a fading count
        self._differences = [0.0, 0.0]  # behind `own_white`
        self._slope_squared = np.zeros((2, 6))  # of the level and the shape

    def turn(self, matrix: Array) -> None:
        """Take the matrix (6, 6) from its own axes to the array's, and forget the factors."""
        self._turn = matrix * matrix
        self._factors = np.tile(
            PRIOR_FACTORS[:, None, None], (1, 2, 6)
        )  # component, level or shape, axis
        self._applied = self._factors
        self._history = np.zeros((MEMORY, 3, 2, 6))  # the components of each block
        self._history[:, 0] = 1.0
        self._observed, self._weights = np.zeros((2, MEMORY, 2, 6))
        self._blocks = 0
        self.misfit, self.trend, self.usual_white = np.zeros(6), np.zeros(6), np.zeros((2, 2))
        self._renew()

    def is_real(self, own: OwnSamples) -> bool:
        """Tell whether it has noise, so far or in its first block. A simulator's may have none."""
        quiet = np.where(self.own_quiet < math.inf, self.own_quiet, own.density_squared)
        return bool((quiet > 1e3 * LEAST).any())

    @property
    def quiet_gyro_density(self) -> float:
        """The lowest density that the gyro has shown, or 0 if it has shown none."""
        quiet = self.own_quiet[:3] @ self._turn[:3, :3] if self._differences[0] else np.zeros(3)
        return float(quiet.mean() ** 0.5)

    def own_sigma(self, triad: int) -> float:
        """Return the sigma of a triad's samples when it is quiet, in its own units."""
        axes = TRIADS[triad]
        quiet = self.own_quiet[axes] if self._differences[triad] else LOUDEST_QUIET[axes]
        return math.sqrt(sum(quiet.tolist()) / 3 / self.periods[axes.start])

    def measure(self, own: OwnSamples, valid: list[bool], steps: list[float]) -> None:
        """Take in a block's own measure of the `valid` triads, and any coarse `steps`."""
        self.periods = per_axis(np.array(own.periods))
        new = np.maximum(own.density_squared, LEAST)
        if any(steps):
            new = np.maximum(new, STEP_VARIANCE * per_axis(np.square(steps)) * self.periods)
        for triad, axes in enumerate(TRIADS):
            if valid[triad] and own.differences[triad]:
                self._average(triad, new[axes], own.differences[triad])
        self.own_quiet = np.minimum(QUIET_RISE * self.own_quiet, self.own_white)
        self._renew()

    def _average(self, triad: int, new: Array, count: int) -> None:
        """Average the own measure for as long as it is steady, and start again when it changes."""
        old, before = self.own_white[TRIADS[triad]], self._differences[triad]
        if not before:
            old[:], self._differences[triad] = new, count
            return
        change = abs(math.log(sum(new.tolist()) / sum(old.tolist())))
        by_chance = math.log(1 + 7 / math.sqrt(min(count, before)))
        if change > by_chance:
            before = count * math.exp(2 * (by_chance - change))
        self._differences[triad] = total = min(before + count, OWN_MEMORY)
        old += (new - old) * (count / total)

    def feel(self, slopes: Array) -> None:
        """Take in the patterns (4, 6) of the signal's slope in this block."""
        squares = slopes * slopes
        self._slope_squared = np.array([squares[LEVEL], squares[SHAPE].sum(axis=0) / 3])
        self._components[2] = self._slope_squared
        self._predict()

    def _renew(self) -> None:
        is_known = self.own_white < math.inf
        white = np.where(is_known, self.own_white, 0.0) @ self._turn
        quiet = np.where(is_known, self.own_quiet, 0.0) @ self._turn
        self.white = np.where(is_known, np.maximum(white, LEAST), LOUDEST_QUIET)
        quiet = np.minimum(np.where(is_known, np.maximum(quiet, LEAST), np.inf), LOUDEST_QUIET)
        self._components = np.empty((3, 2, 6))
        self._components[0], self._components[1] = quiet, np.maximum(self.white - quiet, 0.0)
        self._components[2] = self._slope_squared
        self._predict()

    def _predict(self) -> None:
        self._density_squared = (self._applied * self._components).sum(axis=0)

    @property
    def density_squared(self) -> Array:
        """(6,) for the coming block, whose slope is not known yet."""
        timing = self._applied[2, 0] * (
            self._slope_squared.sum(axis=0) / 2 - self._slope_squared[0]
        )
        return np.asarray(self._density_squared[0] + timing)

    @property
    def at_rest(self) -> Array:
        """(6,) The part of `density_squared` that does not come from the motion."""
        return np.asarray(self._applied[0, 0] * self._components[0, 0])

    @property
    def vibration(self) -> Array:
        """(6,) from 0 for noise, to 1 for a shaking that cancels entirely within a block."""
        return np.maximum(1 - self._density_squared[0] / self.white, 0.0)

    def of_patterns(self, seconds: float) -> Array:
        """Return the variance (4, 6) of the patterns of a block of this length."""
        return np.asarray(self._density_squared[_SCALE_OF_PATTERN] / seconds)

    def learn(self, ratios: Array, weights: Array) -> None:
        """Take in one more block, and fit the factors anew if that is due.

        `ratios` (2, 6) are the squared innovations of level and shape, over what was predicted.
        `weights` (2, 6), from 0 to 1, say how much of each is due to this sensor's noise.
        """
        newest, self._blocks = self._blocks % MEMORY, self._blocks + 1
        self._history[newest] = self._components
        self._observed[newest] = ratios * self._density_squared
        self._weights[newest] = weights * _DEGREES
        if self._blocks <= EAGER_BLOCKS or self._blocks % REFIT_EVERY == 0:
            self._fit()

    def _fit(self) -> None:
        for _ in range(2):
            parts = self._factors * self._history
            predicted = parts.sum(axis=1)
            responsibilities = parts * (self._weights / predicted)[:, None]
            degrees = per_triad(responsibilities.sum(axis=0))
            shown = per_triad(
                (responsibilities * (self._observed / predicted)[:, None]).sum(axis=0)
            )
            prior = PRIOR_DEGREES * np.minimum(
                PRIOR_FACTORS[:, None, None] / self._factors[..., ::3], 2
            )
            factors = self._factors[..., ::3] * (shown + prior) / (degrees + PRIOR_DEGREES)
            self._factors = per_axis(np.maximum(factors, LEAST_FACTORS))
        by_chance = 1 + COLOUR_TOLERANCE + COLOUR_SIGMAS * np.sqrt(2 / (degrees[0] + 1))
        colour = self._factors[0, :, ::3]
        colour = np.where(colour > by_chance, colour, 1.0)
        colour[0] = np.maximum(colour[0], colour[1])  # the level's is less sure, and is never less
        self._applied = self._factors.copy()
        self._applied[0] = per_axis(colour)
        self._predict()

    def note_scatter(self, squares: Array) -> None:
        """Follow a rise at once, and a fall within a few blocks."""
        self.scatter = np.maximum(squares, np.sqrt(self.scatter * squares))
