"""What follows when a sensor does not fit: from a symptom to a cause, and from that to a remedy.

One symptom costs a sensor its weight, and nothing more. If symptoms go on, their cause is sought.

    cause                 remedy                                   a fault, unless slight
    remounted             survey its mounting and unit again       until it is placed
    slipped, rescaled     reopen its rotation and gains            for the probation
    lagging               wait for `LASTING`, then reopen its lag  the same
    biased, noisy         keep it out, and relearn it after        until it ends or is relearnt
    or vibration          `NEW_NORMAL`
    drifting, spiking     keep it out; when a drift has ended,     until it ends
                          reopen its rotation and gains

A model that is still being learnt is given more room first, since the fault may be the model's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.consensus import MAJORITY
from imu_array_ros.core.fusion.model.changes import Cause, Episode, SignalHistory, explain
from imu_array_ros.core.fusion.model.mounting import UNKNOWN
from imu_array_ros.core.fusion.model.slices import Observation
from imu_array_ros.core.fusion.sensor import PROVING_BLOCKS, Sensor, Triad, TriadState, Trigger
from imu_array_ros.core.types import Array

FEWEST_SYMPTOMS = 3
"""Blocks with a symptom after which a cause is sought."""
LASTING = 3.4
"""s. A lag, or a misfit without a cause, is a fault only after this time. The stamps of a USB
driver leave for a few seconds, and come back."""
NEW_NORMAL = 60.0
"""s. After this time, a triad with a fault is learnt afresh as it now is."""
LOOSE = 60.0
"""s. A sensor that slips twice within this time is not rigidly joined, and stays out as long."""
FRESH_STARTS = 3
"""How often a model that is still being learnt may start again, before that is a fault."""


class Circumstances(NamedTuple):
    """What holds for all sensors in a block."""

    time: float  # s
    seconds: float  # its length
    is_moving: bool
    judges: int  # how many sensors could be compared
    has_reference: bool  # the user's `reference` is among them
    only_disturbed: Sensor | None  # the one sensor whose own stream has just had a gap or a leap


def count_fits(
    sensor: Sensor, symptoms: list[str], covered: list[bool], now: Circumstances
) -> None:
    """Move each triad's state on, and open or close the sensor's episode.

    Each triad has a symptom (see `symptoms`), and was judged if it is `covered`.
    """
    for triad, symptom, is_covered in zip(sensor.triads, symptoms, covered, strict=True):
        if symptom:
            triad.on(Trigger.MISFIT)
        elif is_covered:
            triad.note_fit(now.seconds)
    if any(symptoms):
        if sensor.episode is None:
            sensor.episode = Episode(now.time, now.judges >= MAJORITY, _is_ambiguous(sensor, now))
        sensor.episode.symptoms += 1
        sensor.episode.may_be_turned |= now.is_moving and not sensor.is_trusted
        return
    if now.is_moving and any(covered):
        sensor.note_fitted_motion()
    sensor.is_loose = sensor.is_loose and not all(triad.is_blended for triad in sensor.triads)
    if sensor.episode and not any(
        t.state in (TriadState.SUSPECT, TriadState.FAULTY) for t in sensor.triads
    ):
        cause, sensor.episode = sensor.episode.cause, None
        sensor.stamps_wander |= bool(cause and cause.kind == "lagging")


def _is_ambiguous(sensor: Sensor, now: Circumstances) -> bool:
    """Tell whether it might as well be the other sensor that is wrong."""
    is_outranked = now.judges >= MAJORITY or (now.has_reference and not sensor.is_reference)
    may_be_turned = now.is_moving and not sensor.is_trusted
    has_rejoined = any(triad.state is TriadState.JOINING for triad in sensor.triads)
    return not (is_outranked or may_be_turned or has_rejoined or sensor is now.only_disturbed)


def diagnose(
    sensor: Sensor,
    symptoms: list[str],
    now: Circumstances,
    observation: Observation,
    sigma: Array,
    history: SignalHistory,
) -> None:
    """Add a block to the sensor's episode. If that has lasted, find the cause and act on it.

    `sigma` (6,) is that of a slice's residual, had nothing changed.
    """
    episode = sensor.episode
    assert episode is not None
    if episode.start < now.time:  # the first block may hold only a part of the change
        episode.observations.append(observation)
    for triad, symptom in zip(sensor.triads, symptoms, strict=True):
        if symptom == "spiking" or (symptom == "noisy" and episode.symptoms >= FEWEST_SYMPTOMS):
            _keep_out(sensor, [triad], Cause(symptom), now.time)
    misfits = [triad for triad in sensor.triads if symptoms[triad.index] == "misfit"]
    if (
        not misfits
        or episode.symptoms < FEWEST_SYMPTOMS
        or len(episode.observations) < FEWEST_SYMPTOMS - 1
    ):
        return

    observation = Observation.joined(list(episode.observations))
    for triad in sensor.triads:  # one that is loud, or out already, says nothing of the cause
        if symptoms[triad.index] in ("noisy", "spiking") or not triad.is_placed:
            observation.reading[:, triad.axes] = np.nan
    earlier, cause = episode.cause, explain(observation, sigma, history)
    episode.cause = cause
    has_never_fitted = now.is_moving and sensor.fitted_motions < PROVING_BLOCKS
    is_being_learnt = has_never_fitted or (sensor.is_newcomer and sensor.fitted_motions > 0)
    if cause.kind == "remounted":
        _remount(sensor)
    elif is_being_learnt and not cause.is_slight and sensor.fresh_starts < FRESH_STARTS:
        _widen(sensor, cause)
    elif earlier and _confirms(cause, earlier, misfits):
        _remedy(sensor, misfits, cause, now.time)


def _confirms(cause: Cause, earlier: Cause, misfits: list[Triad]) -> bool:
    """Tell whether two blocks in a row agree on the cause.

    A slow drift looks like a bias now and then. That makes a fault, but ends no drift.
    """
    are_alike = {earlier.kind, cause.kind} == {"biased", "drifting"} and not _drifts(misfits)
    return earlier.kind == cause.kind or are_alike


def _drifts(triads: list[Triad]) -> bool:
    return any(triad.cause and triad.cause.kind == "drifting" for triad in triads)


def _remedy(sensor: Sensor, misfits: list[Triad], cause: Cause, time: float) -> None:
    """Act on a cause that two blocks in a row have shown."""
    assert sensor.episode is not None
    # A triad that has only just come has no bias yet that could have stepped.
    is_new_bias = cause.kind == "biased" and all(t.state is TriadState.JOINING for t in misfits)
    has_lasted = time - sensor.episode.start >= LASTING
    if cause.kind == "lagging":
        if has_lasted:
            sensor.model.reopen_lag(cause.size)
            _relearn(sensor, cause, is_fault=not cause.is_slight)
    elif cause.kind in ("slipped", "rescaled"):
        sensor.model.reopen_mounting()
        _relearn(sensor, cause, is_fault=sensor.is_proved and not cause.is_slight)
        if cause.kind == "slipped" and sensor.is_proved and not cause.is_slight:
            note_slip(sensor, time)
    elif cause.kind != "drifting" and _drifts(misfits):
        # The drift has ended. The model learnt from its start, before it was large enough to show.
        sensor.model.reopen_mounting()
        _keep_out(sensor, misfits, cause, time)
        _relearn(sensor, cause, is_fault=False)
    elif cause.kind == "vibration":
        if has_lasted and not cause.is_slight:
            _keep_out(sensor, misfits, cause, time)
    elif cause.is_slight or is_new_bias:
        for triad in misfits:
            sensor.model.reopen_offset(triad.index, is_far=is_new_bias)
        _relearn(sensor, cause, is_fault=False)
    else:
        _keep_out(sensor, misfits, cause, time)


def _declare_faulty(triad: Triad, cause: Cause) -> None:
    triad.on(Trigger.MISFIT)
    triad.on(Trigger.FAULT)
    if triad.state is TriadState.FAULTY:
        triad.cause = cause


def _keep_out(sensor: Sensor, triads: list[Triad], cause: Cause, time: float) -> None:
    """Leave these triads out. Once a steady fault has lasted for `NEW_NORMAL`, relearn them."""
    assert sensor.episode is not None
    for triad in triads:
        _declare_faulty(triad, cause)
    if time - sensor.episode.start < NEW_NORMAL or cause.kind in ("drifting", "spiking"):
        return
    if cause.kind == "biased":
        for triad in triads:
            sensor.model.reopen_offset(triad.index, is_far=True)
    else:
        sensor.model.reopen_all()
        sensor.noise.turn(sensor.matrix)
    sensor.episode = replace(sensor.episode, start=time)
    _relearn(sensor, cause, is_fault=False)


def _relearn(sensor: Sensor, cause: Cause, is_fault: bool) -> None:
    """Go on after the model was reopened. What was seen with the old model no longer counts."""
    assert sensor.episode is not None
    sensor.episode.observations.clear()
    sensor.episode.symptoms, sensor.episode.cause = 0, None
    sensor.noise.trend = np.zeros(6)
    for triad in sensor.triads if is_fault else ():
        _declare_faulty(triad, cause)


def _widen(sensor: Sensor, cause: Cause) -> None:
    """Give more room to a model that is still being learnt. The sensor itself has not changed."""
    sensor.fresh_starts += 1
    if cause.kind == "lagging":
        sensor.model.reopen_lag(cause.size)
    sensor.model.widen()
    sensor.fitted_motions = min(sensor.fitted_motions, 1)
    _relearn(sensor, cause, is_fault=False)


def _remount(sensor: Sensor) -> None:
    """Have the mounting surveyed again, beginning with the blocks of this episode."""
    assert sensor.episode is not None
    sensor.observations.clear()
    sensor.observations.extend(
        list(sensor.episode.observations)[:-1]
    )  # the survey adds this block's
    sensor.mounting = replace(sensor.mounting, problems=(UNKNOWN, UNKNOWN))
    sensor.episode = None
    for triad in sensor.triads:
        triad.on(Trigger.MISPLACED)


def note_slip(sensor: Sensor, time: float) -> None:
    """Note that a sensor has turned on its mount. If it keeps doing so, it stays out."""
    sensor.is_loose = sensor.slipped_at is not None and time - sensor.slipped_at < LOOSE
    sensor.slipped_at = time
    for triad in sensor.triads:
        _declare_faulty(triad, Cause("slipped"))
        triad.probation = max(triad.probation, LOOSE * sensor.is_loose)
