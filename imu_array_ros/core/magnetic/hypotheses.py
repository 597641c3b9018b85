"""What a magnetometer's axes and iron may be, before any motion has shown them.

Motion cannot decide everything. Turns about one axis leave four choices of the axes, a quarter turn
apart. No motion at all tells a field from its opposite, read by axes that are all reversed. There
the probabilities in this file decide, and where they are close, the covariance covers each choice.
"""

import math
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from imu_array_ros.core.magnetic.fit import Batch
from imu_array_ros.core.magnetic.iron import MATRIX, Iron, IronSigmas, hypothesis
from imu_array_ros.core.magnetic.record import TYPICAL_FIELD, MagnetometerCalibration
from imu_array_ros.core.types import Array

UNCALIBRATED = IronSigmas(hard_iron=1.0, soft_iron=0.07, misalignment=math.radians(2.5), lag=0.03)
"""A chip on a robot. Its hard iron may be as large as all that it reads."""
STORED = IronSigmas(hard_iron=0.01, soft_iron=0.007, misalignment=math.radians(0.5), lag=0.03)
"""What may have changed since a calibration file was written."""
CALIBRATED = IronSigmas(hard_iron=0.003, soft_iron=0.002, misalignment=math.radians(0.15), lag=0.03)
"""A driver that has removed the iron. Its values are used nearly as they are, until the motion
refutes them. A fit to little motion would only make them worse."""
ASKEW = replace(UNCALIBRATED, soft_iron=0.3, misalignment=0.3)
"""A magnetometer that is mounted at any angle, or very near to steel."""
ASKEW_SHARE = 0.01
"""The share of magnetometers that are."""

X, Y, Z = np.eye(3)
USUAL_AXES = (
    (np.array([X, Y, Z]), 0.4),  # the IMU's own
    (np.array([Y, X, -Z]), 0.06),  # MPU-9150 and MPU-9250
    (np.array([X, -Y, -Z]), 0.03),  # ICM-20948
    (np.array([Y, X, Z]), 0.005),  # a driver that swaps x and y, and forgets z
    (np.array([Y, -X, Z]), 0.008),  # a chip that is turned on its board
    (np.array([-X, -Y, Z]), 0.008),
    (np.array([-Y, X, Z]), 0.008),
)
"""From a magnetometer's axes to its IMU's, with the probability of each."""
OTHER_RIGHT_HANDED, OTHER_LEFT_HANDED = 0.002, 0.0005
ALL_AXES = [
    np.array(rows) * np.array(signs)[:, None]
    for rows in permutations((X, Y, Z))
    for signs in product((1, -1), repeat=3)
]
SHORTLIST = 12
"""Of the 48 choices of axes, this many get a full fit. Eight fit a flat turn equally well: the four
quarter turns, each with the vertical axis either way up."""
SHORTLIST_SHARPNESS, SHORTLIST_MARGIN = 20.0, 15.0
"""The rough fit scores a choice by the first number times the logarithm of its squared residual.
A choice that scores worse than the best by the second is not fitted."""
ROUGH_MISFIT, LEAST_MISFIT = 0.05, 0.01
"""The rough fit may miss by this share of the readings' range, and by this much of a field. Less
than that speaks against no choice."""


def _probability(axes: Array) -> float:
    for usual, probability in USUAL_AXES:
        if np.array_equal(axes, usual):
            return probability
    return OTHER_RIGHT_HANDED if np.linalg.det(axes) > 0 else OTHER_LEFT_HANDED


_PROBABILITIES = [_probability(axes) for axes in ALL_AXES]


def power_of_ten(value: float) -> float:
    """Return the power of ten that is nearest to a positive value."""
    return 10.0 ** round(math.log10(value))


