"""Whether a triad's samples are measurements at all, judged on its own evidence.

A triad is the three axes of a gyro, or of an accelerometer. Real readings have noise, so they
rarely repeat. A run of repeats that chance cannot explain shows a frozen or a clipped triad.
"""

import math

import numpy as np

from imu_array_ros.core.fusion.intake.block import Delivery
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples
from imu_array_ros.core.types import LARGEST, Array

FROZEN_CHANCE, CLIPPED_CHANCE = 1e-9, 1e-6
"""A run of repeats is no accident if it is less likely than this."""
LEAST_REPEAT_CHANCE = 0.01
"""The chance that one axis repeats is never taken to be smaller than this."""
LEAST_TRIAD_REPEAT_CHANCE = 0.1
"""The same for all three at once. It is larger, since a driver may send a sample again."""
USUAL_REPEAT_CHANCE = 0.3
"""Where repeats are as common as this, a single one shows nothing."""
FAR_FROM_ZERO = 30.0
"""In sigmas of the noise. A reading nearer to zero is not at the end of a range."""
NARROWEST_RANGE = (2.0, 19.0)
"""rad/s and m/s^2: a little under 125 deg/s and 2 g, the narrowest settings of MEMS sensors."""
COARSE = 2.8
"""A converter is coarse if its step is this many times the noise that it shows."""
FINEST_STEP, WIDEST_STEP = (1e-4, 1e-3), (0.1, 1.0)
"""rad/s and m/s^2. A smaller step does no harm, and a larger one is no converter's."""


