"""Jumps and holes in a truth, as when a localiser corrects itself or a receiver loses the sky.

They are told from the truth alone, so that no error of ours can pass for one. A step is a jump if
it is far from what the velocity of its neighbours gives. The rest of the track is then moved as a
whole, so that it goes on from where that velocity leads.
"""

import numpy as np
from scipy.ndimage import median_filter

from imu_array_ros.core.truth.track import Track
from imu_array_ros.core.types import SECOND, Array

NEIGHBOURS = 7
"""Steps whose median is taken. Up to three in a row may be jumps."""
LEAST_JUMP, LEAST_TURN = 0.3, 0.15
"""m and rad. Over a step of t seconds, `UNEVEN` t^2 is added to each."""
UNEVEN = 1.0
"""m/s^2 or rad/s^2 by which a vehicle may depart from its neighbouring steps."""
ABOVE_NOISE = 8.0
"""A jump is also this many times the departure that nine steps in ten stay below."""
HOLE_PERIODS, SHORTEST_HOLE = 5.0, 1.0
"""A hole lasts more than this many usual periods, and this many s."""


def _excess(values: Array, seconds: Array, least: float) -> Array:
    """Return by how much each step jumps, and 0 for the others."""
    rates = np.diff(values) / seconds
    usual = median_filter(rates.real, NEIGHBOURS) + 1j * median_filter(rates.imag, NEIGHBOURS)
    excess = (rates - usual) * seconds
    noise = np.quantile(np.abs(excess), 0.9)
    return np.asarray(excess * (np.abs(excess) > least + UNEVEN * seconds**2 + ABOVE_NOISE * noise))


def without_jumps(truth: Track) -> tuple[Track, Array]:
    """Return the track, and the stamps of its jumps.

    A heading that jumps by itself, as a course does at a stop, says nothing of the places.
    """
    seconds = np.diff(truth.stamps) / SECOND
    shifts, turns = _excess(truth.places, seconds, LEAST_JUMP), np.zeros(len(seconds))
    if truth.has_headings:
        turns = _excess(truth.headings, seconds, LEAST_TURN).real * (shifts != 0)
    turned = np.r_[0.0, np.cumsum(turns)]
    steps = (np.diff(truth.places) - shifts) * np.exp(-1j * turned[1:])
    places = truth.places[0] + np.r_[0.0, np.cumsum(steps)]
    return Track(truth.stamps, places, truth.headings - turned), truth.stamps[1:][shifts != 0]


def holes(truth: Track) -> Array:
    """Return the length of each, in s."""
    seconds = np.diff(truth.stamps) / SECOND
    return np.asarray(seconds[seconds > max(HOLE_PERIODS * np.median(seconds), SHORTEST_HOLE)])
