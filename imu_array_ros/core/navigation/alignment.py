"""Tilt and bias from one rest, and the INS covariance that follows from them."""

from dataclasses import dataclass

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.error_model import BA, BG, DV, EPS, STATES
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.rotations import mat_from_rpy, shortest_turn, tilt
from imu_array_ros.core.settings import AlignmentSettings, NavigationSettings
from imu_array_ros.core.types import Array

TINY = 1e-12
"""The variance of what is true by definition. Consumers read zero as unknown or as perfect."""
ROUGH_TILT = 0.3
"""rad: the sigma of a tilt that is taken from the specific force of a moving array."""
GRAVITY_TOLERANCE = 0.2
"""The share by which the specific force may miss gravity at rest; twice that in motion."""
STEEP = 0.1
"""Below this cosine of the pitch, x is too near the vertical to give a heading."""


@dataclass(frozen=True)
class Bias:
    """What the sensors read too much, in the array frame, with covariances."""

    stamp: int
    gyro: Array
    accel: Array
    gyro_covariance: Array
    accel_covariance: Array


@dataclass(frozen=True)
class Alignment:
    """The attitude at one instant. Its covariance is about the fixed axes of ENU."""

    mat_nb: Array
    attitude_covariance: Array
    bias: Bias
    speed_sigma: float | None = 0.0
    """How fast the array may be travelling, though it seems to rest. None if it is in motion."""

    @property
    def at_rest(self) -> bool:
        return self.speed_sigma is not None

    @property
    def stamp(self) -> int:
        return self.bias.stamp


def _attitude(up_b: Array, yaw: float) -> Array:
    roll, pitch = tilt(up_b)
    if np.cos(pitch) >= STEEP:
        return mat_from_rpy([roll, pitch, yaw])
    # Roll and yaw are one angle here: take roll as 0, and tip the shortest way onto `up_b`.
    upright = mat_from_rpy([0.0, np.copysign(np.pi / 2, pitch), yaw])
    return np.asarray(upright @ shortest_turn(up_b, upright[2]))


def tilt_from_bias(mat_nb: Array, gravity: float) -> Array:
    """Return the matrix that takes an accelerometer bias to the attitude error that hides it."""
    about_x, about_y = mat_nb[1] / gravity, -mat_nb[0] / gravity
    x, y, z = mat_nb[:, 0]
    level = x * x + y * y
    # The yaw angle is given, so on a pitched body a tilt error turns it about the vertical too.
    about_z = z * (x * about_x + y * about_y) / level if level >= STEEP**2 else np.zeros(3)
    return np.array([about_x, about_y, about_z])


def _lengthening_variance(sideways_variance: float, gravity: float) -> float:
    """Return the mean square of b^2 / 2g, by which a sideways bias lengthens the force."""
    return 2 * (sideways_variance / gravity) ** 2


def has_gravity(window: Window, settings: NavigationSettings, in_motion: bool = False) -> bool:
    share = float(np.linalg.norm(window.mean[3:])) / settings.gravity
    return abs(share - 1) < GRAVITY_TOLERANCE * (2 if in_motion else 1)


def why_no_rest(window: Window, settings: AlignmentSettings) -> str:
    """Say why a quiet window is no rest to align on, with the cure; or nothing if it is one."""
    rate, force = np.linalg.norm(window.mean.reshape(2, 3), axis=1)
    if not has_gravity(window, settings):
        return (
            f"Gravity is missing: the array reads {force:.3g} m/s^2 at rest, not"
            f" {settings.gravity:.3g}. Use a raw topic in m/s^2, with gravity in it."
        )
    if rate > settings.max_gyro_bias:
        return (
            f"The array turns steadily at {rate:.3g} rad/s. Stop it, or raise max_gyro_bias if"
            " that is its bias."
        )
    return ""


