"""The causes that a sensor's residuals may have. These run only for a sensor under suspicion."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.fusion.robust import median, square
from imu_array_ros.core.types import TRIADS, Array

SMALLEST_SLIP = np.radians(1.2)
SMALLEST_DELAY, SLIGHT_DELAY, LONGEST_DELAY = 0.005, 0.014, 0.3  # s
EXPLAINS = 0.5
"""A cause has to leave less than this share of the residuals..."""
BEATS_OFFSET = 0.9
"""...and less than this share of what an offset would leave."""
MOST_POINTS = 60
SPIKE = 8.0
"""A spike is this many times further out than a typical sensor is at that epoch..."""
JOLT = 3.0
"""...and this many times larger than any jolt, which reaches each sensor a little differently."""
FAR_FROM_ZERO = 30.0
"""In sigmas. A reading nearer to zero is not at the end of a range."""


class Cause(NamedTuple):
    name: str  # "lagging", "slipped", or nothing
    delay: float = 0.0  # s

    @property
    def is_slight(self) -> bool:
        """Stamps taken on arrival slip by this much after any hiccup."""
        return self.name == "lagging" and abs(self.delay) < SLIGHT_DELAY


def _smoothed(values: Array, length: int) -> Array:
    sums = np.cumsum(values, axis=0)
    return np.asarray((sums[length:] - sums[:-length]) / length)


def explain(signal: Array, residuals: Array, sigma: Array, length: int, period: float) -> Cause:
    """Try a delay and a rotation on a sensor's last residuals (m, 6).

    `signal` (n >= m, 6) is the array's. `sigma` (6,) is that of a mean of `length` epochs.
    """
    signal, residuals = _smoothed(signal, length), _smoothed(residuals, length) / sigma
    kept = np.arange(0, len(residuals), max(len(residuals) // MOST_POINTS, 1))
    residuals, at = residuals[kept], kept + len(signal) - len(residuals)
    whole = np.square(residuals).mean()
    as_offset = residuals.var(axis=0).mean()

    reach = max(int(LONGEST_DELAY / period), 1)
    shifts = np.unique(np.linspace(-reach, reach, 2 * MOST_POINTS + 1).round().astype(int))
    earlier = signal[np.clip(at - shifts[:, None], 0, len(signal) - 1)]
    costs = np.square((earlier - signal[at]) / sigma - residuals).mean(axis=(1, 2))
    delay = float(shifts[costs.argmin()] * period)

    turned = [
        np.cross(axis, signal[at].reshape(-1, 2, 3)).reshape(-1, 6) / sigma for axis in np.eye(3)
    ]
    design = np.reshape(turned, (3, -1)).T
    turn = np.linalg.lstsq(design, residuals.ravel(), None)[0]
    as_turn = np.square(design @ turn - residuals.ravel()).mean()

    options = [(min(EXPLAINS * whole, BEATS_OFFSET * as_offset), Cause(""))]
    options += [(costs.min(), Cause("lagging", delay))] * (abs(delay) >= SMALLEST_DELAY)
    options += [(as_turn, Cause("slipped"))] * bool(np.linalg.norm(turn) > SMALLEST_SLIP)
    return min(options, key=lambda option: option[0])[1]


def spikes(residuals: Array, sigma: Array, fused: Array, valid: Array, voters: Array) -> Array:
    """Find the samples (K, n, 2) that are far out for an instant, while the others are not."""
    found = np.zeros(valid.shape, bool)
    for triad, axes in enumerate(TRIADS):
        part, seen = residuals[:, :, axes], valid[:, :, triad]
        part = (part - median(part.transpose(1, 0, 2), seen.T[:, :, None])[:, None]) * seen[
            :, :, None
        ]
        far = square(part / sigma[:, None, axes])
        typical = np.maximum(median(far, seen & voters[:, triad, None]), 2.0)
        jolt = square(np.diff(fused[:, axes], 2, axis=0)).max(initial=0.0)
        out = (far > SPIKE**2 * typical) & (square(part) > JOLT**2 * jolt)
        found[:, :, triad] = out & (out.sum(axis=1) <= len(fused) / 8)[:, None]
    return found


def is_clipped(own: Array, sigma: Array, raw: Array, far: Array) -> bool:
    """Tell whether a triad sits at an extreme whenever it is `far` (n,) from the others.

    `own` (m, 3) are its own samples, and `raw` (n, 3) its values at the epochs.
    """
    own = own[np.isfinite(own).all(axis=1)]
    if len(own) < 2 or not far.any():
        return False
    # A frozen triad may rest at an extreme too, but its other axes then stand still.
    moves = (own[1:] != own[:-1]).any(axis=1)
    for limit in (own.max(axis=0), own.min(axis=0)):
        flat = ((own[1:] == limit) & (own[:-1] == limit))[moves].any(axis=0)
        flat &= np.abs(limit) > FAR_FROM_ZERO * sigma
        there = np.abs(raw[far] - limit) < sigma / 1000
        if moves.mean() > 0.5 and (flat & (there.mean(axis=0) > 0.3)).any():
            return True
    return False
