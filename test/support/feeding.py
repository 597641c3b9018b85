"""Samples of an aid, handed to a bare filter as its IMU samples reach their stamps."""

from imu_array_ros.core.types import SECOND
from imu_array_ros.core.waiting import Waiting


class Feed:
    def __init__(self, stamps, values, tell):
        self._waiting, self._tell = Waiting(10**6 * SECOND), tell
        for stamp, row in zip(stamps.tolist(), values.tolist(), strict=True):
            self._waiting.put(stamp, row)

    def until(self, stamp):
        for sample in self._waiting.due(stamp):
            self._tell(*sample)
