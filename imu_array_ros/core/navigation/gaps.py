"""Gaps in the stream. What the robot may have done unseen is counted as noise."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.types import Array

FEWEST_PERIODS, SHORTEST_GAP = 3.5, 0.03
"""A gap lasts for more than this many sample periods, and more than this many seconds."""
LONGEST_BRIDGE = 0.25
"""s. A gap up to this long is integrated; a longer one is crossed at constant velocity."""
LONGEST_COAST = 10.0
"""s. Of a longer gap, nothing more is unknown about velocity and attitude."""
UNSEEN_MOTION = np.repeat([0.5, 2.0], 3)
"""rad/s and m/s^2: what a robot may reach within a second that nobody saw."""


class Cover(NamedTuple):
    """The motion during a gap, as another source has seen it. Lengths are in m, angles in rad."""

    travel_n: Array
    travel_sigma: float
    turn: float  # about the vertical
    turn_sigma: float
    tilt_sigma: float  # of the change of the tilt, which is taken as zero


def unseen_density(seconds: float, change: Array, scatter: Array, motion: Array) -> Array:
    """Return the six noise densities for a gap.

    `change` is that of the samples across it, and `scatter` their variance. `motion` holds the rate
    and the acceleration before it, which coasting leaves out.
    """
    variance = change**2 / 4 + scatter
    if seconds > LONGEST_BRIDGE:
        variance += motion**2 + (UNSEEN_MOTION * min(seconds - LONGEST_BRIDGE, 1.0)) ** 2
    return np.asarray(np.sqrt(variance * min(seconds, LONGEST_COAST) ** 2 / seconds))
