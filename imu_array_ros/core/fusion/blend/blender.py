"""Epochs to fused samples under fixed weights, in the plain form. `fast` has the tuned one."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.blend.vote import DISTURBANCE_MEMORY, TriadEpochs, vote
from imu_array_ros.core.fusion.blend.weights import HORIZON, Weights
from imu_array_ros.core.fusion.intake.screening import is_clipped
from imu_array_ros.core.fusion.intake.stream import GAP_PERIODS, PACKED_MISSING, SHORTEST_GAP
from imu_array_ros.core.fusion.model.geometry import backward_derivative, motion_terms
from imu_array_ros.core.types import ACCEL, GYRO, LARGEST, SECOND, TRIADS, Array, Row

NO_VOTE = 4.0
"""If no axis is this many sigma from the weighted mean, there is nothing to vote on."""
LONG_AGO = -(1 << 62)


@dataclass(slots=True)
class Past:
    """What the next epoch needs to know of those before it. Pairs hold gyro, then accelerometer."""

    raw: bytes | bytearray  # the last epoch's rows
    disturbed_at: Array  # (K, 2) see `TriadEpochs`
    stamps: list[int] = field(default_factory=list)  # of the last two epochs
    rates: list[Row] = field(default_factory=list)  # their fused rates
    doubts: tuple[tuple[int, int], ...] = (
        (LONG_AGO, LONG_AGO),
    ) * 2  # first and last stamp of a run

    @classmethod
    def none(cls, count: int) -> "Past":
        return cls(PACKED_MISSING * count, np.full((count, 2), LONG_AGO))

    @property
    def disturbed(self) -> Array:
        """(K,) The sensors that have just had a gap or a leap."""
        return np.asarray(self.disturbed_at.max(axis=1) > self.stamps[-1] - DISTURBANCE_MEMORY)


class Blended(NamedTuple):
    corrected: Array  # (K, n, 6) each sensor as the array would read
    table: Array  # (n, 13) values, variances, and the number of sensors in use
    used: Array  # (K, n, 2)
    healthy: Array  # (2, n) how many sensors could have been used
    past: Past


def inverse_limits(weights: Weights) -> Array:
    """Return (K, 6) one over the distance from the mean at which a vote is called; 0 if not in use.

    A sensor with most of the weight is near the mean whatever it reads, so its limit is narrower.
    """
    share_of_others = np.maximum(1 - weights.weights, 0.01)
    return np.asarray((weights.weights > 0) / (NO_VOTE * weights.sigma * share_of_others))


def blend(weights: Weights, stamps: list[int], raw: Array, period: float, past: Past) -> Blended:
    """Blend raw values (K, n, 6) whose `stamps` are about `period` ns apart.

    The gyros come first, since the accelerometers' lever arms need the fused rate.
    """
    count, in_use = len(stamps), weights.in_use
    table = np.empty((count, 13))
    table[:, 6:12], table[:, 12] = weights.fused_variance, in_use.sum(axis=0).min()
    used = in_use[:, None].repeat(count, axis=1)
    corrected = raw @ weights.matrix + weights.shift[:, None]
    later = replace(past, disturbed_at=past.disturbed_at.copy())
    result = Blended(corrected, table, used, used.sum(axis=0).T, later)
    previous = np.concatenate([np.frombuffer(past.raw).reshape(-1, 1, 6), raw[:, :-1]], axis=1)

    _blend_triad(weights, 0, stamps, raw, previous, period, result)
    times = (past.stamps or [stamps[0] - 2 * int(period), stamps[0] - int(period)]) + stamps
    rates = np.concatenate([past.rates or table[[0, 0], GYRO], table[:, GYRO]])
    for row in np.flatnonzero(result.healthy[0] == 0).tolist():  # no gyro: the last rate holds
        rates[row + 2] = rates[row + 1]
    seconds = np.subtract(times, times[0]) / SECOND
    if weights.lever is not None:
        change = backward_derivative(seconds, rates, int(period) / SECOND)
        corrected[:, :, ACCEL] -= motion_terms(rates[2:], change) @ weights.lever
    _blend_triad(weights, 1, stamps, raw, previous, period, result)

    after_gap = (seconds[2:] - seconds[1:-1]) * SECOND > max(GAP_PERIODS * period, SHORTEST_GAP)
    table[after_gap, 6:12] += weights.gap_variance
    later.raw, later.stamps, later.rates = raw[:, -1].tobytes(), times[-2:], rates[-2:].tolist()
    return result


def _blend_triad(
    weights: Weights,
    triad: int,
    stamps: list[int],
    raw: Array,
    previous: Array,
    period: float,
    result: Blended,
) -> None:
    """Put the weighted mean into `result`, and the outcome of a vote where one is needed."""
    axes, table, in_use = TRIADS[triad], result.table, weights.in_use[:, triad]
    corrected, raw, previous = result.corrected[:, :, axes], raw[:, :, axes], previous[:, :, axes]
    table[:, axes] = mean = (corrected * weights.weights[:, None, axes]).sum(axis=0)
    is_odd = np.abs(corrected - mean) * inverse_limits(weights)[:, None, axes] >= 1
    ranges, levels = weights.ranges[:, triad], weights.clipping_levels[:, triad]
    if np.abs(raw).max() >= min(ranges.min(), levels.min()):
        is_odd |= (raw >= LARGEST) | is_clipped(raw, previous, ranges, levels)
    if in_use.any() and not is_odd[in_use].any():
        return
    rows = np.flatnonzero(is_odd[in_use].any(axis=(0, 2)) | (not in_use.any()))
    past, at = result.past, np.array(stamps)[rows]
    epochs = TriadEpochs(
        at, corrected[:, rows], raw[:, rows], previous[:, rows], past.disturbed_at[:, triad]
    )
    outcome = vote(weights, triad, epochs)
    table[rows, axes] = outcome.values
    variance = outcome.variance + outcome.doubt * _lasting(at, outcome.doubt, period, triad, past)
    table[rows, 6 + axes.start : 6 + axes.stop] = variance + weights.shared_variance[axes]
    result.used[:, rows, triad], result.healthy[triad, rows] = outcome.used, outcome.healthy
    table[:, 12] = result.used.sum(axis=0).min(axis=1)
    past.disturbed_at[:, triad] = outcome.disturbed_at


def _lasting(stamps: Array, doubt: Array, period: float, triad: int, past: Past) -> Array:
    """Return the factor (m, 1) by which an error that lasts exceeds one that is new in each sample.

    Consumers add the samples' variances. An error e over n samples adds up to a variance of
    (n e)^2, so the nth of a run states (2 n - 1) e^2. The run is noted in `past`.
    """
    factors, (first, last) = np.ones((len(stamps), 1)), past.doubts[triad]
    for row in np.flatnonzero(doubt.any(axis=1)).tolist():
        stamp = int(stamps[row])
        first, last = (first if stamp - last < 2.5 * period else stamp), stamp
        factors[row] = 1 + 2 * min(stamp - first, 2 * HORIZON * SECOND) / period
    past.doubts = ((first, last), past.doubts[1]) if triad == 0 else (past.doubts[0], (first, last))
    return factors
