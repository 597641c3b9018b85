"""What the array itself is: its bias, gain, axes, origin and time.

Only differences between sensors show, so the models leave these open. As in a survey network, a
datum fixes them: for each parameter, a weighted mean over the models is held at a target,

    sum of share (parameter - zero) = target

and after each block all models are shifted together until that holds. So the array follows from the
present models. When a wrong model is put right, so is the array.

- Axes, origin and time are the mean of the datum sensors: those that shared the array's axes before
  it first moved. One whose parameter has changed gives up its share in it.
- The gain about each axis is the mean of all sensors, however they are mounted. Any other sensor
  joins it once the motion has shown its own.
- The bias starts as the datum sensors' mean, and then moves with the mean of all sensors' changes.
  Each counts by its stability, as in an ensemble of clocks.
- A `reference` has all the shares.

When a sensor comes or goes, the target is set to the new mean, so that the array does not move.
Only one that joins the gain moves it, which is no step at rest, and a small one in a turn.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.calibration.record import DEFAULT_WALK
from imu_array_ros.core.fusion.arithmetic import median, per_axis, per_triad, shares
from imu_array_ros.core.fusion.model.mounting import TURNED
from imu_array_ros.core.fusion.model.sensor_model import (
    DRIFT,
    GAINS,
    LAG,
    OFFSET,
    SCALES,
    SIGNIFICANT,
    SIZE,
    TIMING,
)
from imu_array_ros.core.fusion.sensor import Sensor
from imu_array_ros.core.types import GYRO, Array

NOISY_MEMBER = 6.0
"""A sensor's share falls once its noise variance is this many times the best one's. The errors of
its model would otherwise bring its noise into the array."""
SHAKEN_MEMBER = 50.0
"""The same for a variance that may be vibration, most of which cancels."""
STEP_CHANGES = 10
"""How often the error of a coarse converter changes in half a second of gentle motion."""
SETTLING_AT_REST, SETTLING_IN_MOTION = 5.0, 30.0
"""s after the start. Until then, offsets change because they are being learnt, not by drift."""
SETTLED_TIME = 0.5
"""s. An offset has settled once it is known as well as a mean over this time is."""
LOCKING_TIME = 5.0
"""s. A shorter time would bring more of the reference's own noise into the output."""
BIAS_MEMORY = 600.0
"""s. Changes of the offsets that are older than this stay as they were weighted then."""
KNOWN_SCALE = 0.004
"""The sigma of a sensor's scale, against the array's, from which it may join the gain."""
_IS_ANGLE, _IS_SCALE = np.zeros((2, SIZE), bool)
_IS_ANGLE[GAINS], _IS_ANGLE[SCALES], _IS_SCALE[SCALES] = True, False, True
ODD = np.where(_IS_ANGLE, TURNED, np.inf)
ODD[SCALES], ODD[LAG], ODD[DRIFT] = 0.04, 0.04, 4e-4
"""A sensor whose rotation, scale, lag or drift is this far from the others' gives up its share in
it."""
SCALE_SPREADS = 4.0
"""A scale is odd only if it is also this many times further out than the others' are apart."""
TRIAD_OF = np.r_[[0] * 3, [1] * 3, [0] * 9, [1] * 12, 0, 0]
"""The triad that each parameter is learnt from."""
_IS_OFFSET = np.arange(SIZE) < OFFSET.stop
_REFERENCE_WEIGHT = 1e9


@dataclass
class Membership:
    """One sensor's part in the datum. Arrays hold one entry for each parameter."""

    weights: Array = field(default_factory=lambda: np.ones(2))  # (2,) less than 1 if it is noisy
    defines: Array = field(default_factory=lambda: np.zeros(SIZE, bool))
    may_join: Array = field(default_factory=lambda: _IS_SCALE.copy())  # it has had no share yet
    is_outlier: Array = field(default_factory=lambda: np.zeros(SIZE, bool))
    zero: Array = field(default_factory=lambda: np.zeros(SIZE))  # the offsets when it joined
    lacks_zero: Array = field(default_factory=lambda: _IS_OFFSET.copy())
    is_member: Array = field(default_factory=lambda: np.zeros(SIZE, bool))
    shares: Array = field(default_factory=lambda: np.zeros(SIZE))


_NO_MEMBER = Membership()


