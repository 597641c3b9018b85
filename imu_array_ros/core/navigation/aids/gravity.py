"""At a stop the specific force is gravity's, which shows the tilt."""

import numpy as np

from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus, FilterLostError
from imu_array_ros.core.navigation.aids.zero_rate import ZeroRate
from imu_array_ros.core.navigation.error_model import BA, EPS
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement, Reach
from imu_array_ros.core.navigation.states import ACCEL_SCALE, SQUARED_BIAS
from imu_array_ros.core.navigation.stops import Stop
from imu_array_ros.core.rotations import skew
from imu_array_ros.core.types import ACCEL, GYRO

GENTLEST_PUSH = 0.02
"""m/s^2. A robot that seems to stand may still gain speed by this much."""
LONGEST_PUSH = 60.0
"""s. No robot speeds up steadily for so long, so then it is the tilt that is wrong."""
LONGEST_CONFIRMED_PUSH = 2.0
"""s. The same while `motion_topic` says that the robot stands. A robot that stands does not speed
up at all, so these seconds add up over several stops."""


def measure_force(ins: Ins, stop: Stop) -> Measurement:
    """Return the corrected specific force less gravity, in the array's axes."""
    strapdown, force, up = ins.strapdown, stop.piece.mean[ACCEL], ins.mat_nb[2]
    change, gravity_b = force - strapdown.reference_b, strapdown.gravity * up
    rows = np.zeros((3, ins.size))
    rows[:, BA] = np.eye(3)
    rows[:, EPS] = -skew(gravity_b) @ ins.mat_nb.T
    rows[:, ACCEL_SCALE] = np.diag(change)
    rows[:, SQUARED_BIAS] = up * (1 - up @ ins.mat_nb_start[2])
    residual = force - strapdown.bias[ACCEL] - change * strapdown.gains[9:] - gravity_b
    # The slices are older than the attitude, which a swaying array has left since.
    turned = stop.variance[GYRO].sum() * (strapdown.gravity * stop.piece.seconds) ** 2
    return Measurement(rows, residual, np.diag(stop.variance[ACCEL] + turned + GENTLEST_PUSH**2))


class Gravity(Aid):
    """It also holds in straight, steady travel, but not in a curve: `zero_rate` rules that out."""

    name = "gravity"

    def __init__(self, zero_rate: ZeroRate) -> None:
        self._zero_rate = zero_rate
        self._in_use = False
        self._forget_pushes()

    def _forget_pushes(self) -> None:
        # The seconds for which the specific force has contradicted the tilt.
        self._pushed_for = self._confirmed_for = 0.0

    def start(self, ins: Ins) -> None:
        self._forget_pushes()

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        self._in_use = False
        if stop is None:
            self._pushed_for = 0.0
        elif self._zero_rate.has_stopped:
            self._in_use = self._level(ins, stop)
            if self._in_use:
                self._forget_pushes()
            else:
                self._count_push(stop)

    def _level(self, ins: Ins, stop: Stop) -> bool:
        """Correct the filter by the specific force. Return False if the force contradicts it."""
        rows, residual, noise = whole = measure_force(ins, stop)
        if self.observe(ins, whole, whole.gate, Reach.NOT_HEADING):
            return True
        # If only the size of the force is off, as in a lift, its direction still shows the tilt.
        level = ins.mat_nb[:2]
        across = Measurement(level @ rows, level @ residual, level @ noise @ level.T)
        return self.observe(ins, across, across.gate, Reach.NOT_HEADING)

    def _count_push(self, stop: Stop) -> None:
        self._pushed_for += stop.piece.seconds
        if stop.is_confirmed:
            self._confirmed_for += stop.piece.seconds
        if self._pushed_for > LONGEST_PUSH or self._confirmed_for > LONGEST_CONFIRMED_PUSH:
            self._forget_pushes()
            raise FilterLostError

    def status(self) -> AidStatus:
        return AidStatus(self.name, self._in_use, "" if self._in_use else "The robot accelerates.")
