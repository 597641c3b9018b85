"""Fusion of one unbroken run: gyros first, then accelerometers with their lever arms removed."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration import SensorCalibration, SlowErrors
from imu_array_ros.core.fusion import findings
from imu_array_ros.core.fusion.channel import Channel, TriadBlock
from imu_array_ros.core.fusion.gate import Vote
from imu_array_ros.core.fusion.geometry import DERIVATIVE_GAIN, backward_derivative, motion_terms
from imu_array_ros.core.fusion.noise import OwnBlock, OwnSamples
from imu_array_ros.core.fusion.setup_checks import SetupChecks
from imu_array_ros.core.fusion.synchroniser import Block
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import ABSENT, LARGEST, SECOND, TRIADS, Array, Finding


class Past(NamedTuple):
    """What the next epoch needs to know of those before it."""

    raw: Array  # (K, 6)
    stamps: list[int]  # of the last two fused rates
    rates: Array  # (2, 3)


class Pass(NamedTuple):
    """Epochs on their way through the gates."""

    raw: Array  # (n, K, 6)
    table: Array  # (n, 13)
    motion: Array | None
    votes: tuple[Vote | None, Vote | None]
    past: Past


class Fuser:
    """Starts from a run's first block. Each block is fused, in any pieces, and then learnt from."""

    def __init__(
        self,
        names: list[str],
        sensors: list[SensorCalibration],
        settings: FusionSettings,
        first: Block,
    ) -> None:
        self._names, self._sensors, self._settings = names, sensors, settings
        self._next_sensors: list[SensorCalibration] | None = None
        self._past = self._past_at_block = Past(np.full((len(names), 6), ABSENT), [], np.empty(0))
        self._last: Pass | None = None
        self._start(first)

    def _start(self, block: Block) -> None:
        count, equal = len(self._names), self._settings.weighting == "equal"
        self.channels = (Channel(self._sensors, 0, equal), Channel(self._sensors, 1, equal))
        self._checks, self._own = SetupChecks(count), OwnSamples(count)
        self._starters: Array | None = None
        raw, own = self._raw(block, 0), OwnSamples(count).measure(block.lanes)
        gyro, accel = self.channels
        rates = self._triad_block(0, block, raw, own[0], None)
        self._checks.check_static(0, rates)
        gyro.start(rates, self._checks.barred(0))
        fused, _ = gyro.gate.fuse(raw[:, :, :3], self._past.raw[:, :3], None)
        motion, _ = self._motion(block.stamps, fused, block.period, self._past)
        forces = self._triad_block(1, block, raw, own[1], motion)
        self._checks.check_static(1, forces)
        if (self._checks.barred(0) & gyro.gate.in_use).any():  # gravity showed a wrong mounting
            self.channels = (Channel(self._sensors, 0, equal), accel)
            self.channels[0].start(rates, self._checks.barred(0))
        accel.start(forces, self._checks.barred(1))
        self._renew()

    def recalibrate(self, sensors: list[SensorCalibration]) -> None:
        self._next_sensors = sensors

    def fuse(self, block: Block, first: int) -> tuple[list[int], Array]:
        """Fuse the epochs from `first` on. Those with too few healthy sensors are left out."""
        self._last = done = self._pass(block, first, self._past)
        self._past, stamps = done.past, block.stamps[first:]
        if self._enough and done.votes == (None, None):
            return stamps, done.table
        keep = np.minimum(*self._healthy(done)) >= self._settings.min_sensors
        if keep.all():
            return stamps, done.table
        return [s for s, kept in zip(stamps, keep, strict=True) if kept], done.table[keep]

    def learn(self, block: Block, max_wait: int) -> tuple[Array, Array, list[Finding]]:
        """Return the samples of each sensor that were used and offered, and what is wrong."""
        done = self._last
        if done is None or len(done.raw) != len(block.stamps):
            done = self._pass(block, 0, self._past_at_block)
        self._past_at_block, self._last = self._past, None
        own, masks = self._own.measure(block.lanes), []
        used, offered = np.zeros(len(self._names)), np.zeros(len(self._names))
        parts = [self._triad_block(t, block, done.raw, own[t], done.motion) for t in (0, 1)]
        for triad, (channel, part) in enumerate(zip(self.channels, parts, strict=True)):
            mask = np.tile(channel.gate.in_use, (len(done.raw), 1))
            if vote := done.votes[triad]:
                mask[vote.rows] = vote.used
            masks.append(mask)
            used += mask.sum(axis=0) / 2
            offered += (part.raw[:, :, 0] < LARGEST).sum(axis=0) / 2
            self._checks.check_static(triad, part)
            if self._checks.check_motion(triad, part, channel):
                for each in self.channels:
                    each.offsets.recentre(~self._checks.barred(triad))
        for triad, (channel, part) in enumerate(zip(self.channels, parts, strict=True)):
            values = done.table[:, TRIADS[triad]]
            channel.learn(part, values, masks[triad], self._checks.barred(triad))
        self._renew()
        found = self._findings(block, parts, max_wait)
        if self._next_sensors is not None:
            self._sensors, self._next_sensors = self._next_sensors, None
            self._start(block)
        return used, offered, found

    def slow_errors(self) -> SlowErrors:
        walks = []
        for triad, channel in enumerate(self.channels):
            stated = [(s.gyro_bias_walk, s.accel_bias_walk)[triad] for s in self._sensors]
            each = np.array([walk or channel.walk.walk for walk in stated])
            squares = each**2 @ channel.weights**2
            walks.append(float(np.sqrt(squares.mean())) or channel.walk.walk)
        # The fused bias stays that of the sensors that began the run, whoever comes or goes.
        starters = [] if self._starters is None else np.flatnonzero(self._starters)
        bias_sigma = SlowErrors.of_mean([self._sensors[k] for k in starters]).accel_bias_sigma
        return SlowErrors(walks[0], walks[1], bias_sigma)

    def _renew(self) -> None:
        gyro, accel = (channel.gate for channel in self.channels)
        count = min(gyro.count, accel.count)
        self._usual_tail = np.array([*gyro.variance, *accel.variance, count])
        self._enough = count >= self._settings.min_sensors
        if self._starters is None and accel.count:
            self._starters = accel.in_use

    def _raw(self, block: Block, first: int) -> Array:
        width = 6 * len(self._names)
        values = block.values[first * width :]
        return np.fromiter(values, float, len(values)).reshape(-1, len(self._names), 6)

    def _pass(self, block: Block, first: int, past: Past) -> Pass:
        raw = self._raw(block, first)
        table = np.empty((len(raw), 13))
        table[:, 6:] = self._usual_tail
        gyro, accel = self.channels
        rates, gyro_vote = gyro.gate.fuse(raw[:, :, :3], past.raw[:, :3], None)
        motion, past_rates = self._motion(block.stamps[first:], rates, block.period, past)
        table[:, :3] = rates
        table[:, 3:6], accel_vote = accel.gate.fuse(raw[:, :, 3:], past.raw[:, 3:], motion)
        votes = (gyro_vote, accel_vote)
        if gyro_vote or accel_vote:
            counts = np.empty((2, len(raw)))
            for triad, vote in enumerate(votes):
                counts[triad] = self.channels[triad].gate.count
                if vote:
                    table[vote.rows, 6 + 3 * triad : 9 + 3 * triad] = vote.variance
                    counts[triad, vote.rows] = vote.used.sum(axis=1)
            table[:, 12] = counts.min(axis=0)
        return Pass(raw, table, motion, votes, Past(raw[-1], *past_rates))

    def _motion(
        self, stamps: list[int], rates: Array, period: float, past: Past
    ) -> tuple[Array | None, tuple[list[int], Array]]:
        """Return the terms that lever arms multiply, if there are any, and the rates to keep."""
        if self.channels[1].geometry.lever_map is None:
            return None, ([], past.rates)
        earlier, before = past.stamps, past.rates
        if not earlier:
            earlier, before = [stamps[0] - 2 * int(period), stamps[0] - int(period)], rates[[0, 0]]
        joined, series = earlier + stamps, np.concatenate([before, rates])
        times = np.array([(stamp - joined[0]) / SECOND for stamp in joined])
        change = backward_derivative(times, series, period / SECOND)
        return motion_terms(rates, change), (joined[-2:], series[-2:])

    def _healthy(self, done: Pass) -> Array:
        """Return (2, n): the healthy gyros and accelerometers at each epoch."""
        counts = np.empty((2, len(done.raw)))
        for triad, vote in enumerate(done.votes):
            counts[triad] = self.channels[triad].gate.count
            if vote:
                counts[triad, vote.rows] = vote.healthy
        return counts

    def _triad_block(
        self, triad: int, block: Block, raw: Array, own: OwnBlock, motion: Array | None
    ) -> TriadBlock:
        raw = np.ascontiguousarray(raw[:, :, TRIADS[triad]])
        signal, valid, clipped = self.channels[triad].split(raw, motion)
        present = (valid.sum(axis=0) + clipped).tolist()
        period, missing = block.period / SECOND, []
        for lane, count in zip(block.lanes, present, strict=True):
            samples = len(lane.values) // 6
            if lane.tally.get(f"absent{triad}", 0) > samples / 2:
                missing.append("absent")
            elif lane.tally.get(f"not_finite{triad}", 0) > min(2, samples / 2):
                missing.append("not_finite")
            else:
                missing.append("" if count >= min(2, len(raw)) else "silent")
        smoothing = np.array([lane.smoothing for lane in block.lanes])
        kept = np.clip(1 - smoothing / np.maximum(present, 1), 0.5, 1.0)
        periods = np.array([lane.period / SECOND or period for lane in block.lanes])
        rate_noise = np.zeros(3)
        if triad:
            gyro = self.channels[0]
            each = gyro.weights**2 * gyro.noise.variance * (kept * period / periods)[:, None]
            rate_noise = each.sum(axis=0) * DERIVATIVE_GAIN / period**2
        return TriadBlock(
            raw, signal, valid, clipped, own, missing, kept, periods, period, rate_noise
        )

    def _findings(self, block: Block, parts: list[TriadBlock], max_wait: int) -> list[Finding]:
        found, barred = [], [self._checks.barred(triad) for triad in (0, 1)]
        usual_lead = sorted(lane.lead for lane in block.lanes if lane.values)
        for k, (name, lane) in enumerate(zip(self._names, block.lanes, strict=True)):
            found += [Finding(name, c, findings.SETUP[c], True) for c in self._checks.mistakes(k)]
            if parts[0].missing[k] == parts[1].missing[k] == "silent":
                if not block.ends_run or block.starts_run:  # files seldom end at the same instant
                    found.append(findings.of_absence(name, lane, max_wait))
                continue
            found += [
                Finding(name, code, findings.NOTICES[code])
                for code, count in lane.tally.items()
                if count and code in findings.NOTICES
            ]
            lead = lane.lead - usual_lead[len(usual_lead) // 2] if usual_lead else 0
            if lead > max(max_wait, SECOND // 10) + 2 * lane.period:
                found.append(findings.ahead(name, lead))
            for triad, channel in enumerate(self.channels):
                state = channel.health[k].state
                if barred[triad][k]:
                    continue
                if state in findings.HEALTH:
                    found.append(findings.of_triad(name, triad, state))
                elif parts[triad].clipped[k]:
                    found.append(findings.of_triad(name, triad, "clipped", fault=False))
                elif channel.spikes[k] and state == "ok" and channel.gate.count > 2:
                    found.append(findings.outlier(name, triad))
        for triad, channel in enumerate(self.channels):
            if channel.disagreement:
                pair = [self._names[k] for k in np.flatnonzero(channel.gate.in_use)]
                found.append(findings.disagreement(pair, triad, channel.disagreement))
        if not self._enough:
            found.append(findings.too_few(int(self._usual_tail[-1]), self._settings.min_sensors))
        return found
