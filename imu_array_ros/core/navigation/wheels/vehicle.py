"""What is known of the vehicle: how the array sits on it, and what is wrong with its odometry.

The nominal axes (h) are fixed in the array. They are TF's, or else level at the start, with x along
the array's x. The vehicle's axes (v) differ from them by the yaw that the fit finds, and by the
mean tilt of the drive.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.wheels.course_check import CourseCheck
from imu_array_ros.core.navigation.wheels.estimate import Estimate
from imu_array_ros.core.navigation.wheels.faults import Fault
from imu_array_ros.core.navigation.wheels.fit import SIGN_FITS, VelocityFit
from imu_array_ros.core.navigation.wheels.intervals import Interval
from imu_array_ros.core.navigation.wheels.turn_fit import TurnFit
from imu_array_ros.core.rotations import about_vertical, shortest_turn
from imu_array_ros.core.types import ACCEL, Array

TF_ANGLE, TF_LEVER = 0.03, 0.05
"""rad and m by which a robot's description may be wrong."""
KNOWN_DIRECTION = 0.25
"""rad. With a smaller sigma, the direction of travel counts as known."""
LEVEL_WAY = 30.0
"""m. The vehicle is taken to be level on average. Its start counts as this much of its way."""
ASKEW = math.radians(25.0)
"""If the mean vertical is so far from the nominal one, the vehicle was not on its wheels then."""

BACKWARDS, NEWS = 0.35, 30
"""An array that is learnt to face backwards, to this many rad, is named for this many fits."""


class RigidPose(NamedTuple):
    """The pose of the vehicle's frame (v) in the array's (b)."""

    mat_bv: Array
    lever_b: Array

    @classmethod
    def in_tree(cls, tree: FrameTree, frame: str, within: str) -> "RigidPose | None":
        pose = tree.pose_of(frame, within) if frame and within else None
        return None if pose is None else cls(pose[:3, :3], pose[:3, 3])

    def then(self, other: "RigidPose") -> "RigidPose":
        """Return the pose of a frame that has the pose `other` in this one."""
        return RigidPose(self.mat_bv @ other.mat_bv, self.lever_b + self.mat_bv @ other.lever_b)


IN_PLACE = RigidPose(np.eye(3), np.zeros(3))


