"""The level part of Earth's field points to magnetic north. That gives the heading from east.

The fused field comes with the covariance of all that is not known about its calibration. Such
errors do not average out. So the filter tracks the heading against what the compass calls north,
and the sigma of that north is kept here. The compass adds two terms to the filter's variance:

    variance = P[HEADING, HEADING] + north_sigma^2 + (residual disputed_for / LONGEST_DISPUTE)^2

`north_sigma` is thus the error of the direction that the filter counts its heading from:

    forget               the alignment's heading sigma, which the INS does not hold; or 0
    take_given_heading   0, unless the first fix is made
    _fix                 the sigma of that field
    _track               it nears the sigma of each field, as fast as the heading nears the field
    _follow_calibration  it jumps up if the axes are in doubt, and down if the calibration improves
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.level import (
    ALONG,
    KNOWN_HEADING,
    KNOWN_IRON,
    UNKNOWN_HEADING_VARIANCE,
    LevelField,
)
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement, Reach
from imu_array_ros.core.navigation.states import HEADING, TILT
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.rotations import mat_from_quat, mat_from_rpy
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.core.waiting import Waiting

PASSING_ERROR, PASSING_TIME = math.radians(2.5), 2.0
"""A field that counts as undisturbed still errs by this many rad, alike for this many seconds."""
LASTING_ERROR = math.radians(1.5)
"""rad: its error that stays, from the buildings and the ground nearby."""
WIDEST_GUESS = math.radians(90.0)
"""A compass with unknown iron is still a little better than no heading at all."""
WRONG_HEADING = math.radians(1.0)
"""A larger correction is let into the published heading even while the robot stands."""
ROUGH_IRON = math.radians(15.0)
"""rad. A first guess from a rougher compass counts as if it were this rough."""
AXES_IN_DOUBT = math.radians(20.0)
"""With known iron, so wide a sigma means that more than one choice of axes is plausible."""
DISPUTE_GATE = 3.0**2
"""A field that misses the filter's heading by more than three sigma is in dispute with it."""
LONGEST_DISPUTE = 30.0
"""s. If the compass contradicts the filter for so long, it is the filter that gives way."""
SILENCE_NS = 3 * SECOND
FURTHEST_AHEAD_NS = 10 * SECOND
"""A field that is further ahead of the samples is from before the clock stepped back."""
_UP = np.array([0.0, 0.0, 1.0])


class CompassState(Enum):
    UNUSED = auto()
    GUESSED = auto()
    """The heading is that of a compass whose iron is unknown."""
    FIXED = auto()
    """The iron has been known, and the first fix is made."""


class Bearing(NamedTuple):
    """What one field says about the filter's heading."""

    residual: float  # rad: the filter's heading less the compass's
    rows: Array  # (1, Ins.size)
    varying_variance: float  # rad^2: of the errors that change as the robot moves
    north_sigma: float  # rad: of all the compass's errors
    has_iron: bool  # the iron is known


def measure_bearing(ins: Ins, field_n: LevelField, north_yaw: float) -> Bearing:
    """The level part of the field has the yaw of magnetic north."""
    east, north, _ = along = field_n.axes[ALONG]
    rows = np.zeros((1, ins.size))
    rows[0, HEADING] = 1.0
    # A tilt about the field's level direction swings its vertical part sideways.
    rows[0, TILT] = -field_n.vertical / field_n.level * along[:2]
    has_iron = field_n.iron_variance < KNOWN_IRON**2
    # With known iron, what errs alike in all directions is noise, and averages out.
    noise = np.linalg.eigvalsh(field_n.covariance)[0] / field_n.level**2 if has_iron else 0.0
    north_variance = field_n.heading_variance - noise + LASTING_ERROR**2
    return Bearing(
        math.remainder(math.atan2(north, east) - north_yaw, math.tau),
        rows,
        field_n.iron_variance + PASSING_ERROR**2,
        min(math.sqrt(north_variance), WIDEST_GUESS),
        has_iron,
    )


