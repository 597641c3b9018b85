"""One magnetometer: its corrected field, whether that is trusted, and what is learnt from it.

A trusted reading teaches the learner. One that is not trusted has one of two causes: the field is
disturbed, or the iron on the robot has changed. So it teaches a second learner, the challenger. If
the challenger comes to explain those readings through a turn, it was the iron, and the challenger
takes over. If the readings agree with the gyros again, it is dropped.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.gyro_frame import FieldReading, GyroFrame
from imu_array_ros.core.magnetic.hypotheses import Guesses, power_of_ten
from imu_array_ros.core.magnetic.intake import Intake
from imu_array_ros.core.magnetic.iron import MATRIX, IronSigmas
from imu_array_ros.core.magnetic.learner import IronLearner
from imu_array_ros.core.magnetic.level import (
    ACROSS,
    KNOWN_HEADING,
    KNOWN_IRON,
    UNKNOWN_HEADING_VARIANCE,
    UP,
    LevelField,
)
from imu_array_ros.core.magnetic.record import TYPICAL_FIELD, MagnetometerCalibration, axes_names
from imu_array_ros.core.magnetic.reference import LEAVING_GATE, RETURNING_GATE, Reference
from imu_array_ros.core.magnetic.status import Knowledge, MagnetometerState, MagnetometerStatus
from imu_array_ros.core.rotations import angle_of
from imu_array_ros.core.types import SECOND, Array

NEW_IRON = IronSigmas(hard_iron=1.0, soft_iron=0.01)
"""What a load, a magnet or a steady current may change."""
SHORTEST_CHALLENGE = 10.0
"""Seconds of disagreement before a challenger may take over. Most disturbances end sooner."""
CLEARING_TURN = math.pi
"""rad. A learner whose readings are trusted through this much turning needs no challenger."""
NEW_MOUNTING = math.radians(5.0)
"""If the mounting of the magnetometer's IMU changes by this much, its axes are learnt again."""
LONGEST_LAG = 0.3  # s
EARTH_FIELDS = (0.4, 1.4)
"""The weakest and the strongest field on Earth, in units of TYPICAL_FIELD."""


class Carrier(NamedTuple):
    """The IMU on which a magnetometer sits. Without one, it is the array itself."""

    mat_bs: Array = np.eye(3)
    time_offset: float = 0.0
    is_known: bool = True


@dataclass
class Challenge:
    learner: IronLearner
    seconds: float = 0.0  # of disagreement
    trusted_turn: float = 0.0  # rad, since the last disagreement


