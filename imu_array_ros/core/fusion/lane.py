"""One sensor's queue of samples, and the tally of what was wrong with them."""

import math
from bisect import bisect_left
from collections import Counter, deque
from statistics import median

from imu_array_ros.core.types import ABSENT, LARGEST, SECOND, Message, Row

NEVER = -(1 << 80)
QUEUE = 4096
MISSING = (ABSENT,) * 6
SHORTEST_GAP = 30_000_000


def mean_step(stamps: list[int]) -> float | None:
    """Return the sample period that these stamps show, whatever their gaps and wild values."""
    steps = [b - a for a, b in zip(stamps, stamps[1:], strict=False) if b > a]
    if not steps:
        return None
    # Stamps taken on arrival come in clusters, so short gaps count as part of the period.
    limit = max(3.5 * median(steps), SHORTEST_GAP)
    usual = [step for step in steps if step <= limit]
    return sum(usual) / len(usual)


class Lane:
    """Samples wait in `stamps` and `rows` until an epoch passes them."""

    def __init__(self, time_offset: int) -> None:
        self.time_offset = time_offset
        self.stamps: deque[int] = deque(maxlen=QUEUE)
        self.rows: deque[Row] = deque(maxlen=QUEUE)
        self.before_stamp = NEVER  # the newest sample that an epoch has passed
        self.before_row: Row = MISSING
        self.head = NEVER  # the newest stamp accepted
        self.accepted_at = NEVER  # when it arrived
        self.heard_at = NEVER  # when anything that did not take the usual path arrived
        self.doubted: deque[Message] = deque(maxlen=QUEUE)  # a run that does not fit the head
        self.was_zero = False
        self.period = 0.0
        self.gap = 0  # the longest step that is interpolated
        self._periods: deque[float] = deque(maxlen=5)
        self._unmeasured: list[int] = []
        # Since the last block:
        self.passed_stamps: list[int] = []
        self.passed_values: list[float] = []
        self.smoothing = 0.0  # the share of variance that interpolation took, summed over epochs
        self.tally: Counter[str] = Counter()

    def measure_period(self, stamps: list[int]) -> None:
        self._unmeasured += stamps
        if len(self._unmeasured) < 3:
            return
        period = mean_step(self._unmeasured)
        self._unmeasured = self._unmeasured[-1:]
        if period and period < 5 * SECOND:
            self._periods.append(period)
            self.period = median(self._periods)
            self.gap = max(int(3.5 * self.period), SHORTEST_GAP)

    def screened(self, row: Row) -> Row | None:
        """Return the row with each triad that is no measurement marked, or None if it is empty."""
        if not any(row):
            self.tally["zero_row"] += 1
            return None
        result: list[float] = []
        for triad, part in enumerate((row[:3], row[3:])):
            if part[0] == ABSENT or (triad == 1 and not any(part)):
                self.tally[f"absent{triad}"] += 1
                part = MISSING[:3]
            elif not math.hypot(*part) < LARGEST:
                self.tally[f"not_finite{triad}"] += 1
                part = MISSING[:3]
            result += part
        return result

    def insert(self, stamp: int, row: Row, arrival: int) -> None:
        """Queue a sample that may be a repeat or out of order."""
        place = bisect_left(self.stamps, stamp)
        if stamp == self.before_stamp or (place < len(self.stamps) and self.stamps[place] == stamp):
            self.tally["repeated"] += 1
            return
        if stamp < self.head:
            self.tally["out_of_order"] += 1
        if stamp > self.before_stamp and len(self.stamps) < QUEUE:
            self.stamps.insert(place, stamp)
            self.rows.insert(place, row)
            self.head = max(self.head, stamp)
            self.accepted_at = arrival

    def forget(self) -> None:
        """Drop the queue: the next sample has to show afresh which clock it is on."""
        self.stamps.clear()
        self.rows.clear()
        self.head = self.before_stamp = NEVER
