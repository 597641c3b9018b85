"""Where messages come in: each is made regular, put on the array's clock, and queued."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from imu_array_ros.core.fusion.intake import timeline
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.habits import BUNCHED
from imu_array_ros.core.fusion.intake.lane import MISSING, NEVER, QUEUE, Lane, mean_step
from imu_array_ros.core.fusion.intake.synchroniser import BLOCK, FEWEST_EPOCHS, Synchroniser
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK, SMALLEST_STEP, STEP_SHARE
from imu_array_ros.core.types import ABSENT, LARGEST, SECOND, Message, Row

SHORTEST_HOLD, LONGEST_HOLD = BLOCK // 2, 3 * SECOND // 2
"""The first messages are held back until their rates are known, and longer while habits are not."""
FIRST_REACH = 5 * SECOND
"""The longest step of a sensor whose period is still unknown."""
LARGEST_STAMP = 1 << 62


class Sample(NamedTuple):
    """A message that has been made regular. It has no row if it only repeats the last one."""

    lane: Lane
    stamp: int
    row: Row | None
    arrival: int


class Receiver:
    """Feeds a synchroniser. `stamp_at` turns a time of arrival into a stamp, where one lacks."""

    def __init__(self, sync: Synchroniser, stamp_at: Callable[[int], int]) -> None:
        self._sync, self._stamp_at = sync, stamp_at
        self.may_be_replay = True
        """Unset it if the stamps are known to come from a real clock."""
        self._early: list[Message] | None = []
        self._early_stamps: dict[int, list[int]] = {}
        self._first = NEVER, NEVER  # stamp and arrival since the last jump
        self._run_start = NEVER

    def push(self, sensor: int, stamp: int, row: Row, arrival: int) -> None:
        sync = self._sync
        lane = sync.lanes[sensor]
        shifted, (wx, wy, wz, ax, ay, az), last = stamp + lane.time_offset, row, lane.last_row
        if (
            lane.shortest < shifted - lane.head <= lane.gap
            and (wz != last[2] or wy != last[1])
            and (az != last[5] or ay != last[4])
            and (wz != 0.0 or wy != 0.0)
            and az != 0.0
            and stamp
            and wx * wx + wy * wy + wz * wz + ax * ax + ay * ay + az * az < LARGEST * LARGEST
        ):
            lane.stamps.append(shifted)
            lane.ticks.append(shifted)
            lane.rows.append(row)
            lane.head, lane.accepted_at, lane.last_row = shifted, arrival, row
            if lane is sync.blocker or shifted > sync.deadline:
                if shifted > sync.newest:
                    sync.newest = shifted
                sync.advance(arrival)
        else:
            self._push_unusual(sensor, stamp, tuple(row), arrival)

    def flush(self, now: int | None = None) -> None:
        """Stop waiting if nothing has come for `max_wait` by `now`, or for good without it."""
        sync, idle = self._sync, SECOND if now is None else now - self.last_arrival
        enough = now is None or max(map(len, self._early_stamps.values()), default=0) > 2
        if self._early and idle >= SECOND and enough:
            self._start()
        if self._early is None and (now is None or idle > sync.max_wait):
            sync.advance(None)
            sync.block.ends_stream = now is None
            if now is None or (sync.block.follows and idle >= SECOND):
                sync.close()

    @property
    def last_arrival(self) -> int:
        return max(max(lane.accepted_at, lane.heard_at) for lane in self._sync.all_lanes)

    def reorder(self, order: list[int | None]) -> None:
        """Follow a change of the sensors; `order` gives each one's old index."""
        if self._early:
            self._early = [(order.index(m[0]), *m[1:]) for m in self._early if m[0] in order]
            self._early_stamps = {}

    def _push_unusual(self, sensor: int, stamp: int, row: Row, arrival: int) -> None:
        lane = self._sync.lanes[sensor]
        # One zero is a valid stamp: recordings and simulations start there.
        unstamped, lane.was_zero = stamp == 0 and lane.was_zero, stamp == 0
        if unstamped:
            lane.tally["unstamped"] += 1
            stamp = self._stamp_at(arrival)
        if lane.accepted_at > lane.heard_at or (lane.shortest < inf and lane.rows):
            lane.habits.resume(tuple(lane.last_row))
            lane.last_stamp = lane.head - lane.time_offset
        lane.heard_at = arrival
        if not any(row):
            lane.tally["zero_row"] += 1
        elif stamp == lane.last_stamp and row == tuple(lane.last_row):
            lane.tally["repeated"] += 1
        elif abs(stamp) < LARGEST_STAMP:
            step, lane.last_stamp, lane.last_row = stamp - lane.last_stamp, stamp, row
            lane.habits.observe(stamp, row, 0 <= step <= BUNCHED * lane.period)
            if self._early is not None:
                self._hold((sensor, stamp, row, arrival))
            else:
                for sample in self._regular(lane, stamp, row, arrival):
                    self._place(sample)
        lane.renew_shortest()

    def _regular(self, lane: Lane, stamp: int, row: Row, arrival: int) -> list[Sample]:
        """Undo the driver's habits."""
        habits = lane.habits
        stamp = (
            habits.batches.spread(stamp) if habits.batches.period else stamp
        ) + lane.time_offset
        if not (lane.accel or habits.split):
            return [Sample(lane, stamp, lane.screened(row), arrival)]
        accel = lane.accel
        if accel is None:
            accel = lane.split()
            self._sync.list_lanes()
        gyro_is_new, accel_is_new = habits.fresh(row)
        # Repeats keep their stamps as epochs, so that the output keeps the driver's rate.
        ticks = not habits.two_topics or row[0] != ABSENT
        if ticks and lane.ticks and 0 < stamp - lane.ticks[-1] <= lane.gap:
            period = lane.tick_period or lane.period
            lane.tick_period = period + (stamp - lane.ticks[-1] - period) / FEWEST_EPOCHS
        row = lane.screened(row, expected=())
        samples = [Sample(lane, stamp, row if gyro_is_new else None, arrival)] * ticks
        return samples + [Sample(accel, stamp, row, arrival)] * accel_is_new

    def _hold(self, message: Message) -> None:
        assert self._early is not None
        self._early.append(message)
        own = self._early_stamps.setdefault(message[0], [])
        own.append(message[1])
        span = abs(own[-1] - own[1]) if len(own) > FEWEST_EPOCHS else 0
        if span >= SHORTEST_HOLD and span < LONGEST_HOLD:
            ready = not any(lane.habits.undecided for lane in self._sync.lanes)
        else:
            ready = span >= LONGEST_HOLD and len(own) * (mean_step(own) or inf) >= SHORTEST_HOLD
        if ready or len(own) >= QUEUE:
            self._start()

    def _start(self) -> None:
        lanes, messages = self._sync.lanes, self._early or []
        for lane in lanes:
            lane.habits.resume(MISSING)
        self._begin([s for m in messages for s in self._regular(lanes[m[0]], *m[1:])])

    def _begin(self, samples: list[Sample]) -> None:
        sync, self._early = self._sync, None
        stamps: dict[Lane, list[int]] = {lane: [] for lane in sync.all_lanes}
        for lane in sync.all_lanes:
            own = [sample for sample in samples if sample.lane is lane]
            stamps[lane] = [sample.stamp for sample in own]
            lane.measure_period([sample.stamp for sample in own if sample.row])
            lane.tick_period = (mean_step(stamps[lane]) or 0.0) if lane.accel else 0.0
        if not samples:
            self._early = []
            return
        sync.elect([lane for lane in sync.lanes if lane.period and stamps[lane]])
        self._first = timeline.starting_stamp(list(stamps.values())), samples[0].arrival
        if sync.block.follows in ("start", "replay"):
            self._run_start = self._first[0]
        sync.newest = sync.epoch = self._first[0] - int(sync.block.period)
        # All are queued before the first epoch, or it would hold only the first to arrive.
        for sample in sorted(samples, key=lambda sample: sample.stamp):
            self._queue(sample, watch_steps=False)
        sync.advance(samples[-1].arrival)

    def _place(self, sample: Sample) -> None:
        sync, lane = self._sync, sample.lane
        if self._queue(sample):
            sync.advance(sample.arrival)
        elif (since := timeline.confirmed_since(lane)) is not None:
            if movers := timeline.movers(sync.all_lanes, lane, since):
                self._follow(movers)
            elif abs(sample.stamp - sync.epoch) < SAME_CLOCK + sync.max_wait:
                self._accept(lane)  # its own clock has slipped a little, which the model learns

    def _accept(self, lane: Lane) -> None:
        while lane.doubted:
            lane.insert(*lane.doubted.popleft()[1:])
        self._sync.newest = max(self._sync.newest, lane.head)

    def _waited(self, lane: Lane, arrival: int) -> float:
        """Return the time from a lane's newest sample to this arrival, at its stamps' pace."""
        stamps, arrivals = lane.head - self._first[0], lane.accepted_at - self._first[1]
        pace = max(arrivals / max(stamps, 1), 1e-3)  # 1, but for a replay
        return (arrival - lane.head_due_at(pace)) / min(pace, 1.0)

    def _queue(self, sample: Sample, watch_steps: bool = True) -> bool:
        """Queue a sample if it is on the array's clock, or else doubt it."""
        sync, lane, stamp = self._sync, sample.lane, sample.stamp
        run, step = lane.doubted, stamp - lane.head
        reach = max(lane.gap, SAME_CLOCK) if lane.period else FIRST_REACH
        is_back = 0 < step <= lane.gap < stamp - run[-1][1] if run else False
        if run and (is_back or not 0 <= stamp - run[-1][1] <= reach):
            lane.tally["wild_stamp"] += len(run) < 3
            run.clear()
        newest = max(sync.epoch, *[other.head for other in sync.all_lanes])
        fits = (
            sync.epoch - SAME_CLOCK <= stamp <= newest + (SAME_CLOCK if run else lane.gap or reach)
        )
        _, first, _, first_arrival = run[0] if run else sample
        jump = first - lane.head
        stepped = (
            watch_steps
            and max(SMALLEST_STEP, lane.gap) + lane.habits.batches.span < abs(jump) < -NEVER // 2
            and (jump < 0 or self._waited(lane, first_arrival) < STEP_SHARE * jump)
        )
        if stepped and abs(jump) > SAME_CLOCK and abs(stamp - newest) < SAME_CLOCK:
            stepped = False  # it has come over to the array's clock
        run.append(sample)  # type: ignore[arg-type]
        if fits and not stepped:
            self._accept(lane)
        return not run

    def _follow(self, movers: list[Lane]) -> None:
        """Move to the clock of these lanes' doubted runs, after a pause or a jump."""
        sync = self._sync
        sync.advance(None)
        samples = sorted(
            (Sample._make(m) for o in movers for m in o.doubted), key=lambda s: s.stamp
        )
        lane = max(movers, key=lambda o: o.accepted_at)
        _, stamp, _, arrival = lane.doubted[0]
        known = lane.head > NEVER // 2
        jump = stamp - (lane.head if known else sync.epoch)
        waited = self._waited(lane, arrival) if known else abs(jump)
        if jump > 0:  # the others may have gone on meanwhile
            samples = [each for each in samples if each.stamp > sync.epoch]
        if jump > 0 and waited >= STEP_SHARE * jump:
            if jump < timeline.OUTAGE + lane.gap:
                for mover in movers:
                    self._accept(mover)
                sync.advance(lane.accepted_at)
                return
            follows = "outage"
        elif jump < 0 and timeline.is_replay(stamp, self._run_start, self.may_be_replay):
            follows = "replay"
        else:
            follows, passed = "step", waited if waited > timeline.OUTAGE else lane.period
            jump -= int(passed)
        sync.block.ends_stream = True
        sync.close()
        sync.block = Block(sync.block.period, follows, jump)
        for each in sync.lanes:
            each.forget()
        self._begin(samples)
