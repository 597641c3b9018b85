"""What one block's innovations teach each sensor's model, noise and stability."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.arithmetic import per_axis, per_triad, shares
from imu_array_ros.core.fusion.model.comparison import Comparison
from imu_array_ros.core.fusion.model.innovation_test import Verdicts
from imu_array_ros.core.fusion.model.sensor_model import OFFSET
from imu_array_ros.core.fusion.model.slices import LEVEL, SHAPE, SIGNAL
from imu_array_ros.core.fusion.sensor import Sensor, of_triads
from imu_array_ros.core.types import ACCEL, GYRO, Array

LINEARISATION = 0.2
"""The share of an innovation that is taken for error, since a large one is not quite linear."""
MISFIT_FADING = 0.1
"""What is left of a misfit's variance after a block that fits."""
LARGEST_RATIO = 18.0
"""To the noise, a squared innovation counts as at most this many times its variance."""
LARGEST_WALK = 6.0
"""In sigmas of a level. A larger innovation is the start of a fault, and no walk of the bias."""
SETTLED = 0.5
"""A model has settled once its uncertainty is this share of the noise."""


class Centred(NamedTuple):
    """The innovations (K, 4, 6) less their weighted mean over the triads that fit.

    That mean is the best guess of the array's own error, which is no sensor's. Newcomers stay out
    of it: they could agree with each other on a wrong model, and never learn the array's.
    """

    innovations: Array
    weights: Array

    def variance(self, own: Array) -> Array:
        """If an innovation has the variance v and the weight w, its centred one has
        v (1 - 2 w) + sum(w^2 v)."""
        w = self.weights
        return np.maximum(own * (1 - 2 * w) + (w * w * own).sum(axis=0), 1e-6 * own)

    @classmethod
    def of(cls, sensors: list[Sensor], comparison: Comparison, fitting: Array) -> "Centred":
        settled = fitting & [[not sensor.is_newcomer] for sensor in sensors]
        members = np.where(settled.any(axis=0), settled, fitting)
        weights = shares(per_axis(members)[:, None] / (comparison.noise + comparison.uncertainty))
        return cls(comparison.innovations - (weights * comparison.innovations).sum(axis=0), weights)


def update_models(
    sensors: list[Sensor], comparison: Comparison, centred: Centred, scale: Array, fitting: Array
) -> None:
    """Update the Kalman filter of each sensor with the triads (K, 2) that are `fitting`.

    An innovation e is given the variance

        R = scale (own noise + noise of the mean) max(1, e^2 / 2 S) + (LINEARISATION e)^2

    where S is its predicted variance, and `scale` (2,) is by how much all sensors exceed theirs.
    The maximum trusts less what is far out, so that the start of a fault teaches little.
    """
    innovations, weights = centred
    squares = innovations * innovations
    of_mean = (weights * weights * comparison.noise).sum(axis=0)
    variance = (comparison.noise + of_mean * (1 - weights)) * per_axis(scale)
    variance *= np.maximum(squares / (variance + comparison.uncertainty) / 2, 1.0)
    variance += LINEARISATION**2 / 3 * per_axis(per_triad(squares))
    for k, (gyro_fits, accel_fits) in enumerate(fitting.tolist()):
        model, jacobian = sensors[k].model, comparison.jacobians[k]
        if gyro_fits and accel_fits:
            model.update(jacobian, innovations[k], variance[k])
        elif gyro_fits or accel_fits:
            axes = GYRO if gyro_fits else ACCEL
            model.update(jacobian[:, axes], innovations[k, :, axes], variance[k, :, axes])
        else:
            continue
        sensors[k].uncertainty = model.uncertainty(jacobian).sum(axis=0)


def note_misfits(sensors: list[Sensor], comparison: Comparison, verdicts: Verdicts) -> None:
    """Count what a model has failed to explain as that sensor's error, and follow the scatter."""
    unexplained = np.square(verdicts.deviations) * per_axis(verdicts.misfits)[:, None]
    in_slice, covered = unexplained.sum(axis=1), per_axis(comparison.covered)
    fading = np.where(covered, MISFIT_FADING, 1.0)
    scatter = np.where(covered, comparison.scatter, [sensor.noise.scatter for sensor in sensors])
    for k, sensor in enumerate(sensors):
        noise = sensor.noise
        noise.misfit = np.maximum(in_slice[k], fading[k] * noise.misfit)
        noise.level_misfit = np.maximum(unexplained[k, LEVEL], fading[k] * noise.level_misfit)
        noise.note_scatter(scatter[k])


def update_noise(
    sensors: list[Sensor],
    comparison: Comparison,
    centred: Centred,
    scale: Array,
    teachers: Array,
    is_still: bool,
) -> None:
    """Let the triads that are `teachers` (K, 2) fit their noise factors to a block.

    Of a centred innovation's variance, (1 - w)^2 noise is the sensor's own noise. One or two
    sensors cannot be told apart that way. But while the array `is_still`, each sensor's own shape
    is all noise.
    """
    innovations, w = centred
    expected = centred.variance(comparison.noise + comparison.uncertainty)
    ratios, own_shares = innovations**2 / expected, (1 - w) ** 2 * comparison.noise / expected
    if is_still and (are_few := np.count_nonzero(w[:, LEVEL], axis=0) < 3).any():
        signals = np.array([each[0, :, SIGNAL] for each in comparison.regressors])
        own_ratios = np.square(comparison.residuals + signals) / comparison.noise
        ratios[:, SHAPE] = np.where(are_few, own_ratios, ratios)[:, SHAPE]
        own_shares[:, SHAPE] = np.where(are_few, 1.0, own_shares[:, SHAPE])
    ratios = np.minimum(_level_and_shape(ratios), LARGEST_RATIO * per_axis(scale))
    own_shares = _level_and_shape(own_shares) * per_axis(teachers)[:, None]
    for k in np.flatnonzero(own_shares.max(axis=(1, 2)) > 1e-3).tolist():
        sensors[k].noise.learn(ratios[k], own_shares[k])


def _level_and_shape(patterns: Array) -> Array:
    """Average (K, 4, 6) to (K, 2, 6)."""
    return np.asarray(np.array([[1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3]]) @ patterns)


def observe_offsets(sensors: list[Sensor], comparison: Comparison) -> None:
    """Give each sensor's `Stability` its offset from the array."""
    noise, uncertainty = comparison.noise, comparison.uncertainty
    reach = LARGEST_WALK * np.sqrt(noise[:, LEVEL] + uncertainty[:, LEVEL])
    offsets = np.array([sensor.model.parameters[OFFSET] for sensor in sensors])
    offsets += np.maximum(np.minimum(comparison.innovations[:, LEVEL], reach), -reach)
    # While gain, lag and lever are being learnt, their errors would pass for a walk.
    has_settled = per_triad((uncertainty - SETTLED * noise)[:, SHAPE].sum(axis=1)) < 0
    offsets[per_axis(~(has_settled & of_triads(sensors, lambda triad: triad.is_blended)))] = np.nan
    seconds = comparison.seconds * per_axis(comparison.covered)
    density_squared = noise[:, LEVEL] * comparison.seconds
    for k, sensor in enumerate(sensors):
        sensor.stability.observe(offsets[k], density_squared[k], seconds[k])
