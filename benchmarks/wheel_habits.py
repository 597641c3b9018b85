"""How sound sources of odometry differ from the truth. Each habit draws its own size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.integrate import cumulative_trapezoid

from imu_array_ros.core.simulate import START
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.types import SECOND, Array

VX, VY, WZ = 0, 1, 5
PER_SPEED = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 3.0])
"""The error of a twist whose wheels err by 1 m/s, if they are about half a metre apart."""


class Readings(NamedTuple):
    """One source's messages."""

    times: Array  # (n,) s
    twists: Array  # (n, 6)

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def only(self, kept: Array) -> "Readings":
        return Readings(self.times[kept], self.twists[kept])

    def stamped(self) -> tuple[Array, Array]:
        return START + np.round(self.times * SECOND).astype(np.int64), self.twists


Habit = Callable[[Readings, Generator], Readings]


@dataclass(frozen=True)
class Source:
    rate: float  # Hz
    scale: float  # its speed over the true one
    turn_scale: float  # the same for its rate of turn
    veer: float  # rad/m that it reports on a straight, since its wheels are unequal
    delay: float  # s by which its stamps are late
    habits: tuple[Habit, ...]

    @property
    def tells_turns(self) -> bool:
        return not set(self.habits) & {no_rate_of_turn, unmeasured_as_nan}

    def read(self, wheels: Vehicle, seed: int) -> Readings:
        """Return what it publishes if the wheels turn as those of this vehicle do."""
        times = np.arange(0.0, wheels.seconds, 1 / self.rate)
        moments, twists = times - self.delay, np.zeros((len(times), 6))
        twists[:, VX] = self.scale * wheels.speed(moments)
        twists[:, VY] = self.scale * wheels.sideways(moments)
        twists[:, WZ] = self.turn_scale * wheels.turn(moments) + self.veer * twists[:, VX]
        readings = Readings(times, twists)
        for k, habit in enumerate(self.habits):
            readings = habit(readings, np.random.default_rng([seed, k, 32]))
        return readings


def _measured(own: Readings) -> Array:
    """Return (6,): true for the parts of the twist that this vehicle has."""
    return np.asarray(own.twists.any(axis=0))


def _stands(own: Readings) -> Array:
    return np.asarray((np.abs(own.twists) < 1e-9).all(axis=1))


def white_noise(own: Readings, rng: Generator) -> Readings:
    """It is 0.3 to 2% of the usual speed, at most 5 cm/s, and absent while the wheels stand."""
    sigma = min(rng.uniform(0.003, 0.02) * np.quantile(np.abs(own.twists[:, VX]), 0.9), 0.05)
    noise = rng.normal(0, sigma, own.twists.shape) * PER_SPEED * _measured(own)
    return own._replace(twists=own.twists + noise * ~_stands(own)[:, None])


def encoder_ticks(own: Readings, rng: Generator) -> Readings:
    """It counts whole ticks of 0.05 to 1 mm in each period, so a steady speed repeats."""
    tick = 5e-5 * 20 ** rng.random() * np.maximum(PER_SPEED, 1.0)
    counts = np.round(cumulative_trapezoid(own.twists, own.times, axis=0, initial=0) / tick)
    ticks = np.diff(counts, axis=0)
    return Readings(own.times[1:], ticks * tick / own.period)


def open_loop(own: Readings, rng: Generator) -> Readings:
    """It publishes the command, which has three decimals and no noise."""
    return own._replace(twists=own.twists.round(3))


def rolling_mean(own: Readings, rng: Generator) -> Readings:
    """It averages up to 10 samples or 0.2 s. Its running sum leaves about 1e-15 at rest."""
    size = int(np.clip(round(0.2 / own.period), 1, 10))
    leaving = np.pad(own.twists, ((size, 0), (0, 0)))[:-size]
    means = np.cumsum(own.twists - leaving, axis=0) / size
    has_moved = np.cumsum(own.twists != 0, axis=0) > 0
    return own._replace(twists=means + has_moved * rng.normal(0, 1e-15, 6))


def noise_floor(own: Readings, rng: Generator) -> Readings:
    """At rest its speed is a few mm/s of noise, which is never negative."""
    floor = np.abs(rng.normal(0, rng.uniform(0.001, 0.005), len(own.times))) * _stands(own)
    return own._replace(twists=own.twists + np.outer(floor, np.eye(6)[VX]))


def no_rate_of_turn(own: Readings, rng: Generator) -> Readings:
    return own._replace(twists=np.where(np.arange(6) == WZ, 0.0, own.twists))


def unmeasured_as_nan(own: Readings, rng: Generator) -> Readings:
    """It has no rate of turn, and sends NaN for all that it does not measure."""
    return own._replace(twists=np.where(_measured(own) & (np.arange(6) != WZ), own.twists, np.nan))


def stamp_jitter(own: Readings, rng: Generator) -> Readings:
    """Its stamps are off by up to 20 ms, but stay in order."""
    reach = min(rng.uniform(0.002, 0.02), 0.4 * own.period)
    return own._replace(times=own.times + rng.uniform(-reach, reach, len(own.times)))


def lost_samples(own: Readings, rng: Generator) -> Readings:
    """It loses up to a fifth. It never loses two in a row, which at 1 Hz would be an outage."""
    is_hit = rng.random(len(own.times)) < rng.uniform(0.03, 0.3)
    return own.only(~(np.r_[False, is_hit[1:] & ~is_hit[:-1]]))


MEASURING: list[Habit] = [white_noise, encoder_ticks]
KINDS: list[Habit] = [*MEASURING, open_loop]
"""A source has one of these."""
QUIRKS: list[Habit] = [
    *(rolling_mean, noise_floor, no_rate_of_turn, unmeasured_as_nan, stamp_jitter, lost_samples)
]
"""It may also have any of these. They act in this order."""
ALL: list[Habit] = [*KINDS, *QUIRKS]