class Guesses:
    """Makes the hypotheses for one magnetometer, from its entry in the file and its first value."""

    def __init__(self, given: MagnetometerCalibration, mat_bs: Array, first_raw: Array) -> None:
        """`mat_bs` is the mounting of the IMU that carries the magnetometer."""
        self._given, self.mat_bs = given, mat_bs
        self._offset = np.zeros(3) if given.bias is None else given.bias
        self._first_size = float(np.linalg.norm(first_raw - self._offset)) or 1.0
        self._unit = TYPICAL_FIELD * power_of_ten(self._first_size / TYPICAL_FIELD)
        self._choices = list(zip(ALL_AXES, _PROBABILITIES, strict=True))
        if given.axes is not None:
            self._choices = [(given.axes, 1.0)]

    def stored(self) -> list[Iron]:
        """Return the calibration of the file, if it has one. Iron changes, so it is widened."""
        given = self._given
        if given.matrix is None:
            return []
        gain = np.linalg.inv(given.matrix) * TYPICAL_FIELD
        if given.covariance is None:  # typed by hand, so it may leave the unit as it is
            gain *= power_of_ten(self._first_size / abs(np.linalg.det(gain)) ** (1 / 3))
        iron = hypothesis(gain, self._offset, STORED)
        if given.covariance is not None:
            iron.covariance[MATRIX, MATRIX] += given.covariance
        return [iron]

    def fresh(self, batch: Batch | None = None, leader: Iron | None = None) -> list[Iron]:
        """Return the hypotheses that are worth a fit to this batch, for an unknown magnetometer.

        One of them presumes a calibrated sensor. It has the axes of the `leader` so far.
        """
        size = self._first_size
        if batch is not None:
            size = float(np.linalg.norm(batch.raw - self._offset, axis=1).max())
        hard_iron = UNCALIBRATED.hard_iron * size / self._unit

        def guess(axes: Array, sigmas: IronSigmas, probability: float) -> Iron:
            sigmas = replace(sigmas, hard_iron=hard_iron)
            return hypothesis(self._gain(axes), self._offset, sigmas, probability)

        shortlist = self._shortlist(batch)
        leading_axes, leading = self._nearest_choice(leader) if leader else self._choices[0]
        return [
            hypothesis(self._gain(leading_axes), self._offset, CALIBRATED, leading, presumed=True),
            *(guess(axes, UNCALIBRATED, share) for axes, share in shortlist),
            *(guess(axes, ASKEW, share * ASKEW_SHARE) for axes, share in shortlist[:2]),
        ]

    def _nearest_choice(self, iron: Iron) -> tuple[Array, float]:
        return max(self._choices, key=lambda choice: np.vdot(self._gain(choice[0]), iron.gain))

    def _gain(self, axes: Array) -> Array:
        return np.asarray(self._unit * (self.mat_bs @ axes).T)

    def _shortlist(self, batch: Batch | None) -> list[tuple[Array, float]]:
        scores = np.log([probability for _, probability in self._choices])
        if batch is not None:
            scores -= SHORTLIST_SHARPNESS * np.log(self._rough_misfits(batch))
        best = np.argsort(-scores, kind="stable")[:SHORTLIST]
        return [self._choices[i] for i in best if scores[i] > scores.max() - SHORTLIST_MARGIN]

    def _rough_misfits(self, batch: Batch) -> Array:
        """Return each choice's squared residual without soft iron, where the model is linear."""
        count, segments = len(batch.raw), len(batch.starts)
        design = np.zeros((count, 3, segments + 1, 3))
        design[np.arange(count), :, batch.segment] = batch.mat_bg @ batch.drift(batch.bias)
        design[:, :, -1] = np.eye(3)
        basis = np.linalg.qr(design.reshape(3 * count, -1))[0]
        raw = (batch.raw - batch.raw.mean(axis=0)) / self._unit
        fields_b = np.array([(raw @ (self.mat_bs @ axes).T).ravel() for axes, _ in self._choices])
        residuals = fields_b - fields_b @ basis @ basis.T
        return np.asarray(
            (residuals**2).mean(axis=1) + (ROUGH_MISFIT * raw.std()) ** 2 + LEAST_MISFIT**2
        )
