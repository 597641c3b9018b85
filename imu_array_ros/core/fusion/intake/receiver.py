"""Where messages come in: each is made regular, put on the array's clock, and queued."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from imu_array_ros.core.fusion.intake import timeline
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.habits import BUNCHED
from imu_array_ros.core.fusion.intake.stream import MISSING, NEVER, QUEUE, Stream, mean_step
from imu_array_ros.core.fusion.intake.synchroniser import BLOCK, FEWEST_EPOCHS, Synchroniser
from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK, SMALLEST_STEP, STEP_SHARE
from imu_array_ros.core.types import ABSENT, LARGEST, SECOND, Message, Row

SHORTEST_HOLD, LONGEST_HOLD = BLOCK // 2, 3 * SECOND // 2
"""The first messages are held back until their rates are known, and longer while habits are not."""
FIRST_REACH = 5 * SECOND
"""The longest step of a sensor whose period is still unknown."""
LARGEST_STAMP = 1 << 62


class RegularSample(NamedTuple):
    """A message that has been made regular. It has no row if it only repeats the last one."""

    stream: Stream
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
        stream = sync.streams[sensor]
        shifted, (wx, wy, wz, ax, ay, az), last = stamp + stream.time_offset, row, stream.last_row
        if (
            stream.shortest < shifted - stream.head <= stream.gap
            and (wz != last[2] or wy != last[1])
            and (az != last[5] or ay != last[4])
            and (wz != 0.0 or wy != 0.0)
            and az != 0.0
            and stamp
            and wx * wx + wy * wy + wz * wz + ax * ax + ay * ay + az * az < LARGEST * LARGEST
        ):
            stream.stamps.append(shifted)
            stream.ticks.append(shifted)
            stream.rows.append(row)
            stream.head, stream.accepted_at, stream.last_row = shifted, arrival, row
            if stream is sync.blocker or shifted > sync.deadline:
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
        return max(max(stream.accepted_at, stream.heard_at) for stream in self._sync.all_streams)

    def reorder(self, order: list[int | None]) -> None:
        """Follow a change of the sensors; `order` gives each one's old index."""
        if self._early:
            self._early = [(order.index(m[0]), *m[1:]) for m in self._early if m[0] in order]
            self._early_stamps = {}

    def _push_unusual(self, sensor: int, stamp: int, row: Row, arrival: int) -> None:
        stream = self._sync.streams[sensor]
        # One zero is a valid stamp: recordings and simulations start there.
        unstamped, stream.was_zero = stamp == 0 and stream.was_zero, stamp == 0
        if unstamped:
            stream.tally["unstamped"] += 1
            stamp = self._stamp_at(arrival)
        if stream.accepted_at > stream.heard_at or (stream.shortest < inf and stream.rows):
            stream.habits.resume(tuple(stream.last_row))
            stream.last_stamp = stream.head - stream.time_offset
        stream.heard_at = arrival
        if not any(row):
            stream.tally["zero_row"] += 1
        elif stamp == stream.last_stamp and row == tuple(stream.last_row):
            stream.tally["repeated"] += 1
        elif abs(stamp) < LARGEST_STAMP:
            step, stream.last_stamp, stream.last_row = stamp - stream.last_stamp, stamp, row
            stream.habits.observe(stamp, row, 0 <= step <= BUNCHED * stream.period)
            if self._early is not None:
                self._hold((sensor, stamp, row, arrival))
            else:
                for sample in self._regular(stream, stamp, row, arrival):
                    self._place(sample)
        stream.renew_shortest()

    def _regular(self, stream: Stream, stamp: int, row: Row, arrival: int) -> list[RegularSample]:
        """Undo the driver's habits."""
        habits = stream.habits
        stamp = (
            habits.batches.spread(stamp) if habits.batches.period else stamp
        ) + stream.time_offset
        if not (stream.accel or habits.split):
            return [RegularSample(stream, stamp, stream.screened(row), arrival)]
        accel = stream.accel
        if accel is None:
            accel = stream.split()
            self._sync.list_streams()
        gyro_is_new, accel_is_new = habits.fresh(row)
        # Repeats keep their stamps as epochs, so that the output keeps the driver's rate.
        ticks = not habits.two_topics or row[0] != ABSENT
        if ticks and stream.ticks and 0 < stamp - stream.ticks[-1] <= stream.gap:
            period = stream.tick_period or stream.period
            stream.tick_period = period + (stamp - stream.ticks[-1] - period) / FEWEST_EPOCHS
        row = stream.screened(row, expected=())
        samples = [RegularSample(stream, stamp, row if gyro_is_new else None, arrival)] * ticks
        return samples + [RegularSample(accel, stamp, row, arrival)] * accel_is_new

    def _hold(self, message: Message) -> None:
        assert self._early is not None
        self._early.append(message)
        own = self._early_stamps.setdefault(message[0], [])
        own.append(message[1])
        span = abs(own[-1] - own[1]) if len(own) > FEWEST_EPOCHS else 0
        if span >= SHORTEST_HOLD and span < LONGEST_HOLD:
            ready = not any(stream.habits.undecided for stream in self._sync.streams)
            # The first block takes this long anyway, and a sensor that comes by then counts in it.
            counts = [len(self._early_stamps.get(k, ())) for k in range(len(self._sync.streams))]
            ready = ready and (span >= BLOCK or min(counts) > 2)
        else:
            ready = span >= LONGEST_HOLD and len(own) * (mean_step(own) or inf) >= SHORTEST_HOLD
        if ready or len(own) >= QUEUE:
            self._start()

    def _start(self) -> None:
        streams, messages = self._sync.streams, self._early or []
        for stream in streams:
            stream.habits.resume(MISSING)
        self._begin([s for m in messages for s in self._regular(streams[m[0]], *m[1:])])

    def _begin(self, samples: list[RegularSample]) -> None:
        sync, self._early = self._sync, None
        stamps: dict[Stream, list[int]] = {stream: [] for stream in sync.all_streams}
        for stream in sync.all_streams:
            own = [sample for sample in samples if sample.stream is stream]
            stamps[stream] = [sample.stamp for sample in own]
            stream.measure_period([sample.stamp for sample in own if sample.row])
            stream.tick_period = (mean_step(stamps[stream]) or 0.0) if stream.accel else 0.0
        if not samples:
            self._early = []
            return
        sync.choose_leader([stream for stream in sync.streams if stream.period and stamps[stream]])
        host = self._stamp_at(samples[0].arrival)
        self._first = timeline.starting_stamp(list(stamps.values()), host), samples[0].arrival
        if sync.block.follows in ("start", "replay"):
            self._run_start = self._first[0]
        sync.newest = sync.epoch = self._first[0] - int(sync.block.period)
        # All are queued before the first epoch, or it would hold only the first to arrive.
        for sample in sorted(samples, key=lambda sample: sample.stamp):
            self._queue(sample, watch_steps=False)
        sync.advance(samples[-1].arrival)

    def _place(self, sample: RegularSample) -> None:
        sync, stream = self._sync, sample.stream
        if self._queue(sample):
            sync.advance(sample.arrival)
        elif (since := timeline.confirmed_since(stream)) is not None:
            if movers := timeline.movers(sync.all_streams, stream, since, self._stamp_at):
                self._follow(movers)
            elif abs(sample.stamp - sync.epoch) < SAME_CLOCK + sync.max_wait:
                self._accept(stream)  # its own clock has slipped a little, which the model learns
            elif stream in sync.streams:
                self._adopt_clock(stream)

    def _adopt_clock(self, stream: Stream) -> None:
        """Bring the stamps of a sensor that has a clock of its own onto the array's."""
        others = [o for o in self._sync.streams if not o.pending and o.head > NEVER // 2]
        leader = max(others, key=lambda other: other.accepted_at, default=None)
        step = timeline.own_clock_offset(stream, leader) if leader else None
        if step is None:
            return
        stream.clock_offset += step
        if abs(stream.clock_offset) < SAME_CLOCK:  # it has come back to the array's clock
            step, stream.clock_offset = step - stream.clock_offset, 0
        for each in filter(None, (stream, stream.accel)):
            each.time_offset += step
            each.pending.clear()

    def _accept(self, stream: Stream) -> None:
        while stream.pending:
            stream.insert(*stream.pending.popleft()[1:])
        self._sync.newest = max(self._sync.newest, stream.head)

    def _waited(self, stream: Stream, arrival: int) -> float:
        """Return the time from a stream's newest sample to this arrival, at its stamps' pace."""
        stamps, arrivals = stream.head - self._first[0], stream.accepted_at - self._first[1]
        pace = max(arrivals / max(stamps, 1), 1e-3)  # 1, but for a replay
        return (arrival - stream.head_due_at(pace)) / min(pace, 1.0)

    def _queue(self, sample: RegularSample, watch_steps: bool = True) -> bool:
        """Queue a sample if it is on the array's clock, or else keep it pending."""
        sync, stream, stamp = self._sync, sample.stream, sample.stamp
        run, step = stream.pending, stamp - stream.head
        reach = max(stream.gap, SAME_CLOCK) if stream.period else FIRST_REACH
        is_back = 0 < step <= stream.gap < stamp - run[-1][1] if run else False
        if run and (is_back or not 0 <= stamp - run[-1][1] <= reach):
            stream.tally["wild_stamp"] += len(run) < 3
            run.clear()
        newest = max(sync.epoch, *[other.head for other in sync.all_streams])
        fits = (
            sync.epoch - SAME_CLOCK
            <= stamp
            <= newest + (SAME_CLOCK if run else stream.gap or reach)
        )
        _, first, _, first_arrival = run[0] if run else sample
        jump = first - stream.head
        stepped = (
            watch_steps
            and max(SMALLEST_STEP, stream.gap) + stream.habits.batches.span
            < abs(jump)
            < -NEVER // 2
            and (jump < 0 or self._waited(stream, first_arrival) < STEP_SHARE * jump)
        )
        if stepped and abs(jump) > SAME_CLOCK and abs(stamp - newest) < SAME_CLOCK:
            stepped = False  # it has come over to the array's clock
        run.append(sample)  # type: ignore[arg-type]
        if fits and not stepped:
            self._accept(stream)
        return not run

    def _follow(self, movers: list[Stream]) -> None:
        """Move to the clock of these streams' pending runs, after a pause or a jump."""
        sync = self._sync
        sync.advance(None)
        samples = sorted(
            (RegularSample._make(m) for o in movers for m in o.pending), key=lambda s: s.stamp
        )
        stream = max(movers, key=lambda o: o.accepted_at)
        _, stamp, _, arrival = stream.pending[0]
        known = stream.head > NEVER // 2
        jump = stamp - (stream.head if known else sync.epoch)
        waited = self._waited(stream, arrival) if known else abs(jump)
        if jump > 0:  # the others may have gone on meanwhile
            samples = [each for each in samples if each.stamp > sync.epoch]
        if jump > 0 and waited >= STEP_SHARE * jump:
            if jump < timeline.OUTAGE + stream.gap:
                for mover in movers:
                    self._accept(mover)
                sync.advance(stream.accepted_at)
                return
            follows = "outage"
        elif jump < 0 and timeline.is_replay(stamp, self._run_start, self.may_be_replay):
            follows = "replay"
        else:
            follows, passed = "step", waited if waited > timeline.OUTAGE else stream.period
            jump -= int(passed)
        sync.block.ends_stream = True
        sync.close()
        sync.block = Block(sync.block.period, follows, jump)
        for each in sync.streams:
            each.forget()
        self._begin(samples)
