"""From each sensor's own axes and place to the array's frame and origin."""

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import LARGEST, Array

MOTION_TERMS = 12
DERIVATIVE_GAIN = 6.5
"""Variance of the three-point backward derivative of white noise, times the period squared."""


class Geometry:
    """The calibration of one triad (0 gyro, 1 accelerometer) of all K sensors, as arrays."""

    def __init__(self, sensors: list[SensorCalibration], triad: int) -> None:
        maps = [sensor.affine(triad) for sensor in sensors]
        self.matrices = np.array([matrix for matrix, _ in maps])
        self.shifts = np.array([shift for _, shift in maps])
        self.matrix = block_diagonal(self.matrices)
        # Clipped readings sit at the range, give or take its rounding in the file.
        self.ranges = np.array(
            [0.998 * ((s.gyro_range, s.accel_range)[triad] or LARGEST) for s in sensors]
        )
        self.levers = np.array([sensor.lever * triad for sensor in sensors])
        self.lever_map = lever_map(self.levers) if self.levers.any() else None

    def to_array_frame(self, raw: Array, motion: Array | None) -> Array:
        """Take raw triads (n, K, 3) to what a sensor at the array's origin would read."""
        flat = raw.reshape(len(raw), -1) @ self.matrix
        if motion is not None and self.lever_map is not None:
            flat -= motion @ self.lever_map
        return np.asarray(flat.reshape(raw.shape) + self.shifts)


def block_diagonal(blocks: Array) -> Array:
    """Return (3K, 3K) from (K, 3, 3). SciPy's version takes longer than a whole block may."""
    count = len(blocks)
    matrix, index = np.zeros((count, 3, count, 3)), np.arange(count)
    matrix[index, :, index, :] = blocks
    return matrix.reshape(3 * count, 3 * count)


def lever_map(levers: Array) -> Array:
    """Return the (12, 3K) matrix that takes `motion_terms` to w x (w x p) + dw/dt x p."""
    eye = np.eye(3)
    centripetal = np.einsum("ia,kj->ijka", eye, levers) - np.einsum("ij,ka->ijka", eye, levers)
    tangential = np.stack([skew(lever) for lever in levers], axis=1)
    return np.vstack([centripetal.reshape(9, -1), tangential.reshape(3, -1)])


def motion_terms(rate: Array, rate_change: Array) -> Array:
    """Return (n, 12): the products of the rates, and the angular acceleration."""
    products = (rate[:, :, None] * rate[:, None, :]).reshape(-1, 9)
    return np.concatenate([products, rate_change], axis=1)


def backward_derivative(times: Array, rates: Array, period: float) -> Array:
    """Differentiate rates (n + 2, 3) at their last n times, with no delay, to second order.

    Steps count as half a period at least: clustered stamps would blow the noise up.
    """
    steps = np.maximum(times[1:] - times[:-1], period / 2)[:, None]
    slopes = (rates[1:] - rates[:-1]) / steps
    share = steps[1:] / (steps[1:] + steps[:-1])
    return np.asarray(slopes[1:] + (slopes[1:] - slopes[:-1]) * share)


def lever_variance(levers: Array, rate_change_variance: Array) -> Array:
    """Return the variance (..., 3) that noise in the angular acceleration puts on these levers."""
    squares = levers * levers
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.asarray(
        squares[..., ahead] * rate_change_variance[behind]
        + squares[..., behind] * rate_change_variance[ahead]
    )
