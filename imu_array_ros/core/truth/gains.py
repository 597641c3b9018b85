"""From the turns that a robot has truly made to each gyro's gain.

In each second, a gyro's reading adds up to

    angle (3,) = sum over the shown axes of (response (3,) x true angle) + bias (3,) x 1 s

The length of a response is that gyro's gain about that axis. So no mounting is needed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.model.units import named_scale
from imu_array_ros.core.statistics import rms
from imu_array_ros.core.truth.fit import FAR_OUT, ROUNDS, usual_size
from imu_array_ros.core.truth.track import Poses, Track
from imu_array_ros.core.types import GYRO, SECOND, Array, Samples
from imu_array_ros.errors import ImuArrayError

LIVELY = 0.15
"""rad/s, RMS. A truth with a slower rate about a level axis does not show the gain about it."""
LONGEST_STEP = SECOND // 4
"""Samples that are further apart have a hole between them."""
PLACING_ERROR = math.radians(1.0)
"""How well a robot can be turned back to a mark."""
FURTHEST_FROM_WHOLE = math.radians(135.0)
RESTING_TURN = math.radians(0.5)
"""A robot stands if it turns by less in a second."""


class TrueTurns(NamedTuple):
    """The angles by which the robot has turned, about m of its own axes."""

    stamps: Array  # (n,)
    angles: Array  # (n, m) rad
    sigma: float  # of their scale


class Response(NamedTuple):
    """One gyro's, to one axis of the true turns."""

    axis: Array  # a unit vector, in the axes of its corrected samples
    gain: float
    sigma: float


def of_whole_turns(own: Track, label: str) -> tuple[TrueTurns, int]:
    """The robot has ended with the heading that it began with. Return how often it turned, too."""
    first, last = own.stamps[[0, -1]]
    ends = own.at(np.array([first, first + SECOND, last - SECOND, last])).headings
    if np.abs(np.diff(ends)[::2]).max() > RESTING_TURN:
        raise ImuArrayError(
            f"{label} begins or ends in a turn, so --whole-turns cannot count them. Let the robot"
            " stand for ten seconds before and after."
        )
    turn = float(ends[-1] - ends[0])
    count = round(turn / math.tau)
    if not count or abs(turn - count * math.tau) > FURTHEST_FROM_WHOLE:
        raise ImuArrayError(
            f"In {label}, the robot turns by {math.degrees(turn):.0f} deg in all, which is not near"
            " one or more whole turns. Turn it five times in one direction, and stop at the heading"
            " that it began with."
        )
    angles = own.headings[:, None] * count * math.tau / turn
    return TrueTurns(own.stamps, angles, PLACING_ERROR / abs(turn)), abs(count)


def of_attitudes(poses: Poses) -> TrueTurns | None:
    """Return the turns about the truth's principal axes, if it is lively about more than one."""
    if poses.quaternions is None:
        return None
    attitudes = Rotation.from_quat(poses.quaternions)
    steps = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
    turns = TrueTurns(poses.stamps, np.cumsum(np.vstack([np.zeros(3), steps]), axis=0), 0.0)
    marks = np.arange(poses.stamps[0], poses.stamps[-1], SECOND)
    seconds = _each_second(turns.stamps, turns.angles, marks)
    seconds = seconds[np.isfinite(seconds[:, 0])]
    if len(seconds) < 10:
        return None
    axes = np.linalg.svd(seconds, full_matrices=False)[2]
    axes = axes[rms(seconds @ axes.T, axis=0) > LIVELY]
    return turns._replace(angles=turns.angles @ axes.T) if len(axes) > 1 else None


def _each_second(stamps: Array, angles: Array, marks: Array) -> Array:
    """Return the angles' changes from each mark to the next, and NaN where there is a hole."""
    holes = np.r_[0, np.cumsum(np.diff(stamps) > LONGEST_STEP)]
    columns = [np.interp(marks, stamps, each, np.nan, np.nan) for each in (holes, *angles.T)]
    changes = np.diff(columns).T
    return np.where(changes[:, :1] == 0, changes[:, 1:], np.nan)


def response(raw: Samples, sensor: SensorCalibration, turns: TrueTurns) -> list[Response]:
    """Return none if its samples do not follow the turns. A wrong unit is not counted as gain."""
    own, marks = raw.clean(), np.arange(turns.stamps[0], turns.stamps[-1], SECOND)
    if len(own.stamps) < 2:
        return []
    stamps = own.stamps + round((sensor.time_offset or 0.0) * SECOND)
    rates = sensor.corrected(own.values)[:, GYRO]
    angles = cumulative_trapezoid(rates, (stamps - stamps[0]) / SECOND, axis=0, initial=0)
    read, true = _each_second(stamps, angles, marks), _each_second(*turns[:2], marks)
    kept = np.isfinite(read[:, 0] + true[:, 0])
    read, design = read[kept], np.column_stack([true[kept], np.ones(kept.sum())])
    if len(read) < 2 * design.shape[1] or np.linalg.matrix_rank(design) < design.shape[1]:
        return []

    weights = np.ones((len(read), 1))
    for _ in range(ROUNDS):
        fit = np.linalg.lstsq(design * weights, read * weights, rcond=None)[0]
        misses = np.linalg.norm(read - design @ fit, axis=1, keepdims=True)
        # An error that grows with the turn is no outlier.
        usual = usual_size(misses) + 0.02 * np.linalg.norm(read, axis=1, keepdims=True) + 1e-12
        weights = 1 / np.hypot(1.0, misses / (FAR_OUT * usual))
    spread = np.linalg.solve((design * weights**2).T @ design, (design * weights**2 * misses).T)
    sizes = np.linalg.norm(fit[:-1], axis=1)
    units = {named_scale(size, 0) for size in sizes.tolist()}
    if len(units) > 1 or not (unit := units.pop()):
        return []
    # A miss has three axes, and one of them lies along the response.
    sigmas = np.linalg.norm(spread[:-1], axis=1) / math.sqrt(3) / unit
    return list(map(Response, fit[:-1] / sizes[:, None], sizes / unit, sigmas))
