"""What is published of the filter's solution. Every step from the one to the other is here.

1. Easing. The corrections that are not let in yet are taken out, so that the pose has no steps.
2. The odometry frame (o). It is the filter's (n), but for a new north that it must not follow.
3. The target frame (t), such as base_link. It has a mounting in the array's frame (b).
4. With `is_flat`, height, roll and pitch are set to zero.

With fixes, steps 3 and 4 are also taken in the map's frame. The transform from the map to the
odometry frame is what lies between the two results.

    attitude_ot = turn_on turn(-withheld) attitude_nb mat_bt
    position_o  = origin_o + turn_on (position_n - withheld) + attitude_ot offset_t

`offset_t` leads to the target from the point whose position the filter holds. That is the array,
or with odometry the vehicle's origin.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.error_model import BG, DV, EPS
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import SQUARED_BIAS, turned_left
from imu_array_ros.core.navigation.strapdown import ZERO, Solution, Strapdown, Vector, rotate
from imu_array_ros.core.rotations import (
    about_vertical,
    mat_from_quat,
    quat_from_mat,
    quat_product,
    rpy_jacobian,
    skew,
    turn_about_vertical,
)
from imu_array_ros.core.types import GYRO, Array, Row

SLIDE_SHARE, SLOWEST_SLIDE, FASTEST_SLIDE = 0.3, 0.05, 2.0
"""With odometry, corrections move the position by this share of the speed, within these m/s."""
FLAT_VARIANCE = 1e-9
"""Of what `is_flat` sets to zero. Consumers read a variance of zero as unknown."""
_POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])
_FLAT = [2, 3, 4]  # z, roll and pitch of a pose; vz, wx and wy of a twist


class Covariances(NamedTuple):
    """The two 6 x 6 matrices of nav_msgs/Odometry: the pose in ENU, the twist in the body frame."""

    pose: Array
    twist: Array


def filter_covariances(ins: Ins) -> Covariances:
    """Return those of the filter's own solution. The twist is in the array's axes."""
    rows = np.zeros((6, ins.size))
    rows[:3, DV] = ins.mat_nb.T
    rows[:3, EPS] = ins.mat_nb.T @ skew(ins.strapdown.velocity_n)
    rows[3:, BG] = np.eye(3)
    # Seen from the estimated body frame, the second-order vertical error cancels.
    tied = rows @ ins.full_covariance[SQUARED_BIAS]
    cancelled = np.outer(tied, tied) / (ins.full_covariance[SQUARED_BIAS, SQUARED_BIAS] + 1e-300)
    twist = ins.expected(rows) - cancelled
    twist[3:, 3:] += np.diag(ins.variances[GYRO])
    return Covariances(ins.full_covariance[_POSE], twist)


class Output:
    def __init__(self, is_flat: bool = False, never_jumps: bool = False) -> None:
        """With `never_jumps`, the odometry frame keeps its axes when a compass finds north."""
        self.is_flat, self.never_jumps = is_flat, never_jumps
        self.is_held = self.must_turn = False
        """The robot stands, so corrections wait; but for one of the heading that is insisted on."""
        self._fastest_slide = math.inf
        self._set_target(np.eye(3), np.zeros(3))
        self.clear()

    def clear(self) -> None:
        """Publish the filter's solution as it is from now on."""
        self.easing = Easing()
        self._start_mat_ot = np.eye(3)
        self._set_frame(0.0, np.zeros(3))

    # Following the filter

    def withhold(self, ins: Ins) -> None:
        """Take the corrections that the filter has made since the last call."""
        shift_n, turn, new_north = ins.take_corrections()
        self.easing.withhold(shift_n, turn)
        if new_north and self.never_jumps:
            self.turn_frame(ins, -new_north)
        if (carried_b := ins.strapdown.carried_b) is not None:
            slide = SLIDE_SHARE * math.hypot(*carried_b)
            self._fastest_slide = min(max(slide, SLOWEST_SLIDE), FASTEST_SLIDE)

    def let_in(self, seconds: float) -> None:
        easing = self.easing
        if easing.turn and (self.must_turn or not self.is_held):
            easing.let_in_turn(seconds)
        has_odometry = self._fastest_slide < math.inf  # only then is there such a limit
        if easing.shift != ZERO and not (self.is_held and has_odometry):
            easing.let_in_shift(seconds, self._fastest_slide)

    def turn_frame(self, ins: Ins, angle: float) -> None:
        """Add this angle to the published heading. The published position stays."""
        position_n = self.easing.position(ins.strapdown.position_n)
        position_o = self.mat_on @ position_n + self._origin_o
        yaw = self._yaw_on + angle
        self._set_frame(yaw, position_o - about_vertical(yaw) @ position_n)

    def place(self, ins: Ins, position: Row, covariance: Array) -> None:
        """Give the target this position, with this covariance (3, 3)."""
        self._start_mat_ot = self.mat_on @ ins.mat_nb @ self.mat_bt
        self._set_frame(self._yaw_on, np.zeros(3))
        position_n = (position - self._start_mat_ot @ self._offset_t) @ self.mat_on
        ins.set_position(position_n.tolist(), self.mat_on.T @ covariance @ self.mat_on)
        self.easing.shift = ZERO

    def mount(self, ins: Ins, mat_bt: Array, offset_t: Array) -> None:
        """Take another mounting of the target. The place at which it started stays."""
        change_t = offset_t - self._offset_t
        self._set_target(mat_bt, offset_t)
        if change_t.any():
            start_o = self._start_mat_ot @ change_t
            self._set_frame(self._yaw_on, self._origin_o - start_o)
            self.easing.withhold(ins.mat_nb @ mat_bt @ change_t - start_o @ self.mat_on, 0.0)

    def _set_frame(self, yaw: float, origin_o: Array) -> None:
        self._yaw_on, self.mat_on, self._origin_o = yaw, about_vertical(yaw), origin_o
        # Plain floats, since `solution` runs for every sample.
        self._quat_on = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
        self._origin: Vector = tuple(origin_o.tolist())
        self._is_filters_frame = not (yaw or origin_o.any())

    def _set_target(self, mat_bt: Array, offset_t: Array) -> None:
        self.mat_bt, self._offset_t = mat_bt, offset_t
        w, x, y, z = self._quat_bt = quat_from_mat(mat_bt)
        self._quat_tb = w, -x, -y, -z
        self._offset: Vector = tuple(offset_t.tolist())
        self._is_filters_point = not offset_t.any() and bool((mat_bt == np.eye(3)).all())

    # Results

    def solution(self, own: Strapdown) -> Solution:
        position, quat = self.easing.position(own.position_n), self.easing.attitude(own.quat_nb)
        velocity, rate = own.carried_b or own.velocity_b, own.rate_b
        if not self._is_filters_frame:
            position = _sum(self._origin, rotate(self._quat_on, position))
            quat = quat_product(self._quat_on, quat)
        if not self._is_filters_point:
            quat = quat_product(quat, self._quat_bt)
            position = _sum(position, rotate(quat, self._offset))
            (p, q, r), (x, y, z) = (rate := rotate(self._quat_tb, rate)), self._offset
            swing = q * z - r * y, r * x - p * z, p * y - q * x
            velocity = _sum(rotate(self._quat_tb, velocity), swing)
        solution = Solution(position, rotate(quat, velocity), quat, velocity, rate)
        return _flattened(solution) if self.is_flat else solution

    def covariances(self, ins: Ins, pose_n: Array, twist_b: Array) -> Covariances:
        """Take the covariances (6, 6) of the filter's point, and return those of the target."""
        pose, twist = pose_n + self.easing.covariance(), twist_b
        if not (self._is_filters_frame and self._is_filters_point):
            offset_b = self.mat_bt @ self._offset_t
            pose = _moved(pose, self.mat_on, ins.mat_nb @ offset_b)
            twist = _moved(twist, self.mat_bt.T, offset_b)
        if self.is_flat:
            for covariance in (pose, twist):
                covariance[_FLAT] = covariance[:, _FLAT] = 0.0
                covariance[_FLAT, _FLAT] = FLAT_VARIANCE
        return Covariances(pose, twist)

    def elsewhere(self, position_n: Row, position: Array, yaw: float) -> "Output":
        """Return the output in another frame, with nothing withheld.

        There, the filter's axes have this yaw, and its `position_n` is at this position.
        """
        other = copy(self)
        other.easing = Easing()
        other._set_frame(yaw, position - about_vertical(yaw) @ position_n)
        return other

    def attitude(self, own: Strapdown) -> Array:
        """Return the target's published attitude, as a matrix, even with `is_flat`."""
        return np.asarray(
            self.mat_on @ mat_from_quat(self.easing.attitude(own.quat_nb)) @ self.mat_bt
        )


