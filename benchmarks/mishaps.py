"""What can happen to one sensor of a running array. Each mishap draws its own size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from imu_array_ros.core.simulate import smooth_step
from imu_array_ros.core.types import TRIADS, Array


class Stream(NamedTuple):
    """One sensor's messages. Times are in seconds."""

    stamps: Array
    values: Array
    arrivals: Array

    def only(self, kept: Array) -> "Stream":
        return Stream(self.stamps[kept], self.values[kept], self.arrivals[kept])

    def plus(self, error: Array) -> "Stream":
        return self._replace(values=self.values + error)

    def since(self, start: float) -> Array:
        """Return (n, 1): true for the messages after this time."""
        return (self.arrivals > start)[:, None]


Mishap = Callable[[Stream, float, Generator], Stream]
TYPICAL = np.repeat([1.0, 10.0], 3)
"""An error of 1 rad/s is about as bad as one of 10 m/s^2."""


def _away(own: Stream, start: float, rng: Generator) -> Stream:
    """Drop the messages of a restart, which takes 0.15 to 3 s."""
    return own.only((own.arrivals < start) | (own.arrivals > start + 0.15 * 20 ** rng.random()))


def _one_axis(rng: Generator) -> Array:
    return np.eye(6)[rng.integers(6)]


def _one_triad(rng: Generator) -> Array:
    return np.repeat(np.eye(2)[rng.integers(2)], 3)


def _turned(own: Stream, start: float, angle: float, rng: Generator) -> Stream:
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis))
    turned = np.hstack([turn.apply(own.values[:, axes]) for axes in TRIADS])
    return own._replace(values=np.where(own.since(start), turned, own.values))


def _held(own: Stream, start: float, axes: Array) -> Stream:
    last = own.values[np.searchsorted(own.arrivals, start)]
    return own._replace(values=np.where(own.since(start) & (axes > 0), last, own.values))


def death(own: Stream, start: float, rng: Generator) -> Stream:
    return own.only(own.arrivals < start)


def freeze(own: Stream, start: float, rng: Generator) -> Stream:
    return _held(own, start, np.ones(6) if rng.random() < 0.5 else _one_triad(rng))


def stuck_axis(own: Stream, start: float, rng: Generator) -> Stream:
    return _held(own, start, _one_axis(rng))


def dead_axis(own: Stream, start: float, rng: Generator) -> Stream:
    """One axis of the gyro keeps its noise, about any offset, but no longer follows the motion."""
    axis = np.eye(6)[rng.integers(3)] > 0
    noise = np.median(np.abs(np.diff(own.values[:, axis], 3, axis=0))) / 3
    reading = rng.uniform(-0.5, 0.5) + rng.normal(0, noise, (len(own.stamps), 1))
    return own._replace(values=np.where(own.since(start) & axis, reading, own.values))


def zeros(own: Stream, start: float, rng: Generator) -> Stream:
    return own._replace(values=own.values * ~own.since(start))


def not_finite(own: Stream, start: float, rng: Generator) -> Stream:
    return own.plus(np.where(own.since(start) & (_one_triad(rng) > 0), np.nan, 0.0))


def power_cycle(own: Stream, start: float, rng: Generator) -> Stream:
    return _away(own.plus(own.since(start) * rng.normal(0, 0.02, 6) * TYPICAL), start, rng)


def new_range(own: Stream, start: float, rng: Generator) -> Stream:
    factor = np.where(own.since(start), rng.choice([0.25, 0.5, 2.0, 4.0]), 1.0)
    return _away(own._replace(values=own.values * factor), start, rng)


def clock_reset(own: Stream, start: float, rng: Generator) -> Stream:
    """It restarts, and then counts its stamps from that moment."""
    stamps = own.stamps - own.since(start)[:, 0] * rng.uniform(100, 900)
    return _away(own._replace(stamps=stamps), start, rng)


def loss(own: Stream, start: float, rng: Generator) -> Stream:
    return own.only((own.arrivals < start) | (rng.random(len(own.stamps)) > rng.uniform(0.1, 0.4)))


def spikes(own: Stream, start: float, rng: Generator) -> Stream:
    hits = own.since(start) & (rng.random((len(own.stamps), 1)) < 0.02)
    return own.plus(hits * rng.normal(0, 0.5, own.values.shape) * TYPICAL)


def clipping(own: Stream, start: float, rng: Generator) -> Stream:
    limit = np.r_[[0.7 * np.abs(own.values[own.arrivals > start, :3]).max()] * 3, [np.inf] * 3]
    return own._replace(
        values=np.where(own.since(start), own.values.clip(-limit, limit), own.values)
    )


def bias_step(own: Stream, start: float, rng: Generator) -> Stream:
    return own.plus(own.since(start) * _one_axis(rng) * TYPICAL * 0.005 * 20 ** rng.random())


def bias_drift(own: Stream, start: float, rng: Generator) -> Stream:
    elapsed = np.maximum(own.arrivals - start, 0.0)[:, None]
    return own.plus(elapsed * _one_axis(rng) * TYPICAL * rng.uniform(1e-3, 5e-3))


def gain_step(own: Stream, start: float, rng: Generator) -> Stream:
    return own.plus(own.since(start) * own.values * _one_triad(rng) * rng.uniform(0.04, 0.15))


def slip(own: Stream, start: float, rng: Generator) -> Stream:
    return _turned(own, start, np.radians(rng.uniform(2, 10)), rng)


def knock(own: Stream, start: float, rng: Generator) -> Stream:
    return _turned(own, start, np.radians(rng.uniform(25, 150)), rng)


def delay(own: Stream, start: float, rng: Generator) -> Stream:
    late = own.since(start)[:, 0] * rng.uniform(0.015, 0.04)
    return Stream(own.stamps + late, own.values, own.arrivals + late)


def wandering_stamps(own: Stream, start: float, rng: Generator) -> Stream:
    phase = np.maximum(own.arrivals - start, 0.0) % rng.uniform(7, 12)
    late = rng.uniform(0.005, 0.04) * (smooth_step(phase / 0.3) - smooth_step((phase - 2.2) / 0.3))
    return Stream(own.stamps + late, own.values, own.arrivals + late)


def rattle(own: Stream, start: float, rng: Generator) -> Stream:
    noise = rng.normal(0, rng.uniform(0.01, 0.05), own.values.shape)
    return own.plus(own.since(start) * noise * TYPICAL)


def folded_tone(own: Stream, start: float, rng: Generator) -> Stream:
    tone = np.sin(2 * np.pi * rng.uniform(0.3, 6) * np.maximum(own.arrivals - start, 0.0))
    return own.plus(np.outer(tone, np.r_[0, 0, 0, rng.normal(size=3)]))


SELF_EVIDENT: list[Mishap] = [
    *(death, freeze, stuck_axis, zeros, not_finite, power_cycle, new_range, clock_reset),
    *(loss, spikes, clipping, rattle),
]
"""Those that show in the sensor's own stream. Two sensors cannot vote on any other."""
ALL: list[Mishap] = [
    *SELF_EVIDENT,
    *(bias_step, bias_drift, gain_step, slip, knock, delay, wandering_stamps, folded_tone),
    dead_axis,
]
