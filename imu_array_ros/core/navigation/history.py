"""The solution of the last seconds, so that a late measurement counts at its own stamp."""

import math
from bisect import bisect_left
from typing import NamedTuple

from imu_array_ros.core.navigation.strapdown import ZERO, Strapdown, Vector, rotate
from imu_array_ros.core.rotations import Quaternion, quat_from_rotvec, quat_product
from imu_array_ros.core.types import SECOND

SPAN = 3 * SECOND
"""At least this much of the past is kept."""
NO_TURN = (1.0, 0.0, 0.0, 0.0)


class Past(NamedTuple):
    """The solution at one instant, with all corrections that were made since."""

    quat_nb: Quaternion
    velocity_n: Vector
    rate_b: Vector

    @property
    def velocity_b(self) -> Vector:
        return rotate(_inverse(self.quat_nb), self.velocity_n)

    def turn_to(self, later: "Past") -> Vector:
        """Return the rotation vector from this attitude to a later one, in the array's axes."""
        w, x, y, z = quat_product(_inverse(self.quat_nb), later.quat_nb)
        sine = math.hypot(x, y, z)
        scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
        return scale * x, scale * y, scale * z


class History:
    """Holds each sample's solution beside the sum of the corrections up to then."""

    def __init__(self, stamp: int, strapdown: Strapdown) -> None:
        self._strapdown = strapdown
        self.clear(stamp)

    def clear(self, stamp: int) -> None:
        self._corrections: tuple[Quaternion, Vector] = NO_TURN, ZERO
        self._stamps: list[int] = []
        self._entries: list[tuple[Quaternion, Vector, Vector, tuple[Quaternion, Vector]]] = []
        self.record(stamp)

    def record(self, stamp: int) -> None:
        now = self._strapdown
        self._stamps.append(stamp)
        self._entries.append((now.quat_nb, now.velocity_n, now.rate_b, self._corrections))
        if stamp - self._stamps[0] > 2 * SPAN:
            old = bisect_left(self._stamps, stamp - SPAN)
            del self._stamps[:old], self._entries[:old]

    def correct(self, quat_before: Quaternion, velocity_before: Vector) -> None:
        """Note that the present solution was corrected, from these values."""
        now, (turn, change) = self._strapdown, self._corrections
        turn = quat_product(quat_product(now.quat_nb, _inverse(quat_before)), turn)
        self._corrections = turn, _plus_difference(change, now.velocity_n, velocity_before)

    def at(self, stamp: int) -> Past | None:
        """Return the solution at this stamp; None if that is too old, or still to come."""
        if not self._stamps[0] <= stamp <= self._stamps[-1]:
            return None
        index = bisect_left(self._stamps, stamp)
        quat_nb, velocity_n, rate_b = after = self._corrected(index)
        if self._stamps[index] == stamp:
            return after
        back = (stamp - self._stamps[index]) / SECOND
        share = (self._stamps[index] - stamp) / (self._stamps[index] - self._stamps[index - 1])
        earlier_n = self._corrected(index - 1).velocity_n
        return Past(
            quat_product(quat_nb, quat_from_rotvec(*(back * rate for rate in rate_b))),
            _plus_difference(velocity_n, earlier_n, velocity_n, share),
            rate_b,
        )

    def _corrected(self, index: int) -> Past:
        quat_nb, velocity_n, rate_b, (turn_then, change_then) = self._entries[index]
        turn_now, change_now = self._corrections
        quat_nb = quat_product(quat_product(turn_now, _inverse(turn_then)), quat_nb)
        return Past(quat_nb, _plus_difference(velocity_n, change_now, change_then), rate_b)


def _inverse(quat: Quaternion) -> Quaternion:
    return quat[0], -quat[1], -quat[2], -quat[3]


def _plus_difference(start: Vector, a: Vector, b: Vector, share: float = 1.0) -> Vector:
    """Return start + share (a - b)."""
    return (
        start[0] + share * (a[0] - b[0]),
        start[1] + share * (a[1] - b[1]),
        start[2] + share * (a[2] - b[2]),
    )
