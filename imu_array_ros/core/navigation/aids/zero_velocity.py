"""At a stop the velocity is zero, which takes out most of the drift since the last stop."""

import math

import numpy as np

from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.error_model import DP, EPS
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement
from imu_array_ros.core.navigation.stops import Stop
from imu_array_ros.core.types import ACCEL, GYRO, Array

REST_SPEED = 0.005
"""m/s that an array at rest may have."""
SWAY_TIME, SWAY_ARM = 0.3, 0.3
"""s and m: they turn the acceleration and the rate that are left at a stop into a speed."""
TRAVEL_GATE = 8.0**2
"""A velocity beyond this chi-square is travel, however quiet the array is."""
PATIENCE = 2.0
"""s. A smaller miss that lasts so long is no start of a ride: the covariance was too small."""
LONGEST_RIDE = 120.0
"""s. Travel that cannot be told from a stop for so long is the filter's mistake."""
BRAKED = 0.2
"""Below this share of its top speed since the last stop, a quiet robot has stopped."""


def measure_velocity(ins: Ins, noise: Array) -> Measurement:
    """The velocity is zero, but for an error with this covariance (3, 3)."""
    return Measurement(ins.velocity_rows(), np.array(ins.strapdown.velocity_n), noise)


class ZeroVelocity(Aid):
    """A smooth ride, as in a lift, looks like a stop. Only the velocity tells them apart."""

    name = "zero_velocity"

    def __init__(self) -> None:
        self.updates = 0
        self._in_use = False
        self._reset()

    def _reset(self) -> None:
        self._top_speed = 0.0
        self._refused_for = 0.0
        self._ride: Array | None = None  # the velocity that most clearly proved travel
        self._ride_miss = TRAVEL_GATE

    def start(self, ins: Ins) -> None:
        self._reset()

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        self._in_use = False
        self._top_speed = max(self._top_speed, math.hypot(*ins.strapdown.velocity_n))
        if stop is None:
            self._refused_for = 0.0
            return
        ins.propagate()
        variance = REST_SPEED**2
        variance += stop.sway[ACCEL].sum() * SWAY_TIME**2 + stop.sway[GYRO].sum() * SWAY_ARM**2
        rows, velocity, _ = halt = measure_velocity(ins, variance * np.eye(3))
        miss = ins.miss(halt)
        if self._is_travel(ins, stop, halt, miss):
            self._refused_for += stop.piece.seconds
            return
        _allow_for_nonlinearity(ins, rows, variance)
        if miss > halt.gate:
            _allow_for_miss(ins, velocity, miss)
        self._in_use = self.observe(ins, halt)
        self.updates += 1
        self._reset()

    def _is_travel(self, ins: Ins, stop: Stop, halt: Measurement, miss: float) -> bool:
        velocity = halt.residual
        level_speed, climb = math.hypot(*velocity[:2]), abs(velocity[2])
        has_braked = math.hypot(level_speed, climb) <= BRAKED * self._top_speed
        # Wheels that stand say nothing about a lift.
        is_confirmed = stop.is_confirmed and level_speed > climb
        if has_braked or is_confirmed or self._refused_for > LONGEST_RIDE:
            return False
        if miss > self._ride_miss:
            self._ride, self._ride_miss = velocity, miss
        # The covariance grows during a ride, until it allows a stop too. So ask which fits best.
        if (
            self._ride is not None
            and ins.miss(halt._replace(residual=velocity - self._ride)) < miss
        ):
            return True
        return miss > TRAVEL_GATE or (miss > halt.gate and self._refused_for < PATIENCE)

    def status(self) -> AidStatus:
        reason = "The robot has not stopped."
        if self._refused_for:
            reason = "The array is quiet, but its velocity shows steady travel."
        return AidStatus(self.name, self._in_use, "" if self._in_use else reason)


def _allow_for_nonlinearity(ins: Ins, rows: Array, noise: float) -> None:
    """Add the variance that the linear model omits to the velocity, and if large to the position.

    A large tilt error loses gravity, which adds (velocity variance) (attitude variance) / 4.
    The position's sigma over the velocity's gives the time for which such an error has acted.
    """
    velocity_variance = ins.expected(rows).trace()
    nonlinear = float(velocity_variance * ins.covariance[EPS, EPS].trace() / 4)
    if nonlinear > noise:
        seconds_squared = ins.covariance[DP, DP].trace() / velocity_variance
        ins.widen_position(nonlinear * seconds_squared * np.eye(3))
    ins.widen_velocity(nonlinear * np.eye(3))


def _allow_for_miss(ins: Ins, velocity: Array, miss: float) -> None:
    """The robot stands, so a large chi-square shows that the covariance was too small.

    All of it is scaled until the chi-square has its mean of 3, but at most as for `TRAVEL_GATE`.
    What is beyond that is put down to the velocity alone.
    """
    ins.widen_all(min(miss, TRAVEL_GATE) / 3)
    if miss > TRAVEL_GATE:
        ins.widen_velocity(np.outer(velocity, velocity))
