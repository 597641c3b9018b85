"""How the odometry's twist is tied to the array's motion, and the states that learn it.

    v(t - delay) + w x lever = axes u(t)          w . up = turn_scale wz(t) + curvature vx(t)

v and w are the array's velocity and rate, in its own axes. u = (vx, vy, vz) and wz are what the
odometry reads. A wheeled vehicle reads vy = vz = 0, so the first equation also says that it neither
slides nor rises. Each column of `axes` is one axis of the vehicle, over the odometry's scale.

Both equations are linear in what is unknown. So any mounting can be learnt, from any first guess.
Once a column's direction has shown, its length is known too: odometry is right to a few percent.
"""

import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.error_model import BA, BG, DV, EPS
from imu_array_ros.core.navigation.history import History
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import AddedStates, Measurement
from imu_array_ros.core.navigation.wheels.first_guess import ANY_DIRECTION, square_axes
from imu_array_ros.core.navigation.wheels.readings import TURN, VELOCITY, WINDOW, Reading
from imu_array_ros.core.rotations import mat_from_quat, nearest_rotation, skew
from imu_array_ros.core.types import SECOND, Array

AXES, LEVER, DELAY, TURN_SCALE, COURSE_CURVATURE, COUNT = slice(0, 9), slice(9, 12), 12, 13, 14, 15
"""The added states. `AXES` holds the three columns, one after the other."""

ANY_SLOPE = 0.15
"""rad by which a vehicle may be off the level when it starts."""
ANY_LEVER = 1.0
"""m: the sigma of an unknown lever arm."""
TF_ANGLE, TF_LEVER = 0.03, 0.05
"""rad and m by which a robot's description may be wrong."""
SCALE_SIGMA = 0.03
"""By this share a wheel's radius may be wrong."""
ROUGH_DIRECTION, KNOWN_DIRECTION = 0.35, 0.15
"""rad: the sigmas below which an axis's length is held, and below which it counts as found."""
USUAL_SCALES, UNIT_PROOF = (0.6, 1.7), 8
"""A scale outside of these, in so many readings in a row, is no wear or load, but another unit."""
JITTER, LARGEST_JITTER = 0.1, 0.1
"""Changes of speed below this share, and these m/s, are often the wheels' alone..."""
NOISE_SIGMAS = 4.0
"""...as are those within this many sigma of their noise."""
DELAY_SIGMA, DELAYS = 0.1, (-0.2, 1.0)
"""s by which stamps may lag the motion, as they do behind a driver's filter: sigma, and limits."""
STAMP_JITTER = 0.005
"""s by which a stamp may miss that delay."""
TURN_SCALE_SIGMA = 0.3
"""A skid-steered robot turns far less than its wheels say."""
COURSE_CURVATURE_SIGMA = 0.005
"""rad/m by which unequal wheels bend a course that they report as straight."""


class Mounting(NamedTuple):
    """The pose of the vehicle's frame (v) in the array's (b)."""

    mat_bv: Array
    lever_b: Array

    @classmethod
    def in_tree(cls, tree: FrameTree, frame: str, within: str) -> "Mounting | None":
        pose = tree.pose_of(frame, within) if frame and within else None
        return None if pose is None else cls(pose[:3, :3], pose[:3, 3])

    def then(self, other: "Mounting") -> "Mounting":
        """Return the pose of a frame that has the pose `other` in this one."""
        return Mounting(self.mat_bv @ other.mat_bv, self.lever_b + self.mat_bv @ other.lever_b)


class Seen(NamedTuple):
    """The filter's motion during one reading."""

    mat_nb: Array
    velocity_b: Array
    rate_b: Array
    time: int
    timing_error: Array  # by how much the velocity changes within the sigma of the reading's time


class AxisEstimate(NamedTuple):
    """One column of `axes`, as the filter has it."""

    direction: Array
    length: float
    length_variance: float
    direction_variance: float  # rad^2

    @property
    def has_odd_length(self) -> bool:
        """The scale, 1 / length, is outside the `USUAL_SCALES` by three sigma."""
        margin, (smallest, largest) = 3 * math.sqrt(self.length_variance), USUAL_SCALES
        return self.length + margin < 1 / largest or self.length - margin > 1 / smallest


