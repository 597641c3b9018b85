"""A block: half a second of epochs, with what each sensor delivered for it.

An epoch is a stamp of the output. Every sensor is interpolated to it.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import ABSENT, SECOND, Array


class Delivery(NamedTuple):
    """What one sensor delivered during a block. Pairs hold the gyro's, then the accelerometer's.

    Times are in nanoseconds.
    """

    values: tuple[bytearray, bytearray]  # its own samples, each a `ROW`, after `KEPT_ROWS` old ones
    counts: tuple[int, int]  # of new samples
    periods: tuple[float, float]
    cadence: float  # the period, had no sample been lost
    lead: int  # how far its newest stamp is ahead of the block's end
    pending_lead: int | None  # the same for a run of stamps that are not on the array's clock
    tally: dict[str, int]  # of what was wrong with its messages, by finding code, or "absent0"
    habits: list[str]
    clock_offset: int = 0  # what is added to its stamps, if they are on a clock of its own
    delay: float = 0.0  # how much longer the output waits for it than for the quickest sensor
    afterwards: Array | None = None  # (n, 6) its values at the epochs, if none waited for it

    @classmethod
    def nothing(cls) -> "Delivery":
        return cls(
            (bytearray(), bytearray()), (0, 0), (0.0, 0.0), 0.0, 0, None, defaultdict(int), []
        )

    @property
    def is_slow(self) -> bool:
        """The sensor is too slow to wait for."""
        return self.afterwards is not None


@dataclass
class Block:
    """`follows` is "start", "replay", "step" or "outage" if the stream broke before it."""

    period: float  # of the epochs, ns
    follows: str = ""
    jump: int = 0  # by how much the clock stepped, or for how long the sensors were away
    ends_stream: bool = False
    stamps: list[int] = field(default_factory=list)
    values: bytearray = field(default_factory=bytearray)  # epoch by epoch, sensor by sensor
    deliveries: list[Delivery] = field(default_factory=list)  # filled when the block closes

    @property
    def seconds(self) -> float:
        return len(self.stamps) * self.period / SECOND

    def epochs(self, first: int = 0) -> Array:
        """Return the sensors' raw values (K, n, 6) from this epoch on."""
        table = np.frombuffer(self.values).reshape(len(self.stamps), -1, 6)
        return table[first:].transpose(1, 0, 2).copy()

    def complete_epochs(self) -> Array:
        """The same for a closed block, with the values of the sensors that were too slow."""
        raw = self.epochs()
        for k, delivery in enumerate(self.deliveries):
            if delivery.afterwards is not None:
                raw[k] = delivery.afterwards
        return raw

    def reordered(self, order: list[int | None]) -> "Block":
        """Return the block for other sensors; `order` gives each one's index here, if any."""
        raw, absent = self.epochs(), np.full((len(self.stamps), 6), ABSENT)
        values = np.stack([absent if k is None else raw[k] for k in order], axis=1)
        deliveries = [
            Delivery.nothing() if k is None else self.deliveries[k]
            for k in order
            if self.deliveries
        ]
        return replace(self, values=bytearray(values.tobytes()), deliveries=deliveries)
