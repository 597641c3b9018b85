"""The plain method: the wheels' speed along the integral of the gyros' mean rate of turn.

It learns nothing after the opening rest, and doubts no sample. So it is the yardstick that an
odometry must match, on simulated and on real drives.
"""

from collections.abc import Iterable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d

from imu_array_ros.core.truth.track import Track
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


def _headings(sensors: list[Samples], start: int, grid: Array, rest: float) -> Array:
    """Add up the mean turn of the sensors that send. The grid is in s from the stamp `start`."""
    total, count = np.zeros((2, len(grid) - 1))
    for own in sensors:
        times = (own.stamps - start) / SECOND
        sends = _covered(times, grid[:-1]) & _covered(times, grid[1:])
        total += sends * _turns(times, own.values, grid, rest)
        count += sends
    return np.asarray(np.r_[0.0, np.cumsum(_held(total / np.maximum(count, 1), count > 0))])


def _usable(imus: Iterable[Samples]) -> tuple[list[Samples], int, int]:
    """Return the sensors that have samples, and the first and the last stamp of any."""
    sensors = [own for own in (each.clean() for each in imus) if len(own.stamps) > 1]
    return sensors, min(s.stamps[0] for s in sensors), max(s.stamps[-1] for s in sensors)


def _on_grid(odometry: tuple[Array, Array], start: int, end: int) -> tuple[int, Array, Array]:
    """Return the first stamp with odometry from `start` on, a grid in s, and vx, vy, wz on it."""
    is_finite = np.isfinite(odometry[1][:, 0])
    stamps, first = np.unique(odometry[0][is_finite], return_index=True)
    twists = np.nan_to_num(odometry[1][is_finite][first][:, [0, 1, 5]], posinf=0.0, neginf=0.0)
    start = max(stamps[0], start)
    times = (stamps - start) / SECOND
    grid = np.arange(0.0, (end - start) / SECOND, STEP)
    grid = grid[grid <= times[-1] + np.median(np.diff(times))]
    twists = np.column_stack([np.interp(grid, times, column) for column in twists.T])
    return start, grid, _held(twists, _covered(times, grid))


def _track(start: int, grid: Array, twists: Array, headings: Array) -> Track:
    velocity = (twists[:, 0] + 1j * twists[:, 1]) * np.exp(1j * headings)
    places = cumulative_trapezoid(velocity, grid, initial=0)
    return Track(start + np.round(grid * SECOND).astype(np.int64), places, headings)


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
    sensors, first, last = _usable(imus)
    start, grid, twists = _on_grid(odometry, first, last)
    rest = _opening_rest(twists) if rest is None else rest
    return _track(start, grid, twists, _headings(sensors, start, grid, rest))


def plain_headings(imus: Iterable[Samples], end_of_rest: int | None) -> Track:
    """The same with no odometry, and so with no places."""
    sensors, first, last = _usable(imus)
    grid = np.arange(0.0, (last - first) / SECOND, STEP)
    rest = 0.0 if end_of_rest is None else (end_of_rest - first) / SECOND
    unknown = np.full((len(grid), 2), np.nan)
    return _track(first, grid, unknown, _headings(sensors, first, grid, rest))


def wheels_alone(odometry: tuple[Array, Array]) -> Track:
    """The same with the wheels' own rate of turn, as their driver adds it up."""
    start, grid, twists = _on_grid(odometry, odometry[0].min(), odometry[0].max())
    return _track(start, grid, twists, cumulative_trapezoid(twists[:, 2], grid, initial=0))
