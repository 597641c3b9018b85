"""The alignment node's logic: an attitude from the first samples on, and the alignments of it."""

import math
from dataclasses import replace
from enum import Enum, auto
from operator import add, sub

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.core.navigation.aids.gravity import Gravity
from imu_array_ros.core.navigation.aids.magnetometer import CompassState
from imu_array_ros.core.navigation.alignment import (
    ROUGH_TILT,
    Alignment,
    Bias,
    align,
    has_gravity,
    rough_alignment,
    why_no_rest,
)
from imu_array_ros.core.navigation.error_model import BA, BG, EPS
from imu_array_ros.core.navigation.fixes.fixes import Fixes
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.output import Output
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.states import HEADING, TILT
from imu_array_ros.core.navigation.stops import Stop, StopDetector
from imu_array_ros.core.rotations import (
    Quaternion,
    about_vertical,
    mat_from_quat,
    quat_product,
    rpy_from_mat,
    turn_about_vertical,
)
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, UNBROKEN, Array, Continuity, Row

INTERVAL = 0.1
"""s between two steps of the filter's covariance."""
REFINEMENT, REFINEMENT_IN_MOTION = 2.0, 10.0
"""s of rest, or of motion, after which the bias is given out again."""
SETTLED_TILT, SETTLED_BIAS = math.radians(3.0), 0.005
"""The sigmas, in rad and rad/s, below which the tilt and a gyro bias count as known."""
SHORTEST_STOP = 0.5
"""s of a stop, beyond the one that it takes to see it, after which the INS may start."""
CREEP = 0.03
"""m/s. A robot may have this speed at either end of a short stop."""
LARGEST_ACCEL_BIAS = 0.2
"""Of gravity. With `assume_level`, a larger bias shows that the array is not level."""
LEARNT_ACCEL_BIAS = 0.05
"""m/s^2. A robot's velocity follows its turns, which mimics an accelerometer bias. So the filter
learns that bias from a prior no wider than this, unless odometry measures the velocity. The rest of
the prior is added to its output."""
LEAST_WALK = 3e-5
"""rad/s^2/sqrt(Hz). Sensors warm up together, which the walk between them does not show."""


class AlignerState(Enum):
    """Where the alignment stands. A full rest is one that has lasted for `duration`.

    from                  to                 when
    WAITING               LISTENING          a slice shows gravity, unless `require_rest`
    LISTENING             SETTLING           the first stop is proved or ruled out
    SETTLING              ALIGNED_IN_MOTION  tilt and tipping bias settle, with no rest under way
    SETTLING              ALIGNED_AT_REST    a short stop, with a settled tilt and no rest under way
    ALIGNED_IN_MOTION     ALIGNED_AT_REST    a short stop, with a settled tilt
    any other             ALIGNED_AT_REST    a full rest
    any with an attitude  RESTARTING         `restart`, unless `require_rest`
    any                   WAITING            any other `restart`, or a new run of the stream
    """

    WAITING = auto()
    """There is no filter yet: no gravity was seen, or `require_rest` asks for a full rest."""
    LISTENING = auto()
    """The first second seems to be a stop. The output waits for the bias that it will show."""
    SETTLING = auto()
    """The attitude flows, but there is no alignment yet."""
    ALIGNED_IN_MOTION = auto()
    """Tilt and tipping bias have settled. The first stop or full rest aligns again."""
    ALIGNED_AT_REST = auto()
    RESTARTING = auto()
    """The attitude flows on, until a full rest gives the new alignment that was asked for."""


class Heading(Enum):
    """Which heading a new filter takes at a full rest."""

    KEPT = auto()
    """The old filter's, because the robot has moved, or the user or a compass gave it."""
    INITIAL = auto()
    """`initial_yaw`, because the robot has stood since the start. It is let in gradually."""
    RESET = auto()
    """`initial_yaw` at once, because `restart` asked for that."""


