"""Epochs to fused samples with fixed statistics: gyros first, then accelerometers."""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.blend.vote import Panel, vote
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.lane import GAP_PERIODS, PACKED_MISSING, ROW, SHORTEST_GAP
from imu_array_ros.core.fusion.model.geometry import backward_derivative, motion_terms
from imu_array_ros.core.types import ACCEL, GYRO, LARGEST, SECOND, TRIADS, Array, Row

AGREEMENT = 4.0
"""If no axis is this many sigma from the weighted mean, there is nothing to vote on."""
TERMS = struct.Struct("12d")


@dataclass(slots=True)
class Past:
    """What the next epoch needs to know of those before it."""

    raw: bytes | bytearray  # the last epoch's rows
    stamps: list[int]  # of the last two
    rates: list[Row]  # their fused rates

    @classmethod
    def none(cls, count: int) -> "Past":
        return cls(PACKED_MISSING * count, [], [])


class Blended(NamedTuple):
    raw: Array  # (K, n, 6)
    corrected: Array  # (K, n, 6) each sensor as the array would read
    table: Array  # (n, 13) values, variances, and the sensors in use
    used: Array  # (K, n, 2)
    healthy: Array  # (2, n) how many healthy sensors had a sample
    beyond: bool  # a value may be missing, or at the end of its range
    past: Past


