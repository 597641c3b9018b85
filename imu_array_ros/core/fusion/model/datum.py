"""What the array itself is: its bias, gain, axes, origin and time.

Only differences between sensors show, so the models leave these open. As in a survey network, a
datum fixes them: for each parameter, a weighted mean over the models is held at a target,

    sum of share (parameter - zero) = target

and after each block all models are shifted together until that holds. So the array follows from the
present models. When a wrong model is put right, so is the array.

- Gain, axes, origin and time are the mean of the founders: the sensors that shared the array's
  axes before it first moved. A founder whose parameter has changed gives up its share in it.
- The bias starts as the founders' mean, and then moves with the mean of all sensors' changes. Each
  counts by its stability, as in an ensemble of clocks.
- A `reference` has all the shares.

When a sensor comes or goes, the target is set to the new mean, so that the array does not move.
"""

from dataclasses import dataclass, field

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
from imu_array_ros.core.fusion.sensor import Sensor, State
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
_IS_ANGLE = np.zeros(SIZE, bool)
_IS_ANGLE[GAINS], _IS_ANGLE[SCALES] = True, False
ODD = np.where(_IS_ANGLE, TURNED, np.inf)
ODD[SCALES], ODD[LAG], ODD[DRIFT] = 0.04, 0.04, 4e-4
"""A founder whose rotation, scale, lag or drift is this far from the others' gives up its share in
it."""
TRIAD_OF = np.r_[[0] * 3, [1] * 3, [0] * 9, [1] * 12, 0, 0]
"""The triad that each parameter is learnt from."""
_IS_OFFSET = np.arange(SIZE) < OFFSET.stop
_REFERENCE_SAY = 1e9


@dataclass
class Seat:
    """One sensor's part in the datum. Arrays hold one entry for each parameter."""

    say: Array = field(default_factory=lambda: np.ones(2))  # (2,) less than 1 if it is noisy
    founds: Array = field(default_factory=lambda: np.zeros(SIZE, bool))
    zero: Array = field(default_factory=lambda: np.zeros(SIZE))  # the offsets when it joined
    lacks_zero: Array = field(default_factory=lambda: _IS_OFFSET.copy())
    is_member: Array = field(default_factory=lambda: np.zeros(SIZE, bool))
    shares: Array = field(default_factory=lambda: np.zeros(SIZE))


_NO_SEAT = Seat()


