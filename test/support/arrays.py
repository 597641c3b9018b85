"""Simulated arrays, faults to put into them, and a way to fuse them."""

from dataclasses import dataclass, replace

import numpy as np

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.types import ABSENT, SECOND, Samples
from imu_array_ros.recordings.recording import MemoryRecording

DOT = PRESETS["dot"]
SIGMA = np.repeat([DOT.gyro_density, DOT.accel_density], 3) * np.sqrt(DOT.rate)
NO_WALK = replace(DOT, gyro_walk=0.0, accel_walk=0.0)


def dots(count, path=None, duration=20.0, seed=1, model=DOT):
    return sim.simulate([sim.SimulatedSensor(model)] * count, path or sim.rest(), duration, seed)


def seconds(stamps):
    return (np.asarray(stamps) - sim.START) / SECOND


@dataclass
class Result:
    imu: VirtualImu
    stamps: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    sensors: np.ndarray

    @property
    def times(self):
        return seconds(self.stamps)

    def during(self, start, end):
        return (self.times >= start) & (self.times < end)

    def errors(self, path):
        true = sim.truth(path, self.times)
        return self.values - np.hstack([true.rate_b, true.force_b])

    def codes(self, sensor):
        return {e.finding.code for e in self.imu.events if e.finding.sensor == sensor}

    @property
    def blamed(self):
        return {e.finding.sensor for e in self.imu.events if e.finding.fault} - {None}


def fuse_messages(names, messages, settings=None, calibration=None):
    return fuse_on(VirtualImu(names, settings, calibration), messages)


def fuse_on(imu, messages):
    for message in messages:
        imu.push(*message)
    imu.flush()
    fused = imu.drain()
    imu.learn()
    return Result(imu, np.array(fused.stamps), fused.values, fused.variances, fused.sensors)


def messages_of(samples):
    return list(MemoryRecording(samples, "simulated").messages())


def fuse(samples, settings=None, calibration=None):
    return fuse_messages(list(samples), messages_of(samples), settings, calibration)


def with_fault(samples, name, fault, axes, start, end, sigma=None):
    """Return the samples with a fault on these axes of one sensor between two times."""
    stamps, values = samples[name].stamps, samples[name].values.copy()
    t = seconds(stamps)
    rows = np.flatnonzero((t >= start) & (t < end))
    part, sigma = values[rows, axes], SIGMA[axes] if sigma is None else np.full(3, sigma)
    if fault == "silent":
        return {**samples, name: Samples(np.delete(stamps, rows), np.delete(values, rows, axis=0))}
    values[rows, axes] = {
        "frozen": lambda: part[0],
        "not_finite": lambda: np.nan,
        "absent": lambda: ABSENT,
        "spiking": lambda: part + 60 * sigma * (rows % 37 == 0)[:, None],
        "biased": lambda: part + 25 * sigma * [1, 0, 0],
        "drifting": lambda: part + 2.0 * sigma * (t[rows] - start)[:, None] * [0, 1, 0],
        "noisy": lambda: part + np.random.default_rng(5).normal(size=part.shape) * 25 * sigma,
        "clipped": lambda: np.minimum(part, [np.inf, np.inf, -0.7 if axes.start == 0 else 9.0]),
    }[fault]()
    return {**samples, name: Samples(stamps, values)}
