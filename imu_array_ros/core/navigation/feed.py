"""Recorded samples of an aid, handed to a filter as its IMU samples reach their stamps."""

from collections.abc import Callable

import numpy as np

from imu_array_ros.core.types import Array, Row

NEVER = 2**63


class Feed:
    """Does offline what a subscription does in a node."""

    def __init__(self, stamps: Array, values: Array, tell: Callable[[int, Row], None]) -> None:
        """`tell` takes a stamp and its row of `values`."""
        self._stamps, self._values, self._tell = stamps, values, tell
        # One stamp that lies far ahead must not hold up those behind it.
        self._due = np.minimum(stamps, np.append(stamps[1:], stamps[-1:]))
        self._index = 0
        self._next = int(self._due[0]) if len(stamps) else NEVER

    def until(self, stamp: int) -> None:
        while self._next <= stamp:
            self._tell(int(self._stamps[self._index]), self._values[self._index].tolist())
            self._index += 1
            self._next = int(self._due[self._index]) if self._index < len(self._due) else NEVER
