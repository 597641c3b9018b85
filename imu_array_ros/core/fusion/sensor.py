"""One sensor of the array: what is known of it, and the state of its gyro and accelerometer."""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.intake.screening import Screening
from imu_array_ros.core.fusion.model.changes import Cause, Episode
from imu_array_ros.core.fusion.model.dead_axis import DeadAxis
from imu_array_ros.core.fusion.model.mounting import Mounting
from imu_array_ros.core.fusion.model.noise import Noise
from imu_array_ros.core.fusion.model.sensor_model import SensorModel
from imu_array_ros.core.fusion.model.slices import Observation
from imu_array_ros.core.fusion.model.stability import Stability
from imu_array_ros.core.types import GYRO, LARGEST, TRIADS, Array

RANGE_MARGIN = 0.998
"""Clipped readings sit at the range, give or take its rounding in the calibration file."""
REMEMBERED_OBSERVATIONS = 120
"""Blocks of motion from which a mounting is fitted."""
NEWCOMER_BLOCKS = 30
"""Blocks of motion in which a new model learns most of what it will."""
PROVING_BLOCKS, PROVED_TURN_SIGMA = 4, 0.03
"""A sensor is proved once it has fitted this many blocks of motion, and these have shown each
angle of its mounting to this many radians."""


class TriadState(Enum):
    """The state of a triad: a sensor's gyro, or its accelerometer."""

    INVALID = auto()  # its samples are missing, or are no measurements
    UNPLACED = auto()  # its mounting or its unit is not known
    JOINING = auto()  # its offset is being learnt
    ACTIVE = auto()  # it fits its model, and is blended
    SUSPECT = auto()  # it did not fit lately; it is blended, with that misfit in its variance
    FAULTY = auto()  # it has a lasting fault, whose cause is known


class Trigger(Enum):
    """What can happen to a triad in a block."""

    LOST = auto()
    FOUND = auto()
    MISPLACED = auto()
    PLACED = auto()
    MISFIT = auto()
    FAULT = auto()
    RECOVERED = auto()  # it has fitted for as long as `PROBATION` asks


_PLACED = (TriadState.JOINING, TriadState.ACTIVE, TriadState.SUSPECT, TriadState.FAULTY)
TRANSITIONS: dict[Trigger, tuple[tuple[TriadState, ...], TriadState]] = {
    # trigger: (the states in which it counts, the next state)
    Trigger.LOST: ((TriadState.UNPLACED, *_PLACED), TriadState.INVALID),
    Trigger.FOUND: ((TriadState.INVALID,), TriadState.JOINING),
    Trigger.MISPLACED: (_PLACED, TriadState.UNPLACED),
    Trigger.PLACED: ((TriadState.UNPLACED, *_PLACED), TriadState.JOINING),
    Trigger.MISFIT: ((TriadState.ACTIVE,), TriadState.SUSPECT),
    Trigger.FAULT: ((TriadState.JOINING, TriadState.SUSPECT), TriadState.FAULTY),
    Trigger.RECOVERED: (
        (TriadState.JOINING, TriadState.SUSPECT, TriadState.FAULTY),
        TriadState.ACTIVE,
    ),
}
PROBATION = {TriadState.JOINING: 1.0, TriadState.SUSPECT: 1.0, TriadState.FAULTY: 3.0}
"""For how many seconds a triad must fit its model to become active."""


class Triad:
    """A sensor's gyro, or its accelerometer."""

    def __init__(self, index: int) -> None:
        self.index, self.axes = index, TRIADS[index]
        self.screening = Screening(index)
        self.state = TriadState.INVALID
        self.cause: Cause | None = None  # of the fault, while it is faulty
        self.probation = 0.0  # s for which it has yet to fit

    def on(self, trigger: Trigger) -> None:
        """Change the state as `TRANSITIONS` says. Any trigger also starts the probation again."""
        origins, target = TRANSITIONS[trigger]
        if self.state in origins:
            self.state, self.cause, self.probation = target, None, 0.0
        self.probation = max(self.probation, PROBATION.get(self.state, 0.0))

    def note_fit(self, seconds: float) -> None:
        """Count a time in which it fitted its model."""
        self.probation -= seconds
        if self.probation <= 0.0:
            self.on(Trigger.RECOVERED)

    @property
    def is_active(self) -> bool:
        return self.state is TriadState.ACTIVE

    @property
    def is_blended(self) -> bool:
        return self.state is TriadState.ACTIVE or self.state is TriadState.SUSPECT

    @property
    def is_placed(self) -> bool:
        """It has valid samples, and these can be compared with the other sensors'."""
        return self.state in _PLACED


