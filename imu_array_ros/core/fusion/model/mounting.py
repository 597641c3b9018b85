"""A sensor's mounting and unit: a rotation, and a scale for each triad.

This is the coarse part of its correction, for sensors that are far from the array's axes or
units. `survey` finds it. The sensor's model then learns what is left.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from imu_array_ros.core.fusion.model.slices import Observation
from imu_array_ros.core.fusion.model.units import IN_DEGREES, IN_G, named_scale
from imu_array_ros.core.fusion.model.wahba import RotationFit, fit_rotation
from imu_array_ros.core.rotations import angle_of
from imu_array_ros.core.types import ACCEL, GYRO, Array

TURNED = np.radians(15.0)
"""A sensor that is turned further has another mounting. Less is left to its model."""
SIGNIFICANT_IMPROVEMENT = 25.0
"""In variances. A rotation that fits no better than this, beside none, is not believed."""
KNOWN = np.radians(4.0)
"""A mounting is known once each of its angles has this sigma."""
GOOD_FIT, POOR_FIT = 0.2, 0.5
"""Shares of the motion's energy that a fit leaves unexplained."""
SAME_SWING = 0.25
"""A scale error shrinks the variation of a force as it does its size, to within this share. The
removal of gravity does not."""
LEAST_SWING = 0.3
"""m/s^2. A force that varies less than this shows nothing of that."""
HAS_GRAVITY, SMALLEST_SCALE, G_TOLERANCE = 0.4, 0.05, 0.08
"""A force of the first share of the array's holds gravity, and one under the second does not. In
between it may be scaled, as it is taken to be if it is within the third share of 1 g."""
UPSIDE_DOWN = np.radians(160.0)
PLAIN_RATE = 0.05
"""rad/s. A mean rate above this is more than most biases, and so shows a unit."""
FEWEST_SLICES = 24
"""It takes this many to call a scale wrong. In fewer, a lag can look like one."""
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Mounting:
    """signal = rotation @ reading / scale. Pairs hold the gyro's, then the accelerometer's.

    `problems` say why a triad cannot be placed. Each is empty, `UNKNOWN` until the first survey,
    or a finding's code.
    """

    rotation: Array = field(default_factory=lambda: np.eye(3))
    scales: tuple[float, float] = (1.0, 1.0)
    problems: tuple[str, str] = (UNKNOWN, UNKNOWN)
    odd_scales: tuple[float, float] = (1.0, 1.0)  # what a triad with a scale problem reads
    is_upside_down: bool = False  # or its accelerometer has the wrong sign; motion will tell

    @property
    def is_turned(self) -> bool:
        return bool(np.trace(self.rotation) < 3 - 1e-9)

    def corrects_like(self, other: "Mounting") -> bool:
        return self.scales == other.scales and np.array_equal(self.rotation, other.rotation)


def is_turned(fit: RotationFit) -> bool:
    return angle_of(fit.rotation) > TURNED and fit.improvement > SIGNIFICANT_IMPROVEMENT


def is_good(fit: RotationFit) -> bool:
    """One triad at least shows the motion and fits it, and the gyro does not contradict that."""
    fits = fit.lively & (fit.misfit < GOOD_FIT)
    return bool(fits.any() and not (fit.lively[0] and fit.misfit[0] > POOR_FIT))


