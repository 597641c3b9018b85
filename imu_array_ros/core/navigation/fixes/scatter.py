"""How wrong the fixes are: an error that lasts, and one that is new in each fix.

The lasting one is a Gauss-Markov process. Only the driver can know its size. The new one shows in
the residuals r, once the filter's own corrections are taken out of them:

    sigma^2 = mean of |r[k] - 2 r[k-1] + r[k-2]|^2 / 6, on each axis

A scatter that is larger than the stated sigma proves that to be made up.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from imu_array_ros.core.navigation.fixes.reception import Fix
from imu_array_ros.core.types import SECOND

LASTING_TIME = 30.0
"""s after which an error is mostly a new one."""
USUAL_SIGMA = 2.0
"""m: that of plain GNSS. It counts if none is stated, and until the scatter is known."""
LEAST_SIGMA = 0.02
LEAST_NEW_SHARE = 0.15
"""Of the lasting sigma. Receivers smooth their fixes, and then step as satellites come and go."""
MADE_UP, OVER_SCATTER = 1.5, 8.0
"""If the scatter exceeds the stated sigma by the first factor, the lasting sigma is the second
times the scatter, at one fix a second. Faster fixes show less of it, by the root of their
period."""
VERTICAL, UNKNOWN_HEIGHT = 2.0, 30.0
"""A height has this many times the level sigma. With no altitude, it is known to this many m."""
FEWEST, MOST = 5, 30
"""Differences from which the scatter is taken."""
LONGEST_STEP = 5 * SECOND // 2
_MEDIAN_SIZE = math.sqrt(6 * math.log(4))
"""Of a level second difference, in sigmas."""


class FixErrors(NamedTuple):
    """Sigmas in m."""

    lasting: float  # towards east, and towards north
    new: float
    lasting_up: float

    @property
    def new_up(self) -> float:
        return self.new * self.lasting_up / self.lasting


class Scatter:
    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=MOST)
        self._time, self._left = 0, 0j
        self._step: complex | None = None
        self._period = 1.0  # s
        self._count = 0
        self._is_made_up = False

    def add(self, time: int, before: complex, after: complex) -> None:
        """Take a fix's level residual, before and after the correction that it has made."""
        step = before - self._left if self._count and time - self._time < LONGEST_STEP else None
        if step is not None and self._step is not None:
            self._sizes.append(abs(step - self._step))
            self._period = min(self._period, (time - self._time) / SECOND)
        self._time, self._left, self._step, self._count = time, after, step, self._count + 1

    def errors(self, fix: Fix) -> FixErrors:
        lasting = max(fix.sigma or USUAL_SIGMA, LEAST_SIGMA)
        scatter = median(self._sizes or [0.0]) / _MEDIAN_SIZE
        if len(self._sizes) < FEWEST:
            # Fixes that are too far apart never show their scatter, so they are believed in the
            # end.
            lasting = max(lasting, USUAL_SIGMA) if self._count < 2 * FEWEST else lasting
            scatter = lasting / 2
        self._is_made_up = scatter > lasting * (1 / MADE_UP if self._is_made_up else MADE_UP)
        if self._is_made_up:
            lasting = OVER_SCATTER * scatter / math.sqrt(self._period)
        new = max(scatter, LEAST_NEW_SHARE * lasting, LEAST_SIGMA)
        return FixErrors(lasting, new, VERTICAL * lasting if fix.has_altitude else UNKNOWN_HEIGHT)


def fading(seconds: float, old: float, new: float) -> tuple[float, float]:
    """Return what is kept of a lasting error, and the variance that is added to it.

    Its sigma goes from `old` to `new`. An error shrinks with its sigma, as when RTK gets its fix.
    """
    kept = math.exp(-seconds / LASTING_TIME) * min(new / old, 1.0)
    return kept, new**2 - (kept * old) ** 2
