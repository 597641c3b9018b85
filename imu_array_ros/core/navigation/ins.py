"""The navigation filter: a strapdown solution, and the covariance of its error.

It is an error-state Kalman filter. It predicts from the samples, and is corrected by whatever
`Measurement` it is given. It knows no source of measurements: those are in `aids`. All else that
changes it is one of the named resets at the end. `states` lists the states, with their frames,
units and signs.

The position follows the integrated velocity, unless `carry` is given a measured one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model, gaps, states
from imu_array_ros.core.navigation.alignment import ROUGH_TILT, TINY, Alignment, Bias
from imu_array_ros.core.navigation.error_model import BA, BG, DP, DV, EPS, STATES
from imu_array_ros.core.navigation.history import History
from imu_array_ros.core.navigation.measurement import (
    AddedStates,
    GainRule,
    Innovation,
    Measurement,
    Reach,
)
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.navigation.states import EARTH, GAINS, HEADING, SIZE, TILT, UNESTIMATED
from imu_array_ros.core.navigation.steps import Change, StepLog
from imu_array_ros.core.navigation.strapdown import ZERO, Strapdown, Vector, rotate
from imu_array_ros.core.navigation.trail import Motion, Trail
from imu_array_ros.core.rotations import (
    about_vertical,
    mat_from_quat,
    quat_from_mat,
    quat_from_rotvec,
    shortest_turn,
    skew,
    turn_about_vertical,
)
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import ACCEL, GYRO, SECOND, Array, Row

NEW_BIAS = np.repeat([0.03, 0.1], 3)
"""rad/s and m/s^2: by how much a power cycle may change the biases."""
SUDDEN_SIGMA = 0.002
"""rad. A sample whose turn is this uncertain, as in clipping, enters the covariance at once."""
LARGE_CORRECTION = 0.03
"""m/s^2 by which a large correction of tilt or bias changes the acceleration."""
TIPPING_TIME = 5.0
"""s in which a wrong gyro bias may have tipped the attitude, before that was noticed."""
VERTICAL_MEMORY = 10.0
"""s over which `usual_up_b` is averaged: longer than a vehicle's swaying and banking."""
_EYE, _UP = np.eye(3), np.array([0.0, 0.0, 1.0])


