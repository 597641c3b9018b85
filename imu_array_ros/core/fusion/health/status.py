"""Each sensor's part in the array, and what has been learnt of it, as plain records."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration, SlowErrors
from imu_array_ros.core.fusion.arithmetic import per_triad
from imu_array_ros.core.fusion.model.sensor_model import (
    GAIN_SIGMA,
    GAINS,
    LAG,
    LAG_SIGMA,
    LEVER,
    SCALES,
)
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.rotations import nearest_rotation, rpy_from_mat
from imu_array_ros.core.types import TRIADS, Array


@dataclass(frozen=True)
class SensorStatus:
    """One sensor as the array sees it. Arrays (6,) hold gyro then accelerometer axes."""

    name: str
    in_use: bool
    rate: float  # Hz
    weights: Array  # in the mean, which are set by the noise
    density: Array  # of its noise
    used_share: float
    loss: float  # share of the last seconds' samples that never came, or came too late
    lag: float  # s, learnt
    bias_weights: Array  # in the array's slow bias, which are set by the stability
    bias_walks: Array  # (2,) of the gyro and the accelerometer


class Learnt(NamedTuple):
    """What the motion has shown of a sensor, against the array: (value, sigma), or None."""

    rotation_rpy: tuple[Array, float] | None
    lag: tuple[float, float] | None
    gyro_gain: tuple[float, float] | None
    accel_gain: tuple[float, float] | None


def learnt(sensor: Sensor) -> Learnt:
    values, sigmas = sensor.model.parameters, sensor.model.sigmas
    gains: list[tuple[float, float] | None] = []
    for diagonal, scale in zip(SCALES, sensor.mounting.scales, strict=True):
        best = diagonal[sigmas[diagonal].argmin()]
        gains.append(
            (scale * (1 + values[best]), scale * sigmas[best])
            if sigmas[best] < GAIN_SIGMA / 2
            else None
        )
    rotation = rpy_from_mat(learnt_calibration(sensor).mat_bs), sensor.model.turn_sigma
    lag = (values[LAG], sigmas[LAG]) if sigmas[LAG] < LAG_SIGMA / 2 else None
    return Learnt(None if any(sensor.mounting.problems) else rotation, lag, *gains)


def learnt_calibration(sensor: Sensor) -> SensorCalibration:
    """Return a sensor's calibration with what has been learnt, unless it still waits for that.

    The learnt map from a raw triad to the array's, (I + gain)^-1 mounting calibration, is split
    into one rotation for both triads and a matrix for each. Offsets stay out: they are relative to
    the array, and change at every power-on.
    """
    given, model, mounting = sensor.calibration, sensor.model, sensor.mounting
    has_learnt = sensor.fitted_motions or mounting.is_turned or mounting.scales != (1.0, 1.0)
    if any(mounting.problems) or not has_learnt:
        return given
    maps = [
        np.linalg.inv(np.eye(3) + gain) @ sensor.matrix[axes, axes].T
        for gain, axes in zip(model.applied[GAINS].reshape(2, 3, 3), TRIADS, strict=True)
    ]
    given_gains = [given.mat_bs.T @ given.affine(triad)[0].T for triad in (0, 1)]
    turns = np.array(maps) @ np.linalg.inv(given_gains) * np.reshape(mounting.scales, (2, 1, 1))
    mat_bs = nearest_rotation(turns.sum(axis=0))
    return replace(
        given,
        rotation_rpy=rpy_from_mat(mat_bs),
        position=given.lever + model.applied[LEVER],
        time_offset=(given.time_offset or 0.0) - model.applied_lag,
        gyro_matrix=mat_bs.T @ maps[0],
        accel_matrix=mat_bs.T @ maps[1],
        sigma={},
    )


def slow_errors(
    sensors: list[Sensor], bias_weights: Array, accel_bias_sigma: float, gain_spread: Array
) -> SlowErrors:
    """Return the slow errors of the fused stream, whose bias moves with `bias_weights` (K, 6)."""
    walks = np.array([sensor.stability.walks for sensor in sensors])
    gyro, accel = np.sqrt((walks**2 * per_triad(bias_weights**2) / 3).sum(axis=0)).tolist()
    usual = SlowErrors()
    return SlowErrors(
        gyro or usual.gyro_walk,
        accel or usual.accel_walk,
        accel_bias_sigma or usual.accel_bias_sigma,
        tuple(gain_spread.tolist()),
    )
