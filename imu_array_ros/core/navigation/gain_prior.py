"""How far the filter doubts the gyros' gain. Once the bias is known, that rules the heading.

The prior is `gain_sigma`, unless a calibration states another. It is never less than what the
differences between the gyros show, which they do only in the first turns.
"""

import numpy as np

from imu_array_ros.core.calibration.record import GainSigma
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import gain_row
from imu_array_ros.core.types import Array

NOTABLE = 0.2
"""A variance that changes by a smaller share is left as it is."""
_AXES = np.eye(3)


class GainPrior:
    """It serves one filter, from its start."""

    def __init__(self, ins: Ins, calibrated: tuple[GainSigma, ...]) -> None:
        self._ins = ins
        for axis_b, sigma in calibrated:
            ins.change_prior(gain_row(axis_b, ins.size), sigma**2 - self._variance(axis_b))
        self._own = [self._variance(axis_b) for axis_b in _AXES]
        self._priors = list(self._own)

    def _variance(self, axis_b: Array) -> float:
        return float(self._ins.expected(gain_row(axis_b, self._ins.size)))

    def cover(self, spread: tuple[float, ...]) -> None:
        """Follow the sigmas about x, y and z that the gyros' differences show."""
        for k, (old, own, sigma) in enumerate(zip(self._priors, self._own, spread, strict=True)):
            new = max(own, sigma**2)
            if abs(new - old) > NOTABLE * old:
                # What the filter has learnt already is no longer there to be taken away.
                left = 1.0 if new > old else self._variance(_AXES[k]) / old
                self._ins.change_prior(gain_row(_AXES[k], self._ins.size), (new - old) * left)
                self._priors[k] = new
