"""K streams with their own rates, phases and faults, brought to common epochs.

An epoch is always a stamp that a sensor really sent: the fastest sensor's, or another's where that
one has a gap. The others are interpolated linearly. Waiting is measured in the stamps of the
sensors that are not late, so a recording gives the same epochs at any playback speed.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain
from math import hypot

from imu_array_ros.core.fusion.lane import MISSING, NEVER, QUEUE, Lane, mean_step
from imu_array_ros.core.fusion.timeline import (
    LONGEST_PAUSE,
    SAME_CLOCK,
    has_moved,
    starting_stamp,
)
from imu_array_ros.core.types import LARGEST, SECOND, Message, Row

BLOCK = SECOND // 2
FEWEST_EPOCHS = 12


@dataclass
class LaneSummary:
    """What one sensor delivered during a block."""

    values: list[float]  # its own samples, six numbers each
    period: float
    smoothing: float
    lead: int  # how far its newest stamp is ahead of the block's end
    doubted_lead: int | None  # the same for a run of stamps on another clock
    tally: Counter[str]


@dataclass
class Block:
    """Half a second of epochs. Statistics are renewed between blocks."""

    period: float
    starts_run: bool = False
    ends_run: bool = False
    stamps: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # epoch by epoch, sensor by sensor
    lanes: list[LaneSummary] = field(default_factory=list)  # filled when the block closes

    @staticmethod
    def joined(blocks: list["Block"]) -> "Block":
        """Return the lanes of consecutive blocks as those of one."""
        lanes = [
            replace(
                own[-1],
                values=list(chain.from_iterable(lane.values for lane in own)),
                smoothing=sum(lane.smoothing for lane in own),
            )
            for own in zip(*(block.lanes for block in blocks), strict=True)
        ]
        return replace(blocks[-1], lanes=lanes)


class Synchroniser:
    """Feed it with `push`. Epochs gather in `block`, and full blocks in `closed`."""

    def __init__(
        self, time_offsets: list[int], max_wait: float, stamp_at: Callable[[int], int] = int
    ) -> None:
        """`stamp_at` turns a time of arrival into a stamp, for drivers that send none."""
        self._time_offsets = time_offsets
        self._max_wait_setting = max_wait
        self._stamp_at = stamp_at
        self.closed: list[Block] = []
        self._restart()

    def _restart(self) -> None:
        self.lanes = [Lane(offset) for offset in self._time_offsets]
        self.block = Block(0.0, starts_run=True)
        self.max_wait = 0
        self._early: list[Message] | None = []  # held back until the rates and clock are known
        self._early_stamps: list[list[int]] = [[] for _ in self.lanes]
        self._epoch = NEVER
        self._leader = self._blocker = self.lanes[0]
        self._deadline = NEVER
        self._newest = NEVER  # no stamp past the deadline is newer

    def push(self, sensor: int, stamp: int, row: Row, arrival: int) -> None:
        lane = self.lanes[sensor]
        shifted = stamp + lane.time_offset
        if 0 < shifted - lane.head <= lane.gap and row[5] and stamp and hypot(*row) < LARGEST:
            lane.stamps.append(shifted)
            lane.rows.append(row)
            lane.head = shifted
            lane.accepted_at = arrival
            if lane is self._blocker or shifted > self._deadline:
                self._newest = max(self._newest, shifted)
                self._advance(arrival)
        else:
            self._push_unusual(sensor, stamp, row, arrival)

    def flush(self, now: int | None = None) -> None:
        """Stop waiting if nothing has come for `max_wait` by `now`, or for good without it."""
        idle = SECOND if now is None else now - self.last_arrival
        if (
            self._early
            and idle >= SECOND
            and (now is None or max(map(len, self._early_stamps)) > 2)
        ):
            self._start()
        if self._early is None and (now is None or idle > self.max_wait):
            self._advance(None)
            self.block.ends_run = now is None
            if self.block.stamps and (now is None or (self.block.starts_run and idle >= SECOND)):
                self._close()

    @property
    def awaited(self) -> int | None:
        """The sensor without which the next epoch cannot go out, if one is known."""
        return None if self._deadline == NEVER else self.lanes.index(self._blocker)

    @property
    def last_arrival(self) -> int:
        return max(max(lane.accepted_at, lane.heard_at) for lane in self.lanes)

    def _push_unusual(self, sensor: int, stamp: int, row: Row, arrival: int) -> None:
        lane = self.lanes[sensor]
        lane.heard_at = arrival
        # One zero is a valid stamp: recordings and simulations start there.
        unstamped, lane.was_zero = stamp == 0 and lane.was_zero, stamp == 0
        if unstamped:
            lane.tally["unstamped"] += 1
            stamp = self._stamp_at(arrival)
        screened = lane.screened(row)
        if screened is not None and abs(stamp) < 1 << 62:
            self._place((sensor, stamp + lane.time_offset, screened, arrival))

    def _place(self, message: Message) -> None:
        if self._early is not None:
            self._hold(message)
        elif self._queue(message):
            self._advance(message[3])
        elif has_moved(self.lanes, self.lanes[message[0]]):
            self._follow(self.lanes[message[0]])

    def _queue(self, message: Message) -> bool:
        """Queue a sample if it is on the array's clock, or else doubt it."""
        sensor, stamp, row, arrival = message
        lane = self.lanes[sensor]
        run = lane.doubted
        reach = max(lane.gap, SAME_CLOCK) if lane.period else 5 * SECOND
        if run and (lane.accepted_at > run[-1][3] or not 0 <= stamp - run[-1][1] <= reach):
            lane.tally["wild_stamp"] += len(run) < 3
            run.clear()
        newest = max(self._epoch, *(other.head for other in self.lanes))
        trusted = lane.gap or SAME_CLOCK
        if self._epoch - SAME_CLOCK <= stamp <= newest + (SAME_CLOCK if run else trusted):
            while run:
                lane.insert(*run.popleft()[1:])
            lane.insert(stamp, row, arrival)
            self._newest = max(newest, stamp)
            return True
        run.append(message)
        return False

    def _follow(self, lane: Lane) -> None:
        """Move to the clock of this lane's doubted run, after a pause or a jump."""
        self._advance(None)
        newest, arrival = lane.doubted[-1][1], lane.doubted[-1][3]
        reach = SAME_CLOCK + lane.gap
        movers = [o for o in self.lanes if o.doubted and abs(o.doubted[-1][1] - newest) <= reach]
        messages = sorted((m for o in movers for m in o.doubted), key=lambda m: m[1])
        if 0 < messages[0][1] - self._epoch < LONGEST_PAUSE - SECOND:
            for mover in movers:
                while mover.doubted:
                    mover.insert(*mover.doubted.popleft()[1:])
            self._newest = messages[-1][1]
            self._advance(arrival)
            return
        if self.block.stamps:
            self.block.ends_run = True
            self._close()
        self._restart()
        for message in messages:
            self._place(message)

    def _hold(self, message: Message) -> None:
        assert self._early is not None
        self._early.append(message)
        own = self._early_stamps[message[0]]
        own.append(message[1])
        if len(own) >= QUEUE or (
            len(own) > FEWEST_EPOCHS
            and abs(own[-1] - own[1]) >= BLOCK // 2
            and (mean_step(own) or 0) * len(own) >= BLOCK // 2
        ):
            self._start()

    def _start(self) -> None:
        messages, self._early = self._early or [], None
        for lane, own in zip(self.lanes, self._early_stamps, strict=True):
            lane.measure_period(own)
        self._elect([lane for lane in self.lanes if lane.period])
        self._epoch = starting_stamp(messages) - int(self.block.period)
        # All are queued before the first epoch, or it would hold only the first to arrive.
        for message in sorted(messages, key=lambda m: m[1]):
            self._queue(message)
        self._advance(messages[-1][3])

    def _elect(self, present: list[Lane]) -> None:
        """Choose the sensor that sets the epochs, and how long to wait for the others."""
        if present:
            fastest = min(lane.period for lane in present)
            if self._leader not in present or self._leader.period > 1.01 * fastest:
                self._leader = next(lane for lane in present if lane.period <= 1.005 * fastest)
        self.block.period = self._leader.period or SECOND / 100
        slowest = max((lane.period for lane in present), default=0.0)
        skew = max(self._time_offsets) - min(self._time_offsets)
        automatic = min(max(1.5 * slowest, SECOND / 20) + skew, SECOND / 4)
        setting = self._max_wait_setting
        self.max_wait = int(automatic if setting < 0 else setting * SECOND)

    def _advance(self, now: int | None) -> None:
        """Emit every epoch that need not wait any longer. Without `now`, none waits."""
        while True:
            period, led = int(self.block.period), self._leader.stamps
            while led and led[0] <= self._epoch:
                self._pass(self._leader)
            if led and led[0] - self._epoch <= 1.6 * period:
                stamp = led[0]
            else:
                wanted = self._epoch + period
                if now is not None and self._awaits_any(wanted, now):
                    return
                found = self._nearest(wanted, period)
                if found is None:
                    self._deadline = NEVER
                    return
                stamp = found
            if now is not None and self._awaits_any(stamp, now):
                return
            self._emit(stamp)

    def _awaits_any(self, stamp: int, now: int) -> bool:
        # Backwards, so that sensors that arrive in their usual order cause one wake-up.
        for lane in reversed(self.lanes):
            if lane.head < stamp and self._awaits(lane, stamp, now):
                return True
        return False

    def _awaits(self, lane: Lane, stamp: int, now: int) -> bool:
        if stamp - lane.head > self.max_wait + lane.gap:
            return False
        deadline = stamp + self.max_wait
        if self._newest > deadline:
            # The median, so that one sensor whose stamps run ahead cannot make the rest late.
            heads = sorted(o.head for o in self.lanes if now - o.accepted_at <= self.max_wait)
            if heads and heads[len(heads) // 2] > deadline:
                return False
        self._blocker, self._deadline = lane, deadline
        return True

    def _nearest(self, wanted: int, period: int) -> int | None:
        """Return the queued stamp that best fills a gap of the leader."""
        led = self._leader.stamps
        best = led[0] if led else None
        latest = led[0] - period // 2 if led else 1 << 80
        earliest = wanted - period // 2
        for lane in self.lanes:
            for stamp in lane.stamps:
                if earliest < stamp <= latest and (
                    best is None or abs(stamp - wanted) < abs(best - wanted)
                ):
                    best = stamp
                if stamp >= wanted:
                    break
        return best

    @staticmethod
    def _pass(lane: Lane) -> None:
        lane.before_stamp, lane.before_row = lane.stamps.popleft(), lane.rows.popleft()
        lane.passed_stamps.append(lane.before_stamp)
        lane.passed_values += lane.before_row

    def _emit(self, stamp: int) -> None:
        block = self.block
        values = block.values
        for lane in self.lanes:
            stamps = lane.stamps
            while stamps and stamps[0] <= stamp:  # _pass, written out for speed
                lane.before_stamp = passed = stamps.popleft()
                lane.before_row = row = lane.rows.popleft()
                lane.passed_stamps.append(passed)
                lane.passed_values += row
            before = lane.before_stamp
            if before == stamp:
                values += lane.before_row
            elif stamps and stamps[0] - before <= lane.gap:
                x = (stamp - before) / (stamps[0] - before)
                a, b, c, d, e, f = lane.before_row
                g, h, i, j, k, m = lane.rows[0]
                values += (a + x * (g - a), b + x * (h - b), c + x * (i - c))
                values += (d + x * (j - d), e + x * (k - e), f + x * (m - f))
                lane.smoothing += 2 * x * (1 - x)
            else:
                values += MISSING
        self._epoch = stamp
        epochs = block.stamps
        epochs.append(stamp)
        if len(epochs) >= FEWEST_EPOCHS and (stamp - epochs[0] >= BLOCK or len(epochs) >= QUEUE):
            self._close()

    def _close(self) -> None:
        block, present = self.block, []
        for lane in self.lanes:
            lane.measure_period(lane.passed_stamps)
            if lane.doubted and lane.accepted_at > lane.doubted[-1][3]:
                lane.tally["wild_stamp"] += 1
                lane.doubted.clear()
            run, lead = lane.doubted, lane.head - self._epoch
            doubted_lead = run[-1][1] - self._epoch if len(run) > 2 else None
            if run and run[-1][3] < self._leader.accepted_at - SECOND - lane.gap:
                run.clear()
            while len(run) > 3 and run[-1][1] - run[0][1] > SECOND:
                run.popleft()
            block.lanes.append(
                LaneSummary(
                    lane.passed_values, lane.period, lane.smoothing, lead, doubted_lead, lane.tally
                )
            )
            if lane.passed_stamps and lane.period and lead >= -lane.gap:
                present.append(lane)
            if lane.passed_stamps and not -2 * SAME_CLOCK - lane.gap < lead:
                lane.forget()
            lane.passed_stamps, lane.passed_values = [], []
            lane.smoothing, lane.tally = 0.0, Counter()
        self.closed.append(block)
        self.block = Block(block.period)
        self._elect(present)
