"""One filter on the map: what is done with each fix, and the pose that results.

    first fix          the search begins at it
    searching          the search takes each fix, until it has found the heading
    heading found      the filter takes each fix
    a fix is far off   it is left out
    they stay far off  they are believed: the position on the map moves to them
    ...and again soon  it is the heading that is wrong, so the search begins anew
                       (with no wheels, the first time already)

The height needs no heading, so the filter takes it throughout.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.gates import chi_square_limit
from imu_array_ros.core.navigation.aids.aid import Aid
from imu_array_ros.core.navigation.aids.fix import HEIGHT, LEVEL, LateFix, measure_fix
from imu_array_ros.core.navigation.fixes.map_frame import DELAY, LAG, MapFrame
from imu_array_ros.core.navigation.fixes.reception import OLDEST, Fix
from imu_array_ros.core.navigation.fixes.scatter import Scatter
from imu_array_ros.core.navigation.fixes.search import LASTING, PLACE, VELOCITY, Search
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import HEADING
from imu_array_ros.core.navigation.trail import NO_MOTION, SPAN
from imu_array_ros.core.navigation.wheels.estimate import Estimate
from imu_array_ros.core.navigation.wheels.track import WheelTrack
from imu_array_ros.core.rotations import about_vertical
from imu_array_ros.core.types import SECOND, Array

GATE = chi_square_limit(2, 4e-6)
"""It is wide, since the errors of GNSS are far from Gaussian. One fix in a day fails by chance."""
SMALLEST_JUMP, OWN_TIMING = 1.0, 0.25
"""A disagreement of less than so many m, or than the way of so many s, is likelier ours than the
receiver's. It is not named, and the fixes are soon believed."""
PATIENCE, SHORT_PATIENCE = 15 * SECOND, 2 * SECOND
"""For so long fixes are left out: after a jump, and after a small disagreement or a silence."""
SOON = 60 * SECOND
CAUTION = 1.5
"""The factor on the search's sigmas, as the filter takes over from it."""
DRIFT_TIME = 5.0
"""s. The search takes a steady drift for a random walk that goes as far in this time."""
ROUGH_TILT = 0.02
"""rad that are added to the tilt's sigma as a filter without wheels takes over from the search."""
STEP = SECOND // 5
"""Over this time before a fix, its velocity is taken."""


class Disagreement(NamedTuple):
    """Fixes in a row that are far off."""

    size: float  # m, of the first
    is_large: bool  # so that it is likelier the receiver's than ours
    until: int  # then they are believed
    residual: complex  # of the last

    def goes_on(self, time: int, residual: complex) -> bool:
        """A jump lasts until the fixes step back, however wide the gate has grown meanwhile."""
        is_jump = self.is_large and time < self.until
        return is_jump and abs(residual - self.residual) < self.size / 2


class MapPose(NamedTuple):
    """Of the point whose position the filter holds."""

    position_m: Array
    yaw: float  # rad by which the filter's axes are turned on the map
    covariance_n: Array  # (6, 6) as in ROS, in the filter's axes


