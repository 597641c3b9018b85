"""Times of arrival for the rows of tables, which have only their stamps."""

from collections.abc import Iterator
from itertools import islice, takewhile
from statistics import median_low

import numpy as np

from imu_array_ros.core.fusion.intake.timeline import SAME_CLOCK
from imu_array_ros.core.types import GYRO, SECOND, Array, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.text.sensor import TextSensor

EARLIEST_DATE = 10**9 * SECOND
"""A stamp after the year 2001 is a date, and does not count from a power-on."""
COMPARED_SECONDS, BINS_PER_SECOND = 120, 4
LARGEST_START_ERROR = 2
"""Seconds by which the files of one array may begin apart, when their motions are compared."""
TURNING = 0.05
"""rad/s. A sensor whose rate of turn varies less than this shows no motion to compare."""
LEAST_CORRELATION = 0.8
"""Rigidly joined sensors turn at the same rate, so their correlation is close to 1."""
LENGTH_TOLERANCE = 0.2
"""The share by which the lengths of the files of one array at rest may differ."""


class Timeline:
    """One sensor's place in time. `wraps` (ns) is added to its stamps to undo a counter's wrap."""

    def __init__(self, sensor: TextSensor) -> None:
        self.sensor, self.wraps = sensor, 0
        self._first = median_low(stamp for stamp, _ in islice(sensor.rows(), 3))
        self.length = sensor.count * sensor.clock.period
        """About how long it lasts, in ns."""

    @property
    def start(self) -> int:
        return self._first + self.wraps

    def turn_rates(self) -> Array:
        """Return the mean size of the rate of turn in each short interval from the start."""
        end = self._first + COMPARED_SECONDS * SECOND
        rows = takewhile(lambda item: item[0] < end, self.sensor.rows())
        table = np.array([(stamp - self._first, *row[GYRO]) for stamp, row in rows]).reshape(-1, 4)
        table = table[(np.abs(table[:, 1:]) < 1e6).all(axis=1) & (table[:, 0] >= 0)]
        bins = (table[:, 0] * BINS_PER_SECOND / SECOND).astype(int)
        sizes = np.linalg.norm(table[:, 1:], axis=1)
        return np.bincount(bins, sizes, 1) / np.maximum(np.bincount(bins, minlength=1), 1)

    def messages(self, k: int, shift: int) -> Iterator[Message]:
        """Yield the samples as sensor `k`, with times of arrival that rise whatever the stamps do.

        A stamp moves the time of arrival only if it is plausible, or the next stamp confirms it.
        """
        sensor, period = self.sensor, int(self.sensor.clock.period)
        rows, trusted = sensor.rows(), self.start
        arrival = trusted + shift
        stamp, row = next(rows)
        stamp += self.wraps
        if abs(stamp - trusted) < SAME_CLOCK + 3 * period:
            arrival, trusted = stamp + shift, stamp
        latest = trusted
        for following, next_row in rows:
            following += self.wraps
            step = stamp - trusted
            if 0 <= step <= 3 * period or (step > 0 and following >= stamp):
                arrival, trusted = arrival + step, stamp
                latest = max(latest, trusted)
            elif step < -SAME_CLOCK and following < trusted - SAME_CLOCK and stamp:
                arrival, trusted = arrival + period, stamp  # the clock has started again
            if following < latest:
                sensor.streams[0].note("backward")
            yield k, stamp, row, arrival
            stamp, row = following, next_row
        step = stamp - trusted
        yield k, stamp, row, arrival + (step if 0 < step < SAME_CLOCK else 0)


def timelines_of(sensors: list[TextSensor]) -> list[Timeline]:
    """Synchronised sensors may start on either side of their counter's wrap; undo that."""
    timelines = [Timeline(sensor) for sensor in sensors]
    for timeline in timelines:
        clock = timeline.sensor.clock
        if cycle := int(clock.wrap * clock.tick):
            cycles = (timelines[0].start - timeline.start) / cycle
            timeline.wraps = round(cycles) * cycle if abs(cycles - round(cycles)) < 0.1 else 0
    if min(timeline.start for timeline in timelines) < 0:
        cycle = max(abs(timeline.wraps) for timeline in timelines)
        for timeline in timelines:
            timeline.wraps += cycle
    return timelines


def _correlation(one: Array, other: Array) -> float:
    count = min(len(one), len(other))
    one, other = one[:count], other[:count]
    if count < BINS_PER_SECOND or not (one.std() and other.std()):
        return 0.0
    return float(np.corrcoef(one, other)[0, 1])


def _why_no_array(one: Timeline, other: Timeline) -> str:
    """Say what shows that two sensors on different clocks were not recorded together."""
    if min(one.start, other.start) > EARLIEST_DATE:
        return "their stamps are dates"
    first, second = one.turn_rates(), other.turn_rates()
    if max(first.std(), second.std()) < TURNING:
        shorter, longer = sorted([one.length, other.length])
        return "their lengths differ" * (shorter < (1 - LENGTH_TOLERANCE) * longer)
    best = max(
        max(_correlation(first[lag:], second), _correlation(first, second[lag:]))
        for lag in range(LARGEST_START_ERROR * BINS_PER_SECOND + 1)
    )
    return "they do not turn alike when they are started together" * (best < LEAST_CORRELATION)


def origin_shifts(timelines: list[Timeline], offsets: list[int]) -> list[int]:
    """Return what makes each sensor start with the others, in ns: 0 if it overlaps them.

    `offsets` are the known time offsets. Sensors that share a clock are shifted together.
    """
    starts = [timeline.start + offset for timeline, offset in zip(timelines, offsets, strict=True)]
    # The lengths are estimates, so they get a margin.
    ends = [s + 1.2 * t.length + SAME_CLOCK for s, t in zip(starts, timelines, strict=True)]
    sensors = range(len(starts))
    peers = [[j for j in sensors if starts[j] < ends[k] and starts[k] < ends[j]] for k in sensors]
    main = max(peers, key=len)
    reference, shifts = main[0], [0] * len(starts)
    for k in sorted(set(sensors) - set(main)):
        has_majority = 2 * len(main) > len(starts)
        if not has_majority and (cause := _why_no_array(timelines[reference], timelines[k])):
            raise ImuArrayError(
                f"{timelines[reference].sensor.path} and {timelines[k].sensor.path.name} are on"
                f" unrelated clocks: they start at {starts[reference] / SECOND:.1f} s and"
                f" {starts[k] / SECOND:.1f} s and do not overlap. They seem to be no array, since"
                f" {cause}. Read one file at a time. If they are an array, synchronise the sensors"
                " or give a time_offset in a calibration file."
            )
        first_peer = next(j for j in peers[k] if j not in main)
        shifts[k] = starts[reference] - starts[first_peer]
    return shifts
