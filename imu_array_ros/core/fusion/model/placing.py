"""Brings sensors whose mounting or unit is not known into the array, once a survey shows it."""

from dataclasses import replace

import numpy as np

from imu_array_ros.core.fusion.model.datum import Datum
from imu_array_ros.core.fusion.model.diagnosis import note_slip
from imu_array_ros.core.fusion.model.mounting import UNKNOWN, Mounting, survey
from imu_array_ros.core.fusion.model.sensor_model import GAINS
from imu_array_ros.core.fusion.model.slices import Observation
from imu_array_ros.core.fusion.sensor import Sensor, TriadState, Trigger
from imu_array_ros.core.types import Array

FEWEST_OBSERVATIONS = 3
"""Blocks that a survey takes in motion. At rest, one shows all that can be seen."""
LARGEST_GAIN = 0.3
"""A model whose gain grows beyond this has been learning a mounting, which is no small
correction."""


def needs_survey(sensor: Sensor) -> bool:
    return sensor.is_available and any(
        triad.state is TriadState.UNPLACED for triad in sensor.triads
    )


def check_gain(sensor: Sensor, sensors: list[Sensor], datum: Datum) -> None:
    """Take a sensor out whose model has crept to another mounting, as it can in gentle motion.

    The last one in use stays: it is the array, and the others are surveyed against it.
    """
    if np.abs(sensor.model.parameters[GAINS]).max() <= LARGEST_GAIN:
        return
    others = [each for each in sensors if each is not sensor and each.is_available]
    if any(all(triad.is_blended for triad in each.triads) for each in others):
        datum.remove(sensor)
        sensor.remount(replace(sensor.mounting, problems=(UNKNOWN, UNKNOWN)))
        for triad in sensor.triads:
            triad.on(Trigger.MISPLACED)


def try_to_place(
    sensor: Sensor,
    observation: Observation,
    noise: Array,
    is_moving: bool,
    may_turn: bool,
    time: float,
) -> bool:
    """Survey a sensor with one more block. Tell whether it has begun a new model.

    `noise` (2,) is the variance of a typical sensor's slice.
    """
    observations = [*sensor.observations, observation]
    if is_moving:
        sensor.observations.append(observation)
        if len(observations) < FEWEST_OBSERVATIONS:
            return False
    before = sensor.mounting
    after = survey(before, Observation.joined(observations), noise, may_turn)
    solved = [
        bool(old and not new) for old, new in zip(before.problems, after.problems, strict=True)
    ]
    if any(solved) and (all(before.problems) or not after.corrects_like(before)):
        _begin_model(sensor, after, time)
        return True
    # A triad that is in use has its model to watch over it.
    problems = [
        new if old else "" for old, new in zip(before.problems, after.problems, strict=True)
    ]
    sensor.mounting = replace(
        after, rotation=before.rotation, scales=before.scales, problems=(problems[0], problems[1])
    )
    for triad in sensor.triads:
        if solved[triad.index]:
            sensor.model.reopen_offset(triad.index)
            triad.on(Trigger.PLACED)
    return False


def _begin_model(sensor: Sensor, mounting: Mounting, time: float) -> None:
    has_turned = not np.array_equal(mounting.rotation, sensor.mounting.rotation)
    has_slipped = has_turned and (sensor.is_proved or sensor.slipped_at is not None)
    sensor.remount(mounting)
    for triad, problem in zip(sensor.triads, mounting.problems, strict=True):
        triad.on(Trigger.MISPLACED if problem else Trigger.PLACED)
    if has_slipped:
        note_slip(sensor, time)
