"""What a sensor reads because it is not at the array's origin."""

import numpy as np

from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import Array

DERIVATIVE_GAIN = 6.5
"""The variance of the backward derivative of white noise, times the period squared. Its three
weights are 3/2, -2 and 1/2."""


def lever_map(levers: Array) -> Array:
    """Return the (12, 3K) matrix that takes `motion_terms` to w x (w x p) + dw/dt x p."""
    eye = np.eye(3)
    centripetal = np.einsum("ia,kj->ijka", eye, levers) - np.einsum("ij,ka->ijka", eye, levers)
    tangential = np.stack([skew(lever) for lever in levers], axis=1)
    return np.vstack([centripetal.reshape(9, -1), tangential.reshape(3, -1)])


UNIT_LEVERS = lever_map(np.eye(3)).reshape(12, 3, 3).transpose(1, 0, 2)
"""(3, 12, 3): that matrix for a lever of 1 m along each axis."""


def motion_terms(rate: Array, rate_change: Array) -> Array:
    """Return (n, 12): the products of the rates, and the angular acceleration."""
    products = (rate[:, :, None] * rate[:, None, :]).reshape(-1, 9)
    return np.concatenate([products, rate_change], axis=1)


def backward_derivative(times: Array, rates: Array, period: float) -> Array:
    """Differentiate rates (n + 2, 3) at their last n times, with no delay, to second order.

    Steps count as half a period at least: clustered stamps would blow the noise up.
    """
    steps = np.maximum(times[1:] - times[:-1], period / 2)[:, None]
    slopes = (rates[1:] - rates[:-1]) / steps
    share = steps[1:] / (steps[1:] + steps[:-1])
    return np.asarray(slopes[1:] + (slopes[1:] - slopes[:-1]) * share)


def tangential_variance(levers: Array, rate_variance: Array, period: float) -> Array:
    """Return the variance (..., 3) that differentiating a noisy rate puts on these levers."""
    squares, change = levers * levers, rate_variance * DERIVATIVE_GAIN / period**2
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.asarray(squares[..., ahead] * change[behind] + squares[..., behind] * change[ahead])
