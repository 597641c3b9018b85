"""Outside word on whether the robot moves. To IMUs alone, steady travel looks like rest."""

from imu_array_ros.core.navigation.stops import Evidence
from imu_array_ros.core.navigation.wheels.standstill import Standstill, measured_parts
from imu_array_ros.core.types import SECOND, Row

LIFETIME = SECOND


class MotionHint:
    """The latest word, which holds for a second of the IMU's time."""

    def __init__(self) -> None:
        self._standstill, self._moving = Standstill(), False
        self._until: int | None = None

    def tell(self, stamp: int, twist: Row) -> None:
        """Take the three velocities and the three rates."""
        self._moving = not self._standstill.is_standing(stamp, measured_parts(twist))
        self._until = stamp + LIFETIME

    def evidence(self, stamp: int) -> Evidence:
        if self._until is None or not 0 <= self._until - stamp <= 2 * LIFETIME:
            return Evidence.NONE
        return Evidence.MOVING if self._moving else Evidence.STANDING