class Datum:
    def __init__(self) -> None:
        self.seats: dict[Sensor, Seat] = {}
        self.began_at_rest = True
        self.origin = np.zeros(6)  # see `sensor_model`
        self.has_geometry = False  # some sensor has shown a gain, a lever arm or a lag
        self._target = np.zeros(SIZE)
        self._age = 0.0
        self._phase = np.zeros(6)  # the integral of the reference less the output

    def bias_shares(self, sensors: list[Sensor]) -> Array:
        """Return (K, 6): each sensor's share in the changes of the array's bias."""
        return np.array([self.seats.get(sensor, _NO_SEAT).shares[OFFSET] for sensor in sensors])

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
                distance = distance + level * self.seats[sensor].is_member[OFFSET]
        self._phase = self._phase + distance * min(seconds, LOCKING_TIME)

    def admit(self, sensor: Sensor, sensors: list[Sensor]) -> None:
        """Make a sensor one of the founders. Only those of the first block share in the bias."""
        sensor.model.reopened[:], sensor.is_founder = False, True
        self.seats[sensor] = Seat(_say(sensor, sensors), founds=np.ones(SIZE, bool))
        if not self._age:
            self.seats[sensor].lacks_zero[OFFSET] = np.repeat(
                [bool(p) for p in sensor.mounting.problems], 3
            )

    def expel(self, sensor: Sensor) -> None:
        """Undo the share of a founder that turns out never to have had the array's axes or units.

        What it gave to the bias at rest is a constant, which consumers have measured, and stays.
        What it gave since the last rest came from a wrong model, and goes.
        """
        seat = self.seats.get(sensor)
        if seat is None or not sensor.is_founder:
            return
        sensor.is_founder = False
        undone = ~_IS_OFFSET | (not self.began_at_rest)
        seat.founds[:] = seat.is_member[undone] = False
        self._target[undone] = 0.0
        for other in self.seats.values():
            other.zero[undone] = 0.0
        if self.began_at_rest:
            seat.is_member[GYRO], seat.lacks_zero[GYRO] = False, True
            self._count_from_last_rest()

    def _count_from_last_rest(self) -> None:
        """Let the gyros' bias be that of the last rest, plus the members' changes since."""
        for sensor, seat in self.seats.items():
            model = sensor.model
            offset = model.parameters[GYRO]
            if model.gyro_at_rest is not None:
                offset = model.gyro_at_rest - self.origin[GYRO]
            seat.zero[GYRO] = offset - self._target[GYRO]

    def shift_bias(self, sensors: list[Sensor], step: Array) -> None:
        """Add a step (6,) to all offsets, which takes it off the array's bias."""
        for sensor in sensors:
            sensor.model.parameters[OFFSET] += step
        self._target[OFFSET] += step

    def seat(self, sensors: list[Sensor], equal: bool) -> None:
        """Renew the members and their shares. Call it before the models learn from a block."""
        gone = [self.seats.pop(sensor) for sensor in list(self.seats) if sensor not in sensors]
        changed = np.zeros(SIZE, bool)
        for seat in gone:
            changed |= seat.is_member
        says = np.zeros((len(sensors), SIZE))
        for sensor, say in zip(sensors, says, strict=True):
            seat = self.seats.get(sensor) or self.seats.setdefault(sensor, Seat())
            is_member = self._membership(sensor, seat, sensors)
            changed |= is_member != seat.is_member
            seat.is_member = is_member
            say[:] = is_member * (1.0 if equal else seat.say[TRIAD_OF])
            if not equal and self._is_settled:
                say[OFFSET] *= per_axis(
                    np.square(DEFAULT_WALK) / sensor.stability.steady_walk_squared
                )
            if sensor.is_reference:
                say[:] = is_member * _REFERENCE_SAY
        for sensor, own in zip(sensors, shares(says), strict=True):
            self.seats[sensor].shares = own
        if not self.has_geometry:  # none is applied, so the array is where it always was
            changed &= _IS_OFFSET
        if changed.any():
            self._target[changed] = self._mean(sensors)[changed]

    def _membership(self, sensor: Sensor, seat: Seat, sensors: list[Sensor]) -> Array:
        """Return the parameters in which a sensor has a share now."""
        model = sensor.model
        if sensor.has_own_clock and not sensor.is_reference:
            seat.founds[TIMING] = False
        if model.reopened.any():
            seat.founds &= ~model.reopened
            seat.lacks_zero |= model.reopened & _IS_OFFSET
            model.reopened[:] = False
        if seat.lacks_zero.any():
            is_learnt = np.array([triad.state is State.ACTIVE for triad in sensor.triads])[TRIAD_OF]
            # While an offset is still being learnt, its changes are not those of the bias.
            is_learnt[OFFSET] &= (
                model.sigmas[OFFSET] ** 2 < sensor.noise.density_squared / SETTLED_TIME
            )
            joins = seat.lacks_zero & is_learnt
            seat.zero[joins] = (model.parameters - self._target)[joins]
            seat.lacks_zero &= ~joins
            if joins.any() and not seat.founds.any():
                seat.say = _say(sensor, sensors)
        is_blended = np.array([triad.is_blended for triad in sensor.triads]) & sensor.is_available
        return np.asarray(
            is_blended[TRIAD_OF] & np.where(_IS_OFFSET, ~seat.lacks_zero, seat.founds)
        )

    @property
    def _is_settled(self) -> bool:
        return self._age > (SETTLING_AT_REST if self.began_at_rest else SETTLING_IN_MOTION)

    def _mean(self, sensors: list[Sensor]) -> Array:
        seats = [self.seats[sensor] for sensor in sensors]
        parameters = np.array([sensor.model.parameters for sensor in sensors])
        weights, zeros = np.array([s.shares for s in seats]), np.array([s.zero for s in seats])
        mean = (weights * (parameters - zeros)).sum(axis=0)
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
            model, seat = sensor.model, self.seats[sensor]
            model.parameters -= shift
            model.gains[:] = model.gains @ regain + (regain - np.eye(3))
            seat.zero[OFFSET] += fading * (model.parameters - seat.zero - self._target)[OFFSET]
        self._drop_odd_founders(sensors)

    def _drop_odd_founders(self, sensors: list[Sensor]) -> None:
        """Keep the mean robust. Of two founders that are far apart, the first is taken as right."""
        founders = [each for each in sensors if self.seats[each].is_member[OFFSET.stop :].any()]
        values = np.array([sensor.model.parameters for sensor in founders]).reshape(-1, SIZE)
        if len(founders) < 2 or (np.ptp(values, axis=0) < ODD).all():
            return
        members = np.array([self.seats[sensor].is_member for sensor in founders])
        first = values[members.argmax(axis=0), np.arange(SIZE)]
        centre = np.where(members.sum(axis=0) > 2, median(values, members), first)
        for sensor, own, is_member in zip(founders, values, members, strict=True):
            odd = is_member & (np.abs(own - centre) > ODD + SIGNIFICANT * sensor.model.sigmas)
            odd[GAINS] |= (odd & _IS_ANGLE).any()  # a rotation is in all gains
            odd[TIMING] = odd[TIMING].any()
            if odd.any() and not sensor.is_reference:
                seat = self.seats[sensor]
                seat.founds[odd] = seat.is_member[odd] = False
                self._target[odd] = 0.0


def _say(sensor: Sensor, sensors: list[Sensor]) -> Array:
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
    says = np.array([[NOISY_MEMBER], [SHAKEN_MEMBER]]) * best / variances(sensor)
    return np.asarray(np.minimum(says.min(axis=0), 1.0) ** 2)
