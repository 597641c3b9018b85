"""What can happen to a robot on its mission. Each event draws its own size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from wheel_habits import VX, Readings, Source

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.simulate_vehicle import Profile, Vehicle, pulse
from imu_array_ros.core.types import SECOND, Array, Samples

LONGEST_BRIDGE = 2.0
"""s of missing odometry that the accelerometers are expected to make up for."""


class Log(NamedTuple):
    """All that a method gets."""

    imus: list[Samples]
    wheels: Readings


@dataclass(frozen=True)
class Robot:
    vehicle: Vehicle
    sensors: list[sim.SimulatedSensor]
    source: Source
    seed: int

    @cached_property
    def log(self) -> Log:
        """What it records if nothing goes wrong."""
        made = sim.simulate(self.sensors, self.vehicle.path, self.vehicle.seconds, self.seed)
        return Log(list(made.samples.values()), self.source.read(self.vehicle, self.seed))

    def log_with(self, wheels: Vehicle) -> Log:
        """What it records if its wheels turn as those of another vehicle do."""
        return self.log._replace(wheels=self.source.read(wheels, self.seed))


class Incident(NamedTuple):
    """A mission with its event."""

    robot: Robot  # as it truly moves
    log: Log
    seconds: float = 0.0  # for which the event lasts
    plain_log: Log | None = None  # what the plain method gets, if not the same `log`
    spoils_wheels: bool = True
    silences_imus: bool = False
    must_be_named: bool = False


Event = Callable[[Robot, float, Generator], Incident]


def _during(times: Array, start: float, seconds: float) -> Array:
    """Return which samples an event hits. It hits at least one, however slow the source."""
    hits = (times >= start) & (times < start + seconds)
    hits[np.searchsorted(times, start)] = True
    return hits


def _times(own: Samples) -> Array:
    return np.asarray((own.stamps - sim.START) / SECOND)


def _only(own: Samples, kept: Array) -> Samples:
    return Samples(own.stamps[kept], own.values[kept])


def _plus(profile: Profile, size: float, start: float, end: float, edge: float) -> Profile:
    return lambda times: profile(times) + size * pulse(times, start, end, edge)


def _halted(vehicle: Vehicle, start: float, braking: float, end: float, pickup: float) -> Vehicle:
    """Come to a stop from `start` on, and take up the route's twist again from `end` on."""

    def gated(profile: Profile) -> Profile:
        def values(times: Array) -> Array:
            going = 1 - sim.smooth_step((times - start) / braking)
            return np.asarray(profile(times) * (going + sim.smooth_step((times - end) / pickup)))

        return values

    speed, turn, sideways = map(gated, (vehicle.speed, vehicle.turn, vehicle.sideways))
    return replace(vehicle, speed=speed, turn=turn, sideways=sideways)


def _speed_at(robot: Robot, time: float) -> float:
    return float(robot.vehicle.speed(np.array([time]))[0])


def _overwritten(robot: Robot, hits: Array, twist: Array | float) -> Log:
    times, twists = robot.log.wheels
    return robot.log._replace(wheels=Readings(times, np.where(hits[:, None], twist, twists)))


def _dropped(robot: Robot, start: float, seconds: float) -> Log:
    wheels = robot.log.wheels
    return robot.log._replace(wheels=wheels.only(~_during(wheels.times, start, seconds)))


def uneventful(robot: Robot, start: float, rng: Generator) -> Incident:
    return Incident(robot, robot.log, spoils_wheels=False)


def spin(robot: Robot, start: float, rng: Generator) -> Incident:
    """The wheels lose their grip, and run ahead by 0.6 to 2 m/s."""
    seconds, excess = rng.uniform(1, 2), np.sign(_speed_at(robot, start)) * rng.uniform(0.6, 2)
    speed = _plus(robot.vehicle.speed, excess, start, start + seconds - 0.2, 0.2)
    return Incident(robot, robot.log_with(replace(robot.vehicle, speed=speed)), seconds, robot.log)


def skid(robot: Robot, start: float, rng: Generator) -> Incident:
    """The wheels lock, and the vehicle slides on."""
    seconds = rng.uniform(0.4, 1.0)
    locked = _halted(robot.vehicle, start, 0.1, start + seconds - 0.1, 0.1)
    return Incident(robot, robot.log_with(locked), seconds, robot.log)


def short_drop_out(robot: Robot, start: float, rng: Generator) -> Incident:
    seconds = rng.uniform(0.3, LONGEST_BRIDGE)
    return Incident(robot, _dropped(robot, start, seconds), seconds, robot.log)


def long_drop_out(robot: Robot, start: float, rng: Generator) -> Incident:
    seconds = rng.uniform(LONGEST_BRIDGE, 5.0)
    return Incident(robot, _dropped(robot, start, seconds), seconds)


