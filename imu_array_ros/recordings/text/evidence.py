"""Which candidates are a gyro and an accelerometer, as far as their numbers show.

A gyro w and an accelerometer of one body belong together by the motion: the direction of gravity
turns as up' = up x w. Without that evidence, a pair is offered only if it has no rival.
"""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import GRAVITY, Array
from imu_array_ros.recordings.text.candidates import ColumnChoice, candidates
from imu_array_ros.recordings.text.columns import ACCEL_UNITS, Column

BLOCK_ROWS = (5, 20, 80)
"""Rows that are averaged against noise and vibration. The rate is not known, so each is tried."""
GRAVITY_TOLERANCE = 0.35
"""The log of the factor by which motion may change the usual size of an acceleration."""
LEAST_AGREEMENT = 0.3
"""Real gyros reach 0.3 to 0.5 on cars and 0.9 in the hand. Magnetometers stay under 0.2."""
BEYOND_CHANCE = 4.0
"""Over n blocks, an agreement counts from this many times 1 / sqrt(n)."""
WIDE_TILT = 0.3
"""rad RMS. If gravity swings this far, the body turns, and a gyro must agree with it."""
SMALLEST_RATE, LARGEST_BIAS = 2e-4, 0.1
"""rad/s. Earth's field is less than the first in tesla, and more than the second in gauss."""
STEADIEST = 0.5
"""A gyro's usual value is a bias, or less than this share of its swings. A field's is more."""
SMOOTHEST = 0.2
"""A gyro's steps from row to row reach this share of its swings. Those of an angle do not."""
MOST_ACCELEROMETERS = 8
"""So many of the likeliest are compared with every gyro."""
_COUNTS = re.compile(r"raw|adc|lsb|count", re.I)


class Pair(NamedTuple):
    gyro: ColumnChoice
    accel: ColumnChoice
    agreement: float

    @property
    def is_confirmed(self) -> bool:
        return self.agreement >= LEAST_AGREEMENT


def are_counts(values: Array) -> bool:
    return bool((values == values.round()).all())


def _block_means(vectors: Array, length: int = BLOCK_ROWS[1]) -> Array:
    length = min(length, len(vectors))
    return vectors[: len(vectors) // length * length].reshape(-1, length, 3).mean(axis=1)


def _directions(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30))


def accel_unit(forces: Array) -> str | None:
    """Return the unit in which these have the size of gravity, if there is one."""
    size = float(np.median(np.linalg.norm(_block_means(forces), axis=1))) + 1e-12
    errors = {unit: abs(np.log(size * factor / GRAVITY)) for unit, factor in ACCEL_UNITS.items()}
    return next((unit for unit, error in errors.items() if error < GRAVITY_TOLERANCE), None)


def _has_steady_size(forces: Array) -> bool:
    low, usual, high = np.quantile(np.linalg.norm(_block_means(forces), axis=1), [0.25, 0.5, 0.75])
    return bool(high - low < GRAVITY_TOLERANCE * usual)


def _correlation(rates: Array, forces: Array) -> float:
    """Return the correlation of how gravity turns with how the rates would turn it, or 0."""
    best, unbiased = 0.0, rates - np.median(rates, axis=0)
    for length in BLOCK_ROWS:
        rate, up = _block_means(unbiased, length), _directions(_block_means(forces, length))
        told, seen = np.cross(up[1:] + up[:-1], rate[1:] + rate[:-1]), np.diff(up, axis=0)
        correlation = (told * seen).sum() / (np.linalg.norm(told) * np.linalg.norm(seen) + 1e-30)
        if correlation * np.sqrt(len(seen)) > BEYOND_CHANCE:
            best = max(best, float(correlation))
    return best


def _agreement(rates: Array, forces: Array) -> float:
    """Angles may correlate by chance, but then their changes do so better."""
    own = _correlation(rates, forces)
    return own if own and own > _correlation(np.gradient(rates, axis=0), forces) else 0.0


def _tilts_widely(forces: Array) -> bool:
    return bool(_directions(_block_means(forces)).std(axis=0).max() > WIDE_TILT)