@dataclass
class Blender:
    """Holds from one block's end to the next. Arrays are (K, 6) unless they say otherwise."""

    matrix: Array  # (K, 6, 6),
    shift: Array  # and
    lever: Array | None  # (K, 12, 3): see `SensorModels.corrections`
    weights: Array  # summing to 1 over the sensors in use
    spare: Array  # (K, 2)
    ranges: Array  # (K, 2)
    sigma: Array  # of a sample's distance from the others
    variance: Array  # that, times the output period, is the density squared
    floor: Array  # (6,) variance that averaging does not reduce

    def __post_init__(self) -> None:
        weights = self.weights
        self.unseen = np.zeros(6)
        """The variance of the signal, which a consumer misses over a gap in the output."""
        self.in_use = weights[:, ::3] > 0
        self.counts = self.in_use.sum(axis=0)
        self.count = int(self.counts.min())
        self.fused_variance = (weights * weights * self.variance).sum(axis=0) + self.floor
        self._epoch_size = ROW.size * len(weights)
        self._tail = [*self.fused_variance.tolist(), float(self.count)]
        # A sensor with most of the weight is near the mean whatever it reads.
        self._over_limit = (weights > 0) / (AGREEMENT * self.sigma * np.maximum(1 - weights, 0.01))

    def blend(self, block: Block, first: int, past: Past) -> Blended:
        """Blend the block's epochs from `first` on."""
        raw, stamps = block.epochs(len(self.weights), first), block.stamps[first:]
        corrected = raw @ self.matrix + self.shift[:, None]
        table = np.empty((len(stamps), 13))
        table[:, 6:] = self._tail
        used = self.in_use[:, None].repeat(len(stamps), axis=1)
        beyond = np.abs(raw).max() >= self.ranges.min()
        healthy = self.counts[:, None].repeat(len(stamps), 1)
        result = Blended(raw, corrected, table, used, healthy, beyond, past)
        self._blend_triad(0, result)
        period = int(block.period)
        times = (past.stamps or [stamps[0] - 2 * period, stamps[0] - period]) + stamps
        rates = np.concatenate([past.rates or table[[0, 0], GYRO], table[:, GYRO]])
        seconds = np.subtract(times, times[0]) / SECOND
        if self.lever is not None:
            change = backward_derivative(seconds, rates, period / SECOND)
            corrected[:, :, ACCEL] -= motion_terms(rates[2:], change) @ self.lever
        self._blend_triad(1, result)
        after_gap = (seconds[2:] - seconds[1:-1]) * SECOND > max(GAP_PERIODS * period, SHORTEST_GAP)
        if after_gap.any():
            table[after_gap, 6:12] += self.unseen
        return result._replace(past=Past(raw[:, -1].tobytes(), times[-2:], rates[-2:].tolist()))

    def _blend_triad(self, triad: int, result: Blended) -> None:
        axes, table = TRIADS[triad], result.table
        corrected, weights = (
            np.ascontiguousarray(result.corrected[:, :, axes]),
            self.weights[:, axes],
        )
        table[:, axes] = mean = (corrected * weights[:, None]).sum(axis=0)
        checks = np.abs(corrected - mean) * self._over_limit[:, None, axes]
        if checks.max() < 1 and not result.beyond and self.counts[triad]:
            return
        raw = result.raw[:, :, axes]
        checks = np.maximum(checks, np.abs(raw) * (self.in_use / self.ranges)[:, triad, None, None])
        rows = np.flatnonzero((checks.max(axis=0).max(axis=1) >= 1) | (not self.counts[triad]))
        if not len(rows):
            return
        previous = raw[:, rows - 1]
        if rows[0] == 0:
            previous[:, 0] = np.frombuffer(result.past.raw).reshape(-1, 6)[:, axes]
        spare, ranges = self.spare[:, triad], self.ranges[:, triad]
        panel = Panel(weights, spare, ranges, self.sigma[:, axes], self.variance[:, axes])
        outcome = vote(panel, corrected[:, rows], raw[:, rows], previous)
        table[rows, axes] = outcome.values
        table[rows, 6 + axes.start : 6 + axes.stop] = outcome.variance + self.floor[axes]
        result.used[:, rows, triad], result.healthy[triad, rows] = outcome.used, outcome.healthy
        table[:, 12] = result.used.sum(axis=0).min(axis=1)

    @cached_property
    def _products(self) -> tuple[Array, Array, Array, bytearray]:
        """Return the matrices from an epoch's values, 12 motion terms and a 1: the one to the fused
        rate, and the one to the six outputs and to checks that must stay within 1. Then such a
        vector and its memory: to fill that beats a new array."""
        count = len(self.weights)
        corrected = np.zeros((6 * count + 13, count, 6))
        index = np.arange(count)
        corrected[: 6 * count].reshape(count, 6, count, 6)[index, :, index] = self.matrix
        corrected[-1] = self.shift
        if self.lever is not None:
            corrected[-13:-1, :, ACCEL] = -self.lever.transpose(1, 0, 2)
        mean = np.einsum("ika,ka->ia", corrected, self.weights)
        checks = ((corrected - mean[:, None]) * self._over_limit).reshape(len(mean), -1)
        ranged = np.flatnonzero((self.in_use & (self.ranges < LARGEST / 2)).repeat(3))
        over_range = np.zeros((len(mean), len(ranged)))
        over_range[ranged, np.arange(len(ranged))] = 1 / self.ranges.repeat(3)[ranged]
        whole = np.concatenate([mean, checks, mean / LARGEST, over_range], axis=1)
        memory = bytearray(8 * len(mean))
        vector = np.frombuffer(memory)
        vector[-1] = 1.0
        return mean[:, GYRO].T.copy(), whole.T.copy(), vector, memory

    def blend_last(self, block: Block, past: Past) -> list[float] | None:
        """Blend the newest epoch in one product, as is usual live, and move `past` on.

        None: it needs `blend`.
        """
        stamp, period = block.stamps[-1], block.period
        if not past.stamps or stamp - past.stamps[1] > GAP_PERIODS * period:
            return None
        to_rate, to_all, vector, memory = self._products
        size, (first, second) = self._epoch_size, past.stamps
        memory[:size] = raw = block.values[-size:]
        if self.lever is not None:  # `backward_derivative` and `motion_terms`, in plain floats
            x, y, z = to_rate.dot(vector).tolist()
            (a, b, c), (d, e, f) = past.rates
            least = int(period) / 2
            earlier = second - first if second - first > least else least
            later = stamp - second if stamp - second > least else least
            share = later / (earlier + later)
            new, old = SECOND * (1 + share) / later, SECOND * share / earlier
            dx, dy = new * (x - d) - old * (d - a), new * (y - e) - old * (e - b)
            dz = new * (z - f) - old * (f - c)
            xy, xz, yz = x * y, x * z, y * z
            TERMS.pack_into(memory, size, x * x, xy, xz, xy, y * y, yz, xz, yz, z * z, dx, dy, dz)
        out = to_all.dot(vector).tolist()
        for check in out[6:]:
            if check * check >= 1.0:
                return None
        past.raw, past.stamps, past.rates = raw, [second, stamp], [past.rates[1], out[:3]]
        return out[:6] + self._tail
