"""What happens between two blocks: model, health and weights are renewed from the last one."""

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK, SensorCalibration
from imu_array_ros.core.fusion.blend.blender import Blended, Blender, Past
from imu_array_ros.core.fusion.blend.weights import Weighing
from imu_array_ros.core.fusion.health import causes
from imu_array_ros.core.fusion.health.monitor import FAR, SMALLEST_BIAS, Evidence, Monitor
from imu_array_ros.core.fusion.health.setup import MISPLACED, Setup
from imu_array_ros.core.fusion.intake import own_samples
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples
from imu_array_ros.core.fusion.model.noise import CALM, FLOOR, Noise
from imu_array_ros.core.fusion.model.sensor_model import OFFSET, SensorModels
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS, SLICES, slices_of
from imu_array_ros.core.fusion.model.walk import WalkEstimator
from imu_array_ros.core.fusion.robust import PerSensor, median, per_axis, per_triad, shares
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import GYRO, LARGEST, SECOND, TRIADS, Array

STEP_VARIANCE = 1 / 4
"""Over its step squared, the variance that a coarse converter is weighted by. It is above 1/12,
since the error stays the same for as long as the signal does."""
SURE = 3.0
TWIN_CHECK = 8
"""Blocks between two searches for duplicates, while nothing changes."""


