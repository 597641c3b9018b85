"""From what is known of the sensors to their weights for the next block.

Each sensor has one variance for each axis. It is that of a half-second mean, since consumers
integrate:

    variance = noise + what its model does not know + what its model has lately failed to explain

Its weight is the inverse of that. Its limit in the vote and the published variance are built from
these terms too. So a sensor that is in doubt gains no room without losing weight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import median, per_axis, shares
from imu_array_ros.core.fusion.model.geometry import tangential_variance
from imu_array_ros.core.fusion.sensor import Sensor, Triad, TriadState, of_triads
from imu_array_ros.core.types import ACCEL, GYRO, LARGEST, Array

HORIZON = 0.5
"""s: the length of the mean whose variance counts."""
WIDEST_VOTE = 3.0
"""Vibration has heavy tails, and cancels only if no sample of it is left out. So under vibration,
the vote's limits widen by up to this factor."""
LEAST_SIGMA = np.repeat([1e-4, 1e-3], 3)
"""rad/s and m/s^2. No two sensors are expected to agree better, even in a simulator."""
MILD = 15.0
"""In sigmas. Two sensors that differ by less both keep their weight, until a fault is found."""
EVENING = 0.7
"""The share, in the logarithm, by which `_evened` draws a vibration towards the typical one."""


@dataclass(frozen=True)
class Weights:
    """All that the blend needs, from one block's end to the next. Arrays are (K, 6) by default."""

    matrix: Array  # (K, 6, 6),
    shift: Array  # and
    lever: Array | None  # (K, 12, 3): see `Sensor.correction`
    weights: Array  # they sum to 1 over the sensors in use
    variance: Array  # of a sample, such that variance x output period is the density squared
    sigma: Array  # of a sample's distance from the others
    shared_variance: Array  # (6,) of a sample, which averaging does not reduce
    gap_variance: Array  # (6,) of what a consumer misses over a gap in the output
    voters: Array  # (K, 2) the triads in use that showed no symptom
    standby: Array  # (K, 2) those to fall back on where none in use has a sample
    trusted: Array  # (K,) see `Sensor.is_trusted`
    rank: Array  # (K,) whom to believe without a majority, the lowest first
    has_reference: bool  # the first in that rank is the user's `reference`
    ranges: Array  # (K, 2) and
    clipping_levels: Array  # (K, 2): see `is_clipped`

    @cached_property
    def in_use(self) -> Array:
        return np.asarray(self.weights[:, ::3] > 0)

    @cached_property
    def suspect_sizes(self) -> Array:
        """(K, 6): from these raw sizes on, a value may be clipped or missing."""
        return per_axis(np.minimum(np.minimum(self.ranges, self.clipping_levels), LARGEST))

    @cached_property
    def fused_variance(self) -> Array:
        return np.asarray((self.weights**2 * self.variance).sum(axis=0) + self.shared_variance)


class _Errors(NamedTuple):
    """Each sensor's errors (K, 6) as squared densities: a mean's variance times its length."""

    noise: Array
    unknown: Array  # from what its model does not know
    misfit: Array  # from what its model has lately failed to explain
    white: Array  # what its own samples show, with any vibration
    periods: Array  # s, of its samples

    @classmethod
    def of(cls, sensors: list[Sensor]) -> "_Errors":
        each = [
            (s.noise.density_squared, s.uncertainty, s.noise.misfit, s.noise.white, s.noise.periods)
            for s in sensors
        ]
        noise, unknown, misfit, white, periods = np.array(each).transpose(1, 0, 2)
        # Where either of two sensors may be the wrong one, their mean is best, within limits.
        is_ambiguous = [[bool(s.episode and s.episode.is_ambiguous)] for s in sensors]
        misfit = np.maximum(HORIZON * misfit - MILD**2 * noise * is_ambiguous, 0.0)
        return cls(noise, HORIZON * unknown, misfit, white, periods)


def weigh(
    sensors: list[Sensor],
    origin: Array,
    period: float,
    equal: bool,
    signal_variance: Array,
) -> Weights:
    """Return the weights for an output with this `period`, in s.

    `origin` is that of the models.
    """
    in_use, standby = _in_use_and_standby(sensors)
    active = in_use & of_triads(sensors, lambda triad: triad.is_active)
    voters, errors = np.where(active.any(axis=0), active, in_use), _Errors.of(sensors)
    if equal:
        weights = shares(per_axis(in_use) * errors.noise / (errors.noise + errors.misfit))
    else:
        noise = _evened(sensors, errors.noise, in_use)
        weights = shares(per_axis(in_use) / (noise + errors.unknown + errors.misfit))

    # What the datum sensors are wrong by together is the array's own gain, and no sample's error.
    unknown = errors.unknown * [[not sensor.is_datum_sensor] for sensor in sensors]
    variance = (errors.noise + unknown + errors.misfit) / np.minimum(errors.periods, period)
    of_levers, apart = _lever_noise(sensors, errors, weights, period)
    matrix, shift, lever = map(
        np.array, zip(*(sensor.correction(origin) for sensor in sensors), strict=True)
    )
    return Weights(
        matrix=matrix,
        shift=shift,
        lever=lever if lever.any() else None,
        weights=weights,
        variance=variance,
        sigma=_sample_sigma(sensors, errors, apart, voters),
        shared_variance=of_levers + _disagreement(sensors, weights) * HORIZON / period,
        gap_variance=signal_variance,
        voters=voters,
        standby=standby,
        trusted=np.array([sensor.is_trusted for sensor in sensors]),
        rank=_rank(sensors),
        has_reference=any(sensor.is_reference for sensor in sensors),
        ranges=np.array([sensor.ranges for sensor in sensors]),
        clipping_levels=np.array([sensor.clipping_levels for sensor in sensors]),
    )


