"""The last pose of an earlier process, from which a new one goes on."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND, Array

CRAWL, SLOW_TURN = 0.01, 0.002
"""m/s and rad/s: what a robot that stood before and after may have done between the two."""
CURVATURE = 0.3
"""rad/m: the sigma of the curves that a robot may have driven unseen."""


class LastPose(NamedTuple):
    stamp: int
    solution: Solution
    covariance: Array  # (6, 6), as in ROS

    def covariance_at(self, stamp: int, now: Solution) -> Array:
        """Add what the robot may have done unseen, by its motion then and now."""
        seconds, both = (stamp - self.stamp) / SECOND, (self.solution, now)
        speed = max(math.hypot(*each.velocity_b) for each in both)
        rate = max(math.hypot(*each.rate_b) for each in both)
        way = (speed + CRAWL) * seconds
        turn = min((rate + SLOW_TURN + CURVATURE * min(speed, 1.0)) * seconds, math.pi)
        return np.asarray(self.covariance + np.diag([way, way, way / 10, 0.0, 0.0, turn]) ** 2)
