"""The position as the integral of the vehicle's velocity, turned by the attitude, and its error.

Between two samples of the odometry, and until they are judged, the filter's position moves by a
provisional velocity. `count` then replaces each interval's provisional way by the final one.

A way d, of length s, adds this to the position's error:

    d scale + (up x d) (heading + course) + up s slope + noise

The heading's error is the filter's. Scale, course and slope are states that the filter carries
and that no IMU corrects. Only fixes correct the scale.
"""

import cmath
import math

import numpy as np

from imu_array_ros.core.calibration.record import SCALE_SIGMA, OdometryCalibration
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.states import HEADING, turned_left
from imu_array_ros.core.navigation.wheels.estimate import Estimate
from imu_array_ros.core.navigation.wheels.intervals import Interval, level_direction
from imu_array_ros.core.navigation.wheels.twists import Twist
from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.types import Array

COURSE_SIGMA = 0.015
"""rad by which a vehicle may travel askew to its own x axis."""
SLOPE_SIGMA = 0.02
"""rad by which the ground that is taken for level may slope."""
WAY_NOISE, TURN_NOISE = 0.01, 0.05
"""m of slip in each direction, per root metre of travel and per root radian of turn."""
SLIGHTEST_TURN = 0.002
"""rad in an interval. Less is the noise of a vehicle that stands, and makes no wheel slip."""
LATE_VERDICT = 15.0
"""s that it may take to find a mistake in the set-up. The way of that time is in doubt too."""
TILT_ERROR = 0.007
"""rad: the sigma of a slope that the attitude shows. A flat floor must not stand out of it."""
FIRST_WAY = 10.0
"""m. A track that is shorter may still be turned as a whole."""
RECENT_WAY = 20.0
"""m. When the direction of travel is learnt to be another, this much of the way is turned along."""


