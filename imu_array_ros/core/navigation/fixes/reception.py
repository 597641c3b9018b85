"""The fixes as they come: whether they are a position, on which clock, and how late."""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

from imu_array_ros.core.geodesy import LocalFrame, are_places
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.types import SECOND, Array, Row

SHORTEST_PERIOD = 180 * SECOND // 1000
"""Faster fixes are thinned. Their errors are much the same, so they would only cost time."""
OLDEST, FURTHEST_AHEAD = 3 * SECOND, 3 * SECOND
"""A stamp that is further from the IMUs' is of another clock."""
SILENCE, SILENT_PERIODS = 3 * SECOND, 3
"""Fixes have ended after this time, and after this many of their periods."""
HIGHEST = 1e5  # m


class FixFault(Enum):
    """The value is the code of the warning."""

    SILENT = "fix_silent"
    NO_FIX = "fix_none"
    ZERO = "fix_zero"
    STAMPS = "fix_stamps"
    JUMP = "fix_jump"
    MOVED = "fix_moved"
    HEADING = "fix_heading"


class Fix(NamedTuple):
    time: int  # the filter's
    position_m: Array
    sigma: float  # m towards east or north, as stated; 0 if it is not
    has_altitude: bool


class FixReception:
    def __init__(self, clock: Timekeeper, datum: Row) -> None:
        """`datum` may be empty, or lack its altitude. The first fix then gives what is missing."""
        self._clock, self._given = clock, datum
        self.local = LocalFrame(datum) if len(datum) == 3 else None
        self._altitude = datum[2] if len(datum) == 3 else 0.0  # the last one known
        self.forget()

    def forget(self) -> None:
        """The datum stays."""
        self.waiting: deque[Fix] = deque(maxlen=100)
        self._newest: int | None = None
        self._period = 0
        self._refusal: tuple[FixFault, int] | None = None

    def tell(self, stamp: int, values: Row) -> None:
        """Take latitude, longitude, altitude and sigma. A stamp of 0 stands for now."""
        clock, (latitude, longitude, altitude, sigma) = self._clock, values
        if clock.stamp is None:
            return
        time = stamp - clock.shift if stamp else clock.time
        if math.isinf(sigma) or not math.isfinite(latitude + longitude):
            self._refusal = FixFault.NO_FIX, clock.time
        elif not are_places(latitude, longitude):
            self._refusal = FixFault.ZERO, clock.time
        elif not -OLDEST < time - clock.time < FURTHEST_AHEAD:
            self._refusal = FixFault.STAMPS, clock.time
        elif self._newest is None or time - self._newest >= SHORTEST_PERIOD:
            has_altitude = 0 < abs(altitude) < HIGHEST  # a table without that column has zeros
            self._altitude = altitude if has_altitude else self._altitude
            place = latitude, longitude, self._altitude
            self.local = self.local or LocalFrame((*(self._given or place)[:2], self._altitude))
            stated = sigma if sigma > 0 else 0.0
            self.waiting.append(Fix(time, self.local.to_local(place), stated, has_altitude))
            step = time - (time if self._newest is None else self._newest)
            self._period, self._newest = min(step, 2 * self._period or step), time

    @property
    def fault(self) -> FixFault | None:
        now, patience = self._clock.time, max(SILENCE, SILENT_PERIODS * self._period)
        last = self._clock.first_time if self._newest is None else self._newest
        if last is None or now - last < patience:
            return None
        if self._refusal and now - self._refusal[1] < patience:
            return self._refusal[0]
        return FixFault.SILENT

    @property
    def is_flowing(self) -> bool:
        return self._newest is not None and self.fault is None