def survey(mounting: Mounting, observation: Observation, noise: Array, may_turn: bool) -> Mounting:
    """Return the mounting that an observation shows, which was read with the present `mounting`.

    A sensor that shows no sign of being turned keeps its rotation, proved or not. One that does
    waits until the motion has shown all three angles, and for good unless it `may_turn`.
    `noise` (2,) is the variance of a slice.
    """
    usable = np.isfinite(observation.reading[-1, ::3])
    whole = np.isfinite(observation.reading[:, ::3][:, usable]).all(axis=1)
    observation = Observation(*(part[whole] for part in observation))
    accel_scale, accel_problem = (
        _accel_scale(mounting, observation)
        if usable[1]
        else (mounting.scales[1], mounting.problems[1])
    )
    usable[1] &= not accel_problem
    fit = fit_rotation(observation, usable, noise)
    gyro_scale, gyro_problem = (
        _gyro_scale(mounting, observation, fit)
        if usable[0]
        else (mounting.scales[0], mounting.problems[0])
    )
    waiting = replace(mounting, odd_scales=(gyro_scale, accel_scale), is_upside_down=False)

    # Level forces alone show no mirror image, since a turned sensor may have spoilt the array's.
    is_shown = (fit.misfit[fit.lively] < GOOD_FIT).all() and (fit.lively[0] or not is_turned(fit))
    if fit.scales.min() < 0 and not is_shown:
        return replace(waiting, problems=("mounting", "mounting"))
    if fit.scales.min() < 0:
        only_gravity = fit.scales[0] > 0 and not is_turned(fit)
        problem = "gravity_sign" if only_gravity else "flipped_axis"
        return replace(waiting, problems=(problem, problem))
    rotation = mounting.rotation
    if is_turned(fit):
        if not (may_turn and fit.sigma < KNOWN and is_good(fit)):
            problems = (
                "mounting",
                accel_problem if accel_problem not in ("", UNKNOWN) else "mounting",
            )
            is_upside_down = bool(
                usable[1] and tilt(observation) > UPSIDE_DOWN and not is_good(fit)
            )
            return replace(waiting, problems=problems, is_upside_down=is_upside_down)
        rotation = fit.rotation @ rotation
    scales = (
        mounting.scales[0] if gyro_problem else gyro_scale,
        mounting.scales[1] if accel_problem else accel_scale,
    )
    return replace(
        waiting, rotation=rotation, scales=scales, problems=(gyro_problem, accel_problem)
    )


def _accel_scale(mounting: Mounting, observation: Observation) -> tuple[float, str]:
    """Return the accelerometer's scale, and its problem if that scale has no name."""
    own, array = (np.linalg.norm(each[:, ACCEL], axis=1) for each in observation[:2])
    ratio = float(own.mean() / max(array.mean(), 1e-9))
    scale = mounting.scales[1] * ratio
    named = named_scale(scale, 1)
    own_swing, swing = (each[:, ACCEL].var(axis=0).sum() ** 0.5 for each in observation[:2])
    unlike = max(abs(own_swing / (ratio + 1e-9) - swing), (own / (ratio + 1e-9) - array).std())
    is_steady = unlike < SAME_SWING * swing + LEAST_SWING / 2
    # A steady acceleration without gravity looks like a small scale, but points anywhere.
    is_gravity = (
        tilt(observation) < TURNED or swing > LEAST_SWING or abs(scale / IN_G - 1) < G_TOLERANCE
    )
    is_scaled = ratio > HAS_GRAVITY or (ratio > SMALLEST_SCALE and is_steady and is_gravity)
    if named and is_scaled:
        return named, ""
    return scale, "accel_scale" if is_scaled else "no_gravity"


def _gyro_scale(
    mounting: Mounting, observation: Observation, fit: RotationFit
) -> tuple[float, str]:
    """The same for the gyro. It keeps its scale while the motion does not show one."""
    if fit.lively[0] and fit.misfit[0] < GOOD_FIT:
        scale = mounting.scales[0] * abs(float(fit.scales[0]))
        named = named_scale(scale, 0)
        is_sure = len(observation.signal) >= FEWEST_SLICES
        return (named, "") if named else (scale, "gyro_scale" if is_sure else UNKNOWN)
    own, array = (np.linalg.norm(each[:, GYRO], axis=1).mean() for each in observation[:2])
    if array > PLAIN_RATE and IN_DEGREES / 2 < own * mounting.scales[0] / array < 2 * IN_DEGREES:
        return IN_DEGREES, ""
    if mounting.problems[0] == "gyro_scale":
        return mounting.odd_scales[0], "gyro_scale"
    return mounting.scales[0], ""


def tilt(observation: Observation) -> float:
    """Return the angle between the sensor's and the array's mean specific force."""
    own, array = (each[:, ACCEL].mean(axis=0) for each in observation[:2])
    return float(np.arctan2(np.linalg.norm(np.cross(own, array)), own @ array))
