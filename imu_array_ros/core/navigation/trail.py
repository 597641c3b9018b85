"""How the solution has moved in the last seconds, so that a late fix counts at its own stamp."""

from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import SECOND, Array

SPAN = 6 * SECOND
"""This much of the past is kept."""


class Motion(NamedTuple):
    travel_n: Array  # m
    speeding_n: Array  # m/s: what the accelerometers have added to the velocity
    turn: float  # rad about the vertical


NO_MOTION = Motion(np.zeros(3), np.zeros(3), 0.0)


class Trail:
    """Each entry is spread evenly over its span of time. A revision is one more entry."""

    def __init__(self) -> None:
        self._entries: deque[list[float]] = deque()
        self._origin: int | None = None  # times count from here, so that a float holds them

    def add(self, start: int, end: int, motion: Motion) -> None:
        self._origin = start if self._origin is None else self._origin
        travel_n, speeding_n, turn = motion
        span = start - self._origin, max(end, start + 1) - self._origin
        self._entries.append([*span, *travel_n.tolist(), *speeding_n.tolist(), turn])
        while self._entries[0][1] < span[1] - SPAN:
            self._entries.popleft()

    def revise(self, start: int, end: int, shift_n: Array) -> None:
        """The way of that span has proved to be longer by this."""
        self.add(start, end, Motion(shift_n, np.zeros(3), 0.0))

    def between(self, start: int, end: int) -> Motion:
        table, origin = np.reshape(self._entries, (-1, 9)), self._origin or 0
        first, last = table[:, 0], table[:, 1]
        overlaps = np.clip(end - origin, first, last) - np.clip(start - origin, first, last)
        sums = (overlaps / (last - first)) @ table[:, 2:]
        return Motion(sums[:3], sums[3:6], float(sums[6]))
