"""Where the published frame stands: at its start, and whenever more is learnt of the mounting.

The filter knows how the array turns, and the wheels how the vehicle moves. The array's yaw on the
vehicle joins the two, and it may be learnt late. Then either the published heading must turn, or
the course, which is the direction in which the position moves.

If the published frame is the vehicle's, heading and course are one. With no compass both stay, and
only the filter's axes turn. With a compass both turn; or with `never_jumps` the odometry frame
turns against them.

If the published frame is fixed in the array, the course turns within the first 10 m, or whenever a
compass gives the heading. Later the track must not bend, so the heading turns.
"""

from collections.abc import Callable

import numpy as np

from imu_array_ros.core.navigation.base_frame import BaseFrame
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.output import Output
from imu_array_ros.core.navigation.resumption import LastPose
from imu_array_ros.core.navigation.wheels.track import WheelTrack
from imu_array_ros.core.navigation.wheels.vehicle import RigidPose
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat, turn_about_vertical
from imu_array_ros.core.types import Array, Row


class Placement:
    """It serves one filter. There is no `track` without odometry."""

    def __init__(
        self,
        ins: Ins,
        output: Output,
        base: BaseFrame,
        track: WheelTrack | None,
        is_absolute: Callable[[], bool],
    ) -> None:
        """`is_absolute` tells whether a compass gives the filter's heading."""
        self._ins, self._output, self._base, self._track = ins, output, base, track
        self._is_absolute = is_absolute
        self._vehicle: RigidPose | None = None  # the mounting that the output has
        self._base_version = base.version

    # Setting the pose

    @property
    def yaw(self) -> float:
        """Of the published frame."""
        return float(rpy_from_mat(self._output.attitude(self._ins.strapdown))[2])

    def set_position(self, position: Row, covariance: Array) -> None:
        self._output.place(self._ins, position, covariance)
        if self._track:
            self._track.restart()

    def go_on_from(self, last: LastPose, stamp: int) -> None:
        """Take an earlier pose, with the doubt about what has happened until this stamp."""
        ins, output = self._ins, self._output
        covariance = last.covariance_at(stamp, output.solution(ins.strapdown))
        if output.never_jumps or not self._is_absolute():
            mat = output.attitude(ins.strapdown) @ mat_from_quat(last.solution.quat_nb).T
            self._take_back(turn_about_vertical(mat))
            ins.widen_heading(covariance[5, 5])
        self.set_position(last.solution.position_n, covariance[:3, :3])

    # Following the mounting

    def follow(self, vehicle: RigidPose) -> None:
        """Give the output the base frame's mounting, if that or the vehicle's has changed."""
        ins, base, before = self._ins, self._base, self._vehicle
        if not base.is_located or (vehicle is before and base.version == self._base_version):
            return
        self._vehicle, self._base_version = vehicle, base.version
        mat_bt, lever_b = base.mounting(vehicle)
        if turn := self._turn_between(self._output.mat_bt, mat_bt):
            self._take_back(turn)
        if before and self._track:
            self._follow_course(self._track, self._turn_between(before.mat_bv, vehicle.mat_bv))
        self._output.mount(ins, mat_bt, (lever_b - vehicle.lever_b) @ mat_bt)

    def _turn_between(self, old: Array, new: Array) -> float:
        """Return by how much a frame turns to the left, if it gets the new mounting."""
        return turn_about_vertical(self._ins.mat_nb @ new @ old.T @ self._ins.mat_nb.T)

    def _take_back(self, turn: float) -> None:
        """The published heading is about to turn by this angle. Undo that, or at least ease it."""
        if not self._is_absolute():
            self._ins.turn_axes(-turn)
        elif self._output.never_jumps:
            self._output.turn_frame(self._ins, -turn)
        else:
            self._output.easing.withhold(np.zeros(3), turn)

    def _follow_course(self, track: WheelTrack, turn: float) -> None:
        """The vehicle's forward has proved to lie further left of the array's, by this angle."""
        if self._base.is_learnt and (self._output.never_jumps or not self._is_absolute()):
            return  # `_take_back` has kept the course with the heading
        if self._is_absolute() or track.has_just_begun:
            track.turn_course(turn)
        else:  # a track must not bend, so the array's heading turns to the right
            self._ins.turn_axes(-turn)
            self._output.easing.withhold(np.zeros(3), -turn)
            track.frame_error += turn
