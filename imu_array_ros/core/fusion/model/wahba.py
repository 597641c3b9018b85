"""The rotation and the scales that take a sensor's readings to the array's: Wahba's problem.

    minimise over R:  sum of weight |R reading / scale - signal|^2

The sum runs over the slices of both triads, less their means, since those hold the biases. The
mean specific force joins as one more direction. The solution is the rotation nearest to the
profile matrix B = sum of weight signal reading' (Markley, J. Astronaut. Sci. 36(3), 1988).
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad
from imu_array_ros.core.fusion.model.geometry import UNIT_LEVERS
from imu_array_ros.core.fusion.model.slices import Observation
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
"""A flipped triad must fit this many times better than the best rotation."""
ROUNDS = 3
"""Of fitting the rotation and the lever arm in turn."""


class RotationFit(NamedTuple):
    """signal = rotation @ reading / scale. Pairs hold the gyro's, then the accelerometer's."""

    rotation: Array
    scales: Array  # (2,) negative where no rotation alone explains the triad
    sigma: float  # of the angle that is shown worst, rad
    improvement: float  # by how many variances the rotation fits better than none
    lively: Array  # (2,) whether the motion was enough to judge
    misfit: Array  # (2,) the share of the motion's energy that stays unexplained
    left: Array  # (m, 6) what stays unexplained, less its mean


class _Solution(NamedTuple):
    cost: float
    rotation: Array
    signs: Array
    profile: Array
    weights: Array  # (2,)
    left: Array


class _Problem:
    """One observation, made ready for solving."""

    def __init__(self, observation: Observation, usable: Array, noise: Array) -> None:
        reading, signal = (np.where(per_axis(usable), each, 0.0) for each in observation[:2])
        self.usable = usable
        self.signal, varying = signal - signal.mean(axis=0), reading - reading.mean(axis=0)
        self.energy, own_energy = (_energy(each) + 1e-20 for each in (self.signal, varying))
        self.lively = self.energy > np.maximum(LIVELY**2, OVER_NOISE * noise)
        self.least = 3 * noise + LEAST_MISFIT**2 * self.energy
        # Gravity shows the accelerometer's scale better than the motion, which has levers in it.
        force, own_force = (
            np.linalg.norm(each[:, ACCEL], axis=1).mean() + 1e-9 for each in (signal, reading)
        )
        gyro_size = np.sqrt(own_energy[0] / self.energy[0]) if self.lively[0] else 1.0
        self.sizes = np.array([gyro_size, own_force / force])
        self.reading = varying / per_axis(self.sizes)
        self.up, self.own_up = (
            signal[:, ACCEL].mean(axis=0),
            reading[:, ACCEL].mean(axis=0) / self.sizes[1],
        )

        motion = observation.motion - observation.motion.mean(axis=0)
        self._lever_effects = (motion @ UNIT_LEVERS).reshape(3, -1)
        normal = self._lever_effects @ self._lever_effects.T
        ridge = (LEVER_RIDGE + 1e-9 * np.trace(normal)) * np.eye(3)
        self._to_lever = np.linalg.solve(normal + ridge, self._lever_effects).T

    def without_lever(self, values: Array) -> Array:
        """Take out of slices (..., m, 6) what a lever arm could explain."""
        values = values.copy()
        force = values[..., ACCEL]
        lever = force.reshape(*force.shape[:-2], -1) @ self._to_lever
        force -= (lever @ self._lever_effects).reshape(force.shape)
        return values

    def solve(self, signs: Array) -> _Solution:
        """Fit the rotation for triads with these signs. Each triad is weighted by its misfit."""
        reading, target = self.reading * per_axis(signs), self.signal
        gravity = np.outer(self.up, signs[1] * self.own_up) / BIAS_SIGMA**2
        misfit = self.energy * [0.01, 1.0]  # the gyros first: they feel no lever
        for _ in range(ROUNDS):
            weights = 3 / np.maximum(misfit, self.least) / CORRELATED_SLICES
            profile = gravity + sum(
                weight * target[:, axes].T @ reading[:, axes]
                for weight, axes in zip(weights, TRIADS, strict=True)
            )
            rotation = nearest_rotation(profile + 1e-6 * np.eye(3))
            turned = _turned(reading, rotation)
            left = self.without_lever(turned - self.signal)
            target, misfit = turned - left, _energy(left)
        tilt = np.square(signs[1] * rotation @ self.own_up - self.up).sum() / BIAS_SIGMA**2
        cost = float((self.lively * misfit / self.least).sum() + tilt / 3)
        return _Solution(cost, rotation, signs, profile, weights, left)

    def sigma(self, solution: _Solution) -> float:
        """Return the sigma of the least known angle, from the information matrix.

        That holds what a turn about each axis would change. Only what both the sensor and the
        array feel counts, so that noise does not, and nothing that a lever arm could explain.
        """
        turned = _turned(self.reading * per_axis(solution.signs), solution.rotation)
        of_array, of_sensor = (
            self.without_lever(np.cross(np.eye(3)[:, None], each.reshape(-1, 3)).reshape(3, -1, 6))
            for each in (self.signal, turned)
        )
        of_motion = (of_array * per_axis(solution.weights)).reshape(3, -1) @ of_sensor.reshape(
            3, -1
        ).T
        of_gravity = (self.up @ self.up * np.eye(3) - np.outer(self.up, self.up)) / BIAS_SIGMA**2
        least = np.linalg.eigvalsh((of_motion + of_motion.T) / 2 + of_gravity)[0]
        return float(max(least, 1e-9) ** -0.5)


def fit_rotation(observation: Observation, usable: Array, noise: Array) -> RotationFit:
    """Fit the triads that are `usable` (2,). `noise` (2,) is the variance of a slice's axis."""
    problem = _Problem(observation, usable, noise)
    best = problem.solve(np.ones(2))
    if best.cost > 2 * CLEARLY_BETTER:
        flipped = [problem.solve(np.array(signs)) for signs in ((1, -1), (-1, 1), (-1, -1))]
        other = min(flipped, key=lambda solution: solution.cost)
        best = other if CLEARLY_BETTER * (other.cost + 2) < best.cost else best
    improvement = 2 * float(np.sum(best.rotation * best.profile) - np.trace(best.profile))
    misfit = _energy(best.left) / problem.energy
    scales = problem.sizes * best.signs
    return RotationFit(
        best.rotation, scales, problem.sigma(best), improvement, problem.lively, misfit, best.left
    )


def _energy(values: Array) -> Array:
    return per_triad(np.square(values).mean(axis=0))


def _turned(values: Array, rotation: Array) -> Array:
    return np.asarray((values.reshape(-1, 3) @ rotation.T).reshape(values.shape))
