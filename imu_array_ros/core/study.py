"""The paper's study of an array at rest, with Allan deviation and correlation added."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation import error_model
from imu_array_ros.core.navigation.error_model import BA, BG, STATES
from imu_array_ros.core.rotations import shortest_turn
from imu_array_ros.core.statistics import (
    Allan,
    NoiseFit,
    allan_deviation,
    averaging_sizes,
    fit_noise,
    rms,
    running_sums,
)
from imu_array_ros.core.types import SECOND, TRIADS, Array, Samples

HORIZON = 100.0
"""Seconds over which the paper propagates its errors."""
LEVEL = np.radians(5.0)
PARTS = 10
FEWEST_CLUSTERS = 8
MOST_COMPARED = 50_000


def mean_and_sigma(values: Array) -> tuple[Array, Array]:
    """Work in double precision, on one axis at a time: hours of samples are large."""
    axes = (axis.astype(float) for axis in values.T)
    mean, sigma = np.transpose([(axis.mean(), axis.std(ddof=1)) for axis in axes])
    return mean, sigma


@dataclass(frozen=True)
class StreamAtRest:
    """One sensor, or the fused one, at rest. Arrays hold gyro then accelerometer axes."""

    count: int
    rate: float
    mean: Array
    sigma: Array
    allan: Allan
    fits: tuple[NoiseFit, NoiseFit]

    @classmethod
    def of(cls, samples: Samples) -> "StreamAtRest":
        values, steps = samples.values, np.diff(samples.stamps)
        rate = float(SECOND / steps[steps <= max(3.5 * np.median(steps), 3e7)].mean())
        allan = allan_deviation(values, rate)
        fits = fit_noise(allan, TRIADS[0]), fit_noise(allan, TRIADS[1])
        return cls(len(values), rate, *mean_and_sigma(values), allan, fits)


def nearest(samples: Samples, stamps: Array) -> Array:
    """Return the samples nearest to these stamps. Interpolation would make them look quieter."""
    own = samples.stamps[: np.searchsorted(samples.stamps, stamps[-1]) + 1]
    middles = own[:-1] + np.diff(own) // 2
    return np.asarray(samples.values[np.searchsorted(middles, stamps)], float)


def sigma_of_means(values: Array, sizes: Array) -> Array:
    """Return (sizes, 6): the scatter of means over that many samples."""
    sums = map(running_sums, values.T)
    return np.transpose([[np.diff(own[::m]).std(ddof=1) / m for m in sizes] for own in sums])


class Averaging(NamedTuple):
    seconds: Array  # (m,)
    single: Array  # (m, 6), RMS over the sensors
    fused: Array  # (m, 6)
    sizes: Array  # (m,) fused samples


class States(NamedTuple):
    """The paper's nine navigation errors against time, with the biases left in."""

    times: Array  # (m,)
    means: Array  # (K + 1, m, 9); the array comes last
    sigmas: Array  # (K + 1, m, 9)

    def ratio(self, values: Array) -> Array:
        """Return the array's value over the RMS of the sensors', at the end."""
        return np.asarray(np.abs(values[-1, -1]) / np.maximum(rms(values[:-1, -1], axis=0), 1e-300))