def _looks_like_a_gyro(rates: Array) -> bool:
    """A gyro is noisy, and hovers about zero."""
    usual, swings = np.linalg.norm(np.median(rates, axis=0)), rates.std(axis=0)
    steps = np.diff(rates, axis=0)
    is_noisy = (steps.std(axis=0) > SMOOTHEST * swings).any() and steps.any(axis=1).mean() > 0.5
    is_near_zero = usual < max(LARGEST_BIAS, STEADIEST * np.linalg.norm(swings))
    return bool(is_noisy and is_near_zero and np.abs(rates).max() > SMALLEST_RATE)


class _Judge:
    """Weighs candidates by the `values` (rows, columns) of a table."""

    def __init__(self, columns: list[Column], values: Array) -> None:
        self._labels, self._values = {column.index: column.label for column in columns}, values

    def of(self, candidate: ColumnChoice) -> Array:
        return self._values[:, list(candidate.indices)]

    def varying(self, found: list[ColumnChoice]) -> list[ColumnChoice]:
        return [each for each in found if np.ptp(self.of(each), axis=0).all()]

    def oddness(self, candidate: ColumnChoice) -> float:
        """Return a penalty for raw counts, and for axes whose noise is not alike."""
        own, labels = self.of(candidate), [self._labels[i] for i in candidate.indices]
        is_raw = any(map(are_counts, own.T)) or any(map(_COUNTS.search, labels))
        noise = [np.median(axis[axis > 0]) for axis in np.abs(np.diff(own, axis=0)).T]
        return 3.0 * is_raw + float(np.log10(max(noise) / min(noise)))

    def accelerometers(self, found: list[ColumnChoice]) -> list[ColumnChoice]:
        """Keep those whose size is steady, and is that of gravity unless they are raw counts."""
        fitting = [
            each
            for each in self.varying(found)
            if (accel_unit(self.of(each)) or are_counts(self.of(each)))
            and (each.is_named or _has_steady_size(self.of(each)))
        ]
        return sorted(fitting, key=self.oddness)[:MOST_ACCELEROMETERS]

    def preferring_si(self, pairs: list[Pair]) -> list[Pair]:
        """Many vectors have a size near 1, but few have one near 9.8 by chance."""
        return [pair for pair in pairs if accel_unit(self.of(pair.accel)) == "m/s2"] or pairs

    def penalty(self, pair: Pair) -> float:
        return self.oddness(pair.gyro) + self.oddness(pair.accel) - 3 * pair.agreement

    def is_possible(self, pair: Pair) -> bool:
        """Tell this of a pair that the motion does not confirm."""
        if _tilts_widely(self.of(pair.accel)):
            return False
        return pair.gyro.is_named or _looks_like_a_gyro(self.of(pair.gyro))

    def point_apart(self, one: ColumnChoice, other: ColumnChoice) -> bool:
        """Tell whether these are two vectors, and neither a copy nor a shifted run of one."""
        if set(one.indices) & set(other.indices):
            return False
        first, second = (_directions(_block_means(self.of(each))) for each in (one, other))
        return bool(np.median(np.linalg.norm(first - second, axis=1)) > WIDE_TILT)


def likeliest_pair(free: list[Column], values: Array) -> Pair | None:
    """Return the gyro and the accelerometer among these columns, unless there is a doubt."""
    judge = _Judge(free, values)
    gyros = judge.varying(candidates(free, "gyro"))
    pairs = [
        Pair(gyro, accel, _agreement(judge.of(gyro), judge.of(accel)))
        for gyro, accel in product(gyros, judge.accelerometers(candidates(free, "accel")))
        if not set(gyro.indices) & set(accel.indices)
    ]
    if confirmed := judge.preferring_si([pair for pair in pairs if pair.is_confirmed]):
        best = min(confirmed, key=judge.penalty)
        # A magnetic field turns with the gyro just as gravity does.
        has_rival = not best.accel.is_named and any(
            judge.point_apart(best.accel, pair.accel) for pair in confirmed
        )
        return None if has_rival else best
    possible = judge.preferring_si([pair for pair in pairs if judge.is_possible(pair)])
    are_named = all(pair.gyro.is_named and pair.accel.is_named for pair in possible)
    return min(possible, key=judge.penalty, default=None) if are_named or not possible[1:] else None