class Corrections(NamedTuple):
    """By how much the pose has changed other than by motion, in m and rad."""

    shift_n: Array
    turn: float
    new_north: float  # a turn of the heading that is not to be eased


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
        quat_nb = quat_from_mat(alignment.mat_nb)
        self.strapdown = Strapdown(quat_nb, bias, settings.gravity, first[0])
        self.full_covariance = states.first_covariance(alignment, settings)
        self.stamp, self.settings, self.slow = alignment.stamp, settings, slow
        self.values, self.variances = first
        self.interval = interval
        self.learns_bias = True
        self.mat_nb = self.mat_nb_start = alignment.mat_nb
        """The attitude at the last step of the covariance, and at the alignment."""
        self.usual_up_b = alignment.mat_nb[2]
        """The vertical of the last seconds, in the array's axes."""
        self.mean: Array | None = None
        """If set, the mean error of a solution that leaves the bias in."""
        self.history: History | None = None
        """The attitude of the last seconds, once an aid has called `keep_history`."""
        self.trail: Trail | None = None
        """The same for the way, after `keep_trail`."""
        self.jump_listeners: list[Callable[[Array, float, bool], None]] = []
        """See `announce_jump`."""
        self.revised_at = self.stamp
        """When the last large correction was. The `Step`s before it hold an error that is gone."""
        self.gaps = 0
        self.steps = 0
        """Counts every change of the covariance."""
        self._added: list[AddedStates] = []
        self._corrections = np.zeros(5)  # as in `Corrections`, since `take_corrections`
        self._log: StepLog | None = None
        self.period = 0.0
        """s: the usual time between two samples."""
        self._age = self._seconds_for_aids = 0.0
        self._recent: Window | None = None
        # Since the last step of the covariance: the time, and the values and variances.
        self._seconds = 0.0
        self._samples: list[float] = []
        self._velocity_at_step = self._position_at_step = ZERO

    @property
    def size(self) -> int:
        return len(self.full_covariance)

    @property
    def covariance(self) -> Array:
        """The 15 x 15 block of `error_model`."""
        return self.full_covariance[:STATES, :STATES]

    @property
    def vertical_bias_sigma(self) -> float:
        """rad/s: the uncertainty of the gyro bias about the vertical, which turns the heading."""
        return math.sqrt(self.usual_up_b @ self.full_covariance[BG, BG] @ self.usual_up_b)

    def add_states(self, values: Array, covariance: Array, walks: Array) -> AddedStates:
        index = slice(self.size, self.size + len(values))
        self.full_covariance = np.pad(self.full_covariance, (0, len(values)))
        self.full_covariance[index, index] = covariance
        self._added.append(AddedStates(index, np.array(values, float), walks))
        return self._added[-1]

    def keep_history(self) -> History:
        """Keep the attitude of the last seconds, for measurements that come late."""
        self.history = self.history or History(self.stamp, self.strapdown)
        return self.history

    def keep_trail(self) -> Trail:
        self.trail = self.trail or Trail()
        return self.trail

    def keep_steps(self) -> StepLog:
        """Begin a log of the steps of the prediction."""
        self.propagate()
        self._log = StepLog(self.stamp, self.values)
        return self._log

    # Prediction

    def update(
        self,
        stamp: int,
        values: Row,
        variances: Row,
        recent: Window | None,
        cover: gaps.Cover | None = None,
    ) -> bool:
        """Take one sample; `recent` is the last slice. Return False if a gap was coasted."""
        dt, self._recent = (stamp - self.stamp) / SECOND, recent
        if not self.period:
            self.period = recent.seconds / recent.count if recent else dt
        is_gap = dt > gaps.FEWEST_PERIODS * self.period and dt > gaps.SHORTEST_GAP
        if is_gap:
            self.propagate()
        self.stamp = stamp
        if is_gap:
            self._cross_gap(values, variances, dt, cover if dt > gaps.LONGEST_BRIDGE else None)
        else:
            self.strapdown.step(values, dt)
            self._seconds += dt
            self._samples += values
            self._samples += variances
        self.period += 0.05 * (min(dt, 4 * self.period) - self.period)
        self.values, self.variances = values, variances
        if self.history:
            self.history.record(stamp)
        turn_variance = (variances[0] + variances[1] + variances[2]) * dt * dt
        if self._seconds >= self.interval or turn_variance > SUDDEN_SIGMA**2:
            self.propagate()
        return not is_gap or dt <= gaps.LONGEST_BRIDGE

    def take_seconds_for_aids(self) -> float:
        """Return the seconds since the aids' last turn if it is their turn again, and else zero."""
        if self._seconds or self._seconds_for_aids < self.interval:
            return 0.0
        seconds, self._seconds_for_aids = self._seconds_for_aids, 0.0
        return seconds

    def propagate(self, gap_density: Array | None = None, cover: gaps.Cover | None = None) -> None:
        """Bring the covariance up to the last sample: P = Phi P Phi^T + Q."""
        seconds, strapdown = self._seconds, self.strapdown
        if not seconds:
            return
        mat_nb = mat_from_quat(strapdown.quat_nb)
        table = np.array(self._samples or [*self.values, *self.variances]).reshape(-1, 12)
        means = table.sum(axis=0) / len(table)
        acceleration_n = np.subtract(strapdown.velocity_n, self._velocity_at_step) / seconds
        roughness = self._recent.roughness if self._recent else np.zeros(6)
        motion = states.StepMotion(
            mat_nb=(self.mat_nb + mat_nb) / 2,
            force_n=acceleration_n + strapdown.gravity * _UP,
            rate_b=means[GYRO] - strapdown.bias[GYRO],
            force_change_b=means[ACCEL] - strapdown.reference_b,
            vibration=np.sqrt(roughness * self.period),
        )
        density = np.sqrt(means[6:] * self.period) if gap_density is None else gap_density
        system = states.system_matrix(motion, self.mat_nb_start)
        if strapdown.carried_b is not None:
            system[DP, DV] = 0.0
        shaping = states.noise_matrix(motion, density, self.slow, self.settings)
        transition, noise = error_model.discretise(system, shaping, seconds)
        covariance = self.full_covariance
        covariance[:SIZE] = transition.dot(covariance[:SIZE])
        covariance[:, :SIZE] = covariance[:, :SIZE].dot(transition.T)
        covariance[:SIZE, :SIZE] += noise
        for added in self._added:
            covariance[added.index, added.index] += np.diag(added.walks**2 * seconds)
        self._set_covariance(covariance)
        if self.mean is not None:
            self.mean = transition[:STATES, :STATES] @ self.mean
        if self._log or self.trail:
            travel_n = np.subtract(strapdown.position_n, self._position_at_step)
            change = Change(mat_nb.dot(self.mat_nb.T), acceleration_n, travel_n)
        if self._log:
            hidden = 0.0 if gap_density is None else gap_density[ACCEL].max() ** 2 * seconds
            self._log.add(self.stamp, motion, change, table[:, :6], hidden, cover)
        if self.trail:
            moved = Motion(travel_n, acceleration_n * seconds, turn_about_vertical(change[0]))
            self.trail.add(self.stamp - round(seconds * SECOND), self.stamp, moved)

        self._age += seconds
        share = min(seconds / min(self._age, VERTICAL_MEMORY), 1.0)
        up_b = self.usual_up_b + share * (mat_nb[2] - self.usual_up_b)
        self.usual_up_b = up_b / (math.hypot(*up_b.tolist()) or 1.0)
        self.mat_nb, self._velocity_at_step = mat_nb, strapdown.velocity_n
        self._position_at_step = strapdown.position_n
        self._seconds, self._samples = 0.0, []
        self._seconds_for_aids += seconds

    def _cross_gap(self, values: Row, variances: Row, dt: float, cover: gaps.Cover | None) -> None:
        """Bridge a short gap or coast over a long one, and count the unseen motion as noise."""
        self.gaps += 1
        strapdown = self.strapdown
        acceleration_n = np.subtract(strapdown.force_n, (0.0, 0.0, strapdown.gravity))
        density = gaps.unseen_density(
            dt,
            change=np.subtract(values, self.values),
            scatter=np.add(variances, self._recent.scatter if self._recent else 0.0),
            motion=np.concatenate([strapdown.rate_b, acceleration_n @ self.mat_nb]),
        )
        self._seconds = dt
        if cover:
            density[GYRO] = 0.0
            self._follow_cover(values, density, cover)
        else:
            (strapdown.step if dt <= gaps.LONGEST_BRIDGE else strapdown.coast)(values, dt)
            self.propagate(density)
        # A gap shows the aids nothing.
        self._seconds_for_aids = min(self._seconds_for_aids, self.interval)

    def _follow_cover(self, values: Row, density: Array, cover: gaps.Cover) -> None:
        self.strapdown.jump(cover.travel_n.tolist(), cover.turn)
        self.strapdown.step(values, 0.0)
        self.propagate(density, cover)
        self.widen_position(cover.travel_sigma**2 * np.diag([1.0, 1.0, 0.01]))
        self.widen_tilt(cover.tilt_sigma)
        self.widen_heading(cover.turn_sigma**2)

    def carry(self, velocity_b: Array) -> None:
        """Move the position by this velocity from now on. The caller adds the error of that."""
        self.strapdown.carried_b = tuple(velocity_b.tolist())

    def add_to_position_error(self, rows: Array, noise: Array) -> None:
        """The carried position's error grows by rows @ error, and by noise of this covariance."""
        covariance = self.full_covariance
        covariance[DP] += rows.dot(covariance)
        covariance[:, DP] += covariance.dot(rows.T)
        self._widen(DP, noise)

    # Correction

    def velocity_rows(self) -> Array:
        """Return the rows of the velocity's error, less the part that is an attitude error.

        A robot knows its velocity in its own axes, which says nothing of how those are turned.
        """
        rows = np.zeros((3, self.size))
        rows[:, DV] = _EYE
        rows[:, EPS] = skew(self.strapdown.velocity_n)
        return rows

    def expected(self, rows: Array) -> Array:
        """Return the covariance of `rows` @ error."""
        return np.asarray(rows.dot(self.full_covariance).dot(rows.T))

    def miss(self, measurement: Measurement) -> float:
        """Return the chi-square of the residual: how implausible the measurement is."""
        rows, residual, noise = measurement
        return float(residual @ np.linalg.solve(self.expected(rows) + noise, residual))

    def observe(
        self, measurement: Measurement, gate: float = math.inf, reach: Reach | GainRule = Reach.ALL
    ) -> Innovation:
        """Correct the state, unless the chi-square of the residual is above `gate`."""
        self.propagate()
        rows, residual, noise = measurement
        spread = self.full_covariance.dot(rows.T)
        expected = rows.dot(spread) + noise
        inverse = np.linalg.inv(expected)
        is_used = bool(residual @ inverse @ residual <= gate)
        innovation = Innovation(math.hypot(*residual.tolist()), float(expected.trace()), is_used)
        if not is_used:
            return innovation
        gain = self._within(reach, spread.dot(inverse))
        kept = np.eye(self.size) - gain.dot(rows)  # Joseph's form, which is right for any gain
        covariance = kept.dot(self.full_covariance).dot(kept.T) + gain.dot(noise).dot(gain.T)
        self._correct(gain.dot(residual), covariance)
        return innovation

    def _within(self, reach: Reach | GainRule, gain: Array) -> Array:
        """Return the Kalman gain without what it may not change (a Schmidt-Kalman filter)."""
        if not isinstance(reach, Reach):
            gain = reach(gain)
        elif reach is Reach.NOT_HEADING or reach is Reach.TILT:
            gain = gain - self._heading_part(gain, self.usual_up_b)
        elif reach is Reach.ONLY_HEADING:
            gain[:SIZE] = self._heading_part(gain, self.mat_nb[2])[:SIZE]
        if reach is Reach.TILT:
            gain[GAINS] = 0.0
        if self.strapdown.carried_b is not None and isinstance(reach, Reach):
            # A newly learnt bias also shows how far the heading has drifted. But the position has
            # followed that heading, so to take the drift back would only put a kink in the track.
            if reach is Reach.ALL:
                gain = gain - np.outer(self.turn_of_velocity(), gain[HEADING])
            gain[DP] = gain[SIZE:] = 0.0
        gain[UNESTIMATED] = 0.0
        if not self.learns_bias:
            gain[BA] = gain[BG] = 0.0
        return gain

    def _heading_part(self, gain: Array, up_b: Array) -> Array:
        """Return the part of a gain that turns the track, or changes the bias about `up_b`.

        With 1 rad of heading error goes a velocity error of up x v, and a position error of
        P[DP, HEADING] / P[HEADING, HEADING].
        """
        turn = self.turn_of_velocity()
        turn[DP] = self.full_covariance[DP, HEADING] / self.full_covariance[HEADING, HEADING]
        part = turn[:, None] * gain[HEADING]
        part[BG] = up_b[:, None] * up_b.dot(gain[BG])
        return np.asarray(part)

    def turn_of_velocity(self) -> Array:
        """Return the error that a heading error of 1 rad makes, in heading and velocity."""
        turn = np.zeros(self.size)
        turn[HEADING], turn[DV] = 1.0, states.turned_left(self.strapdown.velocity_n)
        return turn

    def _correct(self, error: Array, covariance: Array) -> None:
        """Take an estimated error out of the solution, and move the covariance along with it."""
        strapdown = self.strapdown
        quat_nb, velocity_n = strapdown.quat_nb, strapdown.velocity_n
        own_error = self.velocity_rows().dot(error)
        strapdown.correct(error.tolist())
        # Subtracting dv is right only for a small attitude error. So turn the velocity exactly:
        # v' = exp(-eps) (v - (dv + skew(v) eps)).
        turn = quat_from_rotvec(*(-error[EPS]).tolist())
        strapdown.velocity_n = rotate(turn, tuple((velocity_n - own_error).tolist()))
        strapdown.gains = (strapdown.gains + error[GAINS]).tolist()
        for added in self._added:
            added.values -= error[added.index]

        jacobian = states.reset_jacobian(error, velocity_n, strapdown.velocity_n)
        self._set_covariance(jacobian.dot(covariance).dot(jacobian.T))
        self._corrections[:3] -= error[DP]
        self._corrections[3] -= error[HEADING]
        if strapdown.gravity * math.hypot(*error[TILT]) + math.hypot(*error[BA]) > LARGE_CORRECTION:
            self.revised_at = self.stamp
        self._solution_changed()
        if self.history:
            self.history.correct(quat_nb)

    def take_corrections(self) -> Corrections:
        """Return the corrections since the last call."""
        corrections, self._corrections = self._corrections, np.zeros(5)
        return Corrections(corrections[:3], *corrections[3:].tolist())

    # The named resets: all that changes the filter and is no measurement

    def undo_turn(self, rate_b: Array, seconds: float) -> None:
        """Take out the heading that this rate has added while the array is known to have stood."""
        self.propagate()
        up_b = self.mat_nb[2]
        self.strapdown.correct([0.0] * HEADING + [seconds * float(up_b @ rate_b)] + [0.0] * 6)
        self._solution_changed()
        # What the error of the bias has added in that time is gone too.
        move = np.eye(self.size)
        move[HEADING, BG] = -seconds * up_b
        self._set_covariance(move.dot(self.full_covariance).dot(move.T))

    def widen_position(self, covariance: Array) -> None:
        self._widen(DP, covariance)

    def widen_velocity(self, covariance: Array) -> None:
        self._widen(DV, covariance)

    def widen_tilt(self, sigma: float) -> None:
        self._widen(TILT, sigma**2 * np.eye(2))

    def widen_acceleration(self, sigma: float) -> None:
        """The acceleration has proved wrong by so many m/s^2. Doubt all that may have caused it."""
        tilt, along = sigma / self.strapdown.gravity, np.outer(self.usual_up_b, self.usual_up_b)
        self.widen_tilt(tilt)
        self._widen(BA, sigma**2 * along)
        self._widen(BG, (tilt / TIPPING_TIME) ** 2 * (_EYE - along))

    def widen_heading(self, variance: float) -> None:
        turn = self.turn_of_velocity()
        self._set_covariance(self.full_covariance + variance * np.outer(turn, turn))

    def widen_gyro_bias(self, covariance: Array) -> None:
        self._widen(BG, covariance)

    def widen_biases(self) -> None:
        """The sensors may have been switched off and on."""
        self._widen(BG, np.diag(NEW_BIAS[GYRO] ** 2))
        self._widen(BA, np.diag(NEW_BIAS[ACCEL] ** 2))

    def change_prior(self, row: Array, change: float) -> None:
        """The constant `row` @ error has had so much more variance, ever since the start.

        So the errors that it has caused until now change with it.
        """
        tied = self.full_covariance.dot(row)
        effect = tied / variance if (variance := row.dot(tied)) > 0 else row
        self._set_covariance(self.full_covariance + change * np.outer(effect, effect))

    def redefine(self, added: AddedStates, rows: Array, noise: Array) -> None:
        """The errors of these states become rows @ error, plus noise of this covariance."""
        covariance = self.full_covariance
        covariance[added.index] = rows.dot(covariance)
        covariance[:, added.index] = covariance.dot(rows.T)
        self._widen(added.index, noise)

    def announce_jump(self, shift_n: Array, turn: float, is_reset: bool = False) -> None:
        """The position or the course is about to change by this, though the robot does not move.

        With `is_reset`, its error is dropped as well.
        """
        for listener in self.jump_listeners:
            listener(shift_n, turn, is_reset)

    def widen_all(self, factor: float) -> None:
        """A measurement that is beyond doubt has shown the covariance to be too small."""
        self._set_covariance(self.full_covariance * factor)

    def set_bias(self, bias: Bias) -> None:
        self._reset_covariance(BG, bias.gyro_covariance)
        self._reset_covariance(BA, bias.accel_covariance)
        self.strapdown.bias = [*bias.gyro.tolist(), *bias.accel.tolist()]
        self._solution_changed()

    def level(self, force_b: Row) -> None:
        """Take a rough tilt from this specific force. The heading stays."""
        self.propagate()
        size = math.hypot(*force_b)
        self._turn(shortest_turn(self.mat_nb @ force_b / size if size else _UP, _UP))
        self._reset_covariance(TILT, ROUGH_TILT**2 * np.eye(2))

    def set_velocity(self, velocity_n: Vector, covariance: Array) -> None:
        self._reset_covariance(DV, covariance)
        self.strapdown.velocity_n = velocity_n
        self._solution_changed()

    def set_heading_variance(self, variance: float) -> None:
        """Keep the heading, but replace its error by a new one that is tied to no other."""
        self.turn_heading(0.0, variance)

    def turn_heading(self, angle: float, variance: float, gradually: bool = False) -> None:
        """Add this angle to the heading, and give the heading this variance.

        The published heading turns at once, or `gradually` as after a measurement.
        """
        self.propagate()
        self.announce_jump(np.zeros(3), angle or TINY, is_reset=True)
        self._corrections[3 if gradually else 4] += angle
        move = np.eye(self.size)
        move[:, HEADING] -= self.turn_of_velocity()  # drops the old heading's error
        self._set_covariance(move @ self.full_covariance @ move.T)
        self.turn_axes(angle)
        self.widen_heading(variance + TINY)
        if self._log:
            self._log.axes += angle

    def turn_axes(self, angle: float) -> None:
        """Turn attitude and velocity about the vertical, with their errors. The position stays."""
        self.propagate()
        mat, move = about_vertical(angle), np.eye(self.size)
        for vector in (DV, EPS, EARTH):
            move[vector, vector] = mat
        self.mat_nb_start = mat @ self.mat_nb_start
        self.strapdown.velocity_n = tuple((mat @ self.strapdown.velocity_n).tolist())
        self._turn(mat)
        self._set_covariance(move @ self.full_covariance @ move.T)

    def set_position(self, position: Row = ZERO, covariance: Array = 0 * _EYE) -> None:
        self.propagate()
        self.announce_jump(np.subtract(position, self.strapdown.position_n), 0.0, is_reset=True)
        self._reset_covariance(DP, covariance + TINY * _EYE)
        self.strapdown.position_n = self._position_at_step = position[0], position[1], position[2]
        if self.mean is not None:
            self.mean[DP] = 0.0

    def shift_position(self, shift_n: Array) -> None:
        """Revise the way that the position was carried. The published one follows gradually."""
        self.propagate()
        self.strapdown.shift(shift_n.tolist())
        self._position_at_step = self.strapdown.position_n
        self._corrections[:3] += shift_n

    def _widen(self, index: slice, covariance: Array) -> None:
        self.full_covariance[index, index] += covariance
        self.steps += 1

    def _reset_covariance(self, index: slice, covariance: Array) -> None:
        """Give these states this covariance, and cut their ties to the others."""
        self.propagate()
        self.full_covariance[index] = self.full_covariance[:, index] = 0.0
        self._widen(index, covariance)

    def _turn(self, mat: Array) -> None:
        self.strapdown.quat_nb = quat_from_mat(mat @ self.mat_nb)
        self._solution_changed()
        if self.history:
            self.history.clear(self.stamp)

    def _solution_changed(self) -> None:
        self.strapdown.step(self.values, 0.0)
        self.mat_nb = mat_from_quat(self.strapdown.quat_nb)
        self._velocity_at_step = self.strapdown.velocity_n
        self._position_at_step = self.strapdown.position_n

    def _set_covariance(self, covariance: Array) -> None:
        self.full_covariance = (covariance + covariance.T) / 2
        self.steps += 1
