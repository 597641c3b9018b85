"""The wheels beside the accelerometers, between an earlier interval and a later one.

They are compared by the *size* of the change of velocity. A size needs no mounting, so a wrongly
learnt one cannot turn the verdict against the wheels:

    mismatch = |change that the wheels read| - |change that the IMUs felt|

In a curve, the size hides a gentle change of speed. That is just what a frozen twist misses. So a
twist that repeats itself is compared by direction too, if the mounting is well known.
"""

import math
from typing import NamedTuple

from imu_array_ros.core.navigation.wheels.intervals import Interval
from imu_array_ros.core.navigation.wheels.twists import Twist
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.types import SECOND

LEAST_TOLERANCE, CHANGE_SHARE = 0.05, 0.2
"""Sound wheels may differ by this many m/s, plus this share of the change that both agree on."""
SIGMAS = 2.0
"""The tolerance also covers this many sigma of the lever arm, the timing and the filter's drift."""
NOISE_SIGMAS = 5.0
"""And it covers this many times the usual mismatch."""
EXACT_DIRECTION = 0.07
"""rad: the sigma of a well-known mounting. Its error then stays within `CHANGE_SHARE`."""
IDLE = 0.02
"""m/s. Wheels that are slower carry no robot along, though they may twitch while it is lifted."""


class SpeedCheck(NamedTuple):
    mismatch: float  # m/s
    tolerance: float  # m/s, without the part for the usual mismatch

    def excess(self, usual: float) -> float:
        """Return by how much the mismatch is too large, given its usual RMS."""
        return abs(self.mismatch) - math.hypot(self.tolerance, NOISE_SIGMAS * usual)


def are_idle(*twists: Twist) -> bool:
    return all(each.speed < IDLE for each in twists)


def compare(vehicle: VehicleModel, then: Interval, now: Interval) -> SpeedCheck:
    """Both intervals must have the wheels' twist."""
    assert then.wheels is not None and now.wheels is not None
    read_change = now.wheels.level * now.direction - then.wheels.level * then.direction
    change = felt_change(vehicle, then, now)
    read, felt = abs(read_change), abs(change)
    if are_idle(then.wheels, now.wheels):  # on a slope, driving changes the climb too
        felt = math.hypot(felt, now.climb - then.climb)
    mismatch = read - felt
    if now.may_be_frozen and vehicle.axis.sigma < EXACT_DIRECTION:
        mismatch = abs(vehicle.axis.value * read_change - change)
    unknowns = (
        vehicle.lever.sigma * abs(swing(then, now)),
        vehicle.timing_error(now) * abs(now.acceleration - then.acceleration),
        drifted(then, now),
    )
    usual = LEAST_TOLERANCE + CHANGE_SHARE * min(read, felt)
    return SpeedCheck(mismatch, usual + SIGMAS * math.hypot(*unknowns))


def swing(then: Interval, now: Interval) -> complex:
    """Return how turning has changed the velocity of a point that is 1 m ahead of the origin."""
    return 1j * (now.rate * now.direction - then.rate * then.direction)


def felt_change(vehicle: VehicleModel, then: Interval, now: Interval) -> complex:
    """Return the change of the level velocity of the vehicle's origin, by the IMUs."""
    return now.velocity - then.velocity - vehicle.lever.value * swing(then, now)


def drifted(then: Interval, now: Interval) -> float:
    """Return the sigma of a felt change, in m/s."""
    seconds = (now.middle - then.middle) / SECOND
    hidden = max(now.gap_variance - then.gap_variance, 0.0)
    return math.sqrt((max(then.drift, now.drift) * seconds) ** 2 + hidden)
