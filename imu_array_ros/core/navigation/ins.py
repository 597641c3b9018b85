"""The one navigation filter: a strapdown solution, and the covariance of its error.

Its users differ only in the measurements that they give it. The paper's 15 states come first.
"""

import math

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model
from imu_array_ros.core.navigation.alignment import (
    TINY,
    Alignment,
    initial_covariance,
    sideways_variance,
)
from imu_array_ros.core.navigation.error_model import BA, BG, DP, DV, EPS, STATES
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.navigation.stops import Stop
from imu_array_ros.core.navigation.strapdown import Strapdown
from imu_array_ros.core.rotations import (
    mat_from_quat,
    mat_from_rpy,
    quat_from_mat,
    rpy_from_mat,
    skew,
)
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array, Row

EARTH = slice(15, 18)
"""Earth's rate, whose direction is unknown. It is carried in the covariance, never estimated."""
CURVATURE = 18
"""The squared sideways bias over g. It becomes a vertical error once the array has turned."""
GYRO_GAIN, ACCEL_SCALE, GAINS = slice(19, 28), slice(28, 31), slice(19, 31)
SIZE = 31
GAIN_NOISE = 0.05
"""In root seconds: what no constant gain explains, over gain_sigma and the rate."""
BRISK = 1.0
"""rad/s: the rate of turn at which the bias walks by the whole of `motion_bias_walk`."""
GATE = 16.3
"""The 99.9% point of chi-square with three degrees of freedom."""
TRAVEL_GATE = 8.0**2
"""A velocity beyond this chi-square is travel, however quiet the array is."""
GENTLEST_PUSH = 0.02
"""m/s^2. A robot that seems to stand may still gain speed by this much."""
LONGEST_BRIDGE = 0.25
UNSEEN_MOTION = np.repeat([0.5, 2.0], 3)
"""The rate and acceleration that a robot may reach within a second that nobody saw."""
NEW_BIAS = np.repeat([0.03, 0.1], 3)
"""rad/s and m/s^2: what a power cycle may change."""
LONGEST_COAST = 10.0
"""Seconds. Of a longer gap, nothing more is unknown about velocity and attitude."""
_EYE, _WHOLE = np.eye(3), np.eye(SIZE)