class WheelTrack:
    """Moves `ins`'s position, which is then that of the vehicle's origin."""

    def __init__(self, ins: Ins, calibration: OdometryCalibration) -> None:
        self._ins, self.calibration = ins, calibration
        self.scale_sigma = calibration.sigma.get("scale", SCALE_SIGMA * calibration.scale)
        self.scale_sigma /= calibration.scale
        sigmas = np.array([self.scale_sigma, COURSE_SIGMA * calibration.slip, SLOPE_SIGMA])
        self._states = ins.add_states(np.zeros(3), np.diag(sigmas**2), np.zeros(3))
        self.unestimated = slice(self._states.index.start + 1, self._states.index.stop)
        """Course and slope, in the filter's rows."""
        ins.carry(np.zeros(3))
        self._doubted_way = 0.0  # m by which the present fault may have moved the position
        self._lately = self._share = 0.0  # the way of the last `LATE_VERDICT`, and the last `share`
        self.restart()

    def restart(self) -> None:
        """The position was set, so the way up to here no longer matters."""
        self._travelled = self._recent = self._unturned = 0j
        self._turned = self._way = 0.0
        self._counted_n = np.array(self._ins.strapdown.position_n)  # up to here, by `add`
        self.frame_error = 0.0
        """rad by which the track has proved to be turned from the array's first heading."""

    @property
    def has_just_begun(self) -> bool:
        return self._way < FIRST_WAY

    @property
    def swing(self) -> float:
        """By how far the turns have moved a point that is 1 m from the vehicle's origin."""
        return 2 * abs(math.sin(self._turned / 2))

    def carry(self, vehicle: VehicleModel, twist: Twist) -> None:
        """Move on by this provisional velocity."""
        mat_nb = self._ins.mat_nb
        heading = level_direction(mat_nb.dot(vehicle.mounting.mat_bv[:, 0]))
        velocity_n = velocity_of(twist, heading, slope_of(vehicle, mat_nb[2]))
        self._ins.carry(self._stretch * velocity_n.dot(mat_nb))

    @property
    def _stretch(self) -> float:
        return 1 + float(self._states.values[0])

    def loosen_scale(self, factor: float) -> None:
        """Multiply the scale's first sigma, unless it is calibrated."""
        if "scale" not in self.calibration.sigma:
            row = np.eye(self._ins.size)[self._states.index.start]
            self._ins.change_prior(row, (factor**2 - 1) * SCALE_SIGMA**2)

    def learnt_scale(self) -> tuple[float, float]:
        """Return the odometry's speed over the true one, and the sigma of that."""
        index, scale = self._states.index.start, self.calibration.scale / self._stretch
        return scale, scale * self._ins.full_covariance[index, index] ** 0.5

    def _rows(self, travel_n: Array, way: float) -> Array:
        rows = np.zeros((3, self._ins.size))
        rows[:, HEADING] = sideways = turned_left(travel_n)
        rows[:, self._states.index] = np.array([travel_n, sideways, (0.0, 0.0, way)]).T
        return rows

    def uncounted_rows(self, position_n: Array) -> Array:
        """Return the error that the way to this position has, beyond the filter's own."""
        return self._rows(position_n - self._counted_n, 0.0)

    def add(self, travel_n: Array, turn: float) -> None:
        """The position has moved, and the vehicle has turned by so many rad. Count their errors."""
        way, level = math.hypot(*travel_n.tolist()), complex(travel_n[0], travel_n[1])
        if not way and abs(turn) < SLIGHTEST_TURN:
            return
        self._travelled, self._turned = self._travelled + level, self._turned + turn
        self._way += way
        fading = 1.0 if self.has_just_begun else math.exp(-way / RECENT_WAY)
        self._recent = self._recent * fading + level
        self._counted_n += travel_n
        rows = self._rows(travel_n, way)
        slip = self.calibration.slip**2 * slip_variance(way, turn)
        self._ins.add_to_position_error(rows, np.diag([slip, slip, WAY_NOISE**2 * way]))

    def count(self, vehicle: VehicleModel, interval: Interval, to_filter: complex) -> None:
        """Make an interval's way that of its `counted` twist."""
        forward_h = level_direction(vehicle.mounting.mat_bv[:, 0].dot(vehicle.mat_bh))
        heading = to_filter * interval.heading * forward_h
        slope = slope_of(vehicle, interval.up_b)
        travel_n = velocity_of(interval.counted, heading, slope) * (
            interval.seconds * self._stretch
        )
        self._ins.shift_position(travel_n - interval.travel_n)
        if self._ins.trail:
            self._ins.trail.revise(interval.start, interval.end, travel_n - interval.travel_n)
        interval.travel_n = travel_n

    def doubt(self, interval: Interval, bridged: float, share: float) -> None:
        """An interval's way may be wrong by so many metres of a bridge, and by this share.

        Such an error keeps its sign while its fault lasts, so it is the ways that add up.
        """
        way = interval.counted.speed * interval.seconds
        self._lately = self._lately * math.exp(-interval.seconds / LATE_VERDICT) + way
        doubted = bridged + share * way
        doubted += max(share - self._share, 0.0) * self._lately
        before, self._share = self._doubted_way, share
        self._doubted_way = before + doubted if bridged or share else 0.0
        if doubted:
            self._ins.widen_position((self._doubted_way**2 - before**2) * np.diag([0.5, 0.5, 0.1]))

    def turn_course(self, angle: float) -> None:
        """The vehicle's forward has proved to lie further left of the array's, by this angle.

        To turn a long way would move the position far, so the older part only counts as error.
        """
        change = cmath.exp(1j * angle) - 1
        shift = change * self._recent
        self._unturned += change * (self._travelled - self._recent)
        self._travelled, self._recent = self._travelled + shift, self._recent + shift
        shift_n = np.array([shift.real, shift.imag, 0.0])
        self._ins.announce_jump(shift_n, angle)
        self._ins.shift_position(shift_n)
        self._counted_n += shift_n

    def course_covariance(self, yaw_sigma: float) -> Array:
        """Return the position's covariance (3, 3) from the doubt about the array's yaw."""
        errors = np.array(
            [1j * math.hypot(yaw_sigma, self.frame_error) * self._travelled, self._unturned]
        )
        vectors = np.array([errors.real, errors.imag, (0.0, 0.0)])
        return np.asarray(vectors @ vectors.T)


def slip_variance(way: float, turn: float) -> float:
    """m^2 in each level direction, after so many metres and radians."""
    return WAY_NOISE**2 * way + TURN_NOISE**2 * abs(turn)


def slope_of(vehicle: VehicleModel, up_b: Array) -> complex:
    """Return the sines by which the vehicle's x and y axes rise, as far as that is beyond doubt."""
    if not vehicle.knows_direction:
        return 0j
    forward, left, _ = up_b.dot(vehicle.mounting.mat_bv).tolist()
    return Estimate(complex(forward, left), TILT_ERROR).beyond_doubt()


def velocity_of(twist: Twist, heading: complex, slope: complex) -> Array:
    """Return a twist's velocity towards east, north and up: tip it by the slope, and turn it."""
    rise = (twist.level * slope.conjugate()).real
    upright = math.sqrt(max(1 - abs(slope) ** 2, 0.0))
    level = heading * (twist.level - slope * (rise / (1 + upright) + twist.climb))
    return np.array([level.real, level.imag, rise + upright * twist.climb])
