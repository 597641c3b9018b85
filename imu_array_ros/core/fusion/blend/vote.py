"""The vote on one triad, for the epochs in which the sensors disagree or one has no measurement."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import shares, square
from imu_array_ros.core.fusion.blend.weights import Weights
from imu_array_ros.core.fusion.consensus import AGREEMENT, Consensus, consensus
from imu_array_ros.core.fusion.intake.screening import is_clipped
from imu_array_ros.core.types import LARGEST, SECOND, TRIADS, Array

SCATTER = 3.0
"""A triad is left out only if it is this many times further from the centre than is typical."""
WITHOUT_MAJORITY = 6.0**2 / 3
"""The limit, in place of `AGREEMENT`, where one sensor is held against another."""
AFTER_A_LEAP = 2.0**2 / 3
"""The limit for a triad that has just leapt. A wild sample may land near the others by chance."""
LEAP, CALM_STEP = 5.0, 2.0
"""A leap is this many times the step of a calm sensor, which counts as this many sigmas at
least."""
DISTURBANCE_MEMORY = SECOND
"""For this long after a gap or a leap, a sensor is believed last."""
STANDBY_WEIGHT = 1e-9
CLIPPED_EXCESS = 0.5
"""How far the truth may lie beyond a clipped reading, as a share of it."""


class TriadEpochs(NamedTuple):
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


class _Standing(NamedTuple):
    """What each sensor's own stream says of it. Arrays are (K, m)."""

    healthy: Array  # it is in use and has a sample, or stands in because none has
    clipped: Array
    candidates: Array  # the healthy ones that are not clipped, if there are any
    leapt: Array  # while others went on calmly
    voters: Array  # the candidates with the least against them
    disturbed_at: Array  # the stamp of its last gap, leap or repeat


def vote(weights: Weights, triad: int, epochs: TriadEpochs) -> Outcome:
    """Leave out the samples that are invalid or far from the others, and blend the rest."""
    axes, standing = TRIADS[triad], _standing(weights, triad, epochs)
    values = np.where(standing.healthy[:, :, None], epochs.corrected, 0.0)
    is_disturbed = epochs.stamps - standing.disturbed_at < DISTURBANCE_MEMORY
    rank = weights.rank[:, None] + len(values) * is_disturbed
    scatter = np.broadcast_to(np.square(weights.sigma[:, None, axes]), values.shape)
    agreed = consensus(values, scatter, standing.voters, weights.trusted, rank)
    near = _are_near(values, scatter, agreed, standing.leapt & ~standing.voters)
    used = _or_else(standing.candidates & near, standing.voters)

    own_variance = weights.variance[:, axes]
    standing_in = STANDBY_WEIGHT * own_variance.min() / own_variance
    own_weights = np.where(weights.in_use[:, triad, None], weights.weights[:, axes], standing_in)
    blend = shares(used[:, :, None] * own_weights[:, None])
    mean = (blend * values).sum(axis=0)
    squares = np.square(values - mean)
    variance = (blend * blend * own_variance[:, None]).sum(axis=0)
    # Where all scatter beyond their noise, the mean carries that too.
    spread = (blend * squares).sum(axis=0) / np.maximum(used.sum(axis=0) - 1, 1)[:, None]
    variance += spread * (agreed.scale > AGREEMENT)[:, None]

    all_clipped = (used & ~standing.clipped).sum(axis=0) == 0
    doubt = all_clipped[:, None] * np.square(CLIPPED_EXCESS * mean)
    if not weights.has_reference:  # a sound sensor that is left out without a majority may be right
        is_sound = standing.voters & ~is_disturbed & weights.trusted[:, None]
        doubt += ((is_sound & ~used & ~agreed.has_majority)[:, :, None] * squares).max(axis=0)
    healthy = standing.healthy.sum(axis=0)
    return Outcome(mean, variance, doubt, used, healthy, standing.disturbed_at[:, -1])


def _standing(weights: Weights, triad: int, epochs: TriadEpochs) -> _Standing:
    """Narrow the sensors down on their own evidence. A step that would leave none is skipped."""
    axes, in_use = TRIADS[triad], weights.in_use[:, triad, None]
    present = epochs.raw[:, :, 0] < LARGEST
    healthy = _or_else(present & in_use, present & weights.standby[:, triad, None])
    limits = weights.ranges[:, triad], weights.clipping_levels[:, triad]
    clipped = np.asarray(is_clipped(epochs.raw, epochs.previous, *limits).any(axis=2))
    candidates = _or_else(healthy & ~clipped, healthy)

    repeats = (epochs.raw == epochs.previous).all(axis=2)
    lively = _or_else(candidates & ~repeats, candidates)
    stuck = candidates & ~lively
    leapt = _leaps(
        epochs, candidates & ~repeats, weights.matrix[:, axes, axes], weights.sigma[:, None, axes]
    )
    active = _or_else(lively & weights.voters[:, triad, None], lively)
    voters = _or_else(active & ~leapt, active)
    marks = np.where(
        leapt | stuck | (in_use & ~present), epochs.stamps, epochs.disturbed_at[:, None]
    )
    disturbed_at = np.maximum.accumulate(marks, axis=1)
    return _Standing(healthy, clipped, candidates, leapt, voters, disturbed_at)


def _are_near(values: Array, scatter: Array, agreed: Consensus, leapt: Array) -> Array:
    """Tell (K, m) which samples are within their limit."""
    distance = (np.square(values - agreed.centre) / (scatter + agreed.variance)).mean(axis=2)
    with_majority = np.where(agreed.scale > 1, SCATTER**2 * agreed.scale, AGREEMENT)
    limit = np.where(agreed.has_majority, with_majority, WITHOUT_MAJORITY)
    return np.asarray(distance <= np.where(leapt, AFTER_A_LEAP, limit))


def _leaps(epochs: TriadEpochs, candidates: Array, matrix: Array, sigma: Array) -> Array:
    """Find the sensors (K, m) that leapt while the others went on calmly."""
    known = candidates & (epochs.previous[:, :, 0] < LARGEST)
    steps = np.sqrt(
        square(np.where(known[:, :, None], epochs.raw - epochs.previous, 0.0) @ matrix / sigma)
    )
    middle = np.maximum(known.sum(axis=0) - 1, 0) // 2  # of two, the calmer
    calm = np.sort(np.where(known, steps, np.inf), axis=0)[middle, np.arange(len(middle))]
    return np.asarray(steps > LEAP * np.maximum(calm, CALM_STEP))


def _or_else(first: Array, second: Array) -> Array:
    """Return `first` for the epochs in which it holds any sensor, and `second` for the rest."""
    return np.where(first.any(axis=0), first, second)
