"""The habits of drivers: batched stamps, repeated readings, and triads that come by turns.

Each is learnt from the sensor's own stream alone, and undone before anything else sees it.
"""

import math
from collections import deque
from statistics import median

from imu_array_ros.core.types import ABSENT, ACCEL, GYRO, SECOND, TRIADS, Row

BUNCHED = 0.25
"""A step between stamps that is below this share of the period is one within a batch."""
WATCHED_STAMPS = 256
FEWEST_BATCHES = 3
CLOCK_PULL = 0.1
"""The share of a batch's timing error that the spread stamps follow."""
LONGEST_REPEAT = SECOND // 2
REPEAT_EVIDENCE = 8
"""Repeats that it takes to call them a habit; one run counts for three at most."""
FORGOTTEN_AFTER = 5 * SECOND
FEWEST_TURNS = 3
WIDEST_DEAD_BAND = 0.1
"""In rad/s. A gyro that drops to zeros from more than this is not reading."""


class Batches:
    """Spreads the stamps of samples that arrive, and are stamped, several at a time."""

    def __init__(self) -> None:
        self.period = 0.0
        """Of the samples, in ns; 0 if they are not batched."""
        self.span = 0.0
        self.watching = WATCHED_STAMPS
        self._stamps: deque[int] = deque(maxlen=WATCHED_STAMPS)
        self._given = self._last = self._unreviewed = 0
        self._pull = 0.0

    @property
    def undecided(self) -> bool:
        stamps = self._stamps
        steps = [b - a for a, b in zip(stamps, list(stamps)[1:], strict=False)]
        return not self.period and bool(steps) and median(steps) < BUNCHED * _mean(steps)

    def observe(self, stamp: int, is_short: bool) -> None:
        stamps = self._stamps
        if stamps and not 0 <= stamp - stamps[-1] < SECOND:
            stamps.clear()
        self.watching = WATCHED_STAMPS if is_short or self.period else max(self.watching - 1, 0)
        if not self.watching:
            stamps.clear()
            return
        stamps.append(stamp)
        self._unreviewed += 1
        if self._unreviewed > len(stamps) // 8:
            self._unreviewed = 0
            self._review(list(stamps))

    def _review(self, stamps: list[int]) -> None:
        steps = [b - a for a, b in zip(stamps, stamps[1:], strict=False)]
        mean = _mean(steps)
        if sum(step < BUNCHED * mean for step in steps) < len(steps) / 3:
            self.period = self.span = 0.0
            return
        ends = [i for i, step in enumerate(steps) if step > mean]
        pauses = [steps[i] for i in ends]
        # An outage says nothing about the period.
        if len(ends) >= FEWEST_BATCHES and max(pauses) <= 3 * median(pauses):
            self.period = (stamps[ends[-1]] - stamps[ends[0]]) / (ends[-1] - ends[0])
            self.span = max(pauses)

    def spread(self, stamp: int) -> int:
        """Follow a steady clock on which each batch's last sample keeps its stamp."""
        step, period = stamp - self._last, self.period
        if not 0 <= step < 2 * self.span:
            self._given, self._pull = stamp - int(self.span), 0.0
        elif step > period:
            error = self._last - self._given
            if abs(error) > period:  # samples were lost
                self._given, error = max(self._last, self._given - int(period) // 2), 0
            self._pull = CLOCK_PULL * error * period / self.span
        self._last = stamp
        self._given += int(period + self._pull)
        if self._given > stamp + 2 * self.span:  # the pauses were lost samples, and have ended
            self._stamps.clear()
            self.period = self.span = 0.0
            return stamp
        return self._given


class Repeats:
    """Tells a triad that is sent again from one that reads the same again.

    A fresh reading of a noisy sensor changes all three axes. A coarse one's changes one at a time,
    or comes back to an earlier one.
    """

    def __init__(self) -> None:
        self._evidence = self._against = 0.0
        self._run = self._longest = self._since = self._seen_at = 0
        self._dropped = 0
        self._earlier: deque[Row] = deque(maxlen=16)

    @property
    def is_habit(self) -> bool:
        return self._evidence >= REPEAT_EVIDENCE and self._evidence > 6 * self._against

    @property
    def watching(self) -> bool:
        return self._run > 0 or self.is_habit

    @property
    def undecided(self) -> bool:
        return self._evidence > 2 * self._against and not self.is_habit

    def observe(self, stamp: int, new: Row, old: Row) -> None:
        if abs(stamp - self._seen_at) > FORGOTTEN_AFTER:
            self._evidence = self._against = self._longest = 0
        if new == old:
            self._since = self._since if self._run else stamp
            self._run += 1
        elif self._run:
            if stamp - self._since < LONGEST_REPEAT:
                fresh = (
                    all(a != b for a, b in zip(new, old, strict=True)) and new not in self._earlier
                )
                self._evidence = 0.95 * self._evidence + fresh * min(self._run, 3)
                self._against = 0.95 * self._against + (not fresh) * min(self._run, 3)
                self._longest, self._seen_at = max(self._longest, self._run * fresh), stamp
            self._run = 0
        if new != old:
            self._earlier.append(old)

    def drops(self, new: Row, old: Row) -> bool:
        """A run far longer than usual is let through, so that a frozen sensor shows."""
        self._dropped = (self._dropped + 1) * (new == old)
        return self.is_habit and 0 < self._dropped <= self._longest + 2


class Habits:
    """One sensor's habits. `observe` learns them, and the receiver undoes them."""

    def __init__(self, two_topics: bool) -> None:
        self.two_topics = two_topics
        self.batches = Batches()
        self._repeats = Repeats(), Repeats()
        self._turns = [0, 0]  # how often each triad came back after it was missing
        self._zeros_are_gaps = False
        self._seen: list[Row] = [(), ()]
        self._passed: list[Row] = [(), ()]
        self._missing_since: list[int | None] = [None, None]

    @property
    def by_turns(self) -> bool:
        return max(self._turns) >= FEWEST_TURNS

    @property
    def repeats(self) -> bool:
        return self._repeats[0].is_habit or self._repeats[1].is_habit

    @property
    def split(self) -> bool:
        """The triads are sampled apart, so each needs a stream of its own."""
        return self.two_topics or self.by_turns or self.repeats

    @property
    def watching(self) -> bool:
        """Every message has to come through here."""
        gyro, accel = self._repeats
        waits = self._missing_since != [None, None]
        return bool(self.batches.watching) or gyro.watching or accel.watching or waits

    @property
    def undecided(self) -> bool:
        turns = 0 < max(self._turns) < FEWEST_TURNS
        return turns or self.batches.undecided or any(r.undecided for r in self._repeats)

    def codes(self) -> list[str]:
        found = {
            "batched": self.batches.period,
            "republished": self.repeats,
            "alternating": self.by_turns and not self.two_topics,
        }
        return [code for code, holds in found.items() if holds]

    def resume(self, row: Row) -> None:
        """Go on from a row that did not come through here."""
        self._seen = [row[GYRO], row[ACCEL]]
        self._passed = list(self._seen)

    def observe(self, stamp: int, row: Row, is_short: bool) -> None:
        if not self.two_topics:
            self.batches.observe(stamp, is_short)
        for triad, columns in enumerate(TRIADS):
            part, since = row[columns], self._missing_since[triad]
            if part[0] == ABSENT or not any(part):
                is_gap = part[0] == ABSENT or columns is ACCEL or self._gyro_drops_out()
                if since is None and is_gap:
                    self._missing_since[triad] = stamp
                    self._zeros_are_gaps |= columns is GYRO and not any(part)
                continue
            if since is not None:
                self._turns[triad] += 0 <= stamp - since < LONGEST_REPEAT
                self._missing_since[triad] = None
            if self._seen[triad]:
                self._repeats[triad].observe(stamp, part, self._seen[triad])
            self._seen[triad] = part

    def _gyro_drops_out(self) -> bool:
        """Tell whether a gyro's zeros stand for no reading, rather than for a dead band."""
        by_turns = self._turns[1] > 0 or self._missing_since[1] is not None
        return by_turns or math.hypot(*self._seen[0]) > WIDEST_DEAD_BAND

    def fresh(self, row: Row) -> list[bool]:
        """Tell for each triad of a split stream whether it is a new reading."""
        result = []
        for triad, columns in enumerate(TRIADS):
            part = row[columns]
            zeros = not any(part) and (columns is ACCEL or (self._zeros_are_gaps and self.by_turns))
            if part[0] == ABSENT or zeros:
                result.append(False)
            else:
                result.append(not self._repeats[triad].drops(part, self._passed[triad]))
                self._passed[triad] = part
        return result


def _mean(steps: list[int]) -> float:
    return sum(steps) / max(len(steps), 1)
