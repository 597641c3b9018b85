"""The drive, cut into intervals: what the IMUs felt in each, and later what the wheels read.

The directions are those of a frame that is level and does not turn, and that no correction of the
heading moves. Its origin is of no interest, because only differences of intervals are used.
"""

import cmath
from dataclasses import dataclass

import numpy as np

from imu_array_ros.core.navigation.steps import Step
from imu_array_ros.core.navigation.wheels.twists import STANDING, Twist
from imu_array_ros.core.rotations import about_vertical
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array

PER_SECOND, LENGTH = 5, 0.19
"""There are about so many intervals in a second. Each ends with the first step of the filter that
makes it longer than so many seconds."""
SUSPECT_REPEATS = (1.5, 10.0)
"""s. A shorter repetition of one twist is chance, and a longer one a very steady pace."""


@dataclass
class Interval:
    """Means over about a fifth of a second."""

    start: int
    end: int
    # As the filter has them.
    heading: complex  # of the vehicle's nominal x axis; shorter than 1 if it turned meanwhile
    rate: float  # rad/s about the vertical
    up_b: Array
    acceleration: complex
    velocity: complex  # the integral of the acceleration, with any constant
    climb: float
    gap_variance: float  # (m/s)^2 that gaps in the samples have added to `velocity` up to here
    # As the samples have them, with their biases, in the vehicle's nominal axes.
    raw_rate: float
    raw_tipping: complex  # the rates about x and y
    raw_force: complex
    # What the position has gained so far, in the filter's frame.
    travel_n: Array
    axes: float  # rad: those in which `travel_n` is given; see `StepLog.axes`
    drift: float = 0.0
    """m/s^2: the sigma of the filter's acceleration."""
    # These are set once the odometry for this interval has come, or is given up.
    wheels: Twist | None = None
    period: float = 0.0  # s between the odometry's samples
    repeats_for: float = 0.0  # s for which its samples have had just the same value
    counted: Twist = STANDING
    """What counts for the track: the wheels' twist, or a bridge."""

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / SECOND

    @property
    def middle(self) -> int:
        return (self.start + self.end) // 2

    @property
    def may_be_frozen(self) -> bool:
        """That is no fault by itself, but such a twist is no ground to overrule anything."""
        shortest, longest = SUSPECT_REPEATS
        return bool(self.wheels and self.wheels.speed) and shortest < self.repeats_for < longest

    def turn_to(self, axes: float) -> None:
        """Give `travel_n` in these axes."""
        if axes != self.axes:
            self.travel_n, self.axes = about_vertical(axes - self.axes) @ self.travel_n, axes

    @property
    def direction(self) -> complex:
        return self.heading / (abs(self.heading) or 1.0)


class IntervalCutter:
    """Sums the filter's steps up. `mat_bh` holds the vehicle's nominal axes as its columns."""

    def __init__(self, mat_bh: Array) -> None:
        self._mat_bh = mat_bh
        self.heading = 1 + 0j
        """Of the nominal x axis, at the last step."""
        self.velocity, self.climb = 0j, 0.0
        self._variance = self._axes = 0.0
        self._begin()

    def _begin(self) -> None:
        self._start: int | None = None
        self._seconds = self._turn = self._climb_sum = 0.0
        self._heading_sum = self._velocity_sum = 0j
        self._raw_sum, self._up_sum, self._travel_n = np.zeros(6), np.zeros(3), np.zeros(3)
        self._velocity_before = self.velocity

    def to_filter(self, mat_nb: Array) -> complex:
        """Return the turn from this frame to the filter's, which has this attitude at present."""
        return level_direction(mat_nb.dot(self._mat_bh[:, 0])) / self.heading

    def add(self, step: Step) -> Interval | None:
        """Take a step, and return the interval that it ends."""
        seconds, half_turn = step.seconds, cmath.exp(0.5j * step.turn)
        if self._start is None:
            self._start = step.start
        if step.axes != self._axes:
            self._travel_n = about_vertical(step.axes - self._axes) @ self._travel_n
            self._axes = step.axes
        heading = self.heading * half_turn
        east, north, up = step.acceleration_n.tolist()
        to_own = heading / level_direction(step.mat_nb.dot(self._mat_bh[:, 0]))
        gain = complex(east, north) * to_own * seconds

        self._seconds += seconds
        self._turn += step.turn
        self._heading_sum += heading * seconds
        self._velocity_sum += (self.velocity + gain / 2) * seconds
        self._climb_sum += (self.climb + up * seconds / 2) * seconds
        self._raw_sum += step.samples * seconds
        self._up_sum += step.mat_nb[2] * seconds
        self._travel_n += step.travel_n
        self.heading = heading * half_turn
        self.velocity += gain
        self.climb += up * seconds
        self._variance += step.gap_variance
        return self._close(step.end) if self._seconds > LENGTH else None

    def _close(self, end: int) -> Interval | None:
        if self._start is None:
            return None
        seconds, raw = self._seconds, self._raw_sum / self._seconds
        rate_h, force_h = raw[GYRO].dot(self._mat_bh), raw[ACCEL].dot(self._mat_bh)
        interval = Interval(
            self._start,
            end,
            heading=self._heading_sum / seconds,
            rate=self._turn / seconds,
            up_b=self._up_sum / seconds,
            acceleration=(self.velocity - self._velocity_before) / seconds,
            velocity=self._velocity_sum / seconds,
            climb=self._climb_sum / seconds,
            gap_variance=self._variance,
            raw_rate=float(rate_h[2]),
            raw_tipping=complex(rate_h[0], rate_h[1]),
            raw_force=complex(force_h[0], force_h[1]),
            travel_n=self._travel_n,
            axes=self._axes,
        )
        self.heading /= abs(self.heading)
        self._begin()
        return interval

    def skip(self, gap: Step) -> Interval | None:
        """Take the turn of a gap, and return the interval before it, however short that is."""
        interval = self._close(gap.start)
        self.heading *= cmath.exp(1j * gap.turn)
        return interval


def level_direction(vector: Array) -> complex:
    """Return the direction of a vector's level part, as a complex number of length 1."""
    level = complex(vector[0], vector[1])
    return level / abs(level) if level else 1 + 0j
