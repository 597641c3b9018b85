"""Each sensor's samples as smooth functions of time, with the stretches that cannot be trusted."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_dilation
from scipy.signal import butter, sosfiltfilt

from imu_array_ros.core.types import SECOND, TRIADS, Array, Samples

BANDWIDTH = 10.0
"""Hz. Hands move slower; above it lie noise, vibration and the sensors' unequal filters."""
SMALLEST_RANGE = (1.5, 15.0)
"""No gyro or accelerometer clips below this."""


def clipping_range(values: Array, triad: int) -> float | None:
    """Return the level at which an axis (n, 3) sits flat at its extreme, if there is one."""
    size = np.abs(values)
    top = size >= 0.999 * size.max()
    flat = top[1:] & (values[1:] == values[:-1])
    if size.max() < SMALLEST_RANGE[triad] or flat.sum() < max(3, top.sum() / 3):
        return None
    return float(size[1:][flat].min())


class Signal:
    """A sensor on an even grid, low-passed without delay. Times are seconds from `origin`."""

    def __init__(self, samples: Samples, origin: int, rate: float, cutoff: float) -> None:
        times, values = (samples.stamps - origin) / SECOND, samples.values
        self.ranges = [clipping_range(values[:, triad], i) for i, triad in enumerate(TRIADS)]
        limits = np.repeat([0.99 * (limit or np.inf) for limit in self.ranges], 3)
        bad = np.asarray((np.abs(values) >= limits).any(axis=1))
        steps = np.diff(times)
        self.period = float(np.median(steps))
        gaps = steps > max(2.5 * self.period, 0.02)
        bad[1:] |= gaps
        bad[:-1] |= gaps
        bad[[0, -1]] = True
        self.grid = np.arange(times[0], times[-1], 1 / rate)
        # Stamps taken on arrival can nearly coincide, which would make a spline swing.
        even = steps.min() > self.period / 4
        dense = (
            CubicSpline(times, values)(self.grid)
            if even
            else np.column_stack([np.interp(self.grid, times, column) for column in values.T])
        )
        smooth = sosfiltfilt(butter(4, cutoff, fs=rate, output="sos"), dense, axis=0)
        self.at = CubicSpline(self.grid, smooth)
        reach = np.ones(2 * int(1.5 * rate / cutoff) + 1, bool)
        self._bad = binary_dilation(np.interp(self.grid, times, bad.astype(float)) > 0, reach)

    def good(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.grid, self._bad, left=1.0, right=1.0) == 0)


def least_squares(design: Array, target: Array, blocks: Array) -> tuple[Array, Array]:
    """Solve design (n, m, p) @ x = target (n, m). Return x and its covariance.

    Filtering and model errors make neighbouring residuals alike, so the covariance comes from
    how much whole `blocks` (n,) of them pull on the solution.
    """
    flat = design.reshape(-1, design.shape[2])
    scale = np.linalg.norm(flat, axis=0) + 1e-30
    inverse = np.linalg.inv(flat.T @ flat / np.outer(scale, scale) + 1e-12 * np.eye(len(scale)))
    inverse /= np.outer(scale, scale)
    solution = inverse @ (flat.T @ target.ravel())
    pulls = np.einsum("nmp,nm->np", design, target - design @ solution)
    sums = np.add.reduceat(pulls, np.flatnonzero(np.diff(blocks, prepend=blocks[0] - 1)))
    spare = max(len(sums) - len(scale) / design.shape[1], 1.0)
    return solution, inverse @ (sums.T @ sums) @ inverse * len(sums) / spare


def times_matrix(vectors: Array) -> Array:
    """Return (n, 3, 9), which takes the nine entries of a matrix M to M @ each vector."""
    return np.asarray(np.einsum("ij,nk->nijk", np.eye(3), vectors).reshape(-1, 3, 9))


def constants(count: int) -> Array:
    return np.broadcast_to(np.eye(3), (count, 3, 3))
