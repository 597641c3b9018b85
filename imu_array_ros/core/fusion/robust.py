"""Order statistics that skip missing values. NumPy's own are too slow on small arrays."""

import numpy as np

from imu_array_ros.core.types import Array

_ONES = np.ones(3)


def median(values: Array, valid: Array | None = None) -> Array:
    """Return the median along the first axis of the entries that are `valid`; 0 where none is."""
    if valid is None or valid.all():
        ordered, count = np.sort(values, axis=0), len(values)
        return np.asarray((ordered[(count - 1) // 2] + ordered[count // 2]) / 2)
    ordered = np.sort(np.where(valid, values, np.inf), axis=0).reshape(len(values), -1)
    counts = (ordered < np.inf).sum(axis=0)
    columns = np.arange(len(counts))
    middle = (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2
    return np.where(counts > 0, middle, 0.0).reshape(values.shape[1:])


def square(vectors: Array) -> Array:
    """Return the squared length of each triad."""
    return np.asarray((vectors * vectors) @ _ONES)
