"""Whose axes and units the array takes, judged by the sensors' means over one block.

A mean shows a sensor's units, and two angles of its mounting. The third angle shows only in motion.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_triad
from imu_array_ros.core.fusion.model.changes import LARGEST_BIAS
from imu_array_ros.core.fusion.model.units import (
    IN_DEGREES,
    IN_G,
    ORDINARY_SCALE,
    named_scale,
    reads_degrees,
    reads_g,
)
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.types import ACCEL, TRIADS, Array

SAME_MEAN = np.array([0.15, LARGEST_BIAS[1]])
"""rad/s and m/s^2. Two sensors agree if their means differ by less than this..."""
MOTION_SLACK = 0.25
"""...plus this share of the motion."""
POSED_VOTES, REFERENCE_VOTES = 100, 10_000
"""A pose from the calibration or TF outweighs any number of sensors without one, and so on."""


class Candidate(NamedTuple):
    """A sensor that could give the array its axes."""

    sensor: Sensor
    scales: tuple[float, float]  # with the units that its own readings show
    mean: Array  # (6,) in those units; NaN for a triad that is missing or implausible
    gravity: float

    @property
    def has(self) -> Array:
        return np.asarray(np.isfinite(self.mean[::3]))

    @property
    def motion(self) -> Array:
        """(2,): the size of its rate, and how far the size of its force is from gravity."""
        sizes = np.sqrt(per_triad(np.nan_to_num(self.mean) ** 2))
        return np.asarray(np.abs(sizes - [0.0, self.gravity]) * self.has)

    def agrees_with(self, other: "Candidate") -> bool:
        apart = np.sqrt(per_triad(np.nan_to_num(self.mean - other.mean) ** 2))
        return bool(
            (apart < SAME_MEAN + MOTION_SLACK * np.minimum(self.motion, other.motion)).all()
        )


def votes(sensor: Sensor) -> int:
    if sensor.is_reference:
        return REFERENCE_VOTES
    return 1 if sensor.calibration.rotation_rpy is None else POSED_VOTES


def own_scales(sensor: Sensor, raw: Array, valid: Array, gravity: float) -> tuple[float, float]:
    """Return a sensor's scales, with any unit that a block (n, 6) of it alone gives away.

    `valid` (n, 2) are the epochs at which each triad is a measurement.
    """
    gyro_scale, accel_scale = sensor.mounting.scales
    values = np.where(valid.repeat(3, axis=1), raw, 0.0) @ sensor.matrix + sensor.shift
    if accel_scale == 1.0 and valid[:, 1].any() and reads_g(values[valid[:, 1], ACCEL], gravity):
        accel_scale = IN_G
        values[:, ACCEL] /= IN_G
    both = valid.all(axis=1)
    if (
        gyro_scale == 1.0
        and both.any()
        and reads_degrees(values[both], sensor.noise.quiet_gyro_density, gravity)
    ):
        gyro_scale = IN_DEGREES
    return gyro_scale, accel_scale


def candidate(sensor: Sensor, raw: Array, valid: Array, gravity: float) -> Candidate:
    scales, mean = own_scales(sensor, raw, valid, gravity), np.full(6, np.nan)
    for triad, axes in enumerate(TRIADS):
        if valid[:, triad].sum() > 1:
            values = raw[valid[:, triad], axes] @ sensor.matrix[axes, axes] + sensor.shift[axes]
            mean[axes] = np.median(values, axis=0) * sensor.mounting.scales[triad] / scales[triad]
    if not gravity / 2 < np.linalg.norm(mean[ACCEL]) < 20 * gravity:
        mean[ACCEL] = np.nan
    return Candidate(sensor, scales, mean, gravity)


def best_group(candidates: list[Candidate]) -> list[Candidate]:
    """Return the group that agrees and has the most votes.

    A tie goes to what is physically likelier: a force near gravity, and the smaller of two rates
    that are far apart. If that does not decide, it goes to the first sensor.
    """
    candidates = [each for each in candidates if each.has.any()]

    def group(leader: Candidate) -> list[Candidate]:
        return [each for each in candidates if each.agrees_with(leader)]

    def merit(leader: Candidate) -> tuple[float, ...]:
        rate, force = leader.motion
        is_fast = any(
            each.has[0] and rate > 2 * each.motion[0] + SAME_MEAN[0] for each in candidates
        )
        support = sum(votes(each.sensor) for each in group(leader))
        return leader.has[1], support, force < (ORDINARY_SCALE - 1) * leader.gravity, not is_fast

    return group(max(candidates, key=merit)) if candidates else []


def unit_errors(sensors: list[Sensor], force: float, is_corroborated: bool) -> tuple[float, float]:
    """Return the factors by which the array's units are wrong, judged by the sensors' scales.

    Physics decides first: no sensor reads 1/57 of the true rate, and the `force` that the array
    feels, as a share of gravity, is about 1. Then the majority does, unless two sensors have
    confirmed the units.
    """
    errors = []
    for triad in (0, 1):
        placed = [sensor for sensor in sensors if not sensor.mounting.problems[triad]]
        tally: Counter[float] = Counter()
        for sensor in placed:
            scale = sensor.mounting.scales[triad]
            tally[1.0 if scale in (IN_DEGREES, IN_G) else scale] += votes(sensor)
        physical = 1 / IN_DEGREES if triad == 0 else named_scale(1 / max(force, 1e-9), 1)
        usual = max(tally, key=lambda scale: (tally[scale], scale == 1.0), default=1.0)
        if physical and physical in tally and (triad == 0 or physical != 1.0):
            errors.append(1 / physical)
        else:
            errors.append(1.0 if is_corroborated or physical == 1.0 else 1 / usual)
    return errors[0], errors[1]
