"""The 15-state INS error model of Engelsman, Stolero and Klein (2024), in ENU and in motion.

The states are position, velocity and attitude error in the navigation frame, and the accelerometer
and gyro bias left in the samples, in the body frame. An error is the estimate less the truth:
mat_nb_estimated = (I + skew(attitude error)) @ mat_nb. At rest and level this is the paper's model.
"""

from functools import cache

import numpy as np

from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import Array, Row

DP, DV, EPS, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
STATES = 15

_EYE, _identity = np.eye(3), cache(np.eye)
_ORDERS = np.arange(4)
_HILBERT_ROOT = np.linalg.cholesky(1 / (1 + _ORDERS + _ORDERS[:, None]))


def system_matrix(mat_nb: Array, force_n: Row | Array, size: int = STATES) -> Array:
    """Return F. A larger `size` leaves room for more states."""
    system = np.zeros((size, size))
    system[DP, DV] = _EYE
    system[DV, EPS] = skew([-each for each in force_n])
    system[DV, BA] = system[EPS, BG] = mat_nb
    return system


def noise_matrix(mat_nb: Array, size: int = STATES) -> Array:
    """Return G, for the noises: accelerometer, gyro, accelerometer walk, gyro walk."""
    shaping = np.zeros((size, 12))
    shaping[DV, 0:3] = shaping[EPS, 3:6] = mat_nb
    shaping[BA, 6:9] = shaping[BG, 9:12] = _EYE
    return shaping


def noise_densities(density: Row | Array, walk: Array) -> Array:
    """Order six densities and six walks, each gyro first, as `noise_matrix` takes them."""
    return np.array([*density[3:], *density[:3], *walk[3:], *walk[:3]])


def discretise(system: Array, noise: Array, seconds: float) -> tuple[Array, Array]:
    """Return Phi and Q over any interval, exactly. `noise` is G times the densities.

    F^4 = 0, so Phi is a cubic in time, and Q = t sum_ij A_i A_j^T / (i + j + 1) with
    A_i = F^i G t^i / i!. Factoring that Hilbert matrix keeps Q positive semi-definite.
    """
    size = len(system)
    powers = np.array([_identity(size), system, square := system.dot(system), square.dot(system)])
    factors = np.array([1.0, seconds, seconds**2 / 2, seconds**3 / 6])
    driven = powers.reshape(-1, size).dot(noise).reshape(4, -1)
    root = driven.T.dot(_HILBERT_ROOT * factors[:, None]).reshape(size, -1)
    return factors.dot(powers.reshape(4, -1)).reshape(size, size), root.dot(root.T) * seconds


def at_rest(
    gravity: float, density: Array, walk: Array, seconds: float, mat_nb: Array = _EYE
) -> tuple[Array, Array]:
    """Return Phi and Q for an array that rests this long."""
    system = system_matrix(mat_nb, np.array([0.0, 0.0, gravity]))
    return discretise(system, noise_matrix(mat_nb) * noise_densities(density, walk), seconds)
