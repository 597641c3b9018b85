"""At a stop the array does not turn. So the gyros show their bias, and the heading holds."""

import math

import numpy as np

from imu_array_ros.core.gates import chi_square_limit
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus, FilterLostError
from imu_array_ros.core.navigation.error_model import BG
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import GATE_CHANCE, Measurement, Reach
from imu_array_ros.core.navigation.states import EARTH
from imu_array_ros.core.navigation.stops import Stop
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array

SLOWEST_TURN = 0.002
"""rad/s. A steady rate below this is a bias that has changed, as in warming up."""
STEADY_SECONDS = 2.0
"""s for which a rate that contradicts the bias must be steady before it is judged."""
TIPPING_SHARE = 1 / 6
"""A rate with this share about a level axis would visibly tip the array."""
CENTRIPETAL = 0.3
"""m/s^2. A level force beyond this proves a steady rate to be a curve."""
SAME_RATE = 0.25
"""Two rates are the same if they differ by less than this share."""


def measure_rate(ins: Ins, stop: Stop) -> Measurement:
    """The mean rate is the bias, and what Earth's rate has changed by since the alignment."""
    rows = np.zeros((3, ins.size))
    rows[:, BG] = np.eye(3)
    rows[:, EARTH] = (ins.mat_nb - ins.mat_nb_start).T
    return Measurement(rows, _rate(ins, stop), np.diag(stop.variance[GYRO]))


class ZeroRate(Aid):
    """A steady rate that the bias does not explain is taken for a slow turn, and is not learnt.

    But no turntable follows a robot about. So the same rate at the wheels' next stop is bias.
    """

    name = "zero_rate"

    def __init__(self, largest_bias: float) -> None:
        self.largest_bias = largest_bias
        self._reset(0)

    def _reset(self, time: int) -> None:
        self.has_stopped = False
        """The last slice was possibly a stop: it was quiet, at the rate that the bias explains."""
        self.is_standing = False
        """It was certainly one: the array did not sway either. Only this holds the heading."""
        self.disputed_rate = 0.0
        """rad/s: a steady rate that was taken for a turn. It stays until a stop bears the bias out.
        If the robot stood then, it is the bias that is wrong by this much."""
        self._disputed_at = time  # when that rate was last seen
        self._learnt_at = time  # the start of the last stop that taught the bias

    def start(self, ins: Ins) -> None:
        self._reset(ins.stamp)

    @property
    def holds_pose(self) -> bool:
        return self.is_standing

    def extra_heading_sigma(self, time: int) -> float:
        """Return the heading error, in rad, if the disputed rate is an error of the bias."""
        return min(self.disputed_rate * (time - self._learnt_at) / SECOND, math.tau)

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        self.has_stopped = self.is_standing = False
        if stop is None or np.linalg.norm(stop.piece.mean[GYRO]) > self.largest_bias:
            return
        ins.propagate()
        # If a doubtful stop is a slow turn after all, it must not cost the heading.
        reach = Reach.NOT_HEADING if stop.is_doubtful else Reach.ALL
        measurement = measure_rate(ins, stop)
        self.has_stopped = self.observe(ins, measurement, measurement.gate, reach)
        if stop.is_doubtful:
            return
        if self.has_stopped:
            ins.undo_turn(_rate(ins, stop), stop.piece.seconds)
            self.is_standing, self.disputed_rate = True, 0.0
            self._learnt_at = _start_of(stop)
        elif stop.seconds >= STEADY_SECONDS:
            self._judge_steady_rate(ins, stop)

    def _judge_steady_rate(self, ins: Ins, stop: Stop) -> None:
        """Tell a bias that has changed from a turn. A wider covariance lets the next slice in."""
        rate, up = _rate(ins, stop), ins.mat_nb[2]
        size, tipping = float(np.linalg.norm(rate)), rate - up * (up @ rate)
        is_next_stop = stop.wheels_stand and _start_of(stop) > self._disputed_at
        is_repeated = is_next_stop and abs(size - self.disputed_rate) < SAME_RATE * size
        if size < SLOWEST_TURN or stop.is_confirmed or is_repeated:
            ins.widen_gyro_bias(np.outer(rate, rate) + size**2 / 10 * np.eye(3))
        elif np.linalg.norm(tipping) > TIPPING_SHARE * size and _gravity_stays(ins, stop, tipping):
            ins.widen_gyro_bias(np.outer(tipping, tipping))
            raise FilterLostError
        elif np.linalg.norm(ins.mat_nb[:2] @ _force(ins, stop)) < CENTRIPETAL:
            self.disputed_rate, self._disputed_at = size, ins.stamp

    def status(self) -> AidStatus:
        if not self.disputed_rate:
            reason = "" if self.has_stopped else "The robot has not stopped."
            return AidStatus(self.name, self.has_stopped, reason)
        reason = (
            f"A steady rate of {self.disputed_rate:.2g} rad/s is taken for a turn, not for bias."
            " If the robot stood still, its bias was learnt during a turn, and the heading drifts"
            f" by {math.degrees(self.disputed_rate) * 60:.0f} deg a minute. Then call"
            " alignment/restart, set motion_topic, or start while the robot stands still."
        )
        return AidStatus(self.name, False, reason, warning="steady_rate")


def _start_of(stop: Stop) -> int:
    return stop.piece.start - round(stop.seconds * SECOND)


def _rate(ins: Ins, stop: Stop) -> Array:
    return np.asarray(stop.piece.mean[GYRO] - ins.strapdown.bias[GYRO])


def _force(ins: Ins, stop: Stop) -> Array:
    return np.asarray(stop.piece.mean[ACCEL] - ins.strapdown.bias[ACCEL])


def _gravity_stays(ins: Ins, stop: Stop, tipping: Array) -> bool:
    """Tell whether gravity has moved by clearly less than this rate would have turned it."""
    if np.linalg.norm(tipping) < SLOWEST_TURN:
        return False
    expected = np.linalg.norm(tipping) * ins.strapdown.gravity * stop.seconds
    moved = np.linalg.norm(stop.piece.mean[ACCEL] - stop.first_mean[ACCEL])
    by_chance = math.sqrt(chi_square_limit(3, GATE_CHANCE) * stop.variance[ACCEL].max())
    return bool(moved + by_chance < expected / 2)