def _sample_sigma(sensors: list[Sensor], errors: _Errors, of_levers: Array, voters: Array) -> Array:
    """Return (K, 6) the sigma of a single sample's distance from the others, for the vote."""
    scatter = np.maximum(
        errors.white / errors.periods + of_levers, [s.noise.scatter for s in sensors]
    )
    # The share of a sample's scatter that cancels in a mean tells vibration from noise.
    lasting = median(errors.noise / errors.periods, per_axis(voters), 1.0)
    cancelling = median(scatter, per_axis(voters)) / (2 * lasting)
    widening = np.minimum(np.maximum(cancelling, 1.0), WIDEST_VOTE**2)
    slow = np.array([s.noise.of_patterns(HORIZON).sum(axis=0) + s.noise.misfit for s in sensors])
    return np.asarray(np.sqrt(scatter * widening + slow + LEAST_SIGMA**2))


def _evened(sensors: list[Sensor], noise: Array, in_use: Array) -> Array:
    """Return the squared densities, with what vibration adds drawn towards the typical sensor's.

    Neighbours shake alike, and how much of that stays in each one's mean is known only roughly.
    """
    at_rest = np.array([sensor.noise.at_rest for sensor in sensors])
    added = np.maximum(noise - at_rest, 0.0) + 1e-3 * at_rest
    pull = EVENING * np.array([sensor.noise.vibration for sensor in sensors])
    typical = np.exp(median(np.log(added), per_axis(in_use)))
    return np.asarray(at_rest + added ** (1 - pull) * typical**pull)


def _in_use_and_standby(sensors: list[Sensor]) -> tuple[Array, Array]:
    """Return the triads (K, 2) that are blended, and those that stand in for them.

    If none is fit to be blended, those that stand by are, even duplicates: some output beats none.
    """

    def can_stand_in(sensor: Sensor, triad: Triad) -> bool:
        is_placed = not sensor.mounting.problems[triad.index]
        return not sensor.is_disabled and is_placed and triad.screening.problem != "frozen"

    def has_samples(triad: Triad) -> bool:
        return triad.screening.problem in ("", "clipped", "zeros")

    standby = np.array([[can_stand_in(s, triad) for triad in s.triads] for s in sensors])
    in_use = standby & [[t.is_blended and not s.is_slow for t in s.triads] for s in sensors]
    in_use &= [[sensor.is_available] for sensor in sensors]
    present = standby & [[has_samples(t) and not s.is_slow for t in s.triads] for s in sensors]
    return np.where(in_use.any(axis=0), in_use, present), standby


def _rank(sensors: list[Sensor]) -> Array:
    """Return each sensor's place in the order in which they are believed without a majority."""

    def doubts(k: int) -> tuple[bool, ...]:
        sensor = sensors[k]
        has_symptom = any(
            triad.state in (TriadState.SUSPECT, TriadState.FAULTY) for triad in sensor.triads
        )
        return (
            has_symptom,
            not sensor.is_reference,
            not sensor.is_trusted,
            not sensor.is_datum_sensor,
        )

    return np.argsort(sorted(range(len(sensors)), key=doubts))


def _lever_noise(
    sensors: list[Sensor], errors: _Errors, weights: Array, period: float
) -> tuple[Array, Array]:
    """Return the variance that the given lever arms add, since they need the rate's derivative.

    First that of the output (6,), then that of each sensor's distance from the others (K, 6).
    """
    of_output, apart = np.zeros(6), np.zeros((len(sensors), 6))
    levers = np.array([sensor.calibration.lever for sensor in sensors])
    if levers.any():
        rate_variance = (weights**2 * errors.white * period / errors.periods**2).sum(axis=0)[GYRO]
        centres = weights[:, ACCEL].T @ levers
        of_output[ACCEL] = np.diag(tangential_variance(centres, rate_variance, period))
        apart[:, ACCEL] = tangential_variance(levers - median(levers), rate_variance, period)
    return of_output, apart


def _disagreement(sensors: list[Sensor], weights: Array) -> Array:
    """Return (6,) the output's squared error, should the sensor that does not fit be right."""
    differences = [
        sensor.noise.level_misfit * (1 - own) ** 2
        for sensor, own in zip(sensors, weights, strict=True)
        if sensor.episode and sensor.episode.is_ambiguous
    ]
    return np.asarray(np.max(differences, axis=0)) if differences else np.zeros(6)
