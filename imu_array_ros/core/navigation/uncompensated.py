"""The experiment of Engelsman, Stolero and Klein (2024): dead reckoning with the bias left in.

The filter runs as always, and gives the covariance. A second solution, which removes no bias, is
published in place of its own. The filter's `mean` predicts how far that one drifts. No aid may be
used, because it would correct the filter and not the published solution.
"""

import numpy as np

from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.navigation.error_model import BA, BG, EPS, STATES
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.strapdown import Strapdown


def start(ins: Ins, bias: Bias) -> Strapdown:
    """Return the solution that leaves this bias in, beside a new filter."""
    ins.mean = np.zeros(STATES)
    ins.mean[BA], ins.mean[BG] = bias.accel, bias.gyro
    return rejoin(ins)


def rejoin(ins: Ins) -> Strapdown:
    """Return such a solution that goes on from the filter's, and so has not drifted yet."""
    assert ins.mean is not None
    ins.mean[: EPS.stop] = 0.0
    own = ins.strapdown
    solution = Strapdown(own.quat_nb, [0.0] * 6, own.gravity, ins.values)
    solution.position_n, solution.velocity_n = own.position_n, own.velocity_n
    return solution
