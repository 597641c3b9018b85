"""Simulated magnetometers with known truth."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.simulate import START, Path, smooth_step
from imu_array_ros.core.types import SECOND, Array

EARTH_FIELD_N = np.array([0.0, 20e-6, -44e-6])
"""Tesla, towards east, north and up: about that of central Europe, with no declination."""

Disturbance = Callable[[Array, Array], Array]
"""From times (n,) and positions (n, 3) to a field (n, 3) in tesla."""


def _undisturbed(times: Array, positions: Array) -> Array:
    return np.zeros((len(times), 3))


@dataclass(frozen=True)
class SimulatedMagnetometer:
    """It reads unit * axes.T @ (soft_iron @ field_b + hard_iron + noise)."""

    rate: float = 50.0
    noise: float = 0.3e-6  # tesla, in one sample
    hard_iron: Array = field(default_factory=lambda: np.zeros(3))
    soft_iron: Array = field(default_factory=lambda: np.eye(3))
    axes: Array = field(default_factory=lambda: np.eye(3))  # takes its own to the array's
    unit: float = 1.0  # what it reads for one tesla
    lag: float = 0.0  # s
    on_robot: Disturbance = _undisturbed  # in the array's axes, such as a motor's field

    def distorted(self, field_b: Array) -> Array:
        """Return what it reads in these fields (n, 3), without noise."""
        return np.asarray(self.unit * (field_b @ self.soft_iron.T + self.hard_iron) @ self.axes)


def random_iron(seed: int, hard: float = 30e-6, soft: float = 0.05) -> dict[str, Array]:
    """Return `hard_iron` of this length, and `soft_iron` that stretches by up to this share."""
    rng = np.random.default_rng([seed, 4])
    direction, principal = rng.normal(size=3), Rotation.from_quat(rng.normal(size=4)).as_matrix()
    stretches = 1 + soft * np.array([1.0, rng.uniform(-1, 1), -1.0])
    return {
        "hard_iron": hard * direction / np.linalg.norm(direction),
        "soft_iron": principal * stretches @ principal.T,
    }


def magnet(position_n: Array, moment_n: Array) -> Disturbance:
    """Return the field of a dipole, whose moment is in A m^2."""

    def field_n(times: Array, positions: Array) -> Array:
        distance = np.linalg.norm(positions - position_n, axis=1, keepdims=True)
        outward = (positions - position_n) / distance
        return np.asarray(
            1e-7 * (3 * outward * (outward @ moment_n)[:, None] - moment_n) / distance**3
        )

    return field_n


def electric_current_field(
    field_b: Array, start: float, end: float, rise: float = 0.2
) -> Disturbance:
    """Return the field of a current that flows between two times."""
    return lambda times, _: np.outer(
        smooth_step((times - start) / rise) - smooth_step((times - end) / rise), field_b
    )


def simulate_magnetometer(
    magnetometer: SimulatedMagnetometer,
    path: Path,
    duration: float,
    seed: int,
    earth_field_n: Array = EARTH_FIELD_N,
    in_world: Disturbance = _undisturbed,
) -> tuple[Array, Array]:
    """Return the stamps (n,) and the raw values (n, 3), on the clock of `simulate`."""
    rng = np.random.default_rng([seed, 5])
    times = (np.arange(round(duration * magnetometer.rate) - 1) + rng.uniform()) / magnetometer.rate
    positions, angles = path(times - magnetometer.lag)
    field_n = earth_field_n + in_world(times, positions)
    field_b = Rotation.from_euler("xyz", angles).inv().apply(field_n)
    field_b += magnetometer.on_robot(times, positions)
    field_b += magnetometer.noise * rng.normal(size=field_b.shape)
    return START + np.round(times * SECOND).astype(np.int64), magnetometer.distorted(field_b)
