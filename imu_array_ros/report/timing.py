"""The jitter and the gaps of one sensor's stamps, in bounded memory."""

import numpy as np

from imu_array_ros.core.types import SECOND, Array

GAP = 1.75
"""A step of more than this many usual steps is a gap: a sample is missing there."""
MOST_STEPS = 100_000
"""The first steps give the usual step and the jitter. After them, only gaps are kept."""
MOST_GAPS = 300_000


class StampTally:
    """Give it the stamps in their order of arrival."""

    def __init__(self) -> None:
        self.count = 0
        self._last = np.empty(0, np.int64)
        self._first_steps: list[Array] = []  # each (n, 2): the stamp before a step, and its length
        self._later_gaps: list[Array] = []
        self._limit = np.inf  # ns; it is settled after MOST_STEPS
        self._gap_count = 0

    def add(self, stamps: Array) -> None:
        joined = np.concatenate([self._last, stamps])
        steps = np.column_stack([joined[:-1], np.diff(joined)])
        if self.count < MOST_STEPS:
            self._first_steps.append(steps[steps[:, 1] > 0])
        elif self._gap_count < MOST_GAPS:
            self._limit = self._limit if self._later_gaps else self._gap_limit()
            self._later_gaps.append(steps[steps[:, 1] > self._limit])
            self._gap_count += len(self._later_gaps[-1])
        self.count, self._last = self.count + len(stamps), joined[-1:]

    def _steps(self) -> Array:
        return np.concatenate([np.empty((0, 2), np.int64), *self._first_steps])

    def _gap_limit(self) -> float:
        lengths = self._steps()[:, 1]
        return GAP * float(np.median(lengths)) if len(lengths) else np.inf

    def gaps(self, origin: int) -> Array:
        """Return (n, 2): each gap's start, in seconds from `origin`, and its length."""
        steps = self._steps()
        gaps = np.concatenate([steps[steps[:, 1] > self._gap_limit()], *self._later_gaps])
        return np.asarray((gaps - [origin, 0]) / SECOND)

    def jitter(self) -> float | None:
        """Return the sigma of the steps that are no gaps, in seconds."""
        lengths = self._steps()[:, 1]
        return float(lengths[lengths <= self._gap_limit()].std()) / SECOND if len(lengths) else None
