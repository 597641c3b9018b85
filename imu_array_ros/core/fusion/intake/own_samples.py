"""What a sensor's own samples show, before any interpolation and without the other sensors."""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.differences import difference_gain
from imu_array_ros.core.fusion.intake.block import Delivery
from imu_array_ros.core.fusion.intake.stream import KEPT_ROWS
from imu_array_ros.core.types import ACCEL, GYRO, LARGEST, SECOND, TRIADS, Array

MEASURING_PERIOD = 0.01
"""s. Faster sensors are averaged down to about this period, so that all show the same vibration."""
SPIKE_CUT = 14.0
"""Squares are cut at this many times their upper quartile, which is 4.3 sigma."""
IDENTICAL_SHARE, FEWEST_IDENTICAL = 0.5, 5
"""Two topics are one device if this share of their triples of samples, and this many, are equal."""


class OwnSamples(NamedTuple):
    """One block of one sensor, in its own axes and units. Pairs hold gyro, then accelerometer."""

    values: tuple[Array, Array]  # (m, 3) each; the first is the last of the block before
    periods: tuple[float, float]  # s
    has_repeats: bool  # some axis may have read the same twice in a row
    density_squared: Array  # (6,) of its noise, if that were white
    differences: tuple[int, int]  # how many are behind that figure


def own_samples(delivery: Delivery, usual_period: float) -> OwnSamples:
    """Unpack a delivery and measure its noise. `usual_period`, in ns, stands in for its own."""
    gyro_period, accel_period = ((own or usual_period) / SECOND for own in delivery.periods)
    periods = gyro_period, accel_period
    rows = np.frombuffer(delivery.values[0]).reshape(-1, 6)
    is_usual = delivery.values[0] is delivery.values[1] and len(rows) > KEPT_ROWS
    if is_usual and rows.max() < LARGEST and (rows[1:] != rows[:-1]).all():
        density_squared, count = white_density_squared(rows, gyro_period)
        new = rows[KEPT_ROWS - 1 :]
        return OwnSamples(
            (new[:, GYRO], new[:, ACCEL]), periods, False, density_squared, (count, count)
        )

    values, densities, counts = [], [], []
    for packed, axes, period in zip(delivery.values, TRIADS, periods, strict=True):
        triad = np.frombuffer(packed).reshape(-1, 6)[:, axes]
        new = triad[KEPT_ROWS - 1 :]
        values.append(new[new[:, 0] < LARGEST])
        density_squared, count = white_density_squared(_fresh(triad[triad[:, 0] < LARGEST]), period)
        densities.append(density_squared)
        counts.append(count)
    return OwnSamples(
        (values[0], values[1]), periods, True, np.concatenate(densities), (counts[0], counts[1])
    )


def _fresh(values: Array) -> Array:
    """Drop the samples that repeat the one before, unless all do: repeats would hide the noise."""
    changed = (values[1:] != values[:-1]).any(axis=1)
    return np.asarray(values[1:][changed]) if changed.any() else values


def white_density_squared(values: Array, period: float) -> tuple[Array, int]:
    """Estimate each column's squared noise density, and say from how many differences.

    density^2 = period * mean(d^2) / 70, where d are the fourth differences of the samples. Smooth
    motion leaves almost nothing in d. Vibration does, and so counts as noise here. Unlike
    `noise_variance`, this cuts off spikes.
    """
    if (group := round(MEASURING_PERIOD / period)) > 1:
        whole = len(values) // group
        values = values[: whole * group].reshape(whole, group, values.shape[1]).sum(axis=1) / group
        period *= group
    if len(values) < 5:
        return np.zeros(values.shape[1]), 0
    steps = values[1:] - values[:-1]
    squares = np.square(steps[3:] - steps[:-3] - 3 * (steps[2:-1] - steps[1:-2]))
    squares.sort(axis=0)
    quartile = squares[len(squares) * 3 // 4]
    total = np.minimum(squares, SPIKE_CUT * quartile).sum(axis=0)
    return total * (period / difference_gain(4) / len(squares)), len(squares)


def duplicates(sensors: dict[int, OwnSamples]) -> dict[int, int]:
    """Return for each sensor that has an earlier one's samples, whatever the stamps, that one."""
    originals: dict[int, int] = {}
    for triad in (0, 1):
        seen: dict[int, set[float]] = {}
        for k, own in sensors.items():
            prints = _fingerprints(own.values[triad])
            for other, theirs in seen.items():
                least = max(IDENTICAL_SHARE * min(len(prints), len(theirs)), FEWEST_IDENTICAL)
                if other not in originals and len(prints & theirs) >= least:
                    originals.setdefault(k, other)
            seen[k] = prints
    return originals


def _fingerprints(values: Array) -> set[float]:
    """Return one number for each three samples in a row, which other samples hardly ever give."""
    mixed = values[:, 0] + math.e * values[:, 1] + math.pi * values[:, 2]
    return set((mixed[2:] + math.sqrt(2) * mixed[1:-1] + math.sqrt(3) * mixed[:-2]).tolist())
