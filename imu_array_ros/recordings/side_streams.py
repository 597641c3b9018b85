"""What a recording holds beside its IMUs: twists and magnetic fields."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from imu_array_ros.core.types import Array, Row

TWIST_COLUMNS = ("vx", "vy", "vz", "wx", "wy", "wz")
CHUNK = 4096
"""Samples that are turned into Python objects at a time."""

Sample = tuple[int, Row, Row, int]
"""Stamp, values, variances and time of arrival."""
S = TypeVar("S", bound="SideStream")


@dataclass(frozen=True)
class SideStream:
    """Samples in their order of arrival.

    `stamps` (n,) are in ns on the clock of the IMUs' stamps, and `arrivals` (n,) on the clock of
    the IMUs' times of arrival. `variances` has the shape of `values`, and is 0 where the source
    states none. `frame` is empty where the source names none.
    """

    name: str
    frame: str
    stamps: Array
    values: Array
    variances: Array
    arrivals: Array

    def samples(self) -> Iterator[Sample]:
        columns = self.stamps, self.values, self.variances, self.arrivals
        for start in range(0, len(self.stamps), CHUNK):
            yield from zip(*(c[start : start + CHUNK].tolist() for c in columns), strict=True)

    def are_measurements(self) -> Array:
        """Return (n,): true for each sample that holds all that is needed."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def only(self: S, keep: Array) -> S:
        """Return the samples that a mask or an index selects."""
        return replace(
            self,
            stamps=self.stamps[keep],
            values=self.values[keep],
            variances=self.variances[keep],
            arrivals=self.arrivals[keep],
        )


@dataclass(frozen=True)
class Twists(SideStream):
    """`values` (n, 6) are the TWIST_COLUMNS in m/s and rad/s, and 0 in a column not `given`."""

    kind: str  # the ROS type, or "table"
    given: tuple[bool, ...] = (True,) * 6

    def are_measurements(self) -> Array:
        """Only the forward speed is needed. Any other part may be NaN, if it is not measured."""
        return np.asarray(np.isfinite(self.values[:, 0]))


@dataclass(frozen=True)
class MagneticFields(SideStream):
    """`values` (n, 3) are in tesla if a table states a known unit, and otherwise as recorded."""

    sensor: str | None = None  # the IMU whose table or frame it shares


def packed(samples: Iterable[Sample], width: int) -> tuple[Array, Array, Array, Array]:
    """Return the stamps, values, variances and arrivals as arrays, with no object per sample."""
    stamps, values, variances, arrivals = array("q"), array("d"), array("d"), array("q")
    for stamp, row, row_variances, arrival in samples:
        stamps.append(stamp)
        values.extend(row)
        variances.extend(row_variances)
        arrivals.append(arrival)
    return (
        np.asarray(stamps, np.int64),
        np.asarray(values).reshape(-1, width),
        np.asarray(variances).reshape(-1, width),
        np.asarray(arrivals, np.int64),
    )
