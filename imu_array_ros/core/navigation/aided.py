"""The aids that both configurations of the estimator have, and the way in for their samples."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import RobotCalibration
from imu_array_ros.core.navigation.aids.magnetometer import Compass, CompassState
from imu_array_ros.core.navigation.aids.speed_bound import SpeedBound
from imu_array_ros.core.navigation.aids.zero_rate import ZeroRate
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.navigation.estimator import Estimator
from imu_array_ros.core.navigation.fixes.fixes import Fixes
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.output import Output
from imu_array_ros.core.navigation.wheels.odometry import Odometry
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import SECOND, Array


class AidedFilter(Estimator):
    wheels_lead = False
    """The odometry moves the filter's position."""

    def __init__(self, settings: NavigationSettings, output: Output) -> None:
        super().__init__(settings, output)
        self.zero_rate = ZeroRate(settings.max_gyro_bias)
        self.magnetometer = Compass(self.clock, settings.declination, not output.never_jumps)
        """It joins the aids with the first field that comes. Its declination cannot change."""
        self.odometry: Odometry | None = None
        self.fixes: Fixes | None = None
        self._datum = settings.datum
        self._speed_bound = SpeedBound(
            lambda: not any(aid and aid.holds_tilt for aid in (self.odometry, self.fixes))
        )

    def configure_aids(self, settings: NavigationSettings) -> None:
        self._rest.configure(settings)
        self._stops.configure(settings)
        self.zero_rate.largest_bias = settings.max_gyro_bias

    def calibrate(self, robot: RobotCalibration) -> None:
        super().calibrate(robot)
        if self.odometry:
            self.odometry.calibration = robot.odometry

    def _take_bias(self, ins: Ins, bias: Bias) -> None:
        """Give the filter a bias that an earlier process has learnt."""
        age = abs(self.clock.stamp_at(ins.stamp) - bias.stamp) / SECOND
        walk = math.hypot(ins.slow.gyro_walk, ins.settings.motion_bias_walk)
        ins.set_bias(
            replace(bias, gyro_covariance=bias.gyro_covariance + walk**2 * age * np.eye(3))
        )

    def tell_field(self, stamp: int, field_b: Array, covariance: Array) -> None:
        """Take a field of imu_array/mag."""
        self._switch(self.magnetometer, True)
        self.magnetometer.tell(stamp, field_b, covariance)

    def use_odometry(self) -> Odometry:
        """Add the odometry aid, and return it to be told its samples."""
        self.odometry = Odometry(self.clock, self.wheels_lead)
        self.odometry.calibration = self.robot.odometry
        self.add_aid(self.odometry)
        return self.odometry

    def use_fixes(self) -> Fixes:
        """The same for GNSS. Call it before the first sample, and after `use_odometry`."""
        self.fixes = Fixes(
            self.clock,
            self._datum,
            lambda: self.odometry,
            lambda: self.magnetometer.stage is CompassState.FIXED,
        )
        if self.odometry:
            self.odometry.leads = True  # the fixes are held against the wheels' track
        self.add_aid(self.fixes)
        return self.fixes

    def place(self, tree: FrameTree, array_frame: str, frames: Mapping[str, str]) -> None:
        super().place(tree, array_frame, frames)
        if self.fixes:
            antenna, wheels = frames.get(Fixes.name, ""), frames.get(Odometry.name, "")
            self.fixes.locate(tree, array_frame, antenna, wheels)
