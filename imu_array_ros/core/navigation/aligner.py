"""The alignment node's logic: an attitude from the first samples on, and the alignments of it."""

import math
from dataclasses import replace
from operator import add, sub

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.intake.timeline import OUTAGE
from imu_array_ros.core.navigation.alignment import (
    ROUGH_TILT,
    Alignment,
    Bias,
    align,
    rough_alignment,
)
from imu_array_ros.core.navigation.attitude import Attitude
from imu_array_ros.core.navigation.error_model import BA, BG, EPS
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.navigation.stops import StopDetector
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, UNBROKEN, Array, Continuity, Row

INTERVAL = 0.1
"""Seconds between two steps of the filter's covariance, each with one measurement."""
REFINEMENT, REFINEMENT_IN_MOTION = 2.0, 10.0
"""Seconds of rest, or of motion, after which the bias is given out again."""
GRAVITY_TOLERANCE = 0.2
"""The share by which the specific force may miss gravity at rest; twice that in motion."""
SETTLED_TILT, SETTLED_BIAS = math.radians(3.0), 0.005
"""The sigmas, in rad and rad/s, below which tilt and tipping bias count as known."""
SHORTEST_STOP = 0.5
"""Seconds of a stop, beyond the one that it takes to see it, after which the INS may start."""
CREEP = 0.03
"""m/s. A robot may have this speed at either end of a short stop."""
LEARNT_ACCEL_BIAS = 0.05
"""m/s^2. A robot's velocity follows its turns, which mimics an accelerometer bias. So the filter
learns that bias from a prior no wider than this. The rest of the prior stays in its covariance."""
LEAST_WALK = 3e-5
"""rad/s^2/sqrt(Hz). Sensors warm up together, which the walk between them does not show."""


