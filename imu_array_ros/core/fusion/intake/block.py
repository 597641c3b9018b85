"""Half a second of epochs, with what each sensor delivered for it."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import ABSENT, SECOND, Array


class LaneSummary(NamedTuple):
    """What one sensor delivered during a block. Pairs hold the gyro's, then the accelerometer's."""

    values: tuple[bytearray, bytearray]  # own samples, each a `ROW`, after `KEPT_ROWS`
    counts: tuple[int, int]
    periods: tuple[float, float]  # ns
    cadence: float  # ns between two samples of which none was lost
    lead: int  # how far its newest stamp is ahead of the block's end
    doubted_lead: int | None  # the same for a run of stamps on another clock
    tally: dict[str, int]
    habits: list[str]


@dataclass
class Block:
    """`follows` is "start", "replay", "step" or "outage" if the stream broke before it."""

    period: float  # of the epochs, ns
    follows: str = ""
    jump: int = 0  # by how much the clock stepped, or for how long the sensors were away
    ends_stream: bool = False
    stamps: list[int] = field(default_factory=list)
    values: bytearray = field(default_factory=bytearray)  # epoch by epoch, sensor by sensor
    lanes: list[LaneSummary] = field(default_factory=list)  # filled when the block closes

    @property
    def seconds(self) -> float:
        return len(self.stamps) * self.period / SECOND

    def reordered(self, order: list[int | None]) -> "Block":
        """Return the block for other sensors; `order` gives each one's index here, if any."""
        raw = np.concatenate(
            [self.epochs(len(self.lanes)), np.full((1, len(self.stamps), 6), ABSENT)]
        )
        index = [-1 if k is None else k for k in order]
        lanes = [
            *self.lanes,
            LaneSummary((bytearray(),) * 2, (0, 0), (0.0, 0.0), 0.0, 0, None, defaultdict(int), []),
        ]
        values = bytearray(raw[index].transpose(1, 0, 2).tobytes())
        return replace(self, values=values, lanes=[lanes[k] for k in index])

    def epochs(self, count: int, first: int = 0) -> Array:
        """Return the `count` sensors' raw values (K, n, 6) from this epoch on."""
        return np.frombuffer(self.values).reshape(-1, count, 6)[first:].transpose(1, 0, 2).copy()
