"""The odometry's samples as a function of time: straight lines from each sample to the next.

Drivers' covariances are often zero or made up, so they are not read at all.
"""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from imu_array_ros.core.navigation.wheels.standstill import FASTEST, Standstill, measured_parts
from imu_array_ros.core.types import SECOND, Row

LEAP = 2.0
"""m/s or rad/s. A sample leaps if its step is this much larger than the step before it."""
FASTEST_CHANGE = 30.0
"""m/s^2 or rad/s^2. A sample that is further than this from a leap does not bear it out."""
SHORTEST_HOLE, HOLE_PERIODS = SECOND // 2, 2.5
"""No line is drawn across a hole that is longer than this, and than this many usual periods."""
KEPT, MOST_SAMPLES = 5 * SECOND, 20_000
"""Samples are kept for this long after their time. Beyond this many, they are thinned out."""


class Twist(NamedTuple):
    """In the vehicle's axes."""

    level: complex = 0j  # m/s: forward + j left
    climb: float = 0.0  # m/s
    turn: float = 0.0  # rad/s

    @property
    def speed(self) -> float:
        return math.hypot(abs(self.level), self.climb)

    @property
    def moves(self) -> bool:
        return any(self)


STANDING = Twist()


class TwistSample(NamedTuple):
    time: int
    twist: Twist  # exactly zero at a standstill
    repeats_since: int  # the time of the first sample in a row that had just this value


class TwistStream:
    """All times are those of the filter."""

    def __init__(self) -> None:
        self.has_turned = False
        """The source reports a rate of turn. One that does not sends zeros or NaN."""
        self._standstill = Standstill()
        self._times: list[int] = []
        self._samples: list[TwistSample] = []
        self.period = 0.0
        """ns: the usual time between two samples."""
        self._last_values: Row = ()
        self._last_step = 0.0  # from the values before those
        self._leap: tuple[int, Row] | None = None  # a time and its values, which wait for the next

    @property
    def newest(self) -> int | None:
        return self._times[-1] if self._times else None

    @property
    def longest_line(self) -> float:
        """ns: two samples that are further apart have a hole between them."""
        return max(SHORTEST_HOLE, HOLE_PERIODS * self.period) if self.period else KEPT / 2

    def add(self, time: int, twist: Row) -> bool:
        """Take three velocities and three rates, of which only vx is needed. Tell if they count.

        One sample alone is no evidence, however slow the source. So a leap waits for the next
        sample, and counts only if that does not lead back.
        """
        if not abs(twist[0]) < FASTEST:
            return False
        values = measured_parts(twist)
        while self._times and self._times[-1] >= time:  # its stamp was wrong, or this one is
            del self._times[-1], self._samples[-1]
        leap, self._leap = self._leap, None
        if leap and self._is_borne_out(*leap, time, values):
            self._append(*leap)
        if self._times and math.dist(values, self._last_values) > LEAP + self._last_step:
            self._leap = time, values
            return False
        self._append(time, values)
        return True

    def _is_borne_out(self, leap_time: int, leap: Row, time: int, values: Row) -> bool:
        reach = LEAP + FASTEST_CHANGE * min((time - leap_time) / SECOND, 1.0)
        to_before = math.dist(values, self._last_values)
        return leap_time < time and math.dist(values, leap) < min(reach, to_before)

    def _append(self, time: int, values: Row) -> None:
        self._last_step = math.dist(values, self._last_values or values)
        self._last_values = values
        is_standing = self._standstill.is_standing(time, values)
        now = STANDING if is_standing else Twist(complex(values[0], values[1]), *values[2:])
        self.has_turned = self.has_turned or bool(now.turn)
        repeats = self._samples and self._samples[-1].twist == now
        if self._times:
            self._follow_period(time - self._times[-1])
        self._samples.append(
            TwistSample(time, now, self._samples[-1].repeats_since if repeats else time)
        )
        self._times.append(time)
        if len(self._times) > MOST_SAMPLES:
            del self._times[1:-1:2], self._samples[1:-1:2]

    def _follow_period(self, step: int) -> None:
        if not self.period:
            self.period = step
        self.period += 0.1 * (min(step, 3 * self.period) - self.period)

    def forget_before(self, now: int) -> None:
        old = bisect_left(self._times, now - KEPT) - 1
        if old > 0:
            del self._times[:old], self._samples[:old]

    def latest(self, time: int) -> TwistSample | None:
        """Return the last sample up to this time, unless a hole has begun since."""
        index = bisect_right(self._times, time) - 1
        is_fresh = index >= 0 and time - self._times[index] <= self.longest_line
        return self._samples[index] if is_fresh else None

    def repeated_for(self, time: int) -> int:
        """Return for how long the line up to this time has been flat."""
        latest, index = self.latest(time), bisect_right(self._times, time)
        if latest is None:
            return 0
        following = self._samples[index] if index < len(self._samples) else latest
        return time - latest.repeats_since if following.twist == latest.twist else 0

    def stands(self, start: int, end: int) -> bool:
        """Tell whether all samples that bear on this span, up to its end, are a standstill."""
        first, last = bisect_right(self._times, start) - 1, bisect_right(self._times, end)
        return not any(each.twist.moves for each in self._samples[max(first, 0) : last])

    def mean(self, start: int, end: int) -> Twist | None:
        """Return the mean twist of a span, or None if over half of it has no samples."""
        times, longest = self._times, self.longest_line
        level, climb, turn, covered = 0j, 0.0, 0.0, 0
        for k in range(max(bisect_right(times, start), 1), len(times)):
            early, late = times[k - 1], times[k]
            if early >= end:
                break
            if late - early > longest:
                continue
            begin, finish = max(early, start), min(late, end)
            # The integral of a line is its length times its value in the middle.
            second = (finish - begin) * ((begin - early) + (finish - early)) / 2 / (late - early)
            first = finish - begin - second
            a, b = self._samples[k - 1].twist, self._samples[k].twist
            level += first * a.level + second * b.level
            climb += first * a.climb + second * b.climb
            turn += first * a.turn + second * b.turn
            covered += finish - begin
        if 2 * covered <= end - start:
            return None
        return Twist(level / covered, climb / covered, turn / covered)
