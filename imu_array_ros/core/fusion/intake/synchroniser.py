"""K streams with their own rates, phases and faults, brought to common epochs.

An epoch is a stamp that a sensor really sent: the fastest sensor's, or another's where that one has
a gap. Every sensor is interpolated linearly to it. Waiting is measured in the stamps of the sensors
that are not late, so a recording gives the same epochs at any playback speed.
"""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from itertools import islice
from statistics import median

import numpy as np

from imu_array_ros.core.fusion.intake import timeline
from imu_array_ros.core.fusion.intake.block import Block, Delivery
from imu_array_ros.core.fusion.intake.stream import (
    DELAY_BLOCKS,
    KEPT_ROWS,
    NEVER,
    QUEUE,
    ROW,
    Stream,
    sample,
)
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK
from imu_array_ros.core.types import ACCEL, GYRO, SECOND

BLOCK = SECOND // 2
FEWEST_EPOCHS = 12
USUAL_WAIT, LONGEST_WAIT = SECOND // 20, SECOND // 4
SLOW_PERIOD, SLOW_FACTOR = SECOND // 40, 2.5
"""No epoch waits for a sensor whose period is longer than this, and this many times the fastest
sensor's, unless `max_wait` is set."""
LEADER_MARGIN = 1.01
"""The sensor that sets the epochs keeps that part until another is this much faster."""
LEADER_GAP = 1.6
"""In periods. Into a longer step of the leader's, another sensor's stamp is put."""