class Screening:
    """What one triad's own samples have shown. Values are in its own axes and units.

    `problem` says why the last block's samples are no measurements, and is empty if they are:
    "silent", "absent", "not_finite", "frozen", "clipped", or "zeros" for a gyro that reads them.
    """

    def __init__(self, triad: int) -> None:
        self._triad = triad
        self.problem = "silent"
        self.coarse_step = 0.0  # of a converter that is too coarse to show its noise
        self.repeat_chance = LEAST_REPEAT_CHANCE  # that an axis reads the same twice in a row
        self.band = math.inf  # a gyro that reads zeros: the smallest rate that it last did read
        self.flickers = False  # it went from zeros to readings within the block
        self._peak = 0.0  # the largest reading so far, less its noise
        self._clipped_at = LARGEST  # the reading at which it was last seen to clip
        self._finest = math.inf  # the smallest change of any axis so far
        self._triad_repeat_chance = LEAST_TRIAD_REPEAT_CHANCE
        self._repeats = 0  # how often the whole triad has repeated itself, in a row
        self._is_constant = False  # throughout the last block
        self._last_size = math.inf

    def screen(
        self, delivery: Delivery, own: OwnSamples, present: Array, sigma: float, is_real: bool
    ) -> None:
        """Judge a block.

        `present` (n, 2) are the epochs for which the sensor has each triad, and `sigma` is this
        triad's noise in a sample. `is_real` is false in a simulator that makes no noise.
        """
        values = own.values[self._triad]
        self.problem = self._why_missing(delivery, present)
        if self.problem or len(values) < 2:
            return
        sizes = np.abs(values)
        self._peak = max(self._peak, float(sizes.max()) - sigma)
        if own.has_repeats or self.coarse_step:
            self._measure_steps(values, own, sigma)
            self.problem = self._why_stuck(values, sigma, is_real)
        else:
            self.repeat_chance, self._repeats, self._is_constant = LEAST_REPEAT_CHANCE, 0, False
        rows = sizes[-1:] if sizes[-1].any() else sizes[sizes.any(axis=1)]
        self._last_size = float(rows[-1].max()) if len(rows) else self._last_size

    @property
    def is_motionless(self) -> bool:
        """All of the last block's samples were the same, which no coarse converter explains."""
        return self._is_constant and not self.coarse_step

    def clipping_level(self, unit: float) -> float:
        """Return the size from which one repeat of an axis shows clipping.

        `unit` is what the triad reads for 1 rad/s or 1 m/s^2.
        """
        if self.repeat_chance > USUAL_REPEAT_CHANCE:
            return LARGEST
        return min(max(NARROWEST_RANGE[self._triad] * unit, self._peak), self._clipped_at)

    def _why_missing(self, delivery: Delivery, present: Array) -> str:
        triad, tally = self._triad, delivery.tally
        count, epochs = delivery.counts[triad], np.count_nonzero(present[:, triad])
        if tally.get(f"absent{triad}", 0) > count / 2 and epochs < len(present) / 2:
            return "absent"
        if tally.get(f"not_finite{triad}", 0) > min(2, count / 2):
            return "not_finite"
        is_between_samples = delivery.is_slow and -delivery.lead < 2 * delivery.periods[triad]
        if epochs >= min(2, len(present)) or is_between_samples:
            return ""
        has_other_triad = np.count_nonzero(present[:, 1 - triad]) > 2
        return "absent" if has_other_triad and not count else "silent"

    def _measure_steps(self, values: Array, own: OwnSamples, sigma: float) -> None:
        """Find the converter's step, and from it the chance of a repeat."""
        triad, changes = self._triad, np.abs(values[1:] - values[:-1])
        self._finest = step = float(changes.min(where=changes > 0, initial=self._finest))
        self.repeat_chance = min(max(step / (2.5 * sigma), LEAST_REPEAT_CHANCE), 1.0)
        if math.isinf(step):  # it has never changed: only its values can show the step
            step = _common_step(values[0].tolist(), FINEST_STEP[triad] / 10)
        shown = own.density_squared[3 * triad : 3 * triad + 3].mean() / own.periods[triad]
        shown *= changes.any(axis=1).mean()  # it was measured without the repeats
        if not changes.any() and not math.isinf(self._finest):
            shown = sigma**2  # it may have frozen, so the noise that it had before counts
        # Motion hides a step, so a converter stays coarse for as long as it keeps to its steps.
        stays_coarse = 0 < self.coarse_step < 1.5 * step
        is_plausible = FINEST_STEP[triad] < step <= WIDEST_STEP[triad]
        self.coarse_step = 0.0
        if is_plausible and (stays_coarse or step**2 > COARSE**2 * shown):
            multiples = (values - values[0]) / step
            if np.abs(multiples - multiples.round()).max() < 0.2:
                self.coarse_step = step

    def _why_stuck(self, values: Array, sigma: float, is_real: bool) -> str:
        repeated = values[1:] == values[:-1]
        moves = ~repeated.all(axis=1)
        self._is_constant = not moves.any()
        if moves.any():
            self._repeats = int(moves[::-1].argmax())
            share = max(1 - moves[: len(moves) - self._repeats].mean(), LEAST_TRIAD_REPEAT_CHANCE)
            self._triad_repeat_chance += 0.1 * (share - self._triad_repeat_chance)
        else:
            self._repeats += len(moves)
        if self.coarse_step or not is_real:
            return ""
        if self._triad == 0 and self._reads_zeros(values):
            return "zeros"
        if self._triad_repeat_chance**self._repeats < FROZEN_CHANCE:
            return "frozen"
        # A frozen triad may rest at an extreme too, but its other axes then stand still.
        at_extreme = (values[1:] == values.max(axis=0)) | (values[1:] == values.min(axis=0))
        flat = repeated & at_extreme & moves[:, None] & (np.abs(values[1:]) > FAR_FROM_ZERO * sigma)
        if self.repeat_chance ** _longest_run(flat) >= CLIPPED_CHANCE:
            return ""
        self._clipped_at = float(np.abs(values[1:][flat]).min()) - sigma
        return "clipped"

    def _reads_zeros(self, values: Array) -> bool:
        sizes = np.abs(values).max(axis=1)
        zeros = sizes == 0
        self.band = float(sizes.min(where=~zeros, initial=self._last_size))
        self.flickers = bool((zeros[:-1] & ~zeros[1:]).any())
        return bool(zeros.sum() > 2)


def _longest_run(flags: Array) -> int:
    """Return the most true values that follow one another in any column."""
    counts = flags.cumsum(axis=0)
    return int((counts - np.maximum.accumulate(counts * ~flags, axis=0)).max())


def _common_step(values: list[float], tolerance: float) -> float:
    """Return the largest number that these are whole multiples of, by Euclid's algorithm."""
    step = 0.0
    for value in map(abs, values):
        while value > tolerance:
            step, value = value, abs(math.remainder(step, value))
    return step


def is_clipped(raw: Array, previous: Array, ranges: Array, clipping_levels: Array) -> Array:
    """Tell for each axis of triads (K, m, 3) whether it is at the end of its range.

    It is if it has reached the range (K,) that the calibration gives, or if it repeats its
    `previous` value at its `Screening.clipping_level` (K,) or beyond.
    """
    sizes, repeats = np.abs(raw), raw == previous
    is_flat = repeats & (sizes >= clipping_levels[:, None, None])
    is_flat &= ~repeats.all(axis=2, keepdims=True)  # that is a frozen triad, or a resent sample
    return np.asarray((is_flat | (sizes >= ranges[:, None, None])) & (sizes < LARGEST))
