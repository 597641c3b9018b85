"""K streams with their own rates, phases and faults, brought to common epochs.

An epoch is a stamp that a sensor really sent: the fastest sensor's, or another's where that one has
a gap. Every sensor is interpolated linearly to it. Waiting is measured in the stamps of the sensors
that are not late, so a recording gives the same epochs at any playback speed.
"""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from imu_array_ros.core.fusion.intake.block import Block, LaneSummary
from imu_array_ros.core.fusion.intake.lane import KEPT_ROWS, NEVER, QUEUE, ROW, Lane, sample
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK
from imu_array_ros.core.types import SECOND

BLOCK = SECOND // 2
FEWEST_EPOCHS = 12
USUAL_WAIT, LONGEST_WAIT = SECOND // 20, SECOND // 4
LEADER_MARGIN = 1.01
"""The sensor that sets the epochs keeps that part until another is this much faster."""
LEADER_GAP = 1.6
"""In periods. Into a longer step of the leader's, another sensor's stamp is put."""


class Synchroniser:
    """Epochs gather in `block`. A full one waits in `closed`, and `on_closed` must take it."""

    def __init__(self, lanes: list[Lane], max_wait: float, on_closed: Callable[[], None]) -> None:
        self.lanes, self.max_wait_setting, self._on_closed = lanes, max_wait, on_closed
        self.block = Block(0.0, "start")
        self.closed: Block | None = None
        self.max_wait = 0
        self.epoch = NEVER
        self.newest = NEVER  # no stamp past the deadline is newer
        self.leader = self.blocker = lanes[0]
        self.deadline = NEVER
        self.list_lanes()

    def list_lanes(self) -> None:
        self.all_lanes = [*self.lanes, *(lane.accel for lane in self.lanes if lane.accel)]
        self.index_of = {lane: k for k, lane in enumerate(self.lanes)}
        self._latest_first = self.all_lanes[::-1]

    def reorder(self, order: list[int | None], fresh: list[Lane]) -> None:
        """Change the sensors between two blocks; `order` gives each one's old index."""
        self.lanes = [
            new if k is None else self.lanes[k] for k, new in zip(order, fresh, strict=True)
        ]
        if self.block.stamps:  # the first block, which is still held back
            self.block.lanes = [self._summary(lane) for lane in fresh[:1]] * (
                len(self.block.values) // len(self.block.stamps) // ROW.size
            )
            self.block = replace(self.block.reordered(order), lanes=[])
        self.list_lanes()
        self.deadline = NEVER
        self.elect(
            [lane for lane in self.lanes if lane.period and self.epoch - lane.head < SAME_CLOCK]
        )

    def elect(self, present: list[Lane]) -> None:
        """Choose the sensor that sets the epochs, and how long to wait for the others."""
        periods = {lane: lane.tick_period or lane.period for lane in present}
        if present:
            fastest = min(periods.values())
            if periods.get(self.leader, 2 * fastest) > LEADER_MARGIN * fastest:
                near = (1 + LEADER_MARGIN) / 2 * fastest
                self.leader = next(lane for lane in present if periods[lane] <= near)
        self.block.period = periods.get(self.leader) or self.leader.period or SECOND / 100
        slowest = max((each.period for o in present for each in (o, o.accel) if each), default=0.0)
        offsets = [lane.time_offset - lane.lag for lane in self.lanes]
        automatic = min(max(1.5 * slowest, USUAL_WAIT) + max(offsets) - min(offsets), LONGEST_WAIT)
        automatic += max(lane.habits.batches.span for lane in self.lanes)
        setting = self.max_wait_setting
        self.max_wait = int(automatic if setting < 0 else setting * SECOND)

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
            sample(self.lanes, stamp, block.values)
            self.epoch, epochs = stamp, block.stamps
            epochs.append(stamp)
            if (stamp - epochs[0] >= BLOCK and len(epochs) >= FEWEST_EPOCHS) or len(
                epochs
            ) >= QUEUE:
                self.close()

    def _awaits_any(self, stamp: int, now: int) -> bool:
        for lane in self._latest_first:
            if lane.head < stamp + lane.lag and self._awaits(lane, stamp, now):
                return True
        return False

    def _awaits(self, lane: Lane, stamp: int, now: int) -> bool:
        if stamp - lane.head > self.max_wait + lane.gap:
            return False
        deadline = stamp + self.max_wait
        if self.newest > deadline:
            # The median, so that one sensor whose stamps run ahead cannot make the rest late.
            heads = sorted(o.head for o in self.all_lanes if now - o.accepted_at <= self.max_wait)
            if heads and heads[len(heads) // 2] > deadline:
                return False
        self.blocker, self.deadline = lane, deadline
        return True

    def _nearest(self, wanted: int, period: int) -> int | None:
        """Return the queued stamp that best fills a gap of the leader."""
        led = self.leader.ticks
        best = led[0] if led else None
        latest = led[0] - period // 2 if led else -NEVER
        earliest = max(wanted - period // 2, self.epoch)
        for lane in self.lanes:
            ticks = lane.ticks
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
            block.lanes = [self._summary(lane) for lane in self.lanes]
            self.closed, self.block, self.deadline = block, Block(block.period), NEVER
            pairs = zip(self.lanes, block.lanes, strict=True)
            self.elect([o for o, s in pairs if s.counts[0] and o.period and s.lead >= -o.gap])
            self._latest_first.sort(key=self._due, reverse=True)

    def _due(self, lane: Lane) -> float:
        """Return when a lane should have what the next epoch needs. To wait for the latest first
        saves a wake-up for each of the others."""
        period = lane.period or self.block.period
        missing = self.epoch + self.block.period + lane.lag - lane.head
        return lane.accepted_at + math.ceil(missing / period - 1e-3) * period

    def _summary(self, lane: Lane) -> LaneSummary:
        accel, tally = lane.accel or lane, lane.tally
        values = lane.passed_values, accel.passed_values
        counts = len(lane.passed_stamps), len(accel.passed_stamps)
        run, lead = lane.doubted, max(lane.head, accel.head) - lane.lag - self.epoch
        doubted_lead = run[-1][1] - self.epoch if len(run) > 2 else None
        for each in (lane, accel)[: 2 - (accel is lane)]:
            self._tidy(each)
        lane.tally = defaultdict(int)
        periods = lane.period, accel.period
        return LaneSummary(
            values, counts, periods, lane.cadence, lead, doubted_lead, tally, lane.habits.codes()
        )

    def _tidy(self, lane: Lane) -> None:
        lane.measure_period(lane.passed_stamps)
        if lane.passed_stamps:
            lane.marks.append((lane.head, lane.accepted_at))
        run, ticks = lane.doubted, lane.ticks
        if run and run[-1][3] < self.leader.accepted_at - SECOND - lane.gap:
            run.clear()
        while len(run) > 3 and run[-1][1] - run[0][1] > SECOND:
            run.popleft()
        lane.ticks = deque(islice(ticks, bisect_right(ticks, self.epoch), None), QUEUE)
        if lane.passed_stamps and lane.head - self.epoch <= -2 * SAME_CLOCK - lane.gap:
            lane.forget()
        lane.passed_stamps, lane.passed_values = [], lane.passed_values[-ROW.size * KEPT_ROWS :]
        lane.renew_shortest()