class GyroGains(NamedTuple):
    """Each gyro's gain over the array's, about the array's axes. Arrays are (K, 3)."""

    values: Array
    doubts: Array  # the sigma of each
    shares: Array  # in the array's gain; 0 if the motion has not shown this one
    is_outlier: Array

    @property
    def sigmas(self) -> Array:
        """(3,): the error of their mean, as their scatter shows it.

        sigma^2 = sum of share^2 ((value - mean)^2 - (2 doubt)^2) / (1 - share)
        """
        weights = shares(self.shares)
        apart = self.values - (weights * self.values).sum(axis=0)
        squares = np.maximum(apart**2 - (2 * self.doubts) ** 2, 0.0)
        return np.asarray(
            np.sqrt((weights**2 * squares / np.maximum(1 - weights, 1e-9)).sum(axis=0))
        )


class Datum:
    def __init__(self) -> None:
        self.members: dict[Sensor, Membership] = {}
        self.began_at_rest = True
        self.has_geometry = False  # some sensor has shown a gain, a lever arm or a lag
        self._target = np.zeros(SIZE)
        self._age = 0.0
        self._phase = np.zeros(6)  # the integral of the reference less the output

    def bias_shares(self, sensors: list[Sensor]) -> Array:
        """Return (K, 6): each sensor's share in the changes of the array's bias."""
        return np.array([self.members.get(sensor, _NO_MEMBER).shares[OFFSET] for sensor in sensors])

    def gyro_gains(self, sensors: list[Sensor]) -> GyroGains:
        members, scales = [self.members.get(each, _NO_MEMBER) for each in sensors], SCALES[0]
        doubts = np.array([each.model.sigmas[scales] for each in sensors])
        return GyroGains(
            1 + _parameters(sensors)[:, scales],
            doubts,
            np.array([each.defines[scales] * each.weights[0] for each in members])
            * ((doubts < KNOWN_SCALE) & (not any(each.is_reference for each in sensors))),
            np.array([each.is_outlier[scales] for each in members]),
        )

    @property
    def steering(self) -> Array:
        """(6,) What is added to the output, so that its integral follows that of the reference."""
        return self._phase / LOCKING_TIME

    def lock(self, sensors: list[Sensor], levels: Array, seconds: float) -> None:
        """Integrate the reference's distance from the output, as a phase-locked loop does.

        The offsets alone would let that integral walk, by what the others' biases move before the
        models have followed. `levels` (K, 6) are the block's mean residuals, or 0 if not known.
        """
        distance = -self.steering
        for sensor, level in zip(sensors, levels, strict=True):
            if sensor.is_reference:
                distance = distance + level * self.members[sensor].is_member[OFFSET]
        self._phase = self._phase + distance * min(seconds, LOCKING_TIME)

    def add(self, sensor: Sensor, sensors: list[Sensor]) -> None:
        """Make it a datum sensor. Only those of the first block share in the bias."""
        sensor.model.reopened[:], sensor.is_datum_sensor = False, True
        self.members[sensor] = Membership(
            _noise_weights(sensor, sensors), np.ones(SIZE, bool), np.zeros(SIZE, bool)
        )
        if not self._age:
            is_unplaced = [bool(problem) for problem in sensor.mounting.problems]
            self.members[sensor].lacks_zero[OFFSET] = np.repeat(is_unplaced, 3)

    def remove(self, sensor: Sensor) -> None:
        """Undo the share of a sensor that turns out never to have had the array's axes or units.

        What it gave to the bias at rest is a constant, which consumers have measured, and stays.
        What it gave since the last rest came from a wrong model, and goes.
        """
        member = self.members.get(sensor)
        if member is None:
            return
        self._target[member.defines & _IS_SCALE] = 0.0
        member.defines[SCALES] = member.is_member[SCALES] = False
        member.may_join, member.is_outlier[:] = _IS_SCALE.copy(), False
        if not sensor.is_datum_sensor:
            return
        sensor.is_datum_sensor = False
        undone = ~_IS_OFFSET | (not self.began_at_rest)
        member.defines[:] = member.is_member[undone] = False
        self._target[undone] = 0.0
        for other in self.members.values():
            other.zero[undone] = 0.0
        if self.began_at_rest:
            member.is_member[GYRO], member.lacks_zero[GYRO] = False, True
            self._count_from_last_rest()

    def _count_from_last_rest(self) -> None:
        """Let the gyros' bias be that of the last rest, plus the members' changes since."""
        for sensor, member in self.members.items():
            model = sensor.model
            offset = model.last_rest.offset if model.last_rest else model.parameters[GYRO]
            member.zero[GYRO] = offset - self._target[GYRO]

    def shift_bias(self, sensors: list[Sensor], step: Array) -> None:
        """Add a step (6,) to all offsets, which takes it off the array's bias."""
        for sensor in sensors:
            sensor.model.parameters[OFFSET] += step
        self._target[OFFSET] += step

    def renew_shares(self, sensors: list[Sensor], equal: bool) -> None:
        """Renew the members and their shares. Call it before the models learn from a block."""
        gone = [self.members.pop(sensor) for sensor in list(self.members) if sensor not in sensors]
        changed, joins = np.zeros(SIZE, bool), np.zeros((len(sensors), SIZE), bool)
        for member in gone:
            changed |= member.is_member
        weights = np.zeros((len(sensors), SIZE))
        for sensor, own, joined in zip(sensors, weights, joins, strict=True):
            member = self.members.get(sensor) or self.members.setdefault(sensor, Membership())
            is_member = self._membership(sensor, member, sensors)
            joined[:] = _join_gain(sensor, member)
            is_member |= joined
            changed |= is_member != member.is_member
            member.is_member = is_member
            own[:] = is_member * (1.0 if equal else member.weights[TRIAD_OF])
            if not equal and self._is_settled:
                own[OFFSET] *= per_axis(
                    np.square(DEFAULT_WALK) / sensor.stability.steady_walk_squared
                )
            if sensor.is_reference:
                own[:] = is_member * _REFERENCE_WEIGHT
        weights = shares(weights)
        for sensor, own in zip(sensors, weights, strict=True):
            self.members[sensor].shares = own
        # The target stands for those that have left. A joiner adds its own gain in full.
        self._target *= 1 - (weights * joins).sum(axis=0)
        changed &= ~joins.any(axis=0)
        if not self.has_geometry:  # none is applied, so the array is where it always was
            changed &= _IS_OFFSET
        if changed.any():
            self._target[changed] = self._mean(sensors)[changed]

    def _membership(self, sensor: Sensor, member: Membership, sensors: list[Sensor]) -> Array:
        """Return the parameters in which a sensor has a share now."""
        model = sensor.model
        if sensor.has_own_clock and not sensor.is_reference:
            member.defines[TIMING] = False
        if model.reopened.any():
            member.defines &= ~model.reopened
            member.lacks_zero |= model.reopened & _IS_OFFSET
            model.reopened[:] = False
        if member.lacks_zero.any():
            is_learnt = np.array([triad.is_active for triad in sensor.triads])[TRIAD_OF]
            # While an offset is still being learnt, its changes are not those of the bias.
            is_learnt[OFFSET] &= (
                model.sigmas[OFFSET] ** 2 < sensor.noise.density_squared / SETTLED_TIME
            )
            joins = member.lacks_zero & is_learnt
            member.zero[joins] = (model.parameters - self._target)[joins]
            member.lacks_zero &= ~joins
            if joins.any() and not member.defines.any():
                member.weights = _noise_weights(sensor, sensors)
        is_blended = np.array([triad.is_blended for triad in sensor.triads]) & sensor.is_available
        return np.asarray(
            is_blended[TRIAD_OF] & np.where(_IS_OFFSET, ~member.lacks_zero, member.defines)
        )

    @property
    def _is_settled(self) -> bool:
        return self._age > (SETTLING_AT_REST if self.began_at_rest else SETTLING_IN_MOTION)

    def _mean(self, sensors: list[Sensor]) -> Array:
        memberships = [self.members[sensor] for sensor in sensors]
        weights, zeros = (
            np.array([s.shares for s in memberships]),
            np.array([s.zero for s in memberships]),
        )
        mean = (weights * (_parameters(sensors) - zeros)).sum(axis=0)
        return np.where(weights.any(axis=0), mean, self._target)

    def hold(self, sensors: list[Sensor], seconds: float) -> None:
        """Shift all models so that the datum holds. Call it after they have learnt from a block."""
        shift = self._mean(sensors) - self._target
        # A gain is a matrix, so its shift is undone by a product: (I + gain) (I + shift)^-1.
        regain = np.linalg.inv(np.eye(3) + shift[GAINS].reshape(2, 3, 3))
        shift[GAINS] = 0.0
        self._age += seconds
        fading = seconds / BIAS_MEMORY if self._is_settled else 1.0
        for sensor in sensors:
            if sensor.mounting.problems[0] and sensor.mounting.problems[1]:
                continue  # its model has not begun
            model, member = sensor.model, self.members[sensor]
            model.parameters -= shift
            model.gains[:] = model.gains @ regain + (regain - np.eye(3))
            member.zero[OFFSET] += fading * (model.parameters - member.zero - self._target)[OFFSET]
        self._drop_outliers(sensors)

    def _drop_outliers(self, sensors: list[Sensor]) -> None:
        """Keep the mean robust. Of two sensors that are far apart, the first is taken as right.

        That does not hold for their scales, whose mean is the best guess in either order.
        """
        defining = [each for each in sensors if self.members[each].is_member[OFFSET.stop :].any()]
        if len(defining) < 2 or (np.ptp(values := _parameters(defining), axis=0) < ODD).all():
            return
        members = np.array([self.members[sensor].is_member for sensor in defining])
        first = values[members.argmax(axis=0), np.arange(SIZE)]
        centre = np.where(members.sum(axis=0) > 2, median(values, members), first)
        distances = np.abs(values - centre) * members
        second = np.sort(distances, axis=0)[-2]
        known = members & (np.array([sensor.model.sigmas for sensor in defining]) < KNOWN_SCALE)
        of_scales = np.where(known.sum(axis=0) > 2, SCALE_SPREADS * second, np.inf)
        limits = np.maximum(ODD, np.where(_IS_SCALE, of_scales, 0.0))
        for sensor, own in zip(defining, distances, strict=True):
            odd = own > limits + SIGNIFICANT * sensor.model.sigmas
            odd[_IS_ANGLE] = odd[_IS_ANGLE].any()  # a rotation is in all of them
            odd[TIMING] = odd[TIMING].any()
            if odd.any() and not sensor.is_reference:
                member = self.members[sensor]
                member.defines[odd] = member.is_member[odd] = False
                member.is_outlier |= odd
                self._target[odd] = 0.0


