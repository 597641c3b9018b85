"""Odometry samples, gathered into readings, with the noise that they show.

Drivers' covariances are often zero or made up, so they are not read at all.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import SECOND, Array, Row

WINDOW = SECOND // 5
"""The samples of this span make one reading."""
LATEST = 2 * SECOND
"""For so long the rest of a window's samples are waited for."""
BACKLOG = 2000
"""Samples that may wait for the filter."""
FASTEST = 1000.0
"""m/s or rad/s. A sample beyond this is no measurement."""
NOISE_MEMORY = 200
"""Samples over which the noise is measured."""
STANDSTILL, STANDSTILL_SIGMAS = 0.005, 4.0
"""A reading within this many m/s or rad/s of zero, plus this many sigma, is zero."""
FASTEST_STANDSTILL, CRAWL_READINGS = 0.1, 10
"""However noisy they are, this many m/s are motion. A crawl is looked for in this many readings."""
LIVELY = 0.4
"""A speed that changes its trend at this share of its samples has noise. White noise gives 2/3."""
FROZEN_SAMPLES = 8
"""A speed with noise does not repeat itself exactly for so many samples."""
DITHERING, LONG_RUN = 0.05, 3 * SECOND
"""A speed in coarse steps changes its trend less often, and repeats itself. It is frozen if it does
so for this long, and ten times as long as ever before. A simulator's smooth speed is neither."""
VELOCITY, TURN = slice(0, 3), 3


class Reading(NamedTuple):
    """The mean of some samples. Arrays hold vx, vy, vz and wz, in the vehicle's axes."""

    time: int
    twist: Array  # with exact zeros for what stands
    change: Array  # per second, since the reading before
    variance: Array  # of `twist`, from the samples' own noise
    repeats: int  # how many samples in a row have had the last one's value, if that is not zero
    repeats_since: int  # the time of the reading in which that began
    is_frozen: bool

    @property
    def speed(self) -> float:
        return math.hypot(*self.twist[VELOCITY].tolist())


class Readings:
    """Call `add` for each sample, and `take` until it gives None."""

    def __init__(self) -> None:
        self.has_turned = False
        """The source reports a rate of turn. One that does not sends zeros."""
        self.noise = np.zeros(4)
        """The variance of one sample."""
        self._waiting: deque[tuple[int, Row]] = deque(maxlen=BACKLOG)
        self._slow: deque[Array] = deque(maxlen=CRAWL_READINGS)
        self._last_two: list[Row] = []
        self._last: Reading | None = None
        self._measured = self._repeats = self._repeats_since = self._longest_run = 0
        self._liveliness = 0.0
        self._period = self._newest = 0

    def add(self, time: int, twist: Row) -> bool:
        """Take the three velocities and the three rates.

        Return False if they are no measurement: not finite, or beyond `FASTEST`.
        """
        sample = twist[0], twist[1], twist[2], twist[5]
        if not math.hypot(*sample) < FASTEST:
            return False
        while self._waiting and self._waiting[-1][0] >= time:  # its stamp was wrong, or this one is
            self._waiting.pop()
        self._waiting.append((time, sample))
        self._period, self._newest = time - self._newest, time
        return True

    def take(self, until: int) -> Reading | None:
        """Return the oldest reading whose window the filter has passed by this time."""
        waiting = self._waiting
        if not waiting or waiting[0][0] + WINDOW > until:
            return None
        end, times, samples = waiting[0][0] + WINDOW, [], []
        if waiting[-1][0] + self._period < end and until < end + LATEST:
            return None  # more of this window may be on its way
        while waiting and waiting[0][0] < end:
            time, sample = waiting.popleft()
            times.append(time)
            samples.append(sample)
        self._last = self._reading(sum(times) // len(times), samples)
        return self._last

    def _reading(self, time: int, samples: list[Row]) -> Reading:
        series = [*self._last_two, *samples]
        self._last_two = series[-2:]
        table = np.array(series)
        if len(series) > 2:
            self._measure_noise(table)
            self._watch_for_freezing(series)
        twist, variance = (
            table[-len(samples) :].sum(axis=0) / len(samples),
            self.noise / len(samples),
        )
        is_still = self._is_still(twist[VELOCITY], variance[VELOCITY])
        if is_still:
            twist[VELOCITY] = 0.0
        if is_still and abs(twist[TURN]) < _zero_band(variance[TURN]):
            twist[TURN] = 0.0
        self.has_turned = self.has_turned or bool(twist[TURN])
        change = np.zeros(4)
        if self._last and time > self._last.time:
            step = twist - self._last.twist
            step[step**2 < STANDSTILL_SIGMAS**2 * 2 * variance] = 0.0  # noise is no change
            change = step * (SECOND / (time - self._last.time))
        if self._repeats < len(samples):
            self._repeats_since = time
        repeats = self._repeats, self._repeats_since
        return Reading(time, twist, change, variance, *repeats, self._is_frozen(time))

    def _is_frozen(self, time: int) -> bool:
        if self._liveliness > LIVELY:
            return self._repeats >= FROZEN_SAMPLES
        is_long = time - self._repeats_since > LONG_RUN and self._repeats > 10 * self._longest_run
        return self._liveliness > DITHERING and is_long

    def _is_still(self, velocity: Array, variance: Array) -> bool:
        """Tell a standstill from a crawl, which may show only in the mean of several readings."""
        slow = self._slow
        if not (np.abs(velocity) < _zero_band(variance)).all() or not velocity.any():
            slow.clear()
            return not velocity.any()
        slow.append(velocity.copy())
        return bool((np.abs(sum(slow)) / len(slow) < _zero_band(variance / len(slow))).all())

    def _measure_noise(self, table: Array) -> None:
        """White noise of variance s^2 gives second differences of variance 6 s^2."""
        bends = table[2:] - 2 * table[1:-1] + table[:-2]
        shown = (bends * bends).sum(axis=0) / (6 * len(bends))
        if self._measured > NOISE_MEMORY // 10:  # a step, as at the start of a slip, is no noise
            shown = np.minimum(shown, 9 * self.noise + STANDSTILL**2)
        self._measured = min(self._measured + len(bends), NOISE_MEMORY)
        self.noise = self.noise + min(len(bends) / self._measured, 1.0) * (shown - self.noise)

    def _watch_for_freezing(self, series: list[Row]) -> None:
        for before, middle, last in zip(series, series[1:], series[2:], strict=False):
            if not any(last[VELOCITY]):
                self._repeats = 0
                continue
            if last != middle:
                self._longest_run = max(self._longest_run, self._repeats)
            self._repeats = self._repeats + 1 if last == middle else 0
            if self._repeats < FROZEN_SAMPLES // 2:  # a long run must not hide what came before it
                zigzags = (last[0] - middle[0]) * (middle[0] - before[0]) < 0
                self._liveliness += (zigzags - self._liveliness) / (4 * FROZEN_SAMPLES)


def _zero_band(variance: Array) -> Array:
    return np.asarray(
        np.minimum(STANDSTILL + STANDSTILL_SIGMAS * np.sqrt(variance), FASTEST_STANDSTILL)
    )
