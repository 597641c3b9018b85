"""One sensor's stream: its samples on their way to the epochs, and what was wrong with them."""

import math
import struct
from bisect import bisect_left, insort
from collections import defaultdict, deque
from operator import sub
from statistics import median

import numpy as np

from imu_array_ros.core.fusion.intake.habits import BUNCHED, Habits
from imu_array_ros.core.types import ABSENT, ACCEL, LARGEST, SECOND, TRIADS, Array, Message, Row

NEVER = -(1 << 80)
QUEUE = 4096
MISSING: Row = (ABSENT,) * 6
ROW = struct.Struct("6d")
"""Rows that are kept for a block are packed: as Python floats, they would crowd the cache."""
PACKED_MISSING = ROW.pack(*MISSING)
TRIAD_SIZE = ROW.size // 2
SHORTEST_GAP = 30_000_000
GAP_PERIODS = 3.5
"""Samples further apart than this, and than `SHORTEST_GAP`, are not interpolated."""
LONGEST_PERIOD = 5 * SECOND
KEPT_ROWS = 4
"""Rows that a block shares with the one before, so that its differences miss none."""
DELAY_BLOCKS = 9
"""A delay is the median over this many blocks, so that a busy moment does not count."""
MARK_SPACING = SECOND // 4
"""The least time between the arrivals of two marks. The blocks of a backlog arrive all at once, and
must not push out the marks that show when its samples were due."""
LONGEST_LAG = SECOND // 20
"""A learnt lag beyond this is moved into the time offset, so that a drifting clock stays near."""


