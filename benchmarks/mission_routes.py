"""How ground vehicles drive. A route yields the legs of one round, and the first leg moves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from imu_array_ros.core.simulate import smooth_step
from imu_array_ros.core.simulate_vehicle import Profile, Vehicle
from imu_array_ros.core.types import Array


class Leg(NamedTuple):
    """The vehicle changes to this twist within `ramp`, and then keeps it for `hold`."""

    ramp: float  # s
    hold: float  # s
    speed: float = 0.0  # m/s
    turn: float = 0.0  # rad/s
    sideways: float = 0.0  # m/s


Route = Callable[[Generator], Iterator[Leg]]


def _either_way(rng: Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * rng.uniform(low, high))


def _stop(rng: Generator, ramp: float = 1.5) -> Leg:
    return Leg(ramp, float(rng.choice([0.3, 3.0, 6.0])))


def indoor(rng: Generator) -> Iterator[Leg]:
    """Drive straight and along a bend, stop, and turn on the spot."""
    speed = rng.uniform(0.5, 1.3)
    yield Leg(rng.uniform(1, 2), rng.uniform(3, 8), speed)
    yield Leg(1.0, rng.uniform(1, 5), speed * rng.uniform(0.7, 1), rng.uniform(-0.5, 0.5))
    yield _stop(rng)
    yield Leg(0.7, rng.uniform(0.5, 3), turn=_either_way(rng, 0.3, 1.0))
    yield _stop(rng, 0.7)


def docking(rng: Generator) -> Iterator[Leg]:
    """Approach slowly, creep into a dock at a few cm/s, wait, back out and turn away."""
    yield Leg(2.0, rng.uniform(3, 8), rng.uniform(0.1, 0.2), rng.uniform(-0.1, 0.1))
    yield Leg(2.0, rng.uniform(5, 12), rng.uniform(0.02, 0.05), rng.uniform(-0.02, 0.02))
    yield Leg(0.5, rng.uniform(3, 8))
    yield Leg(1.0, rng.uniform(3, 6), -rng.uniform(0.03, 0.08))
    yield Leg(1.0, rng.uniform(2, 5), turn=_either_way(rng, 0.2, 0.4))


def car(rng: Generator) -> Iterator[Leg]:
    """Take straights and curves of up to 2.5 m/s^2, and sometimes wait at a light."""
    for _ in range(2):
        speed = rng.uniform(6, 15)
        yield Leg(rng.uniform(8, 11), rng.uniform(1, 6), speed)
        yield Leg(2.0, rng.uniform(2, 6), speed, _either_way(rng, 0.5, 2.5) / speed)
    if rng.random() < 0.7:
        yield _stop(rng, 7.0)


def patrol(rng: Generator) -> Iterator[Leg]:
    """Never stop, so that the gyro bias shows at most once."""
    yield Leg(3.0, rng.uniform(3, 12), rng.uniform(0.7, 1.2))
    yield Leg(2.0, rng.uniform(1, 5), rng.uniform(0.5, 0.9), _either_way(rng, 0.1, 0.4))


def skid_steered(rng: Generator) -> Iterator[Leg]:
    """Weave and pivot. Its wheels slide in each turn, and so overstate it."""
    for _ in range(3):
        yield Leg(1.5, rng.uniform(2, 4), rng.uniform(0.5, 1.0), rng.uniform(-0.5, 0.5))
    yield Leg(1.5, rng.uniform(1, 3), turn=_either_way(rng, 0.4, 0.8))
    yield _stop(rng, 0.7)


def omnidirectional(rng: Generator) -> Iterator[Leg]:
    """Drive askew, then purely sideways, then in any direction while it turns."""
    yield Leg(1.5, rng.uniform(3, 6), rng.uniform(0.5, 1.0), sideways=rng.uniform(-0.5, 0.5))
    yield Leg(1.5, rng.uniform(2, 5), sideways=_either_way(rng, 0.2, 0.7))
    yield Leg(1.5, rng.uniform(2, 5), *rng.uniform(-0.5, 0.5, 3))
    yield _stop(rng)


def shunting(rng: Generator) -> Iterator[Leg]:
    """Reverse first, and change to forward with no stop between, as a forklift does."""
    yield Leg(1.5, rng.uniform(3, 8), -rng.uniform(0.5, 1.0), rng.uniform(-0.3, 0.3))
    yield Leg(3.0, rng.uniform(3, 8), rng.uniform(0.5, 1.5), rng.uniform(-0.3, 0.3))
    yield _stop(rng)


def hills(rng: Generator, top_speed: float) -> Callable[[Array], Array]:
    """Return slopes of up to 3 to 8 degrees. At top speed, a hill and a dale take 25 to 50 s."""
    steepest, length = np.radians(_either_way(rng, 3, 8)), top_speed * rng.uniform(25, 50)
    return lambda way: steepest * np.sin(2 * np.pi * way / length) ** 3


def vehicle_on(route: Route, rest: float, seconds: float, rng: Generator) -> Vehicle:
    """Rest, and then drive round after round. With no rest, the first leg is under way at 0 s."""
    legs: list[Leg] = []
    while sum(leg.ramp + leg.hold for leg in legs[1:]) < seconds + 1:
        legs += route(rng)
    ramps, holds, *parts = np.transpose(legs)
    starts = np.r_[0.0, np.cumsum(ramps + holds)[:-1]] + (rest or -ramps[0])

    def profile(levels: Array) -> Profile:
        before = np.r_[0.0, levels[:-1]]

        def values(times: Array) -> Array:
            k = np.maximum(np.searchsorted(starts, times) - 1, 0)
            share = smooth_step((times - starts[k]) / ramps[k])
            return np.asarray((1 - share) * before[k] + share * levels[k])

        return values

    speed, turn, sideways = map(profile, parts)
    return Vehicle(speed, turn, seconds, sideways)


BRISK_ROBOTS: list[Route] = [indoor, patrol, skid_steered, omnidirectional, shunting]
"""Those that reach 0.5 m/s in every round, and are light enough to carry."""
BRISK: list[Route] = [*BRISK_ROBOTS, car]
ALL: list[Route] = [*BRISK, docking]
OUTDOORS: list[Route] = [car, patrol, skid_steered]
"""Those that may meet hills."""