class Compass(Aid):
    """Corrects the heading and the gyro bias about the vertical, and never the tilt."""

    name = "magnetometer"

    def __init__(self, clock: Timekeeper, declination: float, eases_guess: bool = True) -> None:
        """Without `eases_guess`, a guess is a new north at once, as the first fix is."""
        self._eases_guess = eases_guess
        self._clock, self._north = clock, math.pi / 2 - declination
        self._waiting = Waiting[tuple[Array, Array]](FURTHEST_AHEAD_NS, 1000)
        self._now = self._measured_at = 0
        self._heading_variance = math.inf
        self._tilt_variance = 0.0  # rad^2: of a bearing, from the error of the filter's tilt
        self.forget()

    def forget(self, heading_variance: float = 0.0) -> None:
        """The heading no longer comes from the compass. It has this variance outside the filter."""
        self.stage, self._north_sigma = CompassState.UNUSED, math.sqrt(heading_variance)
        self._last: Bearing | None = None
        self._disputed_for = 0.0  # s

    def take_given_heading(self) -> None:
        """The user has set the filter's heading. That replaces a guess, but not a fix."""
        if self.stage is not CompassState.FIXED:
            self.stage, self._north_sigma = CompassState.UNUSED, 0.0

    def tell(self, stamp: int, field_b: Array, covariance: Array) -> None:
        """Take a fused field, with its stamp on the stream's clock."""
        self._waiting.put(stamp, (field_b, covariance))

    def start(self, ins: Ins) -> None:
        self._history = ins.keep_history()
        self._now = self._measured_at = ins.stamp

    def step(self, ins: Ins, seconds: float) -> None:
        self._now = ins.stamp
        # A node gets a field only after the sample with its stamp. Offline, it waits likewise.
        for stamp, (field_b, covariance) in self._waiting.due(self._clock.stamp_at(ins.stamp) - 1):
            if quat_nb := self._history.at(time := stamp - self._clock.shift):
                mat_nb = mat_from_quat(quat_nb)
                field_n = LevelField.of(mat_nb @ field_b, mat_nb @ covariance @ mat_nb.T, _UP)
                period = min(max((time - self._measured_at) / SECOND, 0.01), 1.0)
                self._measured_at, self._last = time, measure_bearing(ins, field_n, self._north)
                self._use(ins, self._last, period)
        self._heading_variance = ins.full_covariance[HEADING, HEADING]
        if self._last:
            per_tilt = self._last.rows[0, TILT]
            self._tilt_variance = per_tilt @ ins.full_covariance[TILT, TILT] @ per_tilt

    def insists_on(self, turn: float) -> bool:
        """A robot must not set off with a heading that its compass has shown to be wrong."""
        return self.stage is CompassState.FIXED and abs(turn) > WRONG_HEADING

    def extra_heading_sigma(self, time: int) -> float:
        """The sigma of north. In a dispute it grows to cover the compass's heading."""
        disputed = self._last.residual * self._disputed_for / LONGEST_DISPUTE if self._last else 0.0
        return math.hypot(self._north_sigma, disputed)

    def _use(self, ins: Ins, bearing: Bearing, period: float) -> None:
        """Take a guess if it beats the filter's heading, then the first fix, and then track."""
        if self.stage is CompassState.FIXED:
            self._track(ins, bearing, period)
        elif bearing.has_iron:
            self._fix(ins, bearing, gradually=False)
            self.stage = CompassState.FIXED
        elif self.stage is CompassState.UNUSED and bearing.north_sigma**2 < self._whole_variance(
            ins
        ):
            self._fix(ins, bearing, gradually=self._eases_guess)
            self.stage = CompassState.GUESSED

    def _whole_variance(self, ins: Ins) -> float:
        return float(ins.full_covariance[HEADING, HEADING]) + self._north_sigma**2

    def _fix(self, ins: Ins, bearing: Bearing, gradually: bool) -> None:
        """Take the compass's heading, whatever the filter's was."""
        ins.turn_heading(-bearing.residual, UNKNOWN_HEADING_VARIANCE, gradually)
        # Measuring it once more ties the heading's error to the tilt's, which has caused a part.
        rows = bearing.rows.copy()
        rows[0, TILT] = mat_from_rpy([0.0, 0.0, -bearing.residual])[:2, :2] @ rows[0, TILT]
        self._last = agreed = bearing._replace(residual=0.0, rows=rows)
        noise = min(bearing.varying_variance, ROUGH_IRON**2)
        self.observe(ins, _measurement(agreed, noise), reach=Reach.ONLY_HEADING)
        self._north_sigma = bearing.north_sigma

    def _track(self, ins: Ins, bearing: Bearing, period: float) -> None:
        north_sigma = self._follow_calibration(ins, bearing)
        if ins.miss(_measurement(bearing, bearing.varying_variance)) > DISPUTE_GATE:
            self._dispute(ins, bearing, period)
            return
        self._disputed_for = max(self._disputed_for - period, 0.0)
        # Samples whose errors are alike for a while count as one.
        noise = bearing.varying_variance * 2 * PASSING_TIME / period
        variance = ins.full_covariance[HEADING, HEADING]
        self.observe(ins, _measurement(bearing, noise), reach=Reach.ONLY_HEADING)
        gain = variance / (variance + noise)
        self._north_sigma += gain * (north_sigma - self._north_sigma)

    def _follow_calibration(self, ins: Ins, bearing: Bearing) -> float:
        """Take up a sudden change of `north_sigma`. Return the sigma that it should near."""
        if bearing.has_iron and bearing.north_sigma > AXES_IN_DOUBT:
            self._north_sigma = bearing.north_sigma  # it holds for the earlier fields too
        elif bearing.north_sigma < min(self._north_sigma / math.sqrt(2), KNOWN_HEADING):
            # The calibration has improved. Its north has moved by about as much as the sigma fell.
            ins.widen_heading(self._north_sigma**2 - bearing.north_sigma**2)
            self._north_sigma = bearing.north_sigma
        return bearing.north_sigma

    def _dispute(self, ins: Ins, bearing: Bearing, period: float) -> None:
        """Leave a field out. If that goes on, the heading or the gyro bias must be wrong."""
        self._disputed_for += period
        if self._disputed_for > LONGEST_DISPUTE:
            self._disputed_for, up_b = 0.0, ins.mat_nb[2]
            ins.widen_heading(bearing.residual**2)
            ins.widen_gyro_bias((bearing.residual / LONGEST_DISPUTE) ** 2 * np.outer(up_b, up_b))

    def status(self) -> AidStatus:
        sigma = math.sqrt(self._heading_variance + self.extra_heading_sigma(self._now) ** 2)
        is_absolute = self.stage is CompassState.FIXED and sigma < KNOWN_HEADING
        warning, cause = self._problem()
        values = {"heading": "absolute" if is_absolute else "relative", "heading_sigma": sigma}
        in_use = self.stage is CompassState.FIXED and warning not in (
            "no_field",
            "compass_disputed",
        )
        reason = f"The heading is {'' if is_absolute else 'not '}absolute. {cause}".strip()
        return AidStatus(self.name, in_use, reason, warning, values)

    def _problem(self) -> tuple[str, str]:
        """Return the code and the text of what the user should know, if there is anything."""
        if self._now - self._measured_at > SILENCE_NS:
            return "no_field", NO_FIELD
        if self._last is None:
            return "", ""
        if self.stage is not CompassState.FIXED:
            return "compass_iron", IRON_UNKNOWN
        if self._disputed_for * SECOND > SILENCE_NS:
            return "compass_disputed", DISPUTED
        if self._last.has_iron and self._north_sigma > AXES_IN_DOUBT:
            return "compass_axes", AXES_UNKNOWN
        if self._heading_variance + self._north_sigma**2 <= KNOWN_HEADING**2:
            return "", ""
        # The cause is the larger of the errors that the tilt and the field bring into a bearing.
        if self._tilt_variance > self._last.north_sigma**2 + self._heading_variance / 2:
            return "compass_tilt", TILT_UNKNOWN
        if not self._last.has_iron or self._last.north_sigma > KNOWN_HEADING:
            return "compass_rough", ROUGH
        return "", SETTLING


def _measurement(bearing: Bearing, noise: float) -> Measurement:
    return Measurement(bearing.rows, np.array([bearing.residual]), np.array([[noise]]))


NO_FIELD = (
    "No magnetometer is in use, so the heading follows the gyros, and its sigma grows. The"
    " virtual IMU names the cause."
)
IRON_UNKNOWN = (
    "The magnetometers' iron is not known yet. Turn the robot through a full circle, away from"
    " steel, or load a calibration_file that has it."
)
ROUGH = (
    "The magnetometers' iron is known only roughly. Stand still for three seconds, and then turn"
    " the robot through a full circle, away from steel."
)
TILT_UNKNOWN = (
    "A compass needs the vertical, and this node's tilt is too uncertain; on the IMUs alone it"
    " drifts. Set odometry_topic, or set zero_velocity_updates and stop now and then."
)
SETTLING = "It is still settling on the magnetic field."
DISPUTED = (
    "The magnetic field points another way than the gyros expect, so it is left out. Move away"
    " from steel, magnets and power cables."
)
AXES_UNKNOWN = (
    "The magnetometers' axes are not known yet, so the heading may be off by quarter turns. Tip"
    " the robot by 15 degrees and back, or give the axes in the calibration file."
)
