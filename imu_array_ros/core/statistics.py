"""Statistics of sensors at rest."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from imu_array_ros.core.types import Array, Samples

OUTLIER = 12.0
"""In sigmas. Healthy MEMS gyros have heavy tails, with samples out to 8."""
FLICKER = 2 * np.log(2) / np.pi
"""The Allan variance of flicker noise over the square of its bias instability."""
STARTS_PER_CLUSTER, FEWEST_STARTS = 8, 20_000
"""An Allan deviation takes at least this many clusters within the length of one, and in all."""


def rms(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def noise_ratio(fused_sigma: Array, single_sigma: Array) -> float | None:
    """Return fused over single sigma, each as the RMS of its axes; None if there is no noise."""
    return float(rms(fused_sigma) / rms(single_sigma)) if rms(single_sigma) > 1e-12 else None


def without_outliers(samples: Samples) -> tuple[Samples, Array]:
    """Return a resting sensor's samples without the gross outliers, and the stamps of those."""
    if len(samples.stamps) < 20:
        return samples, samples.stamps[:0]
    bad = np.zeros(len(samples.stamps), bool)
    for axis in samples.values.T:  # one at a time, since hours of samples are large
        distance = np.abs(axis - np.median(axis))
        # The 95th percentile, since a coarse converter can make the median distance zero.
        sigma = np.quantile(distance, 0.95) / 1.96
        bad |= (distance > OUTLIER * sigma) & (sigma > 0)
    if not bad.any():
        return samples, samples.stamps[:0]
    return Samples(samples.stamps[~bad], samples.values[~bad]), samples.stamps[bad]


class Allan(NamedTuple):
    taus: Array  # (m,) s
    deviations: Array  # (m, axes)
    clusters: Array  # (m,) how many independent averages each is made of


def averaging_sizes(count: int, per_decade: int = 8) -> Array:
    """Return sizes from 1 to `count`, evenly spaced on a logarithmic axis."""
    points = int(np.log10(max(count, 1)) * per_decade) + 1
    return np.unique(np.geomspace(1, max(count, 1), points).round().astype(int))


def running_sums(axis: Array) -> Array:
    """Return (n + 1,): the sums of the first 0 to n samples less their mean, as doubles."""
    sums = np.zeros(len(axis) + 1)
    sums[1:] = axis
    sums[1:] -= sums[1:].mean()
    return np.cumsum(sums, out=sums)


def allan_deviation(values: Array, rate: float) -> Allan:
    """Return the overlapping Allan deviation (IEEE 952) of samples (n, axes), n >= 3.

    Long clusters that start at neighbouring samples are nearly the same. So in a long recording
    only some of them are taken, which costs no accuracy.
    """
    sizes = averaging_sizes(len(values) // 3)
    deviations = np.zeros((len(sizes), values.shape[1]))
    for column, axis in enumerate(values.T):
        sums = running_sums(axis)
        for row, m in enumerate(sizes):
            skip = max(min(m // STARTS_PER_CLUSTER, len(values) // FEWEST_STARTS), 1)
            steps = sums[2 * m :: skip] - 2 * sums[m:-m:skip] + sums[: -2 * m : skip]
            deviations[row, column] = np.sqrt(steps @ steps / (2 * len(steps))) / m
    return Allan(sizes / rate, deviations, len(values) / sizes)


class NoiseFit(NamedTuple):
    """None stands for what the recording is too short to show."""

    density: float
    instability: float | None
    walk: float | None


def fit_noise(allan: Allan, axes: slice = slice(None)) -> NoiseFit:
    """Fit density^2 / tau + 0.44 instability^2 + walk^2 tau / 3 to the mean over these axes."""
    variance = np.mean(allan.deviations[:, axes] ** 2, axis=1)
    if not variance.min() > 0:
        return NoiseFit(float(np.sqrt(variance[0] * allan.taus[0])), None, None)
    # A low-pass filter or interpolation bends the first points; the density shows after them.
    used = (allan.taus >= min(0.05, allan.taus[-1] / 30)) & (
        allan.clusters < allan.clusters[0] / 3.5
    )
    used = used if used.sum() >= 6 else np.ones(len(used), bool)
    taus, variance = allan.taus[used], variance[used]
    # No model fits to better than a few per cent, however long the recording.
    error = np.sqrt(2 / (allan.clusters[used] * allan.deviations[:, axes].shape[1]) + 0.02**2)
    terms = np.column_stack([1 / taus, np.full(len(taus), FLICKER), taus / 3])

    def fitted(columns: list[int]) -> tuple[Array, float]:
        model, squares = variance, np.zeros(3)
        for _ in range(4):  # weigh by the model: weighing by the data would bias it low
            weights = 1 / (model * error)
            design = terms[:, columns] * weights[:, None]
            scale = np.linalg.norm(design, axis=0)
            solution, residual = nnls(design / scale, variance * weights)
            squares[columns] = solution / scale
            model = terms @ squares
        return squares, residual**2

    # Flicker and walk trade against each other, so flicker stays only if it is needed.
    (full, full_misfit), (simple, simple_misfit) = fitted([0, 1, 2]), fitted([0, 2])
    squares = full if simple_misfit > full_misfit + 15 else simple
    parts = terms[-1] * squares
    shown = allan.taus[-1] >= 2.0 and parts[1:].sum() > 3 * error[-1] * parts[0]
    floor = float(np.sqrt((terms @ squares).min() / FLICKER))
    walk = float(np.sqrt(squares[2])) if shown and parts[2] > parts.sum() / 3 else None
    return NoiseFit(float(np.sqrt(squares[0])), floor if shown else None, walk)