class VehicleModel:
    """Level vectors are in the nominal axes. Call `learn` for each interval, and then `update`."""

    def __init__(self, ins: Ins, given: RigidPose | None) -> None:
        """`given` is the mounting from TF, if there is one."""
        self.given, self._gravity = given, ins.strapdown.gravity
        self.mat_bh = given.mat_bv if given else square_axes(ins.mat_nb[2])
        self.fit, self.turn_fit, self._course = VelocityFit(self._gravity), TurnFit(), CourseCheck()
        self._level_force = self._resting_force(ins, ins.mat_nb[2])
        self._weight, self._has_moved = 0.0, False
        self.update(ins)

    # Learning

    def learn(self, ins: Ins, interval: Interval, shows_turn: bool) -> bool:
        """Take an interval that is judged. Return True if `update` is due."""
        if interval.wheels:
            self._course.add(interval, interval.wheels)
            if shows_turn:
                self.turn_fit.add(interval, interval.wheels)
        self._follow_vertical(ins, interval)
        return self.fit.add(interval)

    def forget_bias(self) -> None:
        self.fit.forget_bias()
        self.turn_fit.forget_bias()

    def _follow_vertical(self, ins: Ins, interval: Interval) -> None:
        """Average over the way what the accelerometers would read at rest."""
        way = interval.counted.speed * interval.seconds
        self._has_moved = self._has_moved or way > 0
        weight = way if self._has_moved else LEVEL_WAY
        self._weight = self._weight + weight if self._has_moved else weight
        if weight:
            step = self._resting_force(ins, interval.up_b) - self._level_force
            self._level_force = self._level_force + weight / self._weight * step

    def _resting_force(self, ins: Ins, up_b: Array) -> Array:
        """This sum stays when the filter trades the bias against the tilt, as it does in turns."""
        return np.asarray(self._gravity * up_b + ins.strapdown.bias[ACCEL])

    def update(self, ins: Ins) -> None:
        """Apply what the fits have found, as far as it stands out of its doubt."""
        fit, found_yaw = self.fit, self.fit.yaw()
        yaw = found_yaw.beyond_doubt().real
        sigma = math.hypot(found_yaw.sigma, found_yaw.value.real - yaw)
        if self.given and not yaw:
            sigma = min(sigma, TF_ANGLE)
        reversal = fit.present_sign * fit.usual_sign  # -1 while the speed has its unusual sign
        self.axis = Estimate(cmath.exp(1j * yaw) * reversal, sigma)
        """Turns the wheels' velocity to the one that the IMUs feel."""
        self.yaw_sigma = TF_ANGLE if self.given else sigma
        """rad: of `mounting`."""
        self.lever = self._lever()
        """The array's level place on the vehicle."""
        self.mounting = self.given or self._learnt_mounting(ins, yaw)

    def _lever(self) -> Estimate:
        if self.given:
            forward, left, _ = -self.given.lever_b @ self.mat_bh
            return Estimate(complex(forward, left), TF_LEVER)
        found = self.fit.lever.estimate
        lever = found.beyond_doubt()
        return Estimate(lever, math.hypot(found.sigma, abs(found.value - lever)))

    def _learnt_mounting(self, ins: Ins, yaw: float) -> RigidPose:
        up_b = self._level_force - ins.strapdown.bias[ACCEL]
        axes = shortest_turn(self.mat_bh[:, 2], up_b / np.linalg.norm(up_b)) @ self.mat_bh
        height = self.fit.height.estimate.beyond_doubt().real
        place = [self.lever.value.real, self.lever.value.imag, height]
        return RigidPose(axes @ about_vertical(yaw), -axes @ place)

    # What is known

    def vertical_bias(self) -> Estimate:
        """Return the gyro bias about the nominal z, from the fit that knows it better."""
        by_force, by_turns = self.fit.bias.estimate, self.turn_fit.bias
        return (
            by_force if self.turn_fit.is_reversed or by_force.sigma < by_turns.sigma else by_turns
        )

    def timing_error(self, interval: Interval) -> float:
        """s by which the wheels' velocity in an interval may belong to another time."""
        delay = self.fit.delay.estimate
        return math.hypot(delay.value.real, delay.sigma, interval.period / 2)

    @property
    def knows_direction(self) -> bool:
        return self.axis.sigma < KNOWN_DIRECTION

    @property
    def is_askew(self) -> bool:
        return bool(self.mounting.mat_bv[:, 2] @ self.mat_bh[:, 2] < math.cos(ASKEW))

    # Mistakes in the set-up

    @property
    def is_misread(self) -> bool:
        """The twist has other axes or another unit, so it says nothing of the acceleration."""
        return self._course.is_in_world_axes or self.fit.has_other_unit

    @property
    def doubtful_share(self) -> float:
        """The share of the way that may be wrong because of such a mistake."""
        if self._has_wrong_sign or self._course.is_in_world_axes or self.turn_fit.is_reversed:
            return 2.0  # the way is counted in the opposite direction
        return self.fit.scale_doubt

    @property
    def _has_wrong_sign(self) -> bool:
        """The IMUs feel the vehicle go backwards, by TF's axes or by another part of the drive."""
        fit = self.fit
        if self.given:
            return len(fit.signs) >= SIGN_FITS and self.axis.value.real < -0.5
        return min(fit.signs.count(1), fit.signs.count(-1)) >= SIGN_FITS

    def faults(self) -> list[Fault]:
        if self._course.is_in_world_axes:  # it makes nonsense of the fits
            return [Fault.FRAME]
        is_news = not self.given and len(self.fit.signs) < NEWS
        holds = {
            Fault.UNIT: self.fit.has_other_unit,
            Fault.SIGN: self._has_wrong_sign,
            Fault.TURN: self.turn_fit.is_reversed,
            Fault.BACKWARDS: is_news and self.mounting.mat_bv[0, 0] < -math.cos(BACKWARDS),
        }
        return [fault for fault, does in holds.items() if does]


def square_axes(up_b: Array) -> Array:
    """Return the axes of a level vehicle whose forward is the array's x, or z if x is upright."""
    left = np.cross(up_b, np.eye(3)[0 if abs(up_b[0]) < math.sqrt(0.5) else 2])
    left /= np.linalg.norm(left)
    return np.column_stack([np.cross(left, up_b), left, up_b])
