"""Tests on each block's residuals, at the scales of a sample, a slice, a block and a minute."""

from collections import deque
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.health import causes
from imu_array_ros.core.fusion.health.verdict import LEARNING, MISSING, NEW_NORMAL, Verdict
from imu_array_ros.core.fusion.intake.habits import WIDEST_DEAD_BAND
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples
from imu_array_ros.core.fusion.model.noise import FLOOR, Noise
from imu_array_ros.core.fusion.model.sensor_model import Innovations, SensorModels
from imu_array_ros.core.fusion.model.slices import SLICES, Slices
from imu_array_ros.core.fusion.robust import PerSensor, median, per_axis, per_triad
from imu_array_ros.core.types import GYRO, TRIADS, Array

LEVEL_SIGMAS = 6.0
"""A block's mean residual is a symptom beyond this many sigma..."""
SMALLEST_BIAS = np.repeat([2e-3, 0.02], 3)
"""...and beyond this, in rad/s and m/s^2: healthy sensors' biases step by less..."""
UNMODELLED = 0.004
"""...and beyond this share of the motion, which no linear model explains."""
TREND_MEMORY, TREND = 0.8, 1.5
"""The same holds for a fading sum of about two seconds' means, beyond this many limits."""
SHAKEN_DOUBT = 9.0
"""A body that shakes also bends, so the model's variance then counts this many times."""
ROUGH = 2.0
"""Slices this many sigma out, as an RMS, are searched for a delay or a slip."""
NOISY = 3.0
"""A sensor is noisy at this many times its learnt sigma, and its peers'."""
FAR = 4.5
"""In sigmas of a sample. Nothing nearer is a spike or a clipped sample."""
CREEP_MEMORY = 60.0
CREEP, CREEP_OVER_PEERS = 2.5, 6.0
"""An offset drifts if, within about a minute, it has moved by this many smallest biases, and this
many times further than its peers'."""
CHANCE = 1e-9
"""A run of repeats that is less likely than this is a frozen sensor."""
FEWEST_SAMPLES = 8
HISTORY = 4


class Evidence(NamedTuple):
    """What one block shows. Arrays are per sensor and triad (K, 2) unless they say otherwise."""

    seconds: float
    period: float
    missing: list[list[str]]  # why a triad has too few samples to judge, or ""
    own: OwnSamples
    own_variance: Array  # (K, 6) in the array's axes
    steps: Array  # of coarse converters, else 0
    raw: Array  # (K, n, 6)
    fused: Array  # (n, 6)
    residuals: Array  # (K, n, 6), 0 where not valid
    valid: Array  # (K, n, 2)
    squares: Array  # (K, 6) their mean squares
    spikes: Array
    slices: Slices
    innovations: Innovations
    slice_noise: Array  # (K, S, 6)
    sigma: Array  # (K, 6) of a sample, as the vote had it


