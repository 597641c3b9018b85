"""Which samples of a twist are a standstill: those that hold nothing but rounding or noise.

Encoders read zero at rest, so any tick is motion. A speed from a receiver or a camera has noise at
rest, and if it has no sign it also has a mean. That is the source's noise floor. It is taken from
the quietest second so far. A source that has once read zero has none, and never loses a crawl.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.differences import noise_variance
from imu_array_ros.core.types import SECOND, Array, Row

FASTEST = 1000.0
"""m/s or rad/s. A value beyond this is no measurement, and nor is NaN."""
RESIDUE, SLOWEST = 1e-9, 0.002
"""m/s or rad/s. A rolling mean leaves less than the first at rest. No robot drives so slowly as the
second."""
HIGHEST_FLOOR = 0.1
"""m/s or rad/s: the largest RMS that a source may read at rest."""
NOISE_LIKE, LARGEST_OFFSET = 2.5, 0.005
"""Samples may be a floor if their RMS is below this many times their noise, plus this many m/s."""
SAMPLE_SIGMAS, MEAN_SIGMAS = 5.0, 4.0
"""By how much one sample, and the mean of a second, may exceed the floor at a standstill."""
FEWEST_SAMPLES, ENOUGH_SAMPLES = 3, 10
"""So many samples can show a floor, and so many show it well."""
FIRST_SAMPLES = 25
"""The floor is taken anew with each of them. A floor from fewer gives way to one from more."""
MOST_SAMPLES = 1000
"""In a second. Stamps that stand still would else never end it."""
ALIKE, FOLLOWING = 2.0, 0.05
"""Floors within this factor are one, and each new look moves it by this share of the difference."""


def measured_parts(twist: Row) -> Row:
    """Return vx, vy, vz and wz of three velocities and three rates, with 0 for no measurement."""
    return [each if abs(each) < FASTEST else 0.0 for each in (*twist[:3], twist[5])]


class LastSecond:
    """The samples of the last second, and at least `FEWEST_SAMPLES` of a slower source."""

    def __init__(self) -> None:
        self._times: deque[int] = deque(maxlen=MOST_SAMPLES)
        self.samples: deque[Row] = deque(maxlen=MOST_SAMPLES)

    def add(self, time: int, sample: Row) -> None:
        self._times.append(time)
        self.samples.append(sample)
        while len(self._times) > FEWEST_SAMPLES and not 0 <= time - self._times[0] <= SECOND:
            self._times.popleft()
            self.samples.popleft()

    def clear(self) -> None:
        self._times.clear()
        self.samples.clear()


class Floor(NamedTuple):
    """What each part of the twist reads at rest."""

    mean: Array
    sigma: Array
    samples: int  # that it is from

    @property
    def size(self) -> float:
        return math.hypot(*self.mean, *self.sigma)

    def holds(self, values: Row, sigmas: float) -> bool:
        limits = np.maximum(np.abs(self.mean) + sigmas * self.sigma, SLOWEST).tolist()
        return all(abs(value) <= limit for value, limit in zip(values, limits, strict=True))


NO_NOISE = Floor(np.zeros(4), np.zeros(4), ENOUGH_SAMPLES)


class Standstill:
    """Call `is_standing` once for each sample. A sample holds the `measured_parts`."""

    def __init__(self) -> None:
        self._floor: Floor | None = None
        self._all, self._quiet = LastSecond(), LastSecond()
        self._looked_at = self._first_samples = 0
        self._zeros = 0  # samples in a row

    def is_standing(self, time: int, sample: Row) -> bool:
        size = max(map(abs, sample))
        self._zeros = self._zeros + 1 if size < RESIDUE else 0
        if self._zeros >= FEWEST_SAMPLES and (self._zeros >= ENOUGH_SAMPLES or not self._floor):
            self._floor = NO_NOISE
        if self._floor is NO_NOISE:
            return size <= SLOWEST
        self._all.add(time, sample)
        if len(self._all.samples) < FEWEST_SAMPLES:  # too few to tell noise from a crawl
            return size < HIGHEST_FLOOR
        is_early = self._first_samples < FIRST_SAMPLES
        self._first_samples += is_early
        if is_early or abs(time - self._looked_at) > SECOND // 4:
            self._looked_at = time
            self._look_for_floor()
        if self._floor is None:
            return size <= SLOWEST
        if not self._floor.holds(sample, SAMPLE_SIGMAS):
            self._quiet.clear()
            return False
        # A speed that hides in the noise of each sample is plain in their mean.
        self._quiet.add(time, sample)
        count = len(self._quiet.samples)
        mean = [sum(part) / count for part in zip(*self._quiet.samples, strict=True)]
        return self._floor.holds(mean, MEAN_SIGMAS / math.sqrt(count))

    def _look_for_floor(self) -> None:
        table, old = np.array(self._all.samples), self._floor
        noise = np.sqrt(noise_variance(table, 1))
        limit = np.minimum(NOISE_LIKE * noise + LARGEST_OFFSET, HIGHEST_FLOOR)
        if (np.sqrt((table**2).mean(axis=0)) > limit).any():
            return
        new = Floor(table.mean(axis=0), noise, len(table))
        # A few samples may be quiet by chance, so they must be far lower.
        chance = ALIKE * max(ENOUGH_SAMPLES / new.samples, 1.0)
        if (
            old is None
            or new.size < old.size / chance
            or old.samples < min(new.samples, FIRST_SAMPLES)
        ):
            self._floor = new
        elif new.size < old.size * ALIKE and old.holds(
            new.mean.tolist(), MEAN_SIGMAS / math.sqrt(new.samples)
        ):
            mean, sigma = (a + FOLLOWING * (b - a) for a, b in zip(old[:2], new[:2], strict=True))
            self._floor = Floor(mean, sigma, old.samples)
