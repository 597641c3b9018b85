"""Constants and small value types that the whole core shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Row = Sequence[float]
Message = tuple[int, int, Row, int]
"""Sensor index, stamp, sample, and the time of arrival in nanoseconds on any steady clock."""

SECOND = 1_000_000_000
GRAVITY = 9.80665
EARTH_RATE = 7.292115e-5
MAX_SENSORS = 64

GYRO, ACCEL = slice(0, 3), slice(3, 6)
TRIADS = (GYRO, ACCEL)
TRIAD_NAMES = ("gyro", "accelerometer")

ABSENT = 1.0472859316402771e30
"""Stands for a value that is not there. Unlike NaN, it vanishes under a weight of zero.

Its digits are arbitrary, so that no source sends it: drivers mark bad readings with round numbers
or with the limits of a type, and no 32-bit float has this value.
"""
LARGEST = 1e6
"""No IMU reads this much, in any unit."""


class Continuity(NamedTuple):
    """What a consumer cannot tell from the fused stamps. It travels with each sample."""

    runs: int = 0  # how often the array has started afresh, or changed its axes
    shift: int = 0  # ns: the sum of the clock's steps, so that stamp - shift runs steadily


UNBROKEN = Continuity()


@dataclass(frozen=True)
class Finding:
    """Something that the user should know. `fault` means that data is left out for it."""

    sensor: str | None
    code: str
    message: str
    fault: bool = False


@dataclass(frozen=True)
class Samples:
    """One sensor's recording: `stamps` (n,) in ns and `values` (n, 6)."""

    stamps: Array
    values: Array

    def clean(self) -> "Samples":
        """Sort by stamp, and drop repeated stamps and rows that are no measurement."""
        good = (np.abs(self.values) < LARGEST).all(axis=1) & self.values.any(axis=1)
        stamps, first = np.unique(self.stamps[good], return_index=True)
        return Samples(stamps, self.values[good][first])

    def between(self, start: int, end: int) -> "Samples":
        inside = (self.stamps >= start) & (self.stamps <= end)
        return Samples(self.stamps[inside], self.values[inside])