class Monitor(PerSensor):
    """Keeps the verdicts, and tells the models and the noise what to learn again."""

    SHARED = ("disagreement", "dispute", "_disagreed_for")

    def __init__(self, count: int) -> None:
        self.verdicts = [(Verdict(), Verdict()) for _ in range(count)]
        self.in_dead_band = np.zeros(count, bool)
        self.disagreement = np.zeros(2)
        """By how much the only two sensors differ, if that is more than is normal."""
        self.dispute = np.zeros(6)
        """The variance that this adds."""
        self._disagreed_for = np.zeros(2)
        self._repeat_share = np.full((count, 2), 0.1)
        self._still_steps = np.zeros((count, 2))
        self._last_rate = np.full(count, np.nan)  # the size of the last reading that was not zero
        self._trend, self._creep = np.zeros((2, count, 6))
        self._history: deque[tuple[Array, Array]] = deque(maxlen=HISTORY)
        self.tabulate()

    def tabulate(self) -> None:
        """Renew the masks (K, 2) from the verdicts."""
        flags = [
            [
                (v.state == "ok", not v.symptom, v.state in LEARNING, v.spare, v.is_quiet)
                for v in pair
            ]
            for pair in self.verdicts
        ]
        masks: list[Array] = list(np.array(flags).transpose(2, 0, 1).copy())
        self.ok, self.well, self.learning, self.spare, self._quiet = masks

    def frozen(self, own: OwnSamples, steps: Array, noise: Noise, learn: bool = True) -> Array:
        """Find triads that repeat for longer than their past or their lively peers make likely."""
        still = (own.repeats == own.pairs) & (own.pairs > 0)
        run = np.where(still, self._still_steps + own.pairs, self._still_steps * (own.pairs == 0))
        if learn:
            self._still_steps = run
            share = np.maximum(own.repeats / np.maximum(own.pairs, 1), 0.1)
            self._repeat_share += 0.1 * (~still & (own.pairs > 0)) * (share - self._repeat_share)
        if not still.any():
            return np.asarray(still)
        was_noisy = noise.known & (per_triad(noise.own) > per_triad(1e3 * FLOOR))
        peers_lively = (own.repeats < own.pairs / 2).any(axis=0)
        unlikely = self._repeat_share**run < CHANCE
        return np.asarray(unlikely & (was_noisy | peers_lively) & (steps == 0))

    def _find_dead_bands(self, evidence: Evidence) -> None:
        """Find gyros that read zeros because the array's rate, as they would read it, is small."""
        x, y, z = np.abs(evidence.own.samples).transpose(2, 0, 1)[GYRO]
        size = np.maximum(np.maximum(x, y), z)
        zeros, seen = size == 0, size > 0
        last = size[np.arange(len(size)), size.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)]
        self._last_rate = np.where(seen.any(axis=1), last, self._last_rate)
        self.in_dead_band = (zeros.sum(axis=1) > 2) & (evidence.steps[:, 0] == 0)
        if self.in_dead_band.any():
            edge = np.fmin(self._last_rate, size.min(axis=1, where=seen, initial=np.inf))
            expected = np.abs(evidence.residuals[:, -3:, GYRO]).mean(axis=1).max(axis=1)
            # A gyro that died at rest is still expected to read what it last did.
            alone = (self.in_dead_band | ~self.ok[:, 0]).all()
            inside = alone | (expected < 0.7 * edge) | (zeros[:, :-1] & seen[:, 1:]).any(axis=1)
            self.in_dead_band &= inside & (edge < WIDEST_DEAD_BAND)

    def judge(
        self,
        evidence: Evidence,
        models: SensorModels,
        noise: Noise,
        barred: Array,
        confirmed: Array,
    ) -> None:
        """Renew every verdict. `barred` (K, 2) are out for their set-up, and not judged."""
        self._history.append((evidence.fused, evidence.residuals))
        frozen = self.frozen(evidence.own, evidence.steps, noise)
        self._find_dead_bands(evidence)
        frozen[:, 0] &= ~self.in_dead_band
        covered = np.asarray(evidence.slices.coverage[:, :, ::3].all(axis=1))
        covered[:, 0] &= ~self.in_dead_band
        voters = self.ok & ~barred & ~frozen & covered
        growth = np.maximum(noise.growth(evidence.own_variance, voters), 1.0)
        level, limit, rough, scale = _scores(evidence, models, noise, voters, growth)
        biased = (per_triad(level * level / limit) > 1) & covered
        self._trend = (TREND_MEMORY * self._trend + level) * per_axis(voters & self.well)
        biased |= (per_triad(self._trend**2 / limit) > TREND**2) & covered
        noisy = _noisy(evidence, noise, voters, growth)
        creeping = self._creeping(voters)
        missing = np.array(evidence.missing, bool)
        suspects = (biased | noisy | creeping | (rough & covered) | (evidence.spikes > 0)) & ~barred
        self._settle_pairs(evidence, (biased | noisy) & voters, voters, models)
        cases = np.flatnonzero((suspects | frozen | missing | ~self._quiet).any(axis=1)).tolist()
        for k in cases:
            cause = causes.Cause("")
            if ((rough | biased) & covered & ~noisy & ~barred)[k].any() and not frozen[k].any():
                cause = self._explain(k, evidence, scale)
            for triad, verdict in enumerate(self.verdicts[k]):
                at = k, triad
                symptom = evidence.missing[k][triad] or "frozen" * bool(frozen[at])
                if not symptom and barred[at]:
                    verdict.begin("joining")
                    continue
                if not symptom and verdict.state in MISSING:
                    _rejoin(k, triad, verdict, models, noise)
                    continue
                if not symptom and suspects[at]:
                    symptom = _own_symptom(k, triad, evidence, noise, bool(biased[at]))
                if (
                    not symptom
                    and cause.name
                    and voters[at]
                    and (voters[:, triad].sum() == 2 or cause.is_slight)
                ):
                    _relearn(k, cause, models)  # neither can be blamed
                    break
                if not symptom and (voters[:, triad].sum() > 2 or not self.ok[at]):
                    symptom = cause.name or _symptom(noisy[at], biased[at], creeping[at])
                    spikes = int(evidence.spikes[at])
                    if verdict.is_spiking(spikes, evidence.seconds) and not symptom:
                        symptom = "spiking"
                if symptom or covered[at] or self.ok[at] or evidence.valid[k, :, triad].any():
                    levels, is_confirmed = (level, limit), bool(confirmed[k])
                    self._rule(at, symptom, cause, levels, is_confirmed, evidence, models, noise)
        if cases:
            self.tabulate()

    def _rule(
        self,
        at: tuple[int, int],
        symptom: str,
        cause: causes.Cause,
        levels: tuple[Array, Array],
        confirmed: bool,
        evidence: Evidence,
        models: SensorModels,
        noise: Noise,
    ) -> None:
        k, triad = at
        verdict, axes = self.verdicts[k][triad], TRIADS[triad]
        if not symptom:
            verdict.acquit(evidence.seconds)
            return
        if verdict.state == "joining" and symptom in ("biased", "noisy"):
            _rejoin(k, triad, verdict, models, noise)
            return
        patient = evidence.innovations.moving and not confirmed
        if symptom == "drifting":  # put the offset back, so that the residual shows all of it
            models.parameters[k, axes] -= self._creep[k, axes]
            self._creep[k, axes] = 0.0
            verdict.begin(symptom)
        elif not verdict.charge(
            symptom,
            levels[0][k, axes],
            float(levels[1][k, axes].mean() ** 0.5),
            evidence.seconds,
            patient,
        ):
            return
        if symptom == cause.name:
            models.retire(k)
            _relearn(k, cause, models)
            self._history.clear()
            for each in self.verdicts[k]:
                each.begin(symptom)
        elif verdict.has_settled:
            _rejoin(k, triad, verdict, models, noise)

    def _explain(self, k: int, evidence: Evidence, scale: Array) -> causes.Cause:
        history = list(self._history) or [(evidence.fused, evidence.residuals)]
        # The first block with a symptom may hold only a part of it.
        blocks = max(int(max(verdict.strikes for verdict in self.verdicts[k])), 1)
        sigma = np.sqrt(
            evidence.slice_noise[k].mean(axis=0) * scale
            + evidence.innovations.doubt[k].mean(axis=0)
        )
        return causes.explain(
            np.concatenate([fused for fused, _ in history]),
            np.concatenate([residuals[k] for _, residuals in history[-blocks:]]),
            sigma,
            len(evidence.fused) // SLICES,
            evidence.period,
        )

    def follow(self, change: Array, settled: Array, seconds: float) -> None:
        """Note by how much (K, 6) the offsets that have `settled` were changed."""
        self._creep = (self._creep * (1 - seconds / CREEP_MEMORY) + change) * settled

    def _creeping(self, voters: Array) -> Array:
        if (np.abs(self._creep) < SMALLEST_BIAS).all():
            return np.zeros(voters.shape, bool)
        size = per_triad(
            ((self._creep - median(self._creep, per_axis(voters))) / SMALLEST_BIAS) ** 2
        )
        limit = np.maximum(CREEP**2, CREEP_OVER_PEERS**2 * median(size, voters))
        return np.asarray((size > limit) & voters)

    def _settle_pairs(
        self, evidence: Evidence, odd: Array, voters: Array, models: SensorModels
    ) -> None:
        """Two sensors cannot vote: both stay in, and the variance grows by their difference."""
        split = (voters.sum(axis=0) == 2) & odd.any(axis=0)
        if not (split.any() or self.disagreement.any()):
            return
        level = evidence.slices.residuals.mean(axis=1) ** 2 * per_axis(voters)
        self.dispute = level.max(axis=0) * per_axis(split)
        self.disagreement = (
            np.sqrt(per_triad(evidence.squares * per_axis(voters))).sum(axis=0) * split
        )
        self._disagreed_for = (self._disagreed_for + evidence.seconds) * split
        for k, triad in np.argwhere(voters & (self._disagreed_for > NEW_NORMAL)):
            models.reopen_offset(k, triad)


