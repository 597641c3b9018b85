"""The INS node's logic: start at each alignment, dead-reckon, and say how wrong that may be.

The published pose is made in three steps:

1. `ins.strapdown` is the array's solution, which jumps at each correction. If `compensate_bias` is
   false, the solution of `uncompensated` takes its place.
2. `easing` takes out the corrections that are not let in yet. That gives `_array_solution`.
3. With a base frame, `base` moves the solution there. Then `base.easing` holds the corrections of
   the position, and those of the mounting. `easing` keeps only those of the heading.
"""

import math
from collections import deque
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation import uncompensated
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.aids.magnetometer import Stage
from imu_array_ros.core.navigation.aids.odometry import Odometry
from imu_array_ros.core.navigation.aids.zero_velocity import ZeroVelocity
from imu_array_ros.core.navigation.alignment import (
    Alignment,
    align,
    has_gravity,
    is_levelled_by_assumption,
    rough_alignment,
    sideways_variance,
)
from imu_array_ros.core.navigation.base_frame import BaseFrame
from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.error_model import BG, DV, EPS, STATES
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.states import SQUARED_BIAS
from imu_array_ros.core.navigation.stops import Evidence, StopDetector
from imu_array_ros.core.navigation.strapdown import ZERO, Solution, Strapdown
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat, rpy_jacobian, skew
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.types import GYRO, SECOND, UNBROKEN, Array, Continuity, Row
from imu_array_ros.errors import ImuArrayError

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
SLIDE_SHARE, FASTEST_SLIDE = 0.5, 2.0
"""With odometry, corrections move the position by at most this share of the robot's speed, and at
most this many m/s. So a robot that stands also stands in the odometry frame."""
_POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])


class Covariances(NamedTuple):
    """The two 6 x 6 matrices of nav_msgs/Odometry: the pose in ENU, the twist in the body frame."""

    pose: Array
    twist: Array


class State(Enum):
    WAITING = auto()
    """For an alignment at rest, or for odometry."""
    STALE = auto()
    """The alignment is older than the samples at hand, so the INS starts at the next rest."""
    LISTENING = auto()
    """Odometry has started the INS in what seems a stop. The output waits for the bias."""
    RUNNING = auto()