class Ins:
    """Starts at an alignment. The covariance moves on every `interval` seconds."""

    def __init__(
        self,
        alignment: Alignment,
        settings: NavigationSettings,
        slow: SlowErrors,
        first: tuple[Row, Row],
        interval: float = 0.05,
    ) -> None:
        """`first` holds the values and variances of the sample at the alignment's stamp."""
        bias = [*alignment.bias.gyro.tolist(), *alignment.bias.accel.tolist()]
        self.strapdown = Strapdown(
            quat_from_mat(alignment.mat_nb), bias, settings.gravity, first[0]
        )
        self.stamp, self.slow = alignment.stamp, slow
        self.full_covariance = np.zeros((SIZE, SIZE))
        self.full_covariance[:STATES, :STATES] = initial_covariance(alignment, settings)
        self.full_covariance[EARTH, EARTH] = settings.earth_rate**2 / 3 * _EYE
        sideways = sideways_variance(alignment)
        self.full_covariance[CURVATURE, CURVATURE] = 8 * (sideways / settings.gravity) ** 2
        self.full_covariance[GAINS, GAINS] = settings.gain_sigma**2 * np.eye(12)
        self.learns_bias = True
        self.unobserved = 0.0
        """Seconds that the covariance has moved on since `take_unobserved`."""
        self._gain_noise = GAIN_NOISE * settings.gain_sigma
        self._motion_walk = settings.motion_bias_walk
        self.mean: Array | None = None
        """If set, the mean error of a solution that leaves the bias in."""
        self.mat_nb = self._mat_nb_start = alignment.mat_nb
        self.gaps = self.steps = self.surprises = 0
        self.values, self.variances = first
        self.interval, self._period = interval, 0.0
        self._seconds = 0.0
        self._samples: list[float] = []  # values and variances since the last step
        self._velocity = self.strapdown.velocity_n

    @property
    def covariance(self) -> Array:
        return self.full_covariance[:STATES, :STATES]

    def update(self, stamp: int, values: Row, variances: Row, recent: Window | None) -> bool:
        """Take one sample; `recent` is the last slice. Return False if a gap was coasted."""
        dt = (stamp - self.stamp) / SECOND
        self.stamp = stamp
        if not self._period:
            self._period = recent.seconds / recent.count if recent else dt
        gap = dt > 3.5 * self._period and dt > 0.03
        if gap:
            self._cross_gap(values, variances, dt, recent)
        else:
            self.strapdown.step(values, dt)
            self._seconds += dt
            self._samples += values
            self._samples += variances
        self._period += 0.05 * (min(dt, 4 * self._period) - self._period)
        self.values, self.variances = values, variances
        if self._seconds >= self.interval:
            self.propagate()
        return not gap or dt <= LONGEST_BRIDGE

    def take_unobserved(self) -> float:
        """Return those seconds once they make an interval, and else zero."""
        if self._seconds or self.unobserved < self.interval:
            return 0.0
        seconds, self.unobserved = self.unobserved, 0.0
        return seconds

    def propagate(self, gap_density: Array | None = None) -> None:
        """Bring the covariance up to the last sample."""
        seconds, strapdown = self._seconds, self.strapdown
        if not seconds:
            return
        now = mat_from_quat(strapdown.quat_nb)
        mat_nb = (self.mat_nb + now) / 2
        force_n = [
            (a - b) / seconds for a, b in zip(strapdown.velocity_n, self._velocity, strict=True)
        ]
        force_n[2] += strapdown.gravity
        system = error_model.system_matrix(mat_nb, force_n, SIZE)
        system[EPS, EARTH] = unturned = _EYE - mat_nb @ self._mat_nb_start.T
        system[5, CURVATURE] = (unturned[0, 0] + unturned[1, 1]) / 2
        table = np.array(self._samples or [*self.values, *self.variances]).reshape(-1, 12)
        means = table.sum(axis=0) / len(table)
        rate = means[GYRO] - strapdown.bias[GYRO]
        system[EPS, GYRO_GAIN] = (mat_nb[:, :, None] * rate).reshape(3, 9)
        system[DV, ACCEL_SCALE] = mat_nb * (means[ACCEL] - strapdown.reference_b)
        density = (
            np.sqrt(means[6:] * self._period) if gap_density is None else gap_density
        ).tolist()
        speed, walks = math.hypot(*rate.tolist()), self.slow.walks
        density[GYRO] = [math.hypot(each, self._gain_noise * speed) for each in density[GYRO]]
        walks[GYRO] = math.hypot(walks[0], self._motion_walk * min(speed / BRISK, 1.0))
        noise = error_model.noise_matrix(mat_nb, SIZE) * error_model.noise_densities(density, walks)
        transition, added = error_model.discretise(system, noise, seconds)
        covariance = transition.dot(self.full_covariance).dot(transition.T) + added
        self.full_covariance = (covariance + covariance.T) / 2
        if self.mean is not None:
            self.mean = transition[:STATES, :STATES] @ self.mean
        self.mat_nb, self._velocity = now, strapdown.velocity_n
        self._seconds, self._samples = 0.0, []
        self.unobserved += seconds
        self.steps += 1

    def _cross_gap(self, values: Row, variances: Row, dt: float, recent: Window | None) -> None:
        """Bridge a short gap, or coast over a long one; either way, own up to not knowing."""
        self.propagate()
        self.gaps += 1
        strapdown = self.strapdown
        unknown = np.subtract(values, self.values) ** 2 / 4 + variances
        if recent is not None:
            unknown += recent.scatter
        if dt <= LONGEST_BRIDGE:
            strapdown.step(values, dt)
        else:
            acceleration = np.subtract(strapdown.force_n, (0.0, 0.0, strapdown.gravity))
            unknown += np.concatenate([strapdown.rate_b, acceleration @ self.mat_nb]) ** 2
            unknown += (UNSEEN_MOTION * min(dt - LONGEST_BRIDGE, 1.0)) ** 2
            strapdown.coast(values, dt)
        self._seconds = dt
        self.propagate(np.sqrt(unknown * min(dt, LONGEST_COAST) ** 2 / dt))
        self.unobserved = min(self.unobserved, self.interval)  # a gap shows nothing of the speed

    def observe(self, rows: Array, measured: Array, variance: Array | float, gate: float) -> bool:
        """Correct the state by `measured` = `rows` @ error + noise, unless that is implausible."""
        covariance, noise = self.full_covariance, _EYE * variance
        spread = covariance @ rows.T
        total = rows @ spread + noise
        inverse = np.linalg.inv(total)
        if not measured @ inverse @ measured <= gate:
            return False
        gain = spread @ inverse
        gain[EARTH.start : GAINS.start] = 0.0
        if not self.learns_bias:
            gain[BA.start : STATES] = 0.0
        kept = _WHOLE - gain @ rows  # Joseph's form, which is right for any gain
        covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
        self.full_covariance = (covariance + covariance.T) / 2
        error, strapdown = (gain @ measured).tolist(), self.strapdown
        strapdown.correct(error)
        strapdown.gains = [a + b for a, b in zip(strapdown.gains, error[GAINS], strict=True)]
        self._changed()
        return True

    def _changed(self) -> None:
        self.strapdown.step(self.values, 0.0)
        self.mat_nb = mat_from_quat(self.strapdown.quat_nb)
        self._velocity = self.strapdown.velocity_n
        self.steps += 1

    def observe_velocity(self, variance: Array | float, gate: float = GATE) -> bool:
        """Take the velocity to be zero, within this variance."""
        self.propagate()
        return self.observe(_WHOLE[DV], np.array(self.strapdown.velocity_n), variance, gate)

    def observe_halt(self, variance: float, sure: bool) -> bool:
        """Take the velocity to be zero, unless only steady travel can explain it.

        If the array is `sure` to stand, or the miss is modest, the covariance was too small.
        """
        self.propagate()
        velocity, covariance = np.array(self.strapdown.velocity_n), self.full_covariance
        # The error model is linear, but a large tilt error also loses a part of gravity.
        bent = covariance[DV, DV].trace() * covariance[EPS, EPS].trace() / 4
        covariance[DV, DV] += bent * _EYE
        covariance[DP, DP] += (
            bent
            * _EYE
            * covariance[DP, DP].trace()
            / covariance[DV, DV].trace()
            * (bent > variance)
        )
        miss = velocity @ np.linalg.solve(covariance[DV, DV] + variance * _EYE, velocity)
        if miss > TRAVEL_GATE and not sure:
            return False
        if miss > GATE:
            self.surprises += 1
            self.full_covariance = covariance * min(miss, TRAVEL_GATE) / 3
            self.widen(DV, np.outer(velocity, velocity) * (miss > TRAVEL_GATE))
        return self.observe_velocity(variance, math.inf)

    def observe_zero_rate(self, stop: Stop) -> bool:
        """Take the array not to have turned during a stop."""
        self.propagate()
        rows = _WHOLE[BG].copy()
        rows[:, EARTH] = (self.mat_nb - self._mat_nb_start).T
        measured = stop.piece.mean[GYRO] - self.strapdown.bias[GYRO]
        return self.observe(rows, measured, stop.variance[GYRO], GATE)

    def observe_no_acceleration(self, stop: Stop) -> bool:
        """Take the specific force during a stop, which may be steady travel, to be gravity's."""
        strapdown, force = self.strapdown, stop.piece.mean[ACCEL]
        change, up = force - strapdown.reference_b, strapdown.gravity * self.mat_nb[2]
        rows = _WHOLE[BA].copy()
        rows[:, EPS] = -skew(up) @ self.mat_nb.T
        rows[:, ACCEL_SCALE] = np.diag(change)
        rows[:, CURVATURE] = self.mat_nb[2] * (1 - self.mat_nb[2] @ self._mat_nb_start[2])
        measured = force - strapdown.bias[ACCEL] - change * strapdown.gains[9:] - up
        # The slice is older than the attitude, which a swaying array has left since.
        turned = stop.variance[GYRO].sum() * (strapdown.gravity * stop.piece.seconds) ** 2
        return self.observe(rows, measured, stop.variance[ACCEL] + turned + GENTLEST_PUSH**2, GATE)

    def widen(self, states: slice, covariance: Array) -> None:
        self.full_covariance[states, states] += covariance

    def doubt_biases(self) -> None:
        self.widen(BG, np.diag(NEW_BIAS[GYRO] ** 2))
        self.widen(BA, np.diag(NEW_BIAS[ACCEL] ** 2))

    def reset(self, states: slice, covariance: Array) -> None:
        """Give these states this covariance, and cut their ties to the others."""
        self.propagate()
        self.full_covariance[states] = self.full_covariance[:, states] = 0.0
        self.full_covariance[states, states] = covariance
        self.steps += 1

    def halt(self) -> None:
        self.propagate()
        self.strapdown.velocity_n = self._velocity = (0.0, 0.0, 0.0)

    def turn(self, mat: Array) -> None:
        """Turn the attitude, within the navigation frame."""
        self.propagate()
        self.strapdown.quat_nb = quat_from_mat(mat @ self.mat_nb)
        self._changed()

    def set_heading(self, yaw: float, variance: float = 0.0) -> None:
        """Turn the navigation frame about the vertical, so that the array has this yaw in it."""
        self.propagate()
        mat = mat_from_rpy([0.0, 0.0, yaw - rpy_from_mat(self.mat_nb)[2]])
        whole = _WHOLE.copy()
        whole[DV, DV] = whole[EPS, EPS] = whole[EARTH, EARTH] = mat
        self.full_covariance = whole @ self.full_covariance @ whole.T
        self._mat_nb_start = mat @ self._mat_nb_start
        self.strapdown.velocity_n = tuple((mat @ self.strapdown.velocity_n).tolist())
        self.turn(mat)
        self.reset(slice(EPS.stop - 1, EPS.stop), np.full((1, 1), variance + TINY))

    def set_position(self, position: Row = (0.0, 0.0, 0.0), covariance: Array = 0 * _EYE) -> None:
        self.reset(DP, covariance + TINY * _EYE)
        self.strapdown.position_n = position[0], position[1], position[2]
        if self.mean is not None:
            self.mean[DP] = 0.0
