"""The INS node's logic: start at each alignment, dead-reckon, and say how wrong that may be.

With odometry it starts in any motion, and the wheels carry its position. `output` makes the
published pose of the filter's solution, or of that of `uncompensated` if the bias is left in.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import fields, replace
from enum import Enum, auto
from functools import reduce

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation import uncompensated
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.aids.magnetometer import CompassState
from imu_array_ros.core.navigation.aids.zero_velocity import ZeroVelocity
from imu_array_ros.core.navigation.alignment import (
    Alignment,
    Bias,
    align,
    has_gravity,
    is_levelled_by_assumption,
    rough_alignment,
    sideways_variance,
)
from imu_array_ros.core.navigation.base_frame import BaseFrame
from imu_array_ros.core.navigation.error_model import DV, STATES
from imu_array_ros.core.navigation.fixes.fixes import Fixes
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.output import Covariances, Output, filter_covariances, sigmas_of
from imu_array_ros.core.navigation.placement import Placement
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.resumption import LastPose
from imu_array_ros.core.navigation.stops import Evidence, StopDetector
from imu_array_ros.core.navigation.strapdown import ZERO, Solution, Strapdown
from imu_array_ros.core.navigation.wheels.odometry import Odometry
from imu_array_ros.core.navigation.wheels.pose_error import pose_error
from imu_array_ros.core.navigation.wheels.vehicle import IN_PLACE
from imu_array_ros.core.rotations import (
    turn_about_vertical,
)
from imu_array_ros.core.settings import AlignmentSettings, InsSettings, NavigationSettings
from imu_array_ros.core.types import GYRO, SECOND, UNBROKEN, Array, Continuity, Row
from imu_array_ros.errors import ImuArrayError

BACKLOG = 4096
"""Samples kept, so that the INS can start at an alignment that reaches it late."""
FURTHEST_AHEAD = 60 * SECOND
"""An alignment further ahead of the samples is from before the clock stepped back."""
OLDEST_BIAS = 30 * SECOND
"""The alignment gives its bias out more often. An older one may be of other sensors."""
SHORTEST_REST, FULL_REST = 4, 20
"""Slices of rest that `reset` needs, and that an INS needs which has missed its alignment."""
UNKNOWN_SPEED = 5.0
"""m/s. An INS that has lost its velocity cannot tell a rest from steady travel."""
SAME_BIAS = 0.005
"""A quiet gyro within this many rad/s of the aligned bias is not turning."""


class NavigatorState(Enum):
    WAITING = auto()
    """For an alignment at rest, or for odometry."""
    STALE = auto()
    """The alignment is older than the samples at hand, so the INS starts at the next rest."""
    LISTENING = auto()
    """Odometry has started the INS in what seems a stop. The output waits for the bias."""
    UNPLACED = auto()
    """The output waits for the pose of `base_frame` on the robot."""
    RUNNING = auto()


class Navigator(AidedFilter):
    """Call `update` for every fused sample, and `start` for every alignment, in any order."""

    wheels_lead = True
    _placement: Placement  # each filter gets its own

    def __init__(
        self, settings: InsSettings | None = None, base_frame: str = "", never_jumps: bool = False
    ) -> None:
        """With a `base_frame`, the solution is that frame's, once `place` has found it.

        `never_jumps` is for a pose that is broadcast as a transform, or that has a map above it;
        see `Output`.
        """
        self.settings = settings or InsSettings()
        super().__init__(self.settings, Output(self.settings.two_d_mode, never_jumps))
        self._zero_velocity = ZeroVelocity()
        self.base = BaseFrame(base_frame)
        self._forget()
        self.configure(self.settings)

    def _forget(self) -> None:
        self.state, self.ins = NavigatorState.WAITING, None
        self._alignment: Alignment | None = None  # the last one that came
        self._due: Alignment | None = None  # the same, until the samples have reached it
        self._uncompensated: Strapdown | None = None  # the solution if `compensate_bias` is false
        self._last_pose: LastPose | None = None
        self.coasted: LastPose | None = None
        """The last pose that the wheels alone gave, in the filter's time."""
        self._recalled: Bias | None = None
        self._backlog: deque[tuple[int, Row, Row]] = deque(maxlen=BACKLOG)
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._resting: deque[Window] = deque(maxlen=FULL_REST)

    # Commands

    def configure(self, settings: InsSettings) -> None:
        self.settings = settings
        self.configure_aids(settings)
        has_odometry = self.odometry is not None
        self._switch(self._speed_bound, self._is_guided)
        self._switch(self.zero_rate, settings.zero_velocity_updates or self._is_guided)
        self._switch(self._zero_velocity, settings.zero_velocity_updates and not has_odometry)

    @property
    def _is_guided(self) -> bool:
        """Something measures its motion, so it starts in any motion and needs no second
        alignment."""
        return bool(self.odometry or self.fixes)

    def tell_field(self, stamp: int, field_b: Array, covariance: Array) -> None:
        if self.settings.compensate_bias:
            super().tell_field(stamp, field_b, covariance)

    def use_odometry(self) -> Odometry:
        self._refuse_to_leave_bias_in("odometry")
        odometry = super().use_odometry()
        self.configure(self.settings)
        return odometry

    def use_fixes(self) -> Fixes:
        self._refuse_to_leave_bias_in("fixes")
        fixes = super().use_fixes()
        self.configure(self.settings)
        return fixes

    def _refuse_to_leave_bias_in(self, source: str) -> None:
        if not self.settings.compensate_bias:
            raise ImuArrayError(
                f"'compensate_bias:=false' leaves the bias in, but the {source} would correct it."
                " Drop one of the two."
            )

    def place(self, tree: FrameTree, array_frame: str, frames: Mapping[str, str]) -> None:
        """An odometry that names no frame is taken to be in the base frame."""
        of_odometry = (frames.get(Odometry.name) or self.base.name) if self.odometry else ""
        self.base.locate(tree, array_frame, of_odometry)
        super().place(tree, array_frame, {**frames, Odometry.name: of_odometry})

    def start(self, alignment: Alignment) -> None:
        """Have `update` start at this alignment, once the samples have reached its stamp.

        It must have been made at rest. With odometry or fixes, only the first counts.
        """
        if alignment.at_rest and not (self._is_guided and self.ins):
            bias = replace(alignment.bias, stamp=alignment.stamp - self.clock.shift)
            self._alignment = self._due = replace(alignment, bias=bias)

    def resume(self, pose: LastPose) -> None:
        """Start from the last pose of an earlier process, in place of the origin."""
        self._last_pose = pose
        if self.ins and self.state is NavigatorState.RUNNING:
            self._begin_output(self.ins)

    def recall(self, bias: Bias) -> None:
        """Take a bias that was learnt earlier, if the INS has to start in motion."""
        self._recalled = bias

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> bool:
        """`covariance` (6, 6) is that of a pose in ROS."""
        ins = self.ins
        if ins and self.state is NavigatorState.LISTENING:
            self._begin_output(ins)
        if ins is None or not self.has_solution:
            return False
        self.output.clear()
        ins.propagate()
        if self.output.never_jumps and self.magnetometer.stage is CompassState.FIXED:
            self.output.turn_frame(ins, yaw - self._placement.yaw)  # the compass would undo a turn
        else:
            ins.turn_heading(yaw - self._placement.yaw, covariance[5, 5])
            self.magnetometer.take_given_heading()
        ins.take_corrections()
        self._placement.set_position(position, covariance[:3, :3])
        if self._uncompensated:
            self._uncompensated = uncompensated.rejoin(ins)
        return True

    def reset(self) -> str:
        """Start again from the origin, and say what that meant."""
        if self.ins is None:
            return ""
        if self._align_on_recent_rest(0.0):
            return "Position, velocity and tilt start afresh from this rest."
        self._placement.set_position(ZERO, np.zeros((3, 3)))
        if self._uncompensated:
            self._uncompensated.position_n = self.ins.strapdown.position_n
        return "The array is not at rest, so only the position was set to zero."

    # Results

    @property
    def solution(self) -> Solution:
        """The pose and the twist to publish."""
        assert self.ins is not None
        return self.output.solution(self._uncompensated or self.ins.strapdown)

    def last_pose(self) -> LastPose | None:
        """Return what `resume` takes, once there is a solution."""
        if self.ins is None or not self.has_solution:
            return None
        if self.coasted and self.coasted.stamp > self.ins.stamp:
            return self.coasted._replace(stamp=self.clock.stamp_at(self.coasted.stamp))
        return LastPose(self.clock.stamp_at(self.ins.stamp), self.solution, self.covariances().pose)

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
        return self.state is NavigatorState.RUNNING

    def warnings(self) -> dict[str, str]:
        warnings = super().warnings()
        if self.state is NavigatorState.UNPLACED:
            warnings["base_frame"] = self.base.problem
        return warnings

    def covariances(self) -> Covariances:
        ins = self.ins
        assert ins is not None
        pose, twist = filter_covariances(ins)
        pose[5, 5] += self._extra_heading_variance(ins)
        if self.odometry and (drive := self.odometry.drive) and (track := self.odometry.track):
            twist[:3], twist[:, :3] = 0.0, 0.0
            twist[:3, :3] = drive.velocity_sigma**2 * np.eye(3)
            pose += pose_error(ins, drive, track, self.base.is_learnt, self._is_absolute())
        return self.output.covariances(ins, pose, twist)

    def sigmas(self) -> Array:
        """Return the sigmas of position, velocity, and roll, pitch and yaw."""
        ins = self.ins
        assert ins is not None
        velocity = None
        if not (self.odometry or self.output.is_flat):
            velocity = self.output.mat_on @ ins.covariance[DV, DV] @ self.output.mat_on.T
        return sigmas_of(self.solution, *self.covariances(), velocity)

    def _is_absolute(self) -> bool:
        """The filter's heading is a compass's."""
        return self.magnetometer.stage is not CompassState.UNUSED

    # The stream

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        """Take one sample. Return True if there is a solution for it."""
        time, due = self._advance(stamp, told), self._due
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

    def _start_afresh(self) -> None:
        """A robot that drives on its odometry keeps its pose, even if the array has new axes."""
        last = (self.last_pose() or self._last_pose) if self._is_guided else None
        super()._start_afresh()
        self._forget()
        self._last_pose = last

    def _integrate(self, ins: Ins, time: int, values: Row, variances: Row) -> None:
        dt, ins.slow = (time - ins.stamp) / SECOND, self.slow
        integrated = self._step(ins, time, values, variances)
        if self._uncompensated:
            (self._uncompensated.step if integrated else self._uncompensated.coast)(values, dt)

    def _pass_on_corrections(self, ins: Ins) -> None:
        self._follow_mounting()
        super()._pass_on_corrections(ins)

    def _follow_mounting(self) -> None:
        drive = self.odometry and self.odometry.drive
        self._placement.follow(drive.vehicle.mounting if drive else IN_PLACE)

    def _take_slice(self, piece: Window, sample: tuple[Row, Row]) -> None:
        if self._rest.window is None or self._rest.window.slices == 1:
            self._resting.clear()
        else:
            self._resting.append(piece)
        if self.ins:
            self._end_slice(self.ins, self._stops.stop)
        elif (source := self.odometry or self.fixes) and source.reception.is_flowing:
            self._start_in_motion(piece, sample)
        elif self.state is NavigatorState.STALE and len(self._resting) == FULL_REST:
            self._align_on_recent_rest(
                0.0 if Evidence.STANDING in self._evidence else UNKNOWN_SPEED
            )
        has_listened = self.state is NavigatorState.LISTENING and not self._stops.is_undecided
        if self.ins and (has_listened or self.state is NavigatorState.UNPLACED):
            self._begin_output(self.ins)

    def _level(self, ins: Ins) -> None:
        super()._level(ins)
        ins.set_velocity(ZERO, UNKNOWN_SPEED**2 * np.eye(3))

    # Starting

    def _go_stale(self) -> None:
        self.state, self.ins, self._due = NavigatorState.STALE, None, None

    def _catch_up(self, alignment: Alignment) -> None:
        """Start at an alignment, and integrate the samples that have come since."""
        samples = [sample for sample in self._backlog if sample[0] >= alignment.stamp]
        if samples[0][0] - alignment.stamp > SECOND // 4:
            self._go_stale()
            return
        ins = self._start_filter(alignment, samples[0][1:])
        self._begin_output(ins)
        for sample in samples:
            if sample[0] > alignment.stamp:
                self._integrate(ins, *sample)

    def _start_in_motion(self, piece: Window, sample: tuple[Row, Row]) -> None:
        """Start in any motion. The odometry or the fixes will show the tilt."""
        if not has_gravity(piece, self.settings, in_motion=True):
            return
        self._alignment = rough_alignment(piece, self._alignment_rules(), self.slow)
        ins = self._start_filter(self._alignment, sample)
        ins.set_heading_variance(0.0)  # the frame has this heading, whatever the tilt proves to be
        bias, stamp = self._recalled, self.clock.stamp_at(ins.stamp)
        if bias and 0 <= stamp - bias.stamp < OLDEST_BIAS:
            self._take_bias(ins, bias)
        if not self.odometry:
            self._speed_bound.forget_speed(ins)
        self.state = NavigatorState.LISTENING

    def _alignment_rules(self) -> AlignmentSettings:
        shared = {
            each.name: getattr(self.settings, each.name) for each in fields(NavigationSettings)
        }
        return AlignmentSettings(**shared)

    def _start_filter(self, alignment: Alignment, first: tuple[Row, Row]) -> Ins:
        ins = Ins(alignment, self.settings, self.slow, first)
        self._due = self._uncompensated = None
        self.magnetometer.forget(alignment.attitude_covariance[2, 2])
        self._use(ins)
        track = self.odometry.track if self.odometry else None
        self._placement = Placement(ins, self.output, self.base, track, self._is_absolute)
        return ins

    def _begin_output(self, ins: Ins) -> None:
        """The base frame starts at the origin with `initial_yaw`, or at the last pose."""
        if not self.base.is_located:
            self.state = NavigatorState.UNPLACED
            return
        self.state, last, self._last_pose = NavigatorState.RUNNING, self._last_pose, None
        self._follow_mounting()
        ins.take_corrections()
        self.output.clear()
        stamp = self.clock.stamp_at(ins.stamp)
        if last and last.stamp <= stamp:  # else a replay has begun again
            self._placement.go_on_from(last, stamp)
        else:
            if not self._is_absolute():
                self._take_initial_yaw(ins)
            self._placement.set_position(ZERO, np.zeros((3, 3)))
        if not self.settings.compensate_bias and self._alignment:
            self._uncompensated = uncompensated.start(ins, self._alignment.bias)

    def _take_initial_yaw(self, ins: Ins) -> None:
        assert self._alignment is not None
        if not self._alignment.at_rest:  # it has drifted while it listened, with no bias known
            ins.turn_heading(turn_about_vertical(self._alignment.mat_nb @ ins.mat_nb.T), 0.0)
            ins.take_corrections()
        if self.base.name:
            ins.turn_axes(self.settings.initial_yaw - self._placement.yaw)

    def _align_on_recent_rest(self, speed_sigma: float) -> bool:
        """Start afresh from the last seconds, if they were rest."""
        old = self._alignment
        if old is None or len(self._resting) < SHORTEST_REST:
            return False
        window = reduce(Window.joined, self._resting)
        gyro_bias = self.ins.strapdown.bias[GYRO] if self.ins else old.bias.gyro
        if np.linalg.norm(window.mean[GYRO] - gyro_bias) > SAME_BIAS:
            return False
        rules = replace(
            self._alignment_rules(),
            assume_level=is_levelled_by_assumption(old),
            accel_bias_sigma=min(sideways_variance(old) ** 0.5, 5.0),
        )
        self._catch_up(replace(align(window, rules, self.slow), speed_sigma=speed_sigma))
        return self.ins is not None
