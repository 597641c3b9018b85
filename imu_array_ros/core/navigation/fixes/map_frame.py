"""The filter's frame on the map, and the fixes' own errors, as states that the filter carries.

    position_m = anchor_m + turn(yaw) (position_n + offset_n)

Before each fix the anchor is moved to the robot, so that the bracket is short and the yaw's error
acts linearly. The errors of the offset and of the filter's position are in the same axes. So they
cancel exactly, however far the filter has drifted.
"""

from collections.abc import Callable

import numpy as np

from imu_array_ros.core.navigation.error_model import BA, BG, DP, DV, EPS
from imu_array_ros.core.navigation.fixes.scatter import FixErrors, fading
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import HEADING, TILT, turned_left
from imu_array_ros.core.navigation.wheels.estimate import Estimate
from imu_array_ros.core.navigation.wheels.track import WheelTrack
from imu_array_ros.core.rotations import about_vertical
from imu_array_ros.core.types import SECOND, Array

OFFSET, YAW, LASTING, ANTENNA, LAG, DELAY = slice(0, 3), 3, slice(4, 7), slice(7, 10), 10, 11
"""The states. LASTING is the fixes' lasting error, on the map. ANTENNA is what its place lacks, in
the array's axes. LAG is the time by which the IMUs' stamps are behind those of the fixes. DELAY is
that by which the wheels report late: each change of speed then leaves the track short by DELAY
times that change."""
SIZE = 12
LAG_SIGMA, DELAY_SIGMA = 0.05, 0.1  # s
WAY_NOISE = np.array([0.01, 0.01, 0.1])
"""m per root metre: what the track's own model leaves out, as side slip and a changing slope."""


