"""A bridge: the velocity that the accelerometers lead to, from the last one of sound wheels."""

import math

from imu_array_ros.core.navigation.wheels.comparison import (
    CHANGE_SHARE,
    SIGMAS,
    drifted,
    felt_change,
)
from imu_array_ros.core.navigation.wheels.intervals import Interval
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel


class Bridge:
    """Velocities are level and in the vehicle's axes, as the wheels read them."""

    def __init__(self, vehicle: VehicleModel, anchor: Interval) -> None:
        """The `anchor` is the last interval whose twist is sound."""
        self._vehicle, self.anchor, self.before = vehicle, anchor, anchor.counted.level

    def velocity(self, now: Interval) -> complex:
        """Return the velocity before plus the change felt since.

        Until the direction of travel is known, no change can be applied.
        """
        vehicle, axis = self._vehicle, self._vehicle.axis.value
        if not vehicle.knows_direction:
            return self.before
        fixed = self.before * axis * self.anchor.direction + felt_change(vehicle, self.anchor, now)
        return fixed / (axis * now.direction)

    def stands(self, now: Interval, at_most: float) -> bool:
        """Tell whether the velocity is zero within its doubt, and within so many m/s."""
        speed = abs(self.velocity(now))
        if not self._vehicle.knows_direction:  # but a change as large as the speed may be a stop
            speed = abs(abs(felt_change(self._vehicle, self.anchor, now)) - speed)
        sigma = math.hypot(CHANGE_SHARE * abs(self.before), drifted(self.anchor, now))
        return speed < min(SIGMAS * sigma, at_most)

    def sigma(self, now: Interval) -> float:
        """m/s: the error of `velocity`."""
        share = CHANGE_SHARE if self._vehicle.knows_direction else 1.0
        change = abs(felt_change(self._vehicle, self.anchor, now))
        return math.hypot(share * change, drifted(self.anchor, now))


def between(value: complex, *bounds: complex) -> complex:
    """Keep each part of a velocity within the range that the bounds span."""
    forward, left = [each.real for each in bounds], [each.imag for each in bounds]
    return complex(
        min(max(value.real, min(forward)), max(forward)), min(max(value.imag, min(left)), max(left))
    )
