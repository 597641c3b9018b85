"""The gain of a sensor that is far from the array's: a rotation, a scale, or a flipped axis."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.model.geometry import UNIT_LEVERS
from imu_array_ros.core.fusion.robust import per_axis, per_triad
from imu_array_ros.core.rotations import nearest_rotation
from imu_array_ros.core.types import ACCEL, TRIADS, Array

LEVER_RIDGE = 0.1
"""The error of a slice's specific force over a likely lever arm, squared, in 1/s^4."""
BIAS_SIGMA = 0.3
"""m/s^2: how well the mean specific force shows a direction."""
LEAST_MISFIT = 0.02
"""The share of the motion that two healthy sensors always differ by."""
CORRELATED_SLICES = 4.0
"""Residuals of this many slices count as one."""
LIVELY = np.array([0.01, 0.05])
"""rad/s and m/s^2, RMS. Less of a motion shows nothing..."""
OVER_NOISE = 12.0
"""...nor does less than this many times the variance of a slice."""
CLEARLY_BETTER = 3.0
"""A flipped axis must fit this many times better than the best rotation."""


class Fit(NamedTuple):
    """reading = scale * mat.T @ signal. Pairs hold the gyro's, then the accelerometer's."""

    mat: Array  # takes the sensor's axes to the array's
    scales: Array  # (2,) negative where no rotation alone explains the triad
    sigma: float  # of the angle that is shown worst, rad
    lively: Array  # (2,) whether the motion was enough to judge
    misfit: Array  # (2,) the share of the motion's energy that stays unexplained
    departure: Array  # (2,) the same for the sensor taken as it is


class Varying:
    """Takes out of slices (..., m, 6) what an offset or a lever arm could explain."""

    def __init__(self, motion: Array) -> None:
        self._effects = ((motion - motion.mean(axis=0)) @ UNIT_LEVERS).reshape(3, -1)
        normal = self._effects @ self._effects.T
        ridge = (LEVER_RIDGE + 1e-9 * np.trace(normal)) * np.eye(3)
        self._to_lever = np.linalg.solve(normal + ridge, self._effects).T

    def __call__(self, values: Array) -> Array:
        values = values - values.mean(axis=-2, keepdims=True)
        force = values[..., ACCEL]
        force -= (force.reshape(*force.shape[:-2], -1) @ self._to_lever @ self._effects).reshape(
            force.shape
        )
        return np.asarray(values)


def _turned(values: Array, mat: Array) -> Array:
    return np.asarray((values.reshape(-1, 3) @ mat.T).reshape(values.shape))


def fit_mounting(reading: Array, signal: Array, motion: Array, noise: Array) -> Fit:
    """Solve Wahba's problem on slices (m, 6) of both triads. `noise` (2,) is a slice's variance."""
    varying = Varying(motion)
    x, y = signal - signal.mean(axis=0), reading - reading.mean(axis=0)
    up, own_up = signal[:, ACCEL].mean(axis=0), reading[:, ACCEL].mean(axis=0)
    energy, own_energy = (per_triad((each * each).mean(axis=0)) + 1e-20 for each in (x, y))
    lively = energy > np.maximum(LIVELY**2, OVER_NOISE * noise)
    # Gravity shows the accelerometer's scale better than the motion, which has levers in it.
    gyro_size = np.sqrt(own_energy[0] / energy[0]) if lively[0] else 1.0
    sizes = np.array([gyro_size, (np.linalg.norm(own_up) + 1e-9) / (np.linalg.norm(up) + 1e-9)])
    least = 3 * noise + LEAST_MISFIT**2 * energy

    def solve(signs: Array) -> tuple[float, Array, Array, Array]:
        scaled, target = y / per_axis(signs * sizes), x
        gravity = np.outer(up, own_up / (signs[1] * sizes[1])) / BIAS_SIGMA**2 * CORRELATED_SLICES
        misfit = energy * [0.01, 1.0]  # the gyros first: they feel no lever
        for _ in range(4):
            weights = 3 / np.maximum(misfit, least)
            profile = sum(
                w * target[:, t].T @ scaled[:, t] for w, t in zip(weights, TRIADS, strict=True)
            )
            mat = nearest_rotation(profile + gravity)
            turned = _turned(scaled, mat)
            left = varying(turned - x)
            target, misfit = turned - left, per_triad((left * left).mean(axis=0))
        tilt = np.sum((mat @ own_up / (signs[1] * sizes[1]) - up) ** 2) / BIAS_SIGMA**2
        return float((misfit / least).sum() + tilt / 3), mat, signs, misfit

    best = solve(np.ones(2))
    if best[0] > 2 * CLEARLY_BETTER:
        flipped = [solve(np.array(signs)) for signs in ((1, -1), (-1, 1), (-1, -1))]
        other = min(flipped, key=lambda solution: solution[0])
        best = other if CLEARLY_BETTER * (other[0] + 2) < best[0] else best
    _, mat, signs, misfit = best

    # What a turn about each axis would change, seen by both and not explained by a lever.
    turned, axes = _turned(y / per_axis(signs * sizes), mat), np.eye(3)[:, None]
    ours, theirs = (
        varying(np.cross(axes, v.reshape(-1, 3)).reshape(3, -1, 6)) for v in (x, turned)
    )
    weights = per_axis(3 / np.maximum(misfit, least)) / CORRELATED_SLICES
    information = (ours * weights).reshape(3, -1) @ theirs.reshape(3, -1).T
    information = (information + information.T) / 2 + (
        up @ up * np.eye(3) - np.outer(up, up)
    ) / BIAS_SIGMA**2
    sigma = float(max(np.linalg.eigvalsh(information)[0], 1e-9) ** -0.5)
    departure = per_triad(np.square(varying(y - x)).mean(axis=0)) / np.minimum(energy, own_energy)
    return Fit(mat, sizes * signs, sigma, lively, misfit / energy, departure)
