"""From several magnetometers' fields to one: the vote, and the weighted mean."""

import math

import numpy as np

from imu_array_ros.core.magnetic.level import UP, LevelField, with_mixture_covariance

VOTE_SIGMAS = 3.0
USUAL_DIFFERENCE = math.radians(2.5)
"""The sigma by which two sound magnetometers on one robot differ in heading."""


def outvoted(fields: list[LevelField]) -> list[bool]:
    """Tell for each field whether a majority points another way. Two cannot vote.

    Only the headings are compared, since each magnetometer may have a unit of its own.
    """

    def agree(a: LevelField, b: LevelField) -> bool:
        variance = a.iron_variance + b.iron_variance + USUAL_DIFFERENCE**2
        return a.angle_to(b) ** 2 < VOTE_SIGMAS**2 * variance

    if len(fields) < 3:
        return [False] * len(fields)
    in_majority = [2 * sum(agree(a, b) for b in fields) > len(fields) for a in fields]
    return [any(in_majority) and not each for each in in_majority]


def blended(fields: list[LevelField]) -> LevelField:
    """Return the mean of the fields, weighted by how well each shows the heading.

    Magnetometers on one robot share most of their errors, so the covariance does not fall with
    their number. It also covers how far they are apart.
    """
    if len(fields) == 1:
        return fields[0]
    weights = np.array([1 / field.heading_variance for field in fields])
    weights /= weights.sum()
    level = weights @ [field.level for field in fields]
    alike = [field.scaled(level / field.level) for field in fields]
    mean = weights @ np.array([field.vector for field in alike])
    return with_mixture_covariance(
        LevelField.of(mean, np.zeros((3, 3)), fields[0].axes[UP]), alike, weights
    )