def _moved(covariance: Array, mat: Array, offset: Array) -> Array:
    """Move the covariance (6, 6) of a vector and a turn by an offset, and then into other axes."""
    move = np.zeros((6, 6))
    move[:3, :3] = move[3:, 3:] = mat
    move[:3, 3:] = -mat @ skew(offset)
    return np.asarray(move @ covariance @ move.T)


def sigmas_of(
    solution: Solution, pose: Array, twist: Array, velocity: Array | None = None
) -> Array:
    """Return the sigmas of position, velocity, and roll, pitch and yaw.

    Without a covariance of the `velocity` in the pose's frame, it follows from the twist's.
    """
    mat = mat_from_quat(solution.quat_nb)
    if velocity is None:
        sideways = turned_left(solution.velocity_n)
        velocity = mat @ twist[:3, :3] @ mat.T + pose[5, 5] * np.outer(sideways, sideways)
    to_angles = rpy_jacobian(mat)
    angles = (to_angles @ pose[3:, 3:] * to_angles).sum(axis=1)
    variances = np.concatenate([pose.diagonal()[:3], velocity.diagonal(), angles])
    return np.asarray(np.sqrt(np.clip(variances, 0.0, [np.inf] * 6 + [np.pi**2] * 3)))


def frame_between(outer: Solution, inner: Solution) -> Solution:
    """Take one target's pose in two level frames. Return the inner frame's pose in the outer."""
    yaw = turn_about_vertical(mat_from_quat(outer.quat_nb) @ mat_from_quat(inner.quat_nb).T)
    origin = outer.position_n - about_vertical(yaw) @ inner.position_n
    quat = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
    return Solution(tuple(origin.tolist()), ZERO, quat, ZERO, ZERO)


def _flattened(solution: Solution) -> Solution:
    (east, north, _), (v_east, v_north, _), quat, _, rate_b = solution
    forward = rotate(quat, (1.0, 0.0, 0.0))
    yaw = math.atan2(forward[1], forward[0])
    cos, sin = math.cos(yaw), math.sin(yaw)
    return Solution(
        (east, north, 0.0),
        (v_east, v_north, 0.0),
        (math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)),
        (cos * v_east + sin * v_north, cos * v_north - sin * v_east, 0.0),
        (0.0, 0.0, rotate(quat, rate_b)[2]),
    )


def _sum(a: Row, b: Row) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]