class Navigator(AidedFilter):
    """Call `update` for every fused sample, and `start` for every alignment, in any order."""

    def __init__(self, settings: InsSettings | None = None, base_frame: str = "") -> None:
        """With a `base_frame`, the solution is that frame's, once `place` has found it."""
        self.settings = settings or InsSettings()
        super().__init__(self.settings)
        self._zero_velocity = ZeroVelocity()
        self.base = BaseFrame(base_frame) if base_frame else None
        self._forget()
        self.configure(self.settings)

    def _forget(self) -> None:
        self.state, self.ins = State.WAITING, None
        self._alignment: Alignment | None = None  # the last one that came
        self._due: Alignment | None = None  # the same, until the samples have reached it
        self._uncompensated: Strapdown | None = None  # the solution if `compensate_bias` is false
        self._backlog: deque[tuple[int, Row, Row]] = deque(maxlen=BACKLOG)
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._resting: deque[Window] = deque(maxlen=FULL_REST)

    # Commands

    def configure(self, settings: InsSettings) -> None:
        self.settings = settings
        self._rest.configure(settings)
        self._stops.configure(settings)
        self._switch(self.zero_rate, settings.zero_velocity_updates or self.odometry is not None)
        self._switch(self._zero_velocity, settings.zero_velocity_updates)

    def tell_field(self, stamp: int, field_b: Array, covariance: Array) -> None:
        if self.settings.compensate_bias:
            super().tell_field(stamp, field_b, covariance)

    def use_odometry(self) -> Odometry:
        if not self.settings.compensate_bias:
            raise ImuArrayError(
                "'compensate_bias:=false' leaves the bias in, but the odometry would correct it."
                " Drop one of the two."
            )
        self._switch(self.zero_rate, True)
        return super().use_odometry()

    def place(self, tree: FrameTree, array_frame: str, odometry_frame: str) -> None:
        """`odometry_frame` is empty for a source that names none, and then it is the base frame."""
        if self.base:
            odometry_frame = odometry_frame or self.base.name
            vehicle = self.odometry.vehicle if self.odometry else None
            self.base.locate(tree, array_frame, odometry_frame, vehicle)
        super().place(tree, array_frame, odometry_frame)

    def start(self, alignment: Alignment) -> None:
        """Have `update` start at this alignment, once the samples have reached its stamp.

        It must have been made at rest. With odometry, only the first counts.
        """
        if alignment.at_rest and not (self.odometry and self.ins):
            bias = replace(alignment.bias, stamp=alignment.stamp - self.clock.shift)
            self._alignment = self._due = replace(alignment, bias=bias)

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> bool:
        """`covariance` (6, 6) is that of a pose in ROS."""
        if self.ins is None:
            return False
        if self.base and self.base.is_anchored:
            self.ins.turn_heading(yaw - self.base.yaw_in_filter(self.ins.mat_nb), covariance[5, 5])
        else:
            self.ins.set_heading(yaw, covariance[5, 5])
        self.ins.set_position(position, covariance[:3, :3])
        self.easing = Easing()
        self.magnetometer.take_given_heading()
        if self._uncompensated:
            self._uncompensated = uncompensated.rejoin(self.ins)
        if self.base:
            self.base.anchor(self._array_solution(), position, yaw)
        return True

    def reset(self) -> str:
        """Start again from the origin, and say what that meant."""
        if self.ins is None:
            return ""
        if self._align_on_recent_rest(0.0):
            return "Position, velocity and tilt start afresh from this rest."
        yaw = rpy_from_mat(mat_from_quat(self.solution.quat_nb))[2]
        self.ins.set_position()
        self.easing.shift = ZERO
        if self._uncompensated:
            self._uncompensated.position_n = ZERO
        if self.base:
            self.base.anchor(self._array_solution(), ZERO, yaw)
        return "The array is not at rest, so only the position was set to zero."

    # Results

    @property
    def solution(self) -> Solution:
        """The pose and the twist to publish."""
        array = self._array_solution()
        return self.base.solution(array) if self.base and self.base.is_anchored else array

    def _array_solution(self) -> Solution:
        assert self.ins is not None
        own, easing = self._uncompensated or self.ins.strapdown, self.easing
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

    @property
    def has_solution(self) -> bool:
        return self.state is State.RUNNING and (self.base is None or self.base.is_anchored)

    def warnings(self) -> dict[str, str]:
        warnings = super().warnings()
        if self.base and self.state is State.RUNNING and not self.base.is_anchored:
            warnings["base_frame"] = self.base.problem
        return warnings

    def covariances(self) -> Covariances:
        ins = self.ins
        assert ins is not None
        to_twist = np.zeros((6, ins.size))
        to_twist[:3, DV] = ins.mat_nb.T
        to_twist[:3, EPS] = ins.mat_nb.T @ skew(ins.strapdown.velocity_n)
        to_twist[3:, BG] = np.eye(3)
        # Seen from the estimated body frame, the second-order vertical error cancels.
        tied = to_twist @ ins.full_covariance[SQUARED_BIAS]
        cancelled = np.outer(tied, tied) / (
            ins.full_covariance[SQUARED_BIAS, SQUARED_BIAS] + 1e-300
        )
        twist = ins.expected(to_twist) - cancelled
        twist[3:, 3:] += np.diag(ins.variances[GYRO])
        if self.base and self.base.is_anchored:
            twist = self.base.twist_covariance(twist)
        return Covariances(self._pose_covariance(ins), twist)

    def sigmas(self) -> Array:
        """Return the sigmas of position, velocity, and roll, pitch and yaw."""
        ins = self.ins
        assert ins is not None
        pose, velocity = self._pose_covariance(ins), ins.covariance[DV, DV]
        if self.base and self.base.is_anchored:
            velocity = self.base.mat_on @ velocity @ self.base.mat_on.T
        to_angles = rpy_jacobian(mat_from_quat(self.solution.quat_nb))
        angles = (to_angles @ pose[3:, 3:] * to_angles).sum(axis=1)
        variances = np.concatenate([pose.diagonal()[:3], velocity.diagonal(), angles])
        return np.asarray(np.sqrt(np.clip(variances, 0.0, [np.inf] * 6 + [np.pi**2] * 3)))

    def _pose_covariance(self, ins: Ins) -> Array:
        pose = ins.full_covariance[_POSE] + self.easing.covariance()
        pose[5, 5] += self._extra_heading_variance(ins)
        if self.base and self.base.is_anchored:
            return self.base.pose_covariance(pose, ins.mat_nb)
        return np.asarray(pose)

    # The stream

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        """Take one sample. Return True if there is a solution for it."""
        if self._is_new_run(stamp, told):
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
            self._take_slice(piece, (values, variances))
        return self.has_solution

    def _integrate(self, ins: Ins, time: int, values: Row, variances: Row) -> None:
        dt, ins.slow = (time - ins.stamp) / SECOND, self.slow
        self._let_in_corrections(ins, dt)
        integrated = self._step(ins, time, values, variances)
        if self._uncompensated:
            (self._uncompensated.step if integrated else self._uncompensated.coast)(values, dt)

    def _let_in_corrections(self, ins: Ins, dt: float) -> None:
        easing = self.base.easing if self.base else self.easing
        if easing.shift != ZERO:
            fastest = math.inf
            if self.odometry:
                speed = math.hypot(*ins.strapdown.velocity_n) * (not self.zero_rate.is_standing)
                fastest = min(SLIDE_SHARE * speed, FASTEST_SLIDE)
            easing.let_in_shift(dt, fastest)
        if self.base and easing.turn and not self.zero_rate.is_standing:
            easing.let_in_turn(dt)

    def _withhold_corrections(self, ins: Ins) -> None:
        super()._withhold_corrections(ins)
        if self.base:
            # A newly learnt mounting moves the pose too, and often undoes the filter's correction.
            shift, self.easing.shift = self.easing.shift, ZERO
            is_absolute = self.magnetometer.stage is not Stage.UNUSED
            self.base.follow(self._array_solution(), shift, is_absolute)

    def _take_slice(self, piece: Window, sample: tuple[Row, Row]) -> None:
        if self._rest.window is None or self._rest.window.slices == 1:
            self._resting.clear()
        else:
            self._resting.append(piece)
        if self.ins:
            self._end_slice(self.ins, self._stops.stop)
        elif self.odometry and self.odometry.can_begin:
            self._start_in_motion(piece, sample)
        elif self.state is State.STALE and len(self._resting) == FULL_REST:
            self._align_on_recent_rest(
                0.0 if Evidence.STANDING in self._evidence else UNKNOWN_SPEED
            )
        if self.ins and self.state is State.LISTENING and not self._stops.is_undecided:
            self.ins.set_position()
            self.state, self.easing = State.RUNNING, Easing()
            self._anchor_base()

    def _level(self, ins: Ins) -> None:
        super()._level(ins)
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
        ins = self._start_filter(alignment, samples[0][1:])
        for sample in samples:
            if sample[0] > alignment.stamp:
                self._integrate(ins, *sample)

    def _start_in_motion(self, piece: Window, sample: tuple[Row, Row]) -> None:
        """Start in any motion. The odometry will show the velocity, and with that the tilt."""
        settings = self.settings
        if has_gravity(piece, settings, in_motion=True):
            rules = AlignmentSettings(gravity=settings.gravity, initial_yaw=settings.initial_yaw)
            self._alignment = rough_alignment(piece, rules, self.slow)
            ins = self._start_filter(self._alignment, sample)
            ins.set_heading_variance(
                0.0
            )  # the frame has this heading, whatever the tilt proves to be
            self.state = State.LISTENING

    def _anchor_base(self) -> None:
        """The base frame starts at the origin, with the yaw that the array has."""
        if self.base and self.ins:
            self.base.anchor(self._array_solution(), ZERO, rpy_from_mat(self.ins.mat_nb)[2])

    def _start_filter(self, alignment: Alignment, first: tuple[Row, Row]) -> Ins:
        ins = Ins(alignment, self.settings, self.slow, first)
        self.state, self._due = State.RUNNING, None
        self.magnetometer.forget(alignment.attitude_covariance[2, 2])
        self._use(ins)
        leaves_bias_in = not self.settings.compensate_bias
        self._uncompensated = uncompensated.start(ins, alignment.bias) if leaves_bias_in else None
        self._anchor_base()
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
