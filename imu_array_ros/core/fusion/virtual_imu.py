"""The virtual IMU: K streams in, one stream with its variance out.

A sample's way, from top to bottom of `VirtualImu`:

1. `push` hands it to the intake, which undoes its driver's habits and interpolates it to an epoch.
2. `drain` blends the epoch: each sensor is mapped onto the array by its model, the sensors vote if
   they disagree, and their weighted mean goes out.
3. Every half second, `learn` holds that block against the models, judges the sensors, and renews
   models and weights. It has to be done before the next epoch, and a node does it once it has
   published, while it waits for that epoch's samples.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration, SlowErrors
from imu_array_ros.core.fusion.blend.blender import Blended, Past
from imu_array_ros.core.fusion.health import findings
from imu_array_ros.core.fusion.health.review import review
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.lane import NEVER, Lane
from imu_array_ros.core.fusion.intake.receiver import Receiver
from imu_array_ros.core.fusion.intake.synchroniser import Synchroniser
from imu_array_ros.core.fusion.learner import Learner
from imu_array_ros.core.fusion.model.sensor_model import OFFSET
from imu_array_ros.core.fusion.robust import per_triad
from imu_array_ros.core.rotations import angle_of, nearest_rotation
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import LARGEST, MAX_SENSORS, SECOND, Array, Continuity, Finding
from imu_array_ros.errors import ImuArrayError

NEW_AXES = np.radians(2.0)
"""A calibration that turns the array by more than this makes its consumers start afresh."""
STATED_MISMATCH = 5.0
"""A driver's sigma that is off by this factor gets a notice."""
LOSS_MEMORY = 5.0  # s
NOTED_LOSS = 0.15


class Fused(NamedTuple):
    """Fused samples. `table` is (n, 13): six values, their variances, and the sensors in use."""

    stamps: list[int]
    table: Array

    @property
    def values(self) -> Array:
        return self.table[:, :6]

    @property
    def variances(self) -> Array:
        return self.table[:, 6:12]

    @property
    def sensors(self) -> Array:
        return self.table[:, 12]


Piece = tuple[list[int], Array | list[list[float]], Continuity]
"""Fused samples as they were blended: stamps, rows of a `Fused.table`, and their continuity."""


class Event(NamedTuple):
    """A finding that began or ended in the block between two stamps."""

    start: int
    end: int
    finding: Finding
    began: bool


@dataclass(frozen=True)
class SensorStatus:
    """One sensor as the array sees it. Arrays hold gyro then accelerometer axes."""

    name: str
    in_use: bool
    rate: float
    weights: Array
    density: Array
    used_share: float
    loss: float  # share of the last seconds' samples that never came, or came too late
    lag: float  # s, learnt


NOTHING = Fused([], np.empty((0, 13)))


