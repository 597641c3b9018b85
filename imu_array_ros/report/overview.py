"""The figures and findings that `fuse` and `analyze` share. Both take them from here alone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.types import (
    ABSENT,
    ACCEL,
    SECOND,
    Array,
    Continuity,
    Finding,
    Message,
    Row,
)
from imu_array_ros.pipeline.pipeline import Handover
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.report.timing import StampTally

CHUNK = 4096
"""Messages that are turned into arrays at a time."""
LOOK_INTERVAL = 2.0
"""s between two looks at the sensors' rates and weights, which change slowly."""
NOTED_GAP, NOTED_GAP_PERIODS = 0.1, 5
"""A gap is a finding if it is longer than this many seconds, and than this many periods."""
UPSIDE_DOWN = -0.7
"""Of gravity. With a mean z acceleration below this, z is within 45 deg of straight down."""
UPSIDE_DOWN_FINDING = Finding(
    None,
    "upside_down",
    "The array is upside down: its z axis points down, so its roll is near 180 deg. The outputs"
    " are correct in that frame. If the sensors are mounted so, put that roll into the robot's"
    " URDF. If their z axes point up, the driver reverses the acceleration, which must read"
    " +9.8 m/s^2 upwards at rest.",
)


class Chunk(NamedTuple):
    """Some messages, in their order of arrival."""

    sensors: Array
    stamps: Array  # the time of arrival stands in for a stamp of zero
    rows: tuple[Row, ...]
    arrivals: Array


@dataclass(frozen=True)
class SensorFigures:
    """One sensor over the whole recording. Pairs hold the gyro's and the accelerometer's."""

    count: int
    rate: float | None  # Hz: the median of what the fusion measured
    jitter: float | None  # s
    gaps: int
    longest_gap: float | None  # s
    used_share: float
    noise_weights: Array  # its mean share of each fused sample
    bias_weights: Array  # its mean share of the array's slow bias
    bias_walks: Array  # the mean of what the fusion estimated


