"""How far the filter doubts the gyros' gain. Once the bias is known, that rules the heading.

The prior is `gain_sigma`, unless a calibration states another. It is never less than what the
differences between the gyros show, which they do only in the first turns.
"""

import numpy as np

from imu_array_ros.core.calibration.record import GainSigma
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import gain_row
from imu_array_ros.core.types import Array


class GainPrior:
    """It serves one filter, from its start."""

    def __init__(self, ins: Ins, calibrated: tuple[GainSigma, ...]) -> None:
        self._ins = ins
        for axis_b, sigma in calibrated:
            ins.change_gain_prior(axis_b, sigma**2 - self._variance(axis_b))
        self._sigmas = [self._variance(axis_b) ** 0.5 for axis_b in np.eye(3)]

    def _variance(self, axis_b: Array) -> float:
        return float(self._ins.expected(gain_row(axis_b, self._ins.size)))

    def cover(self, sigmas: tuple[float, ...]) -> None:
        """Widen the prior about x, y and z to these, where it is narrower."""
        for k, (old, new) in enumerate(zip(self._sigmas, sigmas, strict=True)):
            if new > old:
                self._ins.change_gain_prior(np.eye(3)[k], new**2 - old**2)
                self._sigmas[k] = new