def wild_sample(robot: Robot, start: float, rng: Generator) -> Incident:
    """One speed is off by 5 to 500 m/s, as when a counter wraps."""
    times, twists = robot.log.wheels
    wild = twists + np.eye(6)[VX] * rng.choice([-5, 5]) * 100 ** rng.random()
    return Incident(robot, _overwritten(robot, _during(times, start, 0.0), wild), 0.0, robot.log)


def nan_burst(robot: Robot, start: float, rng: Generator) -> Incident:
    seconds = rng.uniform(0.1, 1.0)
    hits = _during(robot.log.wheels.times, start, seconds)
    return Incident(robot, _overwritten(robot, hits, np.nan), seconds, robot.log)


def frozen_odometry(robot: Robot, start: float, rng: Generator) -> Incident:
    """The driver repeats its last twist under new stamps."""
    seconds, (times, twists) = rng.uniform(2, 6), robot.log.wheels
    hits = _during(times, start, seconds)
    return Incident(robot, _overwritten(robot, hits, twists[hits.argmax() - 1]), seconds)


def imus_away(robot: Robot, start: float, rng: Generator) -> Incident:
    """All IMUs are silent. Only wheels with a rate of turn can make up for them."""
    seconds = rng.uniform(0.5, 3.0)
    imus = [_only(own, ~_during(_times(own), start, seconds)) for own in robot.log.imus]
    log, plain_log = robot.log._replace(imus=imus), robot.log if robot.source.tells_turns else None
    return Incident(robot, log, seconds, plain_log, spoils_wheels=False, silences_imus=True)


def _one_imu(robot: Robot, k: int, samples: Samples) -> Log:
    return robot.log._replace(imus=[*robot.log.imus[:k], samples, *robot.log.imus[k + 1 :]])


def dead_imu(robot: Robot, start: float, rng: Generator) -> Incident:
    own = robot.log.imus[k := int(rng.integers(len(robot.sensors)))]
    return Incident(robot, _one_imu(robot, k, _only(own, _times(own) < start)), spoils_wheels=False)


def frozen_imu(robot: Robot, start: float, rng: Generator) -> Incident:
    """One IMU repeats a sample for good. The best that a method can do is to go on without it."""
    own = robot.log.imus[k := int(rng.integers(len(robot.sensors)))]
    before = _times(own) < start
    frozen = Samples(own.stamps, np.where(before[:, None], own.values, own.values[before][-1]))
    log, plain_log = (_one_imu(robot, k, each) for each in (frozen, _only(own, before)))
    return Incident(robot, log, plain_log=plain_log, spoils_wheels=False)


def wall(robot: Robot, start: float, rng: Generator) -> Incident:
    """The robot stops dead, and its wheels turn on for some seconds. Then the way is free."""
    seconds, speed = rng.uniform(2.5, 4.0), _speed_at(robot, start)
    blocked = _halted(robot.vehicle, start, 0.25, start + seconds + 1.5, 1.5)
    pushing = _plus(blocked.speed, speed, start, start + seconds - 0.25, 0.25)
    robot = replace(robot, vehicle=blocked)
    log = robot.log_with(replace(blocked, speed=pushing))
    return Incident(robot, log, seconds, robot.log, must_be_named=True)


def carry(robot: Robot, start: float, rng: Generator) -> Incident:
    """The robot stops, is lifted by 0.3 to 0.6 m, carried and turned, and put down elsewhere."""
    lifted = start + 2.5
    lowered, rise = lifted + rng.uniform(3, 5), rng.uniform(0.5, 1.0)
    parked = _halted(robot.vehicle, start, 1.0, lowered + 3.0, 1.5)
    up = _plus(parked.climb, rise, lifted, lifted + 0.6, 0.5)
    walk = rng.uniform(0.4, 0.9) * np.exp(2j * np.pi * rng.random())
    walking = lifted + 1.0, lowered - 1.0, 0.8
    carried = replace(
        parked,
        speed=_plus(parked.speed, walk.real, *walking),
        sideways=_plus(parked.sideways, walk.imag, *walking),
        turn=_plus(parked.turn, rng.uniform(-0.6, 0.6), *walking),
        climb=_plus(up, -rise, lowered, lowered + 0.6, 0.5),
    )
    robot = replace(robot, vehicle=carried)
    return Incident(robot, robot.log_with(parked), lowered + 1.1 - start, must_be_named=True)


OF_SMALL_ROBOTS: list[Event] = [wall, carry]
"""These meet no car, and only on a flat floor."""
OF_MEASURED_WHEELS: list[Event] = [spin, skid, frozen_odometry]
"""These do not show in a command, and accelerometers cannot see them at a creeping pace."""
OF_ONE_IMU: list[Event] = [dead_imu, frozen_imu]
"""These need a second IMU."""
ALL: list[Event] = [
    *(short_drop_out, long_drop_out, wild_sample, nan_burst, imus_away),
    *(*OF_SMALL_ROBOTS, *OF_MEASURED_WHEELS, *OF_ONE_IMU),
]
