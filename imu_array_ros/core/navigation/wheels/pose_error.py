"""The errors of the published pose that the filter's covariance does not hold.

They do not add up along the way: each is as large as the present speed, turn or doubt makes it.
"""

import math

import numpy as np

from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import HEADING
from imu_array_ros.core.navigation.strapdown import ZERO
from imu_array_ros.core.navigation.wheels.drive import Drive
from imu_array_ros.core.navigation.wheels.track import SLOPE_SIGMA, WheelTrack
from imu_array_ros.core.types import Array

USUAL_LAG = 0.09
"""s by which a driver's filter may delay the speed. Only a calibrated delay is taken out."""


def pose_error(
    ins: Ins, drive: Drive, track: WheelTrack, is_learnt: bool, is_absolute: bool
) -> Array:
    """Return a covariance (6, 6), as in ROS and in the filter's frame.

    `is_learnt` means that the pose is that of a frame on the vehicle, whose mounting is learnt.
    Else it is fixed in the array. `is_absolute` means that a compass gives the array's heading.
    """
    vehicle, covariance = drive.vehicle, np.zeros((6, 6))
    period = drive.judge.last.period if drive.judge.last else 0.0
    unknown = track.calibration.sigma.get("delay", USUAL_LAG)
    lag = math.hypot(vehicle.fit.delay.estimate.value.real, unknown, period / 2)
    behind_n = lag * ins.mat_nb.dot(ins.strapdown.carried_b or ZERO)
    covariance[:3, :3] = np.outer(behind_n, behind_n)

    # A heading that is off by a also shortens the way by a^2 / 2, which the filter omits.
    bending = min(ins.covariance[HEADING, HEADING], 1.0) * ins.covariance[:2, :2].trace() / 2
    swinging = 0.0 if is_learnt else (track.swing * vehicle.lever.sigma) ** 2
    covariance[[0, 1], [0, 1]] += drive.unjudged_sigma**2 / 2 + bending + swinging

    if is_absolute or not (is_learnt or vehicle.given):  # the course rests on the array's yaw
        covariance[:3, :3] += track.course_covariance(vehicle.yaw_sigma)
    if is_learnt:
        sigmas = [SLOPE_SIGMA, SLOPE_SIGMA, is_absolute * vehicle.yaw_sigma]
        covariance[3:, 3:] = np.diag(sigmas) ** 2
    covariance[5, 5] += track.frame_error**2
    return covariance
