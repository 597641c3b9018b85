"""The solution for another frame of the robot, such as base_link, in place of the array's."""

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.strapdown import ZERO, Solution, Vector, rotate
from imu_array_ros.core.navigation.wheels.vehicle import Mounting, VehicleModel
from imu_array_ros.core.rotations import (
    about_vertical,
    mat_from_quat,
    quat_from_mat,
    quat_product,
    rpy_from_mat,
    skew,
    turn_about_vertical,
)
from imu_array_ros.core.types import Array, Row


class BaseFrame:
    """The base frame (v) starts at a given pose in the odometry frame (o), whatever its mounting.

    So if the mounting is learnt to be another, it is the filter's frame (n) that turns and shifts
    in the odometry frame. What then remains of a step in the base frame's pose is eased.
    """

    def __init__(self, name: str) -> None:
        self.name, self.easing = name, Easing()
        self.is_anchored = False
        """Its mounting is known, so it has a pose."""
        self._array_frame = "the array's frame"
        self._in_tree: Mounting | None = None  # in the array's frame, or else in `_vehicle`'s
        self._vehicle: VehicleModel | None = None
        self._followed: object = None  # what the mounting was last made from

    # `anchor` sets these.
    _start: Solution  # the array's, when the base frame had the following pose
    _position: Array
    _yaw: float
    # `_mount` sets these, once `is_anchored`.
    mounting: Mounting
    mat_on: Array  # takes the filter's frame (n) to the odometry frame (o)

    @property
    def is_located(self) -> bool:
        return self._in_tree is not None

    @property
    def problem(self) -> str:
        return (
            f"base_frame {self.name} is neither joined to {self._array_frame} in /tf_static nor the"
            " frame of the odometry, so there is no pose. Add a fixed joint, or unset base_frame."
        )

    def locate(
        self, tree: FrameTree, array_frame: str, odometry_frame: str, vehicle: VehicleModel | None
    ) -> None:
        """Find the base frame from the array in TF, or else from the frame that the aid learns."""
        self._array_frame, self._vehicle, self._followed = array_frame, None, None
        self._in_tree = Mounting.in_tree(tree, self.name, array_frame)
        if self._in_tree is None and vehicle is not None:
            self._in_tree, self._vehicle = (
                Mounting.in_tree(tree, self.name, odometry_frame),
                vehicle,
            )

    def anchor(self, array: Solution, position: Row, yaw: float) -> None:
        """Give the base frame this position and yaw, where the array has this pose."""
        self._start, self._position, self._yaw = array, np.array(position), yaw
        self.easing, self._followed = Easing(), None
        self.is_anchored = self.is_located
        if self.is_anchored:
            self._mount(is_absolute=False)

    def follow(self, array: Solution, shift_n: Vector, is_absolute: bool) -> None:
        """Ease a correction that has moved the array by `shift_n`, and any change of the mounting.

        With an absolute heading, the odometry frame has the axes of the filter's.
        """
        if not self.is_anchored:
            self.anchor(self._start, self._position.tolist(), self._yaw)
            return
        self.easing.withhold(self.mat_on.dot(shift_n), 0.0)
        state = self._vehicle and self._vehicle.updates, is_absolute
        if state != self._followed:
            self._followed, before = state, self._exact(array)
            self._mount(is_absolute)
            after = self._exact(array)
            turn = mat_from_quat(after.quat_nb) @ mat_from_quat(before.quat_nb).T
            shift = np.subtract(after.position_n, before.position_n)
            self.easing.withhold(shift, turn_about_vertical(turn))

    def _mount(self, is_absolute: bool) -> None:
        assert self._in_tree is not None
        mounting = self._vehicle.mounting().then(self._in_tree) if self._vehicle else self._in_tree
        self.mounting = mat_bv, lever_b = mounting
        mat_nb = mat_from_quat(self._start.quat_nb)
        self.mat_on = about_vertical(0.0 if is_absolute else self._yaw - self.yaw_in_filter(mat_nb))
        origin_o = self._position - self.mat_on @ (self._start.position_n + mat_nb @ lever_b)
        # Plain floats, since `solution` runs for every sample.
        self._quat_on, self._quat_bv = quat_from_mat(self.mat_on), quat_from_mat(mat_bv)
        w, x, y, z = self._quat_bv
        self._quat_vb = w, -x, -y, -z
        self._origin_o, self._lever_b = tuple(origin_o.tolist()), tuple(lever_b.tolist())

    def yaw_in_filter(self, mat_nb: Array) -> float:
        return float(rpy_from_mat(mat_nb @ self.mounting.mat_bv)[2])

    def solution(self, array: Solution) -> Solution:
        position, velocity, quat, *twist = self._exact(array)
        return Solution(
            self.easing.position(position), velocity, self.easing.attitude(quat), *twist
        )

    def _exact(self, array: Solution) -> Solution:
        quat_ob = quat_product(self._quat_on, array.quat_nb)
        lever_o, position_o = (
            rotate(quat_ob, self._lever_b),
            rotate(self._quat_on, array.position_n),
        )
        (p, q, r), (x, y, z) = array.rate_b, self._lever_b
        velocity_b = _sum(array.velocity_b, (q * z - r * y, r * x - p * z, p * y - q * x))
        return Solution(
            _sum(self._origin_o, position_o, lever_o),
            rotate(quat_ob, velocity_b),
            quat_product(quat_ob, self._quat_bv),
            rotate(self._quat_vb, velocity_b),
            rotate(self._quat_vb, array.rate_b),
        )

    def pose_covariance(self, array: Array, mat_nb: Array) -> Array:
        """Move the covariance (6, 6) of the array's pose to the base frame."""
        move = np.kron(np.eye(2), self.mat_on)
        move[:3, 3:] = -self.mat_on @ skew(mat_nb @ self.mounting.lever_b)
        return np.asarray(move @ array @ move.T + self.easing.covariance())

    def twist_covariance(self, array: Array) -> Array:
        mat_vb = self.mounting.mat_bv.T
        move = np.kron(np.eye(2), mat_vb)
        move[:3, 3:] = -mat_vb @ skew(self.mounting.lever_b)
        return np.asarray(move @ array @ move.T)


def _sum(a: Row, b: Row, c: Row = ZERO) -> Vector:
    return a[0] + b[0] + c[0], a[1] + b[1] + c[1], a[2] + b[2] + c[2]
