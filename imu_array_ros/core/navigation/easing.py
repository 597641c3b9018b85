"""Corrections are let into the published pose gradually, so that it has no steps (REP 105)."""

import math

import numpy as np

from imu_array_ros.core.navigation.strapdown import ZERO, Vector
from imu_array_ros.core.rotations import Quaternion, quat_product
from imu_array_ros.core.types import Array

TIME_CONSTANT = 0.5
"""s in which most of a small correction is let in."""
FASTEST_TURN = math.radians(20.0)
"""rad/s at which a large correction of the heading is let in..."""
LARGEST_TURN = math.radians(0.25)
"""...but no more than this many rad from one sample to the next, however slow the stream is."""
NEGLIGIBLE = 1e-7
"""rad or m. Less than this is let in at once, which saves the work for each sample."""


class Easing:
    """Holds what the filter has corrected, and the published pose has not yet."""

    def __init__(self) -> None:
        self.turn = 0.0
        self.shift: Vector = ZERO

    def withhold(self, shift: Array, turn: float) -> None:
        """Take a correction of position and heading that the filter has just made."""
        self.turn = math.remainder(self.turn + turn, math.tau)
        self.shift = tuple((shift + self.shift).tolist())

    def let_in_turn(self, seconds: float) -> None:
        size = abs(self.turn)
        step = min(size * seconds / TIME_CONSTANT, FASTEST_TURN * seconds, LARGEST_TURN, size)
        self.turn = math.copysign(size - step, self.turn) if size > NEGLIGIBLE else 0.0

    def let_in_shift(self, seconds: float, fastest: float) -> None:
        """`fastest` is in m/s."""
        x, y, z = self.shift
        size = math.hypot(x, y, z)
        if size > NEGLIGIBLE:
            left = max(1 - seconds * min(1 / TIME_CONSTANT, fastest / size), 0.0)
            self.shift = x * left, y * left, z * left
        else:
            self.shift = ZERO

    def attitude(self, quat_nb: Quaternion) -> Quaternion:
        """Return the attitude to publish for the filter's."""
        if not self.turn:
            return quat_nb
        half = self.turn / 2
        return quat_product((math.cos(half), 0.0, 0.0, -math.sin(half)), quat_nb)

    def position(self, position_n: Vector) -> Vector:
        """Return the position to publish for the filter's."""
        x, y, z = self.shift
        return position_n[0] - x, position_n[1] - y, position_n[2] - z

    def covariance(self) -> Array:
        """Return what is withheld as an error of the published pose, (6, 6) as in ROS."""
        covariance = np.zeros((6, 6))
        covariance[:3, :3], covariance[5, 5] = np.outer(self.shift, self.shift), self.turn**2
        return covariance
