"""A simulated ground vehicle: the path of an array on it, and what its wheels measure."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.spatial.transform import Rotation

from imu_array_ros.core.simulate import START, Path, smooth_step
from imu_array_ros.core.types import SECOND, Array

Profile = Callable[[Array], Array]
"""From times (n,) to values (n,)."""
ROCKING = 0.002
"""rad by which rough ground rolls and pitches a vehicle."""
SHAKING_HERTZ = np.array([[4.3, 5.9, 7.7], [13.1, 16.3, 11.3]])
"""Two tones each for east, north and up. A sensor at 50 Hz still resolves them."""


def pulse(times: Array, start: float, end: float, edge: float = 1.0) -> Array:
    """Rise to 1 from `start` on and fall back from `end` on, each within `edge` seconds."""
    return smooth_step((times - start) / edge) - smooth_step((times - end) / edge)


@dataclass(frozen=True)
class Vehicle:
    """It drives from the origin. Its axes are REP 103's."""

    speed: Profile  # m/s, forward
    turn: Profile  # rad/s
    seconds: float
    sideways: Profile = np.zeros_like  # m/s, to the left
    climb: Profile = np.zeros_like  # m/s
    roughness: float = 1.0  # times ROCKING, while it moves
    array_rpy: Array = field(default_factory=lambda: np.zeros(3))  # the array's pose on it
    array_position: Array = field(default_factory=lambda: np.zeros(3))
    slope: Callable[[Array], Array] = np.zeros_like  # rad uphill, by the metres driven forward
    shaking: float = 0.0  # m/s^2, RMS per axis, while it moves
    yaw: float = 0.0  # rad from east, at the start
    sway: float = 0.0  # rad for each m/s, by which it rolls and pitches slowly

    @cached_property
    def _integrals(self) -> tuple[PPoly, PPoly, PPoly]:
        """The angle turned, the way driven and the position, each but for a constant."""
        grid = np.arange(-1.0, self.seconds + 1.0, 0.02)
        speed = self.speed(grid)
        turned, driven = (CubicSpline(grid, v).antiderivative() for v in (self.turn(grid), speed))
        heading = self.yaw + turned(grid) - turned(0.0)
        slope = self.slope(driven(grid) - driven(0.0))
        level = (speed * np.cos(slope) + 1j * self.sideways(grid)) * np.exp(1j * heading)
        rise = speed * np.sin(slope) + self.climb(grid)
        velocity = np.column_stack([level.real, level.imag, rise])
        return turned, driven, CubicSpline(grid, velocity).antiderivative()

    def pose(self, times: Array) -> tuple[Array, Rotation]:
        """Return the vehicle's own positions and attitudes."""
        turned, driven, position = (each(times) - each(0.0) for each in self._integrals)
        moving = np.tanh(4 * (self.speed(times) ** 2 + self.sideways(times) ** 2))[:, None]
        bumps = np.sin(np.outer(times, [5.3, 7.1])) + np.sin(np.outer(times, [12.9, 3.7]))
        swaying = self.sway * self.speed(times)[:, None] * np.sin(np.outer(times, [2.3, 3.1]))
        rocking = self.roughness * ROCKING * moving * bumps + swaying
        angles = np.column_stack([rocking, self.yaw + turned])
        angles[:, 1] -= self.slope(driven)  # a positive pitch lowers the nose
        if self.shaking:
            for tones in 2 * np.pi * SHAKING_HERTZ:
                position += self.shaking * moving * np.sin(np.outer(times, tones)) / tones**2
        return position, Rotation.from_euler("xyz", angles)

    def path(self, times: Array) -> tuple[Array, Array]:
        """The array's path, for `simulate`."""
        position, attitude = self.pose(times)
        array = attitude * Rotation.from_euler("xyz", self.array_rpy)
        return position + attitude.apply(self.array_position), array.as_euler("xyz")

    def odometry(
        self, seed: int, rate: float = 50.0, scale: float = 1.0, noise: float = 0.01
    ) -> tuple[Array, Array]:
        """Return stamps (n,) and twists (n, 6). Wheels that stand have no noise."""
        times = np.arange(0.0, self.seconds, 1 / rate)
        twists = np.zeros((len(times), 6))
        twists[:, [0, 1, 5]] = np.transpose(
            [f(times) for f in (self.speed, self.sideways, self.turn)]
        )
        errors = np.random.default_rng([seed, 7]).normal(0.0, noise, twists.shape)
        stamps = START + np.round(times * SECOND).astype(np.int64)
        return stamps, scale * twists + errors * (np.abs(twists) > 1e-9)


def car(start: float = 10.0, run_up: float = 10.0) -> Path:
    """Rest, accelerate to 20 m/s, hold a curve of 150 m for 40 s, and brake to a stop in 4 s."""
    cruise, end = start + run_up, start + run_up + 70.0

    def speed(times: Array) -> Array:
        return 20 * (smooth_step((times - start) / run_up) - smooth_step((times - cruise - 55) / 4))

    def turn(times: Array) -> Array:
        return np.asarray(speed(times) / 150 * pulse(times, cruise + 5, cruise + 45, 3.0))

    vehicle = Vehicle(speed, turn, end, roughness=0.0)
    return lambda times: vehicle.path(np.minimum(times, end))


def ground_robot(
    legs: list[tuple[float, float, float]], yaw: float = 0.0, sway: float = 0.0
) -> Path:
    """Drive legs of (seconds, m/s, rad/s) on a smooth, level floor."""
    seconds, speeds, rates = np.transpose(legs)
    ends = np.cumsum(seconds)

    def profile(levels: Array) -> Profile:
        return lambda times: levels[0] + smooth_step(times[:, None] - ends[:-1]) @ np.diff(levels)

    speed, turn = profile(speeds), profile(rates)
    return Vehicle(speed, turn, ends[-1] + 1.0, roughness=0.0, yaw=yaw, sway=sway).path


def errands(seconds: float, start: float = 6.0, speed: float = 1.0) -> Vehicle:
    """Rest, and then in every 30 s drive a winding stretch, stop, turn on the spot and wait."""

    def forward(times: Array) -> Array:
        driving = pulse((times - start) % 30, 0.0, 19.0, 2.0) * (times > start)
        return np.asarray(speed * driving * (1 + 0.3 * np.sin(0.7 * times)))

    def turn(times: Array) -> Array:
        within = (times - start) % 30
        winding = 0.3 * np.sin(0.45 * times) * pulse(within, 3.0, 17.0, 2.0)
        return np.asarray((winding + 0.6 * pulse(within, 22.0, 25.0)) * (times > start))

    return Vehicle(forward, turn, seconds)
