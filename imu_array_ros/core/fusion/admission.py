"""The first thing that is done with a closed block: find which of its samples are measurements.

It sets the state of each triad that has none, or has them again, and measures each sensor's own
noise. This rests on no model. Only duplicates and dead axes need the other sensors' samples.
"""

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median
from imu_array_ros.core.fusion.intake.block import Block
from imu_array_ros.core.fusion.intake.own_samples import OwnSamples, duplicates, own_samples
from imu_array_ros.core.fusion.intake.screening import is_clipped
from imu_array_ros.core.fusion.model.dead_axis import SLOW_SHARE
from imu_array_ros.core.fusion.model.slices import FEWEST_EPOCHS, SHAPE, to_patterns
from imu_array_ros.core.fusion.sensor import Sensor, Triad, TriadState, Trigger
from imu_array_ros.core.types import GYRO, LARGEST, TRIADS, Array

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
            if triad.index == 0 and sensor.dead.axis is not None:
                triad.screening.problem = triad.screening.problem or "dead_axis"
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
    valid &= ~_clipped_samples(sensors, raw)
    _find_dead_axes(sensors, raw[:, :, GYRO])
    return valid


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


def _find_dead_axes(sensors: list[Sensor], rates: Array) -> None:
    """Hold each gyro's raw rates (K, n, 3) against those of the others that are in use."""
    judged = [
        k
        for k, sensor in enumerate(sensors)
        if sensor.triads[0].screening.problem in ("", "dead_axis")
        and not (sensor.is_slow or sensor.is_clipping[0] or sensor.coarse_steps[0])
    ]
    rates, sensors = rates[judged], [sensors[k] for k in judged]
    rates = rates[:, (rates[:, :, 0] < LARGEST).all(axis=0)]
    if len(sensors) < 2 or rates.shape[1] < FEWEST_EPOCHS:
        return
    turns = np.array([sensor.matrix[GYRO, GYRO] for sensor in sensors])
    rates = rates @ turns  # in the array's axes and units
    shapes = to_patterns(rates.shape[1])[SHAPE] @ rates
    is_motion = np.square(shapes).sum(axis=(1, 2)) > SLOW_SHARE * rates.var(axis=1).sum(axis=1)
    in_use = np.array([sensor.triads[0].is_blended and sensor.is_available for sensor in sensors])
    to_own = turns.transpose(0, 2, 1) / np.linalg.norm(turns, axis=2)[:, None]
    for k, sensor in enumerate(sensors):
        others = in_use & (np.arange(len(sensors)) != k)
        if others.any() and is_motion[others].all():
            sensor.dead.judge(shapes[k] @ to_own[k], median(shapes[others]) @ to_own[k])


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
