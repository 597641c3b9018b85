"""Brings a truth to our track: without its jumps, on the IMUs' clock, at a known place.

Our own errors can mimic a clock offset or a place. So each is taken out only if it stands out of
its doubt. A place, or the jumps, must also be borne out by the whole track: a jump may be a
correction, after which the truth is right.
"""

from dataclasses import dataclass

import numpy as np

from imu_array_ros.core.truth import jumps
from imu_array_ros.core.truth.fit import DriveFit, fit_drive, is_moving
from imu_array_ros.core.truth.scores import LEAST_MOUNTING, score
from imu_array_ros.core.truth.track import Track, wrapped
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.errors import ImuArrayError

LARGEST_OFFSET, OFFSET_STEP = 15.0, 0.1
"""s: how far the truth's clock is searched for, and how finely."""
FEWEST_POSES = 8
"""In motion, and a second apart."""
CLEAR_OFFSET, CLEAR_LEVER = 3.0, 5.0
"""By so many sigmas a clock offset and a place on the robot must stand out."""
LEAST_OFFSET, SURE_OFFSET = 0.02, 0.3
"""s. A smaller offset never counts, and a larger one always does."""
LEAST_LEVER = 0.05  # m
BORNE_OUT = 0.9
"""A place counts only if it leaves less than this share of the whole track's error."""
ODD_HEADINGS = 20.0
"""Headings are the truth's own error if they are so many times further off than the places show."""
WORST_FIT = 0.1, 0.3
"""The shares of a segment's way and turns that may be left unexplained."""
WORST_GAIN, CURVE = 1.5, 0.3
"""No gyro is off by this factor. That shows if a usual segment turns by this many rad."""


@dataclass(frozen=True)
class Match:
    own: Track  # what the truth was fitted to
    truth: Track  # on the IMUs' clock, while that lasts
    fit: DriveFit
    clock: float  # s by which its stamps were late, as far as that is taken out
    lever: complex  # m: its point on the vehicle, as far as that is taken out
    jumps: Array  # their stamps
    keeps_jumps: bool  # they were corrections
    holes: Array  # their lengths in s
    has_odd_headings: bool  # they did not fit, and were dropped


def _signals(track: Track) -> list[Array]:
    """Return what no turn or shift of a track changes: each step's length, bend and turn."""
    steps, lengths = np.diff(track.places), np.abs(np.diff(track.places))
    bends = (steps[1:] * steps[:-1].conj()).imag / (lengths[1:] + lengths[:-1] + 1e-9)
    return [lengths, bends, np.clip(wrapped(np.diff(track.headings)), -1.0, 1.0)]


def _likeness(own: Track, truth: Track) -> float:
    """Return the sum of the signals' squared correlations, with their signs."""
    total = 0.0
    for ours, true in zip(_signals(own.at(truth.stamps)), _signals(truth), strict=True):
        if ours.std() > 0 and true.std() > 0:  # which NaN is not
            correlation = np.corrcoef(ours, true)[0, 1]
            total += correlation * abs(correlation)
    return total


def _rough_clock(own: Track, truth: Track, label: str) -> float:
    marks, offsets = truth.thinned(1.0), np.arange(-LARGEST_OFFSET, LARGEST_OFFSET, OFFSET_STEP)
    shifted = [marks.delayed(-offset) for offset in offsets]
    shifted = [each.only(own.covers(each.stamps)) for each in shifted]
    if max(len(each.stamps) for each in shifted) < FEWEST_POSES:
        (first, last), (start, end) = (each.stamps[[0, -1]] / SECOND for each in (truth, own))
        raise ImuArrayError(
            f"The truth {label} does not overlap the recording for {FEWEST_POSES} s. It runs from"
            f" {first:.1f} to {last:.1f} s, and the recording from {start:.1f} to {end:.1f} s. Give"
            f" the truth of this drive, in seconds, on a clock within {LARGEST_OFFSET:g} s of the"
            " IMUs'."
        )
    counts = [is_moving(own, each.stamps).sum() for each in shifted]
    if max(counts) < FEWEST_POSES:
        raise ImuArrayError(
            f"The robot moves for under {FEWEST_POSES} s while the truth {label} lasts, so the two"
            " cannot be compared. Record a drive with curves and changes of speed."
        )
    enough = max(FEWEST_POSES, max(counts) / 2)
    likeness = [
        _likeness(own, each) if count >= enough else -np.inf
        for each, count in zip(shifted, counts, strict=True)
    ]
    return float(offsets[np.argmax(likeness)])


