"""The fit of a magnetometer's model to the gyros.

The readings come in segments, each short enough for the gyros to hold their frame. Within a
segment the field is one unknown vector, so reading i of segment s is

    raw_i = gain @ mat_bg_i(lag) @ exp(drift_i(gyro bias)) @ field_s + offset + noise

Gauss-Newton finds the most probable parameters under a hypothesis' prior. The fields of the
segments are eliminated by the Schur complement. The noise follows Student's t distribution, so a
magnet that was passed counts for little. What the motion does not show keeps its prior.

The fit also weighs the hypothesis by its evidence, in Laplace's approximation (MacKay,
Information Theory, Inference, and Learning Algorithms, chapters 27 and 28).
"""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.gyro_frame import FieldReading, mats_from_rotvecs, skews
from imu_array_ros.core.magnetic.iron import LAG, MATRIX, SIZE, Iron
from imu_array_ros.core.types import Array

GYRO_BIAS, UNKNOWNS = slice(SIZE, SIZE + 3), SIZE + 3
ITERATIONS = 5
STUDENT_DEGREES = 4.0
CORRELATED_READINGS = 8.0
"""A field that changes from place to place errs alike in this many readings, which count as one."""
MEDIAN_LENGTH = 1.54
"""The median length of a vector of three standard normal values."""


class Batch:
    """Segments of readings as arrays, with what is known of the gyro bias."""

    def __init__(self, segments: list[list[FieldReading]], bias: Array, bias_sigma: float) -> None:
        readings = [reading for segment in segments for reading in segment]
        lengths = [len(segment) for segment in segments]
        self.bias, self.bias_sigma = bias, bias_sigma
        self.segment = np.repeat(np.arange(len(segments)), lengths)
        self.starts = np.cumsum([0, *lengths[:-1]])
        self.raw = np.array([reading.raw for reading in readings])
        self.mat_bg_per_lag = np.array([reading.mat_bg_per_lag for reading in readings])
        self.mat_bg = np.array([r.mat_bg - r.lag * r.mat_bg_per_lag for r in readings])
        self.drift_per_bias = self._centred(np.array([r.drift_per_bias for r in readings]))
        self.drift_removed = self._centred(np.array([r.drift_removed for r in readings]))

    def drift(self, bias: Array) -> Array:
        """Return how far (n, 3, 3) the gyro frame has drifted if this is the true bias."""
        return mats_from_rotvecs(self.drift_per_bias @ bias - self.drift_removed)

    def sums(self, values: Array) -> Array:
        """Return the sum over each segment."""
        return np.asarray(np.add.reduceat(values, self.starts))

    def means(self, values: Array) -> Array:
        return np.asarray((self.sums(values).T / np.bincount(self.segment)).T)

    def _centred(self, values: Array) -> Array:
        return np.asarray(values - self.means(values)[self.segment])


class IronFit(NamedTuple):
    iron: Iron
    scatter: float  # sigma of each axis of the residuals, raw
    strength: float  # of the field
    gyro_bias: Array
    gyro_bias_sigma: float  # about the worst axis


