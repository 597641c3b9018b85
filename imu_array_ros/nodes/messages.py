"""The core's results to and from the slower topics' messages."""

from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
    Vector3,
)
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import ColorRGBA, Float64MultiArray, Header, MultiArrayDimension
from visualization_msgs.msg import Marker

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.alignment import TINY, Alignment, Bias
from imu_array_ros.core.navigation.resumption import LastPose
from imu_array_ros.core.navigation.strapdown import Solution, rotate
from imu_array_ros.core.rotations import mat_from_quat, quat_from_mat, rpy_from_mat
from imu_array_ros.core.types import LARGEST, SECOND, Array, Row
from imu_array_ros.errors import ImuArrayError

IN_MOTION = 1e5
"""The variance of the position in an alignment that was made in motion."""
NOISE = ("gyro_walk", "accel_walk", "accel_bias_sigma")
"""The fields of `SlowErrors` on imu_array/noise."""
TF_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def header(stamp: int, frame: str) -> Header:
    seconds, nanoseconds = divmod(stamp, SECOND)
    time = Time(sec=(seconds + 2**31) % 2**32 - 2**31, nanosec=nanoseconds)
    return Header(stamp=time, frame_id=frame)


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec * SECOND + message.header.stamp.nanosec)


def vector(values: Row | Array) -> Vector3:
    return Vector3(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def from_vector(message: Any) -> Array:
    return np.array([message.x, message.y, message.z])


def quaternion(quat: Row) -> Quaternion:
    return Quaternion(w=quat[0], x=quat[1], y=quat[2], z=quat[3])


def transform(stamp: int, frames: tuple[str, str], solution: Solution) -> TransformStamped:
    message = TransformStamped(header=header(stamp, frames[0]), child_frame_id=frames[1])
    message.transform.translation = vector(solution.position_n)
    message.transform.rotation = quaternion(solution.quat_nb)
    return message


def from_array(values: Array, *labels: str) -> Float64MultiArray:
    message = Float64MultiArray(data=values.ravel().tolist())
    for axis, label in enumerate(labels):
        stride = int(np.prod(values.shape[axis:]))
        dimension = MultiArrayDimension(label=label, size=values.shape[axis], stride=stride)
        message.layout.dim.append(dimension)
    return message


def from_slow_errors(slow: SlowErrors) -> Float64MultiArray:
    return from_array(np.array([getattr(slow, name) for name in NOISE]), ",".join(NOISE))


def to_sigmas(message: Float64MultiArray) -> tuple[float, ...]:
    """Return the three of imu_array/noise or imu_array/gain_spread, or none if one is wrong."""
    values = tuple(message.data[:3])
    return values if len(values) == 3 and all(0 <= v < 10 for v in values) else ()


def from_bias(bias: Bias, frame: str) -> Imu:
    return Imu(
        header=header(bias.stamp, frame),
        orientation_covariance=[-1.0] + [0.0] * 8,
        angular_velocity=vector(bias.gyro),
        angular_velocity_covariance=bias.gyro_covariance.ravel(),
        linear_acceleration=vector(bias.accel),
        linear_acceleration_covariance=bias.accel_covariance.ravel(),
    )


def from_alignment(alignment: Alignment, frame: str) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header(alignment.stamp, frame))
    message.pose.pose.orientation = quaternion(quat_from_mat(alignment.mat_nb))
    # The INS takes the position's variance for that of the velocity at which it starts.
    speed = alignment.speed_sigma
    covariance = (IN_MOTION if speed is None else speed**2 + TINY) * np.eye(6)
    covariance[3:, 3:] = alignment.attitude_covariance
    message.pose.covariance = covariance.ravel()
    return message


def _are_numbers(*parts: Array) -> bool:
    return all((np.abs(part) < LARGEST).all() for part in parts)


def to_bias(message: Imu) -> Bias | None:
    """Return None if the message holds anything that is no number."""
    parts = (
        from_vector(message.angular_velocity),
        from_vector(message.linear_acceleration),
        np.reshape(message.angular_velocity_covariance, (3, 3)),
        np.reshape(message.linear_acceleration_covariance, (3, 3)),
    )
    return Bias(stamp_of(message), *parts) if _are_numbers(*parts) else None


def to_alignment(pose: PoseWithCovarianceStamped, bias_message: Imu) -> Alignment | None:
    """Return None if the messages hold anything that is no number."""
    q, bias = pose.pose.pose.orientation, to_bias(bias_message)
    quat = np.array([q.w, q.x, q.y, q.z])
    covariance = np.reshape(pose.pose.covariance, (6, 6))[3:, 3:]
    if bias is None or not _are_numbers(quat, covariance):
        return None
    spread = max(pose.pose.covariance[0] - TINY, 0.0)
    speed = spread**0.5 if spread < IN_MOTION / 2 else None
    return Alignment(mat_from_quat(quat), covariance, replace(bias, stamp=stamp_of(pose)), speed)


def to_pose(message: PoseWithCovarianceStamped) -> tuple[Row, float, Array]:
    """Return the position, yaw and covariance (6, 6) that a user has sent."""
    q, position = message.pose.pose.orientation, from_vector(message.pose.pose.position)
    quat, covariance = np.array([q.w, q.x, q.y, q.z]), np.reshape(message.pose.covariance, (6, 6))
    if not all((np.abs(part) < LARGEST**2).all() for part in (quat, position, covariance)):
        raise ImuArrayError("It holds a value that is not finite. Send no NaN or infinity.")
    if not 0.9 < np.linalg.norm(quat) < 1.1:
        raise ImuArrayError("Its orientation is not a unit quaternion. For a yaw of 0, set w to 1.")
    covariance = (covariance + covariance.T) / 2
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise ImuArrayError("Its covariance has a negative variance. Send zeros if it is exact.")
    yaw = rpy_from_mat(mat_from_quat(quat / np.linalg.norm(quat)))[2]
    return position.tolist(), float(yaw), covariance


def to_last_pose(message: Any) -> LastPose | None:
    """Take a nav_msgs/Odometry. Return None if it holds anything that is no number."""
    pose, twist, q = message.pose, message.twist.twist, message.pose.pose.orientation
    position, velocity, rate = map(from_vector, (pose.pose.position, twist.linear, twist.angular))
    quat, covariance = (q.w, q.x, q.y, q.z), np.reshape(pose.covariance, (6, 6))
    if not np.isfinite([*position, *velocity, *rate, *quat, *covariance.ravel()]).all():
        return None
    velocity_b = tuple(velocity.tolist())
    solution = Solution(
        tuple(position.tolist()), rotate(quat, velocity_b), quat, velocity_b, tuple(rate.tolist())
    )
    return LastPose(stamp_of(message), solution, covariance)


def ellipsoid(head: Header, position: Row, covariance: Array) -> Marker:
    """Return the 1-sigma surface of the position error."""
    variances, axes = np.linalg.eigh(covariance)
    marker = Marker(header=head, ns="imu_array", type=Marker.SPHERE, action=Marker.ADD)
    marker.pose.position = Point(x=position[0], y=position[1], z=position[2])
    marker.pose.orientation = quaternion(quat_from_mat(axes * np.sign(np.linalg.det(axes))))
    marker.scale = vector(2 * np.sqrt(np.maximum(variances, TINY)))
    marker.color = ColorRGBA(r=0.2, g=0.5, b=0.9, a=0.4)
    return marker
