"""Random missions of ground vehicles, on which the odometry must match the plain method.

A seed draws a route, one to four IMUs, a source of odometry with its habits, and in half of the
missions one event. The odometry gets no TF and no calibration.
"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple, TypeVar

import mission_checks as checks
import mission_events as events
import mission_routes as routes
import numpy as np
import wheel_habits as habits
from mission_checks import Estimate, Mission
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from imu_array_ros.api import SensorCalibration, dead_reckon
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.simulate import SimulatedSensor
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.truth.track import Track

DURATION = 90.0
"""s. It is also the shortest that leaves room for a rest, an event and what follows it."""
EVENT_MARGIN = 15.0
"""s of driving before an event's start, and of the mission after it."""
IMU_RATES = 50, 100, 100, 200  # Hz
WHEEL_RATES = 1, 5, 10, 20, 30, 50, 50, 100  # Hz

T = TypeVar("T")
Method = Callable[[Mission], Estimate]


class Verdict(NamedTuple):
    failed: list[str]
    ratios: tuple[float, float] = (np.nan, np.nan)  # see Trial.ratios


def _one_of(choices: Sequence[T], rng: Generator) -> T:
    return choices[int(rng.integers(len(choices)))]


def _vehicle(
    route: routes.Route, rest: float, seconds: float, event: events.Event, rng: Generator
) -> tuple[Vehicle, list[str]]:
    """Draw the motion and the ground, and say what is remarkable about them."""
    vehicle = routes.vehicle_on(route, rest, seconds, rng)
    roughness = _one_of([0.3, 1.0, 3.0], rng)
    vehicle = replace(vehicle, roughness=roughness, shaking=0.15 * roughness)
    notes = [route.__name__, f"rest of {rest:.0f} s" if rest else "starts in motion"]
    notes.append(f"roughness {roughness:g}")
    if route in routes.OUTDOORS and event not in events.OF_SMALL_ROBOTS and rng.random() < 0.5:
        top_speed = np.abs(vehicle.speed(np.arange(seconds))).max()
        vehicle = replace(vehicle, slope=routes.hills(rng, top_speed))
        notes.append("hills")
    return vehicle, notes


def _board(rng: Generator) -> tuple[Rotation, str]:
    """Draw the attitude of the board that carries the IMUs."""
    yaw = Rotation.from_euler("z", rng.uniform(-np.pi, np.pi))
    square = Rotation.from_euler("xyz", np.pi / 2 * rng.integers(4, size=3))
    upright = yaw * Rotation.from_euler("y", _one_of([-np.pi / 2, np.pi / 2], rng))
    boards = [(Rotation.identity(), "facing forward")] * 3
    boards += [(yaw, "yawed"), (square, "in quarter turns"), (upright, "with x upright")]
    return _one_of([*boards, (Rotation.from_quat(rng.normal(size=4)), "askew")], rng)


def _array(count: int, reach: float, rng: Generator) -> tuple[list[SimulatedSensor], list[str]]:
    """Draw the IMUs, on a board that is up to `reach` m from the vehicle's origin on each axis."""
    (board, attitude), place = _board(rng), rng.uniform(-reach, reach, 3)
    rates = rng.choice(IMU_RATES, count if rng.random() < 0.25 else 1) * np.ones(count)
    bias = _one_of([0.002, 0.02], rng)
    model = replace(PRESETS["dot"], gyro_walk=2e-5, accel_walk=1e-4, gyro_bias_sigma=bias)
    vibration = rng.uniform(0.05, 0.3) * (rng.random() < 0.3)
    notes = [f"IMUs at {'/'.join(f'{rate:g}' for rate in rates)} Hz", f"board {attitude}"]
    notes += [f"gyro biases of {bias:g} rad/s", *["vibration"] * bool(vibration)]
    sensors = []
    for k, rate in enumerate(rates):
        turn = Rotation.from_rotvec(rng.normal(0, 0.01, 3))
        if k and rng.random() < 0.25:
            turn = turn * _one_of(Rotation.create_group("O"), rng)
            notes.append(f"IMU {k} turned")
        gyro_matrix, accel_matrix = np.eye(3) + rng.normal(0, 0.005, (2, 3, 3))
        mounting = SensorCalibration(
            rotation_rpy=rpy_from_mat((board * turn).as_matrix()),
            position=place + rng.uniform(-0.1, 0.1, 3),
            time_offset=rng.uniform(-0.005, 0.0),
            gyro_matrix=gyro_matrix,
            accel_matrix=accel_matrix,
        )
        own, phase = replace(model, rate=float(rate)), rng.uniform(0, 1 / rate)
        sensors.append(SimulatedSensor(own, phase, mounting=mounting, vibration=vibration))
    return sensors, notes