class Synchroniser:
    """Epochs gather in `block`. A full one waits in `closed`, and `on_closed` must take it."""

    def __init__(
        self, streams: list[Stream], max_wait: float, on_closed: Callable[[], None]
    ) -> None:
        self.streams, self.max_wait_setting, self._on_closed = streams, max_wait, on_closed
        self.block = Block(0.0, "start")
        self.closed: Block | None = None
        self.max_wait = 0
        self._slowest = 0.0  # the longest period of a sensor that is waited for
        self.epoch = NEVER
        self.newest = NEVER  # no stamp past the deadline is newer
        self.leader = self.blocker = streams[0]
        self.deadline = NEVER
        self.list_streams()

    def list_streams(self) -> None:
        self.all_streams = [
            *self.streams,
            *(stream.accel for stream in self.streams if stream.accel),
        ]
        self.index_of = {stream: k for k, stream in enumerate(self.streams)}
        self._latest_first = self.all_streams[::-1]

    def reorder(self, order: list[int | None], fresh: list[Stream]) -> None:
        """Change the sensors between two blocks; `order` gives each one's old index."""
        self.streams = [
            new if k is None else self.streams[k] for k, new in zip(order, fresh, strict=True)
        ]
        if self.block.stamps:  # the first block, which is still held back
            self.block = self.block.reordered(order)
        self.list_streams()
        self.deadline = NEVER
        self.choose_leader(
            [
                stream
                for stream in self.streams
                if stream.period and self.epoch - stream.head < SAME_CLOCK
            ]
        )

    def choose_leader(self, present: list[Stream]) -> None:
        """Choose the sensor that sets the epochs, and how long to wait for the others."""
        periods = {stream: stream.tick_period or stream.period for stream in present}
        if present:
            fastest = min(periods.values())
            if periods.get(self.leader, 2 * fastest) > LEADER_MARGIN * fastest:
                near = (1 + LEADER_MARGIN) / 2 * fastest
                self.leader = next(stream for stream in present if periods[stream] <= near)
        self.block.period = periods.get(self.leader) or self.leader.period or SECOND / 100
        self._find_slow(present)
        awaited = [stream for stream in present if not stream.is_slow]
        self._slowest = max(
            (each.period for o in awaited for each in (o, o.accel) if each), default=0.0
        )
        self._renew_wait()

    def set_lags(self, lags: list[int]) -> None:
        """Take each sensor's values from that much later from now on, and wait long enough."""
        for stream, lag in zip(self.streams, lags, strict=True):
            stream.set_lag(lag)
        self._renew_wait()

    def _renew_wait(self) -> None:
        offsets = [o.time_offset - o.clock_offset - o.lag for o in self.streams]
        automatic = min(
            max(1.5 * self._slowest, USUAL_WAIT) + max(offsets) - min(offsets), LONGEST_WAIT
        )
        automatic += max(stream.habits.batches.span for stream in self.streams)
        setting = self.max_wait_setting
        self.max_wait = int(automatic if setting < 0 else setting * SECOND)

    def _find_slow(self, present: list[Stream]) -> None:
        fastest = min((stream.period for stream in present), default=math.inf)
        limit = max(SLOW_PERIOD, SLOW_FACTOR * fastest) if self.max_wait_setting < 0 else math.inf
        for stream in self.streams:
            stream.is_slow = stream.period > limit
            if stream.accel:
                stream.accel.is_slow = stream.is_slow

    def advance(self, now: int | None) -> None:
        """Emit every epoch that need not wait any longer. Without `now`, none waits."""
        while True:
            block, last = self.block, self.epoch
            if self.closed:
                if now is not None and self._awaits_any(last + int(block.period), now):
                    return  # the caller may publish, and learn while it waits
                self._on_closed()  # what is learnt from it holds from this very epoch
            led = self.leader.ticks
            while led and led[0] <= last:
                led.popleft()
            if led and led[0] - last <= LEADER_GAP * block.period:
                stamp: int | None = led[0]
            elif now is not None and self._awaits_any(last + int(block.period), now):
                return
            else:
                stamp = self._nearest(last + int(block.period), int(block.period))
            if stamp is None:
                self.deadline = NEVER
                return
            if now is not None and self._awaits_any(stamp, now):
                return
            sample(self.streams, stamp, block.values)
            self.epoch, epochs = stamp, block.stamps
            epochs.append(stamp)
            if (stamp - epochs[0] >= BLOCK and len(epochs) >= FEWEST_EPOCHS) or len(
                epochs
            ) >= QUEUE:
                self.close()

    def _awaits_any(self, stamp: int, now: int) -> bool:
        for stream in self._latest_first:
            if stream.head < stamp + stream.lag and self._awaits(stream, stamp, now):
                return True
        return False

    def _awaits(self, stream: Stream, stamp: int, now: int) -> bool:
        if stream.is_slow or stamp - stream.head > self.max_wait + stream.gap:
            return False
        deadline = stamp + self.max_wait
        if self.newest > deadline:
            # The median, so that one sensor whose stamps run ahead cannot make the rest late.
            heads = sorted(o.head for o in self.all_streams if now - o.accepted_at <= self.max_wait)
            if heads and heads[len(heads) // 2] > deadline:
                return False
        self.blocker, self.deadline = stream, deadline
        return True

    def _nearest(self, wanted: int, period: int) -> int | None:
        """Return the queued stamp that best fills a gap of the leader."""
        led = self.leader.ticks
        best = led[0] if led else None
        latest = led[0] - period // 2 if led else -NEVER
        earliest = max(wanted - period // 2, self.epoch)
        for stream in self.streams:
            ticks = stream.ticks
            while ticks and ticks[0] <= self.epoch:
                ticks.popleft()
            for stamp in ticks:
                if earliest < stamp <= latest and (
                    best is None or abs(stamp - wanted) < abs(best - wanted)
                ):
                    best = stamp
                if stamp >= wanted:
                    break
        return best

    def close(self) -> None:
        """End the block, if it has any epoch."""
        if self.closed:
            self._on_closed()
        block = self.block
        if block.stamps:
            self._note_delays()
            block.deliveries = [self._delivery(stream) for stream in self.streams]
            timeline.follow_own_clocks(self.streams, block.deliveries)
            self.closed, self.block, self.deadline = block, Block(block.period), NEVER
            pairs = zip(self.streams, block.deliveries, strict=True)
            self.choose_leader(
                [
                    o
                    for o, d in pairs
                    if o.period and d.lead >= -o.gap and (d.counts[0] or o.is_slow)
                ]
            )
            self._latest_first.sort(key=self._due, reverse=True)

    def _due(self, stream: Stream) -> float:
        """Return when a stream should have what the next epoch needs. To wait for the latest first
        saves a wake-up for each of the others."""
        period = stream.period or self.block.period
        missing = self.epoch + self.block.period + stream.lag - stream.head
        return stream.accepted_at + math.ceil(missing / period - 1e-3) * period

    def _note_delays(self) -> None:
        """Note how long the output waits for each sensor: for its next sample, and on its way."""
        waits = {
            stream: stream.period + stream.accepted_at - (stream.head - stream.lag)
            for stream in self.streams
            if stream.passed_stamps and not stream.is_slow
        }
        least = min(waits.values(), default=0.0)
        for stream in self.streams:
            stream.delays.append(min(waits.get(stream, least) - least, self.max_wait))

    def _delivery(self, stream: Stream) -> Delivery:
        """Sum up what a sensor delivered for the block, and make it ready for the next."""
        accel, tally, afterwards = stream.accel or stream, stream.tally, None
        if stream.is_slow:
            rates, forces = (each.interpolated(self.block.stamps) for each in (stream, accel))
            afterwards = np.hstack([rates[:, GYRO], forces[:, ACCEL]])
        delay = median(stream.delays) if len(stream.delays) == DELAY_BLOCKS else 0.0
        values = stream.passed_values, accel.passed_values
        counts = len(stream.passed_stamps), len(accel.passed_stamps)
        run, lead = stream.pending, max(stream.head, accel.head) - stream.lag - self.epoch
        pending_lead = run[-1][1] - self.epoch if len(run) > 2 else None
        for each in (stream, accel)[: 2 - (accel is stream)]:
            self._tidy(each)
        stream.tally = defaultdict(int)
        periods = stream.period, accel.period
        return Delivery(
            *(values, counts, periods, stream.cadence, lead, pending_lead, tally),
            *(stream.habits.codes(), stream.clock_offset, delay, afterwards),
        )

    def _tidy(self, stream: Stream) -> None:
        stream.measure_period(stream.passed_stamps)
        if stream.passed_stamps:
            stream.mark()
        run, ticks = stream.pending, stream.ticks
        if run and run[-1][3] < self.leader.accepted_at - SECOND - stream.gap:
            run.clear()
        while len(run) > 3 and run[-1][1] - run[0][1] > SECOND:
            run.popleft()
        stream.ticks = deque(islice(ticks, bisect_right(ticks, self.epoch), None), QUEUE)
        if stream.passed_stamps and stream.head - self.epoch <= -2 * SAME_CLOCK - stream.gap:
            stream.forget()
        stream.passed_stamps, stream.passed_values = (
            [],
            stream.passed_values[-ROW.size * KEPT_ROWS :],
        )
        stream.opening_stamp = stream.before_stamp
        stream.renew_shortest()
