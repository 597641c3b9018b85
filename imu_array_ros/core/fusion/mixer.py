"""Epochs through both gates: gyros first, then accelerometers with their lever arms removed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.gate import Gate, Vote
from imu_array_ros.core.fusion.geometry import backward_derivative, motion_terms
from imu_array_ros.core.fusion.synchroniser import Block
from imu_array_ros.core.types import ABSENT, SECOND, TRIADS, Array


class Past(NamedTuple):
    """What the next epoch needs to know of those before it."""

    raw: Array  # 6K values
    stamps: list[int]  # of the last two fused rates
    rates: Array  # (2, 3)

    @classmethod
    def none(cls, count: int) -> "Past":
        return cls(np.full(6 * count, ABSENT), [], np.empty(0))


class Mixed(NamedTuple):
    """Epochs before and after the gates."""

    raw: Array  # (n, K, 6)
    table: Array  # (n, 13)
    motion: Array | None  # (n, 12), if there are lever arms
    used: Array  # (n, 2, K)
    healthy: Array  # (n,) the fewer of the healthy gyros and accelerometers

    @staticmethod
    def joined(parts: list["Mixed"]) -> "Mixed":
        columns = zip(*parts, strict=True)
        return Mixed._make(None if c[0] is None else np.concatenate(c) for c in columns)


def raw_epochs(block: Block, first: int, count: int) -> Array:
    values = block.values[first * 6 * count :] if first else block.values
    return np.fromiter(values, float, len(values)).reshape(-1, count, 6)


def motion_of(
    stamps: list[int], rates: Array, period: float, past: Past
) -> tuple[Array, list[int], Array]:
    """Return the terms that lever arms multiply, and the last two stamps and rates."""
    earlier, before = past.stamps, past.rates
    if not earlier:
        earlier, before = [stamps[0] - 2 * int(period), stamps[0] - int(period)], rates[[0, 0]]
    joined, series = earlier + stamps, np.concatenate([before, rates])
    times = np.array([(stamp - joined[0]) / SECOND for stamp in joined])
    change = backward_derivative(times, series, period / SECOND)
    return motion_terms(rates, change), joined[-2:], series[-2:]


class Mixer:
    """Holds between two renewals of the statistics."""

    def __init__(self, gyro: Gate, accel: Gate) -> None:
        self.gates = gyro, accel
        self.count = min(gyro.count, accel.count)
        self._sensors = len(gyro.in_use)
        self._usual = np.array([*gyro.variance, *accel.variance, self.count])
        self._in_use = np.array([gyro.in_use, accel.in_use])

    @cached_property
    def _whole_matrix(self) -> Array:
        """From an epoch's 6K values and a 1 to its 13 outputs and all the gates' checks."""
        count, widths = self._sensors, [len(gate.shift) - 3 for gate in self.gates]
        matrix = np.zeros((6 * count + 1, 13 + sum(widths)))
        matrix[-1, 6:13] = self._usual
        for triad, gate in enumerate(self.gates):
            rows = np.append(np.arange(6 * count).reshape(count, 6)[:, TRIADS[triad]], 6 * count)
            checks = 13 + triad * widths[0] + np.arange(widths[triad])
            columns = np.append(3 * triad + np.arange(3), checks)
            matrix[np.ix_(rows, columns)] = np.vstack([gate.matrix, gate.shift])
        return matrix

    def mix_one(self, block: Block, past: Past) -> tuple[Array, Past] | None:
        """The last epoch in one product, as is usual live. Return None if it needs `mix`."""
        values = block.values[-6 * self._sensors :]
        values.append(1.0)
        raw = np.fromiter(values, float, len(values))
        out, stamps, rates = raw.dot(self._whole_matrix), past.stamps, past.rates
        if (lever := self.gates[1].lever) is not None:
            motion, stamps, rates = motion_of(block.stamps[-1:], out[None, :3], block.period, past)
            terms = motion[0].dot(lever)
            out[3:6] -= terms[:3]
            out[3 - len(terms) :] -= terms[3:]  # the accelerometers' checks come last
        checks = out[13:]
        if checks[checks.argmax()] >= 1.0 or checks[checks.argmin()] <= -1.0:
            return None
        return out[None, :13], Past(raw[:-1], stamps, rates)

    def mix(self, block: Block, first: int, past: Past) -> tuple[Mixed, Past]:
        """Mix the block's epochs from `first` on."""
        raw, before = raw_epochs(block, first, self._sensors), past.raw.reshape(-1, 6)
        table, motion = np.empty((len(raw), 13)), None
        table[:, 6:] = self._usual
        gyro, accel = self.gates
        table[:, :3], gyro_vote = gyro.fuse(raw[:, :, :3], before[:, :3], None)
        stamps, rates = past.stamps, past.rates
        if accel.lever is not None:
            motion, stamps, rates = motion_of(
                block.stamps[first:], table[:, :3], block.period, past
            )
        table[:, 3:6], accel_vote = accel.fuse(raw[:, :, 3:], before[:, 3:], motion)
        used, healthy = self._enter_votes(table, (gyro_vote, accel_vote))
        return Mixed(raw, table, motion, used, healthy), Past(raw[-1], stamps, rates)

    def _enter_votes(self, table: Array, votes: tuple[Vote | None, ...]) -> tuple[Array, Array]:
        used = self._in_use[None].repeat(len(table), axis=0)
        if not any(votes):
            return used, table[:, 12]
        healthy = used.sum(axis=2)
        for triad, vote in enumerate(votes):
            if vote:
                table[vote.rows, 6 + 3 * triad : 9 + 3 * triad] = vote.variance
                used[vote.rows, triad], healthy[vote.rows, triad] = vote.used, vote.healthy
        table[:, 12] = used.sum(axis=2).min(axis=1)
        return used, healthy.min(axis=1)

    def is_uneventful(self, mixed: Mixed) -> bool:
        """Tell whether every sensor behaved just as the statistics expect."""
        return all(
            gate.is_as_expected(mixed.raw[:, :, triad], motion)
            for gate, triad, motion in zip(self.gates, TRIADS, (None, mixed.motion), strict=True)
        )
