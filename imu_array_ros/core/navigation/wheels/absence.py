"""While the IMUs are away, the wheels carry the pose, with their own rate of turn."""

import cmath
import math

import numpy as np

from imu_array_ros.core.navigation.gaps import Cover
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.wheels.estimate import Estimate
from imu_array_ros.core.navigation.wheels.intervals import level_direction
from imu_array_ros.core.navigation.wheels.track import slope_of, velocity_of
from imu_array_ros.core.navigation.wheels.twists import STANDING, Twist, TwistStream
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.types import SECOND

STEP, MOST_STEPS = SECOND // 20, 2000
"""A gap is integrated in steps of this length, or in this many longer ones."""
SPEED_GUESS, TURN_GUESS = 2 * SECOND, 4 * SECOND
"""For so long the last speed and rate of turn are taken to go on, where nothing measures them."""
UNSEEN_TURN, UNSEEN_SPEED = 0.3, 0.5
"""rad/s and m/s: the sigma of what nothing measures."""
TIPPING, LARGEST_TIPPING = 0.02, 0.1
"""The sigma of the change of the vehicle's tilt: in rad per metre of its way, and at most."""


class Absence:
    """Integrates the odometry from the filter's time on. It changes nothing but itself."""

    def __init__(self, ins: Ins, twists: TwistStream, last: Twist, vehicle: VehicleModel) -> None:
        """`last` is the twist with which the gap began."""
        self._twists, self._turn_fit = twists, vehicle.turn_fit
        self._start = self.time = ins.stamp
        self._heading = level_direction(ins.mat_nb @ vehicle.mounting.mat_bv[:, 0])
        self._slope = slope_of(vehicle, ins.mat_nb[2])
        self._last, self._last_rate = last, float(ins.mat_nb[2] @ ins.strapdown.rate_b)
        self._cover, self._way = Cover(np.zeros(3), 0.0, 0.0, 0.0, 0.0), 0.0
        self.velocity_n, self.rate = np.zeros(3), 0.0
        """Of the last step."""

    def until(self, end: int) -> Cover:
        """Go on to this time, and return the motion since the start."""
        step = max(STEP, (end - self.time) // MOST_STEPS)
        while self.time < end:
            self._step(min(self.time + step, end))
        return self._cover

    def _step(self, end: int) -> None:
        twists, dt = self._twists, (end - self.time) / SECOND
        age = self.time - self._start
        read = twists.mean(self.time, end)
        if read is None and (latest := twists.latest(self.time)):
            read = latest.twist
        twist = read or (self._last if age < SPEED_GUESS else STANDING)
        if read and twists.has_turned:
            rate = self._turn_fit.turn_of(read) if read.moves else Estimate(0.0, 0.0)
        else:
            rate = Estimate(self._last_rate * (age < TURN_GUESS), UNSEEN_TURN)

        travel_n, travel_sigma, turn, turn_sigma, _ = self._cover
        self.time, self.rate = end, rate.value.real
        course = self._heading * cmath.exp(1j * (turn + self.rate * dt / 2))
        self.velocity_n = velocity_of(twist, course, self._slope)
        self._way += twist.speed * dt
        travel_sigma += dt * (turn_sigma * twist.speed if read else UNSEEN_SPEED + self._last.speed)
        self._cover = Cover(
            travel_n + self.velocity_n * dt,
            travel_sigma,
            turn + self.rate * dt,
            min(turn_sigma + rate.sigma * dt, math.pi),
            min(TIPPING * (self._way + travel_sigma), LARGEST_TIPPING),
        )
