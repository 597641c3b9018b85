"""Rotations. Angles are roll, pitch and yaw about fixed axes, as in URDF; quaternions are wxyz."""

import math

import numpy as np
from transforms3d import euler, quaternions

from imu_array_ros.core.types import Array, Row

Quaternion = tuple[float, float, float, float]


def skew(v: Row | Array) -> Array:
    """Return the matrix that takes u to the cross product v x u."""
    x, y, z = v
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def mat_from_rpy(rpy: Row | Array) -> Array:
    return np.asarray(euler.euler2mat(*rpy))


def rpy_from_mat(mat: Array) -> Array:
    return np.array(euler.mat2euler(mat))


def rpy_from_quat(quat: Quaternion) -> tuple[float, float, float]:
    """The same on plain floats, for what runs with every sample."""
    w, x, y, z = quat
    east, north = 1 - 2 * (y * y + z * z), 2 * (x * y + w * z)  # of the x axis
    level = math.hypot(east, north)
    if level < 1e-6:  # roll and yaw are one angle
        roll, pitch, yaw = rpy_from_mat(mat_from_quat(quat)).tolist()
        return roll, pitch, yaw
    roll = math.atan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
    return roll, math.atan2(2 * (w * y - x * z), level), math.atan2(north, east)


def mat_from_quat(quat: Row | Array) -> Array:
    return np.asarray(quaternions.quat2mat(quat))


def quat_from_mat(mat: Array) -> Quaternion:
    w, x, y, z = quaternions.mat2quat(mat).tolist()
    return w, x, y, z


def quat_from_rotvec(x: float, y: float, z: float) -> Quaternion:
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return math.cos(angle / 2), scale * x, scale * y, scale * z


def quat_product(p: Quaternion, q: Quaternion) -> Quaternion:
    """Hamilton product on plain floats: this runs for every sample, where NumPy is slow."""
    a, b, c, d = p
    w, x, y, z = q
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def nearest_rotation(mat: Array) -> Array:
    """Return the rotation factor of the polar decomposition of `mat`."""
    left, _, right = np.linalg.svd(mat)
    return np.asarray(left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right)


def angle_of(mat: Array) -> float:
    return math.acos(min(max((np.trace(mat) - 1) / 2, -1.0), 1.0))


def tilt(force_b: Array) -> tuple[float, float]:
    """Return the roll and pitch of a resting body that feels this specific force."""
    x, y, z = force_b
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def rpy_jacobian(mat: Array) -> Array:
    """Return the matrix that takes a small turn about the fixed axes to roll, pitch and yaw."""
    x, y, z = mat[:, 0].tolist()
    level = max(x * x + y * y, 1e-12)
    root = math.sqrt(level)
    rows = [
        [x / level, y / level, 0],
        [-y / root, x / root, 0],
        [-z * x / level, -z * y / level, 1],
    ]
    return np.array(rows)


def shortest_turn(source: Array, target: Array) -> Array:
    """Return the smallest rotation that takes one unit vector to another."""
    if source @ target < -0.999:  # upside down: any half turn will do
        axis = np.cross(np.eye(3)[np.argmin(np.abs(target))], target)
        flip = 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(3)
        return np.asarray(shortest_turn(flip @ source, target) @ flip)
    turn = skew(np.cross(source, target))
    return np.asarray(np.eye(3) + turn + turn @ turn / (1 + source @ target))


def about_vertical(angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def turn_about_vertical(mat: Array) -> float:
    """Return the angle of the turn about z that is nearest to this rotation."""
    return math.atan2(mat[1, 0] - mat[0, 1], mat[0, 0] + mat[1, 1])
