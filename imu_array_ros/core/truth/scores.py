"""The errors of a track against the truth.

The scores are taken after the best turn and shift of the whole track, as is usual. A sigma counts
from the start, though. So to check one, the tracks are joined at their start.
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.track import Track, wrapped
from imu_array_ros.core.types import Array

LEAST_MOUNTING = np.radians(10.0)
"""A smaller mean difference of the headings may be our own error."""
FIRST_SHARE = 0.1
"""Of the way. It gives the direction in which both tracks set out."""


class Score(NamedTuple):
    """What a track lacks is NaN."""

    position_rms: float  # m
    position_share: float  # of the way
    heading_rms: float  # rad


class Placed(NamedTuple):
    """A track in the truth's frame, at the truth's stamps."""

    track: Track
    turn: float  # rad by which it was turned
    mounting: float  # rad by which the truth's x axis points to the left of ours; taken out
    misses: Array  # m
    heading_errors: Array  # rad


def _mean_angle(angles: Array) -> float:
    return float(np.angle(np.exp(1j * angles).sum()))


def _paired(track: Track, truth: Track) -> tuple[Track, Track]:
    truth = truth.only(track.covers(truth.stamps))
    return track.at(truth.stamps), truth


def best_placed(track: Track, truth: Track) -> Placed:
    own, true = _paired(track, truth)
    if own.has_places:
        turn = np.angle(np.vdot(own.places - own.places.mean(), true.places - true.places.mean()))
    else:
        turn = _mean_angle(true.headings - own.headings)
    own = own.moved(turn, true.places.mean() - np.exp(1j * turn) * own.places.mean())
    mounting = _mean_angle(true.headings - own.headings)
    mounting *= abs(mounting) > LEAST_MOUNTING
    errors = wrapped(own.headings + mounting - true.headings)
    return Placed(own, float(turn), mounting, np.abs(own.places - true.places), errors)


def placed_at_start(track: Track, truth: Track) -> Placed:
    own, true = _paired(track, truth)
    progress = own.places if own.has_places else own.headings
    way = np.cumsum(np.abs(np.diff(progress, prepend=progress[0])))
    early = np.arange(len(way)) <= np.searchsorted(way, FIRST_SHARE * way[-1])
    ours, theirs = (each.places[early] - each.places[0] for each in (own, true))
    turn = float(np.nan_to_num(np.angle(np.vdot(ours, theirs))))
    own = own.moved(turn, true.places[0] - np.exp(1j * turn) * own.places[0])
    # A course says nothing at rest, so each heading counts by the way made at it.
    apart, weights = (true.headings - own.headings)[early], np.diff(way, prepend=0.0)[early]
    mounting = float(np.angle(weights @ np.exp(1j * apart)))
    errors = wrapped(own.headings + mounting - true.headings)
    return Placed(own, turn, mounting, np.abs(own.places - true.places), errors)


def score(track: Track, truth: Track) -> Score:
    placed = best_placed(track, truth)
    position = float(rms(placed.misses))
    return Score(position, position / max(truth.way, 1e-9), float(rms(placed.heading_errors)))
