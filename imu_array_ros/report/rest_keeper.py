"""Finds the longest rest while a recording is fused, and keeps the samples of that rest alone."""

from array import array
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from imu_array_ros.core.fusion.virtual_imu import Fused
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.study import nearest
from imu_array_ros.core.types import LARGEST, SECOND, TRIADS, Array, Samples
from imu_array_ros.report.overview import Chunk

MOST_KEPT = 7_000_000
"""Samples of all sensors together. With 32 bytes each, this bounds the memory."""
LEAD = 10 * SECOND
"""A message arrives less than this before the fused sample that it goes into."""


@dataclass
class _Tape:
    """One stream's samples. Single precision is far finer than any IMU's noise."""

    stamps: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("f"))
    delay: int = 0
    """ns from a stamp to its time of arrival, as last seen."""

    def add(self, stamps: Array, values: Array) -> None:
        """A triad that is no measurement is kept as NaN."""
        values = np.where(np.abs(values) < LARGEST, values, np.nan).astype(np.float32)
        good = values.any(axis=1)
        self.stamps.frombytes(stamps[good].tobytes())
        self.values.frombytes(values[good].tobytes())

    def tail(self, first: int) -> "_Tape":
        return _Tape(self.stamps[first:], self.values[6 * first :], self.delay)

    def between(self, start: int, end: int) -> Samples:
        """Return whole samples in the order of their stamps, without a copy if they are so."""
        stamps, values = np.asarray(self.stamps), np.asarray(self.values).reshape(-1, 6)
        has_gyro, has_accel = (np.isfinite(values[:, triad]).all(axis=1) for triad in TRIADS)
        everything = Samples(stamps, values)
        if (has_gyro & has_accel).sum() >= len(stamps) / 2:
            return _ordered(everything, has_gyro & has_accel, start, end)
        return _paired(*(_ordered(everything, has, start, end) for has in (has_gyro, has_accel)))


def _ordered(samples: Samples, keep: Array, start: int, end: int) -> Samples:
    """Return the samples to `keep` between two stamps, sorted, and with no stamp twice."""
    stamps, values = samples.stamps, samples.values
    if not keep.all() or (stamps[1:] <= stamps[:-1]).any():
        stamps, first = np.unique(stamps[keep], return_index=True)
        values = values[np.flatnonzero(keep)[first]]
    inside = slice(np.searchsorted(stamps, start), np.searchsorted(stamps, end, "right"))
    return Samples(stamps[inside], values[inside])


def _paired(gyro: Samples, accel: Samples) -> Samples:
    """Join triads that come in separate messages. Repeating the slower one keeps its noise."""
    slower, faster = sorted((gyro, accel), key=lambda own: len(own.stamps))
    if not len(slower.stamps):
        return slower
    values = np.where(np.isnan(faster.values), nearest(slower, faster.stamps), faster.values)
    return Samples(faster.stamps, values)


@dataclass
class _Mark:
    """Where a chunk of messages begins."""

    arrival: int
    lengths: Array  # of the tapes


class RestKeeper:
    """Give it each chunk of messages and each fused block. Call `finish` at the end.

    It records all streams on tapes. Whenever the array is not resting, it goes on with new tapes
    that hold only the last seconds. The tapes of the longest rest so far are set aside.
    """

    def __init__(self, count: int, settings: AlignmentSettings) -> None:
        self.rest: Window | None = None
        self._rest_tapes: list[_Tape] = []
        self._tapes = [_Tape() for _ in range(count + 1)]  # the last is the fused stream's
        self._marks: list[_Mark] = []
        self._detector, self._settings = RestDetector(settings), settings
        self._window: Window | None = None  # the rest that is going on
        self._last_stamp: int | None = None

    @property
    def _is_full(self) -> bool:
        return sum(len(tape.stamps) for tape in self._tapes[:-1]) > MOST_KEPT

    def add_messages(self, chunk: Chunk) -> None:
        lengths = np.array([len(tape.stamps) for tape in self._tapes])
        self._marks.append(_Mark(int(chunk.arrivals[0]), lengths))
        if self._is_full:
            return
        values = np.fromiter(chain.from_iterable(chunk.rows), float).reshape(-1, 6)
        for k, tape in enumerate(self._tapes[:-1]):
            if (own := chunk.sensors == k).any():
                tape.add(chunk.stamps[own], values[own])
                tape.delay = int(np.median(chunk.arrivals[own] - chunk.stamps[own]))

    def add_fused(self, fused: Fused) -> None:
        if self._last_stamp is not None and fused.stamps[0] <= self._last_stamp:
            self._end_rest()
            self._detector.restart()
        self._last_stamp = fused.stamps[-1]
        if len(self._tapes[-1].stamps) < MOST_KEPT:
            self._tapes[-1].add(np.array(fused.stamps, np.int64), fused.values)
        push, rows = self._detector.push, (fused.values.tolist(), fused.variances.tolist())
        for stamp, values, variances in zip(fused.stamps, *rows, strict=True):
            if push(stamp, values, variances):
                self._end_slice()

    def _end_slice(self) -> None:
        """A rest counts up to its last slice but one, since motion may begin within the last."""
        before, self._window = self._window, self._detector.window
        if before and self._window and self._window.start == before.start:
            self._consider(before)
        else:
            self._drop_old_samples()

    def _end_rest(self) -> None:
        if self._window:
            self._consider(self._window)
        self._window = None

    def _consider(self, window: Window) -> None:
        is_still = np.linalg.norm(window.mean[:3]) < self._settings.max_gyro_bias
        if is_still and (self.rest is None or window.seconds > self.rest.seconds):
            self.rest, self._rest_tapes = window, self._tapes

    def _drop_old_samples(self) -> None:
        # The newest chunk may have been read ahead of the fusion.
        reached = self._marks[-2:][0].arrival
        old = sum(mark.arrival < reached - LEAD for mark in self._marks) - 1
        if old > 0:
            cut = self._marks[old].lengths
            self._tapes = [tape.tail(n) for tape, n in zip(self._tapes, cut.tolist(), strict=True)]
            self._marks = [_Mark(mark.arrival, mark.lengths - cut) for mark in self._marks[old:]]

    def finish(self) -> None:
        self._end_rest()
        self._tapes = []

    def delay(self, index: int) -> int:
        """Return the ns from a sensor's stamps to their times of arrival, during the rest."""
        return self._rest_tapes[index].delay

    def take(self, index: int, start: int, end: int) -> Samples:
        """Hand over a sensor's samples between two of its stamps. The index -1 is the array."""
        tape = self._rest_tapes[index]
        self._rest_tapes[index] = _Tape(delay=tape.delay)
        return tape.between(start, end)
