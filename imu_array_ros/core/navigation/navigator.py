"""The INS node's logic: start at each alignment, dead-reckon, and say how wrong that may be."""

import math
from collections import deque
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.aids.zero_velocity import ZeroVelocity
from imu_array_ros.core.navigation.alignment import (
    Alignment,
    align,
    is_levelled_by_assumption,
    sideways_variance,
)
from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.error_model import BA, BG, DV, EPS, STATES
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.states import CURVATURE
from imu_array_ros.core.navigation.stops import Evidence, StopDetector
from imu_array_ros.core.navigation.strapdown import ZERO, Solution, Strapdown
from imu_array_ros.core.rotations import rpy_jacobian, skew
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, UNBROKEN, Array, Continuity, Row

BACKLOG = 4096
"""Samples kept, so that the INS can start at an alignment that reaches it late."""
FURTHEST_AHEAD = 60 * SECOND
"""An alignment further ahead of the samples is from before the clock stepped back."""
SHORTEST_REST, FULL_REST = 4, 20
"""Slices of rest that `reset` needs, and that an INS needs which has missed its alignment."""
UNKNOWN_SPEED = 5.0
"""m/s. An INS that has lost its velocity cannot tell a rest from steady travel."""
SAME_BIAS = 0.005
"""A quiet gyro within this many rad/s of the aligned bias is not turning."""
_POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])


class Covariances(NamedTuple):
    """The two 6 x 6 matrices of nav_msgs/Odometry: the pose in ENU, the twist in the body frame."""

    pose: Array
    twist: Array


class State(Enum):
    WAITING = auto()
    """For an alignment at rest."""
    STALE = auto()
    """The alignment is older than the samples at hand, so the INS starts at the next rest."""
    RUNNING = auto()


