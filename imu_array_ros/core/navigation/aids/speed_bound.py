"""A robot's speed is bounded. That keeps the attitude level, with no rest.

A tilt error makes the integrated velocity grow without end, whereas a robot's comes back to zero.
Unlike pulling the tilt towards the accelerometer, this is not misled by a curve or by braking.

The measurement is "velocity = 0", and its noise is the robot's true velocity. A velocity of
variance v^2 that keeps its direction for T seconds acts like white noise of variance 2 v^2 T / dt.
The product v^2 T, in m^2/s, is called the spread here. It follows what the robot is seen to do.
"""

import math
from collections.abc import Callable

import numpy as np

from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus, FilterLostError
from imu_array_ros.core.navigation.aids.zero_velocity import measure_velocity
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Reach
from imu_array_ros.core.navigation.stops import Evidence, Stop
from imu_array_ros.core.navigation.strapdown import ZERO

SPEED, SWING = 0.7, 0.5
"""A hand or a drone moves at about this many m/s, in one direction for this many seconds."""
LEAST_SPEED, SPEED_MEMORY = 0.4, 10.0
"""The bound follows the speed of the last so many seconds, down to this many m/s."""
SMOOTHING = 0.5
"""s over which the velocity is averaged first: faster swings say nothing of the tilt."""
BRISK = 0.5
"""m/s on one axis. A robot that is faster also keeps its direction for longer."""
BLIND_SPEED, BLIND_SWING = 2.0, 3.0
"""While the tilt is rough, the filter cannot see how fast the robot is. So it allows for this many
m/s over this many seconds."""
BLIND_TIME, SHORTEST_BLIND = 20.0, 4.0
"""s. That fades within the first for a robot that moves at `SPEED`, and sooner for a slower one."""
SURPRISE = 3.0
"""Speed beyond this many sigma of `SPEED` and of the filter's own error is a vehicle's cruise."""
CRUISE = 30.0
"""s for which a vehicle keeps its velocity."""
CLIMB_SHARE = 0.1
"""A vehicle climbs at up to this share of its level speed."""
FASTEST = 60.0
"""m/s. A velocity beyond this is the filter's mistake."""


class SpeedBound(Aid):
    """It only hints at the heading and at the bias about the vertical, so it leaves them alone."""

    name = "speed_bound"

    def __init__(self, is_needed: Callable[[], bool]) -> None:
        """`is_needed` gives False while another aid keeps the attitude level."""
        self._is_needed = is_needed
        self._reset()

    def _reset(self) -> None:
        self._velocity = 0j  # level and smoothed: east + j north
        self._usual_square = SPEED**2 / 4  # of the velocity on one axis
        self._cruise_square = 0.0
        self._blind_spread = 0.0

    @property
    def cruise(self) -> float:
        """m/s: the speed of a vehicle, if the robot has lately shown one."""
        return math.sqrt(self._cruise_square)

    def start(self, ins: Ins) -> None:
        self._reset()

    def forget_speed(self, ins: Ins) -> None:
        """The tilt is rough, so the velocity that was integrated with it means nothing."""
        ins.set_velocity(ZERO, np.diag([BLIND_SPEED, BLIND_SPEED, SPEED]) ** 2)
        self._velocity, self._cruise_square = 0j, 0.0
        self._blind_spread = BLIND_SPEED**2 * BLIND_SWING

    def step(self, ins: Ins, seconds: float) -> None:
        velocity, rows = ins.strapdown.velocity_n, ins.velocity_rows()
        is_needed = self._is_needed()
        if is_needed and math.hypot(*velocity) > FASTEST:
            raise FilterLostError(biases_too=True)
        self._follow(complex(*velocity[:2]), float(ins.expected(rows[:2]).trace()) / 2, seconds)
        if is_needed:
            noise = np.diag(self._spreads()) * (2 / seconds)
            self.observe(ins, measure_velocity(ins, noise), reach=Reach.NOT_HEADING)

    def _follow(self, velocity: complex, error_variance: float, seconds: float) -> None:
        """Learn how fast the robot is, from the filter's level velocity."""
        self._velocity += min(seconds / SMOOTHING, 1) * (velocity - self._velocity)
        square = abs(self._velocity) ** 2
        unexplained = square - SURPRISE**2 * (SPEED**2 + error_variance)
        faded = self._cruise_square * (1 - min(seconds / CRUISE, 1))
        self._cruise_square = max(faded, unexplained)
        per_axis = min(square, (SURPRISE * SPEED) ** 2) / 2
        self._usual_square += min(seconds / SPEED_MEMORY, 1) * (per_axis - self._usual_square)
        blind_time = SHORTEST_BLIND + BLIND_TIME * self._usual_square / SPEED**2
        self._blind_spread *= math.exp(-seconds / blind_time)

    def _spreads(self) -> list[float]:
        """Return the spread towards east, north and up."""
        # Motion to and fro, as of a hand, lasts for `SWING` on any axis.
        swing = (LEAST_SPEED**2 + self._usual_square) * SWING
        # Level motion lasts longer if it is brisk, and a vehicle's lasts for `CRUISE`.
        longer = max(self._usual_square / BRISK**2, 1.0)
        level = max(swing * longer + self._cruise_square * CRUISE, self._blind_spread)
        vertical = swing + level * CLIMB_SHARE**2
        return [level, level, vertical]

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        if stop and not stop.is_doubtful:  # gravity has shown the tilt
            self._blind_spread = 0.0

    def evidence(self, time: int) -> Evidence:
        return Evidence.HOLDS_SPEED if abs(self._velocity) > SPEED else Evidence.NONE

    def status(self) -> AidStatus:
        is_needed = self._is_needed()
        return AidStatus(self.name, is_needed, "" if is_needed else "The velocity is measured.")
