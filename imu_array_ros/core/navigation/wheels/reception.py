"""The odometry's samples as they come: on which clock they are, and whether they still flow."""

import math
from collections import deque

from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.navigation.wheels.faults import Fault
from imu_array_ros.core.navigation.wheels.twists import TwistStream
from imu_array_ros.core.types import SECOND, Row

SILENCE = 5 * SECOND // 2
"""An interval waits so long for its odometry. A source with no sample for so long is silent."""
FURTHEST_STAMP = 2 * SECOND
"""A stamp further from the IMUs' is of another clock, unless the IMUs have fallen behind."""
ALONE = 10
"""If more samples come with none from the IMUs between them, the IMUs are away."""
MOST_EARLY = 1000
"""So many samples are kept until the IMUs' first comes. They may show a short opening rest."""
PARKED = SECOND
"""Wheels that have stood for so long are parked."""


class Reception:
    def __init__(self, clock: Timekeeper) -> None:
        self._clock, self.twists = clock, TwistStream()
        self._early: deque[tuple[int, Row]] = deque(maxlen=MOST_EARLY)
        self._used_at: int | None = None
        self._refused_at: int | None = None
        self._refusal = Fault.SILENT  # the cause, at that time
        self._imus_at, self._heard_since = 0, 0  # the IMUs' time, and the samples since it moved

    def tell(self, stamp: int, twist: Row) -> None:
        """Take the three velocities and the three rates. A stamp of 0 stands for now."""
        clock = self._clock
        if clock.stamp is None:
            self._early.append((stamp, twist))
            return
        now = clock.time
        self._imus_at, self._heard_since = now, 1 + self._heard_since * (now == self._imus_at)
        time = stamp - clock.shift if stamp else now
        if not math.isfinite(twist[0]):
            self._refusal, self._refused_at = Fault.INVALID, now
        elif abs(time - now) >= FURTHEST_STAMP and not self._runs_ahead(time, now):
            self._refusal, self._refused_at = Fault.STAMPS, now
        elif self.twists.add(time, twist):
            self._used_at = max(now, time)

    def take_early_samples(self) -> None:
        """Call this once the IMUs' first sample has set the clock."""
        while self._early:
            stamp, twist = self._early.popleft()
            if abs(stamp - self._clock.time) < FURTHEST_STAMP:
                self.tell(stamp, twist)

    def _runs_ahead(self, time: int, now: int) -> bool:
        """The IMUs have fallen behind: the odometry goes on steadily, or it alone goes on."""
        newest = self.twists.newest
        if newest is None or time <= max(now, newest):
            return False
        return time - newest < SILENCE or (self.is_flowing and self._heard_since > ALONE)

    def is_due(self, time: int) -> bool:
        """Tell whether the samples up to this time have come, or are given up."""
        newest = self.twists.newest
        return (newest is not None and newest >= time) or not self._is_recent(time)

    @property
    def is_flowing(self) -> bool:
        return self._is_recent(self._used_at)

    @property
    def fault(self) -> Fault | None:
        if self.is_flowing:
            return None
        if self._is_recent(self._refused_at):
            return self._refusal
        return None if self._is_recent(self._clock.first_time) else Fault.SILENT

    @property
    def is_parked(self) -> bool:
        now = self._clock.time
        return self.is_flowing and self.twists.stands(now - PARKED, now)

    def evidence(self, time: int) -> Evidence:
        """Say what the newest quarter of a second up to this time shows."""
        newest = min(self.twists.newest or time, time)
        if not (self.is_flowing and self.twists.latest(newest)):
            return Evidence.NONE
        stands = self.twists.stands(newest - SECOND // 4, newest)
        return Evidence.WHEELS_STAND if stands else Evidence.MOVING

    def _is_recent(self, time: int | None) -> bool:
        return time is not None and self._clock.time - time < SILENCE
