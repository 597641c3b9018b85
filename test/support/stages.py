"""Inputs for the fusion's stages, built by hand."""

from collections import defaultdict

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.intake.block import Block, Delivery
from imu_array_ros.core.fusion.intake.own_samples import own_samples
from imu_array_ros.core.fusion.intake.stream import KEPT_ROWS
from imu_array_ros.core.fusion.model import slices
from imu_array_ros.core.fusion.model.comparison import MotionDetector, compare
from imu_array_ros.core.fusion.model.mounting import Mounting
from imu_array_ros.core.fusion.sensor import Sensor, Trigger
from imu_array_ros.core.types import ABSENT, GRAVITY, SECOND

PERIOD, COUNT = 0.01, 51
NOISE = np.repeat([1e-3, 1e-2], 3)
UP = np.array([0, 0, 0, 0, 0, GRAVITY])
TIMES = np.arange(COUNT) * PERIOD


def resting(rng, count=COUNT):
    return UP + rng.normal(size=(count, 6)) * NOISE


def waving(times):
    """A signal that moves on all six axes."""
    return UP + np.sin(np.outer(times, [2.1, 3.3, 1.2, 2.7, 1.6, 3.9]) + np.arange(6)) * np.repeat(
        [0.5, 1.5], 3
    )


def delivery(values, **changes):
    packed = bytearray(np.vstack([np.full((KEPT_ROWS, 6), ABSENT), values]).tobytes())
    period = PERIOD * SECOND
    usual = Delivery(
        (packed, packed),
        (len(values),) * 2,
        (period, period),
        period,
        0,
        None,
        defaultdict(int),
        [],
    )
    return usual._replace(**changes)


def block_of(raw):
    """A closed block in which each sensor's samples (K, n, 6) fall on the epochs."""
    stamps = [round((1 + i * PERIOD) * SECOND) for i in range(raw.shape[1])]
    values = bytearray(raw.transpose(1, 0, 2).tobytes())
    return Block(
        PERIOD * SECOND, stamps=stamps, values=values, deliveries=[delivery(own) for own in raw]
    )


def active_sensors(count, noise_factors=None, known=True):
    """Active sensors whose noise has been measured and whose models are `known` to be zero."""
    rng, sensors = np.random.default_rng(0), []
    for k, factor in enumerate(noise_factors or [1] * count):
        sensor = Sensor(f"/imu_{k}", SensorCalibration())
        sensor.remount(Mounting(problems=("", "")))
        own = own_samples(delivery(rng.normal(size=(4000, 6)) * NOISE * factor), PERIOD * SECOND)
        sensor.noise.measure(own, [True, True], [0.0, 0.0])
        for triad in sensor.triads:
            triad.screening.problem = ""
            triad.on(Trigger.FOUND)
            triad.on(Trigger.RECOVERED)
        sensor.is_datum_sensor = sensor.is_proved = True
        sensor.model.covariance *= 1e-12 if known else 1
        sensors.append(sensor)
    return sensors


def compared(sensors, signal, residuals, motion=None):
    valid = np.ones((len(sensors), COUNT, 2), bool)
    return compare(sensors, motion or MotionDetector(UP), TIMES, PERIOD, signal, residuals, valid)


def observation(reading_of, signal_at=waving, seconds=3.0, noise=1.0):
    """Slices of a signal, and of a sensor that reads `reading_of(signal_at, times)`."""
    times = np.arange(0, seconds, PERIOD / 2)
    signal, parts = signal_at(times), round(seconds * 8)
    reading = (
        reading_of(signal_at, times)
        + np.random.default_rng(1).normal(size=signal.shape) * NOISE * noise
    )
    terms = slices.regressors(times, signal, PERIOD / 2)[:, slices.MOTION_TERMS]
    means = [
        each.reshape(parts, -1, each.shape[1]).mean(axis=1) for each in (reading, signal, terms)
    ]
    starts = np.arange(parts) / 8
    return slices.Observation(*means, np.column_stack([starts, starts + 1 / 8]) - PERIOD / 4)
