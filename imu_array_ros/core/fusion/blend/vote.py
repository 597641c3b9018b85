"""The vote on one triad, for the epochs in which the sensors disagree or one is missing."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.robust import median, shares, square
from imu_array_ros.core.types import LARGEST, Array

OUTLIER = 4.5
"""A triad is left out this many sigma from the median..."""
SCATTER = 3.0
"""...if it is also this many times further from it than the sensors typically are just then."""
DOUBTFUL = 2.0
"""Beyond this many sigma from the median, a triad that also leapt is left out."""
LEAP = 5.0
"""A leap is this many times the step of a calm sensor."""
FAR_FROM_ZERO = 100.0
"""In sigmas. One axis that repeats such a value is at the end of its range."""
SPARE_WEIGHT = 1e-9


class Panel(NamedTuple):
    """What is known of one triad of each sensor."""

    weights: Array  # (K, 3)
    spare: Array  # (K,) sensors to fall back on if none in use has a sample
    ranges: Array  # (K,)
    sigma: Array  # (K, 3) of a sample's distance from the median
    variance: Array  # (K, 3) that, times the output period, is the density squared


class Outcome(NamedTuple):
    values: Array  # (m, 3)
    variance: Array  # (m, 3)
    used: Array  # (K, m)
    healthy: Array  # (m,) how many healthy sensors had a sample


def vote(panel: Panel, corrected: Array, raw: Array, previous: Array) -> Outcome:
    """Fuse triads (K, m, 3). `previous` holds the raw ones of the epochs before."""
    in_use, sigma = panel.weights[:, :1] > 0, panel.sigma[:, None]
    size = np.abs(raw).max(axis=2)
    present = size < LARGEST
    voters = _or_else(present & in_use, present & panel.spare[:, None])
    healthy = voters.sum(axis=0)
    unclipped = voters & (size < panel.ranges[:, None])
    voters = _or_else(unclipped, voters)
    corrected = np.where(present[:, :, None], corrected, 0.0)

    def distance(among: Array) -> Array:
        return np.asarray(
            np.sqrt(square((corrected - median(corrected, among[:, :, None])) / sigma))
        )

    # A frozen or clipped sensor repeats itself. That evidence needs no majority.
    repeats = (raw == previous) & present[:, :, None]
    if repeats.any():
        pinned = repeats & (np.abs(raw) > FAR_FROM_ZERO * sigma)
        stuck = voters & (repeats.all(axis=2) | pinned.any(axis=2))
        lively = voters & ~stuck
        far = distance(lively)
        limit = np.maximum(OUTLIER, SCATTER * median(far, lively))
        voters = _or_else(voters & ~(stuck & (far > limit)) & lively.any(axis=0), voters)

    far = distance(voters)
    typical = median(far, voters)
    used = voters & (far <= np.maximum(OUTLIER, SCATTER * typical))
    # Where the vote is close or cannot be held, a sensor's own leap tells against it.
    doubtful = used & (far > np.where(voters.sum(axis=0) == 2, OUTLIER, DOUBTFUL))
    if doubtful.any():
        used = _or_else(used & ~(doubtful & _leapt(raw, previous, voters, sigma)), used)

    weights = shares(used[:, :, None] * np.where(in_use, panel.weights, SPARE_WEIGHT)[:, None])
    values = (weights * corrected).sum(axis=0)
    variance = (weights * weights * panel.variance[:, None]).sum(axis=0)
    if (scattered := typical > OUTLIER).any():  # beyond the learnt noise: the mean carries it too
        spread = (weights * (corrected - values) ** 2).sum(axis=0)
        variance += spread * (scattered / np.maximum(used.sum(axis=0) - 1, 1))[:, None]
    # With every sensor clipped, the truth may lie anywhere beyond the reading.
    variance += (~unclipped.any(axis=0) * square(values) / 4)[:, None]
    return Outcome(values, variance, used, healthy)


def _leapt(raw: Array, previous: Array, voters: Array, sigma: Array) -> Array:
    """Find the sensors that leapt while the others went on calmly."""
    known = voters & (np.abs(previous).max(axis=2) < LARGEST)
    leap = np.sqrt(square(np.where(known[:, :, None], raw - previous, 0) / sigma))
    middle = np.maximum(known.sum(axis=0) - 1, 0) // 2  # of two, the calmer
    calm = np.sort(np.where(known, leap, np.inf), axis=0)[middle, np.arange(len(middle))]
    return np.asarray(leap > LEAP * np.maximum(calm, DOUBTFUL))


def _or_else(first: Array, second: Array) -> Array:
    """Return `first` for the epochs in which it holds any sensor, and `second` for the rest."""
    return np.where(first.any(axis=0), first, second)
