"""The bias random walk, from how the sensors wander apart while the array is calm."""

import numpy as np

from imu_array_ros.core.types import Array

SPAN = 5.0
PRIOR_DEGREES = 12.0
MEMORY_DEGREES = 5000.0


class WalkEstimator:
    """Pooled Allan variance at `SPAN` seconds, less white noise, shrunk towards a default."""

    def __init__(self, count: int, default: float) -> None:
        self.walk = default
        self._default = default
        self._squared, self._degrees = default**2, PRIOR_DEGREES
        self._sum, self._seconds = np.zeros((count, 3)), 0.0
        self._members = np.zeros(count, bool)
        self._last: Array | None = None

    def learn(self, offsets: Array, members: Array, density: Array, seconds: float) -> None:
        """Take in one block's mean offsets (K, 3). Pass no members if the array moved."""
        size = int(members.sum())
        if size < 2 or (members != self._members).any():
            self._sum, self._seconds, self._last = np.zeros_like(self._sum), 0.0, None
            self._members = members
        if size < 2:
            return
        self._sum += offsets * seconds
        self._seconds += seconds
        if self._seconds < SPAN:
            return
        mean, span = self._sum[members] / self._seconds, self._seconds
        if self._last is not None:
            change = (mean - self._last).var(axis=0, ddof=1).mean()
            white = 2 * (density[members] ** 2).mean() / span
            change = min(change, 30 * (white + self.walk**2 * span))  # a knock is no walk
            degrees = 3.0 * (size - 1)
            self._degrees = min(self._degrees + degrees, MEMORY_DEGREES)
            self._squared += (
                degrees / self._degrees * (1.5 * (change - white) / span - self._squared)
            )
            # Differences hide the drift that sensors share, so the estimate has a floor.
            self.walk = float(np.sqrt(max(self._squared, (self._default / 4) ** 2)))
        self._sum, self._seconds, self._last = np.zeros_like(self._sum), 0.0, mean