class VehicleModel:
    """What it has learnt is carried over from one filter to the next."""

    def __init__(self) -> None:
        self.given: Mounting | None = None
        """The mounting from TF, if there is one."""
        self.found = [False] * 3
        """For each axis of the vehicle, whether its direction is known."""
        self.updates = 0
        """Counts the readings that it has learnt from."""
        self._ins: Ins | None = None
        self._odd_lengths = [0] * 3  # for each axis: readings in a row with an unusual scale
        self._steady: Array = np.zeros(3)
        self._up_sum = np.zeros(3)  # over all readings: on average, the vehicle is level

    def start(self, ins: Ins) -> None:
        if self._ins is not None and any(self.found):
            values, index = self._states.values, self._states.index
            covariance = self._ins.full_covariance[index, index]
        else:
            self.reopen_axes()
            values, covariance = self._prior(square_axes(ins.mat_nb[2]))
        self._ins = ins
        self._states: AddedStates = ins.add_states(values, covariance, np.zeros(COUNT))
        self._history: History = ins.keep_history()

    def set_walk(self, walk: float) -> None:
        """Set by how much the axes change, per root second."""
        self._states.walks[AXES] = walk

    def forget(self) -> None:
        """The array has new axes."""
        self._ins, self.found = None, [False] * 3
        self._odd_lengths, self._up_sum = [0] * 3, np.zeros(3)

    def give(self, mounting: Mounting) -> None:
        """Take the mounting from TF, in place of what has been learnt."""
        if self.given and all(map(np.allclose, self.given, mounting)):
            return
        self.given = mounting
        if self._ins is not None:
            self.guess(self._ins, mounting.mat_bv)

    def guess(self, ins: Ins, mat_bv: Array, sigma: float = ANY_DIRECTION) -> None:
        """Start to learn afresh from these axes, unless TF gives them."""
        self.reopen_axes()
        self._states.values[:], covariance = self._prior(mat_bv, sigma)
        ins.reset_covariance(self._states.index, covariance)

    def reopen_axes(self) -> None:
        """Count no axis as found, unless TF gives it. The array may have moved on its mount."""
        self.found = [self.given is not None] * 3

    def _prior(self, guessed: Array, sigma: float = ANY_DIRECTION) -> tuple[Array, Array]:
        values, covariance = np.zeros(COUNT), np.zeros((COUNT, COUNT))
        mat_bv, values[LEVER] = self.given or Mounting(guessed, np.zeros(3))
        up = mat_bv[:, 2]
        values[AXES], values[TURN_SCALE] = mat_bv.T.ravel(), 1.0
        for k, axis in enumerate(mat_bv.T):
            if self.given:
                spread = _along_and_across(axis, SCALE_SIGMA, TF_ANGLE)
            elif k < 2:
                spread = _along_and_across(up, ANY_SLOPE, sigma)
            else:  # a DVL's z may point down
                spread = _along_and_across(up, ANY_DIRECTION, ANY_SLOPE)
            covariance[_column(k), _column(k)] = spread
        covariance[LEVER, LEVER] = (TF_LEVER if self.given else ANY_LEVER) ** 2 * np.eye(3)
        sigmas = [DELAY_SIGMA, TURN_SCALE_SIGMA, COURSE_CURVATURE_SIGMA]
        covariance[DELAY:, DELAY:] = np.diag(sigmas) ** 2
        return values, covariance

    # What has been learnt

    @property
    def is_started(self) -> bool:
        return self._ins is not None

    @property
    def axes(self) -> Array:
        return np.asarray(self._states.values[AXES].reshape(3, 3).T)

    @property
    def scale(self) -> float:
        """The odometry's forward speed over the true one."""
        return 1 / (math.hypot(*self._states.values[:3].tolist()) or math.nan)

    @property
    def delay(self) -> float:
        return min(max(float(self._states.values[DELAY]), DELAYS[0]), DELAYS[1])

    def mounting(self) -> Mounting:
        """Return the rotation that fits the axes found. What they leave open is taken as level."""
        assert self._ins is not None
        up = self._up_sum + self._ins.usual_up_b
        # An axis that is not found has little say: so forward is kept exactly, and up nearly.
        weighted = self.axes * [1.0, 1.0 * self.found[1], 1.0 * self.found[2]]
        weighted[:, 2] += 0.01 * up / np.linalg.norm(up)
        return Mounting(nearest_rotation(weighted), self._states.values[LEVER].copy())

    def count_reading(self, ins: Ins) -> None:
        """Note that the filter has used a reading."""
        self.updates += 1
        self._up_sum += ins.usual_up_b

    def settle_axes(self, ins: Ins, reading: Reading) -> float | None:
        """Hold each axis that is being learnt to a length of 1, as far as its direction has shown.

        Return the odometry's scale if it proves to be none of the `USUAL_SCALES`.
        """
        for k in range(3):
            if self.found[k] or not reading.twist[k]:
                continue
            axis = self._estimate_of(ins, k)
            if axis.direction_variance > ROUGH_DIRECTION**2:
                continue
            self._odd_lengths[k] = self._odd_lengths[k] + 1 if axis.has_odd_length else 0
            if self._odd_lengths[k] >= UNIT_PROOF:
                self._take_direction_only(ins, k, axis)
                return 1 / axis.length
            if not axis.has_odd_length:
                self.found[k] = axis.direction_variance < KNOWN_DIRECTION**2
                self._hold_length(ins, k, axis)
        return None

    def _estimate_of(self, ins: Ins, k: int) -> AxisEstimate:
        index, column = self._index(_column(k)), self._states.values[_column(k)]
        length, covariance = float(np.linalg.norm(column)), ins.full_covariance[index, index]
        along = float(column @ covariance @ column) / length**2
        across = (float(covariance.trace()) - along) / length**2
        return AxisEstimate(column / length, length, along, across)

    def _take_direction_only(self, ins: Ins, k: int, axis: AxisEstimate) -> None:
        """The odometry has another unit. Make the axis ready for readings in m/s."""
        self.found[k], self._odd_lengths[k] = True, 0
        self._states.values[_column(k)] = axis.direction
        spread = _along_and_across(axis.direction, SCALE_SIGMA, math.sqrt(axis.direction_variance))
        ins.reset_covariance(self._index(_column(k)), spread)

    def _hold_length(self, ins: Ins, k: int, axis: AxisEstimate) -> None:
        """Measure "length = 1", unless the filter already knows the length about as well."""
        # A turn by an angle a takes a^2 / 2 from the length along the present direction.
        variance = SCALE_SIGMA**2 + axis.direction_variance**2 / 2
        if axis.length_variance > (1 if self.found[k] else 2) * variance:
            rows = np.zeros((1, ins.size))
            rows[0, self._index(_column(k))] = axis.direction
            ins.observe(Measurement(rows, np.array([axis.length - 1]), np.array([[variance]])))

    # Measurements

    def seen(self, reading: Reading) -> Seen | None:
        """Return the filter's mean motion around the reading; None if it has no record of it."""
        middle = reading.time - round(self.delay * SECOND)
        first, centre, last = (self._history.at(middle + k * WINDOW // 2) for k in (-1, 0, 1))
        if first is None or centre is None or last is None:
            return None
        simpson = np.dot(
            [1 / 6, 4 / 6, 1 / 6], [first.velocity_b, centre.velocity_b, last.velocity_b]
        )
        rate_b = np.array(first.turn_to(last)) * (SECOND / WINDOW)
        acceleration = np.subtract(last.velocity_b, first.velocity_b) * (SECOND / WINDOW)
        # The delay is estimated only once the axes are known.
        timing = acceleration * (STAMP_JITTER if self.found[0] else DELAY_SIGMA)
        return Seen(mat_from_quat(centre.quat_nb), simpson, rate_b, middle, timing)

    def velocity(self, ins: Ins, seen: Seen, reading: Reading, noise: Array) -> Measurement:
        """Return the first equation, in the array's axes. Call `follow` with the reading first."""
        axes, lever, read = self.axes, self._states.values[LEVER], reading.twist[VELOCITY]
        turning = skew(seen.rate_b)
        rows = np.zeros((3, ins.size))
        rows[:, DV] = seen.mat_nb.T
        # Since the reading, tilt and accelerometer bias have added to the velocity's error.
        age = (ins.stamp - seen.time) / SECOND
        east, north, up = ins.strapdown.velocity_n
        rows[:, EPS] = seen.mat_nb.T.dot(skew([east, north, up + age * ins.strapdown.gravity]))
        rows[:, BA] = -age * np.eye(3)
        rows[:, BG] = -skew(lever)
        own = rows[:, self._states.index]
        own[:, AXES] = -(np.eye(3)[:, None, :] * self._steady[:, None]).reshape(3, 9)
        own[:, LEVER] = turning
        own[:, DELAY] = -(axes * self.found).dot(reading.change[VELOCITY])
        residual = seen.velocity_b + turning.dot(lever) - axes.dot(read)
        return Measurement(rows, residual, noise)

    def follow(self, reading: Reading) -> None:
        """Let the steady velocity follow the readings with backlash, so that it holds no noise.

        The IMUs do not see the odometry's noise. If the rows held it, each reading would seem to
        show that the axes are shorter than they are.
        """
        read, noise = reading.twist[VELOCITY], np.sqrt(reading.variance[VELOCITY])
        play = np.minimum(JITTER * np.abs(read), LARGEST_JITTER) * self.found[0]
        play = np.minimum(play + NOISE_SIGMAS * noise, np.abs(read))
        self._steady = np.clip(self._steady, read - play, read + play)

    def turn(self, ins: Ins, seen: Seen, reading: Reading, variance: float) -> Measurement:
        """Return the second equation."""
        up = self.given.mat_bv[:, 2] if self.given else ins.usual_up_b
        read = reading.twist[[TURN, 0]]
        rows = np.zeros((1, ins.size))
        rows[0, BG] = up
        rows[0, self._index(slice(TURN_SCALE, COUNT))] = -read
        residual = up @ seen.rate_b - self._states.values[TURN_SCALE:] @ read
        return Measurement(rows, np.array([residual]), np.array([[variance]]))

    def _index(self, own: slice) -> slice:
        """Return where some of these states are in the filter."""
        start = self._states.index.start
        return slice(start + own.start, start + own.stop)


def _column(k: int) -> slice:
    return slice(3 * k, 3 * k + 3)


def _along_and_across(direction: Array, along: float, across: float) -> Array:
    """Return the covariance with these sigmas along a unit vector, and at right angles to it."""
    projection = np.outer(direction, direction)
    return np.asarray(along**2 * projection + across**2 * (np.eye(3) - projection))
