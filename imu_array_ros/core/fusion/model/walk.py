"""The bias random walk, from how the sensors wander apart while the array is calm."""

import numpy as np

from imu_array_ros.core.types import Array

SPAN = 5.0
PRIOR_DEGREES = 12.0
MEMORY_DEGREES = 5000.0
KNOCK = 30.0
"""A change of more than this many times the expected variance is no walk."""


class WalkEstimator:
    """Pooled Allan variance at `SPAN` seconds, less white noise, shrunk towards a default."""

    def __init__(self, default: float) -> None:
        self.walk = default
        self._default = default
        self._squared, self._degrees = default**2, PRIOR_DEGREES
        self._sum: Array | float = 0.0
        self._seconds = 0.0
        self._members: list[bool] = []
        self._last: Array | None = None

    def learn(self, offsets: Array, members: Array, density_squared: Array, seconds: float) -> None:
        """Take in one block's mean offsets (K, 3). Pass no members if the array moved."""
        if members.tolist() != self._members:
            self._sum, self._seconds, self._last = 0.0, 0.0, None
            self._members = members.tolist()
        if (size := sum(self._members)) < 2:
            return
        self._sum = total = self._sum + offsets * seconds
        self._seconds += seconds
        if self._seconds < SPAN:
            return
        mean, span = total[members] / self._seconds, self._seconds
        if self._last is not None:
            change = (mean - self._last).var(axis=0, ddof=1).mean()
            white = 2 * density_squared[members].mean() / span
            change = min(change, KNOCK * (white + self.walk**2 * span))
            degrees = 3.0 * (size - 1)
            self._degrees = min(self._degrees + degrees, MEMORY_DEGREES)
            shown = 1.5 * (change - white) / span
            self._squared += degrees / self._degrees * (shown - self._squared)
            # Differences hide the drift that sensors share, so the estimate has a floor.
            self.walk = float(np.sqrt(max(self._squared, (self._default / 4) ** 2)))
        self._sum, self._seconds, self._last = 0.0, 0.0, mean