class Navigator(AidedFilter):
    """Call `update` for every fused sample, and `start` for every alignment, in any order."""

    def __init__(self, settings: InsSettings | None = None) -> None:
        self.settings = settings or InsSettings()
        super().__init__(self.settings)
        self._zero_velocity = ZeroVelocity()
        self._forget()
        self.configure(self.settings)

    def _forget(self) -> None:
        self.state, self.ins = State.WAITING, None
        self._alignment: Alignment | None = None  # the last one that came
        self._due: Alignment | None = None  # the same, until the samples have reached it
        self._biased: Strapdown | None = None  # the solution if `compensate_bias` is false
        self._backlog: deque[tuple[int, Row, Row]] = deque(maxlen=BACKLOG)
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._resting: deque[Window] = deque(maxlen=FULL_REST)

    # Commands

    def configure(self, settings: InsSettings) -> None:
        self.settings = settings
        self._rest.configure(settings)
        self._stops.configure(settings)
        for aid in (self.zero_rate, self._zero_velocity):
            self._switch(aid, settings.zero_velocity_updates)

    def start(self, alignment: Alignment) -> None:
        """Start at this alignment, if it was made at rest."""
        if alignment.at_rest:
            bias = replace(alignment.bias, stamp=alignment.stamp - self.clock.shift)
            self._alignment = self._due = replace(alignment, bias=bias)

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> bool:
        """`covariance` (6, 6) is that of a pose in ROS."""
        if self.ins is None:
            return False
        self.ins.set_heading(yaw, covariance[5, 5])
        self.ins.set_position(position, covariance[:3, :3])
        self.easing = Easing()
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
        if self._align_on_recent_rest(0.0):
            return "Position, velocity and tilt start afresh from this rest."
        self.ins.set_position()
        self.easing.shift = ZERO
        if self._biased:
            self._biased.position_n = ZERO
        return "The array is not at rest, so only the position was set to zero."

    # Results

    @property
    def solution(self) -> Solution:
        """The pose and the twist to publish."""
        assert self.ins is not None
        own, easing = self._biased or self.ins.strapdown, self.easing
        position_n, quat_nb = easing.position(own.position_n), easing.attitude(own.quat_nb)
        return Solution(position_n, own.velocity_n, quat_nb, own.velocity_b, own.rate_b)

    @property
    def version(self) -> object:
        """Something that changes whenever the covariance does."""
        return self.ins and (self.ins, self.ins.steps)

    @property
    def error_mean(self) -> Array:
        return np.zeros(STATES) if self.ins is None or self.ins.mean is None else self.ins.mean

    @property
    def zero_velocity_updates(self) -> int:
        return self._zero_velocity.updates

    def covariances(self) -> Covariances:
        ins = self.ins
        assert ins is not None
        to_twist = np.zeros((6, ins.size))
        to_twist[:3, DV] = ins.mat_nb.T
        to_twist[:3, EPS] = ins.mat_nb.T @ skew(ins.strapdown.velocity_n)
        to_twist[3:, BG] = np.eye(3)
        # Seen from the estimated body frame, the second-order vertical error cancels.
        tied = to_twist @ ins.full_covariance[CURVATURE]
        cancelled = np.outer(tied, tied) / (ins.full_covariance[CURVATURE, CURVATURE] + 1e-300)
        twist = ins.expected(to_twist) - cancelled
        twist[3:, 3:] += np.diag(ins.variances[GYRO])
        return Covariances(self._pose_covariance(ins), twist)

    def sigmas(self) -> Array:
        """Return the sigmas of position, velocity, and roll, pitch and yaw."""
        ins = self.ins
        assert ins is not None
        pose, to_angles = self._pose_covariance(ins), rpy_jacobian(ins.mat_nb)
        angles = (to_angles @ pose[3:, 3:] * to_angles).sum(axis=1)
        variances = np.concatenate([pose.diagonal()[:3], ins.covariance.diagonal()[DV], angles])
        return np.asarray(np.sqrt(np.clip(variances, 0.0, [np.inf] * 6 + [np.pi**2] * 3)))

    def _pose_covariance(self, ins: Ins) -> Array:
        pose = ins.full_covariance[_POSE] + self.easing.covariance()
        pose[5, 5] += self._heading_doubt(ins)
        return np.asarray(pose)

    # The stream

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        """Take one sample. Return True if there is a solution for it."""
        if self.clock.advance(stamp, told):
            self._forget()
        time, due = stamp - self.clock.shift, self._due
        self._backlog.append((time, values, variances))
        if due and due.stamp <= time:
            self._catch_up(due)
        elif due and due.stamp > time + FURTHEST_AHEAD:
            self._go_stale()
        elif self.ins:
            self._integrate(self.ins, time, values, variances)
        if piece := self._next_slice(time, values, variances):
            self._take_slice(piece)
        return self.ins is not None

    def _integrate(self, ins: Ins, time: int, values: Row, variances: Row) -> None:
        dt, ins.slow = (time - ins.stamp) / SECOND, self.slow
        if self.easing.shift != ZERO:
            self.easing.let_in_shift(dt, math.inf)
        integrated = self._step(ins, time, values, variances)
        if self._biased:
            (self._biased.step if integrated else self._biased.coast)(values, dt)

    def _take_slice(self, piece: Window) -> None:
        if self._rest.window is None or self._rest.window.slices == 1:
            self._resting.clear()
        else:
            self._resting.append(piece)
        if self.ins:
            self._end_slice(self.ins, self._stops.stop)
        elif self.state is State.STALE and len(self._resting) == FULL_REST:
            self._align_on_recent_rest(
                0.0 if Evidence.STANDING in self._evidence else UNKNOWN_SPEED
            )

    def _level(self, ins: Ins) -> None:
        ins.level(ins.values[ACCEL])
        ins.forget_velocity(UNKNOWN_SPEED**2 * np.eye(3))

    # Starting

    def _go_stale(self) -> None:
        self.state, self.ins, self._due = State.STALE, None, None

    def _catch_up(self, alignment: Alignment) -> None:
        """Start at an alignment, and integrate the samples that have come since."""
        samples = [sample for sample in self._backlog if sample[0] >= alignment.stamp]
        if samples[0][0] - alignment.stamp > SECOND // 4:
            self._go_stale()
            return
        ins = self._begin(alignment, samples[0][1:])
        for sample in samples:
            if sample[0] > alignment.stamp:
                self._integrate(ins, *sample)

    def _begin(self, alignment: Alignment, first: tuple[Row, Row]) -> Ins:
        ins = Ins(alignment, self.settings, self.slow, first)
        self.state, self._due = State.RUNNING, None
        self.magnetometer.forget(alignment.attitude_covariance[2, 2])
        self._use(ins)
        if not self.settings.compensate_bias:
            own = ins.strapdown
            self._biased = Strapdown(own.quat_nb, [0.0] * 6, own.gravity, first[0])
            ins.mean = np.zeros(STATES)
            ins.mean[BA], ins.mean[BG] = alignment.bias.accel, alignment.bias.gyro
        return ins

    def _align_on_recent_rest(self, speed_sigma: float) -> bool:
        """Start afresh from the last seconds, if they were rest."""
        old, settings = self._alignment, self.settings
        if old is None or len(self._resting) < SHORTEST_REST:
            return False
        window = reduce(Window.joined, self._resting)
        gyro_bias = self.ins.strapdown.bias[GYRO] if self.ins else old.bias.gyro
        if np.linalg.norm(window.mean[GYRO] - gyro_bias) > SAME_BIAS:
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
