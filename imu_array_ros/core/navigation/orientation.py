"""An orientation that stays level for hours.

It is a second INS on a leash: a robot's velocity stays bounded, whereas a tilt error makes the
integrated velocity grow without end. Unlike pulling the tilt towards the accelerometer, this is
not misled by a long turn or by braking. The heading is left free.
"""

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.alignment import Alignment
from imu_array_ros.core.navigation.error_model import BG, DV, EPS
from imu_array_ros.core.navigation.ins import SIZE, Ins
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import Array, Row

SPEED = 1.0
"""The least speed, in m/s, that the leash allows for."""
CRUISE = 10.0
"""Seconds for which a robot keeps its velocity."""
GAIN_ERROR = 0.003
"""The share of each second's tipping that an uncalibrated gyro gets wrong."""


class Orientation:
    """`ins.strapdown.quat_nb` and `covariance` are the result."""

    def __init__(
        self,
        alignment: Alignment,
        settings: AlignmentSettings,
        slow: SlowErrors,
        first: tuple[Row, Row],
    ) -> None:
        self.ins = Ins(alignment, settings, slow, first, interval=0.1)
        self._heading_variance = settings.initial_yaw_sigma**2
        self._top_speed_squared = 0.0
        self.covariance: list[float] = alignment.attitude_covariance.ravel().tolist()

    def end_slice(self, piece: Window, resting: bool) -> None:
        ins = self.ins
        ins.zero_position()
        up = ins.mat_nb[2]
        rate = piece.mean[:3] - ins.strapdown.bias[:3]
        tipping = rate @ rate - (rate @ up) ** 2 + 0.1 * (rate @ up) ** 2
        ins.full_covariance[EPS, EPS] += GAIN_ERROR**2 * tipping * piece.seconds * np.eye(3)

        reach = np.zeros((SIZE, SIZE))
        reach[DV, DV], reach[EPS, EPS] = np.eye(3), np.diag([1.0, 1.0, 0.0])
        reach[BG, BG] = np.eye(3)
        if resting:
            ins.observe_zero_rate(piece, reach)
        reach[BG, BG] -= np.outer(up, up)
        # Speed that the filter's own doubt cannot explain is the robot's: slacken the leash.
        velocity = np.array(ins.strapdown.velocity_n)
        unexplained = velocity @ velocity - 3 * np.trace(ins.full_covariance[DV, DV])
        self._top_speed_squared = max(self._top_speed_squared * 0.995, min(unexplained, 30.0**2))
        variance = (SPEED**2 + self._top_speed_squared) * 2 * CRUISE / max(piece.seconds, 1e-3)
        ins.observe_velocity(variance, np.inf, reach)
        covariance = ins.full_covariance[EPS, EPS] + np.diag([0.0, 0.0, self._heading_variance])
        self.covariance = covariance.ravel().tolist()

    def doubt_gyro_bias(self, step: Array) -> None:
        """Allow for a step in the gyro bias that the walk does not explain."""
        self.ins.full_covariance[BG, BG] += np.diag(step * step)