class MapFrame:
    """It serves one filter. There is a `track` if the wheels lead."""

    def __init__(self, ins: Ins, track: WheelTrack | None, antenna_sigma: float) -> None:
        self._ins, self._track = ins, track
        sigmas = np.zeros(SIZE)
        sigmas[ANTENNA], sigmas[LAG], sigmas[DELAY] = antenna_sigma, LAG_SIGMA, DELAY_SIGMA
        self._states = ins.add_states(np.zeros(SIZE), np.diag(sigmas**2), np.zeros(SIZE))
        self.values = self._states.values
        self.columns = np.arange(ins.size)[self._states.index]
        """Of each state, in the filter's rows."""
        self._anchor_m = np.zeros(3)
        self.speeding_n = np.zeros(3)
        """The sum of the changes of the wheels' velocity since the anchor, without its turning."""
        self._carried_b: Array | None = None
        self._last_fix: tuple[int, FixErrors] | None = None

    @property
    def yaw(self) -> float:
        return float(self.values[YAW])

    def to_map(self, position_n: Array) -> Array:
        return np.asarray(
            self._anchor_m + about_vertical(self.yaw) @ (position_n + self.values[OFFSET])
        )

    def position_rows(self, back_n: Array, age: float) -> Array:
        """Return the rows of the position's error on the map, in the filter's axes.

        It is the position of `age` s ago, since when the filter has travelled by `back_n`.
        """
        ins, position_n = self._ins, self._ins.strapdown.position_n - back_n
        rows = self._track.uncounted_rows(position_n) if self._track else np.zeros((3, ins.size))
        rows[:, DP] = rows[:, self.columns[OFFSET]] = np.eye(3)
        rows[:, self.columns[YAW]] = turned_left(position_n + self.values[OFFSET])
        if not self._track:
            rows[:, DV] = -age * np.eye(3)
        return rows

    def pose_rows(self) -> Array:
        """Return the same (6, size) for the present position and attitude."""
        attitude = np.zeros((3, self._ins.size))
        attitude[:, EPS], attitude[2, self.columns[YAW]] = np.eye(3), 1.0
        return np.vstack([self.position_rows(np.zeros(3), 0.0), attitude])

    def doubtful_offset(self, time: int, mat_nb: Array) -> Array:
        """Return on the map what the filter blames on the fixes, as far as that is in doubt.

        It is their lasting error, and their antenna's place. The filter has taken both out of its
        position. But a lasting error mimics a wrong scale or heading, so that often leaves it
        further from the truth than the fixes are. The published pose gets this part back, and its
        covariance the square of it, since it then is not the filter's best guess.
        """
        variances, offset = self._ins.full_covariance.diagonal()[self.columns], np.zeros(SIZE)
        for index in np.r_[LASTING, ANTENNA].tolist():
            value = self.values[index]
            offset[index] = value - Estimate(value, variances[index] ** 0.5).beyond_doubt().real
        kept = fading((time - self._last_fix[0]) / SECOND, 1.0, 1.0)[0] if self._last_fix else 0.0
        return np.asarray(
            kept * offset[LASTING] + about_vertical(self.yaw) @ mat_nb @ offset[ANTENNA]
        )

    # Changes

    def follow_wheels(self) -> None:
        """Call it at each step of the filter."""
        if (carried_b := self._ins.strapdown.carried_b) is not None:
            old, self._carried_b = self._carried_b, np.array(carried_b)
            self.speeding_n += 0.0 if old is None else self._ins.mat_nb @ (self._carried_b - old)

    def move_anchor(self) -> None:
        """Move it to the robot. The errors stay as they are."""
        position_n = np.array(self._ins.strapdown.position_n)
        self._anchor_m, self.values[OFFSET] = self.to_map(position_n), -position_n

    def prepare(self, time: int, errors: FixErrors) -> None:
        """Move the anchor to the robot, and let the lasting error fade until this fix."""
        ins, columns, position_n = self._ins, self.columns, np.array(self._ins.strapdown.position_n)
        rows, noise = np.eye(ins.size)[columns], np.zeros(SIZE)
        self.values[OFFSET] += self.values[DELAY] * self.speeding_n
        rows[OFFSET, columns[DELAY]], self.speeding_n = self.speeding_n, np.zeros(3)
        from_anchor_n = position_n + self.values[OFFSET]
        rows[OFFSET, columns[YAW]] = turned_left(from_anchor_n)
        noise[OFFSET] = WAY_NOISE**2 * np.linalg.norm(from_anchor_n)
        self.move_anchor()

        then, old = self._last_fix or (time - 10**6 * SECOND, errors)
        pairs = [(old.lasting, errors.lasting)] * 2 + [(old.lasting_up, errors.lasting_up)]
        kept, noise[LASTING] = np.transpose(
            [fading((time - then) / SECOND, *pair) for pair in pairs]
        )
        rows[LASTING] *= kept[:, None]
        self.values[LASTING] *= kept
        self._last_fix = time, errors
        ins.redefine(self._states, rows, np.diag(noise))

    def set_yaw(self, yaw: float, sigma: float) -> None:
        """The heading on the map gets this sigma. Call it after `prepare`."""
        rows, noise = np.eye(self._ins.size)[self.columns], np.zeros(SIZE)
        rows[YAW], noise[YAW], self.values[YAW] = -np.eye(self._ins.size)[HEADING], sigma**2, yaw
        self._ins.redefine(self._states, rows, np.diag(noise))

    def follow_jump(self, shift_n: Array, turn: float, is_reset: bool) -> None:
        """The filter's position or course is about to jump. The pose on the map must stay.

        If that `is_reset`, the filter's error of it is dropped too, and so is taken over here.
        """
        ins, position_n = self._ins, np.array(self._ins.strapdown.position_n)
        self._anchor_m, rows = self.to_map(position_n), np.eye(ins.size)[self.columns]
        rows[OFFSET, self.columns[YAW]] = turned_left(position_n + self.values[OFFSET])
        if is_reset and turn:
            rows[YAW, HEADING] = 1.0
        elif is_reset:
            rows[OFFSET] = self.position_rows(np.zeros(3), 0.0)
        self.values[OFFSET], self.values[YAW] = -position_n - shift_n, self.yaw - turn
        ins.redefine(self._states, rows, np.zeros((SIZE, SIZE)))

    # The reach of a fix

    def reach(self, gain: Array) -> Array:
        """Take the optimal Kalman gain, and return the one to use.

        A fix must not move the filter's own position and heading, or `odom` would follow it. Nor
        does it correct the track's course and slope. So those parts are kept out, and what they
        would have done to the pose on the map is given to the map's offset and yaw instead.

        While the wheels carry the position, a fix shows next to nothing of the tilt. So it leaves
        the tilt, and the biases that tip it, to the wheels' levelling.
        """
        kept_out = np.outer(self._ins.turn_of_velocity(), gain[HEADING])
        kept_out[DP] = gain[DP]
        if self._track:
            kept_out[self._track.unestimated] = gain[self._track.unestimated]
        of_pose, gain = self.pose_rows() @ kept_out, gain - kept_out
        gain[self.columns[OFFSET]] += of_pose[:3]
        gain[self.columns[YAW]] += of_pose[5]
        if self._ins.strapdown.carried_b is not None:
            up_b = self._ins.usual_up_b
            gain[TILT], gain[BA], gain[BG] = 0.0, 0.0, np.outer(up_b, up_b @ gain[BG])
        return gain

    def adoption(self, axes: slice) -> Callable[[Array], Array]:
        """Return a reach that moves the map's offset by the whole residual, and nothing else."""
        return lambda gain: np.eye(len(gain))[:, self.columns[OFFSET][axes]]