class Follower:
    def __init__(self, ins: Ins, aid: Aid, track: WheelTrack | None, antenna_sigma: float) -> None:
        """`aid` keeps the record of the measurements."""
        self._ins, self._aid, self._has_wheels = ins, aid, track is not None
        self._trail, self._scatter = ins.keep_trail(), Scatter()
        self.frame, self._antenna_sigma = MapFrame(ins, track, antenna_sigma), antenna_sigma
        self.search: Search | None = None
        self.hint: tuple[float, float] | None = None
        """A yaw and its sigma, for the search to take with the next fix."""
        self._has_had_compass = False
        self.dispute: Disagreement | None = None
        self._taken_at = 0
        self.used_at: int | None = None
        self.moved: tuple[int, float] | None = None
        """When fixes that were far off were last believed, and by how many m."""
        self._height_used_at: int | None = None
        self._heading_variance = ins.covariance[HEADING, HEADING]
        self._antenna_b = np.zeros(3)
        ins.jump_listeners.append(self._follow_jump)

    @property
    def has_heading(self) -> bool:
        return self.used_at is not None and self.search is None

    def take_compass(self, sigma: float) -> None:
        """A compass has turned the filter's axes to the map's. That counts only once."""
        if not self._has_had_compass:
            self._has_had_compass, self.hint = True, (0.0, sigma)

    def _follow_jump(self, shift_n: Array, turn: float, is_reset: bool) -> None:
        self.frame.follow_jump(shift_n, turn, is_reset)
        if self.search:
            self.search.follow_turn(turn)
        if self.hint:
            self.hint = self.hint[0] - turn, self.hint[1]
        if is_reset and turn:
            self._heading_variance = math.inf  # its next value is no drift

    # Fixes

    def _as_late(self, fix: Fix) -> LateFix:
        ins, trail, speeding_n = self._ins, self._trail, np.zeros(3)
        travel_n, _, turn = trail.between(fix.time, ins.stamp)
        velocity_n = trail.between(fix.time - STEP, fix.time).travel_n * (SECOND / STEP)
        if (carried_b := ins.strapdown.carried_b) is not None:
            speeding_n = ins.mat_nb @ carried_b - about_vertical(turn) @ velocity_n
        age, errors = (ins.stamp - fix.time) / SECOND, self._scatter.errors(fix)
        since = age, travel_n, turn
        return LateFix(fix.position_m, errors, *since, velocity_n, speeding_n, self._antenna_b)

    def take(self, fix: Fix, antenna_b: Array) -> None:
        ins, trail, self._antenna_b = self._ins, self._trail, antenna_b
        late = self._as_late(fix)
        self.frame.follow_wheels()
        self.frame.prepare(fix.time, late.errors)
        if not self.has_heading:
            place = complex(*fix.position_m[LEVEL])
            self.search = self.search or Search(fix.time, place, late.errors, self._has_wheels)
            self._advance(self.search, fix.time, late.errors.lasting)
        if self.dispute and fix.time - self._taken_at > PATIENCE:
            self.dispute = None
        self._taken_at = fix.time

        before_n = np.array(ins.strapdown.velocity_n)
        before = self._residual(late)
        is_off = self.dispute is not None and self.dispute.goes_on(fix.time, before)
        is_used = not is_off and self._observe(late)
        is_used = is_used or self._settle_dispute(fix.time, late, before)
        self._scatter.add(fix.time, before, self._residual(late))
        if is_used:
            self.used_at, self.dispute = fix.time, None
            if self.search and self.search.has_found:
                self._take_over(self.search, late)
            self._observe_height(fix.time, late)
        if not self._has_wheels:  # the velocity was as wrong in the last seconds
            change_n = (ins.strapdown.velocity_n - before_n) * (SPAN / SECOND)
            trail.revise(ins.stamp - SPAN, ins.stamp, change_n)

    def keep_up(self) -> None:
        """Call it at each step. The search must not fall behind the trail while no fix comes."""
        self.frame.follow_wheels()
        if self.search and self._ins.stamp - self.search.time > OLDEST + 2 * SECOND:
            self._advance(self.search, self._ins.stamp - OLDEST - SECOND, None)

    def _advance(self, search: Search, time: int, sigma: float | None) -> None:
        old, new = self._heading_variance, self._ins.covariance[HEADING, HEADING]
        time, self._heading_variance = max(time, search.time), new
        seconds, gained = (time - search.time) / SECOND, max(new - old, 0.0)
        if gained and seconds:
            # A bias makes the variance grow with the square of the time, but the search need
            # follow only the last seconds of that: variance = (d sigma / dt)^2 DRIFT_TIME seconds.
            gained = min(gained, (new**0.5 - old**0.5) ** 2 * DRIFT_TIME / seconds)
        search.advance(time, self._trail.between(search.time, time), gained, sigma)

    def _residual(self, fix: LateFix) -> complex:
        """Return the level residual on the map."""
        if self.search:
            return self.search.residual(complex(*fix.position_m[LEVEL]))
        residual_n = measure_fix(self._ins, self.frame, fix, LEVEL).residual
        return complex(*residual_n) * cmath.exp(1j * self.frame.yaw)

    def _observe(self, fix: LateFix) -> bool:
        if self.search is None:
            measurement = measure_fix(self._ins, self.frame, fix, LEVEL)
            return self._aid.observe(self._ins, measurement, GATE, self.frame.reach)
        if self.hint:
            self.search.suggest(*self.hint)
            self.hint = None
        # The search leaves out how the antenna swings round the robot.
        sigma = math.hypot(fix.errors.new, self._antenna_reach / 2)
        return self.search.observe(complex(*fix.position_m[LEVEL]), sigma, GATE)

    @property
    def _antenna_reach(self) -> float:
        return math.hypot(*(self._ins.mat_nb @ self._antenna_b)[LEVEL], self._antenna_sigma)

    def _settle_dispute(self, time: int, fix: LateFix, residual: complex) -> bool:
        """Take a fix that is far off, and tell whether it is believed."""
        size, speed = abs(residual), math.hypot(*fix.velocity_n[LEVEL])
        is_large = size > max(SMALLEST_JUMP, OWN_TIMING * speed * self._has_wheels)
        if self.dispute is None:
            is_sudden = self.used_at is not None and time - self.used_at < PATIENCE
            patience = PATIENCE if is_sudden and is_large else SHORT_PATIENCE
            self.dispute = Disagreement(size, is_large, time + patience, residual)
        self.dispute = self.dispute._replace(residual=residual)
        if time < self.dispute.until:
            return False
        is_again = self.moved is not None and time - self.moved[0] < SOON
        if is_large:
            self.moved = time, size
        if self.has_heading and self._has_wheels and not (is_again and is_large):
            self._adopt(fix, LEVEL)
        else:
            place = complex(*fix.position_m[LEVEL])
            self.search = Search(time, place, fix.errors, self._has_wheels)
        return True

    def _adopt(self, fix: LateFix, axes: slice) -> None:
        measurement = measure_fix(self._ins, self.frame, fix, axes)
        self._aid.observe(self._ins, measurement, reach=self.frame.adoption(axes))
        self.frame.move_anchor()  # that shift is no way, so the yaw's error has not acted on it

    def _take_over(self, search: Search, fix: LateFix) -> None:
        ins = self._ins
        self.frame.set_yaw(search.angle, CAUTION * search.angle_sigma)
        if not self._has_wheels:
            state, covariance = search.ahead(ins.stamp, self._trail.between(search.time, ins.stamp))
            level = state[VELOCITY] * cmath.exp(-1j * search.angle)
            sigma = CAUTION * math.hypot(
                abs(covariance[VELOCITY, VELOCITY]) ** 0.5, abs(level) * search.angle_sigma
            )
            change_n = np.array([level.real, level.imag, 0.0]) - np.multiply(
                ins.strapdown.velocity_n, [1, 1, 0]
            )
            ins.set_velocity(
                tuple((ins.strapdown.velocity_n + change_n).tolist()), sigma**2 * np.eye(3)
            )
            ins.widen_tilt(ROUGH_TILT)
            fix = fix._replace(
                travel_n=fix.travel_n + fix.age * change_n, velocity_n=fix.velocity_n + change_n
            )
        self._adopt(fix, LEVEL)
        self.search = None

    def _observe_height(self, time: int, fix: LateFix) -> None:
        measurement = measure_fix(self._ins, self.frame, fix, HEIGHT)
        if self._height_used_at is None or time - self._height_used_at > PATIENCE:
            self._ins.observe(measurement, reach=self.frame.adoption(HEIGHT))
        elif not self._ins.observe(measurement, GATE, self.frame.reach).is_used:
            return
        self._height_used_at = time

    # Results

    def pose(self) -> MapPose | None:
        """There is none before the first fix."""
        ins, frame = self._ins, self.frame
        if self.used_at is None:
            return None
        rows, position_n = frame.pose_rows(), np.array(ins.strapdown.position_n)
        if (carried_b := ins.strapdown.carried_b) is not None:  # the fixes' clock counts
            for state, change_n in ((LAG, ins.mat_nb @ carried_b), (DELAY, frame.speeding_n)):
                rows[:3, frame.columns[state]] = change_n
                position_n += frame.values[state] * change_n
        offset_m, covariance_n = frame.doubtful_offset(ins.stamp, ins.mat_nb), ins.expected(rows)
        offset_n = offset_m @ about_vertical(frame.yaw)
        covariance_n[:3, :3] += np.outer(offset_n, offset_n)
        pose = MapPose(frame.to_map(position_n) + offset_m, frame.yaw, covariance_n)
        return self._while_searching(self.search, pose) if self.search else pose

    def _while_searching(self, search: Search, pose: MapPose) -> MapPose:
        """Put the search's level position and heading in place of the filter's."""
        ins, (position_m, _, covariance_n) = self._ins, pose
        state, covariance = search.ahead(ins.stamp, self._trail.between(search.time, ins.stamp))
        lasting = Estimate(state[LASTING], abs(covariance[LASTING, LASTING]) ** 0.5)
        doubtful = lasting.value - lasting.beyond_doubt()  # as in `MapFrame.doubtful_offset`
        position_m[LEVEL] = (state[PLACE] + doubtful).real, (state[PLACE] + doubtful).imag
        sigma, searched = search.angle_sigma, [0, 1, 5]
        if sigma < 1.0:
            position_m[LEVEL] -= (about_vertical(search.angle) @ ins.mat_nb @ self._antenna_b)[
                LEVEL
            ]
        level = (covariance[PLACE, PLACE].real + abs(doubtful) ** 2 + self._antenna_reach**2) / 2
        covariance_n[searched] = covariance_n[:, searched] = 0.0
        covariance_n[searched, searched] = level, level, sigma**2
        return MapPose(position_m, search.angle if sigma < 1.0 else 0.0, covariance_n)

    @property
    def speed(self) -> tuple[float, float]:
        """The level speed that the fixes show without wheels, and its sigma."""
        ins = self._ins
        if self.search:
            state, covariance = self.search.ahead(self.search.time, NO_MOTION)
            return abs(state[VELOCITY]), abs(covariance[VELOCITY, VELOCITY]) ** 0.5
        variance = ins.expected(ins.velocity_rows()[LEVEL]).trace() if self.has_heading else np.inf
        return math.hypot(*ins.strapdown.velocity_n[:2]), variance**0.5