def align(window: Window, settings: AlignmentSettings, slow: SlowErrors) -> Alignment:
    """Estimate from a window of rest."""
    force, gravity = window.mean[3:], settings.gravity
    # The bias at the end of the window differs from its mean over the window by the walk.
    variance = window.mean_variance + slow.walks**2 * window.seconds / 3
    noise = np.diag(variance[3:])
    if settings.assume_level:
        mat_nb = mat_from_rpy([0.0, 0.0, settings.initial_yaw])
        accel_covariance, attitude = noise, TINY * np.eye(3)
    else:
        up = force / np.linalg.norm(force)
        mat_nb = _attitude(up, settings.initial_yaw)
        prior = (settings.accel_bias_sigma or slow.accel_bias_sigma) ** 2
        sideways = prior * (np.eye(3) - np.outer(up, up))
        along = up @ noise @ up + _lengthening_variance(prior, gravity)
        accel_covariance = sideways + along * np.outer(up, up)
        hides = tilt_from_bias(mat_nb, gravity)
        attitude = hides @ (sideways + noise) @ hides.T
    attitude[2, 2] += settings.initial_yaw_sigma**2
    gyro_covariance = np.diag(variance[:3] + settings.earth_rate**2 / 3)
    bias = Bias(
        window.end, window.mean[:3], force - gravity * mat_nb[2], gyro_covariance, accel_covariance
    )
    return Alignment(mat_nb, attitude, bias)


def rough_alignment(piece: Window, settings: AlignmentSettings, slow: SlowErrors) -> Alignment:
    """Start from the first samples of an array that may be in any motion."""
    force = piece.mean[3:]
    mat_nb = _attitude(force / np.linalg.norm(force), settings.initial_yaw)
    accel = (settings.accel_bias_sigma or slow.accel_bias_sigma) ** 2
    gyro = (settings.max_gyro_bias / 3) ** 2
    bias = Bias(piece.end, np.zeros(3), np.zeros(3), gyro * np.eye(3), accel * np.eye(3))
    return Alignment(
        mat_nb, np.diag([ROUGH_TILT, ROUGH_TILT, settings.initial_yaw_sigma]) ** 2, bias, None
    )


def is_levelled_by_assumption(alignment: Alignment) -> bool:
    """An alignment travels in standard messages, which have no flag for this. Its tilt is exact."""
    return bool(alignment.attitude_covariance[0, 0] <= TINY)


def sideways_variance(alignment: Alignment) -> float:
    """Return the variance, per axis, of the accelerometer bias across gravity."""
    covariance, up = alignment.bias.accel_covariance, alignment.mat_nb[2]
    return abs(float(np.trace(covariance) - up @ covariance @ up)) / 2


def initial_covariance(alignment: Alignment, settings: NavigationSettings) -> Array:
    """Return the INS's P0, from no more than the two standard messages carry.

    The INS frame is defined by the starting heading, so the heading's own uncertainty is not in it.
    Nor are Earth's rate and the second-order part of the accelerometer bias: as long as the array
    stays put, the estimates cancel them exactly.
    """
    bias, up = alignment.bias, alignment.mat_nb[2]
    covariance = TINY * np.eye(STATES)
    covariance[BG, BG] = _less(bias.gyro_covariance, settings.earth_rate**2 / 3 * np.eye(3))
    covariance[BA, BA] = bias.accel_covariance
    covariance[DV, DV] += (alignment.speed_sigma or 0.0) ** 2 * np.diag([1.0, 1.0, 0.01])
    if is_levelled_by_assumption(alignment):
        return covariance
    along = up @ bias.accel_covariance @ up
    lengthening = min(_lengthening_variance(sideways_variance(alignment), settings.gravity), along)
    covariance[BA, BA] -= lengthening * np.outer(up, up)
    hides = tilt_from_bias(alignment.mat_nb, settings.gravity)
    covariance[EPS, BA] = hides @ covariance[BA, BA]
    covariance[BA, EPS] = covariance[EPS, BA].T
    explained = hides @ covariance[BA, EPS]
    # What the bias does not explain of the tilt is the window's noise; it couples to yaw alike.
    noise = _less(alignment.attitude_covariance[:2, :2], explained[:2, :2])
    spread = hides @ np.linalg.pinv(hides[:2])
    covariance[EPS, EPS] += explained + spread @ noise @ spread.T
    return covariance


def _less(covariance: Array, part: Array) -> Array:
    """Subtract, but stay positive semi-definite if the two nodes' parameters differ."""
    values, vectors = np.linalg.eigh(covariance - part)
    return np.asarray(vectors * np.maximum(values, 0.0) @ vectors.T)
