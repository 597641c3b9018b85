"""The attitude of the last seconds, so that a late measurement counts at its own stamp."""

from bisect import bisect_left

from imu_array_ros.core.navigation.strapdown import Strapdown, Vector
from imu_array_ros.core.rotations import Quaternion, quat_from_rotvec, quat_product
from imu_array_ros.core.types import SECOND

SPAN = 3 * SECOND
"""At least this much of the past is kept."""
NO_TURN = (1.0, 0.0, 0.0, 0.0)


class History:
    """Holds each sample's attitude and rate, beside the product of the corrections up to then."""

    def __init__(self, stamp: int, strapdown: Strapdown) -> None:
        self._strapdown = strapdown
        self.clear(stamp)

    def clear(self, stamp: int) -> None:
        self._corrections: Quaternion = NO_TURN
        self._stamps: list[int] = []
        self._entries: list[tuple[Quaternion, Vector, Quaternion]] = []
        self.record(stamp)

    def record(self, stamp: int) -> None:
        self._stamps.append(stamp)
        self._entries.append((self._strapdown.quat_nb, self._strapdown.rate_b, self._corrections))
        if stamp - self._stamps[0] > 2 * SPAN:
            old = bisect_left(self._stamps, stamp - SPAN)
            del self._stamps[:old], self._entries[:old]

    def correct(self, quat_nb: Quaternion) -> None:
        """Note that the present attitude was corrected, from this one."""
        turn = quat_product(self._strapdown.quat_nb, _inverse(quat_nb))
        self._corrections = quat_product(turn, self._corrections)

    def at(self, stamp: int) -> Quaternion | None:
        """Return the attitude at a stamp, with all later corrections, if there is a record."""
        if not self._stamps[0] <= stamp <= self._stamps[-1]:
            return None
        index = bisect_left(self._stamps, stamp)
        quat_nb, rate_b, then = self._entries[index]
        quat_nb = quat_product(quat_product(self._corrections, _inverse(then)), quat_nb)
        back = (stamp - self._stamps[index]) / SECOND
        return quat_product(quat_nb, quat_from_rotvec(*(back * rate for rate in rate_b)))


def _inverse(quat: Quaternion) -> Quaternion:
    return quat[0], -quat[1], -quat[2], -quat[3]
