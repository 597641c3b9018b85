"""The INS node's logic: start at each alignment, dead-reckon, and say how wrong that may be."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.intake.timeline import OUTAGE
from imu_array_ros.core.navigation.alignment import (
    Alignment,
    align,
    is_levelled_by_assumption,
    sideways_variance,
)
from imu_array_ros.core.navigation.error_model import BA, BG, DV, EPS, STATES
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.ins import CURVATURE, SIZE, Ins
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.stops import Stop, StopDetector
from imu_array_ros.core.navigation.strapdown import Strapdown
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.rotations import rpy_jacobian, skew
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.types import ACCEL, SECOND, UNBROKEN, Array, Continuity, Row

HISTORY = 4096
"""Samples kept, so that the INS can start at an alignment that reaches it late."""
FURTHEST_AHEAD = 60 * SECOND
"""An alignment further ahead of the samples is from before the clock stepped back."""
REST_SPEED = 0.005
SWAY_TIME, SWAY_ARM = 0.3, 0.3
"""In s and m: they turn the acceleration and the rate that are left at a stop into a speed."""
UNKNOWN_SPEED = 5.0
"""m/s. An INS that has missed its alignment cannot tell a rest from steady travel."""
STOPPED = 0.2
"""Below this share of its top speed since the last rest, a quiet robot is taken to have stopped."""
SAME_BIAS = 0.005
"""A quiet gyro within this many rad/s of the aligned bias is not turning."""
_POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])


class Covariances(NamedTuple):
    """The two 6 x 6 matrices of nav_msgs/Odometry: the pose in ENU, the twist in the body frame."""

    pose: Array
    twist: Array


class Navigator:
    """Call `update` for every fused sample, and `start` for every alignment, in any order."""

    def __init__(self, settings: InsSettings | None = None) -> None:
        self.settings = settings or InsSettings()
        self.slow = SlowErrors()
        self.hint = MotionHint()
        self.clock = Timekeeper()
        self.zero_velocity_updates = 0
        self._forget()

    def _forget(self) -> None:
        self.ins: Ins | None = None
        self.stale = False
        """The alignment is older than the samples at hand; the INS starts at the next rest."""
        self._alignment: Alignment | None = None
        self._pending = False
        self._biased: Strapdown | None = None
        self._history: deque[tuple[int, Row, Row]] = deque(maxlen=HISTORY)
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._recent: deque[Window] = deque(maxlen=20)
        self._top_speed = 0.0

    def configure(self, settings: InsSettings) -> None:
        self.settings = settings
        self._rest.configure(settings)
        self._stops = StopDetector(settings)

    @property
    def stamp(self) -> int | None:
        return self.clock.stamp

    @property
    def solution(self) -> Strapdown:
        assert self.ins is not None
        return self._biased or self.ins.strapdown

    @property
    def version(self) -> object:
        """Something that changes whenever the covariance does."""
        return self.ins and (self.ins, self.ins.steps)

    @property
    def error_mean(self) -> Array:
        return np.zeros(STATES) if self.ins is None or self.ins.mean is None else self.ins.mean

    def start(self, alignment: Alignment) -> None:
        """Start at this alignment, if it was made at rest."""
        if alignment.at_rest:
            bias = replace(alignment.bias, stamp=alignment.stamp - self.clock.shift)
            self._alignment, self._pending = replace(alignment, bias=bias), True

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> bool:
        """`covariance` (6, 6) is that of a pose in ROS."""
        if self.ins is None:
            return False
        self.ins.set_heading(yaw, covariance[5, 5])
        self.ins.set_position(position, covariance[:3, :3])
        if self._biased:  # it goes on from the corrected solution
            own = self.ins.strapdown
            self._biased = Strapdown(own.quat_nb, [0.0] * 6, own.gravity, self.ins.values)
            self._biased.position_n, self._biased.velocity_n = own.position_n, own.velocity_n
            self.error_mean[: EPS.stop] = 0.0
        return True

    def reset(self) -> str:
        """Start again from the origin, and say what that meant."""
        if self.ins is None:
            return ""
        if self._level_again(0.0):
            return "Position, velocity and tilt start afresh from this rest."
        self.ins.set_position()
        self.solution.position_n = (0.0, 0.0, 0.0)
        return "The array is not at rest, so only the position was set to zero."

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        """Take one sample. Return True if there is a solution for it."""
        if self.clock.advance(stamp, told):
            self._forget()
        stamp, rest = stamp - self.clock.shift, self._rest
        self._history.append((stamp, values, variances))
        if self._pending and self._alignment and self._alignment.stamp <= stamp:
            self._catch_up(self._alignment)
        elif self._pending and self._alignment and self._alignment.stamp > stamp + FURTHEST_AHEAD:
            self.ins, self._pending, self.stale = None, False, True
        elif self.ins:
            self._step(self.ins, stamp, values, variances)
        if rest.push(stamp, values, variances, self.hint.moving(stamp)) and rest.latest:
            if rest.window is None or rest.window.slices == 1:
                self._recent.clear()
            else:
                self._recent.append(rest.latest)
            stop = self._stops.push(rest.latest, self.hint.moving(stamp))
            if self.stale and len(self._recent) == self._recent.maxlen:
                self._level_again(0.0 if self.hint.still(stamp) else UNKNOWN_SPEED)
            elif self.ins and self.settings.zero_velocity_updates:
                self._correct(self.ins, stop)
        return self.ins is not None

    def covariances(self) -> Covariances:
        ins = self.ins
        assert ins is not None
        to_twist = np.zeros((6, SIZE))
        to_twist[:3, DV] = ins.mat_nb.T
        to_twist[:3, EPS] = ins.mat_nb.T @ skew(ins.strapdown.velocity_n)
        to_twist[3:, BG] = np.eye(3)
        # Seen from the estimated body frame, the second-order vertical error cancels.
        covariance, tied = ins.full_covariance, ins.full_covariance[CURVATURE]
        covariance = covariance - np.outer(tied, tied) / (tied[CURVATURE] + 1e-300)
        twist = to_twist @ covariance @ to_twist.T
        twist[3:, 3:] += np.diag(ins.variances[:3])
        return Covariances(ins.full_covariance[_POSE], twist)

    def sigmas(self) -> Array:
        """Return the sigmas of position, velocity, and roll, pitch and yaw."""
        ins = self.ins
        assert ins is not None
        to_angles = rpy_jacobian(ins.mat_nb)
        angles = (to_angles @ ins.full_covariance[EPS, EPS] * to_angles).sum(axis=1)
        variances = np.concatenate([ins.full_covariance.diagonal()[:6], angles])
        return np.asarray(np.sqrt(np.clip(variances, 0.0, [np.inf] * 6 + [np.pi**2] * 3)))

    def _step(self, ins: Ins, stamp: int, values: Row, variances: Row) -> None:
        dt, ins.slow = (stamp - ins.stamp) / SECOND, self.slow
        integrated = ins.update(stamp, values, variances, self._rest.latest)
        if dt * SECOND > OUTAGE:
            ins.doubt_biases()
        if self._biased:
            (self._biased.step if integrated else self._biased.coast)(values, dt)

    def _begin(self, alignment: Alignment, first: tuple[Row, Row]) -> Ins:
        self.ins = ins = Ins(alignment, self.settings, self.slow, first)
        self.stale, self._top_speed = False, 0.0
        if not self.settings.compensate_bias:
            self._biased = Strapdown(
                ins.strapdown.quat_nb, [0.0] * 6, self.settings.gravity, first[0]
            )
            ins.mean = np.zeros(STATES)
            ins.mean[BA], ins.mean[BG] = alignment.bias.accel, alignment.bias.gyro
        return ins

    def _catch_up(self, alignment: Alignment) -> None:
        self._pending = False
        samples = [sample for sample in self._history if sample[0] >= alignment.stamp]
        if samples[0][0] - alignment.stamp > SECOND // 4:
            self.ins, self.stale = None, True
            return
        ins = self._begin(alignment, samples[0][1:])
        for sample in samples:
            if sample[0] > alignment.stamp:
                self._step(ins, *sample)

    def _level_again(self, speed_sigma: float) -> bool:
        """Align on the last seconds, if they were rest."""
        old, settings = self._alignment, self.settings
        if old is None or len(self._recent) < 4 or self.stamp is None:
            return False
        window, *later = self._recent
        for piece in later:
            window = window.joined(piece)
        gyro_bias = self.ins.strapdown.bias[:3] if self.ins else old.bias.gyro
        if np.linalg.norm(window.mean[:3] - gyro_bias) > SAME_BIAS:
            return False
        rules = AlignmentSettings(
            gravity=settings.gravity,
            initial_yaw=settings.initial_yaw,
            earth_rate=settings.earth_rate,
            assume_level=is_levelled_by_assumption(old),
            accel_bias_sigma=min(sideways_variance(old) ** 0.5, 5.0),
        )
        self._catch_up(replace(align(window, rules, self.slow), speed_sigma=speed_sigma))
        return self.ins is not None

    def _correct(self, ins: Ins, stop: Stop | None) -> None:
        speed = float(np.linalg.norm(ins.strapdown.velocity_n))
        self._top_speed = max(self._top_speed, speed)
        if stop is None:
            return
        piece = stop.piece
        ins.observe_zero_rate(stop)
        variance = (
            REST_SPEED**2
            + stop.sway[ACCEL].sum() * SWAY_TIME**2
            + stop.sway[:3].sum() * SWAY_ARM**2
        )
        # Steady travel looks like rest, so a velocity that the covariance rules out stands,
        # unless there is other evidence of a stop.
        if not ins.observe_halt(
            variance, speed <= STOPPED * self._top_speed or self.hint.still(piece.end)
        ):
            return
        self._top_speed = 0.0
        self.zero_velocity_updates += 1
