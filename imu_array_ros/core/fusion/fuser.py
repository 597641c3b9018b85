"""Fusion of one unbroken run: each block is mixed, in any pieces, and then learnt from."""

from collections.abc import Iterator

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration, SlowErrors
from imu_array_ros.core.fusion import findings
from imu_array_ros.core.fusion.channel import Channel, TriadBlock
from imu_array_ros.core.fusion.geometry import DERIVATIVE_GAIN
from imu_array_ros.core.fusion.mixer import Mixed, Mixer, Past, motion_of, raw_epochs
from imu_array_ros.core.fusion.noise import OwnBlock, OwnSamples
from imu_array_ros.core.fusion.setup_checks import SetupChecks
from imu_array_ros.core.fusion.synchroniser import Block
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import LARGEST, SECOND, TRIADS, Array, Finding

SETTLING_BLOCKS = 12
"""After a start or a finding, this many blocks are learnt from one by one."""
QUIET_BLOCKS = 4
"""Otherwise, uneventful blocks are learnt from this many at a time, which costs far less."""


class Fuser:
    """Starts from a run's first block."""

    def __init__(
        self,
        names: list[str],
        sensors: list[SensorCalibration],
        settings: FusionSettings,
        first: Block,
    ) -> None:
        self._names, self._sensors, self._settings = names, sensors, settings
        self._next_sensors: list[SensorCalibration] | None = None
        self._past = self._past_at_block = Past.none(len(names))
        self._last: Mixed | None = None
        self._start(first)

    def _start(self, block: Block) -> None:
        count, equal = len(self._names), self._settings.weighting == "equal"
        self.channels = (Channel(self._sensors, 0, equal), Channel(self._sensors, 1, equal))
        self._checks, self._own = SetupChecks(count), OwnSamples(count)
        self._starters: Array | None = None
        self._quiet: list[tuple[Block, Mixed]] = []
        self._lesson: Iterator[None] | None = None
        self._found: list[Finding] = []
        self._absent: set[int] = set()
        self._settling = SETTLING_BLOCKS
        raw, own = raw_epochs(block, 0, count), OwnSamples(count).measure(block.lanes)
        gyro, accel = self.channels
        rates = self._triad_block(0, block, raw, own[0], None)
        self._checks.check_static(0, rates)
        gyro.start(rates, self._checks.barred(0))
        fused, _ = gyro.gate.fuse(raw[:, :, :3], self._past.raw.reshape(-1, 6)[:, :3], None)
        motion = motion_of(block.stamps, fused, block.period, Past.none(count))[0]
        forces = self._triad_block(1, block, raw, own[1], motion)
        self._checks.check_static(1, forces)
        if (self._checks.barred(0) & gyro.gate.in_use).any():  # gravity showed a wrong mounting
            self.channels = (Channel(self._sensors, 0, equal), accel)
            self.channels[0].start(rates, self._checks.barred(0))
        accel.start(forces, self._checks.barred(1))
        self._renew()

    def recalibrate(self, sensors: list[SensorCalibration]) -> None:
        self._next_sensors, self._settling = sensors, SETTLING_BLOCKS

    def fuse(self, block: Block, first: int) -> tuple[list[int], Array]:
        """Fuse the epochs from `first` on. Those with too few healthy sensors are left out."""
        stamps, mixer, fewest = block.stamps[first:], self._mixer, self._settings.min_sensors
        if len(stamps) == 1 and mixer.count >= fewest:
            quick = mixer.mix_one(block, self._past)
            if quick:
                table, self._past = quick
                return stamps, table
        mixed, self._past = mixer.mix(block, first, self._past)
        self._last, keep = mixed, mixed.healthy >= fewest
        if keep.all():
            return stamps, mixed.table
        return [s for s, kept in zip(stamps, keep, strict=True) if kept], mixed.table[keep]

    def learn(self, block: Block, max_wait: int) -> tuple[Array, Array, list[Finding]]:
        """Return the samples of each sensor that were used and offered, and what is wrong."""
        mixed = self._last
        if mixed is None or len(mixed.raw) != len(block.stamps):
            mixed, _ = self._mixer.mix(block, 0, self._past_at_block)
        self._past_at_block, self._last = self._past, None
        used = mixed.used.sum(axis=0).mean(axis=0)
        offered = (mixed.raw[:, :, ::3] < LARGEST).sum(axis=0).mean(axis=1)
        # Judged by the statistics that fused it; the lesson then renews them and `_settling`.
        uneventful = not self._settling and self._mixer.is_uneventful(mixed)
        self._finish_lesson()
        if uneventful and not self._settling:
            self._quiet.append((block, mixed))
            if len(self._quiet) == QUIET_BLOCKS:
                self._lesson, self._quiet = self._learn(self._quiet, max_wait), []
        else:
            if self._quiet:  # they would only dilute the evidence
                self._own.skip(self._quiet[-1][0].lanes)
            self._lesson, self._quiet = self._learn([(block, mixed)], max_wait), []
            self._finish_lesson()
        # Notices can hang on the order of arrival, so they have no say in what is learnt when.
        found = self._found + findings.of_timing(self._names, block.lanes, self._absent, max_wait)
        if self._next_sensors is not None:
            self._sensors, self._next_sensors = self._next_sensors, None
            self._start(block)
        return used, offered, found

    def study(self) -> None:
        """Take one short step of the learning that is under way, so that no epoch waits long."""
        if self._lesson:
            next(self._lesson, None)

    def _finish_lesson(self) -> None:
        """The new statistics apply from a block's end, however early their steps were taken."""
        if self._lesson:
            for _ in self._lesson:
                pass
            self._lesson = None
            self._renew()
            doubts = any(h.trust < 1 for channel in self.channels for h in channel.health)
            self._settling = (
                SETTLING_BLOCKS if self._found or doubts else max(self._settling - 1, 0)
            )

    def _learn(self, blocks: list[tuple[Block, Mixed]], max_wait: int) -> Iterator[None]:
        block = Block.joined([block for block, _ in blocks])
        mixed, checks, parts = Mixed.joined([mixed for _, mixed in blocks]), self._checks, []
        yield
        own = self._own.measure(block.lanes)
        for triad, channel in enumerate(self.channels):
            yield
            parts.append(self._triad_block(triad, block, mixed.raw, own[triad], mixed.motion))
            checks.check_static(triad, parts[triad])
            if checks.check_motion(triad, parts[triad], channel):
                for each in self.channels:
                    each.offsets.recentre(~checks.barred(triad))
        for triad, channel in enumerate(self.channels):
            yield
            values, used = mixed.table[:, TRIADS[triad]], mixed.used[:, triad]
            yield from channel.learn(parts[triad], values, used, checks.barred(triad))
        self._found = self._findings(block, parts, max_wait)

    def slow_errors(self) -> SlowErrors:
        walks = []
        for triad, channel in enumerate(self.channels):
            stated = [(s.gyro_bias_walk, s.accel_bias_walk)[triad] for s in self._sensors]
            each = np.array([walk or channel.walk.walk for walk in stated])
            squares = each**2 @ channel.weights**2
            walks.append(float(np.sqrt(squares.mean())) or channel.walk.walk)
        # The fused bias stays that of the sensors that began the run, whoever comes or goes.
        starters = np.flatnonzero([] if self._starters is None else self._starters)
        bias_sigma = SlowErrors.of_mean([self._sensors[k] for k in starters]).accel_bias_sigma
        return SlowErrors(walks[0], walks[1], bias_sigma)

    def _renew(self) -> None:
        gyro, accel = (channel.gate for channel in self.channels)
        self._mixer = Mixer(gyro, accel)
        if self._starters is None and accel.count:
            self._starters = accel.in_use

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
        reasons = zip(parts[0].missing, parts[1].missing, strict=True)
        self._absent = {k for k, both in enumerate(reasons) if both == ("silent", "silent")}
        for k, (name, lane) in enumerate(zip(self._names, block.lanes, strict=True)):
            found += [Finding(name, c, findings.SETUP[c], True) for c in self._checks.mistakes(k)]
            if k in self._absent:
                if not block.ends_run or block.starts_run:  # files seldom end at the same instant
                    found.append(findings.of_absence(name, lane, max_wait))
                continue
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
        healthy = min(channel.gate.count for channel in self.channels)
        if healthy < self._settings.min_sensors:
            found.append(findings.too_few(healthy, self._settings.min_sensors))
        return found
