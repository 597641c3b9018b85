"""Helpers for small arrays whose last axis holds gyro then accelerometer axes."""

import numpy as np

from imu_array_ros.core.types import Array

_ONES = np.ones(3)
_BY_TRIAD = np.repeat(np.eye(2), 3, axis=0)


def median(values: Array, valid: Array | None = None, default: float = 0.0) -> Array:
    """Return the median along the first axis of the entries that are `valid`, or else `default`.

    NumPy's own takes longer than a whole block may.
    """
    if valid is None or np.count_nonzero(valid) == valid.size:
        ordered, half = values.copy(), len(values) // 2
        ordered.sort(0)
        middle: Array = ordered[half]
        return middle if len(values) % 2 else (ordered[half - 1] + middle) * 0.5
    ordered = np.sort(np.where(valid, values, np.inf), axis=0).reshape(len(values), -1)
    counts = (ordered < np.inf).sum(axis=0)
    columns = np.arange(len(counts))
    middle = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return np.where(counts > 0, middle, default).reshape(values.shape[1:])


def square(vectors: Array) -> Array:
    """Return the squared length of each triad (..., 3)."""
    return np.asarray((vectors * vectors) @ _ONES)


def per_triad(values: Array) -> Array:
    """Sum (..., 6) to (..., 2)."""
    sums: Array = values.dot(_BY_TRIAD)
    return sums


def per_axis(values: Array) -> Array:
    """Repeat (..., 2) to (..., 6)."""
    return values.repeat(3, axis=-1)


def shares(weights: Array) -> Array:
    """Scale weights to sum to 1 along the first axis, or to 0 if there are none."""
    return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))