def _parameters(sensors: list[Sensor]) -> Array:
    """Return (K, SIZE). A scale is the length of its column of the gain, which no turn changes."""
    values = np.array([sensor.model.parameters for sensor in sensors])
    columns = values[:, GAINS].reshape(-1, 2, 3, 3) + np.eye(3)
    values[:, SCALES] = np.sqrt(np.square(columns).sum(axis=2)) - 1
    return values


def _join_gain(sensor: Sensor, member: Membership) -> Array:
    """Give a sensor a share in each scale that the motion has now shown. Return those (SIZE,)."""
    if not (member.may_join.any() and sensor.is_proved and sensor.is_available):
        return np.zeros(SIZE, bool)
    is_active = np.array([triad.is_active for triad in sensor.triads])[TRIAD_OF]
    joins = member.may_join & is_active & (sensor.model.sigmas < KNOWN_SCALE)
    member.defines |= joins
    member.may_join &= ~joins
    return np.asarray(joins)


def _noise_weights(sensor: Sensor, sensors: list[Sensor]) -> Array:
    """Return (2,): 1 for a triad that is about as quiet as the best, and less for a noisy one."""

    def variances(of: Sensor) -> Array:
        """Return (2, 2): those of a mean over `SETTLED_TIME` when it is quiet, and with its
        shaking."""
        stepping = np.square(of.coarse_steps) / 12 / STEP_CHANGES
        return np.asarray(
            per_triad(np.array([of.noise.at_rest, of.noise.white])) / 3 / SETTLED_TIME + stepping
        )

    others = [np.where([t.is_placed for t in s.triads], variances(s), np.inf) for s in sensors]
    best = np.min([variances(sensor), *others], axis=0)
    weights = np.array([[NOISY_MEMBER], [SHAKEN_MEMBER]]) * best / variances(sensor)
    return np.asarray(np.minimum(weights.min(axis=0), 1.0) ** 2)
