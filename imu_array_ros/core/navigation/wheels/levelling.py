"""The tilt from the wheels: the specific force less the vehicle's acceleration is gravity."""

import cmath
import math

import numpy as np

from imu_array_ros.core.navigation.aids.aid import Aid
from imu_array_ros.core.navigation.aids.odometry import (
    Acceleration,
    acceleration_rows,
    measure_acceleration,
)
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Reach
from imu_array_ros.core.navigation.wheels.comparison import swing
from imu_array_ros.core.navigation.wheels.intervals import Interval, IntervalCutter
from imu_array_ros.core.navigation.wheels.twists import Twist
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.rotations import about_vertical
from imu_array_ros.core.types import SECOND, Array

INTERVALS = 6
"""One measurement spans this many."""
LEAST_ERROR, ERROR_SHARE = 0.01, 0.1
"""The error of the wheels' acceleration: in m/s^2, and as a share of it."""
LASTING = 4.0
"""A wrong lever arm errs alike throughout a turn, so its sigma counts this many times."""
PITCHING = 0.03
"""rad/s at which the slope of the ground may change. Times the speed, it is a vertical force."""
MOST_REJECTED = 3
"""The tilt is wrong if so many measurements in a row contradict it, with no slip."""
LEAST_DRIFT = 0.02
"""m/s^2: the error of the filter's acceleration in motion, however well it claims to know it."""


class Levelling:
    """Call `add` for each interval in which the wheels count, and `level` when it says so."""

    def __init__(self, ins: Ins, aid: Aid, vehicle: VehicleModel, cutter: IntervalCutter) -> None:
        self._ins, self._aid, self._vehicle, self._cutter = ins, aid, vehicle, cutter
        self._intervals: list[Interval] = []
        self._rejected = 0

    def drift(self) -> float:
        """m/s^2: the sigma of the filter's acceleration, on its worst axis."""
        variances = self._ins.expected(acceleration_rows(self._ins, self._ins.mat_nb)).diagonal()
        return math.sqrt(variances.max() + LEAST_DRIFT**2)

    def interrupt(self) -> None:
        self._intervals = []

    def add(self, interval: Interval) -> bool:
        self._intervals.append(interval)
        # An interval from before a correction would make that correction a second time.
        self._intervals = [each for each in self._intervals if each.start >= self._ins.revised_at]
        return len(self._intervals) >= INTERVALS

    def level(self, noise: float) -> None:
        """`noise` is the error of one interval's velocity, in m/s."""
        ins = self._ins
        measurement = measure_acceleration(ins, self._acceleration(noise))
        is_used = self._aid.observe(ins, measurement, measurement.gate, Reach.TILT)
        self._rejected = 0 if is_used else self._rejected + 1
        if self._rejected >= MOST_REJECTED:
            ins.widen_acceleration(math.hypot(*measurement.residual.tolist()))
        self._intervals = self._intervals[-1:]

    def _acceleration(self, noise: float) -> Acceleration:
        """Compare the first interval with the last."""
        ins, vehicle, axis = self._ins, self._vehicle, self._vehicle.axis
        first, last = self._intervals[0], self._intervals[-1]
        seconds = (last.middle - first.middle) / SECOND
        before, after = (each.counted.level * each.direction for each in (first, last))
        driving, swinging = (after - before) / seconds, swing(first, last) / seconds
        jerk = abs(last.acceleration - first.acceleration) / seconds
        error = math.hypot(
            LEAST_ERROR,
            math.sqrt(2) * noise / seconds,
            math.hypot(ERROR_SHARE, axis.sigma) * abs(driving),
            LASTING * vehicle.lever.sigma * abs(swinging),
            vehicle.timing_error(last) * jerk,
        )
        to_filter = self._cutter.to_filter(ins.mat_nb)

        def in_filter(level: complex, vertical: float) -> Array:
            return np.array([(level * to_filter).real, (level * to_filter).imag, vertical])

        read = axis.value * driving + vehicle.lever.value * swinging
        turn_since = cmath.phase(self._cutter.heading * (first.heading + last.heading).conjugate())
        return Acceleration(
            felt_n=in_filter(last.velocity - first.velocity, last.climb - first.climb) / seconds,
            read_n=in_filter(read, (last.counted.climb - first.counted.climb) / seconds),
            variances=np.array([error, error, math.hypot(error, PITCHING * abs(after))]) ** 2,
            velocity_n=in_filter(axis.value * (before + after) / 2, 0.0),
            mat_nb=about_vertical(-turn_since) @ ins.mat_nb,
            age=(ins.stamp - (first.middle + last.middle) // 2) / SECOND,
        )

    def set_velocity(self, twist: Twist, sigma: float) -> None:
        """Give the filter the wheels' velocity, from which it goes on if they fall silent."""
        ins, vehicle = self._ins, self._vehicle
        rate = float(ins.mat_nb[2] @ ins.strapdown.rate_b)
        own = vehicle.axis.value * twist.level + 1j * rate * vehicle.lever.value
        velocity = self._cutter.to_filter(ins.mat_nb) * self._cutter.heading * own
        variance = sigma**2 + (vehicle.axis.sigma * twist.speed) ** 2
        ins.set_velocity((velocity.real, velocity.imag, twist.climb), variance * np.eye(3))
