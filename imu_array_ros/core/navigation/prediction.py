"""The drift to expect of an array that is aligned at rest and then stays at rest."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model
from imu_array_ros.core.navigation.alignment import align, initial_covariance
from imu_array_ros.core.navigation.error_model import DP, DV, EPS
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import SECOND, Array


class Drift(NamedTuple):
    """Root mean square errors, in m, m/s and rad."""

    position: float
    horizontal: float
    velocity: float
    tilt: float
    heading: float


def covariance_after(
    density: Array, slow: SlowErrors, settings: AlignmentSettings, seconds: float
) -> Array:
    """Return P after aligning for `settings.duration` on these six densities and then waiting."""
    mean = np.array([0.0, 0.0, 0.0, 0.0, 0.0, settings.gravity])
    variance = density**2 / settings.duration
    window = Window(0, round(settings.duration * SECOND), 1, mean, variance, variance)
    start = initial_covariance(align(window, settings, slow), settings)
    transition, added = error_model.at_rest(settings.gravity, density, slow.walks, seconds)
    return np.asarray(transition @ start @ transition.T + added)


def drift(density: Array, slow: SlowErrors, settings: AlignmentSettings, seconds: float) -> Drift:
    variances = np.diag(covariance_after(density, slow, settings, seconds))
    parts = (variances[DP], variances[:2], variances[DV], variances[EPS][:2], variances[EPS][2:])
    return Drift(*(math.sqrt(part.sum()) for part in parts))


def averaged(density: Array, slow: SlowErrors, count: float) -> tuple[Array, SlowErrors]:
    """Return the errors of the mean of `count` such sensors, if they are independent."""
    root = math.sqrt(count)
    return density / root, SlowErrors(
        slow.gyro_walk / root, slow.accel_walk / root, slow.accel_bias_sigma / root
    )


def sensors_needed(single_drift: float, budget: float) -> int:
    """Every term of the drift falls as one over the root of the number of sensors."""
    return max(1, math.ceil((single_drift / budget) ** 2))
