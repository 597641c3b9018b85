"""One triad of the whole array: from a block of samples to the weights for the next block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK, SensorCalibration
from imu_array_ros.core.fusion.gate import Gate, Mix
from imu_array_ros.core.fusion.geometry import Geometry, block_diagonal, lever_variance
from imu_array_ros.core.fusion.health import NO_TRUST, RELEARN, Evidence, Health
from imu_array_ros.core.fusion.noise import Noise, OwnBlock
from imu_array_ros.core.fusion.offsets import STIFF_MEMORY, Offsets, slicing
from imu_array_ros.core.fusion.robust import median, square
from imu_array_ros.core.fusion.walk import WalkEstimator
from imu_array_ros.core.types import LARGEST, Array

NOISY = 3.0
"""A sensor is noisy at this many times its learnt sigma, beyond what its peers have gained."""
SPIKE = 8.0
"""A spike is this many times further out than a typical sensor is at that epoch."""
UNMODELLED = 0.002
"""The share of a change in the signal by which calibrated, healthy sensors still differ."""


@dataclass
class TriadBlock:
    """One triad's share of a block."""

    raw: Array  # (n, K, 3) in the sensors' own axes
    signal: Array  # (n, K, 3) in the array frame; 0 where not valid
    valid: Array  # (n, K) present and not clipped
    clipped: Array  # (K,) how many samples were
    own: OwnBlock
    missing: list[str]
    kept: Array  # (K,) the share of variance that interpolation left
    periods: Array  # (K,) s
    period: float  # of the epochs, s
    rate_change_variance: Array  # (3,)

    @property
    def seconds(self) -> float:
        return len(self.raw) * self.period


class Residuals(NamedTuple):
    """Each sensor against the array, after the stiff model."""

    level: Array  # (K, 3) robust mean
    deviations: Array  # (n, K, 3) about it, with outliers cut back
    spread: Array  # (K, 3) robust variance
    spikes: Array  # (K,)


