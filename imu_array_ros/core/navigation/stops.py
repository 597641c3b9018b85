"""Stops as robots have them: a second or two, with motors running, or in a hand.

To IMUs, steady travel looks much like a stop. So a quiet second is only a hypothesis, which is
judged on this evidence:

- Sway. A vehicle that travels rocks and steers; one that stands does not, even while it vibrates.
- Vibration, beside that of the stops before.
- What the aids and `motion_topic` know, and the velocity that the filter holds.

While the wheels stand, every second is a stop, whatever shakes. Only a turn makes it doubtful.
"""

import math
from collections import deque
from collections.abc import Collection
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.rest import LONGEST_GAP, Window
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import ACCEL, GYRO, Array

SLICES = 4
"""So many slices, which make a second, must be quiet."""
OPENING_SLICES = 2
"""These are enough on wheels that have not turned yet, since nothing has to settle then."""
QUIET_FORCE = 0.4
"""The share of rest_accel_sigma by which their mean specific forces may scatter."""
STEADY_RATE = 0.0015
"""rad/s. Mean rates that scatter by more, beyond their noise, are sway. An idling car stays below
this, and one that drives on a smooth road is at several times as much."""
NOISIEST_MEAN = 0.0015
"""rad/s: the noise of a slice's mean rate in the cheapest gyros. A sensor that states more is
stating its vibration."""
CHANCE = 3.0
"""The scatter of so few means may be this many times their variance by chance."""
SWAY_SLICES = 4.0
"""Sway lasts for about this many slices, so it does not average out as noise does."""
ROUGHER = 3.0
"""Vibration of this many times that of the last stop speaks for travel."""
USUAL_BIAS = 0.035
"""rad/s. Few gyros have a larger bias. So a larger rate must last longer, as it may be a turn."""
CREEP, CREEP_TIME = 3e-4, 10.0
"""After a drive, a robot settles on its wheels at about this many rad/s, for so many seconds."""
SECONDS_PER_OBJECTION = 0.75
"""s for which the quiet must go on, for each piece of evidence that speaks against a stop."""


class Evidence(Enum):
    """What a source other than the samples says about the robot's motion."""

    NONE = auto()
    MOVING = auto()
    HOLDS_SPEED = auto()
    """The filter has integrated a velocity, which may also be its own error."""
    WHEELS_STAND = auto()
    """The robot does not drive, but it may be turned or carried."""
    STANDING = auto()


class Stop(NamedTuple):
    """The newest part of a stop. Arrays are (6,)."""

    piece: Window  # without the very last slice, which may hold the start of a motion
    variance: Array  # of its mean, as a measure of bias and gravity
    sway: Array  # the part of that variance that is motion
    seconds: float  # since the stop was first seen
    first_mean: Array  # of the samples when it was first seen
    is_doubtful: bool  # the array sways, as in a hand or on a robot that creeps
    is_confirmed: bool  # by `motion_topic`
    wheels_stand: bool = False