class Aligner(AidedFilter):
    """Call `update` for every fused sample. It tells whether there is an attitude for it."""

    def __init__(self, settings: AlignmentSettings | None = None) -> None:
        self.settings = settings or AlignmentSettings()
        super().__init__(self.settings, Output())
        # `Gravity` needs the verdict of `ZeroRate` first.
        self.aids += [self._speed_bound, self.zero_rate, Gravity(self.zero_rate)]
        self.restarts = self.refinements = 0
        self._unlearnt_prior = 0.0
        self._forget()

    def _forget(self) -> None:
        self.ins = None
        self.bias: Bias | None = None
        """The bias that was last given out."""
        self.covariance: list[float] = []
        """Of the published attitude, about east, north and up, row by row."""
        self.bias_variance = [0.0] * 3
        self.ready = False
        """The attitude flows, and its tilt has settled."""
        self._renewed_at = -1  # the filter's `steps`
        self._recalled: Bias | None = None
        self._map_yaw = 0.0  # rad by which the filter's axes are turned on the map
        self._mat_bv: Array | None = None  # the vehicle's mounting, as the fixes last saw it
        self.magnetometer.forget()
        self._begin_alignment(AlignerState.WAITING)

    def _begin_alignment(self, state: AlignerState) -> None:
        self.state = state
        self.alignment: Alignment | None = None
        self.problem = ""
        """Why there is no alignment at rest, with the cure."""
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._was_resting = self._heading_was_set = False
        self._refinement_due = 0.0  # rises to 1

    # Commands

    def restart(self) -> None:
        """Align afresh at the next full rest. Without `require_rest`, the attitude goes on."""
        if self.settings.require_rest or not self.has_attitude:
            self._forget()
        else:
            self._begin_alignment(AlignerState.RESTARTING)

    def configure(self, settings: AlignmentSettings) -> None:
        self.settings = settings
        self.configure_aids(settings)
        if self.ins:
            self.ins.learns_bias = settings.learn_bias or self.bias is None

    def set_heading(self, yaw: float, variance: float) -> bool:
        if self.ins is None:
            return False
        self.ins.propagate()
        self.ins.turn_heading(yaw - rpy_from_mat(self.ins.mat_nb)[2], variance)
        self.magnetometer.take_given_heading()
        self.output.clear()
        self._heading_was_set = True
        self._renew(self.ins)
        return True

    def recall(self, bias: Bias) -> None:
        """Take what `learnt_bias` gave in an earlier process, unless this one has aligned."""
        if self.bias is None:
            self._recalled = bias

    # Results

    def learnt_bias(self) -> Bias | None:
        """Return the filter's present bias, once it is worth keeping."""
        ins = self.ins
        if ins is None or not self.ready:
            return None
        bias, covariance = np.array(ins.strapdown.bias), ins.full_covariance
        stamp = self.clock.stamp_at(ins.stamp)
        return Bias(stamp, bias[GYRO], bias[ACCEL], covariance[BG, BG], covariance[BA, BA])

    @property
    def has_attitude(self) -> bool:
        return self.state is not AlignerState.WAITING and self.state is not AlignerState.LISTENING

    @property
    def quat_nb(self) -> Quaternion:
        """The attitude to publish. Once fixes have shown the heading, that is the map's."""
        own, half = self._own_quat_nb, self._map_yaw / 2
        return quat_product((math.cos(half), 0.0, 0.0, math.sin(half)), own) if half else own

    @property
    def _own_quat_nb(self) -> Quaternion:
        assert self.ins is not None
        return self.output.easing.attitude(self.ins.strapdown.quat_nb)

    def corrected(self, values: Row, variances: Row) -> tuple[Row, Row, Row]:
        """Return the last sample less the bias, its variances, and the quaternion (x, y, z, w)."""
        assert self.ins is not None
        w, x, y, z = self.quat_nb
        widened = [*map(add, variances[GYRO], self.bias_variance), *variances[ACCEL]]
        return list(map(sub, values, self.ins.strapdown.bias)), widened, (x, y, z, w)

    @property
    def rested(self) -> float:
        return self._rest.window.seconds if self._rest.window else 0.0

    @property
    def motion(self) -> str:
        """Why the array is not at rest, if it is not."""
        return self._rest.reason

    def warnings(self) -> dict[str, str]:
        warnings = super().warnings()
        if self.ins and self.has_attitude and self.ins.vertical_bias_sigma > SETTLED_BIAS:
            drift = math.degrees(self.ins.vertical_bias_sigma) * 60
            warnings["unknown_bias"] = (
                "The gyro bias about the vertical is unknown, so the heading may drift by"
                f" {drift:.0f} deg a minute. Stand still for two seconds."
            )
        return warnings

    # The stream

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        time = self._advance(stamp, told)
        if self.ins:
            self._step(self.ins, time, values, variances)
        if piece := self._next_slice(time, values, variances):
            self._take_slice(piece, (values, variances))
        if self.ins and self.ins.steps != self._renewed_at:
            self._renew(self.ins)
        return self.has_attitude

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._forget()

    def _take_slice(self, piece: Window, sample: tuple[Row, Row]) -> None:
        ins, settings = self.ins, self.settings
        if self.state is not AlignerState.ALIGNED_AT_REST and (rest := self._full_rest()):
            self._align_at_rest(rest, sample)
        elif ins:
            ins.slow = self._slow_errors()
            self._end_slice(ins, self._stops.stop)
            self._renew(ins)
            self._refine(ins, piece.seconds)
            self._align_if_settled(ins, self._stops.stop if self.zero_rate.has_stopped else None)
        elif not settings.require_rest and has_gravity(piece, settings, in_motion=True):
            ins = self._start(rough_alignment(piece, self._cautious(), self.slow), sample)
            self._speed_bound.forget_speed(ins)
            ins.set_heading_variance(settings.initial_yaw_sigma**2)
            self.state = AlignerState.LISTENING
        if self.ins and self._recalled:
            self._take_bias(self.ins, self._recalled)
            self._recalled = None
        may_be_stop = np.linalg.norm(piece.mean[GYRO]) < settings.max_gyro_bias
        if self.state is AlignerState.LISTENING and not (may_be_stop and self._stops.is_undecided):
            self.state = AlignerState.SETTLING
            self.output.clear()

    def _start(self, alignment: Alignment, sample: tuple[Row, Row]) -> Ins:
        ins = Ins(alignment, self.settings, self._slow_errors(), sample, INTERVAL)
        self._use(ins)
        self._renewed_at = -1
        return ins

    def _after_outage(self, ins: Ins) -> None:
        super()._after_outage(ins)
        if ins.full_covariance[TILT, TILT].max() > (ROUGH_TILT / 2) ** 2:
            self._level(ins)

    def _level(self, ins: Ins) -> None:
        super()._level(ins)
        self._speed_bound.forget_speed(ins)

    def _slow_errors(self) -> SlowErrors:
        return replace(self.slow, gyro_walk=max(self.slow.gyro_walk, LEAST_WALK))

    # The published covariance

    @property
    def _accel_bias_prior(self) -> float:
        return self.settings.accel_bias_sigma or self.slow.accel_bias_sigma

    def _cautious(self) -> AlignmentSettings:
        """Return the settings for a new filter, which has the narrower `LEARNT_ACCEL_BIAS`."""
        prior = self._accel_bias_prior
        learnt = prior if self.odometry else min(prior, LEARNT_ACCEL_BIAS)
        self._unlearnt_prior = (prior**2 - learnt**2) / max(learnt**4, 1e-30)
        return replace(self.settings, accel_bias_sigma=learnt)

    def _whole_covariance(self, ins: Ins, index: slice) -> Array:
        """Add what the rest of the accelerometer bias's prior does to these states.

        A bias b leaves the error P[index, BA] b / learnt^2 in them.
        """
        tied = ins.full_covariance[index, BA]
        return np.asarray(ins.full_covariance[index, index] + self._unlearnt_prior * tied @ tied.T)

    def _renew(self, ins: Ins) -> None:
        self._renewed_at = ins.steps
        self.covariance = self._whole_covariance(ins, EPS).ravel().tolist()
        self.covariance[8] += self.output.easing.turn**2 + self._extra_heading_variance(ins)
        if self.fixes and self.fixes.has_heading:
            self._turn_to_map(self.fixes)
        self.bias_variance = ins.full_covariance.diagonal()[BG].tolist()
        # A level at rest is no better than the accelerometers' bias, however long it lasts.
        floor = (self._accel_bias_prior / self.settings.gravity) ** 2
        limit = SETTLED_TILT * (2 if self.ready else 1)  # so that `ready` does not flap
        is_settled = max(self.covariance[0], self.covariance[4]) < limit**2 + floor
        self.ready = is_settled and self.has_attitude

    def _turn_to_map(self, fixes: Fixes) -> None:
        pose, drive = fixes.pose(), self.odometry and self.odometry.drive
        assert pose is not None
        self._map_yaw, mat = pose.yaw, about_vertical(pose.yaw)
        covariance = mat @ np.reshape(self.covariance, (3, 3)) @ mat.T
        covariance[2] = covariance[:, 2] = 0.0
        covariance[2, 2] = pose.covariance_n[5, 5] + (drive.vehicle.yaw_sigma**2 if drive else 0.0)
        self.covariance = covariance.ravel().tolist()

    def _pass_on_corrections(self, ins: Ins) -> None:
        """The wheels' track turns with what is learnt of the vehicle, and the fixes must know."""
        if self.fixes and self.odometry and self.odometry.drive:
            old, self._mat_bv = self._mat_bv, self.odometry.drive.vehicle.mounting.mat_bv
            if old is not None and old is not self._mat_bv:
                change = ins.mat_nb @ self._mat_bv @ old.T @ ins.mat_nb.T
                ins.announce_jump(np.zeros(3), turn_about_vertical(change))
        super()._pass_on_corrections(ins)

    # Alignments

    def _full_rest(self) -> Window | None:
        """Return the rest if it has lasted for `duration`; else note why it has not."""
        window, settings, motion = self._rest.window, self.settings, self._rest.reason
        was_resting, self._was_resting = self._was_resting, bool(window and window.slices > 1)
        if motion:
            self.restarts += was_resting
            verb = "Motion restarted the window" if self.restarts else "The array is in motion"
            self.problem = f"{verb}: {motion}. Keep it still for {settings.duration:g} s."
        if window is None or motion:
            return None
        if problem := why_no_rest(window, settings):
            self.problem = problem
            self._rest.restart()
            return None
        is_turn = (
            self.ins and self.zero_rate.disputed_rate and self.state is not AlignerState.RESTARTING
        )
        return window if window.seconds >= settings.duration - 0.02 and not is_turn else None

    def _choose_heading(self, rest: Window) -> Heading:
        is_given = self._heading_was_set or self.magnetometer.stage is not CompassState.UNUSED
        if self.state is AlignerState.RESTARTING and not is_given:
            return Heading.RESET
        has_moved = rest.start > self.clock.first_time + SECOND
        return Heading.KEPT if self.ins and (has_moved or is_given) else Heading.INITIAL

    def _align_at_rest(self, rest: Window, sample: tuple[Row, Row]) -> None:
        """Start a new filter from a full rest, and give that alignment out."""
        settings, old, heading = self.settings, self.ins, self._choose_heading(rest)
        yaw, variance = settings.initial_yaw, settings.initial_yaw_sigma**2
        if old and heading is Heading.KEPT:
            yaw, variance = rpy_from_mat(old.mat_nb)[2], old.full_covariance[HEADING, HEADING]
        is_eased = self.has_attitude and heading is not Heading.RESET
        published = mat_from_quat(self._own_quat_nb) if is_eased else None

        ins = self._start(align(rest, self._cautious(), self.slow), sample)
        ins.turn_heading(yaw - settings.initial_yaw, variance)
        if published is not None:
            self.output.easing.turn = turn_about_vertical(ins.mat_nb @ published.T)

        # The filter has a narrow prior of the accelerometer bias. What goes out has the whole one.
        yaw = math.remainder(yaw, math.tau)
        alignment = align(rest, replace(settings, initial_yaw=yaw), self.slow)
        self._give(ins, alignment)
        if np.linalg.norm(alignment.bias.accel) > LARGEST_ACCEL_BIAS * settings.gravity:
            self.problem = "The array is far from level. Level it, or unset assume_level."

    def _align_if_settled(self, ins: Ins, stop: Stop | None) -> None:
        """Give the filter's own state as an alignment: once in motion, and at the first stop."""
        if not self.ready or self.state not in (
            AlignerState.SETTLING,
            AlignerState.ALIGNED_IN_MOTION,
        ):
            return
        if self.state is AlignerState.SETTLING and self._was_resting:
            return  # a full rest is under way, and will give a better one
        level = ins.mat_nb[:2]
        tipping_variance = np.trace(level @ ins.full_covariance[BG, BG] @ level.T) / 2
        if stop and stop.seconds >= SHORTEST_STOP:
            speed = math.hypot(CREEP, 0.0 if stop.is_confirmed else self._speed_bound.cruise)
        elif self.state is AlignerState.SETTLING and tipping_variance < SETTLED_BIAS**2:
            speed = None
        else:
            return
        covariance = np.reshape(self.covariance, (3, 3))
        mat_nb = mat_from_quat(self.quat_nb)
        self._give(ins, Alignment(mat_nb, covariance, self._present_bias(ins), speed))

    def _give(self, ins: Ins, alignment: Alignment) -> None:
        self._give_bias(alignment.bias)
        assert self.bias is not None
        self.alignment, self.problem = replace(alignment, bias=self.bias), ""
        self.state = (
            AlignerState.ALIGNED_AT_REST if alignment.at_rest else AlignerState.ALIGNED_IN_MOTION
        )
        self._recalled = None  # it is older than this bias
        ins.learns_bias = self.settings.learn_bias

    def _give_bias(self, bias: Bias) -> None:
        """Give it out with its stamp on the stream's clock."""
        self.bias, self._refinement_due = replace(bias, stamp=bias.stamp + self.clock.shift), 0.0

    def _present_bias(self, ins: Ins) -> Bias:
        bias = np.array(ins.strapdown.bias)
        gyro_covariance = ins.full_covariance[BG, BG] + self.settings.earth_rate**2 / 3 * np.eye(3)
        accel_covariance = self._whole_covariance(ins, BA)
        return Bias(ins.stamp, bias[GYRO], bias[ACCEL], gyro_covariance, accel_covariance)

    def _refine(self, ins: Ins, seconds: float) -> None:
        if self.bias is None:
            return
        has_stopped = self.zero_rate.has_stopped
        self._refinement_due += seconds / (REFINEMENT if has_stopped else REFINEMENT_IN_MOTION)
        if self._refinement_due >= 1 and self.settings.learn_bias:
            self._give_bias(self._present_bias(ins))
            self.refinements += has_stopped
