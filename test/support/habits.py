"""The habits of real drivers, put on simulated samples. Each takes its size from a generator."""

import numpy as np
from arrays import SIGMA, seconds
from measures import turned
from scipy.spatial.transform import Rotation

from imu_array_ros.core.types import ACCEL, GYRO, TRIADS, Samples


def clean(sensors, rng):
    pass


def mounted_at_random(sensors, rng):
    for k in (1, 3):
        axis = rng.normal(size=3)
        sensors[k] = turned(
            sensors[k], Rotation.from_rotvec(axis / np.linalg.norm(axis) * rng.uniform(0.8, 3))
        )


def twice(sensors, rng):
    sensors[3] = Samples(sensors[2].stamps + rng.integers(0, 500_000), sensors[2].values)


def wrong_scale(sensors, rng):
    sensors[1].values[:, TRIADS[rng.integers(2)]] *= rng.choice([1 / 8, 1 / 2, 2, 4])


def noisy_gyro(sensors, rng):
    values = sensors[1].values
    values[:, GYRO] += rng.normal(size=(len(values), 3)) * SIGMA[GYRO] * rng.uniform(20, 60)


def dead_band(sensors, rng):
    band = rng.uniform(0.006, 0.015)
    for own in sensors:
        rates, times = own.values[:, GYRO], seconds(own.stamps)
        rates -= rates[times < 5].mean(axis=0)
        rates[(times > 12) & (np.abs(rates).max(axis=1) < band)] = 0


def coarse(sensors, rng):
    step = SIGMA * rng.uniform(6, 14)
    sensors[1].values[:] = np.round(sensors[1].values / step) * step


def republished(sensors, rng):
    times = rng.integers(4, 11)
    for own in sensors:
        own.values[:] = own.values[np.arange(len(own.values)) // times * times]


def held(sensors, rng):
    values = sensors[1].values
    is_new = rng.random(len(values)) > rng.uniform(0.15, 0.35)
    values[:] = values[np.maximum.accumulate(is_new * np.arange(len(values)))]


def alternating(sensors, rng):
    every = rng.integers(2, 4)
    for own in sensors:
        has_gyro = np.arange(len(own.values)) % every > 0
        own.values[has_gyro, ACCEL] = own.values[~has_gyro, GYRO] = 0


def batched(sensors, rng):
    size = rng.integers(2, 9)
    for k in range(rng.choice([1, len(sensors)])):
        count = len(sensors[k].stamps) // size * size
        sent = sensors[k].stamps[size - 1 : count : size] + rng.integers(
            0, 2_000_000, count // size
        )
        stamps = (sent[:, None] + 30_000 * np.arange(size)).ravel()
        sensors[k] = Samples(stamps, sensors[k].values[:count])


def clock_drift(sensors, rng):
    stamps, drift = sensors[1].stamps, rng.choice([-1, 1]) * rng.uniform(7e-4, 1.5e-3)
    sensors[1] = Samples(stamps + ((stamps - stamps[0]) * drift).astype(int), sensors[1].values)


def _others_come_late(sensors, rng):
    start = sensors[0].stamps[0] + int(rng.uniform(0.6, 1.2) * 1e9)
    sensors[1:] = [own.between(start, np.inf) for own in sensors[1:]]


def first_up_flipped(sensors, rng):
    sensors[0] = turned(sensors[0], Rotation.from_rotvec(np.pi * np.eye(3)[rng.integers(2)]))
    _others_come_late(sensors, rng)


def first_up_degrees(sensors, rng):
    sensors[0].values[:, GYRO] *= 180 / np.pi
    _others_come_late(sensors, rng)