class StopDetector:
    """Call `push` with every slice of the stream."""

    def __init__(self, settings: NavigationSettings) -> None:
        self.configure(settings)
        self.stop: Stop | None = None
        self._slices: deque[Window] = deque(maxlen=SLICES)
        self._wheels_stand = self._has_driven = False
        self._quiet_for = 0.0  # s for which the slices' means have scattered little
        self._steady_for = 0.0  # s for which they have also shown no sway
        self._known_vibration = settings.rest_accel_sigma / ROUGHER

    def configure(self, settings: NavigationSettings) -> None:
        self._settings = settings
        sigmas = [settings.rest_gyro_sigma, QUIET_FORCE * settings.rest_accel_sigma]
        self._quiet_scatter = np.repeat(sigmas, 3) ** 2

    @property
    def is_undecided(self) -> bool:
        """The slices so far may be a stop, but are too few to prove it."""
        if len(self._slices) < SLICES:
            count = len(self._slices)
            return count == 1 or (count > 1 and (self._wheels_stand or self._is_quiet()))
        return self.stop is None and self._steady_for > 0

    def push(self, piece: Window, evidence: Collection[Evidence] = ()) -> Stop | None:
        """Return the stop that this slice is in, or the short opening rest that it has ended."""
        slices, before, self.stop = self._slices, self.stop, None
        if slices and piece.start - slices[-1].end > LONGEST_GAP // 2:
            slices.clear()
        if Evidence.MOVING in evidence:
            return self._drive_off()
        slices.append(piece)
        self._wheels_stand = Evidence.WHEELS_STAND in evidence
        if len(slices) == SLICES and self._wheels_stand:
            return self._stop_on_wheels(before, evidence)
        if len(slices) < SLICES or not self._is_quiet():
            self._steady_for = self._quiet_for = 0.0
            return None

        sways = self._sways()
        is_stop = Evidence.STANDING in evidence or self._outlasts_objections(sways, evidence)
        self._quiet_for += piece.seconds
        self._steady_for = 0.0 if sways else self._steady_for + piece.seconds
        if is_stop:
            self.stop = self._measure(before, sways and Evidence.STANDING not in evidence, evidence)
            if not self.stop.is_doubtful:
                self._known_vibration = self._vibration()
        return self.stop

    def _drive_off(self) -> Stop | None:
        """The robot moves. An opening rest that was too short for a stop counts after all."""
        was_short = OPENING_SLICES <= len(self._slices) < SLICES
        if was_short and self._wheels_stand and not self._has_driven:
            self.stop = self._stop_on_wheels(None, ())
        self._slices.clear()
        self._has_driven, self._wheels_stand = True, False
        self._steady_for = self._quiet_for = 0.0
        return self.stop

    def _outlasts_objections(self, sways: bool, evidence: Collection[Evidence]) -> bool:
        """Tell whether this quiet spell has lasted long enough for what speaks against a stop."""
        vibration = self._vibration()
        if sways and vibration > self._settings.rest_accel_sigma:
            return False  # a hand sways and a motor shakes, but only travel does both
        objections = [vibration > ROUGHER * self._known_vibration, Evidence.HOLDS_SPEED in evidence]
        return (self._quiet_for if sways else self._steady_for) >= SECONDS_PER_OBJECTION * sum(
            objections
        )

    def _is_quiet(self) -> bool:
        return bool((_scatter([each.mean for each in self._slices]) < self._quiet_scatter).all())

    def _sways(self) -> bool:
        scatter = _scatter([each.tapered_mean[GYRO] for each in self._slices])
        noise = min(self._slices[-2].mean_variance[GYRO].mean(), NOISIEST_MEAN**2)
        return bool(scatter.mean() > STEADY_RATE**2 + CHANCE * noise)

    def _stop_on_wheels(self, before: Stop | None, evidence: Collection[Evidence]) -> Stop | None:
        """The wheels stand, so only the rate about the vertical can speak against a stop."""
        slices = list(self._slices)
        up = slices[-1].mean[ACCEL] / (np.linalg.norm(slices[-1].mean[ACCEL]) or 1.0)
        rates = [each.tapered_mean[GYRO] @ up for each in slices]
        noise = min(each.roughness[GYRO] @ up**2 / each.count for each in slices[-3:-1])
        turns = bool(_scatter(rates) > STEADY_RATE**2 + 2 * CHANCE * noise)
        if self._steady_for >= SECONDS_PER_OBJECTION or abs(np.mean(rates)) < USUAL_BIAS:
            stop = self._measure(before, turns, evidence)
            creep = self._has_driven * CREEP**2 * CREEP_TIME / stop.piece.seconds
            self.stop = stop._replace(variance=stop.variance + np.repeat([creep, 0.0], 3))
        self._steady_for = self._quiet_for = self._steady_for + slices[-1].seconds
        return self.stop

    def _vibration(self) -> float:
        """Return the RMS of the specific force about its mean, on the axis that has most."""
        return math.sqrt(self._slices[-2].scatter[ACCEL].max())

    def _measure(
        self, before: Stop | None, is_doubtful: bool, evidence: Collection[Evidence]
    ) -> Stop:
        """Weigh the stop by the scatter of the slices' means, in which vibration has cancelled."""
        *older, _ = self._slices
        scatter = _scatter([each.mean for each in self._slices])
        # A lone sensor states its vibration as noise, but the means show what is left of it.
        shown = CHANCE * (scatter + _per_triad(scatter)) + 1e-18
        noise = np.minimum(older[-1].mean_variance, shown)
        excess = np.maximum(scatter - CHANCE * noise, 0.0)
        sway = SWAY_SLICES * (excess + _per_triad(excess)) / 2
        # A new stop brings its earlier slices along.
        unused = older[-1:] if before else older
        piece = reduce(Window.joined, unused)
        return Stop(
            piece,
            variance=noise / len(unused) + sway,
            sway=sway,
            seconds=(before.seconds if before else 0.0) + older[-1].seconds,
            first_mean=before.first_mean if before else older[-1].mean,
            is_doubtful=is_doubtful,
            is_confirmed=Evidence.STANDING in evidence,
            wheels_stand=Evidence.WHEELS_STAND in evidence,
        )


def _scatter(means: list[Array]) -> Array:
    """Return the sample variance of each axis."""
    apart = np.array(means) - sum(means) / len(means)
    return np.asarray((apart * apart).sum(axis=0) / (len(means) - 1))


def _per_triad(values: Array) -> Array:
    """Give each axis the mean of its triad."""
    return np.asarray((values.reshape(2, 3).sum(axis=1) / 3).repeat(3))
