"""The per-sample work for one triad: a linear map, and a vote where the sensors disagree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.geometry import Geometry, block_diagonal
from imu_array_ros.core.fusion.robust import median, square
from imu_array_ros.core.types import LARGEST, Array

AGREEMENT = 4.0
"""If no axis is this many sigma from the weighted mean, there is nothing to vote on."""
OUTLIER = 4.5
"""A triad is left out this many sigma from the median..."""
SCATTER = 3.0
"""...if it is also this many times further from it than the sensors typically are just then."""
DOUBTFUL = 2.0
"""Beyond this many sigma from the median, a triad that also leapt is left out."""


class Vote(NamedTuple):
    """The outcome for the epochs that needed a vote."""

    rows: Array  # (m,) their indices
    variance: Array  # (m, 3)
    used: Array  # (m, K)
    healthy: Array  # (m,) how many healthy sensors had a sample


@dataclass(frozen=True)
class Mix:
    """What the statistics of past blocks say about each sensor."""

    gains: Array  # (K, 3, 3) and
    shifts: Array  # (K, 3): the map that makes a sensor in the array frame agree with the array
    weights: Array  # (K, 3), summing to 1 over the sensors in use
    spare: Array  # (K,) sensors to fall back on if none in use has a sample
    scatter: Array  # (K, 3) variance of a sample about the truth
    variance: Array  # (K, 3) the variance that, times the output period, is the density squared
    floor: Array  # (3,) variance that averaging does not reduce


class Gate:
    """Fuses epochs with fixed statistics, one or thousands at a time."""

    def __init__(self, geometry: Geometry, mix: Mix) -> None:
        self._geometry, self._mix = geometry, mix
        weights, count = mix.weights, len(mix.weights)
        self.in_use = weights[:, 0] > 0
        self.count = int(self.in_use.sum())
        self.variance = (weights * weights * mix.variance).sum(axis=0) + mix.floor
        self._gain = block_diagonal(mix.gains)
        typical = median(mix.scatter[self.in_use]) if self.count else 0.0
        self._vote_sigma = np.sqrt(mix.scatter + typical / 2)

        # One matrix gives the mean, then checks that must stay below 1: each residual over its
        # limit, the mean over what no IMU reads, and each value that has a range over that range.
        mean = (weights[:, :, None] * np.eye(3)).reshape(-1, 3)
        of_mean = (weights * weights * mix.scatter).sum(axis=0)
        of_residual = np.maximum(mix.scatter * (1 - 2 * weights) + of_mean, 1e-4 * mix.scatter)
        scale = (self.in_use[:, None] / (AGREEMENT * np.sqrt(of_residual))).ravel()
        residual = (np.eye(3 * count) - np.tile(mean, count)) * scale
        ranged = np.repeat(self.in_use & (geometry.ranges < LARGEST / 2), 3)
        over_range = np.diag(np.repeat(1 / geometry.ranges, 3))[:, ranged]
        of_corrected = np.concatenate([mean, residual, mean / LARGEST], axis=1)
        outputs = np.concatenate([of_corrected, np.zeros_like(over_range)], axis=1)
        through = self._gain @ outputs
        self.matrix = geometry.matrix @ through
        self.matrix[:, of_corrected.shape[1] :] = over_range
        self.shift = geometry.shifts.ravel() @ through + mix.shifts.ravel() @ outputs
        if not self.count:
            self.shift[3:] = 2.0
        self.lever = None if geometry.lever_map is None else geometry.lever_map @ through

    def _outputs(self, raw: Array, motion: Array | None) -> Array:
        out = raw.reshape(len(raw), -1) @ self.matrix
        out += self.shift
        if motion is not None and self.lever is not None:
            out -= motion @ self.lever
        return np.asarray(out)

    def is_as_expected(self, raw: Array, motion: Array | None) -> bool:
        """Tell whether all sensors are alive, with the levels and the noise that were learnt."""
        count = len(raw)
        residuals = self._outputs(raw, motion)[:, 3 : 3 + len(self.matrix)] * AGREEMENT
        squares = (residuals * residuals).sum(axis=0) / count
        return bool(
            np.abs(residuals.sum(axis=0)).max() / count < 0.25 + 4 / np.sqrt(count)
            and squares.min() > 0.15
            and squares.max() < 1.3 + 6 / np.sqrt(count)
            and (raw[-1] != raw[count - 2]).any(axis=1).all()
        )

    def fuse(self, raw: Array, before: Array, motion: Array | None) -> tuple[Array, Vote | None]:
        """Fuse raw triads (n, K, 3), which follow the epoch `before` (K, 3)."""
        out = self._outputs(raw, motion)
        values, checks = out[:, :3], np.abs(out[:, 3:])
        if checks.max() < 1.0:
            return values, None
        rows = np.flatnonzero(checks.max(axis=1) >= 1.0)
        previous = raw[rows - 1]
        if rows[0] == 0:
            previous[0] = before
        values[rows], variance, used, healthy = self._vote(
            raw[rows], previous, None if motion is None else motion[rows]
        )
        return values, Vote(rows, variance, used, healthy)

    def _vote(
        self, raw: Array, previous: Array, motion: Array | None
    ) -> tuple[Array, Array, Array, Array]:
        mix = self._mix
        size = np.abs(raw).max(axis=2)
        present = size < LARGEST
        voters = _or_else(present & self.in_use, present & mix.spare)
        healthy = voters.sum(axis=1)
        unclipped = voters & (size < self._geometry.ranges)
        voters = _or_else(unclipped, voters)
        aligned = self._geometry.to_array_frame(raw, motion).reshape(len(raw), -1) @ self._gain
        aligned = np.where(present[:, :, None], aligned.reshape(raw.shape) + mix.shifts, 0.0)

        # A frozen or clipped sensor repeats itself. That evidence needs no majority.
        repeats = raw == previous
        if repeats.any():
            pinned = repeats & (np.abs(raw) > 100 * self._vote_sigma)
            stuck = voters & (repeats.all(axis=2) | pinned.any(axis=2))
            lively = voters & ~stuck
            far = self._distance(aligned, lively)
            limit = np.maximum(OUTLIER, SCATTER * median(far.T, lively.T))
            voters = _or_else(
                voters & ~(stuck & (far > limit[:, None])) & lively.any(axis=1)[:, None], voters
            )

        far = self._distance(aligned, voters)
        typical = median(far.T, voters.T)
        used = voters & (far <= np.maximum(OUTLIER, SCATTER * typical)[:, None])
        # Where the vote is close or cannot be held, a sensor's own leap tells against it.
        pair = (voters.sum(axis=1) == 2)[:, None]
        doubtful = used & (far > np.where(pair, OUTLIER, DOUBTFUL))
        if len(rows := np.flatnonzero(doubtful.any(axis=1))):
            leapt = doubtful[rows] & self._leapt(raw[rows], previous[rows], voters[rows])
            used[rows] = _or_else(used[rows] & ~leapt, used[rows])

        weights = used[:, :, None] * np.where(self.in_use[:, None], mix.weights, 1e-9)
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        values = (weights * aligned).sum(axis=1)
        variance = (weights * weights * mix.variance).sum(axis=1) + mix.floor
        # Scatter beyond the learnt noise is error that the mean carries too.
        spread = (weights * (aligned - values[:, None]) ** 2).sum(axis=1)
        variance += spread * ((typical > OUTLIER) / np.maximum(used.sum(axis=1) - 1, 1))[:, None]
        # With every sensor clipped, the truth may lie anywhere beyond the reading.
        variance += (~unclipped.any(axis=1) * square(values) / 4)[:, None]
        return values, variance, used, healthy

    def _distance(self, aligned: Array, voters: Array) -> Array:
        centre = median(aligned.transpose(1, 0, 2), voters.T[:, :, None])
        return np.asarray(np.sqrt(square((aligned - centre[:, None]) / self._vote_sigma)))

    def _leapt(self, raw: Array, previous: Array, voters: Array) -> Array:
        """Find the sensors that leapt while the others went on calmly."""
        known = voters & (np.abs(previous).max(axis=2) < LARGEST)
        leap = np.sqrt(square(np.where(known[:, :, None], raw - previous, 0) / self._vote_sigma))
        middle = np.maximum(known.sum(axis=1) - 1, 0) // 2  # of two, the calmer
        calm = np.sort(np.where(known, leap, np.inf))[np.arange(len(leap)), middle]
        return np.asarray(leap > 5 * np.maximum(calm, 2.0)[:, None])


def _or_else(first: Array, second: Array) -> Array:
    """Return `first` for the epochs in which it holds any sensor, and `second` for the rest."""
    return np.where(first.any(axis=1, keepdims=True), first, second)