class Learner(PerSensor):
    """`blender` is for the next block. `found` gives the first, and `learn` each later one."""

    SHARED = ("walks", "_weighing", "blocks", "period", "_liveliness")

    def __init__(self, sensors: list[SensorCalibration], settings: FusionSettings) -> None:
        count, self.settings = len(sensors), settings
        self.models, self.noise, self.monitor = SensorModels(sensors), Noise(count), Monitor(count)
        self.setup = Setup([sensor.rotation_rpy is not None for sensor in sensors])
        self.walks = tuple(map(WalkEstimator, DEFAULT_WALK))
        self.disabled = np.zeros(count, bool)
        self.founders = np.zeros(count, bool)
        """The sensors whose mean bias the array has."""
        self.sound_founders = np.zeros(count, bool)
        self.twins: dict[int, int] = {}
        self.steps = np.zeros((count, 2))
        self.raw_noise = np.zeros((count, 2))
        self.absent = np.zeros(count, bool)
        self.heard = np.zeros(count, bool)
        self.clipped = self.spikes = np.zeros((count, 2), int)
        self.calm, self.period, self._liveliness = False, 1.0, np.zeros(6)
        self._doubt = np.zeros((count, 6))
        self._finest = np.full((count, 2), np.inf)
        self._weighing, self.blocks = Weighing(), 0
        self.renew()

    @property
    def was_founded(self) -> bool:
        return bool(self.founders.any())

    @property
    def has_founders(self) -> bool:
        """The array has been founded, and the majority has not found all its founders misplaced."""
        if not self.setup.barred.any():
            return self.was_founded
        outvoted = self.setup.barred.any(axis=1) & ~self.slipped
        whole = self.founders & self.sound_founders
        return self.was_founded and not (whole.any() and outvoted[whole].all())

    @property
    def slipped(self) -> Array:
        return np.array(["slipped" in mistakes for mistakes in self.setup.mistakes])

    def _excluded(self) -> Array:
        excluded = self.setup.barred | self.disabled[:, None]
        for k in self.twins:
            excluded[k] = True
        return np.asarray(excluded)

    def _in_use(self) -> Array:
        monitor = self.monitor
        in_use = monitor.ok & ~self._excluded()
        in_use &= monitor.well | ~(in_use & monitor.well).any(axis=0)  # not all can be suspects
        if (in_use[:, 0] & ~monitor.in_dead_band).any():
            in_use[:, 0] &= ~monitor.in_dead_band
        return np.asarray(in_use)

    def renew(self) -> None:
        spare = self.monitor.spare & ~self.setup.barred & ~self.disabled[:, None]
        states = self._in_use(), spare, self.monitor.dispute, self._doubt
        equal = self.settings.weighting == "equal"
        self.blender: Blender = self._weighing.blender(
            self.models, self.noise, states, equal, self.period
        )
        self.blender.unseen = self._liveliness

    def _take_in(
        self, block: Block, raw: Array, beyond: bool = True
    ) -> tuple[OwnSamples, Array, Array, list[list[str]]]:
        """Return the own samples, their variance in the array's axes, the valid epochs (K, n, 2),
        and why each triad is missing."""
        own, self.period = own_samples.measure(block.lanes), block.period / SECOND
        periods = [[each or block.period for each in lane.periods] for lane in block.lanes]
        self.noise.periods = per_axis(np.array(periods) / SECOND)
        self._finest = np.minimum(self._finest, own.finest)
        self.steps = own_samples.coarse_steps(own, self._finest, self.steps)
        self.raw_noise = np.maximum(per_triad(own.variance) / 3, self.raw_noise * 0.9)
        variance = np.maximum(own.variance, per_axis(STEP_VARIANCE * self.steps**2))
        variance = (variance[:, None] @ self.models.base**2)[:, 0]
        self.clipped, valid = np.zeros(self.steps.shape, int), np.ones((*raw.shape[:2], 2), bool)
        present = [[len(block.stamps)] * 2] * len(raw)
        if beyond:
            size = np.abs(raw).reshape(*valid.shape, 3).max(axis=3)
            valid = size < self.models.ranges[:, None]
            self.clipped = (~valid & (size < LARGEST)).sum(axis=1)
            present = (valid.sum(axis=1) + self.clipped).tolist()
        missing = [_missing(block, k, counts) for k, counts in enumerate(present)]
        was_absent, self.absent = self.absent, np.array([m == ["silent"] * 2 for m in missing])
        self.heard |= ~self.absent
        if self.blocks % TWIN_CHECK == 0 or self.twins or not self.monitor.ok.all():
            noisy = (per_triad(own.variance) > per_triad(1e3 * FLOOR)) & (own.repeats < own.pairs)
            self.twins = own_samples.twins(own, noisy & ~self.disabled[:, None] & (self.steps == 0))
        for k in np.flatnonzero(self.absent & ~was_absent).tolist():
            self.setup.reopen(k)
        if not (self.setup.checked | self.absent).all():
            means = median(raw.transpose(1, 0, 2), per_axis(valid).transpose(1, 0, 2))
            means = (means[:, None] @ self.models.base)[:, 0] + self.models.shift
            density = np.sqrt(variance[:, GYRO].mean(axis=1) * self.noise.periods[:, 0])
            seen = (valid.sum(axis=1) > 1) & ~self.disabled[:, None]
            self.setup.check_means(means, density, seen, self.models.anchor.sum(axis=1) > 0)
        return own, variance, valid, missing

    def found(self, block: Block) -> None:
        """Take the sensors as they are in this block, which has not been blended yet.

        Those that the set-up allows become the founders, unless the array has some already.
        """
        raw = block.epochs(len(block.lanes))
        own, variance, valid, missing = self._take_in(block, raw)
        members = ~self.setup.barred & ~np.array(missing, bool) & valid.any(axis=1)
        members &= ~self.monitor.frozen(own, self.steps, self.noise, learn=False)
        for k, triad in np.ndindex(members.shape):
            self.monitor.verdicts[k][triad].begin("ok" if members[k, triad] else "joining")
            if not members[k, triad]:
                self.models.reopen_offset(k, triad)
        self.monitor.tabulate()
        self.noise.learn_own(variance, own.support, members)
        self.renew()
        voters = per_axis(self.blender.in_use)
        corrected = self.blender.blend(block, 0, Past.none(len(raw))).corrected
        # The epochs that most sensors have, or the motion between would pass for an offset.
        present = (valid & members[:, None]).sum(axis=0)
        valid = per_axis(valid & (present >= np.median(present, axis=0)))
        centre = median(corrected, valid & voters[:, None])
        differences = np.where(valid, corrected - centre, 0.0)
        count = np.maximum(valid.sum(axis=1), 1)
        middle = median(differences.transpose(1, 0, 2), valid.transpose(1, 0, 2))[:, None]
        spread = np.square(
            1.5 * median(np.abs(differences - middle).transpose(1, 0, 2), valid.transpose(1, 0, 2))
        )
        reach = FAR * np.sqrt(np.maximum(spread, self.noise.own))[:, None]
        level = (np.clip(differences, middle - reach, middle + reach) * valid).sum(axis=1) / count
        common = (shares(voters * 1.0) * level).sum(axis=0)
        level = (level - common) * per_axis(members)
        self.models.parameters[:, OFFSET] += level
        for k, triad in np.argwhere(members):
            self.models.reopen_offset(k, triad)
        self.noise.learn_scatter(spread, per_axis(members))
        if not self.was_founded and self.blender.count:
            self.founders, self.sound_founders = self.blender.in_use[:, 1], members.all(axis=1)
            origin = np.mean(centre, axis=0, where=valid.any(axis=0)) + common
            self.models.found(origin, self.blender.weights)
        self.renew()

    def learn(self, block: Block, blended: Blended) -> None:
        """Learn from a block as `blender` blended it."""
        self.blocks += 1
        if len(block.stamps) < FEWEST_EPOCHS:
            return
        models, monitor = self.models, self.monitor
        models.predict(block.seconds)
        evidence = self._evidence(block, blended)
        monitor.judge(evidence, models, self.noise, self.setup.barred, self.setup.confirmed)
        self._review_setup(evidence)
        self._update(evidence)
        pull, in_use = evidence.slices.residuals[:, -2:].sum(axis=1) / 2, self._in_use()
        if (self.blender.in_use & ~in_use).any():
            pull = pull * per_axis(blended.used[:, len(block.stamps) // 2 :].mean(axis=1))
        self._weighing.hand_over(self.blender, in_use, pull, block.seconds)
        self.renew()

    def _evidence(self, block: Block, blended: Blended) -> Evidence:
        own, variance, valid, missing = self._take_in(block, blended.raw, blended.beyond)
        fused, noise, sigma = blended.table[:, :6], self.noise, self.blender.sigma
        residuals = blended.corrected - fused
        if not (valid.all() and blended.healthy.all()):
            valid = valid & (blended.healthy.T > 0)
            residuals = np.where(per_axis(valid), residuals, 0.0)
        self.spikes = np.zeros(self.steps.shape, int)
        if (np.abs(residuals) > FAR * sigma[:, None]).any():
            spikes = causes.spikes(residuals, sigma, fused, valid, self.blender.in_use)
            self.spikes = spikes[:, 0] + (spikes[:, 1:] & ~spikes[:, :-1]).sum(axis=1)
            valid, residuals = valid & ~spikes, residuals * per_axis(~spikes)
        squares = np.einsum("kna,kna->ka", residuals, residuals) / len(fused)
        slices = slices_of(block.stamps, fused, residuals, valid)
        growth = np.maximum(noise.growth(variance, self.blender.in_use), 1.0)
        fast = squares - np.square(slices.residuals).sum(axis=1) / SLICES
        growth = noise.notice_shaking(fast, growth, self.blender.in_use)
        of_slice = noise.of_slice(slices.seconds) * per_axis(growth)
        # Vibration does not cancel across a missing sample.
        lost = (1 - slices.coverage) * (squares * SLICES / len(fused))[:, None]
        new = self.models.innovations(slices, median(of_slice))
        return Evidence(
            *(block.seconds, self.period, missing, own, variance, self.steps, blended.raw, fused),
            *(residuals, valid, squares, self.spikes, slices, new, of_slice[:, None] + lost, sigma),
        )

    def _slice_noise(self, evidence: Evidence) -> Array:
        """(K, 2) A misplaced sensor's residuals swell the learnt noise, but not its own measure."""
        white = self.noise.own * self.noise.periods / evidence.slices.seconds
        return per_triad(np.minimum(evidence.slice_noise.mean(axis=1), white)) / 3

    def _review_setup(self, evidence: Evidence) -> None:
        models, setup, monitor = self.models, self.setup, self.monitor
        if not evidence.innovations.moving:
            return
        lively = (evidence.own.repeats < evidence.own.pairs).all(axis=1)
        whole = np.asarray(evidence.slices.coverage.all(axis=(1, 2)) & lively)
        setup.remember(models.readings(evidence.slices), evidence.slices, whole)
        waiting = setup.barred.any(axis=1)
        troubled = not monitor.well.all() or monitor.disagreement.any()
        if troubled or np.abs(models.gains).max() > MISPLACED / 2 or not monitor.ok[~waiting].all():
            members = whole & ~waiting & ~self.disabled
            setup.check_motion(self.founders, members, self._slice_noise(evidence))
        for k in np.flatnonzero(setup.barred.any(axis=1) & ~waiting).tolist():
            if setup.confirmed[k] or not self.blender.in_use[k].any() and not self.founders[k]:
                models.retire(k)
            else:
                models.disown(k)
            for verdict, barred in zip(monitor.verdicts[k], setup.barred[k], strict=True):
                verdict.begin("joining" if barred else verdict.state)
            monitor.disagreement[:] = monitor.dispute[:] = 0.0
        if not setup.confirmed.all():
            sound = (monitor.ok & monitor.well & ~setup.barred).all(axis=1)
            setup.confirmed |= models.confirmed & sound
        if not setup.barred.any() and not waiting.any():
            return
        peers = whole & monitor.ok.all(axis=1) & ~setup.barred.any(axis=1)
        peers &= self.founders | (not (peers & self.founders).any())
        noise = median(self._slice_noise(evidence))
        for k in np.flatnonzero(waiting & whole).tolist():
            if setup.survey(k, models, peers, noise, self.settings.learn_mounting):
                for triad, verdict in enumerate(monitor.verdicts[k]):
                    self.noise.forget(k, triad)
                    verdict.begin("joining")
                    verdict.symptom = "joining"  # this block was read with the old mounting
        monitor.tabulate()

    def _update(self, evidence: Evidence) -> None:
        """Let the noise and the models learn from the triads that showed no symptom."""
        models, noise, monitor, new = self.models, self.noise, self.monitor, evidence.innovations
        learners = monitor.learning & monitor.well & ~self.setup.barred
        learners[:, 0] &= ~monitor.in_dead_band
        noise.learn_own(evidence.own_variance, evidence.own.support, learners)
        learners &= monitor.disagreement == 0
        taken = (evidence.slices.coverage > 0) & per_axis(learners)[:, None]
        members = taken.all(axis=1) & (self.blender.weights > 0)
        weights = shares(self.blender.weights * members)
        residuals = new.residuals - (weights[:, None] * new.residuals).sum(axis=0)
        residuals *= taken
        # A slice that is far out is trusted less, so that one jolt teaches nothing.
        surprise = residuals * residuals / (evidence.slice_noise + new.doubt)
        variance = evidence.slice_noise * np.maximum(surprise.mean(axis=1, keepdims=True) / 2, 1.0)
        offsets = models.parameters[:, OFFSET].copy()
        settled = models.sigmas[:, OFFSET] < SMALLEST_BIAS / 2
        left = models.learn(new._replace(residuals=residuals), variance, taken, weights)
        change = models.parameters[:, OFFSET] - offsets
        settled &= (self.setup.confirmed | (not new.moving))[:, None]
        monitor.follow(change, settled & members, evidence.seconds)
        noise.learn_scatter(evidence.squares, per_axis(learners))

        signal = evidence.slices.signal
        self._liveliness = spread = evidence.fused.var(axis=0)
        self.calm = not new.moving or bool((spread < CALM / 25).all())
        alone = members.sum(axis=0) == 1
        if alone.any():  # a lone sensor has no residuals, but while it is calm it is its own
            shown = (spread < CALM) & (signal.var(axis=0) < spread / 2)
            members &= ~alone | per_axis(per_triad(shown) == 3)
            own = (signal - signal.mean(axis=0)) * np.sqrt(SLICES / (SLICES - 1))
            residuals, left = (np.where(alone, own, each) for each in (residuals, left))
        # Before and after an update, a residual errs to opposite sides of the noise.
        squares = np.abs((residuals * left).sum(axis=1)) / SLICES
        white = noise.white(evidence.slices.seconds)
        noise.of_slices.learn(squares, white, weights, members, SLICES)
        level = residuals.sum(axis=1) / SLICES
        of_block = np.where(alone, squares / SLICES, np.abs(level * left.sum(axis=1) / SLICES))
        white = noise.white(SLICES * evidence.slices.seconds)
        # While the model is in doubt, it absorbs the noise too.
        in_doubt = (per_triad(new.level_doubt) >= SURE * per_triad(white)) & members[:, ::3]
        sure = members & (alone | per_axis(in_doubt.sum(axis=0) == 0))
        noise.of_blocks.learn(of_block, white, weights, sure, 1)
        # What founders err by together is the array's own gain. A newcomer's error is error.
        newcomers = per_axis((models.anchor == 0) & learners)
        self._doubt = new.level_doubt * newcomers * evidence.seconds
        noise.learn_lift(evidence.squares, weights)
        noise.settle()
        for axes, walk in zip(TRIADS, self.walks, strict=True):
            steady = members[:, axes.start] & self.calm
            walk.learn(
                (offsets + level)[:, axes], steady, noise.density_squared[:, axes], evidence.seconds
            )


def _missing(block: Block, k: int, present: list[int]) -> list[str]:
    """Say for each triad why it has too few samples in the block, or nothing."""
    lane, reasons = block.lanes[k], []
    if not lane.tally and present[0] > 1 and present[1] > 1:
        return ["", ""]
    for triad, count in enumerate(present):
        if (
            lane.tally.get(f"absent{triad}", 0) > lane.counts[triad] / 2
            and count < len(block.stamps) / 2
        ):
            reasons.append("absent")
        elif lane.tally.get(f"not_finite{triad}", 0) > min(2, lane.counts[triad] / 2):
            reasons.append("not_finite")
        elif count >= min(2, len(block.stamps)):
            reasons.append("")
        else:
            reasons.append(
                "absent" if present[1 - triad] > 2 and not lane.counts[triad] else "silent"
            )
    return reasons
