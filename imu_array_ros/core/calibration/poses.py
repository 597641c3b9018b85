"""What resting poses show: biases, the accelerometer's matrix, and noise."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from imu_array_ros.core.calibration.record import DEFAULT_WALK
from imu_array_ros.core.navigation.rest import rests
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.statistics import without_outliers
from imu_array_ros.core.types import EARTH_RATE, SECOND, TRIADS, Array, Samples

SHORTEST_POSE = 1.0
MARGIN = SECOND // 5
LARGEST_BIAS, SAME_BIAS = 0.35, 0.02
WORST_AMPLIFICATION = 12.0
"""Poses that multiply the error of a pose by more than this do not show a parameter."""
WALK_SPAN = 10.0

Span = tuple[int, int]
_UPPER = (np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2]))


def find_poses(samples: Samples, settings: NavigationSettings) -> list[Span]:
    """Return the rests, without those that are really a steady turn."""
    stream = zip(samples.stamps.tolist(), samples.values.tolist(), strict=True)
    windows = [
        window
        for window in rests(((stamp, row, (0.0,) * 6) for stamp, row in stream), settings)
        if window.seconds > SHORTEST_POSE and np.linalg.norm(window.mean[:3]) < LARGEST_BIAS
    ]
    rates = [window.mean[:3] for window in windows]
    usual = min(rates, key=lambda r: np.abs(np.subtract(rates, r)).sum(), default=0.0)
    return [
        (window.start + MARGIN, window.end - MARGIN)
        for window in windows
        if np.linalg.norm(window.mean[:3] - usual) < SAME_BIAS
    ]


def cut(samples: Samples, poses: list[Span], offset: int) -> dict[int, Samples]:
    """Return a sensor's samples in each pose that it has enough of."""
    pieces = (samples.between(start - offset, end - offset) for start, end in poses)
    return {j: without_outliers(p)[0] for j, p in enumerate(pieces) if len(p.stamps) >= 6}


def gyro_bias(pieces: list[Samples], seconds: float) -> tuple[Array, Array]:
    """Return the mean rate at rest, and how far the bias was from it during the recording."""
    values = np.concatenate([piece.values[:, :3] for piece in pieces])
    drift = np.maximum(
        np.var([piece.values[:, :3].mean(axis=0) for piece in pieces], axis=0),
        DEFAULT_WALK[0] ** 2 * seconds / 3,
    )
    return values.mean(axis=0), np.sqrt(
        values.var(axis=0) / len(values) + drift + EARTH_RATE**2 / 3
    )


class AccelFit(NamedTuple):
    """|matrix @ (force - bias)| = gravity. `level` is 3 (bias), 6 (and scale) or 9 (and skew)."""

    bias: Array
    matrix: Array
    bias_sigma: Array
    matrix_sigma: Array
    level: int


def _symmetric(entries: Array) -> Array:
    matrix = np.zeros((3, 3))
    matrix[_UPPER] = matrix[_UPPER[::-1]] = np.pad(entries, (0, 6 - len(entries)))
    return matrix


def fit_accelerometer(forces: Array, gravity: float, seconds: float) -> AccelFit | None:
    """Fit as much as the mean forces (poses, 3) can show."""
    up = forces / np.linalg.norm(forces, axis=1, keepdims=True)
    sensitivity = np.hstack([up, up[:, _UPPER[0]] * up[:, _UPPER[1]] * [1, 1, 1, 2, 2, 2]])
    # Resting again and again in one pose shows nothing new.
    weights = (up @ up.T > 0.98).sum(axis=1) ** -0.5
    for level in (9, 6, 3):
        design = sensitivity[:, :level] * weights[:, None]
        if np.linalg.eigvalsh(design.T @ design)[0] > WORST_AMPLIFICATION**-2:
            break
    else:
        return None
    if level == 3 and (up @ up.T).min() > -0.5:  # without opposite poses, scale passes for bias
        return None

    def misfit(x: Array) -> Array:
        corrected = (forces - x[:3]) @ (np.eye(3) + _symmetric(x[3:]))
        return np.asarray(np.linalg.norm(corrected, axis=1) - gravity)

    fit = least_squares(misfit, np.zeros(level), loss="soft_l1", f_scale=0.02)
    wander = DEFAULT_WALK[1] ** 2 * seconds
    variance = max(fit.fun @ fit.fun / max(len(forces) - level, 1), wander / 6)
    sigma = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) * variance)
    matrix, bias_sigma = np.eye(3) + _symmetric(fit.x[3:]), np.sqrt(sigma[:3] ** 2 + wander / 3)
    return AccelFit(fit.x[:3], matrix, bias_sigma, _symmetric(sigma[3:]), level)


def _steps(pieces: list[Samples], period: float, span: float) -> Array:
    """Return (m, 6): half the squared steps between means over `span` seconds, times the span."""
    size, steps = max(round(span / period), 1), [np.empty((0, 6))]
    for piece in pieces:
        count = len(piece.values) // size
        means = piece.values[: count * size].reshape(count, size, 6).mean(axis=1)
        steps.append(np.diff(means, axis=0) ** 2 / 2 * size * period)
    return np.concatenate(steps)


def densities(pieces: list[Samples], period: float) -> list[tuple[float, float]]:
    """Return each triad's noise density and its sigma, from the Allan variance at 0.1 s."""
    steps = _steps(pieces, period, 0.1)
    if len(steps) < 5:
        return []
    roots = [float(np.sqrt(steps[:, triad].mean())) for triad in TRIADS]
    return [(root, root / np.sqrt(4 * len(steps))) for root in roots]


def walks(sensors: list[tuple[list[Samples], float]]) -> list[tuple[float, float] | None]:
    """Return each triad's bias walk and its sigma, pooled: one sensor's rests are too short."""
    longest = max((len(p.stamps) * period for pieces, period in sensors for p in pieces), default=0)
    span = min(longest / 2.5, WALK_SPAN)
    long, short = (np.concatenate([_steps(*own, s) for own in sensors]) for s in (span, 0.1))
    result: list[tuple[float, float] | None] = [None, None]
    if span < 1 or len(long) < 2:
        return result
    for i, triad in enumerate(TRIADS):
        excess = long[:, triad].mean() - short[:, triad].mean()
        error = long[:, triad].mean() * np.sqrt(1 / len(long))
        if excess > max(3 * error, short[:, triad].mean()):
            walk = float(np.sqrt(3 * excess) / span)
            result[i] = walk, walk * error / excess / 2
    return result
