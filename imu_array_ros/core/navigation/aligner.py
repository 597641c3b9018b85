"""The alignment node's logic: wait for rest, align, then keep bias and orientation up to date."""

from dataclasses import replace

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.fusion.intake.timeline import is_jump
from imu_array_ros.core.navigation.alignment import Alignment, Bias, align
from imu_array_ros.core.navigation.hint import MotionHint
from imu_array_ros.core.navigation.ins import GATE
from imu_array_ros.core.navigation.orientation import Orientation
from imu_array_ros.core.navigation.rest import RestDetector, Window
from imu_array_ros.core.settings import AlignmentSettings
from imu_array_ros.core.types import SECOND, Row

REFINEMENT = 2.0
"""Seconds of rest per refinement of the gyro bias."""
GRAVITY_TOLERANCE = 0.2


class Aligner:
    """Call `update` for every fused sample. `alignment` and `bias` are None until it has rested."""

    def __init__(self, settings: AlignmentSettings | None = None, track: bool = True) -> None:
        """Without `track` there is no `orientation`, which saves most of the work."""
        self.settings = settings or AlignmentSettings()
        self.slow = SlowErrors()
        self.hint = MotionHint()
        self.stamp: int | None = None
        self.restarts = self.refinements = self.clock_jumps = 0
        self._track = track
        self.restart()

    def restart(self) -> None:
        self.alignment: Alignment | None = None
        self.bias: Bias | None = None
        self.orientation: Orientation | None = None
        self.problem = ""
        """Why there is no alignment yet, or no refinement, with the cure."""
        self._rest = RestDetector(self.settings)
        self._chunk: Window | None = None
        self._learning = True

    @property
    def rested(self) -> float:
        return self._rest.window.seconds if self._rest.window else 0.0

    def update(self, stamp: int, values: Row, variances: Row) -> None:
        if self.stamp is not None and is_jump(stamp - self.stamp):
            self.clock_jumps += 1
            self.restart()
        self.stamp, rest = stamp, self._rest
        if self.orientation:
            self.orientation.ins.update(stamp, values, variances, rest.latest)
        before = rest.window
        if not rest.push(stamp, values, variances, self.hint.moving(stamp)):
            return
        assert rest.latest is not None
        if self.bias is None:
            self._try_to_align(before is not None and before.slices > 1, (values, variances))
            return
        resting = self.settings.learn_bias and rest.window is not None and rest.window.slices > 2
        self._refine(self.bias, rest.latest if resting else None)
        if self.orientation:
            self.orientation.ins.slow = self.slow
            self.orientation.end_slice(rest.latest, resting and self._learning)

    def _try_to_align(self, was_resting: bool, sample: tuple[Row, Row]) -> None:
        window, settings = self._rest.window, self.settings
        if self._rest.reason:
            self.restarts += was_resting
            verb = "Motion restarted the window" if self.restarts else "The array is in motion"
            self.problem = (
                f"{verb}: {self._rest.reason}. Keep it still for {settings.duration:g} s."
            )
        if window is None or self._rest.reason:
            return
        force, rate = np.linalg.norm(window.mean[3:]), np.linalg.norm(window.mean[:3])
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
        elif window.seconds < settings.duration - 0.02:
            return
        else:
            self.alignment = align(window, settings, self.slow)
            self.bias, self.problem = self.alignment.bias, ""
            if self._track:
                self.orientation = Orientation(self.alignment, settings, self.slow, sample)
            if np.linalg.norm(self.bias.accel) > GRAVITY_TOLERANCE * settings.gravity:
                self.problem = "The array is far from level. Level it, or unset assume_level."
            return
        self._rest.restart()

    def _refine(self, bias: Bias, piece: Window | None) -> None:
        """Gather slices of rest. A chunk counts once the slice after it has been at rest too."""
        chunk = self._chunk
        if piece is None or chunk is None or chunk.seconds < REFINEMENT:
            self._chunk = chunk.joined(piece) if chunk and piece else piece
            return
        self._chunk = piece
        earth = self.settings.earth_rate**2 / 3
        walk, age = self.slow.gyro_walk**2, (chunk.start - bias.stamp) / SECOND
        prior = np.maximum(np.diag(bias.gyro_covariance) - earth, 0) + walk * max(age, 0)
        window = self._rest.window
        if window is not None and window.start > bias.stamp:
            prior += 2 * earth  # it has moved since, so Earth's rate falls on other axes
        # The chunk's mean and the bias at its end share half of the walk within it.
        within = walk * chunk.seconds
        total = prior + within / 3 + chunk.mean_variance[:3]
        step = chunk.mean[:3] - bias.gyro
        self._learning = bool((step * step / total).sum() < 2 * GATE)
        if not self._learning:
            if not self.hint.still(chunk.end):
                self.problem = (
                    f"A steady rate of {np.linalg.norm(step):.2g} rad/s is taken for a turn, not"
                    " for bias. If the robot stands still, call alignment/restart or set"
                    " motion_topic."
                )
                return
            prior, total = prior + step * step, total + step * step
            if self.orientation:
                self.orientation.doubt_gyro_bias(step)
        gain = (prior + within / 2) / total
        variance = prior + within - gain * gain * total
        gyro, covariance = bias.gyro + gain * step, np.diag(variance + earth)
        self.bias = replace(bias, stamp=chunk.end, gyro=gyro, gyro_covariance=covariance)
        self.refinements += 1
        if self.problem.startswith("A steady"):
            self.problem = ""
