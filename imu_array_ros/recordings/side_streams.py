"""What a recording holds beside its IMUs, such as twists and magnetic fields."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from imu_array_ros.core.types import Array, Row
from imu_array_ros.pipeline.inputs import InputKind

CHUNK = 4096
"""Samples that are turned into Python objects at a time."""

SideSample = tuple[int, Row, int]
"""Stamp, values and time of arrival."""


@dataclass(frozen=True)
class SideStream:
    """The readings of one source, in their order of arrival."""

    kind: InputKind
    name: str
    stamps: Array  # (n,) ns, on the clock of the IMUs' stamps
    values: Array  # (n, m): the columns of its kind, with 0 in one that a table lacks
    arrivals: Array  # (n,) ns, on the clock of the IMUs' times of arrival
    frame: str = ""
    sensor: str | None = None  # the IMU whose table it shares

    def samples(self) -> Iterator[SideSample]:
        columns = self.stamps, self.values, self.arrivals
        for start in range(0, len(self.stamps), CHUNK):
            yield from zip(*(c[start : start + CHUNK].tolist() for c in columns), strict=True)

    def are_measurements(self) -> Array:
        """Return (n,): true for each sample that holds all that is needed."""
        needed = 0 if self.kind.takes_nan else self.kind.needed
        return np.asarray(np.isfinite(self.values[:, :needed]).all(axis=1))

    def only(self, keep: Array) -> "SideStream":
        """Return the samples that a mask or an index selects."""
        return replace(
            self, stamps=self.stamps[keep], values=self.values[keep], arrivals=self.arrivals[keep]
        )


def packed(samples: Iterable[SideSample], width: int) -> tuple[Array, Array, Array]:
    """Return the stamps, values and arrivals as arrays, with no object per sample."""
    stamps, values, arrivals = array("q"), array("d"), array("q")
    for stamp, row, arrival in samples:
        stamps.append(stamp)
        values.extend(row)
        arrivals.append(arrival)
    table = np.asarray(values).reshape(-1, width)
    return np.asarray(stamps, np.int64), table, np.asarray(arrivals, np.int64)
