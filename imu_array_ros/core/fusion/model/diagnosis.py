"""What follows when a sensor does not fit: from a symptom to a cause, and from that to a remedy.

One symptom costs a sensor its weight, and nothing more. If symptoms go on, their cause is sought.
A change that the model can take up reopens the model. Any other keeps the triad out until it ends.
"""

from dataclasses import dataclass, replace

import numpy as np

from imu_array_ros.core.fusion.model.changes import Cause, Episode, SignalHistory, explain
from imu_array_ros.core.fusion.model.mounting import UNKNOWN
from imu_array_ros.core.fusion.model.slices import Sighting
from imu_array_ros.core.fusion.sensor import PROVING_BLOCKS, Event, Sensor, State, Triad
from imu_array_ros.core.types import Array

STRIKES = 3
"""Blocks with a symptom after which a cause is sought."""
LASTING = 3.4
"""s. A lag, or a misfit without a cause, is a fault only after this time. The stamps of a USB
driver leave for a few seconds, and come back."""
NEW_NORMAL = 60.0
"""s. After this time, a triad with a fault is learnt afresh as it now is."""
LOOSE = 60.0
"""s. A sensor that slips twice within this time is not rigidly joined, and stays out as long."""
FRESH_STARTS = 2
"""How often a model that has never fitted the motion may start again, before that is a fault."""


@dataclass(frozen=True)
class Examination:
    """What one block shows of one sensor."""

    time: float  # s
    seconds: float
    symptoms: tuple[str, str]  # of each triad: "misfit", "noisy", "spiking", or none
    covered: tuple[bool, bool]  # whether each triad could be judged
    has_majority: bool
    is_moving: bool
    was_disturbed: bool  # its own stream, and no other, has just had a gap or a leap
    against_reference: bool  # a `reference` is among those that it is judged by
    is_alone: bool  # no other sensor could be judged


def count_fits(sensor: Sensor, found: Examination) -> None:
    """Move each triad's state on, and open or close the sensor's episode."""
    for triad, symptom, covered in zip(sensor.triads, found.symptoms, found.covered, strict=True):
        if symptom:
            triad.on(Event.MISFIT)
        elif covered:
            triad.note_fit(found.seconds)
    if any(found.symptoms):
        if sensor.episode is None:
            sensor.episode = Episode(found.time, found.has_majority, _is_ambiguous(sensor, found))
        sensor.episode.strikes += 1
        return
    sensor.is_loose &= not all(triad.is_blended for triad in sensor.triads)
    if found.is_moving and any(found.covered):
        sensor.note_fitted_motion(found.is_alone)
    if sensor.episode and not any(t.state in (State.SUSPECT, State.FAULTY) for t in sensor.triads):
        cause, sensor.episode = sensor.episode.cause, None
        sensor.wanders += bool(cause and cause.kind == "lagging")


def _is_ambiguous(sensor: Sensor, found: Examination) -> bool:
    """Tell whether it might as well be the other sensor that is wrong."""
    may_be_turned = found.is_moving and not sensor.is_trusted
    has_rejoined = any(triad.state is State.JOINING for triad in sensor.triads)
    is_decided = found.has_majority or found.was_disturbed or found.against_reference
    return not (is_decided or may_be_turned or has_rejoined)


def diagnose(
    sensor: Sensor,
    found: Examination,
    sighting: Sighting,
    sigma: Array,
    history: SignalHistory,
    stamps_wander: bool,
) -> None:
    """Add a block to the sensor's episode. If it has lasted, find the cause and act on it.

    `sigma` (6,) is that of a slice's residual, had nothing changed.
    """
    episode = sensor.episode
    if episode is None:
        return
    if episode.start < found.time:  # the first block may hold only a part of the change
        episode.sightings.append(sighting)
    for triad, symptom in zip(sensor.triads, found.symptoms, strict=True):
        if symptom == "spiking" or (symptom == "noisy" and episode.strikes >= STRIKES):
            _keep_out(sensor, [triad], Cause(symptom), found.time)
    misfits = [triad for triad in sensor.triads if found.symptoms[triad.index] == "misfit"]
    if not misfits or episode.strikes < STRIKES or len(episode.sightings) < STRIKES - 1:
        return
    sighting = Sighting.joined(list(episode.sightings))
    for triad in sensor.triads:  # one that is loud or out already says nothing of the cause
        if found.symptoms[triad.index] in ("noisy", "spiking") or not triad.is_placed:
            sighting.reading[:, triad.axes] = np.nan
    earlier, episode.cause = episode.cause, explain(sighting, sigma, history)
    is_new = found.is_moving and sensor.fitted_motions < PROVING_BLOCKS
    if episode.cause.kind == "remounted":
        _remount(sensor)
    elif is_new and sensor.fresh_starts < FRESH_STARTS:
        _start_afresh(sensor, episode.cause)
    elif earlier and {earlier.kind, episode.cause.kind} in ({earlier.kind}, {"biased", "drifting"}):
        _remedy(sensor, misfits, episode.cause, found.time, stamps_wander)


