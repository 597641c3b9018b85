"""An attitude that needs no rest: the navigation filter, told that a robot's speed is bounded.

A tilt error makes the integrated velocity grow without end, whereas a robot's comes back to zero.
Unlike pulling the tilt towards the accelerometer, this is not misled by a curve or by braking.
"""

import math

import numpy as np

from imu_array_ros.core.navigation.alignment import ROUGH_TILT
from imu_array_ros.core.navigation.error_model import BG, DV, EPS
from imu_array_ros.core.navigation.ins import GATE, Ins
from imu_array_ros.core.navigation.stops import Stop
from imu_array_ros.core.rotations import shortest_turn
from imu_array_ros.core.types import ACCEL, GYRO, Array

SPEED, SWING = 0.7, 0.5
"""A hand or a drone moves at about this many m/s, in one direction for this many seconds."""
LEAST_SPEED, SPEED_MEMORY = 0.4, 10.0
"""The bound follows the speed of the last seconds, down to this many m/s."""
STEADY = 0.5
"""Seconds over which the velocity is averaged first: faster swings say nothing of the tilt."""
BRISK = 0.25
"""Above this mean square of an axis's velocity, a robot also keeps its direction for longer."""
BLIND_SPEED, BLIND_SWING = 2.0, 3.0
"""While the tilt is rough, the filter cannot see how fast the robot is. So it allows for this many
m/s over this many seconds."""
BLIND_TIME, SHORTEST_BLIND = 20.0, 4.0
"""That fades within the first for a robot that proves to move at `SPEED`, and sooner if slower."""
SURPRISE = 3.0
"""Speed beyond this many sigma of that, and of the filter's own doubt, is a vehicle's."""
CRUISE = 30.0
"""Seconds for which a vehicle keeps its velocity."""
FASTEST = 60.0
"""m/s. A velocity beyond this is the filter's mistake, and so is..."""
LONGEST_PUSH = 60.0
"""...a steady, straight acceleration of this many seconds."""
SLOWEST_TURN = 0.002
"""rad/s. A steady rate below this is a bias that has changed, as in warming up."""
TIPPING_PROOF = 2.0
"""Seconds after which gravity that stays put proves a steady tipping rate to be a bias."""
TILT = slice(EPS.start, EPS.stop - 1)


class Attitude:
    """Gives `ins` its measurements. `recoveries` counts the times that it proved to be wrong."""

    def __init__(self, ins: Ins, at_rest: bool) -> None:
        self.ins, self.recoveries = ins, 0
        self.cruise = 0.0
        """The square of the speed that is a vehicle's."""
        self.steady_turn = 0.0
        """A rate at the last stop that was not taken for bias."""
        self._pushed_for, self._usual = 0.0, SPEED**2 / 4
        self._steady = 0j  # the level velocity
        self._blind = 0.0
        if not at_rest:
            self._forget_speed()

    def bound_speed(self, seconds: float) -> None:
        ins = self.ins
        east, north, up = ins.strapdown.velocity_n
        self._steady += min(seconds / STEADY, 1) * (complex(east, north) - self._steady)
        speed = abs(self._steady) ** 2
        covariance = ins.full_covariance
        expected = SURPRISE**2 * (SPEED**2 + (covariance[3, 3] + covariance[4, 4]) / 2)
        self.cruise = max(self.cruise * (1 - min(seconds / CRUISE, 1)), speed - expected)
        if math.hypot(east, north, up) > FASTEST:
            self.recover()
            return
        self._usual += min(seconds / SPEED_MEMORY, 1) * (min(speed, 9 * SPEED**2) / 2 - self._usual)
        swing = (LEAST_SPEED**2 + self._usual) * SWING
        self._blind *= math.exp(-seconds / (SHORTEST_BLIND + BLIND_TIME * self._usual / SPEED**2))
        level = max(swing * max(self._usual / BRISK, 1.0) + self.cruise * CRUISE, self._blind)
        variance = np.array([level, level, swing + level / 100]) * (2 / seconds)
        ins.observe_velocity(variance, math.inf)

    def observe_stop(self, stop: Stop, still: bool) -> bool:
        """Learn from a stop; `still` says that another source confirms it. Tell if it was one."""
        ins = self.ins
        rate = stop.piece.mean[GYRO] - ins.strapdown.bias[GYRO]
        self.steady_turn = 0.0
        if not ins.observe_zero_rate(stop):
            up, size = ins.mat_nb[2], float(np.linalg.norm(rate))
            tipping = rate - up * (up @ rate)
            if stop.seconds < TIPPING_PROOF:
                return False
            if size < SLOWEST_TURN or still:
                ins.widen(BG, np.outer(rate, rate) + size**2 / 10 * np.eye(3))
            elif np.linalg.norm(tipping) > size / 6 and self._gravity_stays(stop, tipping):
                ins.widen(BG, np.outer(tipping, tipping))
                self.recover(gently=True)
            else:
                self.steady_turn = size
            return False
        if ins.observe_no_acceleration(stop):
            self._pushed_for = self._blind = 0.0
        else:
            self._pushed_for += stop.piece.seconds * (
                LONGEST_PUSH / TIPPING_PROOF if still else 1.0
            )
            if self._pushed_for > LONGEST_PUSH:
                self.recover(gently=True)
        return True

    def _gravity_stays(self, stop: Stop, tipping: Array) -> bool:
        if np.linalg.norm(tipping) < SLOWEST_TURN:
            return False
        expected = np.linalg.norm(tipping) * self.ins.strapdown.gravity * stop.seconds
        moved = np.linalg.norm(stop.piece.mean[ACCEL] - stop.first_mean[ACCEL])
        return bool(moved + math.sqrt(GATE * stop.variance[ACCEL].max()) < expected / 2)

    def recover(self, gently: bool = False) -> None:
        """The measurements say that the filter is wrong: start the tilt afresh."""
        self.recoveries += 1
        self.level(np.array(self.ins.values[ACCEL]))
        if not gently:
            self.ins.doubt_biases()

    def level(self, force_b: Array) -> None:
        """Take the tilt from this specific force, and forget the velocity. The heading stays."""
        ins, size = self.ins, np.linalg.norm(force_b)
        force_n = ins.mat_nb @ force_b / size if size else np.array([0.0, 0.0, 1.0])
        ins.turn(shortest_turn(force_n, np.array([0.0, 0.0, 1.0])))
        self._forget_speed()
        ins.reset(TILT, ROUGH_TILT**2 * np.eye(2))

    def _forget_speed(self) -> None:
        self.ins.halt()
        self.ins.reset(DV, np.diag([BLIND_SPEED, BLIND_SPEED, SPEED]) ** 2)
        self.cruise, self._pushed_for, self._steady = 0.0, 0.0, 0j
        self._blind = BLIND_SPEED**2 * BLIND_SWING
