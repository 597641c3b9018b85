"""What each sensor's own samples show, before any interpolation and without the others."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.intake.block import LaneSummary
from imu_array_ros.core.fusion.intake.lane import KEPT_ROWS, ROW
from imu_array_ros.core.fusion.robust import per_triad
from imu_array_ros.core.types import ACCEL, LARGEST, TRIADS, Array

FOURTH_DIFFERENCE_GAIN = 70.0
SPIKE_CUT = 14.0
"""Squares are cut at this many times their upper quartile, which is 4.3 sigma."""
COARSE = 2.8
"""A converter is coarse if its step is this many times the noise that it shows."""
FINEST_STEP = np.array([1e-4, 1e-3])
"""In rad/s and m/s^2. A step below this harms nothing."""
WIDEST_STEP = np.array([0.1, 1.0])
IDENTICAL_SHARE = 0.5
"""Two topics are one device if this share of their triples of samples is the same."""
_MIXING = np.sqrt([[2.0, 3.0, 5.0], [7.0, 11.0, 13.0], [17.0, 19.0, 23.0]])


class OwnSamples(NamedTuple):
    """Arrays (K, 2) hold the gyro's, then the accelerometer's."""

    samples: Array  # (K, m, 6) in the sensors' own axes, NaN where there is none
    variance: Array  # (K, 6) of white noise, from fourth differences, which slow motion is not in
    support: Array  # (K, 2) differences behind it
    pairs: Array  # (K, 2) of consecutive samples
    repeats: Array  # (K, 2) pairs that are equal
    finest: Array  # (K, 2) the smallest change of any axis; inf if none changed


def _table(rows: list[bytearray], size: int) -> Array:
    """Return packed rows as (K, m, 6), filled up with bytes that make a NaN."""
    filled = bytearray().join([own.ljust(size, b"\xff") for own in rows])
    return np.frombuffer(filled).reshape(len(rows), -1, 6)


def measure(lanes: list[LaneSummary]) -> OwnSamples:
    count, longest = len(lanes), max(max(lane.counts) for lane in lanes)
    size = ROW.size * (KEPT_ROWS + max(longest, 1))
    samples = _table([lane.values[0] for lane in lanes], size)
    if any(lane.values[1] is not lane.values[0] for lane in lanes):
        samples[:, :, ACCEL] = _table([lane.values[1] for lane in lanes], size)[:, :, ACCEL]
    samples[samples > LARGEST] = np.nan
    axes = np.ascontiguousarray(samples.transpose(1, 0, 2)).reshape(-1, 6 * count)
    steps = axes[1:] - axes[:-1]
    fourth = steps[3:] - steps[:-3] - 3 * (steps[2:-1] - steps[1:-2])
    squares = np.sort(fourth * fourth, axis=0)
    known = squares == squares
    support = known.sum(axis=0)
    quartile = squares[support * 3 // 4, np.arange(6 * count)]
    cut = np.minimum(squares, np.where(quartile > 0, SPIKE_CUT * quartile, np.inf))
    variance = cut.sum(axis=0, where=known) / (FOURTH_DIFFERENCE_GAIN * np.maximum(support, 1))
    sizes = np.abs(steps[3:])
    moved = per_triad(sizes.reshape(-1, 6)).reshape(-1, count, 2)
    if np.isnan(moved).any():  # a product would spread one triad's NaN to the other
        moved = sizes.reshape(-1, count, 2, 3).sum(axis=3)
    finest = sizes.min(axis=0, where=sizes > 0, initial=np.inf).reshape(count, 2, 3).min(axis=2)
    return OwnSamples(
        samples[:, KEPT_ROWS:],
        variance.reshape(count, 6),
        support[::3].reshape(count, 2),
        (moved == moved).sum(axis=0),
        (moved == 0).sum(axis=0),
        finest,
    )


def coarse_steps(own: OwnSamples, finest: Array, before: Array) -> Array:
    """Return the step (K, 2) of each converter that is too coarse to show its noise, else 0.

    `finest` is the smallest change that each has ever shown, and `before` the last result.
    """
    noise = per_triad(own.variance) / 3
    suspects = (
        (finest > FINEST_STEP)
        & (finest * finest > np.where(before > 0, 2.0, COARSE) ** 2 * noise)
        & (own.pairs > 0)
    )
    steps = np.zeros_like(finest)
    for k, triad in zip(*suspects.nonzero(), strict=True):
        values = own.samples[k, :, TRIADS[triad]]
        values = values[np.isfinite(values).all(axis=1)]
        step = finest[k, triad]
        if math.isinf(step):  # it has never changed: only its values can show the step
            step = _common_step(values[0].tolist(), FINEST_STEP[triad] / 10)
        if FINEST_STEP[triad] < step <= WIDEST_STEP[triad]:
            multiples = (values - values[0]) / step
            steps[k, triad] = step * (np.abs(multiples - multiples.round()).max() < 0.2)
    return steps


def _common_step(values: list[float], tolerance: float) -> float:
    """Return the largest number that these are whole multiples of, by Euclid's algorithm."""
    step = 0.0
    for value in map(abs, values):
        while value > tolerance:
            step, value = value, abs(math.remainder(step, value))
    return step


def twins(own: OwnSamples, noisy: Array) -> dict[int, int]:
    """Return for each sensor that repeats an earlier one's samples, whatever the stamps, that one.

    Only triads that are `noisy` (K, 2) count: perfect simulated sensors are all alike.
    """
    found: dict[int, int] = {}
    for triad, columns in enumerate(TRIADS):
        mixed = own.samples[:, :, columns] @ _MIXING.T
        prints = mixed[:, 2:, 0] + mixed[:, 1:-1, 1] + mixed[:, :-2, 2]
        ordered = np.sort(prints[noisy[:, triad]], axis=None)
        if (ordered[1:] == ordered[:-1]).sum() < FEWEST_IDENTICAL:
            continue
        sets = {
            int(k): set(prints[k][np.isfinite(prints[k])].round(9))
            for k in np.flatnonzero(noisy[:, triad])
        }
        for k, mine in sets.items():
            for j in (j for j in sets if j < k and j not in found):
                least = max(IDENTICAL_SHARE * min(len(mine), len(sets[j])), FEWEST_IDENTICAL)
                if len(mine & sets[j]) >= least:
                    found.setdefault(k, j)
    return found


FEWEST_IDENTICAL = 5