class Aligner:
    """Call `update` for every fused sample. It tells whether there is an attitude for it."""

    def __init__(self, settings: AlignmentSettings | None = None) -> None:
        self.settings = settings or AlignmentSettings()
        self.slow = SlowErrors()
        self.hint = MotionHint()
        self.clock = Timekeeper()
        self.restarts = self.refinements = self.outages = 0
        self._forget()

    def _forget(self) -> None:
        self.attitude: Attitude | None = None
        self.bias: Bias | None = None
        self.covariance: list[float] = []
        """Of the attitude, about east, north and up, row by row."""
        self.bias_variance = [0.0] * 3
        self.ready = False
        """The attitude flows, and its tilt has settled."""
        self._heading_variance = self.settings.initial_yaw_sigma**2
        self._awaits_rest = self._heading_given = False
        self._unlearnt = 0.0
        self._begin_alignment()

    def _begin_alignment(self) -> None:
        self.alignment: Alignment | None = None
        self.problem = ""
        """Why there is no alignment yet, or no refinement, with the cure."""
        self._rest, self._stops = RestDetector(self.settings), StopDetector(self.settings)
        self._since_bias = 0.0

    def restart(self) -> None:
        """Align afresh at the next full rest. Without `require_rest`, the attitude goes on."""
        if self.settings.require_rest:
            self._forget()
        self._begin_alignment()
        self._awaits_rest, self._heading_given = True, False

    def configure(self, settings: AlignmentSettings) -> None:
        self.settings = settings
        self._rest.configure(settings)
        self._stops = StopDetector(settings)
        if self.attitude:
            self.attitude.ins.learns_bias = settings.learn_bias or self.bias is None

    def set_heading(self, yaw: float, variance: float) -> bool:
        if self.attitude is None:
            return False
        self.attitude.ins.set_heading(yaw)
        self._heading_variance, self._heading_given = variance, True
        self._renew()
        return True

    @property
    def stamp(self) -> int | None:
        return self.clock.stamp

    @property
    def rested(self) -> float:
        return self._rest.window.seconds if self._rest.window else 0.0

    @property
    def motion(self) -> str:
        """Why the array is not at rest, if it is not."""
        return self._rest.reason

    def update(self, stamp: int, values: Row, variances: Row, told: Continuity = UNBROKEN) -> bool:
        if self.clock.advance(stamp, told):
            self._forget()
        time, rest, attitude = stamp - self.clock.shift, self._rest, self.attitude
        if attitude:
            ins, away = attitude.ins, time - attitude.ins.stamp
            ins.update(time, values, variances, rest.latest)
            if away > OUTAGE:
                self.outages += 1
                ins.doubt_biases()
                self._lose_tilt(attitude, values)
            if seconds := ins.take_unobserved():
                attitude.bound_speed(seconds)
                self._renew()
        before = rest.window
        if rest.push(time, values, variances, self.hint.moving(time)):
            assert rest.latest is not None
            self._end_slice(
                rest.latest, before is not None and before.slices > 1, (values, variances)
            )
        return self.attitude is not None

    def corrected(self, values: Row, variances: Row) -> tuple[Row, Row, Row]:
        """Return the last sample less the bias, its variances, and the quaternion (x, y, z, w)."""
        assert self.attitude is not None
        strapdown = self.attitude.ins.strapdown
        w, x, y, z = strapdown.quat_nb
        widened = [*map(add, variances, self.bias_variance), *variances[ACCEL]]
        return list(map(sub, values, strapdown.bias)), widened, (x, y, z, w)

    def _lose_tilt(self, attitude: Attitude, values: Row) -> None:
        if attitude.ins.full_covariance[6, 6] > ROUGH_TILT**2 / 4:
            attitude.level(np.array(values[ACCEL]))

    def _end_slice(self, piece: Window, was_resting: bool, sample: tuple[Row, Row]) -> None:
        settings, time = self.settings, piece.end
        stop = self._stops.push(piece, self.hint.moving(time))
        if not (self.alignment and self.alignment.at_rest) and (
            window := self._full_rest(was_resting)
        ):
            self._align(window, sample)
            return
        if self.attitude is None:
            force = float(np.linalg.norm(piece.mean[ACCEL])) / settings.gravity
            if not settings.require_rest and abs(force - 1) < 2 * GRAVITY_TOLERANCE:
                self._start(rough_alignment(piece, self._cautious(settings), self.slow), sample)
            return
        attitude = self.attitude
        attitude.ins.slow = self._slow_errors()
        stopped = (
            stop is not None
            and self._is_no_turn(piece)
            and attitude.observe_stop(stop, self.hint.still(time))
        )
        self._renew()
        if self.bias:
            self._refine(attitude, piece.seconds, stopped)
        # While a full rest is under way, it gives the alignment.
        in_rest = (
            self._rest.window is not None and self.rested > piece.seconds and self.bias is None
        )
        if self.ready and not (
            self._awaits_rest or in_rest or (self.alignment and self.alignment.at_rest)
        ):
            at_rest = stopped and stop is not None and stop.seconds >= SHORTEST_STOP
            if at_rest or (self.alignment is None and self._has_settled(attitude.ins)):
                self._take_alignment(attitude, at_rest)

    def _is_no_turn(self, piece: Window) -> bool:
        return bool(np.linalg.norm(piece.mean[GYRO]) < self.settings.max_gyro_bias)

    def _slow_errors(self) -> SlowErrors:
        return replace(self.slow, gyro_walk=max(self.slow.gyro_walk, LEAST_WALK))

    def _cautious(self, settings: AlignmentSettings) -> AlignmentSettings:
        prior = settings.accel_bias_sigma or self.slow.accel_bias_sigma
        learnt = min(prior, LEARNT_ACCEL_BIAS)
        self._unlearnt = (prior**2 - learnt**2) / max(learnt**4, 1e-30)
        return replace(settings, accel_bias_sigma=learnt)

    def _whole_covariance(self, ins: Ins, states: slice) -> Array:
        """Add what the wider prior of the accelerometer bias does to these states."""
        tied = ins.full_covariance[states, BA]
        return np.asarray(ins.full_covariance[states, states] + self._unlearnt * tied @ tied.T)

    def _start(self, alignment: Alignment, sample: tuple[Row, Row]) -> None:
        recoveries = self.attitude.recoveries if self.attitude else 0
        ins = Ins(alignment, self.settings, self._slow_errors(), sample, INTERVAL)
        self.attitude = Attitude(ins, alignment.at_rest)
        self.attitude.recoveries = recoveries
        self._renew()

    def _renew(self) -> None:
        assert self.attitude is not None
        covariance = self.attitude.ins.full_covariance
        self.covariance = attitude = self._whole_covariance(self.attitude.ins, EPS).ravel().tolist()
        attitude[8] += self._heading_variance
        self.bias_variance = covariance.diagonal()[BG].tolist()
        # A level at rest is no better than the accelerometers' bias, however long it lasts.
        floor = (
            (self.settings.accel_bias_sigma or self.slow.accel_bias_sigma) / self.settings.gravity
        ) ** 2
        self.ready = max(attitude[0], attitude[4]) < (1 + self.ready) ** 2 * SETTLED_TILT**2 + floor

    def _has_settled(self, ins: Ins) -> bool:
        level = ins.mat_nb[:2]
        return bool(np.trace(level @ ins.full_covariance[BG, BG] @ level.T) < 2 * SETTLED_BIAS**2)

    def _full_rest(self, was_resting: bool) -> Window | None:
        """Return the rest if it has lasted for `duration`; else note why it has not."""
        window, settings, rest = self._rest.window, self.settings, self._rest
        if rest.reason:
            self.restarts += was_resting
            verb = "Motion restarted the window" if self.restarts else "The array is in motion"
            self.problem = f"{verb}: {rest.reason}. Keep it still for {settings.duration:g} s."
        if window is None or rest.reason:
            return None
        force, rate = np.linalg.norm(window.mean[ACCEL]), np.linalg.norm(window.mean[GYRO])
        if abs(force / settings.gravity - 1) > GRAVITY_TOLERANCE:
            self.problem = (
                f"Gravity is missing: the array reads {force:.3g} m/s^2 at rest, not"
                f" {settings.gravity:.3g}. Use a raw topic in m/s^2, with gravity in it."
            )
        elif rate > settings.max_gyro_bias:
            self.problem = (
                f"The array turns steadily at {rate:.3g} rad/s. Stop it, or raise max_gyro_bias if"
                " that is its bias."
            )
        else:
            is_turn = self.attitude and self.attitude.steady_turn and not self._awaits_rest
            return window if window.seconds >= settings.duration - 0.02 and not is_turn else None
        rest.restart()
        return None

    def _align(self, window: Window, sample: tuple[Row, Row]) -> None:
        settings = self.settings
        has_moved = not self._awaits_rest and window.start > self.clock.first_time + SECOND
        if self.attitude and (has_moved or self._heading_given):
            # The heading is no longer initial_yaw.
            settings = replace(
                settings, initial_yaw=float(rpy_from_mat(self.attitude.ins.mat_nb)[2])
            )
            self._heading_variance = self.covariance[8]
        elif self._awaits_rest:
            self._heading_variance = settings.initial_yaw_sigma**2
        alignment = align(window, settings, self.slow)
        self._start(align(window, self._cautious(settings), self.slow), sample)
        self._give(alignment)
        if np.linalg.norm(alignment.bias.accel) > GRAVITY_TOLERANCE * settings.gravity:
            self.problem = "The array is far from level. Level it, or unset assume_level."

    def _take_alignment(self, attitude: Attitude, at_rest: bool) -> None:
        ins = attitude.ins
        covariance = np.reshape(self.covariance, (3, 3))
        mat_nb, speed = mat_from_quat(ins.strapdown.quat_nb), math.sqrt(attitude.cruise)
        speed = math.hypot(CREEP, speed * (not self.hint.still(ins.stamp)))
        self._give(
            Alignment(mat_nb, covariance, self._present_bias(ins), speed if at_rest else None)
        )

    def _give(self, alignment: Alignment) -> None:
        """Give out an alignment, with its stamp on the stream's clock."""
        assert self.attitude is not None
        self.bias = replace(alignment.bias, stamp=alignment.stamp + self.clock.shift)
        self.alignment, self.problem = replace(alignment, bias=self.bias), ""
        self._awaits_rest, self._since_bias = False, 0.0
        self.attitude.ins.learns_bias = self.settings.learn_bias

    def _present_bias(self, ins: Ins) -> Bias:
        bias, covariance = np.array(ins.strapdown.bias), ins.full_covariance
        earth = self.settings.earth_rate**2 / 3 * np.eye(3)
        return Bias(
            ins.stamp,
            bias[GYRO],
            bias[ACCEL],
            covariance[BG, BG] + earth,
            self._whole_covariance(ins, BA),
        )

    def _refine(self, attitude: Attitude, seconds: float, stopped: bool) -> None:
        if attitude.steady_turn:
            self.problem = (
                f"A steady rate of {attitude.steady_turn:.2g} rad/s is taken for a turn, not for"
                " bias. If the robot stands still, call alignment/restart or set motion_topic."
            )
        elif self.problem.startswith("A steady"):
            self.problem = ""
        self._since_bias += seconds / (REFINEMENT if stopped else REFINEMENT_IN_MOTION)
        if self._since_bias >= 1 and self.settings.learn_bias:
            bias = self._present_bias(attitude.ins)
            self.bias, self._since_bias = replace(bias, stamp=bias.stamp + self.clock.shift), 0.0
            self.refinements += stopped
