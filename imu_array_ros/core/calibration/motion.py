"""What motion shows: time offsets, rotations, relative gyro gains and positions."""

from typing import NamedTuple

import numpy as np
from scipy.signal import correlate

from imu_array_ros.core.calibration.signals import Signal, constants, least_squares, times_matrix
from imu_array_ros.core.fusion.model.geometry import lever_map, motion_terms
from imu_array_ros.core.rotations import nearest_rotation, shortest_turn, skew
from imu_array_ros.core.types import Array

LONGEST_OFFSET = 1.0
EXCITED = 0.03
"""The RMS rate, in rad/s, at which an axis counts as turned about."""
CLEAR = 3.0
"""It must also stand this far above what the sensors disagree by."""
WORST_ANGLE, WORST_GAIN, WORST_OFFSET, WORST_POSITION = np.radians(1.0), 0.005, 0.003, 0.01
"""An estimate with a larger sigma is worse than none."""


class GyroFit(NamedTuple):
    """One gyro against the reference: reference(t) = matrix @ gyro(t - offset) + constant."""

    matrix: Array  # a pure rotation unless `gain_sigma` is given
    axes: int  # how many axes were turned about
    main_axis: Array  # in the reference's frame
    turn_covariance: Array  # (3, 3), about the reference's axes
    gain_sigma: Array | None
    offset: float
    offset_sigma: float


def coarse_offset(reference: Signal, other: Signal, times: Array) -> float:
    """Match the magnitudes of the rates, which no rotation changes."""
    sizes = []
    for signal in (reference, other):
        rates = signal.at(np.clip(times, signal.grid[0], signal.grid[-1]))[:, :3]
        size = np.linalg.norm(rates - np.median(rates, axis=0), axis=1)
        sizes.append(np.gradient(size) * signal.good(times))
    lags = (np.arange(2 * len(times) - 1) - (len(times) - 1)) * (times[1] - times[0])
    near = np.abs(lags) <= LONGEST_OFFSET
    return float(lags[near][np.argmax(correlate(sizes[0], sizes[1], method="fft")[near])])


def fit_gyro(reference: Signal, other: Signal, times: Array) -> GyroFit | None:
    """Return None if the two did not turn together."""
    offset = coarse_offset(reference, other, times)
    times = times[reference.good(times) & other.good(times - offset)]
    if len(times) < 50:
        return None
    target, blocks = reference.at(times)[:, :3], np.floor(times)
    target = target - target.mean(axis=0)
    for _ in range(5):
        rates, slopes = (other.at(times - offset, order)[:, :3] for order in (0, 1))
        rates = rates - rates.mean(axis=0)
        rotation = nearest_rotation(target.T @ rates)
        matrix = np.linalg.lstsq(rates, target, rcond=None)[0].T
        delay = -(slopes @ matrix.T)[:, :, None]
        design = np.concatenate([times_matrix(rates), delay, constants(len(times))], axis=2)
        solution, covariance = least_squares(design, target, blocks)
        offset += float(np.clip(solution[9], -2 * other.period, 2 * other.period))
    matrix, misfit = solution[:9].reshape(3, 3), target - design @ solution
    powers, directions = np.linalg.eigh(target.T @ target / len(times))
    noise = ((misfit @ directions) ** 2).mean(axis=0)
    axes = int((powers > np.maximum(EXCITED**2, CLEAR**2 * noise)).sum())
    if not axes:
        return None
    gain_sigma = np.sqrt(np.diag(covariance)[:9]).reshape(3, 3)
    has_gain = axes == 3 and gain_sigma.max() < WORST_GAIN
    if has_gain:
        # A change D of the matrix turns it by the antisymmetric part of D R^T.
        turning = np.array([(skew(axis) @ rotation).ravel() / 2 for axis in np.eye(3)])
        turn_covariance = turning @ covariance[:9, :9] @ turning.T
    else:
        source = rates.T @ (target @ directions[:, 2])
        aligned = shortest_turn(source / np.linalg.norm(source), directions[:, 2])
        matrix = rotation if axes > 1 else aligned
        turned = rates @ matrix.T
        levers = np.cross(np.eye(3)[None], turned[:, None]).transpose(0, 2, 1)
        turn_covariance = least_squares(levers, target - turned, blocks)[1]
    return GyroFit(
        matrix,
        axes,
        directions[:, 2],
        turn_covariance,
        gain_sigma if has_gain else None,
        offset,
        float(np.sqrt(covariance[9, 9])),
    )


def lever_design(rates: Array, rate_changes: Array) -> Array:
    """Return (n, 3, 3), which takes a position to the acceleration that it feels."""
    flat = motion_terms(rates, rate_changes) @ lever_map(np.eye(3))
    return np.asarray(flat.reshape(-1, 3, 3).transpose(0, 2, 1))


def fit_twist(
    axis: Array, reference: Array, other: Array, levers: Array, blocks: Array
) -> tuple[float, float] | None:
    """Find the angle about the only axis turned about, and its sigma, from the forces (n, 3).

    That takes a force which both feel, such as braking or a tumble through gravity.
    """
    flatten = np.eye(3) - np.outer(axis, axis)
    across = np.stack([other @ flatten, np.cross(axis, other)], axis=2)
    design = np.concatenate([across, flatten @ levers, constants(len(other))], axis=2)
    solution, covariance = least_squares(design, reference @ flatten, blocks)
    sigma = float(np.sqrt(covariance[0, 0] + covariance[1, 1]))
    if abs(np.hypot(*solution[:2]) - 1) > 0.1 or sigma > WORST_ANGLE:
        return None
    return float(np.arctan2(solution[1], solution[0])), sigma


def fit_position(
    difference: Array, force: Array, jerk: Array, levers: Array, blocks: Array
) -> tuple[Array, Array, Array]:
    """Fit a sensor's force less the array's mean. Return position, covariance and blind axes.

    A gain, a constant and a delay are fitted beside it, so that they do not pass for a position.
    """
    nuisance = [times_matrix(force - force.mean(axis=0)), jerk[:, :, None], constants(len(force))]
    solution, covariance = least_squares(
        np.concatenate([levers, *nuisance], axis=2), difference, blocks
    )
    variances, directions = np.linalg.eigh(covariance[:3, :3])
    lengths = np.abs((levers - levers.mean(axis=0)) @ directions).sum(axis=1).mean(axis=0)
    seen = (variances < WORST_POSITION**2) & (lengths > lengths.max() / 50)
    keep = directions[:, seen] @ directions[:, seen].T
    return keep @ solution[:3], keep @ covariance[:3, :3] @ keep, directions[:, ~seen].T