def _remedy(
    sensor: Sensor, misfits: list[Triad], cause: Cause, time: float, stamps_wander: bool
) -> None:
    """Act on a cause that two blocks in a row have shown."""
    assert sensor.episode is not None
    has_lasted = time - sensor.episode.start >= LASTING
    if cause.kind == "lagging":
        if has_lasted:
            sensor.model.reopen_lag(cause.size)
            _relearn(sensor, cause, is_fault=not (cause.is_slight or stamps_wander))
    elif cause.kind in ("slipped", "rescaled"):
        sensor.model.reopen_mounting()
        _relearn(sensor, cause, is_fault=sensor.is_proved and not cause.is_slight)
        if cause.kind == "slipped" and sensor.is_proved and not cause.is_slight:
            note_slip(sensor, time)
    elif cause.kind == "vibration":
        if has_lasted and not cause.is_slight:
            _keep_out(sensor, misfits, cause, time)
    elif cause.is_slight:
        for triad in misfits:
            sensor.model.reopen_offset(triad.index)
        _relearn(sensor, cause, is_fault=False)
    else:
        _keep_out(sensor, misfits, cause, time)


def _convict(triad: Triad, cause: Cause) -> None:
    triad.on(Event.MISFIT)
    triad.on(Event.FAULT)
    if triad.state is State.FAULTY:
        triad.cause = cause


def _keep_out(sensor: Sensor, triads: list[Triad], cause: Cause, time: float) -> None:
    """Leave these triads out until they fit their old model again, or until `NEW_NORMAL`."""
    assert sensor.episode is not None
    for triad in triads:
        # A vibration is slow now and then, and looks like a bias for that long.
        was_vibration = triad.cause is not None and triad.cause.kind == "vibration"
        _convict(
            triad,
            triad.cause if was_vibration and triad.cause and cause.kind == "drifting" else cause,
        )
    if time - sensor.episode.start < NEW_NORMAL or cause.kind in ("drifting", "spiking"):
        return
    if cause.kind == "biased":
        for triad in triads:
            sensor.model.reopen_offset(triad.index)
    else:
        sensor.model.reopen_all()
        sensor.noise.turn(sensor.matrix)
    sensor.episode = replace(sensor.episode, start=time)
    _relearn(sensor, cause, is_fault=False)


def _relearn(sensor: Sensor, cause: Cause, is_fault: bool) -> None:
    """Go on after the model was reopened. What was seen with the old model no longer counts."""
    assert sensor.episode is not None
    sensor.episode.sightings.clear()
    sensor.episode.strikes, sensor.episode.cause = 0, None
    sensor.noise.trend = np.zeros(6)
    for triad in sensor.triads if is_fault else ():
        _convict(triad, cause)


def _start_afresh(sensor: Sensor, cause: Cause) -> None:
    """Give more room to a model that has never fitted the motion. Nothing has changed in it."""
    sensor.fresh_starts += 1
    if cause.kind == "lagging":
        sensor.model.reopen_lag(cause.size)
    sensor.model.reopen_all()
    _relearn(sensor, cause, is_fault=False)


def _remount(sensor: Sensor) -> None:
    """Have the mounting surveyed again, beginning with the blocks of this episode."""
    assert sensor.episode is not None
    sensor.sightings.clear()
    sensor.sightings.extend(sensor.episode.sightings)
    sensor.mounting = replace(sensor.mounting, problems=(UNKNOWN, UNKNOWN))
    sensor.episode = None
    for triad in sensor.triads:
        triad.on(Event.MISPLACED)


def note_slip(sensor: Sensor, time: float) -> None:
    """Note that a sensor has turned on its mount. If it keeps doing so, it stays out."""
    sensor.is_loose = sensor.slipped_at is not None and time - sensor.slipped_at < LOOSE
    sensor.slipped_at = time
    for triad in sensor.triads:
        _convict(triad, Cause("slipped"))
        triad.probation = max(triad.probation, LOOSE * sensor.is_loose)