class Overview:
    """Use `handovers` in place of the replay's. The rest is complete once that has ended."""

    def __init__(self, replay: Replay, listener: Callable[[Chunk], None] | None = None) -> None:
        self.replay, self._listener = replay, listener
        self.names = replay.recording.names
        self.seconds = 0.0
        """From the first fused sample to the last, without the jumps of the clock."""
        self._tallies = [StampTally() for _ in self.names]
        self._clock = Timekeeper()
        self._looks: list[tuple[int, float]] = []  # the fused samples and the seconds so far
        self._force_sum = np.zeros(3)
        self._next_look = 0.0
        self._rates: list[list[float]] = [[] for _ in self.names]
        self._walk_sums = np.zeros((len(self.names), 2))
        self._weight_sums = np.zeros((2, len(self.names), 6))  # for the noise, and for the bias

    def handovers(self, messages: Iterable[Message]) -> Iterator[Handover]:
        for handover in self.replay.handovers(chain.from_iterable(self._chunks(iter(messages)))):
            self._add_time(handover.fused.stamps, handover.continuity)
            self._force_sum += handover.fused.values[:, ACCEL].sum(axis=0)
            if self.seconds >= self._next_look:
                self._next_look = self.seconds + LOOK_INTERVAL
                self._look()
            yield handover

    def _chunks(self, messages: Iterator[Message]) -> Iterator[list[Message]]:
        while some := list(islice(messages, CHUNK)):
            indices, given, rows, times = zip(*some, strict=True)
            sensors, stamps, arrivals = (np.array(c, np.int64) for c in (indices, given, times))
            stamps = np.where(stamps == 0, arrivals, stamps)
            for k, tally in enumerate(self._tallies):
                own = np.flatnonzero(sensors == k)
                if "+" in self.names[k]:  # two topics; the gyro's messages stand for the sensor
                    own = own[[rows[i][0] != ABSENT for i in own]] if len(own) else own
                tally.add(stamps[own])
            if self._listener:
                self._listener(Chunk(sensors, stamps, rows, arrivals))
            yield some

    def _add_time(self, stamps: list[int], continuity: Continuity) -> None:
        clock = self._clock
        for stamp in dict.fromkeys([stamps[0], stamps[-1]]):
            before, is_first = clock.time, clock.stamp is None
            if not (clock.advance(stamp, continuity) or is_first):
                self.seconds += (clock.time - before) / SECOND

    def _look(self) -> None:
        self._looks.append((self.replay.fused_count, self.seconds))
        for k, sensor in enumerate(self.replay.imu.sensors()):
            self._weight_sums[:, k] += sensor.weights, sensor.bias_weights
            self._walk_sums[k] += sensor.bias_walks
            if sensor.rate:
                self._rates[k].append(sensor.rate)

    @property
    def rate(self) -> float:
        """The usual rate of the fused samples, in Hz."""
        marks = [(1, 0.0), *self._looks[1:], (self.replay.fused_count, self.seconds)]
        counts, seconds = np.diff(marks, axis=0).T
        rates = counts[seconds > 0] / seconds[seconds > 0]
        return float(np.median(rates)) if len(rates) else 1.0

    def gaps(self, name: str) -> Array:
        """Return (n, 2): each gap's start, in seconds from the first output, and its length."""
        return self._tallies[self.names.index(name)].gaps(self.replay.first_stamp)

    def sensors(self) -> dict[str, SensorFigures]:
        sums = self._weight_sums.reshape(2, -1, 2, 3).sum(axis=3)
        noise_weights, bias_weights = sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-12)
        figures = {}
        for k, status in enumerate(self.replay.imu.sensors()):
            gaps, rates = self.gaps(status.name)[:, 1], self._rates[k] or [status.rate]
            figures[status.name] = SensorFigures(
                count=self._tallies[k].count,
                rate=float(np.median(rates)) or None,
                jitter=self._tallies[k].jitter(),
                gaps=len(gaps),
                longest_gap=float(gaps.max()) if len(gaps) else None,
                used_share=status.used_share,
                noise_weights=noise_weights[k],
                bias_weights=bias_weights[k],
                bias_walks=self._walk_sums[k] / len(self._looks),
            )
        return figures

    def findings(self) -> list[Finding]:
        """Return the fusion's findings, and those that only a whole recording shows."""
        found = self.replay.fusion_findings()
        for name, own in self.sensors().items():
            gaps = self.gaps(name)
            least = max(NOTED_GAP, NOTED_GAP_PERIODS / (own.rate or 1.0))
            if len(long := gaps[gaps[:, 1] > least]):
                found.append(_gap_finding(name, long, least))
        if (
            self._force_sum[2]
            < UPSIDE_DOWN * self.replay.settings.gravity * self.replay.fused_count
        ):
            found.append(UPSIDE_DOWN_FINDING)
        return found

    def table(self) -> list[list[str]]:
        """Return the table of the sensors, with its head, as the terminal and the page show it."""
        rows = [["sensor", "samples", "Hz", "gaps", "used"]]
        for name, own in self.sensors().items():
            rate = "unknown" if own.rate is None else f"{own.rate:.1f}"
            rows.append([name, str(own.count), rate, str(own.gaps), f"{own.used_share:.1%}"])
        return rows

    def sentence(self) -> str:
        count, rate = self.replay.fused_count, self.rate
        return f"The virtual IMU has {count} samples in {self.seconds:.1f} s, at {rate:.1f} Hz."


def _gap_finding(name: str, gaps: Array, least: float) -> Finding:
    start, length = gaps[gaps[:, 1].argmax()]
    what = "a gap of"
    if len(gaps) > 1:
        what = f"{len(gaps)} gaps of over {least:.2g} s. The longest is"
    message = (
        f"It has {what} {length:.1f} s at {start:.1f} s. Check its link and the logger's load."
    )
    return Finding(name, "gap", message)