class VirtualImu:
    """Call `push` for every message, then `drain` as often or as seldom as suits.

    The first half second is held back while rates, noise and offsets are learnt; it then comes
    out whole.
    """

    def __init__(
        self,
        names: Sequence[str],
        settings: FusionSettings | None = None,
        calibration: Calibration | None = None,
        stamp_at: Callable[[int], int] = int,
    ) -> None:
        self.names, self.settings = list(names), settings or FusionSettings()
        check_inputs(self.names, self.settings)
        self._sensors = [(calibration or {}).get(name, SensorCalibration()) for name in names]
        lanes = [_lane(*each) for each in zip(self.names, self._sensors, strict=True)]
        self._sync = Synchroniser(lanes, self.settings.max_wait, self.learn)
        self.receiver = Receiver(self._sync, stamp_at)
        self.push = self.receiver.push
        """push(sensor index, stamp in ns, (wx, wy, wz, ax, ay, az), time of arrival in ns)"""
        self.flush = self.receiver.flush
        self.learner = Learner(self._sensors, self.settings)
        self.events: deque[Event] = deque(maxlen=10_000)
        self.runs = 0
        self.stated: dict[str, tuple[float, float]] = {}
        """The variances of gyro and accelerometer that the drivers state, where they do."""
        self.continuity = Continuity()
        self.pieces: list[Piece] = []
        """What has been blended and not yet taken."""
        self._done = 0  # epochs of the oldest block that are blended
        self._past, self._past_at_block = Past.none(len(names)), Past.none(len(names))
        self._whole: Blended | None = None
        self._last_block: Block | None = None
        self._active: dict[tuple[str | None, str], Finding] = {}
        self._counts = {name: [0.0] * 3 for name in names}  # used, offered, and the loss

    def drain(self) -> Fused:
        """Return the samples that have become ready."""
        pieces = self.take()
        if not pieces:
            return NOTHING
        stamps, rows, _ = zip(*pieces, strict=True)
        return Fused([stamp for own in stamps for stamp in own], np.concatenate(rows))

    def take(self, whole_blocks: bool = False) -> list[Piece]:
        """The same, in pieces that each have one continuity; only `whole_blocks` is cheaper."""
        block = self._sync.closed or self._sync.block
        if len(block.stamps) > self._done and (block.lanes or not (block.follows or whole_blocks)):
            self._blend(block)
        pieces, self.pieces = self.pieces, []
        return pieces

    def _blend(self, block: Block) -> None:
        done, self._done = self._done, len(block.stamps)
        if block.follows:
            self._resume(block)
        blender, fewest = self.learner.blender, self.settings.min_sensors
        stamps = block.stamps[done:]
        is_usual = len(stamps) == 1 and blender.count >= fewest
        if is_usual and (row := blender.blend_last(block, self._past)):
            self.pieces.append((stamps, [row], self.continuity))
            return
        blended = blender.blend(block, done, self._past)
        self._past, self._whole = blended.past, blended
        table, keep = blended.table, blended.healthy.min(axis=0) >= fewest
        if not keep.all():
            stamps, table = [s for s, kept in zip(stamps, keep, strict=True) if kept], table[keep]
        if stamps:
            self.pieces.append((stamps, table, self.continuity))

    def _keep_past(self, past: Past) -> None:
        """Begin a block with this past."""
        self._past, self._past_at_block = past, replace(past)

    def _resume(self, block: Block) -> None:
        """Begin, or go on after the stream broke."""
        self._keep_past(Past.none(len(self.names)))
        runs, shift = self.continuity
        if block.follows in ("start", "replay"):
            self.runs += 1
            self.continuity = Continuity(runs + (self.runs > 1), shift)
            self._start_afresh()
        elif block.follows == "step":
            self.continuity = Continuity(runs, shift + block.jump)
        if block.follows != "step":
            self.learner.found(block)

    def _start_afresh(self) -> None:
        disabled = self.learner.disabled
        self.learner = Learner(self._sensors, self.settings)
        self.learner.disabled = disabled

    def learn(self) -> None:
        """Learn from the block that has closed, if one has."""
        block = self._sync.closed
        if block is None:
            return
        if len(block.stamps) > self._done:
            self._blend(block)
        blended = self._whole
        if blended is None or len(blended.table) != len(block.stamps):
            blended = self.learner.blender.blend(block, 0, self._past_at_block)
        self._sync.closed, self._done = None, 0
        self._whole, self._last_block = None, block
        self._keep_past(self._past)
        self._count(block, blended)
        self.learner.learn(block, blended)
        found = [findings.of_break(block)] if block.follows not in ("", "start") else []
        if not self.learner.has_founders:
            found += self._settle_again(block)
        for lane, lag in zip(
            self._sync.lanes, self.learner.models.applied_lag.tolist(), strict=True
        ):
            lane.set_lag(round(lag * SECOND))
        self._report(block, found + review(self.learner, self.names, block, self._sync.max_wait))

    def _settle_again(self, block: Block) -> list[Finding]:
        """Found the array anew: it has no founders yet, or the majority has outvoted them."""
        old = self.learner
        if old.was_founded:
            self._start_afresh()
            self.learner.setup.take_over(old.setup)
            self.continuity = self.continuity._replace(runs=self.continuity.runs + 1)
        self.learner.found(block)
        return [findings.NEW_REFERENCE] * old.was_founded

    def _count(self, block: Block, blended: Blended) -> None:
        usable = blended.used, blended.raw[:, :, ::3] < LARGEST
        halves = np.full(2 * len(block.stamps), 0.5)
        used, offered = (mask.reshape(len(mask), -1).dot(halves).tolist() for mask in usable)
        share = min(block.seconds / LOSS_MEMORY, 1)
        span = block.stamps[-1] - block.stamps[0] + block.period
        for name, lane, *counts in zip(self.names, block.lanes, used, offered, strict=True):
            own = self._counts[name]
            own[0], own[1] = own[0] + counts[0], own[1] + counts[1]
            if not lane.counts[0] or block.ends_stream:  # silence has a finding of its own
                continue
            came = 1.0 if lane.habits else lane.counts[0] * lane.cadence / span
            loss = 1 - min(came, counts[1] / len(block.stamps) + 0.05, 1.05)
            own[2] += share * (loss - own[2])

    def _report(self, block: Block, found: list[Finding]) -> None:
        now = {(finding.sensor, finding.code): finding for finding in found}
        left_out = {finding.sensor for finding in found if finding.fault}
        for name in self.names:
            limit = NOTED_LOSS / (1 + ((name, "lossy") in self._active))
            if (loss := self._counts[name][2]) > limit and name not in left_out:
                now[name, "lossy"] = findings.lossy(name, loss)
        if self.stated:
            now |= self._stated_notices()
        span = block.stamps[0], block.stamps[-1]
        self.events.extend(Event(*span, f, True) for k, f in now.items() if k not in self._active)
        self.events.extend(Event(*span, f, False) for k, f in self._active.items() if k not in now)
        self._active = now

    def _stated_notices(self) -> dict[tuple[str | None, str], Finding]:
        """Hold the drivers' covariances against the noise at rest. In motion, nothing changes."""
        if not self.learner.calm:
            return {k: f for k, f in self._active.items() if f.code == "stated_covariance"}
        found: dict[tuple[str | None, str], Finding] = {}
        measured = per_triad(self.learner.noise.own) / 3
        for name, noise, ok in zip(self.names, measured, self.learner.monitor.ok, strict=True):
            for triad, ratio in enumerate(np.sqrt(self.stated.get(name, (0.0, 0.0)) / noise)):
                if ok[triad] and ratio > 0 and not 1 / STATED_MISMATCH < ratio < STATED_MISMATCH:
                    finding = findings.stated_covariance(name, triad, ratio)
                    found.setdefault((name, finding.code), finding)
        return found

    def reconfigure(
        self,
        names: Sequence[str],
        settings: FusionSettings,
        calibration: Calibration,
        disabled: Sequence[str] = (),
    ) -> None:
        """Change the sensors or the settings while running. What has been learnt stays."""
        check_inputs(list(names), settings)
        sync, old = self._sync, self.learner
        if not sync.block.follows:
            sync.close()
        self.learn()
        order = [self.names.index(name) if name in self.names else None for name in names]
        given = [calibration.get(name, SensorCalibration()) for name in names]
        kept = [new if k is None else self._sensors[k] for k, new in zip(order, given, strict=True)]
        sync.reorder(order, [_lane(*each) for each in zip(names, kept, strict=True)])
        self.receiver.reorder(order)
        sync.max_wait_setting, self.settings, self.names = settings.max_wait, settings, list(names)
        self.learner = Learner(kept, settings)
        self.learner.inherit(old, order)
        self.learner.disabled = np.array([name in disabled for name in names])
        self.learner.renew()
        self._sensors, self._counts = given, {n: self._counts.get(n, [0.0] * 3) for n in names}
        self._active = {k: f for k, f in self._active.items() if f.sensor in (None, *names)}
        self._keep_past(replace(self._past, raw=Past.none(len(names)).raw))
        if self._last_block:
            self._last_block = self._last_block.reordered(order)
        if repr(given) != repr(kept):
            self._recalibrate(kept)

    def _recalibrate(self, before: list[SensorCalibration]) -> None:
        """Learn afresh on top of a new calibration, and keep the array's bias."""
        old = self.learner
        for lane, new, was in zip(self._sync.lanes, self._sensors, before, strict=True):
            lane.set_lag(0)
            lane.move(round(((new.time_offset or 0.0) - (was.time_offset or 0.0)) * SECOND))
        self._start_afresh()
        if self._last_block is None:
            return
        self.learner.found(self._last_block)
        weights = old.blender.weights
        turns = np.linalg.solve(old.blender.matrix, self.learner.blender.matrix)[:, :3, :3]
        if angle_of(nearest_rotation(np.tensordot(weights[:, 0], turns, 1))) > NEW_AXES:
            self.continuity = self.continuity._replace(runs=self.continuity.runs + 1)
            return
        offsets = self.learner.models.parameters[:, OFFSET]
        offsets += (weights * (old.models.parameters[:, OFFSET] - offsets)).sum(axis=0)
        self.learner.renew()

    def calibration(self) -> Calibration:
        """Return the calibration with all that has been learnt, but for sensors that still wait."""
        models, setup = self.learner.models, self.learner.setup
        return {
            name: models.calibration(k)
            if (models.is_learnt(k) or setup.mounted[k]) and not setup.barred[k].any()
            else self._sensors[k]
            for k, name in enumerate(self.names)
        }

    @property
    def awaited(self) -> int | None:
        """The sensor without which the next epoch cannot go out, if one is known."""
        sync = self._sync
        return None if sync.deadline == NEVER else sync.index_of.get(sync.blocker)

    def findings(self, now: int | None = None) -> list[Finding]:
        """Return what is wrong at present. `now`, on the arrival clock, reveals total silence."""
        self.learn()
        gap = max(lane.gap for lane in self._sync.lanes)
        if now is not None and now - self.receiver.last_arrival > SECOND + gap:
            silent = [findings.silent(name) for name in self.names]
            return [findings.too_few(0, self.settings.min_sensors), *silent]
        return list(self._active.values())

    def sensors(self) -> list[SensorStatus]:
        learner, result = self.learner, []
        weights, density = learner.blender.weights, np.sqrt(learner.noise.density_squared)
        for k, (name, lane) in enumerate(zip(self.names, self._sync.lanes, strict=True)):
            used, offered, loss = self._counts[name]
            rate = SECOND / lane.period if lane.period else 0.0
            own = weights[k], density[k] * bool(offered), used / max(offered, 1), max(loss, 0.0)
            result.append(
                SensorStatus(name, bool(weights[k].any()), rate, *own, lane.learnt_lag / SECOND)
            )
        return result

    def slow_errors(self) -> SlowErrors:
        learner = self.learner
        if not learner.was_founded:
            return SlowErrors.of_mean(self._sensors)
        gyro, accel = (walk.walk for walk in learner.walks)
        each = [(s.gyro_bias_walk or gyro, s.accel_bias_walk or accel) for s in self._sensors]
        squares = (np.square(each) * per_triad(learner.blender.weights**2) / 3).sum(axis=0)
        # The fused bias stays that of the founders, whoever comes or goes.
        founders = [self._sensors[k] for k in np.flatnonzero(learner.founders)]
        walks = np.sqrt(squares).tolist()
        return SlowErrors(
            walks[0] or gyro, walks[1] or accel, SlowErrors.of_mean(founders).accel_bias_sigma
        )


def _lane(name: str, sensor: SensorCalibration) -> Lane:
    return Lane(round((sensor.time_offset or 0.0) * SECOND), two_topics="+" in name)


def check_inputs(names: list[str], settings: FusionSettings) -> None:
    if not 1 <= len(names) <= MAX_SENSORS:
        raise ImuArrayError(
            f"Parameter 'topics' names {len(names)} inputs. Give 1 to {MAX_SENSORS} Imu topics."
        )
    for name in names:
        if names.count(name) > 1:
            raise ImuArrayError(
                f"Parameter 'topics' names {name} twice, which would count it double. Remove one."
            )
    if settings.min_sensors > len(names):
        raise ImuArrayError(
            f"Parameter 'min_sensors' is {settings.min_sensors}, but there are only {len(names)}"
            " inputs. Lower it."
        )
