"""A strapdown solution with the covariance of its error, and the updates that rest allows."""

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model
from imu_array_ros.core.navigation.alignment import Alignment, initial_covariance, sideways_variance
from imu_array_ros.core.navigation.error_model import BG, DP, DV, EPS, STATES
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.navigation.strapdown import Strapdown
from imu_array_ros.core.rotations import mat_from_quat, quat_from_mat
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import SECOND, Array, Row

EARTH = slice(15, 18)
"""Earth's rate, whose direction is unknown. It is carried in the covariance, never estimated."""
CURVATURE = 18
"""The squared sideways bias over g. It becomes a vertical error once the array has turned."""
SIZE = 19
GATE = 16.3
"""The 99.9% point of chi-square with three degrees of freedom."""
LONGEST_BRIDGE = 0.25
UNSEEN_MOTION = np.repeat([0.5, 2.0], 3)
"""The rate and acceleration that a robot may reach within a second that nobody saw."""
_EYE = np.eye(3)


class Ins:
    """Starts at an alignment. The covariance moves on every `interval` seconds."""

    def __init__(
        self,
        alignment: Alignment,
        settings: NavigationSettings,
        slow: SlowErrors,
        first: tuple[Row, Row],
        interval: float = 0.02,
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
        self.mean: Array | None = None
        """If set, the mean error of a solution that leaves the bias in."""
        self.mat_nb = self._mat_nb_start = alignment.mat_nb
        self.gaps, self.steps = 0, 0
        self.values, self.variances = first
        self._interval, self._period = interval, 0.0
        self._seconds, self._noise = 0.0, [0.0] * 6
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
            weight = dt * self._period
            self._noise = [n + v * weight for n, v in zip(self._noise, variances, strict=False)]
        self._period += 0.05 * (min(dt, 4 * self._period) - self._period)
        self.values, self.variances = values, variances
        if self._seconds >= self._interval:
            self.propagate()
        return not gap or dt <= LONGEST_BRIDGE

    def propagate(self) -> None:
        """Bring the covariance up to the last sample."""
        seconds, strapdown = self._seconds, self.strapdown
        if not seconds:
            return
        now = mat_from_quat(strapdown.quat_nb)
        mat_nb = (self.mat_nb + now) / 2
        force_n = np.subtract(strapdown.velocity_n, self._velocity) / seconds
        force_n[2] += strapdown.gravity
        system = error_model.system_matrix(mat_nb, force_n, SIZE)
        system[EPS, EARTH] = unturned = _EYE - mat_nb @ self._mat_nb_start.T
        system[5, CURVATURE] = (unturned[0, 0] + unturned[1, 1]) / 2
        density = np.sqrt(np.array(self._noise) / seconds)
        noise = error_model.noise_matrix(mat_nb, SIZE)
        noise *= error_model.noise_densities(density, self.slow.walks)
        transition, added = error_model.discretise(system, noise, seconds)
        covariance = transition @ self.full_covariance @ transition.T + added
        self.full_covariance = (covariance + covariance.T) / 2
        if self.mean is not None:
            self.mean = transition[:STATES, :STATES] @ self.mean
        self.mat_nb, self._velocity = now, strapdown.velocity_n
        self._seconds, self._noise = 0.0, [0.0] * 6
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
        self._seconds, self._noise = dt, (unknown * dt * dt).tolist()
        self.propagate()

    def observe(
        self,
        rows: Array,
        measured: Array,
        variance: Array | float,
        gate: float = GATE,
        reach: Array | None = None,
    ) -> bool:
        """Correct the state by `measured` = `rows` @ error + noise, unless that is implausible.

        `reach` (SIZE, SIZE) limits what may be corrected; the covariance is right for any gain.
        """
        covariance, noise = self.full_covariance, _EYE * variance
        inverse = np.linalg.inv(rows @ covariance @ rows.T + noise)
        if not measured @ inverse @ measured <= gate:
            return False
        gain = covariance @ rows.T @ inverse
        gain[STATES:] = 0.0
        if reach is not None:
            gain = reach @ gain
        kept = np.eye(SIZE) - gain @ rows
        covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T
        self.full_covariance = (covariance + covariance.T) / 2
        self.strapdown.correct((gain @ measured).tolist())
        self.strapdown.step(self.values, 0.0)
        self.mat_nb = mat_from_quat(self.strapdown.quat_nb)
        self._velocity = self.strapdown.velocity_n
        self.steps += 1
        return True

    def observe_velocity(
        self, variance: float, gate: float = GATE, reach: Array | None = None
    ) -> bool:
        """Take the velocity to be zero, within this variance."""
        self.propagate()
        velocity = np.array(self.strapdown.velocity_n)
        return self.observe(np.eye(SIZE)[DV], velocity, variance, gate, reach)

    def observe_zero_rate(self, piece: Window, reach: Array | None = None) -> bool:
        """Take the array not to have turned during this slice."""
        self.propagate()
        rows = np.eye(SIZE)[BG]
        rows[:, EARTH] = (self.mat_nb - self._mat_nb_start).T
        measured = piece.mean[:3] - self.strapdown.bias[:3]
        return self.observe(rows, measured, piece.mean_variance[:3], reach=reach)

    def zero_position(self) -> None:
        """Make the present position the origin."""
        self.propagate()
        self.strapdown.position_n = (0.0, 0.0, 0.0)
        self.full_covariance[DP] = self.full_covariance[:, DP] = 0.0
        self.full_covariance[DP, DP] = 1e-12 * _EYE
        if self.mean is not None:
            self.mean[DP] = 0.0
        self.steps += 1
