"""The virtual IMU: K streams in, one stream with its variance out.

A sample's way, from top to bottom of `VirtualImu`:

1. `push` hands it to the intake, which undoes its driver's habits and interpolates it to an epoch.
2. `drain` blends the epoch. Each sensor is mapped onto the array by its model, the sensors vote if
   they disagree, and their weighted mean goes out.
3. Every half second a block of epochs closes, and `learn` takes it through these steps: screen the
   samples, renew the models, renew the weights, and put the sensors' states into findings. That has
   to be done before the next epoch. A node does it once it has published, while it waits.
   Once all has settled, most blocks are routine, and get only a quick look (`model.routine`).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration, SlowErrors
from imu_array_ros.core.fusion import admission
from imu_array_ros.core.fusion.blend.blender import Blended, Past, blend
from imu_array_ros.core.fusion.blend.fast import FastBlender
from imu_array_ros.core.fusion.blend.weights import weigh
from imu_array_ros.core.fusion.health import findings, review, status
from imu_array_ros.core.fusion.health.journal import Event, Journal
from imu_array_ros.core.fusion.health.status import Learnt, SensorStatus
from imu_array_ros.core.fusion.health.usage import Usage
from imu_array_ros.core.fusion.inputs import check_inputs, is_named
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.receiver import Receiver
from imu_array_ros.core.fusion.intake.stream import NEVER, Stream
from imu_array_ros.core.fusion.intake.synchroniser import Synchroniser
from imu_array_ros.core.fusion.model.learner import BlendedBlock, Learner
from imu_array_ros.core.fusion.model.mounting import Mounting
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.rotations import angle_of, nearest_rotation
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.core.types import GYRO, LARGEST, SECOND, Array, Continuity, Finding

__all__ = ["Event", "Fused", "SensorStatus", "VirtualImu", "check_inputs"]

NEW_AXES = np.radians(2.0)
"""A calibration that turns the array by more than this makes its consumers start afresh."""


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

NOTHING = Fused([], np.empty((0, 13)))


class VirtualImu:
    """Call `push` for every message, then `drain` as often or as seldom as suits.

    The first half second is held back while rates, noise and offsets are learnt. It then comes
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
        self._given = [(calibration or {}).get(name, SensorCalibration()) for name in names]
        streams = [_stream(*each) for each in zip(self.names, self._given, strict=True)]
        self._sync = Synchroniser(streams, self.settings.max_wait, self.learn)
        self.receiver = Receiver(self._sync, stamp_at)
        self.push = self.receiver.push
        """push(sensor index, stamp in ns, (wx, wy, wz, ax, ay, az), time of arrival in ns)"""
        self.runs = 0
        self.continuity = Continuity()
        self.stated: dict[str, tuple[float, float]] = {}
        """The variances of gyro and accelerometer that the drivers state, where they do."""
        self.pieces: list[Piece] = []
        """What has been blended and not yet taken."""
        self._journal = Journal()
        self.events = self._journal.events
        self._usage = {name: Usage() for name in names}
        self._disabled: Sequence[str] = ()
        self._done = 0  # how many epochs of the oldest block have been blended
        self._whole: Blended | None = None  # that block, if it was blended in one go
        self._last_block: Block | None = None
        self._fast: FastBlender | None = None  # made when a single epoch is first blended
        self._past: Past = Past.none(len(names))
        self._begin_block(self._past)
        self._start_afresh()

    def flush(self, now: int | None = None) -> None:
        """Stop waiting if nothing has come for `max_wait` by `now`, or for good without it."""
        self.receiver.flush(now)
        if now is None:
            self.learn()

    # Blending

    def drain(self) -> Fused:
        """Return the samples that have become ready."""
        pieces = self.take()
        self.learn()
        if not pieces:
            return NOTHING
        stamps, rows, _ = zip(*pieces, strict=True)
        return Fused([stamp for own in stamps for stamp in own], np.concatenate(rows))

    def take(self, whole_blocks: bool = False) -> list[Piece]:
        """The same, in pieces that each have one continuity. With `whole_blocks` it is cheaper."""
        block = self._sync.closed or self._sync.block
        may_go = block.deliveries or not (block.follows or whole_blocks)
        if may_go and len(block.stamps) > self._done:
            self._blend(block)
        pieces, self.pieces = self.pieces, []
        return pieces

    def _blend(self, block: Block) -> None:
        """Blend the block's epochs that are new."""
        done, self._done = self._done, len(block.stamps)
        if block.follows:
            self._resume(block)
        stamps, fewest = block.stamps[done:], self.settings.min_sensors
        if len(stamps) == 1 and self._in_use >= fewest:
            self._fast = self._fast or FastBlender(self._weights)
            if row := self._fast.blend_last(block, self._past):
                self.pieces.append((stamps, [row], self.continuity))
                return
        blended = blend(self._weights, stamps, block.epochs(done), block.period, self._past)
        self._past, self._whole = blended.past, blended
        table, keep = blended.table, blended.healthy.min(axis=0) >= fewest
        if not keep.all():
            stamps, table = [s for s, kept in zip(stamps, keep, strict=True) if kept], table[keep]
        if stamps:
            self.pieces.append((stamps, table, self.continuity))

    def _begin_block(self, past: Past) -> None:
        """`_past` moves on with each epoch. `_past_at_block` stays, to blend the block again."""
        self._past, self._past_at_block = past, replace(past)

    def _renew_weights(self, period: float) -> None:
        learner, equal = self.learner, self.settings.weighting == "equal"
        self._weights = weigh(
            learner.sensors,
            learner.motion.origin,
            period / SECOND,
            equal,
            learner.signal_variance,
        )
        self._in_use = int(self._weights.in_use.sum(axis=0).min())
        self._fast = None

    # Starting

    def _resume(self, block: Block) -> None:
        """Begin, or go on after the stream broke. The block is closed, and not blended yet."""
        self._begin_block(Past.none(len(self.names)))
        runs, shift = self.continuity
        if block.follows == "step":
            self.continuity = Continuity(runs, shift + block.jump)
            return
        if block.follows != "outage":
            self.runs += 1
            self.continuity = Continuity(runs + (self.runs > 1), shift)
            self._start_afresh()
        self._start_from(block)

    def _start_afresh(self, mountings: list[Mounting] | None = None) -> None:
        """Forget all that has been learnt, but for these mountings."""
        sensors = [Sensor(*each) for each in zip(self.names, self._given, strict=True)]
        for sensor, mounting in zip(sensors, mountings or (), strict=False):
            sensor.remount(mounting)
        self.learner = Learner(sensors, self.settings)
        self._screened: tuple[Block, Array] | None = None
        self._blocks = 0
        self._mark_sensors()
        self._renew_weights(self._sync.block.period or SECOND)

    def _mark_sensors(self) -> None:
        for sensor in self.learner.sensors:
            sensor.is_disabled = sensor.name in self._disabled
            sensor.is_reference = is_named(sensor.name, self.settings.reference)

    def _start_from(self, block: Block) -> None:
        """Initialise the array on a closed block, if need be, and take the offsets from it."""
        learner, raw = self.learner, block.complete_epochs()
        valid = self._screen(block, raw)
        if not learner.initialisation.is_done:
            learner.initialisation.choose_datum_sensors(learner.sensors, raw, valid)
        self._renew_weights(block.period)
        if learner.initialisation.is_done:
            blended = blend(self._weights, block.stamps, raw, block.period, Past.none(len(raw)))
            learner.take_offsets(blended.corrected, valid)
            self._renew_weights(block.period)

    # Learning

    def learn(self) -> None:
        """Learn from the block that has closed, if one has."""
        block = self._sync.closed
        if block is None:
            return
        if len(block.stamps) > self._done:
            self._blend(block)
        raw = block.complete_epochs()
        blended = self._blended_whole(block, raw)
        self._sync.closed, self._done, self._whole, self._last_block = None, 0, None, block
        self._begin_block(self._past)

        self._count_usage(block, raw, blended)
        if not self._is_routine(block, raw, blended):
            self._learn_from(block, raw, blended)

    def _is_routine(self, block: Block, raw: Array, blended: Blended) -> bool:
        """Only a block can be routine in which every sample came in order, and was blended."""
        if block.follows or len(block.stamps) < FEWEST_EPOCHS or not blended.used.all():
            return False
        if any(any(delivery.tally.values()) for delivery in block.deliveries):
            return False
        if (np.abs(raw).max(axis=1) >= self._weights.suspect_sizes).any():
            return False
        signal, period = blended.table[:, :6], block.period / SECOND
        return self.learner.passes_over(block.stamps, period, signal, blended.corrected)

    def _learn_from(self, block: Block, raw: Array, blended: Blended) -> None:
        self._blocks += 1
        has_restarted = False
        if len(block.stamps) >= FEWEST_EPOCHS:  # the end of a stream may cut a block short
            valid = self._screen(block, raw)
            if self.learner.initialisation.is_done:
                seen = self._blended_block(block, blended, valid)
                self.learner.learn(seen)
                has_restarted = self._restart_if_wrong(raw, valid, seen.signal)
            if not self.learner.initialisation.is_done:
                self._start_from(block)
        self._sync.set_lags([round(s.model.applied_lag * SECOND) for s in self.learner.sensors])
        self._renew_weights(block.period)
        self._report(block, blended, has_restarted)

    def _blended_whole(self, block: Block, raw: Array) -> Blended:
        """Return the blend of a whole block. Live, it went out epoch by epoch, and is done
        again."""
        is_complete = not any(delivery.is_slow for delivery in block.deliveries)
        if is_complete and self._whole and len(self._whole.table) == len(block.stamps):
            return self._whole
        return blend(self._weights, block.stamps, raw, block.period, self._past_at_block)

    def _screen(self, block: Block, raw: Array) -> Array:
        """Return the block's valid samples. It is screened once, even if the array starts on it."""
        if not self._screened or self._screened[0] is not block:
            self._screened = block, admission.screen(self.learner.sensors, block, raw, self._blocks)
        return self._screened[1]

    def _blended_block(self, block: Block, blended: Blended, valid: Array) -> BlendedBlock:
        has_output = blended.healthy.min(axis=0) > 0
        kept = slice(None) if has_output.all() else has_output
        return BlendedBlock(
            stamps=np.array(block.stamps)[kept],
            period=block.period / SECOND,
            signal=blended.table[kept, :6],
            corrected=blended.corrected[:, kept],
            valid=valid[:, kept],
            sigma=self._weights.sigma,
            rank=self._weights.rank,
            disturbed=blended.past.disturbed,
        )

    def _restart_if_wrong(self, raw: Array, valid: Array, signal: Array) -> bool:
        """Start afresh if the array has the wrong axes or units, and tell whether it did."""
        mountings = self.learner.initialisation.better_start(
            self.learner.sensors, raw, valid, signal
        )
        if mountings:
            self._start_afresh(mountings)
            self.continuity = self.continuity._replace(runs=self.continuity.runs + 1)
        return bool(mountings)

    def _count_usage(self, block: Block, raw: Array, blended: Blended) -> None:
        masks = blended.used, raw[:, :, ::3] < LARGEST
        counts = ((mask.sum(axis=(1, 2)) / 2).tolist() for mask in masks)
        for name, delivery, used, offered in zip(
            self.names, block.deliveries, *counts, strict=True
        ):
            self._usage[name].count(block, delivery, used, offered)

    def _report(self, block: Block, blended: Blended, has_restarted: bool) -> None:
        sensors, usage = self.learner.sensors, [self._usage[name] for name in self.names]
        snapshot = review.Snapshot(
            sensors=sensors,
            block=block,
            blocks_so_far=self._blocks,
            settings=self.settings,
            max_wait=self._sync.max_wait,
            usage=usage,
            weights=self._weights.weights,
            bias_weights=self._bias_shares,
            gains=self.learner.gyro_gains,
            blended=blended,
            healthy=self._in_use,
        )
        found = [findings.of_break(block)] if block.follows not in ("", "start") else []
        found += [findings.NEW_REFERENCE] * has_restarted + review.review(snapshot)
        if self.learner.has_rested:
            found += review.stated_covariances(sensors, self.stated)
        for own, sensor in zip(usage, sensors, strict=True):
            own.was_heard |= not review.is_away(sensor)
        self._journal.record(block.stamps[0], block.stamps[-1], found)

    # Changes while running

    def reconfigure(
        self,
        names: Sequence[str],
        settings: FusionSettings,
        calibration: Calibration,
        disabled: Sequence[str] = (),
    ) -> None:
        """Change the sensors or the settings while running.

        What has been learnt stays, unless the calibration changes.
        """
        check_inputs(list(names), settings)
        sync = self._sync
        if not sync.block.follows:
            sync.close()
        self.learn()
        order = [self.names.index(name) if name in self.names else None for name in names]
        given = [calibration.get(name, SensorCalibration()) for name in names]
        learner = self.learner
        learner.routine = None
        learner.sensors = [
            Sensor(name, own) if k is None else learner.sensors[k]
            for k, name, own in zip(order, names, given, strict=True)
        ]
        sync.reorder(
            order, [_stream(sensor.name, sensor.calibration) for sensor in learner.sensors]
        )
        self.receiver.reorder(order)
        self.names, self._given, self._disabled = list(names), given, disabled
        self.settings = learner.settings = settings
        sync.max_wait_setting = settings.max_wait
        self._usage = {name: self._usage.get(name, Usage()) for name in names}
        self._journal.present = [f for f in self._journal.present if f.sensor in (None, *names)]
        self._begin_block(
            replace(Past.none(len(names)), stamps=self._past.stamps, rates=self._past.rates)
        )
        self._last_block = self._last_block and self._last_block.reordered(order)
        self._mark_sensors()
        learner.gyro_gains = learner.datum.gyro_gains(learner.sensors)
        self._renew_weights(sync.block.period or SECOND)
        if repr(given) != repr([sensor.calibration for sensor in learner.sensors]):
            self._recalibrate()

    def _recalibrate(self) -> None:
        """Learn afresh on top of a new calibration, and keep the array's bias if its axes stay."""
        old, before = self.learner, self._weights
        for stream, sensor, new in zip(self._sync.streams, old.sensors, self._given, strict=True):
            stream.set_lag(0)
            stream.move(
                round(((new.time_offset or 0.0) - (sensor.calibration.time_offset or 0.0)) * SECOND)
            )
        self._start_afresh()
        if self._last_block is None:
            return
        self._start_from(self._last_block)
        turns = np.linalg.solve(before.matrix, self._weights.matrix)[:, GYRO, GYRO]
        if angle_of(nearest_rotation(np.tensordot(before.weights[:, 0], turns, 1))) > NEW_AXES:
            self.continuity = self.continuity._replace(runs=self.continuity.runs + 1)
        else:
            self.learner.keep_bias_of(old, before.weights)
            self._renew_weights(self._last_block.period)

    # What is known

    @property
    def _bias_shares(self) -> Array:
        return self.learner.datum.bias_shares(self.learner.sensors)

    @property
    def newest_stamp(self) -> int:
        """Of the last epoch that could have been taken. The first block after a break waits."""
        if not self._sync.block.follows:
            return self._sync.epoch
        before = self._sync.closed or self._last_block
        return before.stamps[-1] if before else NEVER

    @property
    def awaited(self) -> int | None:
        """The sensor without which the next epoch cannot go out, if one is known."""
        sync = self._sync
        return None if sync.deadline == NEVER else sync.index_of.get(sync.blocker)

    def findings(self, now: int | None = None) -> list[Finding]:
        """Return what is wrong at present. `now`, on the arrival clock, reveals total silence."""
        gap = max(stream.gap for stream in self._sync.streams)
        if now is not None and now - self.receiver.last_arrival > SECOND + gap:
            silent = [findings.silent(name) for name in self.names]
            return [findings.too_few(0, self.settings.min_sensors), *silent]
        return list(self._journal.present)

    def sensors(self) -> list[SensorStatus]:
        columns = (
            self.learner.sensors,
            self._sync.streams,
            self._weights.weights,
            self._bias_shares,
        )
        return [
            SensorStatus(
                name=sensor.name,
                in_use=bool(weights.any()),
                rate=SECOND / stream.period if stream.period else 0.0,
                weights=weights,
                density=np.sqrt(sensor.noise.density_squared)
                * bool(self._usage[sensor.name].offered),
                used_share=self._usage[sensor.name].used_share,
                loss=max(self._usage[sensor.name].loss, 0.0),
                lag=stream.learnt_lag / SECOND,
                bias_weights=bias_weights,
                bias_walks=sensor.stability.walks,
            )
            for sensor, stream, weights, bias_weights in zip(*columns, strict=True)
        ]

    def calibration(self) -> Calibration:
        """Return the calibration with all that has been learnt, but for sensors that still wait."""
        return {sensor.name: status.learnt_calibration(sensor) for sensor in self.learner.sensors}

    def mounting(self, name: str) -> tuple[SensorCalibration, bool]:
        """Return one sensor's part of `calibration`, and whether its axes are known."""
        sensor = self.learner.sensors[self.names.index(name)]
        is_known = sensor.calibration.rotation_rpy is not None or not all(sensor.mounting.problems)
        return status.learnt_calibration(sensor), is_known

    def learnt(self) -> dict[str, Learnt]:
        """Return what the motion has shown of each sensor, with its sigma."""
        return {sensor.name: status.learnt(sensor) for sensor in self.learner.sensors}

    def slow_errors(self) -> SlowErrors:
        learner = self.learner
        if not learner.initialisation.is_done:
            return SlowErrors.of_mean(self._given)
        return status.slow_errors(
            learner.sensors,
            self._bias_shares,
            learner.initialisation.accel_bias_sigma,
            learner.gyro_gains.sigmas,
        )


def _stream(name: str, sensor: SensorCalibration) -> Stream:
    return Stream(round((sensor.time_offset or 0.0) * SECOND), two_topics="+" in name)
