"""The vote on one triad, for the epochs in which the sensors disagree or one has no measurement."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import shares, square
from imu_array_ros.core.fusion.blend.weights import Weights
from imu_array_ros.core.fusion.consensus import AGREEMENT, consensus
from imu_array_ros.core.fusion.intake.screening import is_clipped
from imu_array_ros.core.types import LARGEST, SECOND, TRIADS, Array

SCATTER = 3.0
"""A triad is left out only if it is this many times further from the centre than is typical."""
WITHOUT_MAJORITY = 6.0**2 / 3
"""The limit, in place of `AGREEMENT`, where one sensor is held against another."""
AFTER_A_LEAP = 2.0**2 / 3
"""The limit for a triad that has just leapt."""
LEAP, CALM_STEP = 5.0, 2.0
"""A leap is this many times the step of a calm sensor, which counts as this many sigmas at
least."""
DISTURBANCE_MEMORY = SECOND
"""For this long after a gap or a leap, a sensor is believed last."""
STANDBY_WEIGHT = 1e-9
CLIPPED_EXCESS = 0.5
"""How far the truth may lie beyond a clipped reading, as a share of it."""


class Ballot(NamedTuple):
    """One triad of each sensor at m epochs."""

    stamps: Array  # (m,)
    corrected: Array  # (K, m, 3)
    raw: Array  # (K, m, 3)
    previous: Array  # (K, m, 3) the raw values of the epochs before
    disturbed_at: Array  # (K,) the stamp of each sensor's last gap or leap before these epochs


class Outcome(NamedTuple):
    values: Array  # (m, 3)
    variance: Array  # (m, 3)
    doubt: Array  # (m, 3) the square of an error that may last: the truth could be that far off
    used: Array  # (K, m)
    healthy: Array  # (m,) how many sensors could have been used
    disturbed_at: Array  # (K,)


def vote(weights: Weights, triad: int, ballot: Ballot) -> Outcome:
    """Leave out the samples that are invalid or far from the others, and blend the rest."""
    axes, in_use = TRIADS[triad], weights.in_use[:, triad, None]
    present = ballot.raw[:, :, 0] < LARGEST
    values = np.where(present[:, :, None], ballot.corrected, 0.0)
    candidates = _or_else(present & in_use, present & weights.standby[:, triad, None])
    healthy = candidates.sum(axis=0)
    limits = weights.ranges[:, triad], weights.clipping_levels[:, triad]
    clipped = np.asarray(is_clipped(ballot.raw, ballot.previous, *limits).any(axis=2))
    candidates = _or_else(candidates & ~clipped, candidates)

    # A sensor that repeats itself, or leaps, has evidence against it that needs no majority.
    sigma = weights.sigma[:, None, axes]
    repeats = (ballot.raw == ballot.previous).all(axis=2)
    leaps = _leaps(ballot, candidates & ~repeats, weights.matrix[:, axes, axes], sigma)
    lively = _or_else(candidates & ~repeats, candidates)
    voters = _or_else(lively & weights.voters[:, triad, None], lively)
    voters = _or_else(voters & ~leaps, voters)
    is_stuck = candidates & ~lively
    marks = np.where(
        leaps | is_stuck | (in_use & ~present), ballot.stamps, ballot.disturbed_at[:, None]
    )
    disturbed_at = np.maximum.accumulate(marks, axis=1)
    is_disturbed = ballot.stamps - disturbed_at < DISTURBANCE_MEMORY
    rank = weights.rank[:, None] + len(values) * is_disturbed

    variance = np.broadcast_to(sigma * sigma, values.shape)
    agreed = consensus(values, variance, voters, weights.trusted, rank)
    variance = variance + np.where(
        is_stuck[:, :, None], np.minimum(variance, agreed.variance), agreed.variance
    )
    distance = (np.square(values - agreed.centre) / variance).mean(axis=2)
    limit = np.where(
        agreed.has_majority,
        np.maximum(AGREEMENT, SCATTER**2 * agreed.scale * (agreed.scale > 1)),
        WITHOUT_MAJORITY,
    )
    limit = np.where(leaps & ~voters, AFTER_A_LEAP, np.where(is_stuck, AGREEMENT, limit))
    used = _or_else(candidates & (distance <= limit), voters)

    own = np.where(
        in_use,
        weights.weights[:, axes],
        STANDBY_WEIGHT / weights.variance[:, axes] * weights.variance[:, axes].min(),
    )
    blend = shares(used[:, :, None] * own[:, None])
    mean = (blend * values).sum(axis=0)
    variance = (blend * blend * weights.variance[:, None, axes]).sum(axis=0)
    # Where all scatter beyond their noise, the mean carries that too.
    spread = (blend * np.square(values - mean)).sum(axis=0) / np.maximum(used.sum(axis=0) - 1, 1)[
        :, None
    ]
    variance += spread * (agreed.scale > AGREEMENT)[:, None]

    all_clipped = (used & ~clipped).sum(axis=0) == 0
    doubt = all_clipped[:, None] * np.square(CLIPPED_EXCESS * mean)
    if (
        not weights.has_reference
    ):  # a sound sensor that was left out without a majority may be right
        overruled = voters & ~used & ~is_disturbed & ~agreed.has_majority & weights.trusted[:, None]
        doubt += (overruled[:, :, None] * np.square(values - mean)).max(axis=0)
    return Outcome(mean, variance, doubt, used, healthy, disturbed_at[:, -1])


def _leaps(ballot: Ballot, candidates: Array, matrix: Array, sigma: Array) -> Array:
    """Find the sensors (K, m) that leapt while the others went on calmly."""
    known = candidates & (ballot.previous[:, :, 0] < LARGEST)
    steps = np.sqrt(
        square(np.where(known[:, :, None], ballot.raw - ballot.previous, 0.0) @ matrix / sigma)
    )
    middle = np.maximum(known.sum(axis=0) - 1, 0) // 2  # of two, the calmer
    calm = np.sort(np.where(known, steps, np.inf), axis=0)[middle, np.arange(len(middle))]
    return np.asarray(steps > LEAP * np.maximum(calm, CALM_STEP))


def _or_else(first: Array, second: Array) -> Array:
    """Return `first` for the epochs in which it holds any sensor, and `second` for the rest."""
    return np.where(first.any(axis=0), first, second)
