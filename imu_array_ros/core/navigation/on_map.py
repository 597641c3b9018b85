"""A navigator's solution on the map, as imu_array/map_pose has it."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.output import Covariances, Output, sigmas_of
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.navigation.wheels.track import SLOPE_SIGMA
from imu_array_ros.core.types import Array


class OnMap:
    """It has the same results as the navigator, in the map's frame, once it `has_solution`."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._version: object = None
        self._placed: _Placed | None = None

    @property
    def version(self) -> object:
        return self._navigator.version

    def _renewed(self) -> "_Placed | None":
        """Between two steps of the covariance, the map's frame stays where it is."""
        navigator, version = self._navigator, self._navigator.version
        if version != self._version:
            self._version, self._placed = version, None
            pose = navigator.fixes.pose() if navigator.fixes else None
            if pose and navigator.ins:
                position_n = navigator.ins.strapdown.position_n
                output = navigator.output.elsewhere(position_n, pose.position_m, pose.yaw)
                self._placed = _Placed(output, pose.covariance_n)
        return self._placed

    @property
    def has_solution(self) -> bool:
        return self._navigator.has_solution and self._renewed() is not None

    @property
    def solution(self) -> Solution:
        placed, ins = self._renewed(), self._navigator.ins
        assert placed and ins
        return placed.output.solution(ins.strapdown)

    def covariances(self) -> Covariances:
        navigator, placed = self._navigator, self._renewed()
        assert placed and navigator.ins
        pose = placed.covariance_n.copy()
        if drive := navigator.odometry and navigator.odometry.drive:
            pose[[0, 1], [0, 1]] += drive.unjudged_sigma**2
            if navigator.base.is_learnt:
                pose[[3, 4], [3, 4]] = SLOPE_SIGMA**2
            else:  # the fixes show the vehicle's heading, and this frame is fixed in the array
                pose[5, 5] += drive.vehicle.yaw_sigma**2
        own = placed.output.covariances(navigator.ins, pose, np.zeros((6, 6)))
        return Covariances(own.pose, navigator.covariances().twist)

    def sigmas(self) -> Array:
        return sigmas_of(self.solution, *self.covariances())


class _Placed(NamedTuple):
    output: Output
    covariance_n: Array
