"""Simulated arrays with known truth.

A sensor reads M (truth at its place, in its axes) + bias + bias walk + white noise, which is the
paper's model with a walk added. The motion is analytic, so the truth holds at any stamp.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration
from imu_array_ros.core.presets import PRESETS, SensorSpec
from imu_array_ros.core.types import GRAVITY, SECOND, Array, Row, Samples

START = 1_000 * SECOND
"""The stamp of time zero. It is not 0, which ROS takes for no stamp."""
_STEP = 1e-3

Path = Callable[[Array], tuple[Array, Array]]
"""From times (n,) to positions (n, 3) and roll, pitch and yaw (n, 3)."""


class Truth(NamedTuple):
    position_n: Array
    velocity_n: Array
    mat_nb: Array
    rate_b: Array
    rate_change_b: Array
    force_b: Array


def truth(path: Path, times: Array) -> Truth:
    """Differentiate a path by central differences."""
    positions, rotations = [], []
    for shift in (-_STEP, 0.0, _STEP):
        position, angles = path(times + shift)
        positions.append(position)
        rotations.append(Rotation.from_euler("xyz", angles))
    before, after = ((rotations[i].inv() * rotations[i + 1]).as_rotvec() / _STEP for i in (0, 1))
    acceleration = (positions[0] - 2 * positions[1] + positions[2]) / _STEP**2
    return Truth(
        positions[1],
        (positions[2] - positions[0]) / (2 * _STEP),
        rotations[1].as_matrix(),
        (before + after) / 2,
        (after - before) / _STEP,
        rotations[1].inv().apply(acceleration + [0.0, 0.0, GRAVITY]),
    )


def smooth_step(x: Array) -> Array:
    """Rise from 0 to 1 over the unit interval, with no jump in slope or curvature."""
    x = np.clip(x, 0.0, 1.0)
    return np.asarray(x**3 * (10 - 15 * x + 6 * x * x))


def _eased(times: Array, start: float) -> Array:
    """Return a clock that stands until `start` and reaches full speed two seconds later."""
    x = np.clip((times - start) / 2, 0.0, 1.0)
    return np.asarray(2 * x**4 * (2.5 - 3 * x + x * x) + np.maximum(times - start - 2, 0.0))


def rest(rpy: tuple[float, float, float] = (0.02, -0.03, 0.0)) -> Path:
    return lambda t: (np.zeros((len(t), 3)), np.tile(rpy, (len(t), 1)))


def spin(rate: float = 3.0, start: float = 10.0) -> Path:
    """Rest, then turn about the vertical."""
    return lambda t: (np.zeros((len(t), 3)), np.outer(_eased(t, start), [0.0, 0.0, rate]))


def _road(clock: Array) -> tuple[Array, Array]:
    position = np.sin(np.outer(clock, [0.31, 0.47, 0.9])) * [8.0, 4.0, 0.2]
    return position, np.sin(np.outer(clock, [1.3, 0.9, 0.35])) * [0.1, 0.12, 1.5]


def drive(start: float = 10.0) -> Path:
    """Rest, then turn, sway and accelerate like a ground robot."""
    return lambda t: _road(_eased(t, start))


def stop_and_go(start: float = 10.0) -> Path:
    """Rest, then drive for six seconds in every ten."""

    def path(times: Array) -> tuple[Array, Array]:
        legs, within = np.divmod(np.maximum(times - start, 0.0), 10.0)
        return _road(3 * (legs + smooth_step(within / 6)))

    return path


def afloat() -> Path:
    """Roll, pitch and heave from the first sample on."""

    def path(times: Array) -> tuple[Array, Array]:
        position = np.sin(np.outer(times, [1.1, 1.7, 1.4])) * [0.1, 0.05, 0.15]
        return position, np.sin(np.outer(times, [1.6, 1.2, 0.3]) + [0.5, 2, 0]) * [0.08, 0.04, 0.1]

    return path


def roaming(start: float = 10.0, halt: float = np.inf) -> Path:
    """Rest, then turn and surge at about 1 m/s, but for a rest of 8 s that `halt` sets off."""

    def path(times: Array) -> tuple[Array, Array]:
        ramp = (smooth_step((times[:, None] - [start, halt, halt + 12]) / 4) @ [1, -1, 1])[:, None]
        position = np.sin(np.outer(times, [0.8, 1.3, 2.1])) * [1.2, 0.4, 0.05]
        return ramp * position, ramp * np.sin(np.outer(times, [1.6, 1.2, 0.5])) * [0.2, 0.2, 1.3]

    return path


def hand_held(poses: int = 14, seed: int = 0) -> Path:
    """Rest for four seconds in each of some poses, then wave the array about."""
    rng = np.random.default_rng(seed)
    quarter = np.pi / 2
    faces = [(0, 0), (quarter, 0), (2 * quarter, 0), (-quarter, 0), (0, 1.4), (0, -1.4)]
    corners = [(r * quarter / 2, p) for r in (1, 3, -3, -1) for p in (0.6, -0.6)]
    angles = np.array([(*(faces + corners)[i % 14], rng.uniform(-1, 1)) for i in range(poses)])

    def path(times: Array) -> tuple[Array, Array]:
        moves = smooth_step((times[:, None] - 6.0 * np.arange(1, poses) + 2) / 2)
        clock = _eased(times, 6.0 * poses - 2)
        wave = np.sin(np.outer(clock, [5.1, 3.7, 4.3])) * 0.8
        wave += np.sin(np.outer(clock, [1.3, 1.9, 0.7])) * 0.9
        position = np.sin(np.outer(clock, [2.9, 3.3, 2.1])) * 0.15
        return position, angles[0] + moves @ np.diff(angles, axis=0) + wave

    return path


@dataclass(frozen=True)
class SimulatedSensor:
    """`mounting` holds what a calibration should find; biases that it lacks are drawn."""

    model: SensorSpec = PRESETS["dot"]
    phase: float = 0.0  # s before its first sample
    jitter: float = 0.0  # s, sigma of the instants at which it samples
    mounting: SensorCalibration = field(default_factory=SensorCalibration)
    vibration: float = 0.0  # m/s^2, RMS per axis; the gyro shakes by a tenth of that in rad/s


def _shaking(times: Array, seed: int, k: int) -> Array:
    """Return unit vibration (n, 6): some tones that all sensors share, and more of its own.

    As on real robots, it is far above the noise in a sample, and cancels within a second.
    """
    result = np.zeros((len(times), 6))
    for source, size in (([seed, 0, 2], 0.5), ([seed, k, 3], 0.87)):
        rng = np.random.default_rng(source)
        for hertz, phase in zip(
            rng.uniform(18, 45, (8, 6)), rng.uniform(0, 7, (8, 6)), strict=True
        ):
            result += size / 2 * np.sin(2 * np.pi * np.outer(times, hertz) + phase)
    return result * np.repeat([0.1, 1.0], 3)


class Simulation(NamedTuple):
    samples: dict[str, Samples]
    calibration: Calibration  # the truth, with the biases at time zero
    biases: dict[str, Array]  # (n, 6) at each sample, in the sensor's axes


def simulate(
    sensors: list[SimulatedSensor],
    path: Path,
    duration: float,
    seed: int,
    earth_rate_n: Row = (0.0, 0.0, 0.0),
) -> Simulation:
    """Simulate sensors named /imu_1/data and so on."""
    result = Simulation({}, {}, {})
    truths: dict[bytes, Truth] = {}
    for k, sensor in enumerate(sensors):
        rng, model, mounting = np.random.default_rng([seed, k]), sensor.model, sensor.mounting
        times = np.arange(round((duration - sensor.phase) * model.rate)) / model.rate + sensor.phase
        times = np.sort(times + rng.normal(0.0, 1.0, len(times)) * sensor.jitter)
        if times.tobytes() not in truths:
            truths = {times.tobytes(): truth(path, times)}
        true = truths[times.tobytes()]
        force = true.force_b + np.cross(true.rate_change_b, mounting.lever)
        force += np.cross(true.rate_b, np.cross(true.rate_b, mounting.lever))
        rate = true.rate_b + np.array(earth_rate_n) @ true.mat_nb
        ideal = np.hstack(
            [v @ np.linalg.inv(mounting.affine(i)[0]) for i, v in enumerate((rate, force))]
        )
        if sensor.vibration:
            ideal += sensor.vibration * _shaking(times, seed, k)
        drawn = rng.normal(size=(2, 3)) * [[model.gyro_bias_sigma], [model.accel_bias_sigma]]
        given = (mounting.gyro_bias, mounting.accel_bias)
        first = [drawn[i] if given[i] is None else np.asarray(given[i]) for i in (0, 1)]
        walks = np.repeat([model.gyro_walk, model.accel_walk], 3) / np.sqrt(model.rate)
        bias = np.hstack(first) + np.cumsum(rng.normal(size=ideal.shape) * walks, axis=0)
        sigmas = np.repeat([model.gyro_density, model.accel_density], 3) * np.sqrt(model.rate)
        limits = np.repeat([mounting.gyro_range or np.inf, mounting.accel_range or np.inf], 3)
        values = np.clip(ideal + bias + rng.normal(size=ideal.shape) * sigmas, -limits, limits)
        stamps = START + np.round((times - (mounting.time_offset or 0.0)) * SECOND).astype(np.int64)
        name = f"/imu_{k + 1}/data"
        result.samples[name], result.biases[name] = Samples(stamps, values), bias
        result.calibration[name] = replace(mounting, gyro_bias=first[0], accel_bias=first[1])
    return result


def scattered(count: int, model: SensorSpec, seed: int) -> list[SimulatedSensor]:
    """Return an uncalibrated array, in the frame that a calibration chooses for it."""
    rng = np.random.default_rng([seed, count, 1])
    positions = rng.uniform(-0.1, 0.1, (count, 3))
    gains = rng.normal(0.0, 0.005, (2, count, 3, 3))
    gains = (gains + gains.transpose(0, 1, 3, 2)) / 2
    return [
        SimulatedSensor(
            replace(model, rate=model.rate * rng.uniform(0.98, 1.02)),
            phase=rng.uniform(0.0, 1 / model.rate),
            mounting=SensorCalibration(
                rotation_rpy=rng.uniform(-1, 1, 3) * [3.1, 1.5, 3.1] * (k > 0),
                position=positions[k] - positions.mean(axis=0),
                time_offset=rng.uniform(-0.1, 0.1) * (k > 0),
                gyro_matrix=np.eye(3) + gains[0, k],
                accel_matrix=np.eye(3) + gains[1, k],
            ),
        )
        for k in range(count)
    ]


def bolted(
    count: int, model: SensorSpec, seed: int, vibration: float = 0.5
) -> list[SimulatedSensor]:
    """Return an array as robots have it: roughly aligned and synchronised, and shaking."""
    rng = np.random.default_rng([seed, count, 2])
    turns, places, lags = rng.normal(size=(3, count, 3)) * [[[0.03]], [[0.05]], [[0.004]]]
    gains = rng.normal(0.0, 0.005, (2, count, 3, 3))
    turns, places, lags = (each - each.mean(axis=0) for each in (turns, places, lags))
    gains = np.eye(3) + gains - gains.mean(axis=1, keepdims=True)
    return [
        SimulatedSensor(
            model,
            phase=rng.uniform(0.0, 1 / model.rate),
            mounting=SensorCalibration(turns[k], places[k], lags[k, 0], None, None, *gains[:, k]),
            vibration=vibration * rng.uniform(0.6, 1.4),
        )
        for k in range(count)
    ]