def _scores(
    evidence: Evidence, models: SensorModels, noise: Noise, voters: Array, growth: Array
) -> tuple[Array, ...]:
    """Return each level over its limit (K, 6), whether the slices are rough (K, 2), and by how much
    (6,) the typical sensor's slices exceed what was expected. Limits widen with the typical one."""
    new, members = evidence.innovations, per_axis(voters)
    residuals = new.residuals - median(new.residuals, members[:, None])
    own = evidence.slice_noise
    variance = own + median(own, members[:, None]) / 2 + new.doubt
    energy = per_triad((residuals * residuals / variance).sum(axis=1)) / (3 * SLICES)
    enough = voters.sum(axis=0) > 2
    scale = np.maximum(median(energy, voters) * enough, 1.0)

    level = new.residuals.sum(axis=1) / SLICES
    level -= median(level, members)
    caution = 1 + (SHAKEN_DOUBT - 1) * noise.vibration
    density_squared = noise.density_squared * per_axis(growth) * noise.of_blocks.before_rise
    variance = density_squared / evidence.seconds
    variance += (
        median(variance, members) / 2
        + new.level_doubt * caution
        + (own.max(axis=1) - own.min(axis=1)) / SLICES
    )
    typical = np.maximum(median(per_triad(level * level / variance), voters) * enough / 3, 1.0)
    motion = per_triad(np.square(evidence.slices.signal - models.origin).sum(axis=0)) / SLICES
    limit = LEVEL_SIGMAS**2 * variance * per_axis(np.maximum(typical, scale)) + SMALLEST_BIAS**2
    limit += per_axis(UNMODELLED**2 * motion + 4 * evidence.steps**2)
    return level, limit, (energy > ROUGH**2 * scale) & (evidence.steps == 0), per_axis(scale)