def fit(prior: Iron, batch: Batch, noise: float) -> IronFit:
    """Return the hypothesis after this batch. Weights compare only under one `noise`, a sigma."""
    prior_mean = np.concatenate([prior.parameters, batch.bias])
    prior_covariance = np.pad(prior.covariance, (0, 3))
    prior_covariance[GYRO_BIAS, GYRO_BIAS] = batch.bias_sigma**2 * np.eye(3)
    prior_information = np.linalg.inv(prior_covariance)
    unknowns = prior_mean.copy()
    fields_b = (batch.raw - prior.offset) @ prior.inverse_gain.T
    fields_g = batch.means(np.einsum("nji,nj->ni", batch.mat_bg, fields_b))

    for _ in range(ITERATIONS):
        residuals, by_field, by_unknowns = _linearised(unknowns, fields_g, batch)
        # Far from the solution, large residuals are no outliers yet.
        weights = student_weights(residuals, max(noise, scatter(residuals))) / CORRELATED_READINGS
        # The normal equations of each segment, with its field first and the residual last.
        rows = np.concatenate([by_field, by_unknowns, residuals[:, :, None]], axis=2)
        normal = batch.sums(rows.transpose(0, 2, 1) @ (rows * weights[:, None, None]))
        eliminated = np.linalg.solve(normal[:, :3, :3], normal[:, :3, 3:])
        field_per_unknowns, field_step = eliminated[:, :, :-1], eliminated[:, :, -1]
        reduced = (normal[:, 3:, 3:] - normal[:, 3:, :3] @ eliminated).sum(axis=0)
        data_information, data_gradient = reduced[:-1, :-1], reduced[:-1, -1]
        information = data_information + prior_information
        gradient = data_gradient + prior_information @ (prior_mean - unknowns)
        step = np.linalg.solve(information, gradient)
        unknowns += step
        fields_g += field_step - field_per_unknowns @ step

    residuals = _linearised(unknowns, fields_g, batch)[0]
    moved = unknowns - prior_mean
    log_evidence = (
        log_likelihood(residuals, noise) / CORRELATED_READINGS
        - moved @ prior_information @ moved / 2
        - np.linalg.slogdet(prior_covariance @ information)[1] / 2
    )
    covariance = np.linalg.inv(information)
    covariance = (covariance + covariance.T) / 2
    iron = Iron(
        unknowns[:SIZE],
        covariance[:SIZE, :SIZE],
        prior.log_weight + float(log_evidence),
        prior.presumed,
    )
    strength = float(np.median(np.linalg.norm(fields_g, axis=1)))
    bias_sigma = float(np.linalg.norm(covariance[GYRO_BIAS, GYRO_BIAS], 2)) ** 0.5
    return IronFit(iron, scatter(residuals), strength, unknowns[GYRO_BIAS], bias_sigma)


def _linearised(unknowns: Array, fields_g: Array, batch: Batch) -> tuple[Array, Array, Array]:
    """Return the residuals (n, 3), and the model's Jacobians by the field and by the unknowns."""
    matrix = unknowns[MATRIX].reshape(3, 4)
    gain, count = matrix[:, :3], len(batch.raw)
    drift = batch.drift(unknowns[GYRO_BIAS])
    mat_bg = batch.mat_bg + unknowns[LAG] * batch.mat_bg_per_lag
    drifted_g = drift @ fields_g[batch.segment, :, None]
    field_and_one = np.column_stack([(mat_bg @ drifted_g)[:, :, 0], np.ones(count)])

    by_unknowns = np.zeros((count, 3, UNKNOWNS))
    for axis in range(3):
        by_unknowns[:, axis, 4 * axis : 4 * axis + 4] = field_and_one
    by_unknowns[:, :, LAG] = (batch.mat_bg_per_lag @ drifted_g)[:, :, 0] @ gain.T
    raw_per_g = gain @ mat_bg
    by_unknowns[:, :, GYRO_BIAS] = -raw_per_g @ skews(drifted_g[:, :, 0]) @ batch.drift_per_bias
    return batch.raw - field_and_one @ matrix.T, raw_per_g @ drift, by_unknowns


def scatter(residuals: Array) -> float:
    """Return the sigma of each axis of the residuals (n, 3), unmoved by outliers."""
    return float(np.median(np.linalg.norm(residuals, axis=1))) / MEDIAN_LENGTH


def student_weights(residuals: Array, noise: float) -> Array:
    squares = (residuals**2).sum(axis=1)
    return np.asarray((STUDENT_DEGREES + 3) / (STUDENT_DEGREES * noise**2 + squares))


def log_likelihood(residuals: Array, noise: float) -> float:
    squares = (residuals**2).sum(axis=1) / (STUDENT_DEGREES * noise**2)
    return float(-(STUDENT_DEGREES + 3) / 2 * np.log1p(squares).sum())