def _source(
    route: routes.Route, event: events.Event, habit: habits.Habit | None, rng: Generator
) -> tuple[habits.Source, list[str]]:
    """Draw the source of odometry. With a given habit, it is fast enough to show that."""
    kinds = habits.MEASURING if event in events.OF_MEASURED_WHEELS else habits.KINDS
    kind = habit if habit and habit in habits.KINDS else _one_of(kinds, rng)
    quirks = [each for each in habits.QUIRKS if rng.random() < 0.2 or each is habit]
    source = habits.Source(
        rate=_one_of([rate for rate in WHEEL_RATES if rate >= 20 or not habit], rng),
        scale=rng.uniform(0.985, 1.015),
        turn_scale=rng.uniform(*(1.2, 2.0) if route is routes.skid_steered else (0.97, 1.03)),
        veer=rng.normal(0, 3e-4 if route is routes.car else 3e-3),
        delay=rng.uniform(0, 0.1) * (rng.random() < 0.7),
        habits=(kind, *quirks),
    )
    notes = [f"wheels at {source.rate:g} Hz", f"scale {source.scale:.3f}"]
    notes += [f"turns x {source.turn_scale:.2f}", f"{1000 * source.delay:.0f} ms late"]
    return source, notes + [each.__name__ for each in source.habits]


def _moment(vehicle: Vehicle, rest: float, rng: Generator) -> float:
    """Draw the start of an event, at a time when the vehicle is well under way."""
    times = np.arange(rest + EVENT_MARGIN, vehicle.seconds - EVENT_MARGIN, 0.01)
    speeds = np.abs(vehicle.speed(times))
    return float(rng.choice(times[speeds >= 0.6 * speeds.max()]))


def _routes_for(event: events.Event) -> list[routes.Route]:
    if event in events.OF_SMALL_ROBOTS:
        return routes.BRISK_ROBOTS
    return routes.BRISK if event in events.OF_MEASURED_WHEELS else routes.ALL


def draw(
    seed: int,
    seconds: float = DURATION,
    *,
    route: routes.Route | None = None,
    habit: habits.Habit | None = None,
    event: events.Event | None = None,
    rest: float | None = None,
) -> Mission:
    """Draw all that is not given. `mission_events.uneventful` asks for no event."""
    rng = np.random.default_rng([seed, 31])
    event = event or (_one_of(events.ALL, rng) if rng.random() < 0.5 else events.uneventful)
    route = route or _one_of(_routes_for(event), rng)
    if rest is None:
        rest = 2 * 10 ** rng.random() if rng.random() < 0.8 else 0.0
    vehicle, on_vehicle = _vehicle(route, rest, seconds, event, rng)
    count = int(rng.integers(2 if event in events.OF_ONE_IMU else 1, 5))
    sensors, on_array = _array(count, 1.5 if route is routes.car else 0.3, rng)
    source, on_source = _source(route, event, habit, rng)
    start = np.inf if event is events.uneventful else _moment(vehicle, rest, rng)
    incident = event(events.Robot(vehicle, sensors, source, seed), start, rng)
    parts = [", ".join(notes) for notes in (on_vehicle, on_array, on_source)]
    if np.isfinite(start):
        parts.append(f"{event.__name__} at {start:.1f} s for {incident.seconds:.1f} s")
    return Mission(incident, rest, start, "; ".join(parts))


def ours(drawn: Mission) -> Estimate:
    log = drawn.incident.log
    imus = {f"imu_{k}": (own.stamps, own.values) for k, own in enumerate(log.imus)}
    out = dead_reckon(imus, odometry=log.wheels.stamped(), base_frame="base_link")
    (east, north, up), (x, y, z, w) = out.positions.T, out.quaternions.T
    headings = np.unwrap(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))
    sigmas = np.hypot(out.sigmas[:, 0], out.sigmas[:, 1]), out.sigmas[:, 8]
    codes = {finding.code for finding in out.findings}
    return Estimate(Track(out.stamps, east + 1j * north, headings), up, *sigmas, codes)


def judge(drawn: Mission, method: Method = ours) -> Verdict:
    track, *columns, _ = estimate = method(drawn)
    if len(track.stamps) < 2:
        return Verdict(["no output"])
    if not all(np.isfinite(column).all() for column in (*track, *columns)):
        return Verdict(["output that is not finite"])
    trial = checks.Trial(drawn, estimate)
    return Verdict([line for check in checks.ALL for line in check(trial)], trial.ratios())


def failures(drawn: Mission, method: Method = ours) -> list[str]:
    """Run a method on a mission, and return the checks that it fails."""
    return judge(drawn, method).failed


def run(seed: int, seconds: float = DURATION) -> Verdict:
    """Judge one seed, and print it if it fails."""
    drawn = draw(seed, seconds)
    try:
        verdict = judge(drawn)
    except Exception as error:  # one crash must not cost the other missions' results
        verdict = Verdict([f"raises {error!r}"])
    if verdict.failed:
        print(f"seed {seed}: {drawn.text}\n    {'; '.join(verdict.failed)}", flush=True)
    return verdict


def campaign(args: Namespace) -> None:
    seeds = range(args.seed, args.seed + args.missions)
    with Pool() as pool:
        verdicts = pool.map(partial(run, seconds=60 * args.drive_minutes), seeds, 1)
    print(f"{sum(not each.failed for each in verdicts)} of {len(verdicts)} missions pass")
    if ratios := [each.ratios for each in verdicts if np.isfinite(each.ratios).all()]:
        position, turn = np.median(ratios, axis=0)
        print(f"Median error over the plain method's: position {position:.2f}, heading {turn:.2f}")
