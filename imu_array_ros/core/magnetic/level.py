"""A field with its covariance, seen as a compass sees it."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import Array

ALONG, ACROSS, UP = 0, 1, 2
UNKNOWN_HEADING_VARIANCE = math.pi**2 / 3
"""rad^2: that of an angle which may be anything."""
KNOWN_IRON, KNOWN_HEADING = math.radians(5.0), math.radians(10.0)
"""The sigmas of the heading below which the iron, and then the axes too, count as known."""


class LevelField(NamedTuple):
    """A field in its own level axes: along its level part, across it, and up."""

    axes: Array  # (3, 3): its rows are those three directions, in the frame of the input
    level: float
    vertical: float
    covariance: Array  # (3, 3), in those axes

    @classmethod
    def of(cls, field: Array, covariance: Array, up: Array) -> "LevelField":
        cross_up = skew(up)
        across = cross_up @ field
        level = math.sqrt(across @ across)
        if not level:  # a vertical field: any level direction will do
            across = cross_up[np.argmin(np.abs(up))]
        across = across / math.sqrt(across @ across)
        axes = np.array([across @ cross_up, across, up])
        return cls(axes, max(level, 1e-12), float(up @ field), axes @ covariance @ axes.T)

    @property
    def vector(self) -> Array:
        """The field, in the frame of the input."""
        return np.asarray(self.level * self.axes[ALONG] + self.vertical * self.axes[UP])

    @property
    def vector_covariance(self) -> Array:
        return np.asarray(self.axes.T @ self.covariance @ self.axes)

    @property
    def heading_variance(self) -> float:
        """rad^2: of the direction of the level field, from all causes."""
        return float(self.covariance[ACROSS, ACROSS]) / self.level**2

    @property
    def iron_variance(self) -> float:
        """rad^2: the part of `heading_variance` that changes as the robot turns or travels.

        Unknown iron and disturbances err as much along the field as across it. Axes that are
        turned about the vertical err across it only, and always by the same angle. A ground robot
        cannot know its vertical iron, and need not. So what follows from that doubt is left out.
        """
        covariance = self.covariance
        from_vertical = covariance[ALONG, UP] ** 2 / (covariance[UP, UP] + 1e-300)
        return max(float(covariance[ALONG, ALONG] - from_vertical), 0.0) / self.level**2

    def angle_to(self, other: "LevelField") -> float:
        """Return the turn about the vertical that takes this field's direction to the other's."""
        along, across, _ = self.axes @ other.axes[ALONG]
        return math.atan2(across, along)

    def widened(self, variance: float) -> "LevelField":
        """Add an error that is alike in all directions."""
        return self._replace(covariance=self.covariance + variance * np.eye(3))

    def scaled(self, factor: float) -> "LevelField":
        level, vertical = factor * self.level, factor * self.vertical
        return LevelField(self.axes, level, vertical, factor**2 * self.covariance)


def with_mixture_covariance(
    centre: LevelField, others: list[LevelField], weights: Array
) -> LevelField:
    """Return `centre` with the covariance of a mixture of these fields about it.

    Their level parts may differ in length, since each has a scale of its own.
    """
    covariance = np.zeros((3, 3))
    for other, weight in zip(others, weights / weights.sum(), strict=True):
        arc = centre.level * centre.angle_to(other)
        apart = np.diag([0.0, arc, other.vertical - centre.vertical]) ** 2
        covariance += weight * (centre.axes @ other.vector_covariance @ centre.axes.T + apart)
    return centre._replace(covariance=covariance)
