"""Poses from the wheels alone, for a consumer that cannot wait until the IMUs are back."""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.output import Covariances
from imu_array_ros.core.navigation.resumption import LastPose
from imu_array_ros.core.rotations import (
    mat_from_quat,
    turn_about_vertical,
)
from imu_array_ros.core.types import SECOND

LONGEST_COAST = 120 * SECOND
"""Beyond this, the wheels' own rate of turn gives no pose that is worth publishing."""


class Coasting:
    """It leaves the filter as it is, so samples that were only held up still count in full."""

    def __init__(self, navigator: Navigator) -> None:
        """The navigator must have a solution, and odometry."""
        assert navigator.ins and navigator.odometry
        self._navigator, self._ins, self._odometry = navigator, navigator.ins, navigator.odometry
        self._first = copy(navigator.ins.strapdown)
        self._absence = navigator.odometry.absence(navigator.ins)
        self._start, self._shift = navigator.ins.stamp, navigator.clock.shift
        self._has_backlog = False
        self.solution = navigator.solution
        self.covariances = self._covariances_before = navigator.covariances()

    @property
    def stamp(self) -> int:
        """Of `solution`."""
        return self._absence.time + self._shift

    def stamps(self) -> Iterator[int]:
        """Move `solution` on at the IMUs' usual rate, as far as the odometry has come."""
        period = max(round(self._ins.period * SECOND), SECOND // 1000)
        end = min(self._odometry.reception.twists.newest or 0, self._start + LONGEST_COAST)
        while self._absence.time + period <= end:
            self._move_on(self._absence.time + period)
            yield self.stamp

    def _move_on(self, time: int) -> None:
        absence, own = self._absence, copy(self._first)
        cover = absence.until(time)
        own.jump(cover.travel_n.tolist(), cover.turn)
        mat_nb = mat_from_quat(own.quat_nb)
        own.carried_b = tuple((absence.velocity_n @ mat_nb).tolist())
        own.rate_b = tuple((absence.rate * mat_nb[2]).tolist())
        self.solution = self._navigator.output.solution(own)
        pose, twist = self._covariances_before
        way = math.hypot(cover.travel_sigma, math.sqrt(pose[5, 5]) * math.hypot(*cover.travel_n))
        added = np.diag([way, way, 0.0, 0.0, 0.0, cover.turn_sigma]) ** 2
        self.covariances = Covariances(pose + added, twist)
        self._navigator.coasted = LastPose(time, self.solution, self.covariances.pose)

    def has_covered(self, stamp: int) -> bool:
        """Call it after each new sample. True means that a later pose has been given already.

        That is so while the filter works off a backlog. Its output then goes on from `solution`.
        """
        if stamp <= self.stamp and self._navigator.ins is self._ins:
            self._has_backlog = True
            return self._start + self._shift < stamp  # else the clock has stepped back
        if self._has_backlog:
            output, now, own = self._navigator.output, self._navigator.solution, self.solution
            mat = mat_from_quat(now.quat_nb) @ mat_from_quat(own.quat_nb).T
            shift_o = np.subtract(now.position_n, own.position_n)
            output.easing.withhold(shift_o @ output.mat_on, turn_about_vertical(mat))
        return False
