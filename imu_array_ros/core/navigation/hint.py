"""Outside word on whether the robot moves. To IMUs alone, steady travel looks like rest."""

from imu_array_ros.core.types import SECOND

LIFETIME = SECOND
STILL_SPEED, STILL_RATE = 0.005, 0.002


class MotionHint:
    """The latest word, which holds for a second of the IMU's time."""

    def __init__(self) -> None:
        self._moving = False
        self._until: int | None = None

    def tell(self, stamp: int, speed: float, rate: float) -> None:
        self._moving = not (speed < STILL_SPEED and rate < STILL_RATE)
        self._until = stamp + LIFETIME

    def _holds(self, stamp: int) -> bool:
        return self._until is not None and 0 <= self._until - stamp <= 2 * LIFETIME

    def moving(self, stamp: int) -> bool:
        return self._moving and self._holds(stamp)

    def still(self, stamp: int) -> bool:
        return not self._moving and self._holds(stamp)
