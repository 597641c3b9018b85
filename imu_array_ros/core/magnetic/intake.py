"""One magnetometer's samples, from their arrival until the gyros have reached their stamps."""

import math
from collections import deque

import numpy as np

from imu_array_ros.core.differences import noise_variance
from imu_array_ros.core.magnetic.gyro_frame import REST_TIME, FieldReading, GyroFrame
from imu_array_ros.core.magnetic.status import MagnetometerState
from imu_array_ros.core.types import SECOND, Array, Row
from imu_array_ros.core.waiting import Waiting

LARGEST_RAW, SMALLEST_RAW = 1e12, 1e-12
"""No unit makes Earth's field larger or smaller than this."""
FURTHEST_AHEAD = 5 * SECOND
"""A stamp that is further ahead of the fused stream is from another clock."""
LONGEST_MEAN = SECOND // 7
"""A reading is the mean over at most this time. A longer one would blur a fast turn."""
SILENCE = 3 * SECOND
MOST_WAITING = 20_000
FROZEN_TURN = math.radians(15.0)
"""A value that stays exactly the same through such a turn is frozen."""
STEADY_SIGMAS, STEADY_SHARE = 4.0, 0.003
"""A field is steady if it changes by less than these sigmas of its noise, or this share."""


class Intake:
    def __init__(self, time_offset: float) -> None:
        self.time_offset = time_offset
        self.noise = 0.0
        """The sigma of one raw sample."""
        self.problem: MagnetometerState | None = MagnetometerState.SILENT
        """Why there are no readings, if there are none."""
        self._waiting = Waiting[Row](FURTHEST_AHEAD, MOST_WAITING)
        self._last_refusal = MagnetometerState.SILENT
        self._recent: deque[FieldReading] = deque()
        self._last_change: FieldReading | None = None
        self._held_raw = np.zeros(3)  # the value since that reading
        self._previous_raw: Array | None = None

    def push(self, stamp: int, raw: Row) -> None:
        if SMALLEST_RAW < math.hypot(*raw) < LARGEST_RAW:
            self._waiting.put(stamp + round(self.time_offset * SECOND), raw)
        else:
            self._last_refusal = MagnetometerState.INVALID

    def forget_the_past(self) -> None:
        self._recent.clear()
        self._last_change = None

    def take(self, frame: GyroFrame, lag: float) -> FieldReading | None:
        """Return the mean of the newest samples that the gyros have reached, if there are any."""
        samples = self._due(frame)
        if not samples:
            if not self._recent or frame.stamp - self._recent[-1].stamp > SILENCE:
                self.problem = self._last_refusal
            return None
        stamps, raw = (np.array(column) for column in zip(*samples, strict=True))
        newest = stamps > stamps.max() - LONGEST_MEAN
        self._measure_noise(raw)
        reading = frame.reading(stamps[newest], raw[newest], self.noise, lag)
        self._recent.append(reading)
        while frame.stamp - self._recent[0].stamp > REST_TIME * SECOND:
            self._recent.popleft()
        self._last_refusal = MagnetometerState.SILENT
        self.problem = MagnetometerState.FROZEN if self._is_frozen(reading, raw) else None
        return None if self.problem else reading

    @property
    def can_show_rest(self) -> bool:
        """Whether the last `REST_TIME` holds enough readings for `is_steady`."""
        return self.problem is None and len(self._recent) >= 3

    @property
    def is_steady(self) -> bool:
        """Whether the first and the last third of the last `REST_TIME` have the same mean field."""
        third = len(self._recent) // 3
        raw = np.array([reading.raw for reading in self._recent])
        change = np.linalg.norm(raw[-third:].mean(axis=0) - raw[:third].mean(axis=0))
        sigma = np.median(np.abs(np.diff(raw, axis=0))) * math.sqrt(2 / third)
        return bool(change < max(STEADY_SIGMAS * sigma, STEADY_SHARE * np.linalg.norm(raw[-1])))

    def _due(self, frame: GyroFrame) -> list[tuple[int, Row]]:
        due, now, oldest = [], frame.stamp, frame.oldest_stamp
        for sample in self._waiting.due(now):
            if oldest <= sample[0] <= now:
                due.append(sample)
            else:
                self._last_refusal = MagnetometerState.OTHER_CLOCK
        return due

    def _measure_noise(self, raw: Array) -> None:
        """Follow the smallest second differences, which motion raises and noise alone keeps up."""
        if self._previous_raw is not None:
            raw = np.vstack([self._previous_raw, raw])
        self._previous_raw = raw[-2:]
        if len(raw) > 2:
            sigma = math.sqrt(noise_variance(raw, 2).mean())
            limited = min(sigma, 2 * self.noise) if self.noise else sigma
            self.noise += (limited - self.noise) * (0.05 if self.noise else 1.0)

    def _is_frozen(self, reading: FieldReading, raw: Array) -> bool:
        if self._last_change is None or (raw != self._held_raw).any():
            self._last_change, self._held_raw = reading, raw[-1]
        turn = np.linalg.norm(reading.turned_g - self._last_change.turned_g)
        return bool(turn > FROZEN_TURN and reading.stamp - self._last_change.stamp > SECOND)
