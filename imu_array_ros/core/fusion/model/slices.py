"""A block as four means of about 1/8 s, in which vibration has mostly cancelled."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.robust import per_axis
from imu_array_ros.core.types import SECOND, Array

SLICES = 4
FEWEST_EPOCHS = 2 * SLICES + 1
LEAST_COVERAGE = 0.6
"""A slice counts if the sensor has a sample for this share of it."""


class Slices(NamedTuple):
    signal: Array  # (S, 6) of the array
    slope: Array  # (S, 6) its derivative
    motion: Array  # (S, 12) the terms that lever arms multiply
    residuals: Array  # (K, S, 6) each corrected sensor less the array; 0 where not covered
    coverage: Array  # (K, S, 6) the share of the slice that it has samples for; 0 if too little
    seconds: float  # of one slice


@lru_cache(maxsize=64)
def _trapezoids(count: int) -> tuple[Array, Array]:
    """Return the (S, n) matrix that takes epochs to slice means, and the slices' edges."""
    edges = np.linspace(0, count - 1, SLICES + 1).round().astype(int)
    weights = np.zeros((SLICES, count))
    for row, start, end in zip(weights, edges, edges[1:], strict=False):
        row[start:end] += 0.5 / (end - start)
        row[start + 1 : end + 1] += 0.5 / (end - start)
    return weights, edges


def slices_of(stamps: list[int], fused: Array, residuals: Array, valid: Array) -> Slices:
    """`residuals` (K, n, 6) are zero where not `valid` (K, n, 2)."""
    weights, edges = _trapezoids(len(stamps))
    times = np.array([(stamps[edge] - stamps[0]) / SECOND for edge in edges])
    ends, rates = fused[edges], fused[:, :3]
    slope = (ends[1:] - ends[:-1]) / (times[1:] - times[:-1])[:, None]
    products = weights @ (rates[:, :, None] * rates[:, None]).reshape(-1, 9)
    coverage = weights @ valid
    coverage = per_axis(coverage * (coverage > LEAST_COVERAGE))
    means = (weights @ residuals) * ((coverage > 0) / np.maximum(coverage, LEAST_COVERAGE))
    motion = np.concatenate([products, slope[:, :3]], axis=1)
    return Slices(weights @ fused, slope, motion, means, coverage, times[-1] / SLICES)
