"""The test of each triad's innovations against the other sensors'. One that fails is a misfit."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad
from imu_array_ros.core.fusion.consensus import consensus
from imu_array_ros.core.fusion.model.comparison import Comparison
from imu_array_ros.core.fusion.model.slices import LEVEL, SHAPE, SLICES
from imu_array_ros.core.fusion.sensor import Sensor, TriadState
from imu_array_ros.core.gates import chi_square_limit
from imu_array_ros.core.types import Array

MISFIT_CHANCE = 4e-6
"""The chance that white noise makes a triad's level, shape or trend fail: about once in a day."""
HEAVY_TAILS = 2.0
"""Bumps are far from Gaussian, so under vibration both limits grow by this many times
themselves."""
TREND_MEMORY, TREND_CUT = 0.75, 4.0
"""The trend is a fading mean of the levels in sigmas, each cut at this many."""


class Verdicts(NamedTuple):
    misfits: Array  # (K, 2)
    deviations: Array  # (K, 4, 6) the innovations less the consensus
    scale: Array  # (2,) by how much all sensors' innovations exceed their variance
    voters: Array  # (K, 2) the triads that set the consensus


def innovation_test(
    sensors: list[Sensor], comparison: Comparison, is_moving: bool, rank: Array
) -> Verdicts:
    """Find the triads that do not fit. `rank` (K,) says whom to believe if there is no majority.

    This also moves each sensor's `trend` on.
    """
    voters = _voters(sensors, comparison.covered)
    variance = comparison.noise + comparison.uncertainty
    # At rest, a wrong mounting does no harm.
    trusted = np.array([sensor.is_trusted or not is_moving for sensor in sensors])
    agreed = consensus(
        _by_triad(comparison.innovations), _by_triad(variance), voters, trusted, rank[:, None]
    )
    deviations = comparison.innovations - _by_pattern(agreed.centre)
    variance = (variance + _by_pattern(agreed.variance)) * per_axis(agreed.scale)
    squares = per_triad(deviations * deviations / variance) / heavy_tails(sensors)
    misfits = exceeds_limits(squares, MISFIT_CHANCE)

    levels = np.clip(deviations[:, LEVEL] / np.sqrt(variance[:, LEVEL]), -TREND_CUT, TREND_CUT)
    trends = TREND_MEMORY * np.array([sensor.noise.trend for sensor in sensors])
    trends += (1 - TREND_MEMORY) * levels * per_axis(comparison.covered)
    for sensor, trend in zip(sensors, trends, strict=True):
        sensor.noise.trend = trend
    of_noise = (1 - TREND_MEMORY) / (1 + TREND_MEMORY)  # the variance that it leaves in a trend
    misfits |= per_triad(trends * trends) > chi_square_limit(3, MISFIT_CHANCE) * of_noise
    return Verdicts(misfits & comparison.covered, deviations, agreed.scale, voters)


def exceeds_limits(squares: Array, chance: float) -> Array:
    """Take each triad's chi-square (K, 4, 2) for each pattern. Tell (K, 2) which are too large."""
    of_level, of_shape = (chi_square_limit(3 * count, chance) for count in (1, SLICES - 1))
    return np.asarray((squares[:, LEVEL] > of_level) | (squares[:, SHAPE].sum(axis=1) > of_shape))


def heavy_tails(sensors: list[Sensor]) -> Array:
    """Return the factor (K, 1, 2) on each triad's limits."""
    return 1 + HEAVY_TAILS * per_triad(np.array([[s.noise.vibration] for s in sensors])) / 3


def _voters(sensors: list[Sensor], covered: Array) -> Array:
    """Return (K, 2): the active triads, or if there are none, those in the best state there is."""
    order = {
        TriadState.ACTIVE: 0,
        TriadState.SUSPECT: 1,
        TriadState.JOINING: 2,
        TriadState.FAULTY: 3,
    }
    unfit = len(order)
    standing = np.array(
        [
            [
                order.get(t.state, unfit) if s.is_available and not s.is_slow else unfit
                for t in s.triads
            ]
            for s in sensors
        ]
    )
    standing[~covered] = unfit
    return np.asarray((standing == standing.min(axis=0)) & (standing < unfit))


def _by_triad(patterns: Array) -> Array:
    """Rearrange (K, 4, 6) to (K, 2, 12), so that each triad is one case of the consensus."""
    return patterns.reshape(-1, SLICES, 2, 3).transpose(0, 2, 1, 3).reshape(-1, 2, 3 * SLICES)


def _by_pattern(triads: Array) -> Array:
    """Rearrange (2, 12) to (4, 6)."""
    return triads.reshape(2, SLICES, 3).transpose(1, 0, 2).reshape(SLICES, 6)