class Sensor:
    """A raw sample is corrected by `calibration`, then by `mounting`, then by `model`."""

    def __init__(self, name: str, calibration: SensorCalibration) -> None:
        self.name, self.calibration = name, calibration
        self.triads = Triad(0), Triad(1)
        self.noise = Noise()
        self.stability = Stability(calibration)
        self.dead = DeadAxis()
        self.is_reference = False
        self.is_disabled = False
        self.is_slow = False  # the output does not wait for it
        self.has_own_clock = False  # its stamps are mapped by its times of arrival
        self.duplicate_of: str | None = None
        self.observations: deque[Observation] = deque(maxlen=REMEMBERED_OBSERVATIONS)
        """How it read the motion while its mounting was not known."""
        self.slipped_at: float | None = None  # s
        self.away_at = -np.inf  # s: when it last had a gap while it was in use
        self.is_loose = False  # it keeps slipping
        self.spike_counts = np.zeros(2, int)  # in the last block
        self.is_clipping = np.zeros(2, bool)  # a sample of the last block was at the end of a range
        self.stamps_wander = False  # its lag has left, and come back by itself
        limits = [calibration.gyro_range or LARGEST, calibration.accel_range or LARGEST]
        self.ranges = RANGE_MARGIN * np.array(limits)
        self._begin_model(Mounting())

    def remount(self, mounting: Mounting) -> None:
        """Take a new mounting, and learn the model afresh on top of it.

        A sensor that was never proved has not changed, so its gyro's last rest still holds.
        """
        rest = None if self.is_proved else self.model.last_rest
        matrix, shift = self.matrix[GYRO, GYRO], self.shift[GYRO]
        self._begin_model(mounting)
        if rest:
            raw = np.linalg.solve(matrix.T, rest.own - shift)
            own = raw @ self.matrix[GYRO, GYRO] + self.shift[GYRO]
            self.model.last_rest = rest._replace(own=own)

    def _begin_model(self, mounting: Mounting) -> None:
        self.mounting, self.model = mounting, SensorModel()
        self.episode: Episode | None = None  # the blocks since it stopped fitting its model
        self.fitted_motions = 0  # blocks of motion that it has fitted
        self.uncertainty = np.zeros(6)  # the variance of a slice from what the model does not know
        self.fresh_starts = 0  # of a model that had never fitted the motion
        self.is_datum_sensor = False  # it had the array's axes before the array first moved
        self.is_proved = False  # motion has shown that its axes are the array's
        self.observations.clear()
        self.matrix, self.shift = np.zeros((6, 6)), np.zeros(6)
        """raw @ matrix + shift is a sample after calibration and mounting."""
        for triad, axes in enumerate(TRIADS):
            matrix, shift = self.calibration.affine(triad)
            turn = mounting.rotation.T / mounting.scales[triad]
            self.matrix[axes, axes], self.shift[axes] = matrix @ turn, shift @ turn
        self.noise.turn(self.matrix)

    def note_fitted_motion(self) -> None:
        self.fitted_motions += 1
        if not self.is_proved and self.fitted_motions >= PROVING_BLOCKS:
            self.is_proved = self.model.turn_sigma < PROVED_TURN_SIGMA

    @property
    def is_newcomer(self) -> bool:
        """It joined after the datum sensors, and its model is still being learnt."""
        return not self.is_datum_sensor and self.fitted_motions < NEWCOMER_BLOCKS

    @property
    def is_available(self) -> bool:
        """Nothing but the state of its triads keeps it from being used."""
        return not self.is_disabled and self.duplicate_of is None

    @property
    def is_trusted(self) -> bool:
        """Its axes are known to be the array's, from motion or from the user."""
        return self.is_proved or self.is_reference or self.calibration.rotation_rpy is not None

    @property
    def clipping_levels(self) -> list[float]:
        """For each triad, the raw size from which one repeat of an axis shows clipping."""
        return [t.screening.clipping_level(self.mounting.scales[t.index]) for t in self.triads]

    @property
    def coarse_steps(self) -> list[float]:
        """For each triad, the step of its converter in SI units if that is coarse, and else 0."""
        return [t.screening.coarse_step / self.mounting.scales[t.index] for t in self.triads]

    def correction(self, origin: Array) -> tuple[Array, Array, Array]:
        """Return A, b and C such that raw @ A + b - motion terms @ C is the array's reading."""
        matrix, shift, lever = self.model.inverse(origin, self.calibration.lever)
        return self.matrix @ matrix, self.shift @ matrix + shift, lever


def of_triads(sensors: list[Sensor], test: Callable[[Triad], bool]) -> Array:
    """Return (K, 2): the result of a test on each sensor's gyro and accelerometer."""
    return np.array([[test(sensor.triads[0]), test(sensor.triads[1])] for sensor in sensors])
