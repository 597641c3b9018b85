"""A gyro axis that is dead: it has noise and an offset, but does not follow the motion.

Its own samples do not show that, since a robot need not turn about every axis. So each gyro is held
against the others, in its own axes. With r its reading and p theirs, as the shapes of a block,

    gain = sum(r p) / sum(p p)

An axis is dead if that gain is zero while the other two axes agree. A turned sensor shows the
motion on another axis instead. One with a wrong range has a gain of 1/16 at least, on every axis.
"""

import numpy as np

from imu_array_ros.core.types import Array

LIVELY = 0.01
"""rad/s. A smaller shape shows nothing, and two that differ by less agree."""
LEAK = 0.25
"""A mounting that is not quite right leaks this share of a turn into another axis."""
SLOW_SHARE = 0.3
"""For the caller: a motion has at least this share of its variance in the shape. Noise has less."""
DEAD_GAIN, LOW_GAIN = 0.03, 0.25
"""A block with a gain below the second is evidence. All such blocks must give one below the
first."""
CROSSTALK = 0.1
"""A dead axis may keep this gain. That counts once another axis has ruled out a wrong range."""
FEWEST_BLOCKS = 3
"""One or two could be steps of the other gyro's bias."""


class DeadAxis:
    """The evidence on one gyro. Arrays (3,) have an entry for each of its own axes."""

    def __init__(self) -> None:
        self.axis: int | None = None
        self._blocks, self._products, self._squares = np.zeros((3, 3))
        self._has_followed = np.zeros(3, bool)  # in some block, with the right gain

    @property
    def was_always_dead(self) -> bool:
        return self.axis is not None and not self._has_followed[self.axis]

    def judge(self, own: Array, others: Array) -> None:
        """Take the shapes (3, 3) of a block: how each axis varies within it, less its mean.

        A row is one of the patterns `SHAPE` in `slices`, and a column is an axis.
        """
        products, squares = (own * others).sum(axis=0), np.square(others).sum(axis=0)
        is_lively = squares > max(LIVELY**2, LEAK**2 * squares.sum())
        differences = np.square(own - others).sum(axis=0)
        agrees = differences < squares / 4 + LIVELY**2
        self._has_followed |= is_lively & (differences < squares / 4)
        is_low = np.abs(products) < LOW_GAIN * squares
        is_evidence = is_lively & is_low & (agrees.sum() - agrees == 2)
        is_kept = is_low | ~is_lively
        self._blocks = self._blocks * is_kept + is_evidence
        self._products = self._products * is_kept + products * is_evidence
        self._squares = self._squares * is_kept + squares * is_evidence
        if self.axis is not None and is_kept[self.axis]:
            return
        limit = CROSSTALK if self._has_followed.any() else DEAD_GAIN
        is_flat = np.abs(self._products) < limit * self._squares
        is_dead = is_flat & (self._blocks >= FEWEST_BLOCKS)
        self.axis = int(is_dead.argmax()) if is_dead.any() else None
