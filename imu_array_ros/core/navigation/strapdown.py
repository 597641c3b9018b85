"""Dead reckoning on a flat Earth, in plain floats: it runs for every sample."""

import math
from typing import NamedTuple

from imu_array_ros.core.rotations import Quaternion, quat_from_rotvec, quat_product
from imu_array_ros.core.types import Row

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


class Solution(NamedTuple):
    """A pose and a twist, as they are published."""

    position_n: Vector
    velocity_n: Vector
    quat_nb: Quaternion
    velocity_b: Vector
    rate_b: Vector


class Strapdown:
    """Integrates samples by the trapezoidal rule, with the coning term."""

    def __init__(self, quat_nb: Quaternion, bias: Row, gravity: float, first: Row) -> None:
        self.quat_nb, self.bias, self.gravity = quat_nb, list(bias), gravity
        self.gains = [0.0] * 12
        """The gyro's gain error, row by row, and the accelerometer's three scale errors."""
        self.position_n: Vector = ZERO
        self.velocity_n: Vector = ZERO
        self.carried_b: Vector | None = None
        """If set, this measured velocity moves the position, in place of `velocity_n`."""
        self.rate_b: Vector = ZERO
        self.force_n: Vector = ZERO
        self.reference_b = first[3], first[4], first[5]
        """The specific force at which the bias holds, and so includes, the scale error."""
        self.step(first, 0.0)

    def step(self, sample: Row, dt: float) -> None:
        """Integrate up to this sample. Names that end in 0 hold the values at the last one."""
        bias, half = self.bias, dt / 2
        xx, xy, xz, yx, yy, yz, zx, zy, zz, sx, sy, sz = self.gains

        # rate = (I - gain error) (gyro - bias)
        wx0, wy0, wz0 = self.rate_b
        gx, gy, gz = sample[0] - bias[0], sample[1] - bias[1], sample[2] - bias[2]
        wx = gx - xx * gx - xy * gy - xz * gz
        wy = gy - yx * gx - yy * gy - yz * gz
        wz = gz - zx * gx - zy * gy - zz * gz
        self.rate_b = wx, wy, wz

        # turn = (rate0 + rate) dt / 2 + (rate0 x rate) dt^2 / 12
        coning = dt * dt / 12
        turn = quat_from_rotvec(
            (wx0 + wx) * half + (wy0 * wz - wz0 * wy) * coning,
            (wy0 + wy) * half + (wz0 * wx - wx0 * wz) * coning,
            (wz0 + wz) * half + (wx0 * wy - wy0 * wx) * coning,
        )
        self.quat_nb = quat = quat_product(self.quat_nb, turn)

        # force = accelerometer - bias - scale error (accelerometer - reference)
        fx0, fy0, fz0 = self.force_n
        rx, ry, rz = self.reference_b
        force_b = (
            sample[3] - bias[3] - sx * (sample[3] - rx),
            sample[4] - bias[4] - sy * (sample[4] - ry),
            sample[5] - bias[5] - sz * (sample[5] - rz),
        )
        self.force_n = fx, fy, fz = rotate(quat, force_b)

        vx0, vy0, vz0 = self.velocity_n
        vx, vy = vx0 + (fx0 + fx) * half, vy0 + (fy0 + fy) * half
        vz = vz0 + (fz0 + fz) * half - self.gravity * dt
        self.velocity_n = vx, vy, vz
        x, y, z = self.position_n
        if self.carried_b is None:
            self.position_n = x + (vx0 + vx) * half, y + (vy0 + vy) * half, z + (vz0 + vz) * half
        else:
            vx, vy, vz = rotate(quat, self.carried_b)
            self.position_n = x + vx * dt, y + vy * dt, z + vz * dt

    def coast(self, sample: Row, dt: float) -> None:
        """Cross a gap at constant velocity and attitude."""
        self.position_n = _moved(self.position_n, self.velocity_n, dt)
        self.step(sample, 0.0)

    def jump(self, travel_n: Row, turn: float) -> None:
        """Take a way, and a turn about the vertical, that no sample has shown."""
        quat = quat_from_rotvec(0.0, 0.0, turn)
        self.shift(travel_n)
        self.quat_nb = quat_product(quat, self.quat_nb)
        self.velocity_n = rotate(quat, self.velocity_n)

    def shift(self, shift_n: Row) -> None:
        self.position_n = _moved(self.position_n, shift_n, 1.0)

    def correct(self, error: Row) -> None:
        """Take out an estimate of the 15 errors. `states` gives their order and their signs."""
        self.position_n = _moved(self.position_n, error[0:3], -1.0)
        self.velocity_n = _moved(self.velocity_n, error[3:6], -1.0)
        turn = quat_from_rotvec(-error[6], -error[7], -error[8])
        w, x, y, z = quat_product(turn, self.quat_nb)
        norm = math.hypot(w, x, y, z)
        self.quat_nb = w / norm, x / norm, y / norm, z / norm
        bias_left = (*error[12:15], *error[9:12])  # the gyro first, as in the samples
        self.bias = [bias + left for bias, left in zip(self.bias, bias_left, strict=True)]

    @property
    def velocity_b(self) -> Vector:
        w, x, y, z = self.quat_nb
        return rotate((w, -x, -y, -z), self.velocity_n)


def rotate(quat: Quaternion, vector: Vector) -> Vector:
    w, x, y, z = quat
    a, b, c = vector
    d, e, f = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * d + y * f - z * e, b + w * e + z * d - x * f, c + w * f + x * e - y * d


def _moved(start: Vector, direction: Row, amount: float) -> Vector:
    return (
        start[0] + direction[0] * amount,
        start[1] + direction[1] * amount,
        start[2] + direction[2] * amount,
    )
