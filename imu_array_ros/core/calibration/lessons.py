"""What a drive has shown of the gyros' gain and the wheels' scale, and how it is kept."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import (
    SCALE_SIGMA,
    Calibration,
    GainSigma,
    RobotCalibration,
    SensorCalibration,
)
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import Array

CLEAR = 3.0
"""In sigmas."""
LEAST_GAIN_SIGMA, LEAST_SCALE_SIGMA = 3e-4, 1e-3
"""What temperature, load and floor change by the next drive, however well this one shows it."""


def is_shown(change: float, sigma: float, prior: float) -> bool:
    """A result counts if it halves the doubt, or if it stands out of its own."""
    return sigma < prior / 2 or abs(change) > CLEAR * sigma


def with_gain(sensor: SensorCalibration, axis: Array, gain: float) -> SensorCalibration:
    """Return the calibration that takes out this gain, about an axis of the corrected samples."""
    own = sensor.mat_bs.T @ axis
    given = np.eye(3) if sensor.gyro_matrix is None else sensor.gyro_matrix
    sigma = {key: value for key, value in sensor.sigma.items() if key != "gyro_matrix"}
    matrix = (np.eye(3) + (1 / gain - 1) * np.outer(own, own)) @ given
    return replace(sensor, gyro_matrix=matrix, sigma=sigma)


class Lessons(NamedTuple):
    """What fixes have taught a filter."""

    axis: Array  # the vertical, in the array's frame
    gain: float  # the fused gyro's about it
    gain_sigma: float
    scale: float  # as in `OdometryCalibration`
    scale_sigma: float

    def added_to(
        self, sensors: Calibration, robot: RobotCalibration
    ) -> tuple[Calibration, RobotCalibration]:
        """Take the calibration that the filter ran with. What is not shown is left alone."""
        if is_shown(self.gain - 1, self.gain_sigma, NavigationSettings.gain_sigma):
            sensors = {name: with_gain(own, self.axis, self.gain) for name, own in sensors.items()}
            sigma = math.hypot(self.gain_sigma, LEAST_GAIN_SIGMA)
            robot = robot.with_gain(GainSigma(self.axis, sigma))
        old = robot.odometry
        if is_shown(self.scale - old.scale, self.scale_sigma, SCALE_SIGMA):
            sigmas = old.sigma | {"scale": math.hypot(self.scale_sigma, LEAST_SCALE_SIGMA)}
            robot = replace(robot, odometry=replace(old, scale=self.scale, sigma=sigmas))
        return sensors, robot
