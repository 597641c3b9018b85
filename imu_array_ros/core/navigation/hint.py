"""Outside word on whether the robot moves. To IMUs alone, steady travel looks like rest."""

import math
from collections import deque

import numpy as np

from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.types import SECOND, Row

LIFETIME = SECOND
STILL = np.repeat([0.005, 0.002], 3)
"""m/s and rad/s: a twist whose mean stays below this, beyond its noise, is a standstill.
A twist has its three velocities first, and then its three rates."""
SURE = 0.05
"""m/s or rad/s: one twist above this is motion."""
AVERAGED, NOISE_MARGIN = 8, 4.0


class MotionHint:
    """The latest word, which holds for a second of the IMU's time."""

    def __init__(self) -> None:
        self._moving = False
        self._recent: deque[Row] = deque(maxlen=AVERAGED)
        self._until: int | None = None

    def tell(self, stamp: int, twist: Row) -> None:
        """Take the three velocities and the three rates. NaN stands for what is not measured."""
        recent, twist = self._recent, [0.0 if math.isnan(each) else each for each in twist]
        if math.hypot(*twist) < SURE:
            recent.append(twist)
            noise = NOISE_MARGIN * np.std(recent, axis=0) / math.sqrt(len(recent))
            self._moving = bool((np.abs(np.mean(recent, axis=0)) > STILL + noise).any())
        else:
            recent.clear()
            self._moving = True
        self._until = stamp + LIFETIME

    def evidence(self, stamp: int) -> Evidence:
        if self._until is None or not 0 <= self._until - stamp <= 2 * LIFETIME:
            return Evidence.NONE
        return Evidence.MOVING if self._moving else Evidence.STANDING