class Magnetometer:
    """In each step, call `measure`, and then `learn` with the verdict on that measurement.

    `field` is in units of `TYPICAL_FIELD`. An unscaled field is in the learner's units, which rest
    on a first guess of the sensor's unit. `_scale` gives the factor between the two.
    """

    def __init__(self, name: str, given: MagnetometerCalibration) -> None:
        self.name, self._given = name, given
        self.intake = Intake(given.time_offset or 0.0)
        self.field: LevelField | None = None
        """The last reading in the gyro frame, unless it disagreed with the gyros."""
        self.disturbance = 0.0
        """How far that field has lately changed for no known reason."""
        self.reading: FieldReading | None = None
        self._carrier = Carrier()
        self._verdict = MagnetometerState.IN_USE
        self._previous: FieldReading | None = None
        self.iron_changes = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget all that has been learnt."""
        self._learner: IronLearner | None = None
        self._challenge: Challenge | None = None
        self._unscaled_field: LevelField | None = None  # of the last reading
        self._unscaled_trusted_field: LevelField | None = None  # of the last trusted one
        self.knowledge = Knowledge.NOTHING
        self._reference = Reference()
        self.forget_the_past()

    def forget_the_past(self) -> None:
        """The gyro frame begins anew, so no earlier direction compares with a later one."""
        self._reference.lose_frame()
        self.field = self.reading = self._previous = None
        self.intake.forget_the_past()
        for learner in (self._learner, self._challenge and self._challenge.learner):
            if learner:
                learner.forget_the_past()

    def mount_on(self, carrier: Carrier) -> None:
        self._carrier = carrier
        if self._given.time_offset is None:
            self.intake.time_offset = carrier.time_offset
        learner = self._learner
        if learner and angle_of(learner.guesses.mat_bs.T @ carrier.mat_bs) > NEW_MOUNTING:
            learner.remount(carrier.mat_bs)

    def measure(self, frame: GyroFrame) -> bool:
        """Take the samples that are due. Tell whether there were any."""
        lag = self._learner.best.lag if self._learner else 0.0
        reading = self.intake.take(frame, min(max(lag, -LONGEST_LAG), LONGEST_LAG))
        if reading is None:
            return False
        if self._learner is None:
            guesses = Guesses(self._given, self._carrier.mat_bs, reading.raw)
            stored = guesses.stored()
            self._learner = IronLearner(guesses, stored, from_scratch=not stored)
        self._previous, self.reading = self.reading, reading
        self._unscaled_field = self._learner.field(reading, frame.up_g)
        gate = RETURNING_GATE if self._verdict is MagnetometerState.DISTURBED else LEAVING_GATE
        self.field = None
        for iron in self._learner.plausible:
            comparison = self._reference.compare(reading, iron, frame.bias.sigma)
            if comparison.chi_square < gate:
                noisy = self._unscaled_field.widened((reading.noise / iron.unit) ** 2)
                self.field = self._as_published(noisy)
                self.disturbance = comparison.disturbance * self.field.level / noisy.level
                break
        return True

    def learn(self, verdict: MagnetometerState, frame: GyroFrame) -> None:
        assert self._learner and self.reading and self._unscaled_field
        self._verdict, reading = verdict, self.reading
        previous = self._previous or reading
        turn = float(np.linalg.norm(reading.turned_g - previous.turned_g))
        if verdict is MagnetometerState.IN_USE:
            self._unscaled_trusted_field = self._unscaled_field
            self.knowledge = self._judge_knowledge(self._unscaled_field)
            self._reference.add(reading)
            self._learner.add(reading, frame.bias)
            self._learner.work(frame.bias, reading, frame.up_g)
            self._weaken_challenge(turn)
        else:
            self._challenge = self._challenge or self._new_challenge(self._learner)
            self._challenge.seconds += (reading.stamp - previous.stamp) / SECOND
            self._challenge.trusted_turn = 0.0
            self._teach_challenger(self._challenge, reading, frame)

    def _weaken_challenge(self, trusted_turn: float) -> None:
        if self._challenge:
            self._challenge.trusted_turn += trusted_turn
            if self._challenge.trusted_turn > CLEARING_TURN:
                self._challenge = None

    def _new_challenge(self, learner: IronLearner) -> Challenge:
        """Most likely, only the hard iron has changed. But the challenger allows for anything."""
        same_iron = learner.plausible if learner.strength or self._given.matrix is not None else []
        new_iron = [iron.widened(NEW_IRON, learner.strength or 1.0) for iron in same_iron]
        return Challenge(IronLearner(learner.guesses, new_iron, from_scratch=True))

    def _teach_challenger(
        self, challenge: Challenge, reading: FieldReading, frame: GyroFrame
    ) -> None:
        challenger = challenge.learner
        challenger.add(reading, frame.bias)
        challenger.work(frame.bias, reading, frame.up_g)
        if challenge.seconds < SHORTEST_CHALLENGE or not challenger.explains:
            return
        if challenger.field(reading, frame.up_g).iron_variance < KNOWN_IRON**2:
            self._learner, self._challenge, self._reference = challenger, None, Reference()
            self.iron_changes += 1

    def _as_published(self, field: LevelField) -> LevelField:
        """Scale a field to Earth's, and add the uncertainty of the carrier's mounting."""
        field = field.scaled(self._scale(field))
        if not self._has_mounting:
            field.covariance[ACROSS, ACROSS] += field.level**2 * UNKNOWN_HEADING_VARIANCE
        return field

    @property
    def _has_mounting(self) -> bool:
        return self._carrier.is_known or self._given.matrix is not None

    def _scale(self, field: LevelField) -> float:
        """Return the factor that corrects the first guess of the unit.

        It is a power of ten if that gives a field that Earth can have. Otherwise the unit is
        arbitrary, and the field is taken to be a typical one.
        """
        assert self._learner is not None
        strength = self._learner.strength or math.hypot(field.level, field.vertical)
        scale, sigma = power_of_ten(1 / strength), math.sqrt(field.covariance[UP, UP])
        weakest, strongest = EARTH_FIELDS
        if weakest < scale * (strength + sigma) and scale * (strength - sigma) < strongest:
            return scale
        return 1 / strength

    def _judge_knowledge(self, field: LevelField) -> Knowledge:
        """What is known stays so until its sigma doubles. That keeps the status from flapping."""
        iron_limit = KNOWN_IRON * (1 if self.knowledge is Knowledge.NOTHING else 2)
        heading_limit = KNOWN_HEADING * (2 if self.knowledge is Knowledge.ALL else 1)
        if field.iron_variance > iron_limit**2:
            return Knowledge.NOTHING
        if not self._has_mounting:
            return Knowledge.IRON_BUT_NOT_MOUNTING
        if field.heading_variance > heading_limit**2:
            return Knowledge.IRON_BUT_NOT_AXES
        return Knowledge.ALL

    def calibration(self) -> MagnetometerCalibration:
        """Return the entry that was given, with all that has become known since."""
        knowledge, learner, field = self.knowledge, self._learner, self._unscaled_trusted_field
        if knowledge is Knowledge.NOTHING or not (learner and learner.strength and field):
            return self._given
        iron = learner.plausible[0]
        if knowledge is not Knowledge.ALL:
            return replace(self._given, matrix=None, bias=iron.offset, covariance=None)
        scale = self._scale(field)
        # The file's gain is per TYPICAL_FIELD of the scaled field, and its offset stays raw.
        per_parameter = np.tile([1 / scale, 1 / scale, 1 / scale, 1.0], 3)
        return replace(
            self._given,
            matrix=iron.inverse_gain * scale * TYPICAL_FIELD,
            bias=iron.offset,
            time_offset=self.intake.time_offset - iron.lag,
            covariance=iron.covariance[MATRIX, MATRIX] * np.outer(per_parameter, per_parameter),
        )

    def status(self) -> MagnetometerStatus:
        state = self.intake.problem or self._verdict
        if self._learner is None or self._unscaled_trusted_field is None:
            return MagnetometerStatus(self.name, state)
        iron, field = self._learner.best, self._as_published(self._unscaled_trusted_field)
        stretch = np.linalg.svd(iron.gain / iron.unit, compute_uv=False)
        tesla = self._scale(self._unscaled_trusted_field) * TYPICAL_FIELD
        return MagnetometerStatus(
            self.name,
            state,
            self.knowledge,
            heading_sigma=math.sqrt(min(field.heading_variance, UNKNOWN_HEADING_VARIANCE)),
            hard_iron=tuple((iron.inverse_gain @ iron.offset * tesla).tolist()),
            soft_iron=float(np.abs(stretch - 1).max()),
            axes=axes_names(self._carrier.mat_bs.T @ iron.inverse_gain),
            lag=iron.lag,
            iron_changes=self.iron_changes,
        )
