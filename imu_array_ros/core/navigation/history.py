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


class Corrections(NamedTuple):
    """The sum of the filter's corrections, as they apply to the solution at a time t.

    A correction of tilt or bias also changes the acceleration, and so the velocity before it:

        correction of the velocity at t = velocity + acceleration t
    """

    turn: Quaternion = NO_TURN
    velocity: Vector = ZERO  # at t = 0
    acceleration: Vector = ZERO


class History:
    """Holds each sample's solution beside the sum of the corrections up to then."""

    def __init__(self, stamp: int, strapdown: Strapdown) -> None:
        self._strapdown = strapdown
        self.clear(stamp)

    def clear(self, stamp: int) -> None:
        self._origin, self._corrections = stamp, Corrections()
        self._stamps: list[int] = []
        self._entries: list[tuple[Quaternion, Vector, Vector, Corrections]] = []
        self.record(stamp)

    def record(self, stamp: int) -> None:
        now = self._strapdown
        self._stamps.append(stamp)
        self._entries.append((now.quat_nb, now.velocity_n, now.rate_b, self._corrections))
        if stamp - self._stamps[0] > 2 * SPAN:
            old = bisect_left(self._stamps, stamp - SPAN)
            del self._stamps[:old], self._entries[:old]

    def correct(self, quat_nb: Quaternion, velocity_n: Vector, force_n: Vector) -> None:
        """Note that the present solution was corrected, from these values.

        Changes dv and da at the time T correct the velocity at t by dv + da (t - T). So `velocity`
        gains dv - da T, and `acceleration` gains da.
        """
        now, (turn, velocity, acceleration) = self._strapdown, self._corrections
        time = (self._stamps[-1] - self._origin) / SECOND
        velocity = _plus_difference(velocity, now.velocity_n, velocity_n)
        self._corrections = Corrections(
            quat_product(quat_product(now.quat_nb, _inverse(quat_nb)), turn),
            _plus_difference(velocity, now.force_n, force_n, -time),
            _plus_difference(acceleration, now.force_n, force_n),
        )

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
        (quat_nb, velocity_n, rate_b, then), now = self._entries[index], self._corrections
        time = (self._stamps[index] - self._origin) / SECOND
        quat_nb = quat_product(quat_product(now.turn, _inverse(then.turn)), quat_nb)
        velocity_n = _plus_difference(velocity_n, now.velocity, then.velocity)
        velocity_n = _plus_difference(velocity_n, now.acceleration, then.acceleration, time)
        return Past(quat_nb, velocity_n, rate_b)


def _inverse(quat: Quaternion) -> Quaternion:
    return quat[0], -quat[1], -quat[2], -quat[3]


def _plus_difference(start: Vector, a: Vector, b: Vector, share: float = 1.0) -> Vector:
    """Return start + share (a - b)."""
    return (
        start[0] + share * (a[0] - b[0]),
        start[1] + share * (a[1] - b[1]),
        start[2] + share * (a[2] - b[2]),
    )