class Channel:
    """Learns noise, offsets and health, and from them builds `gate`."""

    def __init__(self, sensors: list[SensorCalibration], triad: int, equal: bool) -> None:
        count = len(sensors)
        self.geometry = Geometry(sensors, triad)
        self.noise = Noise(count, triad)
        self.offsets = Offsets(count)
        self.walk = WalkEstimator(count, DEFAULT_WALK[triad])
        self.health = [Health() for _ in sensors]
        self.weights = np.zeros((count, 3))
        self.density = np.zeros((count, 3))
        self.disagreement = 0.0
        """By how much the only two sensors differ, if that is more than is normal."""
        self.spikes = np.zeros(count, int)
        self.gate: Gate
        self._equal = equal
        self._wander = 3 * DEFAULT_WALK[triad] * np.sqrt(STIFF_MEMORY / 2)
        self._repeat_share = np.full(count, 0.1)
        self._still_steps = np.zeros(count)
        self._usual_signal = self._last_mean = np.zeros(3)
        self._pair_variance, self._disagreed_for, self._uneven = np.zeros(3), 0.0, False

    def split(self, raw: Array, motion: Array | None) -> tuple[Array, Array, Array]:
        """Return `signal`, `valid` and `clipped` of a `TriadBlock`."""
        size = np.abs(raw)
        ranges = self.geometry.ranges
        signal = self.geometry.to_array_frame(raw, motion)
        if size.max() < ranges.min():
            return signal, np.ones(raw.shape[:2], bool), np.zeros(len(ranges), int)
        size = size.max(axis=2)
        valid = size < ranges
        return signal * valid[:, :, None], valid, (~valid & (size < LARGEST)).sum(axis=0)

    def start(self, block: TriadBlock, barred: Array) -> None:
        """Make a first gate from the first block, which has not been fused yet."""
        frozen = self._frozen(block.own, learn=False)
        members = ~barred & ~frozen & np.array([not reason for reason in block.missing])
        members &= block.valid.any(axis=0)
        self.noise.learn_own(self._own_variance(block), block.own.support, members, block.seconds)
        self.noise.settle()
        if members.any():
            valid = block.valid[:, members]
            centre = median(block.signal[:, members].transpose(1, 0, 2), valid.T[:, :, None])
            complete = valid.all(axis=1)
            rows = complete if complete.sum() >= 4 else valid.any(axis=1)
            residuals = self._residuals(
                block.signal[rows] - centre[rows, None], block.valid[rows], members, centre[rows]
            )
            common = residuals.level[members].mean(axis=0)
            self._usual_signal = centre[rows].mean(axis=0) + common
            self.offsets.start(self._usual_signal, (residuals.level - common) * members[:, None])
            if members.sum() > 1:
                self._learn_hat(block, residuals.deviations, block.valid[rows], members)
        for k in np.flatnonzero(members):
            self.health[k].admit()
        self._weigh(block, barred)
        self._build(block, barred)

    def learn(self, block: TriadBlock, fused: Array, used: Array, barred: Array) -> Iterator[None]:
        """Learn, in steps, from a block, its fused values (n, 3), and what they `used` (n, K)."""
        voters = np.array([health.state == "ok" for health in self.health]) & ~barred
        if not voters.any():
            self.start(block, barred)
            self._judge_own_evidence(block)
            return
        fused_ok = np.asarray(used.any(axis=1))
        valid = block.valid & fused_ok[:, None]
        accepted = used.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)
        gains, shifts = self.offsets.affine()
        flat = block.signal.reshape(len(fused), -1) @ block_diagonal(gains)
        differences = flat.reshape(block.signal.shape) + (shifts - fused[:, None])
        if voters.sum() == 2:  # a pair's samples are left out only on their own evidence
            valid = valid & (used | ~voters)
        voters &= valid.sum(axis=0) > 1
        residuals = self._residuals(differences, valid, voters, fused[fused_ok])
        yield
        fused = np.where(fused_ok[:, None], fused, self._usual_signal)
        relearn = self._judge(block, residuals, fused, valid, voters, accepted)
        level = residuals.level
        if relearn.any():
            self.offsets.rebase(relearn, level)
            self.noise.forget(relearn)
            level = level * ~relearn[:, None]

        calm = ~barred & np.array([not health.suspect for health in self.health])
        learners = calm | (relearn & ~barred)
        self.noise.learn_own(self._own_variance(block), block.own.support, learners, block.seconds)
        members = calm & voters & (valid.sum(axis=0) > len(valid) // 2)
        if voters.sum() == 1 and members.any() and self.noise.is_only_noise(fused):
            alone = (fused - fused.mean(axis=0))[:, None] + residuals.deviations
            self._learn_hat(block, alone, valid, members)
        elif members.sum() > 1:
            self._learn_hat(block, residuals.deviations, valid, members)
        self.noise.settle()
        yield
        trust = self._weigh(block, barred)
        self._learn_slow_noise(block, fused, residuals, members & valid.all(axis=0))
        if self.weights.any():
            self.offsets.learn(
                fused,
                (residuals.deviations + level) * valid[:, :, None],
                valid,
                level,
                np.maximum(self._scatter(block), residuals.spread / 2),
                trust * (not self._disagreed_for) * (accepted > 0.5),
                self.weights,
                block.seconds,
            )
        self._build(block, barred)

    def _own_variance(self, block: TriadBlock) -> Array:
        return np.asarray((block.own.variance[:, None] @ self.geometry.matrices**2)[:, 0])

    def _lever_variance(self, block: TriadBlock, members: Array) -> Array:
        levers = self.geometry.levers
        if self.geometry.lever_map is None or not members.any():
            return np.zeros_like(levers)
        return lever_variance(levers - levers[members].mean(axis=0), block.rate_change_variance)

    def _scatter(self, block: TriadBlock) -> Array:
        return np.asarray(self.noise.variance + self._lever_variance(block, self.weights[:, 0] > 0))

    def _learn_hat(
        self, block: TriadBlock, deviations: Array, valid: Array, members: Array
    ) -> None:
        known = self._lever_variance(block, members)
        self.noise.learn_hat(
            deviations, valid.sum(axis=0), block.kept, known, members, block.seconds
        )
        self.noise.settle()

    def _residuals(
        self, differences: Array, valid: Array, voters: Array, fused: Array
    ) -> Residuals:
        mask = valid[:, :, None]
        centre = median(differences, mask)
        deviations = (differences - centre) * mask
        spread = (1.4826 * median(np.abs(deviations), mask)) ** 2
        scale = np.sqrt(np.maximum(spread, self.noise.variance))
        far = square(deviations / scale)
        spikes = np.zeros(len(voters), int)
        if voters.any() and far.max() > 3 * SPIKE**2:
            typical = np.maximum(median(far.T[voters], valid.T[voters]), 3.0)
            # A jolt that all sensors feel reaches each a little differently.
            jolt = square(np.diff(fused, 2, axis=0)).max(initial=0.0)
            spiking = (far > SPIKE**2 * typical[:, None]) & (square(deviations) > 9 * jolt)
            spikes = spiking[0] + (spiking[1:] & ~spiking[:-1]).sum(axis=0)
        deviations = np.minimum(np.maximum(deviations, -5 * scale), 5 * scale)
        mean = deviations.sum(axis=0) / np.maximum(valid.sum(axis=0), 1)[:, None]
        return Residuals(centre + mean, (deviations - mean) * mask, spread, spikes)

    def _frozen(self, own: OwnBlock, learn: bool) -> Array:
        """Find triads that repeat for longer than their past or their lively peers make likely."""
        still = (own.repeats == own.steps) & (own.steps > 0)
        steps = np.where(still, self._still_steps + own.steps, self._still_steps * (own.steps == 0))
        was_noisy = self.noise.known & (self.noise.variance.min(axis=1) > 1e-9)
        peers_lively = (own.repeats < own.steps / 2).any()
        frozen = (self._repeat_share**steps < 1e-9) & (was_noisy | peers_lively)
        if learn:
            self._still_steps = steps
            share = np.maximum(own.repeats / np.maximum(own.steps, 1), 0.1)
            self._repeat_share += 0.1 * (~still & (own.steps > 0)) * (share - self._repeat_share)
        return np.asarray(frozen)

    def _judge_own_evidence(self, block: TriadBlock) -> None:
        frozen = self._frozen(block.own, learn=True)
        for health, missing, stuck in zip(self.health, block.missing, frozen, strict=True):
            if missing or stuck:
                evidence = Evidence(missing, stuck, False, 0.0, False, 0, False, np.zeros(3), 1.0)
                health.judge(evidence, block.seconds)

    def _judge(
        self,
        block: TriadBlock,
        residuals: Residuals,
        fused: Array,
        valid: Array,
        voters: Array,
        accepted: Array,
    ) -> Array:
        """Renew every verdict. Return the sensors whose offset and noise must be learnt anew."""
        frozen = self._frozen(block.own, learn=True)
        voters = voters & ~frozen
        peers = voters if voters.any() else np.ones_like(voters)
        count, scatter = valid.sum(axis=0), self._scatter(block)
        change = fused - self._usual_signal
        self._usual_signal = self._usual_signal + min(block.seconds / 30, 1) * change.mean(axis=0)
        doubt = self.offsets.doubt(fused) + UNMODELLED**2 * square(change).mean()

        level = residuals.level - median(residuals.level[peers])
        distance = np.sqrt(square(level))
        own_count = np.maximum(count * block.period / block.periods, 1)
        of_mean = np.maximum(scatter, residuals.spread).mean(axis=1) / own_count
        normal = np.sqrt(np.maximum(1.5 * self.noise.variance.mean(axis=1), 9 * of_mean))
        normal = np.maximum(np.maximum(normal, self._wander), np.sqrt(3 * doubt))
        normal = np.maximum(normal, median(normal[peers]))
        outvoted = int(voters.sum()) > 2
        if outvoted:
            normal = np.maximum(normal, 2.5 * median(distance[voters]))

        spread = residuals.spread.sum(axis=1)
        growth = spread / (scatter.sum(axis=1) + 3 * doubt)
        noisy = growth > NOISY**2 * max(1.0, float(median(growth[peers])))
        noisy &= (spread > NOISY**2 * median(spread[peers])) & (own_count >= 8)
        # Under vibration, healthy sensors disagree, but their own samples are all alike rough.
        roughness = block.own.variance.sum(axis=1)
        noisy &= roughness > NOISY**2 * median(roughness[peers])
        departure = distance / normal
        self.spikes = residuals.spikes
        pinned = self._pinned(block, (accepted < 0.95) & (voters | (departure > NO_TRUST) | noisy))

        relearn = np.zeros(len(voters), bool)
        for k, health in enumerate(self.health):
            if count[k] < 2 and not (block.missing[k] or frozen[k] or pinned[k]):
                continue  # clipped throughout, which the gate handles sample by sample
            evidence = Evidence(
                block.missing[k],
                frozen[k],
                pinned[k],
                departure[k],
                noisy[k],
                residuals.spikes[k],
                outvoted,
                level[k],
                normal[k],
            )
            relearn[k] = health.judge(evidence, block.seconds)
        relearn |= ~self.noise.known & (count > 1) & ~frozen & ~voters

        split = voters.sum() == 2 and departure[voters].min() > NO_TRUST / 2
        self._disagreed_for = (self._disagreed_for + block.seconds) * split
        uneven = voters.sum() == 2 and roughness[peers].max() > NOISY**2 * roughness[peers].min()
        self._uneven = uneven and (self._uneven or growth[peers].max() > NOISY**2)
        size = np.hypot(distance, np.sqrt(spread))[peers].max()
        self.disagreement = 2 * float(size) if split or self._uneven else 0.0
        self._pair_variance = (level[peers] ** 2).max(axis=0) * split
        return relearn | (voters & (self._disagreed_for > RELEARN))

    def _pinned(self, block: TriadBlock, disagreeing: Array) -> Array:
        """Find disagreeing sensors of which one axis, but not all, sits flat at its extreme."""
        if not disagreeing.any():
            return disagreeing
        raw = np.where(block.valid[:, :, None], block.raw, np.nan)
        extreme = (raw == np.fmax.reduce(raw)) | (raw == np.fmin.reduce(raw))
        flat = extreme[2:] & (raw[2:] == raw[1:-1]) & (raw[2:] == raw[:-2])
        flat &= np.abs(raw[2:]) > 30 * np.sqrt(self.noise.variance)
        runs = flat.any(axis=2).sum(axis=0)
        return np.asarray(disagreeing & (runs > 3) & (block.own.repeats < runs / 2))

    def _learn_slow_noise(
        self, block: TriadBlock, fused: Array, residuals: Residuals, members: Array
    ) -> None:
        """Learn colour and bias walk, which only a calm array shows."""
        (slices, length), size = slicing(len(fused), block.seconds), int(members.sum())
        most = np.minimum(4 * self.noise.variance.max(axis=0), self.noise.calm)
        mean, before = fused.mean(axis=0), self._last_mean
        self._last_mean = mean
        calm = length > 1 and (fused.var(axis=0) + (mean - before) ** 2 < most).all()
        if calm and size:
            part = residuals.deviations[:, members] + (size == 1) * fused[:, None]
            means = part[: slices * length].reshape(slices, length, size, 3).mean(axis=1)
            white = self.noise.variance[members] * block.periods[members, None]
            if size > 1:
                means = means - means.mean(axis=1, keepdims=True)
            allan = np.square(means[1:] - means[:-1]).sum() / (2 * (slices - 1))
            measured = allan * length * block.period
            free = max(size - 1, 1)
            self.noise.learn_colour(
                measured / (white.sum() * free / size), 2.0 * (slices - 1) * free
            )
        offsets = residuals.level + self.offsets.stiff[:, 0]
        self.walk.learn(offsets, members & calm, self.density, block.seconds)

    def _weigh(self, block: TriadBlock, barred: Array) -> Array:
        trust = np.array([health.trust for health in self.health]) * ~barred
        self.density = np.sqrt(self.noise.variance * self.noise.colour * block.periods[:, None])
        weights = trust[:, None] ** 2 * (np.ones(3) if self._equal else self.density**-2)
        self.weights = weights / np.maximum(weights.sum(axis=0), 1e-300)
        return trust

    def _build(self, block: TriadBlock, barred: Array) -> None:
        gains, shifts = self.offsets.affine()
        floor = self._pair_variance
        if self.geometry.lever_map is not None:
            centres = self.weights.T @ self.geometry.levers
            floor = floor + np.diag(lever_variance(centres, block.rate_change_variance))
        # A sensor faster than the epochs is sampled, not averaged: its spare samples do not count.
        stretch = np.maximum(block.periods / block.period, block.kept)[:, None]
        mix = Mix(
            gains,
            shifts - self.offsets.quick,
            self.weights,
            np.array([health.spare for health in self.health]) & ~barred,
            self._scatter(block),
            self.noise.variance * self.noise.colour * stretch,
            floor,
        )
        self.gate = Gate(self.geometry, mix)
