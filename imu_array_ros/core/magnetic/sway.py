"""What a ground robot's turns leave open: the quarter turn of the axes, and which way is down.

A robot that rocks by a twentieth of a degree swings the vertical field into its level axes. That is
far less than the field changes from place to place, but it is much faster. So it shows in the
second differences of the readings, which a hypothesis predicts from the gyros:

    difference(raw) = gain @ difference(mat_bg) @ field_g + noise
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from imu_array_ros.core.magnetic.fit import log_likelihood, scatter, student_weights
from imu_array_ros.core.magnetic.gyro_frame import Reading
from imu_array_ros.core.magnetic.iron import Iron
from imu_array_ros.core.magnetic.level import UP
from imu_array_ros.core.magnetic.record import axes_names
from imu_array_ros.core.types import SECOND, Array

KERNEL = np.array([1.0, 1.0, -2.0, -2.0, 1.0, 1.0]) / 2
"""The second difference of three pairs of readings. It passes 1 to 3 Hz, where vehicles rock."""
OVERLAP = 2.0
"""Neighbouring differences share readings, so this many count as one."""
SMALLEST_SWAY, LARGEST_SWAY = math.radians(0.02), math.radians(3.0)
"""Second differences of the tilt. Smaller ones are the gyros' noise; the fit sees larger ones."""
LONGEST_SPAN = 1.2 * SECOND
"""Readings that span more than this are too slow to leave out the field's own changes."""
MOST_KEPT = 1000
LEAST_NOISE = 2e-4
"""Of a second difference, as a share of the field."""
NORTHERN_SHARE = 0.9
"""The share of robots for which Earth's field points downwards."""


class Sway:
    def __init__(self) -> None:
        self._last: deque[Reading] = deque(maxlen=len(KERNEL))
        self._kept: deque[tuple[Array, Array, Array]] = deque(maxlen=MOST_KEPT)
        self.unweighed = 0
        """The differences that have been kept since the last call of `weighed`."""

    def add(self, reading: Reading, up_g: Array) -> None:
        self._last.append(reading)
        if len(self._last) < len(KERNEL) or reading.stamp - self._last[0].stamp > LONGEST_SPAN:
            return
        middle = self._last[len(KERNEL) // 2]
        rocking = np.array([each.mat_bg for each in self._last]).T.dot(KERNEL).T
        if SMALLEST_SWAY < np.linalg.norm(rocking @ up_g) < LARGEST_SWAY:
            difference = KERNEL @ np.array([each.raw for each in self._last])
            self._kept.append((middle.raw, rocking @ middle.mat_bg.T, difference))
            self.unweighed += 1

    def weighed(self, hypotheses: list[Iron], reading: Reading, up_g: Array) -> list[Iron]:
        """Return the hypotheses, weighted by the sway and by where each has the field point.

        Sway judges the axes only, so hypotheses with the same axes share their best weight.
        """
        self.unweighed = 0
        shapes = (-1, 3), (-1, 3, 3), (-1, 3)
        raw, rocking, differences = (
            np.reshape([each[i] for each in self._kept], shape) for i, shape in enumerate(shapes)
        )

        def predicted(iron: Iron, fields_b: Array) -> Array:
            return np.asarray((rocking @ fields_b[..., None])[:, :, 0] @ iron.gain.T)

        residuals = [
            differences - predicted(iron, (raw - iron.offset) @ iron.inverse_gain.T)
            for iron in hypotheses
        ]
        noise = LEAST_NOISE * hypotheses[0].unit + (min(map(scatter, residuals)) if len(raw) else 0)
        best: dict[tuple[str, ...], float] = {}
        for iron, own in zip(hypotheses, residuals, strict=True):
            field = iron.level_field(reading, up_g)
            per_vertical = predicted(iron, reading.mat_bg @ up_g)
            weight = _log_weight(own, per_vertical, noise, field.vertical, field.covariance[UP, UP])
            axes = axes_names(iron.inverse_gain)
            best[axes] = max(best.get(axes, -math.inf), weight)
        return [
            replace(iron, log_weight=iron.log_weight + best[axes_names(iron.inverse_gain)])
            for iron in hypotheses
        ]


def _log_weight(
    residuals: Array, per_vertical: Array, noise: float, vertical: float, variance: float
) -> float:
    """Fit the vertical field, which turns do not show, to the sway. Return the log evidence."""
    weighted = per_vertical * student_weights(residuals, noise)[:, None] / OVERLAP
    information = (weighted * per_vertical).sum() + 1 / variance
    change = (weighted * residuals).sum() / information
    evidence = log_likelihood(residuals - change * per_vertical, noise) / OVERLAP
    evidence -= (change**2 / variance + math.log(variance * information)) / 2
    down = ndtr(-(vertical + change) * math.sqrt(information))
    return float(evidence + math.log(down * NORTHERN_SHARE + (1 - down) * (1 - NORTHERN_SHARE)))
