"""The first thing that is done with a closed block: find which of its samples are measurements.

This rests on each sensor's own evidence alone. It sets the state of each triad that has none, or
has them again, and measures each sensor's own noise.
"""

import numpy as np

from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples, duplicates, own_samples
from imu_array_ros.core.fusion.intake.screening import is_clipped
from imu_array_ros.core.fusion.sensor import Sensor, Triad, TriadState, Trigger
from imu_array_ros.core.types import LARGEST, TRIADS, Array

KEEP_THE_BIAS = ("clipped", "zeros")
"""After any other problem, a sensor may have been off, and so may have a new bias."""
DUPLICATE_CHECK = 8
"""Blocks between two searches for duplicates, while nothing changes."""


def screen(sensors: list[Sensor], block: Block, raw: Array, blocks_so_far: int) -> Array:
    """Screen a block whose values are `raw` (K, n, 6). Return the valid samples (K, n, 2)."""
    valid = raw[:, :, ::3] < LARGEST
    owns = [own_samples(delivery, block.period) for delivery in block.deliveries]
    is_real = any(sensor.noise.is_real(own) for sensor, own in zip(sensors, owns, strict=True))
    for k, (sensor, delivery, own) in enumerate(zip(sensors, block.deliveries, owns, strict=True)):
        sensor.is_slow, sensor.has_own_clock = delivery.is_slow, bool(delivery.clock_offset)
        for triad in sensor.triads:
            before = triad.screening.problem
            triad.screening.screen(
                delivery, own, valid[k], sensor.noise.own_sigma(triad.index), is_real
            )
            _change_state(sensor, triad, before)
        screenings = [triad.screening for triad in sensor.triads]
        measurable = [not (each.problem or (is_real and each.is_motionless)) for each in screenings]
        sensor.noise.measure(own, measurable, [each.coarse_step for each in screenings])
        valid[k] &= [not each.problem for each in screenings]

    is_changing = any(
        s.duplicate_of or s.triads[0].state in (TriadState.UNPLACED, TriadState.JOINING)
        for s in sensors
    )
    if is_real and (is_changing or blocks_so_far % DUPLICATE_CHECK == 0):
        _find_duplicates(sensors, owns)
    return np.asarray(valid & ~_clipped_samples(sensors, raw))


def _change_state(sensor: Sensor, triad: Triad, problem_before: str) -> None:
    if triad.screening.problem:
        triad.on(Trigger.LOST)
    elif triad.state is TriadState.INVALID:
        triad.on(Trigger.FOUND)
        if sensor.mounting.problems[triad.index]:
            triad.on(Trigger.MISPLACED)
        elif problem_before not in KEEP_THE_BIAS:
            sensor.model.reopen_offset(triad.index)
            sensor.episode = None


def _find_duplicates(sensors: list[Sensor], owns: list[OwnSamples]) -> None:
    """Coarse or stuck sensors are left out of this, since they do read alike by chance."""
    eligible = {
        k: own
        for k, (sensor, own) in enumerate(zip(sensors, owns, strict=True))
        if not sensor.is_disabled
        and not any(
            t.screening.coarse_step or t.screening.is_motionless or t.screening.problem == "zeros"
            for t in sensor.triads
        )
    }
    originals = duplicates(eligible)
    for k, sensor in enumerate(sensors):
        if k in originals:
            sensor.duplicate_of = sensors[originals[k]].name
        elif k in eligible:
            sensor.duplicate_of = None


def _clipped_samples(sensors: list[Sensor], raw: Array) -> Array:
    """Return the samples (K, n, 2) at the end of a range, and note which triads have any."""
    ranges = np.array([sensor.ranges for sensor in sensors])
    levels = np.array([sensor.clipping_levels for sensor in sensors])
    clipped = np.zeros((*raw.shape[:2], 2), bool)
    if (np.abs(raw).max(axis=1) >= np.minimum(ranges, levels).repeat(3, axis=1)).any():
        previous = np.concatenate([np.full_like(raw[:, :1], np.nan), raw[:, :-1]], axis=1)
        for triad, axes in enumerate(TRIADS):
            at_limit = is_clipped(
                raw[..., axes], previous[..., axes], ranges[:, triad], levels[:, triad]
            )
            clipped[:, :, triad] = at_limit.any(axis=2)
    for sensor, own in zip(sensors, clipped, strict=True):
        sensor.is_clipping = own.any(axis=0)
    return clipped
