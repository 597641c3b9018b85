"""The magnetometer array: raw magnetometers and the fused IMU in, one corrected field out."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.blend import blended, outvoted
from imu_array_ros.core.magnetic.gyro_frame import GyroBias, GyroFrame
from imu_array_ros.core.magnetic.magnetometer import Carrier, Magnetometer
from imu_array_ros.core.magnetic.record import (
    TYPICAL_FIELD,
    MagnetometerCalibration,
    MagnetometerCalibrations,
)
from imu_array_ros.core.magnetic.status import CompassStatus, Knowledge, MagnetometerState
from imu_array_ros.core.types import GYRO, SECOND, UNBROKEN, Array, Continuity, Row

STEP = SECOND // 10
"""The time between two fused fields."""
LONGEST_GAP = 0.3 * SECOND
"""Over a longer gap in the fused stream, the gyros have lost their frame."""
VOTING_AGE = SECOND
"""A slow magnetometer's last reading still has a vote for this long."""


class FusedField(NamedTuple):
    """The corrected field in the array's axes, at the stamp of a fused IMU sample."""

    stamp: int
    field_b: Array  # tesla
    covariance: Array  # (3, 3), with all that is not known about the calibration


class MagnetometerArray:
    """Call `push` for every magnetometer sample, and `update` with the fused IMU samples."""

    def __init__(
        self, names: Sequence[str], calibration: MagnetometerCalibrations | None = None
    ) -> None:
        self.names = list(names)
        self._magnetometers = [
            Magnetometer(name, (calibration or {}).get(name, MagnetometerCalibration()))
            for name in names
        ]
        self._bias = GyroBias()
        self._frame: GyroFrame | None = None
        self._continuity = UNBROKEN
        self._last_stamp = 0
        self._stamps: list[int] = []  # of the fused samples since the last step
        self._rows: list[Row] = []

    def push(self, index: int, stamp: int, raw: Row) -> None:
        self._magnetometers[index].intake.push(stamp, raw)

    def mount(self, carriers: Sequence[Carrier]) -> None:
        """Say how the IMU of each magnetometer is mounted, as far as that is known by now."""
        for magnetometer, carrier in zip(self._magnetometers, carriers, strict=True):
            magnetometer.mount_on(carrier)

    def update(
        self, stamps: Sequence[int], rows: Array | Sequence[Row], continuity: Continuity = UNBROKEN
    ) -> list[FusedField]:
        """Take fused samples, whose rows begin with the six values. Return the new fields."""
        if continuity != self._continuity:
            self._resume(continuity)
        fields = []
        for stamp, row in zip(stamps, rows, strict=True):
            if self._frame is None or not 0 < stamp - self._last_stamp <= LONGEST_GAP:
                self._begin_frame(stamp, row)
            else:
                self._stamps.append(stamp)
                self._rows.append(row)
                if stamp // STEP > self._frame.stamp // STEP and (field := self._step(self._frame)):
                    fields.append(field)
            self._last_stamp = stamp
        return fields

    def status(self) -> CompassStatus:
        return CompassStatus.of([each.status() for each in self._magnetometers])

    def calibration(self) -> MagnetometerCalibrations:
        """Return the calibration that was given, with all that has become known since."""
        return {each.name: each.calibration() for each in self._magnetometers}

    def _resume(self, continuity: Continuity) -> None:
        """The clock has stepped, or the array has started afresh and may have other axes."""
        if continuity.runs != self._continuity.runs:
            self._bias = GyroBias()
            for magnetometer in self._magnetometers:
                magnetometer.start_afresh()
        self._continuity, self._frame = continuity, None

    def _begin_frame(self, stamp: int, row: Row) -> None:
        self._frame = GyroFrame(stamp, np.array(row[:6]), self._bias)
        self._stamps, self._rows = [], []
        for magnetometer in self._magnetometers:
            magnetometer.forget_the_past()

    def _step(self, frame: GyroFrame) -> FusedField | None:
        self._advance(frame)
        measured = [each for each in self._magnetometers if each.measure(frame)]
        losers = self._outvoted(frame.stamp)
        for each in measured:
            verdict = MagnetometerState.OUTVOTED if each in losers else MagnetometerState.IN_USE
            each.learn(verdict if each.field else MagnetometerState.DISTURBED, frame)
        trusted = [each for each in self._best_known(frame.stamp) if each not in losers]
        if not any(each in measured for each in trusted):
            return None
        fields = [each.field.widened(each.disturbance**2 / 3) for each in trusted if each.field]
        field_g, mat_bg = blended(fields), frame.mat_gb.T * TYPICAL_FIELD
        covariance = mat_bg @ field_g.vector_covariance @ mat_bg.T
        return FusedField(frame.stamp, mat_bg @ field_g.vector, covariance)

    def _advance(self, frame: GyroFrame) -> None:
        stamps, values = np.array(self._stamps), np.array(self._rows)[:, :6]
        self._stamps, self._rows = [], []
        seconds = (stamps[-1] - frame.stamp) / SECOND
        frame.advance(stamps, values)
        self._bias.update(values[:, GYRO].mean(axis=0), seconds, self._field_is_steady)

    def _field_is_steady(self) -> bool:
        """A magnetometer that is faulty or too slow does not count."""
        able = [each.intake for each in self._magnetometers if each.intake.can_show_rest]
        return bool(able) and all(intake.is_steady for intake in able)

    def _best_known(self, now: int) -> list[Magnetometer]:
        """Return those that agree with the gyros, and of them those of which most is known."""
        agreeing = [
            each
            for each in self._magnetometers
            if each.field and each.reading and now - each.reading.stamp <= VOTING_AGE
        ]
        # With an unknown mounting, the heading is as unknown as with unknown iron.
        for knowledge in (Knowledge.ALL, Knowledge.IRON_BUT_NOT_AXES):
            if chosen := [each for each in agreeing if each.knowledge is knowledge]:
                return chosen
        return agreeing

    def _outvoted(self, now: int) -> list[Magnetometer]:
        """A guess can neither vote nor lose a vote."""
        voters = [each for each in self._best_known(now) if each.knowledge is not Knowledge.NOTHING]
        lost = outvoted([each.field for each in voters if each.field])
        return list(compress(voters, lost))