def _check_fit(fit: DriveFit, has_places: bool, label: str) -> None:
    kind = 0 if has_places else 1
    if fit.unexplained[kind] > WORST_FIT[kind]:
        what = f"{min(fit.unexplained[kind], 1.0):.0%} of its motion is left unexplained"
    elif fit.turn > CURVE and not 1 / WORST_GAIN < fit.values.gain < WORST_GAIN:
        what = f"the gyros turn {fit.values.gain:.2g} times as far"
    else:
        return
    raise ImuArrayError(
        f"The truth {label} does not fit the motion: at the best clock offset, {what}. Give the"
        " truth of this drive, in a right-handed frame with z up. If it is that, look at the"
        " findings of a run without --truth."
    )


def _lever(own: Track, truth: Track, fit: DriveFit) -> complex:
    found = np.array([fit.values.forward, fit.values.left])
    limits = np.maximum(CLEAR_LEVER * np.array([fit.sigmas.forward, fit.sigmas.left]), LEAST_LEVER)
    lever = complex(*found * (np.abs(found) > limits))
    before, after = (score(each, truth).position_rms for each in (own, own.of_point(lever)))
    return lever if after < BORNE_OUT * before else 0j


def _has_odd_headings(own: Track, truth: Track, fit: DriveFit) -> bool:
    """A TUM file may hold no attitude at all, or a course, which says nothing at a low speed."""
    # On a straight way nothing turns, so only a large error of the headings counts.
    if fit.unexplained[1] > 0.5 and fit.heading_error > LEAST_MOUNTING:
        return True
    errors = score(own, truth.delayed(-fit.values.clock))
    by_places = errors.position_rms / max(truth.places.std(), 1e-9)  # rad
    return bool(
        own.has_places and errors.heading_rms > max(ODD_HEADINGS * by_places, LEAST_MOUNTING / 2)
    )


def match(own: Track, truth: Track, label: str) -> Match:
    """Raise if the truth cannot be of this drive. `label` names it to the user."""
    if not (own.has_places or truth.has_headings):
        raise ImuArrayError(
            f"The truth {label} has positions only, and without odometry the array has only a"
            " heading. Add --odometry, or give a truth with orientations."
        )
    given, (truth, jumped) = truth, jumps.without_jumps(truth)
    clock = _rough_clock(own, truth, label)
    fit = fit_drive(own, truth, clock)
    has_odd_headings = _has_odd_headings(own, truth, fit)
    if has_odd_headings and own.has_places:
        given, truth = (each._replace(headings=np.nan * each.headings) for each in (given, truth))
        fit = fit_drive(own, truth, _rough_clock(own, truth, label))
    _check_fit(fit, own.has_places, label)

    least = np.clip(CLEAR_OFFSET * fit.sigmas.clock, LEAST_OFFSET, SURE_OFFSET)
    clock = fit.values.clock if abs(fit.values.clock) > least else 0.0
    given, truth = (each.delayed(-clock) for each in (given, truth))
    given, truth = (each.only(own.covers(each.stamps)) for each in (given, truth))
    keeps_jumps = score(own, given).position_rms < score(own, truth).position_rms
    truth, jumped = given if keeps_jumps else truth, jumped - round(clock * SECOND)
    lever, jumped = _lever(own, truth, fit), jumped[own.covers(jumped)]
    return Match(
        own, truth, fit, clock, lever, jumped, keeps_jumps, jumps.holes(truth), has_odd_headings
    )


def bears_out_scale(match: Match) -> bool:
    """The scale is fitted to short segments. Tell whether the whole track is no worse for it."""
    (stamps, places, headings), found = match.own, match.fit.values
    bend = (1 / found.gain - 1) * (headings - headings[0])  # a wrong gain would hide the scale
    places = np.cumsum(np.diff(places, prepend=places[0]) * np.exp(1j * bend))
    before, after = (
        score(Track(stamps, places / scale, headings + bend).of_point(match.lever), match.truth)
        for scale in (1.0, found.scale)
    )
    return BORNE_OUT * after.position_rms < before.position_rms


def best_match(ours: list[Track], truth: Track, label: str) -> Match:
    """Take the first track if it has places, and else the one whose headings fit best.

    With no odometry, a filter may take steady travel for a stop, which plain gyros never do. But
    only a filter follows a body that tumbles.
    """
    matches, errors = [], []
    for own in ours[:1] if ours[0].has_places else ours:
        try:
            matches.append(match(own, truth, label))
        except ImuArrayError as error:
            errors.append(error)
    if not matches:
        raise errors[0]
    return min(matches, key=lambda each: each.fit.heading_error)
