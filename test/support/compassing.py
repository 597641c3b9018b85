"""Simulated magnetometers through the magnetometer array, with one raw IMU as its fused input."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_array_ros.core.magnetic.array import MagnetometerArray
from imu_array_ros.core.magnetic.level import LevelField
from imu_array_ros.core.magnetic.simulate import simulate_magnetometer
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.simulate import START, SimulatedSensor, simulate

SAME_AXES = np.eye(3)
MPU_9250 = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
ICM_20948 = np.diag([1.0, -1.0, -1.0])
QUARTER_TURN = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
UP = np.array([0.0, 0.0, 1.0])
CIRCLE = [(3.5, 0.0, 0.0), (2 * math.pi, 0.5, 1.0), (1.5, 0.5, 0.0)]
CIRCLE_END = sum(leg[0] for leg in CIRCLE)
IMU = SimulatedSensor(replace(PRESETS["dot"], rate=50.0))


def imu_samples(path, seconds, seed=0):
    (samples,) = simulate([IMU], path, seconds, seed).samples.values()
    return samples


class Run:
    """`errors` and `sigmas` are those of the fused field's heading, in degrees, at `times`."""

    def __init__(self, path, seconds, chips, seed=0, calibration=None, **world):
        self.array = MagnetometerArray([f"/mag_{k}" for k in range(len(chips))], calibration)
        samples = imu_samples(path, seconds, seed)
        streams = [
            simulate_magnetometer(chip, path, seconds, 10 * seed + k, **world)
            for k, chip in enumerate(chips)
        ]
        self.fields, self.faults, last = [], {}, 0
        for part in np.array_split(np.arange(len(samples.stamps)), round(2 * seconds)):
            stamps = samples.stamps[part].tolist()
            for k, (own, values) in enumerate(streams):
                for i in np.flatnonzero((own > last) & (own <= stamps[-1])):
                    self.array.push(k, int(own[i]), values[i].tolist())
            self.fields += self.array.update(stamps, samples.values[part])
            last = stamps[-1]
            for finding in self.array.status().findings:
                if finding.fault and last > START + 1e9:
                    times = self.faults.setdefault((finding.sensor, finding.code), [])
                    times.append((last - START) / 1e9)
        self.status = self.array.status()
        self.times = np.array([field.stamp - START for field in self.fields]) / 1e9
        mats_nb = Rotation.from_euler("xyz", path(self.times)[1]).as_matrix()
        level = [
            LevelField.of(mat @ field.field_b, mat @ field.covariance @ mat.T, UP)
            for mat, field in zip(mats_nb, self.fields, strict=True)
        ]
        self.errors = np.degrees([math.atan2(*field.vector[:2]) for field in level])
        self.sigmas = np.degrees(np.sqrt([field.heading_variance for field in level]))

    @property
    def last_error(self):
        return abs(self.errors[-10:].mean())
