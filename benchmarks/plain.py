"""The plain method: the wheels' speed along the integral of the gyros' mean rate of turn.

It learns nothing after the opening rest, and doubts no sample. So it is the yardstick that an
odometry must match, on simulated and on real drives.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d

from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array, Samples

STEP = 0.01
"""s between two poses."""
GAP_PERIODS, SHORTEST_GAP = 3.5, 0.1
"""A gap lasts more than this many of a stream's periods, and this many s. Less is interpolated."""
STANDING = 0.015
"""m/s and rad/s. Wheels stand if their mean over REST_MARGIN stays below this."""
REST_MARGIN = 0.5
"""s by which a rest ends before the wheels show motion, since they show it late."""
SHORTEST_REST = 0.5
"""s. A shorter one tells too little of the bias."""


class Track(NamedTuple):
    """A level track."""

    stamps: Array  # (n,) ns
    places: Array  # (n,) m, x + j y
    headings: Array  # (n,) rad, not wrapped

    def at(self, stamps: Array) -> "Track":
        return Track(stamps, *(np.interp(stamps, self.stamps, each) for each in self[1:]))

    def from_first_pose(self) -> "Track":
        places = (self.places - self.places[0]) * np.exp(-1j * self.headings[0])
        return Track(self.stamps, places, self.headings - self.headings[0])


def _covered(times: Array, grid: Array) -> Array:
    """Return which times of the grid lie within a stream, and in none of its gaps."""
    steps = np.diff(times)
    is_short = steps <= max(GAP_PERIODS * np.median(steps), SHORTEST_GAP)
    return np.asarray(np.r_[False, is_short, False][np.searchsorted(times, grid, "right")])


def _held(values: Array, is_known: Array) -> Array:
    """Replace each unknown row by the last known one, as a method that runs live must."""
    return np.asarray(values[np.maximum.accumulate(np.arange(len(values)) * is_known)])


def _opening_rest(twists: Array) -> float:
    """Return for how many s the wheels stand at first, from their twists at each STEP."""
    means = uniform_filter1d(twists, round(REST_MARGIN / STEP), axis=0)
    moves = np.r_[(np.abs(means) > STANDING).any(axis=1), True]
    return float(STEP * moves.argmax() - REST_MARGIN)


def _turns(times: Array, values: Array, grid: Array, rest: float) -> Array:
    """Return the angle by which one sensor turns about the vertical in each step of the grid."""
    resting = (times >= 0) & (times < rest)
    has_rest = rest >= SHORTEST_REST and resting.any()
    mean = values[resting if has_rest else slice(None)].mean(axis=0)
    rates = values[:, GYRO] - (mean[GYRO] if has_rest else 0.0)
    angle = cumulative_trapezoid(rates @ mean[ACCEL], times, initial=0)
    return np.asarray(np.diff(np.interp(grid, times, angle)) / np.linalg.norm(mean[ACCEL]))


def plain(
    imus: Iterable[Samples], odometry: tuple[Array, Array], rest: float | None = None
) -> Track:
    """Return the track from the origin, facing along x, while both IMUs and odometry last.

    The IMUs are in rad/s and m/s^2, each in any axes. `odometry` is stamps (n,) in ns and twists
    (n, 6). A twist counts if its vx is finite, and any other part that is not counts as zero.

    `rest` is the length of the opening rest in s, which gives each gyro's bias and vertical. If it
    is 0, the bias is zero and the vertical is that of the mean force. By default the wheels tell
    it; those with no rate of turn miss a first turn on the spot.
    """
    sensors = [own for own in (each.clean() for each in imus) if len(own.stamps) > 1]
    is_finite = np.isfinite(odometry[1][:, 0])
    stamps, first = np.unique(odometry[0][is_finite], return_index=True)
    twists = np.nan_to_num(odometry[1][is_finite][first][:, [0, 1, 5]], posinf=0.0, neginf=0.0)
    start = max(stamps[0], min(own.stamps[0] for own in sensors))
    times = (stamps - start) / SECOND
    grid = np.arange(0.0, (max(own.stamps[-1] for own in sensors) - start) / SECOND, STEP)
    grid = grid[grid <= times[-1] + np.median(np.diff(times))]
    twists = np.column_stack([np.interp(grid, times, column) for column in twists.T])
    twists = _held(twists, _covered(times, grid))
    rest = _opening_rest(twists) if rest is None else rest

    total, count = np.zeros((2, len(grid) - 1))
    for own in sensors:
        times = (own.stamps - start) / SECOND
        sends = _covered(times, grid[:-1]) & _covered(times, grid[1:])
        total += sends * _turns(times, own.values, grid, rest)
        count += sends
    headings = np.r_[0.0, np.cumsum(_held(total / np.maximum(count, 1), count > 0))]
    velocity = (twists[:, 0] + 1j * twists[:, 1]) * np.exp(1j * headings)
    places = cumulative_trapezoid(velocity, grid, initial=0)
    return Track(start + np.round(grid * SECOND).astype(np.int64), places, headings)
