"""What a ground robot's turns leave open: the quarter turn of the axes, and which way is down.

A robot that rocks by a twentieth of a degree swings the vertical field into its level axes. That is
far less than the field changes from place to place, but it is much faster. So it shows in the
second differences of the readings, which a hypothesis predicts from the gyros:

    difference(raw) = gain @ difference(mat_bg) @ field_g + noise
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.fit import log_likelihood, scatter, student_weights
from imu_array_ros.core.magnetic.gyro_frame import FieldReading
from imu_array_ros.core.magnetic.iron import Iron
from imu_array_ros.core.magnetic.level import UP, LevelField
from imu_array_ros.core.magnetic.record import axes_names
from imu_array_ros.core.types import SECOND, Array

KERNEL = np.array([1.0, 1.0, -2.0, -2.0, 1.0, 1.0]) / 2
"""The second difference of three pairs of readings. It passes 1 to 3 Hz, where vehicles rock."""
OVERLAP = 2.0
"""Neighbouring differences share readings, so this many count as one."""
SMALLEST_SWAY, LARGEST_SWAY = math.radians(0.02), math.radians(3.0)
"""Second differences of the tilt. Smaller ones are the gyros' noise; the fit sees larger ones."""
VERTICAL_SIGMA = 0.05
"""rad. The vertical is so rough that this share of a turn about it may pass for a tilt."""
LONGEST_SPAN = 1.2 * SECOND
"""Readings that span more than this are too slow to leave out the field's own changes."""
FEWEST_KEPT, MOST_KEPT = 30, 1000
RESPONSE, RESPONSE_SIGMA = 0.75, 0.2
"""The share of a sway that passes a magnetometer's own low-pass filter."""
LEAST_NOISE = 2e-4
"""Of a second difference, as a share of the field."""
NORTHERN_SHARE = 0.9
"""The share of robots for which Earth's field points downwards."""


class Differences(NamedTuple):
    """Second differences of the readings: one, or several as arrays."""

    raw: Array  # the reading in the middle
    change: Array  # the second difference of the readings
    rocking: Array  # (3, 3): that of mat_bg, in the array's axes
    turning: Array  # the part of `rocking` that is about the vertical


class Sway:
    def __init__(self) -> None:
        self._last: deque[FieldReading] = deque(maxlen=len(KERNEL))
        self._kept: deque[Differences] = deque(maxlen=MOST_KEPT)
        self.unweighed = 0
        """The differences that have been kept since the last call of `weighed`."""

    def forget_the_past(self) -> None:
        """The gyro frame begins anew. A difference must not span two frames."""
        self._last.clear()

    def add(self, reading: FieldReading, up_g: Array) -> None:
        self._last.append(reading)
        if len(self._last) < len(KERNEL) or reading.stamp - self._last[0].stamp > LONGEST_SPAN:
            return
        middle = self._last[len(KERNEL) // 2]
        rocking = np.array([each.mat_bg for each in self._last]).T.dot(KERNEL).T @ middle.mat_bg.T
        up_b = middle.mat_bg @ up_g
        tilt, turn = np.linalg.norm(rocking @ up_b), np.linalg.norm(rocking)
        if SMALLEST_SWAY + VERTICAL_SIGMA * turn < tilt < LARGEST_SWAY:
            change = KERNEL @ np.array([each.raw for each in self._last])
            level = np.eye(3) - np.outer(up_b, up_b)
            self._kept.append(Differences(middle.raw, change, rocking, level @ rocking @ level))
            self.unweighed += 1

    def weighed(self, hypotheses: list[Iron], reading: FieldReading, up_g: Array) -> list[Iron]:
        """Return the hypotheses, weighted by the sway and by where each has the field point.

        Sway judges the axes only, so hypotheses with the same axes share their best weight.
        """
        self.unweighed = 0
        fields = [iron.level_field(reading, up_g) for iron in hypotheses]
        weights = [_log_hemisphere(f.vertical, f.covariance[UP, UP]) for f in fields]
        if len(self._kept) >= FEWEST_KEPT:
            kept = Differences(*map(np.array, zip(*self._kept, strict=True)))
            up_b = reading.mat_bg @ up_g
            # The gyros may feel a vibration that the magnetometer does not. So a hypothesis gains
            # by explaining some sway, but never loses.
            weights = [
                max(weight, _log_evidence(iron, field, kept, up_b))
                for weight, iron, field in zip(weights, hypotheses, fields, strict=True)
            ]
        axes = [axes_names(iron.inverse_gain) for iron in hypotheses]
        best: dict[tuple[str, ...], float] = {}
        for own, weight in zip(axes, weights, strict=True):
            best[own] = max(weight, best.get(own, -math.inf))
        return [
            replace(iron, log_weight=iron.log_weight + best[own])
            for iron, own in zip(hypotheses, axes, strict=True)
        ]


def _log_evidence(iron: Iron, field: LevelField, kept: Differences, up_b: Array) -> float:
    """Return how much better the hypothesis explains the differences with the tilts than without.

    A tilt swings the vertical field into the level axes, and the level field into the vertical
    axis. The size of each effect is fitted: turns do not show the vertical field, and the
    magnetometer's own filter weakens both.
    """
    fields_b = (kept.raw - iron.offset) @ iron.inverse_gain.T
    level_b = fields_b - np.outer(fields_b @ up_b, up_b)
    unexplained = kept.change - np.einsum("nij,nj->ni", kept.turning, level_b) @ iron.gain.T
    tilting = kept.rocking - kept.turning
    effects = iron.gain @ np.stack([tilting @ up_b, np.einsum("nij,nj->ni", tilting, level_b)], 2)

    full_size = np.array([field.vertical, 1.0])
    prior = RESPONSE * full_size
    prior_covariance = np.diag((RESPONSE_SIGMA * full_size) ** 2 + [field.covariance[UP, UP], 0.0])
    noise = scatter(unexplained) + LEAST_NOISE * iron.unit
    weighted = effects * student_weights(unexplained, noise)[:, None, None] / OVERLAP
    information = np.einsum("nik,nil->kl", weighted, effects) + np.linalg.inv(prior_covariance)
    gradient = np.einsum("nik,ni->k", weighted, unexplained - effects @ prior)
    step = np.linalg.solve(information, gradient)

    residuals = unexplained - effects @ (prior + step)
    return float(
        (log_likelihood(residuals, noise) - log_likelihood(unexplained, noise)) / OVERLAP
        - step @ np.linalg.solve(prior_covariance, step) / 2
        - np.linalg.slogdet(prior_covariance @ information)[1] / 2
        + _log_hemisphere(prior[0] + step[0], np.linalg.inv(information)[0, 0])
    )


def _log_hemisphere(vertical: float, variance: float) -> float:
    """Return the log of how usual it is that Earth's field points up or down like this."""
    down = math.erfc(vertical / math.sqrt(2 * variance)) / 2
    return math.log(down * NORTHERN_SHARE + (1 - down) * (1 - NORTHERN_SHARE))