class Study:
    """`samples` and `fused` hold one rest, in the array's axes and on its clock.

    `sensors` has the `StreamAtRest` of each entry of `samples`.
    """

    def __init__(
        self,
        samples: dict[str, Samples],
        sensors: dict[str, StreamAtRest],
        fused: Samples,
        gravity: float,
    ) -> None:
        self.samples, self.fused_samples, self.gravity = samples, fused, gravity
        self.sensors = sensors
        self.fused = StreamAtRest.of(fused)
        self.seconds = float(fused.stamps[-1] - fused.stamps[0]) / SECOND
        self.single_sigma = rms([own.sigma for own in self.sensors.values()], axis=0)
        up = self.fused.mean[3:] / np.linalg.norm(self.fused.mean[3:])
        self.taken_as_level = bool(np.abs(up).max() > np.cos(LEVEL))
        self.truth = np.concatenate(
            [np.zeros(3), gravity * (np.round(up) if self.taken_as_level else up)]
        )

    def worst_first(self) -> list[str]:
        """Order the sensors by their noise against the others', gyro and accelerometer alike."""
        typical = np.maximum(self.single_sigma, 1e-300)
        return sorted(self.sensors, key=lambda name: -rms(self.sensors[name].sigma / typical))

    def subsets(self, count: int) -> dict[int, Array]:
        """Return the first samples of the plain mean of the worst one, some, and all sensors."""
        stamps, names = self.fused_samples.stamps[:count], self.worst_first()
        sums = np.cumsum([nearest(self.samples[name], stamps) for name in names], axis=0)
        return {
            k: sums[k - 1] / k for k in sorted({1, max(round(0.4 * len(names)), 1), len(names)})
        }

    def averaging(self) -> Averaging:
        fused = self.fused
        sizes = averaging_sizes(fused.count // FEWEST_CLUSTERS, per_decade=5)
        singles = []
        for name, own in self.sensors.items():
            own_sizes = np.clip(np.round(sizes * own.rate / fused.rate), 1, own.count // 2)
            singles.append(sigma_of_means(self.samples[name].values, own_sizes.astype(int)))
        of_fused = sigma_of_means(self.fused_samples.values, sizes)
        return Averaging(sizes / fused.rate, rms(singles, axis=0), of_fused, sizes)

    def correlation(self) -> Array:
        """Return (2, K, K) for gyros and accelerometers, with each second's mean taken out."""
        size = min(max(round(self.fused.rate), 2), self.fused.count)
        count = min(self.fused.count, MOST_COMPARED, 10**6 // len(self.sensors)) // size * size
        stamps = self.fused_samples.stamps[: max(count, size)]
        series = np.array([nearest(own, stamps) for own in self.samples.values()])
        series = series.reshape(len(series), -1, size, 2, 3)
        series -= series.mean(axis=2, keepdims=True)
        products = np.array(
            [np.tensordot(t, t, ([1, 2, 3],) * 2) for t in np.moveaxis(series, 3, 0)]
        )
        scale = np.sqrt(np.maximum(np.einsum("tkk->tk", products), 1e-200))
        return np.asarray(products / scale[:, :, None] / scale[:, None])

    def stationarity(self) -> tuple[Array, Array]:
        """Return (parts, 6) twice: each part's mean in white-noise sigmas, and relative sigma."""
        values, sigma = self.fused_samples.values, np.maximum(self.fused.sigma, 1e-12)
        parts = np.array_split(values, min(PARTS, len(values) // 4))
        means, sigmas = np.swapaxes([mean_and_sigma(part) for part in parts], 0, 1)
        counts = np.array([[len(part)] for part in parts])
        return (means - self.fused.mean) * np.sqrt(counts) / sigma, sigmas / sigma

    def states(self) -> States:
        """Propagate each stream's bias and white noise as the paper does."""
        times = np.linspace(0.0, HORIZON, 26)
        streams = [*self.sensors.values(), self.fused]
        up = self.truth[3:] / self.gravity
        mat_nb = shortest_turn(up, np.array([0.0, 0.0, 1.0]))
        means, sigmas = np.zeros((2, len(streams), len(times), 9))
        for k, stream in enumerate(streams):
            bias, density = np.zeros(STATES), stream.sigma / np.sqrt(stream.rate)
            bias[BG], bias[BA] = np.split(stream.mean - self.truth, 2)
            for i, time in enumerate(times):
                transition, noise = error_model.at_rest(
                    self.gravity, density, np.zeros(6), time, mat_nb
                )
                means[k, i], sigmas[k, i] = (transition @ bias)[:9], np.sqrt(np.diag(noise)[:9])
        return States(times, means, sigmas)
