"""What is known about the sensors before the first sample."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.rotations import mat_from_rpy, rpy_from_mat
from imu_array_ros.core.types import Array

DEFAULT_WALK = (3.5e-5, 4.7e-4)
"""Bias walks of a consumer MEMS IMU, in rad/s^2/sqrt(Hz) and m/s^3/sqrt(Hz)."""
DEFAULT_ACCEL_BIAS_SIGMA = 0.2
CALIBRATED_ACCEL_BIAS_SIGMA = 0.03
"""What a power cycle and temperature leave of a calibrated accelerometer bias, in m/s^2."""
SCALE_SIGMA = 0.015
"""By this share a wheel's radius may be wrong."""
SAME_AXIS = 0.7
"""The cosine above which two axes count as one."""


@dataclass(frozen=True)
class SensorCalibration:
    """One sensor's entry in a calibration file. None stands for a key that is not given."""

    rotation_rpy: Array | None = None
    position: Array | None = None
    time_offset: float | None = None
    gyro_bias: Array | None = None
    accel_bias: Array | None = None
    gyro_matrix: Array | None = None
    accel_matrix: Array | None = None
    gyro_range: float | None = None
    accel_range: float | None = None
    gyro_noise_density: float | None = None
    accel_noise_density: float | None = None
    gyro_bias_walk: float | None = None
    accel_bias_walk: float | None = None
    sigma: dict[str, Array] = field(default_factory=dict)

    @property
    def has_pose(self) -> bool:
        return self.rotation_rpy is not None or self.position is not None

    @property
    def mat_bs(self) -> Array:
        return np.eye(3) if self.rotation_rpy is None else mat_from_rpy(self.rotation_rpy)

    @property
    def lever(self) -> Array:
        return np.zeros(3) if self.position is None else np.asarray(self.position, float)

    def affine(self, triad: int) -> tuple[Array, Array]:
        """Return (matrix, shift) such that raw @ matrix + shift is corrected and in array axes."""
        gain = (self.gyro_matrix, self.accel_matrix)[triad]
        bias = (self.gyro_bias, self.accel_bias)[triad]
        matrix = (self.mat_bs if gain is None else self.mat_bs @ gain).T
        return matrix, np.zeros(3) if bias is None else -np.asarray(bias) @ matrix

    def corrected(self, values: Array) -> Array:
        """Return raw samples (n, 6) corrected and in array axes. Lever arms stay in."""
        (gyro, gyro_shift), (accel, accel_shift) = self.affine(0), self.affine(1)
        return np.hstack([values[:, :3] @ gyro + gyro_shift, values[:, 3:] @ accel + accel_shift])


Calibration = dict[str, SensorCalibration]


class GainSigma(NamedTuple):
    """How well the array's gyro gain about one axis is known, once the sensors are corrected."""

    axis: Array  # a unit vector in the array's frame
    sigma: float


@dataclass(frozen=True)
class OdometryCalibration:
    scale: float = 1.0  # its speed over the true one
    delay: float = 0.0  # s by which its stamps lag the motion
    slip: float = 1.0  # how much it slips, over what is taken for granted
    sigma: dict[str, float] = field(default_factory=dict)  # of scale and delay, by their names


@dataclass(frozen=True)
class RobotCalibration:
    """What a calibration file says beyond its single sensors. The two filters read it."""

    gyro_gain: tuple[GainSigma, ...] = ()
    odometry: OdometryCalibration = field(default_factory=OdometryCalibration)

    def with_gain(self, new: GainSigma) -> "RobotCalibration":
        """It takes the place of what was known about much the same axis."""
        others = (old for old in self.gyro_gain if abs(old.axis @ new.axis) < SAME_AXIS)
        return replace(self, gyro_gain=(*others, new))


@dataclass(frozen=True)
class SlowErrors:
    """The errors of the fused stream that a sample's covariance cannot express."""

    gyro_walk: float = DEFAULT_WALK[0]
    accel_walk: float = DEFAULT_WALK[1]
    accel_bias_sigma: float = DEFAULT_ACCEL_BIAS_SIGMA
    gain_spread: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The sigma of the gyros' mean gain about x, y and z, as far as their differences show it."""

    @classmethod
    def of_mean(cls, sensors: list[SensorCalibration]) -> "SlowErrors":
        """Return the errors of the plain mean of these sensors, with defaults for unknowns."""
        each = [
            (
                s.gyro_bias_walk or DEFAULT_WALK[0],
                s.accel_bias_walk or DEFAULT_WALK[1],
                DEFAULT_ACCEL_BIAS_SIGMA if s.accel_bias is None else CALIBRATED_ACCEL_BIAS_SIGMA,
            )
            for s in sensors or [SensorCalibration()]
        ]
        return cls(*(np.linalg.norm(each, axis=0) / len(each)).tolist())

    @property
    def walks(self) -> Array:
        """The walk of each of the six axes."""
        return np.repeat([self.gyro_walk, self.accel_walk], 3)


def reframed(calibration: Calibration, reference: str) -> Calibration:
    """Return the same array with this sensor's axes and clock, and the centroid as its origin."""
    anchor = calibration[reference]
    centroid = np.mean([sensor.lever for sensor in calibration.values()], axis=0)
    return {
        name: replace(
            sensor,
            rotation_rpy=rpy_from_mat(anchor.mat_bs.T @ sensor.mat_bs),
            position=anchor.mat_bs.T @ (sensor.lever - centroid),
            time_offset=(sensor.time_offset or 0.0) - (anchor.time_offset or 0.0),
        )
        for name, sensor in calibration.items()
    }