def _noisy(evidence: Evidence, noise: Noise, voters: Array, growth: Array) -> Array:
    rough = per_triad(evidence.own_variance)
    paired = voters.sum(axis=0) == 2
    growth = np.where(paired, 1.0, growth)
    noisy = (rough > NOISY**2 * growth * per_triad(noise.own)) & noise.known
    if not noisy.any():
        return np.asarray(noisy)
    # Under vibration, healthy sensors disagree, but their own samples are all alike rough.
    calmest = rough.min(axis=0, where=voters, initial=np.inf)
    noisy &= rough > NOISY**2 * np.where(paired, calmest, median(rough, voters))
    apart = per_triad(evidence.squares)
    noisy &= paired | (apart > NOISY**2 * median(apart, voters))
    return np.asarray(noisy & (evidence.own.support >= FEWEST_SAMPLES))


def _own_symptom(k: int, triad: int, evidence: Evidence, noise: Noise, biased: bool) -> str:
    """Return what a suspect triad shows that needs no majority."""
    axes, own = TRIADS[triad], evidence.own
    if biased and own.repeats[k, triad] == own.pairs[k, triad] > 0:
        return "frozen"  # too coarse to tell before
    reach = FAR / 2 * evidence.sigma[k, axes] + 3 * evidence.steps[k, triad]
    far = (np.abs(evidence.residuals[k, :, axes]) > reach).any(axis=1)
    sigma = np.sqrt(np.full(3, noise.own[k, axes].min()))
    return "clipped" * causes.is_clipped(
        own.samples[k, :, axes], sigma, evidence.raw[k, :, axes], far
    )


def _symptom(noisy: bool, biased: bool, creeping: bool) -> str:
    return "noisy" if noisy else "biased" if biased else "drifting" if creeping else ""


def _rejoin(k: int, triad: int, verdict: Verdict, models: SensorModels, noise: Noise) -> None:
    """Take a triad as it is now: the bias of a new power-on is no fault."""
    models.reopen_offset(k, triad)
    noise.forget(k, triad)
    verdict.begin("joining")


def _relearn(k: int, cause: causes.Cause, models: SensorModels) -> None:
    if cause.name == "lagging":
        models.reopen_lag(k, cause.delay)
    else:
        models.reopen_mounting(k)
