"""Each sensor's noise, measured at rest and in motion.

Two measures check each other. A sensor's *own* fourth differences hold its noise and whatever
vibration all sensors share; they are precise, and blind to slow motion. The three-cornered *hat*
(Gray and Allan, 1974) takes the differences between sensors, so it holds no shared motion, but it
is coarse for a quiet sensor among noisy ones. The own measure is used within the hat's error bars.
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.robust import median
from imu_array_ros.core.fusion.synchroniser import LaneSummary
from imu_array_ros.core.types import LARGEST, Array

MEMORY = 10.0
FLOOR = (1e-12, 1e-10)
"""The least variance of a gyro and an accelerometer; simulators may send no noise at all."""
CALM = (0.01**2, 0.08**2)
"""A lone gyro or accelerometer that varies less than this shows nothing but its noise."""


class OwnBlock(NamedTuple):
    """What each sensor's own samples of one triad show, in its own axes."""

    variance: Array  # (K, 3)
    support: Array  # (K,) differences behind it
    steps: Array  # (K,) pairs of consecutive samples
    repeats: Array  # (K,) pairs that are equal


class OwnSamples:
    """Differences each sensor's own samples, carrying the last four from block to block."""

    def __init__(self, count: int) -> None:
        self._tails = np.full((count, 4, 6), np.nan)

    def skip(self, lanes: list[LaneSummary]) -> None:
        """Go on from the end of a block that was not measured."""
        for tail, lane in zip(self._tails, lanes, strict=True):
            tail[:] = np.reshape(lane.values[-24:], (4, 6)) if len(lane.values) >= 24 else np.nan

    def measure(self, lanes: list[LaneSummary]) -> tuple[OwnBlock, OwnBlock]:
        count, longest = len(lanes), max(len(lane.values) for lane in lanes) // 6
        flat = np.full((count, 6 * (4 + max(longest, 1))), np.nan)
        flat[:, :24] = self._tails.reshape(count, 24)
        for k, lane in enumerate(lanes):
            end = 24 + len(lane.values)
            flat[k, 24:end] = np.fromiter(lane.values, float, end - 24)
            self._tails[k].flat = flat[k, end - 24 : end]
        samples = np.ascontiguousarray(flat.reshape(count, -1, 6).transpose(1, 0, 2))
        samples[samples > LARGEST] = np.nan
        steps = samples[1:] - samples[:-1]
        fourth = steps[3:] - steps[:-3] - 3 * (steps[2:-1] - steps[1:-2])
        squares = np.sort(fourth * fourth / 70, axis=0).reshape(len(fourth), -1)
        counts = (squares == squares).sum(axis=0)
        # Spikes are cut at 4.3 sigma, judged by the upper quartile.
        quartile = squares[counts * 3 // 4, np.arange(6 * count)]
        cut = np.minimum(squares, np.where(quartile > 0, 14 * quartile, np.inf))
        variance = (np.where(cut == cut, cut, 0.0).sum(axis=0) / np.maximum(counts, 1)).reshape(
            -1, 6
        )
        moved = (np.abs(steps[3:]).reshape(-1, 3) @ np.ones(3)).reshape(-1, count, 2)
        pairs, repeats = (moved == moved).sum(axis=0), (moved == 0).sum(axis=0)
        return (
            OwnBlock(variance[:, :3], counts[0::6], pairs[:, 0], repeats[:, 0]),
            OwnBlock(variance[:, 3:], counts[3::6], pairs[:, 1], repeats[:, 1]),
        )


class Noise:
    """The variance of one sample of each sensor, for one triad, in array axes."""

    def __init__(self, count: int, triad: int) -> None:
        self._floor, self.calm = FLOOR[triad], CALM[triad]
        self.variance = np.full((count, 3), self.calm)
        self.colour = 1.0
        """Density squared over variance times period: above 1 behind a low-pass filter."""
        self._own = np.zeros((count, 3))
        self._own_count = np.zeros(count)
        self._hat = np.zeros((count, 3))
        self._hat_error = np.zeros((count, 3))  # its standard error from a single sample
        self._hat_count = np.zeros(count)
        self._colours, self._colour_count = 0.0, 0.0

    @property
    def known(self) -> Array:
        return self._own_count >= 4

    def forget(self, sensors: Array) -> None:
        self._own_count[sensors] = self._hat_count[sensors] = 0.0

    def is_only_noise(self, signal: Array) -> bool:
        """Tell a lone sensor's noise from motion: it shows its whole variance in short slices."""
        length, whole = len(signal) // 4, signal.var(axis=0)
        if length < 3:
            return False
        within = signal[: 4 * length].reshape(4, length, 3).var(axis=1, ddof=1).mean(axis=0)
        return bool((whole < self.calm).all() and (within >= 0.7 * whole).all())

    def learn_own(self, variance: Array, count: Array, learners: Array, seconds: float) -> None:
        """Take in the own measure (K, 3) of the sensors that are `learners`."""
        learners = learners & (count > 0)
        if not learners.any():
            return
        # An axis that sat still between two steps of its converter is not free of noise.
        variance = np.where(variance > 0, variance, median(variance[learners]))
        self._own_count = self._memory(
            self._own, variance, self._own_count, count, learners, seconds
        )
        share = learners * count / np.maximum(self._own_count, 1)
        self._own += share[:, None] * (variance - self._own)

    def learn_hat(
        self,
        deviations: Array,
        count: Array,
        kept: Array,
        known: Array,
        members: Array,
        seconds: float,
    ) -> None:
        """Take in the deviations (n, K, 3) of the `members` from their own means.

        `kept` (K,) is the share of variance that interpolation left, and `known` (K, 3) is
        variance in the deviations that is not the sensors' own.
        """
        size = int(members.sum())
        if not size:
            return
        part, samples = deviations[:, members], count[members, None]
        if size > 1:
            part = part - (np.full(size, 1 / size) @ part)[:, None]
        spread = (part * part).sum(axis=0) / np.maximum(samples - 1, 1)
        own = self._own[members]
        net = spread - known[members] * (size > 1)
        factor = size / (size - 2) if size > 2 else float(size)
        hat, error = np.zeros_like(self._hat), np.zeros_like(self._hat)
        hat[members] = factor * (net - (size > 2) * net.sum(axis=0) / max(size * (size - 1), 1))
        error[members] = 1.5 * factor * spread
        if size == 2:  # two sensors show only the sum of their variances
            shares = own * kept[members, None] + self._floor
            hat[members] *= 2 * shares / shares.sum(axis=0)
        hat, error = hat / kept[:, None], error / kept[:, None]
        self._hat_count = self._memory(
            self._hat_error, error, self._hat_count, count, members, seconds
        )
        share = (members * count / np.maximum(self._hat_count, 1))[:, None]
        self._hat += share * (hat - self._hat)
        self._hat_error += share * (error - self._hat_error)

    def learn_colour(self, ratio: float, degrees: float) -> None:
        """Take in the variance of slice means over what white noise would give."""
        self._colour_count = min(self._colour_count + degrees, max(1000.0, 20 * degrees))
        self._colours += degrees / self._colour_count * (min(ratio, 100.0) - self._colours)
        # A little colour is left alone: consumers also read the variance as that of one sample.
        threshold = 1.25 + 3 * np.sqrt(2 / self._colour_count)
        blend = min(max((self._colours - threshold) / 0.25, 0.0), 1.0)
        self.colour = 1.0 + blend * (self._colours - 1.0)

    def settle(self) -> None:
        """Renew `variance` from the two measures."""
        known = self.known
        if not known.any():
            return
        variance = self._own.copy()
        checked = known & (self._hat_count > 0)
        if checked.any():
            own, hat = self._own[checked] + self._floor, self._hat[checked]
            error = self._hat_error[checked] / np.sqrt(self._hat_count[checked, None])
            total, doubt = own.sum(axis=0), (error * error).sum(axis=0)
            scale = 1 + (hat.sum(axis=0) / total - 1) * total**2 / (total**2 + 30 * doubt)
            bounded = np.clip(own * scale, hat - 3 * error, hat + 3 * error)
            least = np.minimum(own, np.maximum(median(bounded), median(error))) / 4
            variance[checked] = np.maximum(bounded, least)
        variance[~known] = median(variance[known])
        self.variance = np.maximum(variance, self._floor)

    def _memory(
        self, old: Array, new: Array, total: Array, count: Array, learners: Array, seconds: float
    ) -> Array:
        """Return the samples to average over: few when all the sensors change together."""
        ratio = (new[learners].sum(axis=1) + self._floor) / (
            old[learners].sum(axis=1) + self._floor
        )
        typical = float(median(ratio))
        limit = 1.5 + 8 / np.sqrt(count[learners].sum())
        steady = 1 / limit < typical < limit
        longest = np.maximum(count * MEMORY / seconds, 100) if steady else 1.5 * count
        return np.where(learners, np.minimum(total + count, longest), total)