def _periods(stamps: list[int]) -> tuple[float, float]:
    """Return the mean step but for gaps and wild values, and the mean step but for lost samples."""
    steps = sorted(map(sub, stamps[1:], stamps))
    del steps[: bisect_left(steps, 1)]
    if not steps:
        return 0.0, 0.0
    # Stamps taken on arrival come in clusters, so short gaps count as part of the period.
    limit = max(GAP_PERIODS * steps[len(steps) // 2], SHORTEST_GAP)
    usual = steps[: bisect_left(steps, limit + 1)]
    lowest, low = steps[len(steps) // 10], steps[len(steps) // 3]
    single = usual[: bisect_left(usual, 1.6 * low)] if lowest > 0.7 * low else usual
    return sum(usual) / len(usual), sum(single) / len(single)


def mean_step(stamps: list[int]) -> float | None:
    """Return the sample period that these stamps show, whatever their gaps and wild values."""
    return _periods(stamps)[0] or None


class Stream:
    """Samples wait in `stamps` and `rows` until an epoch passes them.

    A sensor has one stream, and a second one, `accel`, if its triads are sampled apart.
    """

    def __init__(self, time_offset: int, two_topics: bool = False) -> None:
        self.time_offset = time_offset  # what is added to each stamp
        self.clock_offset = 0  # the part of it that brings a clock of its own onto the array's
        self.is_slow = False  # no epoch waits for it
        self.delays: deque[float] = deque(maxlen=DELAY_BLOCKS)  # see `Delivery.delay`
        self.lag = 0  # an epoch takes this stream's value from that much later
        self.learnt_lag = 0  # the same, with what has been moved into `time_offset`
        self.habits = Habits(two_topics)
        self.accel: Stream | None = None
        self.last_row: Row = MISSING  # as the driver sent it
        self.last_stamp = NEVER
        self.heard_at = NEVER  # when anything that did not take the usual path arrived
        self.was_zero = False
        self.tally: dict[str, int] = defaultdict(int)
        self.period = 0.0
        self.gap = 0  # the longest step that is interpolated
        self._periods: deque[float] = deque(maxlen=5)
        self.tick_period = 0.0
        self.cadence = 0.0  # the period, had no sample been lost
        self.forget()

    def forget(self) -> None:
        """Drop the queue: the next sample has to show afresh which clock it is on."""
        self.stamps: deque[int] = deque(maxlen=QUEUE)
        self.rows: deque[Row] = deque(maxlen=QUEUE)
        self.ticks: deque[int] = deque(maxlen=QUEUE)  # stamps that may become epochs
        self.before_stamp = NEVER  # the newest sample that an epoch has passed
        self.before_row: Row = MISSING
        self.head = NEVER  # the newest stamp accepted
        self.accepted_at = NEVER  # when it arrived
        self.marks: deque[tuple[int, int]] = deque(maxlen=3)  # those two, at earlier block ends
        self.pending: deque[Message] = deque(maxlen=QUEUE)  # a run that does not fit the head
        self.shortest: float = math.inf  # a step up to this needs a closer look
        self.passed_stamps: list[int] = []  # of the samples that this block's epochs have passed
        self.opening_stamp = NEVER  # of the sample before those
        self.passed_values = bytearray(PACKED_MISSING * KEPT_ROWS)
        self._unmeasured: list[int] = []
        if self.accel:
            self.accel.forget()

    def renew_shortest(self) -> None:
        unusual = self.pending or self.accel or self.habits.watching
        self.shortest = math.inf if unusual else BUNCHED * self.period

    def measure_period(self, stamps: list[int]) -> None:
        self._unmeasured += stamps
        if len(self._unmeasured) < 3:
            return
        period, self.cadence = _periods(self._unmeasured)
        self._unmeasured = self._unmeasured[-1:]
        if period and period < LONGEST_PERIOD:
            if self.period and not 1 / 3 < period / self.period < 3:
                self._periods.clear()
            self._periods.append(period)
            self.period = median(self._periods)
            self.gap = max(int(GAP_PERIODS * self.period), SHORTEST_GAP)

    def mark(self) -> None:
        """Note the newest stamp and its arrival, for `head_due_at`."""
        if not self.marks or self.accepted_at - self.marks[-1][1] >= MARK_SPACING:
            self.marks.append((self.head, self.accepted_at))

    def head_due_at(self, pace: float) -> int:
        """Return when the newest sample would have arrived, had a busy computer not held it up."""
        dues = (arrival + int(pace * (self.head - head)) for head, arrival in self.marks)
        return min([self.accepted_at, *dues])

    def split(self) -> "Stream":
        """Give the accelerometer a stream of its own, which goes on from this one."""
        self.accel = accel = Stream(self.time_offset)
        accel.stamps, accel.rows = self.stamps.copy(), self.rows.copy()
        for name in ("lag", "before_stamp", "before_row", "head", "accepted_at", "period", "gap"):
            setattr(accel, name, getattr(self, name))
        return accel

    def set_lag(self, lag: int) -> None:
        self.lag += lag - self.learnt_lag
        self.learnt_lag = lag
        if abs(self.lag) > LONGEST_LAG:
            self.move(-self.lag)
            self.lag = 0
        if self.accel:
            self.accel.lag = self.lag

    def move(self, step: int) -> None:
        """Add to the time offset, as if the queued samples had come with it."""
        self.time_offset += step
        self.before_stamp += step
        self.head += step
        self._unmeasured = [stamp + step for stamp in self._unmeasured]
        self.marks = deque(((head + step, arrival) for head, arrival in self.marks), maxlen=3)
        self.stamps = deque((stamp + step for stamp in self.stamps), QUEUE)
        self.ticks = deque((stamp + step for stamp in self.ticks), QUEUE)
        if self.accel:
            self.accel.move(step)

    def interpolated(self, epochs: list[int]) -> Array:
        """Return its values (n, 6) at epochs that have gone out without it."""
        stamps = np.array(
            [stamp - epochs[0] for stamp in (self.opening_stamp, *self.passed_stamps)], float
        )
        rows = np.frombuffer(self.passed_values).reshape(-1, 6)[KEPT_ROWS - 1 :]
        times = np.array([epoch - epochs[0] + self.lag for epoch in epochs], float)
        values = np.column_stack(
            [np.interp(times, stamps, axis, ABSENT, ABSENT) for axis in rows.T]
        )
        steps = np.diff(stamps, prepend=np.inf, append=np.inf)
        values[steps[np.searchsorted(stamps, times)] > self.gap] = ABSENT
        return values

    def screened(self, row: Row, expected: tuple[int, ...] = (0, 1)) -> Row:
        """Return the row with each triad that is no measurement marked."""
        result: list[float] = []
        for triad, columns in enumerate(TRIADS):
            part = row[columns]
            if part[0] == ABSENT or (columns is ACCEL and not any(part)):
                self.tally[f"absent{triad}"] += triad in expected
                part = MISSING[columns]
            elif not math.hypot(*part) < LARGEST:
                self.tally[f"not_finite{triad}"] += 1
                part = MISSING[columns]
            result += part
        return result

    def insert(self, stamp: int, row: Row | None, arrival: int) -> None:
        """Queue a sample that may be a repeat or out of order. With no row, only note its stamp."""
        if not self.ticks or stamp > self.ticks[-1]:
            self.ticks.append(stamp)
        elif len(self.ticks) < QUEUE and stamp not in self.ticks:
            insort(self.ticks, stamp)
        if row is None:
            return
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


def sample(streams: list[Stream], epoch: int, values: bytearray) -> None:
    """Append each stream's six values at this epoch. Written out, since it runs for every
    sample."""
    pack = ROW.pack
    for stream in streams:
        stamp, stamps = epoch + stream.lag, stream.stamps
        while stamps and stamps[0] <= stamp:
            stream.before_stamp = passed = stamps.popleft()
            stream.before_row = row = stream.rows.popleft()
            stream.passed_stamps.append(passed)
            stream.passed_values += pack(*row)
        before = stream.before_stamp
        if before == stamp:
            values += pack(*stream.before_row)
        elif stamps and (step := stamps[0] - before) <= stream.gap:
            x = (stamp - before) / step
            a, b, c, d, e, f = stream.before_row
            g, h, i, j, k, m = stream.rows[0]
            a, b, c = a + x * (g - a), b + x * (h - b), c + x * (i - c)
            values += pack(a, b, c, d + x * (j - d), e + x * (k - e), f + x * (m - f))
        else:
            values += PACKED_MISSING
        if stream.accel:
            sample([stream.accel], epoch, values)
            del values[-3 * TRIAD_SIZE : -TRIAD_SIZE]  # its rates, and the first stream's forces
