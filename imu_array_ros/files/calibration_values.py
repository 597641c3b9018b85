"""Readers for the kinds of value that the entries of IMUs and of magnetometers share."""

from collections.abc import Callable

import numpy as np

from imu_array_ros.core.types import Array
from imu_array_ros.files.yaml_reader import Entry


def vector_within(limit: float, unit: str) -> Callable[[Entry], Array]:
    def read(entry: Entry) -> Array:
        vector = entry.array(3)
        if np.abs(vector).max() > limit:
            raise entry.error(f"goes beyond {limit:g} {unit}. Give it in {unit}.")
        return vector

    return read


def matrix_within(smallest: float, largest: float) -> Callable[[Entry], Array]:
    """Return the reader of a gain matrix, whose gains may differ by a factor of 100 at most."""

    def read(entry: Entry) -> Array:
        matrix = entry.array(3, 3)
        sizes = np.linalg.svd(matrix, compute_uv=False)
        if not smallest < sizes[0] / 100 < sizes[2] < largest:
            raise entry.error(
                "is singular, or far too large or too small. A perfect sensor has the identity."
            )
        return matrix

    return read


def time_offset(entry: Entry) -> float:
    if abs(entry.number()) > 4e9:
        raise entry.error("is more than a century. Give it in seconds.")
    return entry.number()
