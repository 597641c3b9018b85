"""What the sensors agree on. The vote on a sample and the test of a block both start from this."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median
from imu_array_ros.core.types import Array

AGREEMENT = 4.5**2 / 3
"""A mean square, in variances. A triad that is 4.5 sigma off on one axis has this much."""
MAJORITY = 3
"""It takes this many sensors to outvote one."""


class Consensus(NamedTuple):
    """For each of m cases, such as epochs."""

    centre: Array  # (m, c)
    variance: Array  # (m, c) of that centre
    scale: Array  # (m,) by how much the sensors' scatter exceeds their variances; at least 1
    has_majority: Array  # (m,)


def consensus(
    values: Array, variance: Array, voters: Array, trusted: Array, rank: Array
) -> Consensus:
    """Find the centre of `values` (K, m, c), whose `variance` has that shape too.

    Only `voters` (K, m) count. The centre is their median if there is a majority:

    - three of them are `trusted` (K,) to have the array's axes, or
    - there are three, most of them agree, and so does a trusted one if there is any.

    Without a majority it is the value of the voter with the lowest `rank` (K, m). So the worst case
    is the reading of one sensor, and never a mean over different axes.
    """
    trusted = voters & trusted[:, None]
    are_enough_trusted = trusted.sum(axis=0) >= MAJORITY
    counted = np.where(are_enough_trusted, trusted, voters)
    members = np.broadcast_to(counted[:, :, None], values.shape)
    # The median of three has about half the variance of one, and that of more has less.
    centre, centre_variance = median(values, members), median(variance, members, 1.0) / 2
    distance = (np.square(values - centre) / (variance + centre_variance)).mean(axis=2)
    typical = median(distance, counted)
    if are_enough_trusted.all():
        return Consensus(centre, centre_variance, np.maximum(typical, 1.0), are_enough_trusted)

    is_backed = ~trusted.any(axis=0) | (trusted & (distance < AGREEMENT)).any(axis=0)
    has_majority = are_enough_trusted | (
        (counted.sum(axis=0) >= MAJORITY) & (typical < AGREEMENT) & is_backed
    )
    best = np.where(voters, rank, np.inf).argmin(axis=0), np.arange(values.shape[1])
    return Consensus(
        np.where(has_majority[:, None], centre, values[best]),
        np.where(has_majority[:, None], centre_variance, variance[best]),
        np.where(has_majority, np.maximum(typical, 1.0), 1.0),
        has_majority,
    )
