"""A measured twist, from wheels, legs or a DVL. It bounds the error of velocity and tilt."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.error_model import DP, DV, STATES
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement, Reach
from imu_array_ros.core.navigation.rest import Window
from imu_array_ros.core.navigation.states import TILT
from imu_array_ros.core.navigation.stops import Evidence, Stop
from imu_array_ros.core.navigation.timekeeper import Timekeeper
from imu_array_ros.core.navigation.wheels import first_guess
from imu_array_ros.core.navigation.wheels.error import OdometryError
from imu_array_ros.core.navigation.wheels.faults import (
    CONTRADICTION_GATE,
    LONGEST_SLIP_NS,
    Comparison,
    Fault,
    FaultJudge,
    describe,
)
from imu_array_ros.core.navigation.wheels.readings import VELOCITY, WINDOW, Reading, Readings
from imu_array_ros.core.navigation.wheels.turn_rate import TurnRate
from imu_array_ros.core.navigation.wheels.vehicle import Seen, VehicleModel
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.types import ACCEL, SECOND, Array, Row

SILENCE_NS = 5 * SECOND // 2
"""Odometry that has sent nothing for so long is dead."""
FURTHEST_STAMP_NS = 2 * SECOND
"""A stamp that is further from the IMUs' is of no use."""
OPENING = 8
"""Slices that are averaged for the first guess of the axes in a curve: two seconds."""
ROUGH = 0.1
"""rad. A tilt with a larger sigma has just been taken from the specific force."""
BACKWARDS, NEWS = 0.35, 150
"""An array that is learnt to face backwards, to this many rad, is named for this many readings."""
BACKWARDS_NOTICE = (
    "The odometry's forward is the array's -x. Either the array faces backwards, which is fine, or"
    " the speed has the wrong sign. Put the array's frame into TF to settle that."
)
ONSET = 3
"""So many readings before a fault shows may already be part of it."""
KNOWN_BIAS = 0.001
"""rad/s. With a sigma below this, the gyros know the heading better than any wheels do."""


@dataclass(frozen=True)
class OdometryStatus:
    """What is known about the odometry. The pose is the array's, in the odometry's frame."""

    in_use: bool
    reason: str  # why it is not in use, or a notice; else empty
    code: str  # of that warning
    axes_source: str  # "TF", "learnt" or "unknown"
    array_rpy: tuple[float, ...]  # rad
    array_position: tuple[float, ...]  # m: the lever arm
    scale: float  # the odometry's speed over the true one
    delay: float  # s by which its stamps lag the motion
    error: float  # m/s: the sigma of one reading, as measured
    used_share: float  # of its readings


class Odometry(Aid):
    """Call `tell` for each sample, whenever it comes.

    The readings pass through three phases:

    1. First guess. With each new filter, one reading gives it rough axes and a rough tilt.
    2. Admission. If the filter's velocity is unknown, the next reading replaces it.
    3. Tracking. Each reading is judged, and used if it has no fault. If it is the filter that has
       gone wrong, `_recover` widens its covariance, or goes back to the first phase.
    """

    def __init__(self, clock: Timekeeper, slices: Sequence[Window]) -> None:
        """`slices` is kept up to date by its owner, and holds the last `OPENING` of them."""
        self.vehicle = VehicleModel()
        self._clock, self._slices = clock, slices
        self._readings, self._judge = Readings(), FaultJudge()
        self._error, self._speed = OdometryError(), 0.0
        self._count = 0  # of the readings that were judged
        self._used_without_axes = 0  # readings that were used before the forward axis was found
        self._has_stopped = False
        self._needs_first_guess = self._needs_admission = True
        self._last: Reading | None = None
        # Times of the filter
        self._heard_at: int | None = None
        self._stamped_well_at: int | None = None
        self._used_at: int | None = None
        self._started_at = 0

    def tell(self, stamp: int, twist: Row) -> None:
        """Take the three velocities and the three rates. A stamp of 0 stands for now."""
        clock = self._clock
        self._heard_at = now = (stamp if clock.stamp is None else clock.stamp) - clock.shift
        time = stamp - clock.shift if stamp else now
        if abs(time - now) < FURTHEST_STAMP_NS and self._readings.add(time, twist):
            self._stamped_well_at, self._speed = now, twist[0]

    def forget(self) -> None:
        """The stream has started afresh, perhaps with other axes and at an earlier time."""
        self.vehicle.forget()
        self._readings, self._judge = Readings(), FaultJudge()
        self._last = self._heard_at = self._stamped_well_at = None
        self.readmit()

    def readmit(self) -> None:
        """The filter has forgotten its velocity, so it cannot contradict the next reading."""
        self._needs_admission, self._used_at = True, None

    def start(self, ins: Ins) -> None:
        self.vehicle.start(ins)
        self._started_at, self._needs_first_guess = ins.stamp, True
        self._turn_rate = TurnRate()
        self._corrections: deque[Array] = deque(maxlen=ONSET)

    @property
    def is_flowing(self) -> bool:
        return self._is_recent(self._stamped_well_at)

    @property
    def can_begin(self) -> bool:
        """It flows, and if a curve is to show the vehicle's axes, enough of that has been seen."""
        if not self.is_flowing or not self._slices:
            return False
        is_known = self.vehicle.given or self.vehicle.found[0] or len(self._slices) >= OPENING
        return bool(is_known) or not first_guess.is_telling_curve(
            self._slices[-1].mean, self._speed
        )

    @property
    def holds_velocity(self) -> bool:
        """The IMUs still carry the velocity of a reading, or the first reading is on its way."""
        is_sound = self.is_flowing and self._judge.fault is None
        return is_sound or self._is_recent(self._used_at, LONGEST_SLIP_NS)

    def _is_recent(self, time: int | None, span: int = SILENCE_NS) -> bool:
        clock = self._clock
        return time is not None and abs((clock.stamp or 0) - clock.shift - time) < span

    # Measuring

    def step(self, ins: Ins, seconds: float) -> None:
        until = ins.stamp + min(round(self.vehicle.delay * SECOND), 0) - WINDOW // 2
        while reading := self._readings.take(until):
            self._last = reading
            if self._needs_first_guess and self.can_begin and self._is_recent(reading.time):
                self._make_first_guess(ins, reading)
            elif not self._needs_first_guess and (seen := self.vehicle.seen(reading)):
                self._take(ins, seen, reading)

    def _make_first_guess(self, ins: Ins, reading: Reading) -> None:
        """After a start in motion, give the filter a good guess: it is only linear near that."""
        self._needs_first_guess = False
        if not reading.speed or ins.full_covariance[TILT, TILT].max() < ROUGH**2:
            return
        mean = reduce(Window.joined, self._slices).mean
        if not self.vehicle.found[0]:
            self.vehicle.guess(ins, *first_guess.guess_axes(mean, reading.twist[0]))
        ins.level(
            first_guess.gravity_in(mean, self.vehicle.axes @ reading.twist[VELOCITY]).tolist()
        )

    def _take(self, ins: Ins, seen: Seen, reading: Reading) -> None:
        """Judge one reading, and act on the verdict."""
        self._count += 1
        if reading.speed and not self._needs_admission and self._judge.fault is None:
            ins.allow_for_nonlinearity(WINDOW / SECOND)
        self.vehicle.follow(reading)
        noise, tolerance = self._error.noise(reading, seen, ins.usual_up_b, self.vehicle.axes)
        measurement = self.vehicle.velocity(ins, seen, reading, noise)
        lenient = measurement._replace(noise=tolerance)
        if self._needs_admission:
            _admit(ins, measurement)

        comparison = self._compare(ins, seen, reading, lenient)
        if self._judge.blames_filter(comparison):
            self._recover(ins, self._judge.give_up(comparison), comparison.disagreement)
        elif self._judge.judge(comparison):
            was_left_alone = not self._is_recent(self._used_at)
            if was_left_alone and ins.miss(lenient) > CONTRADICTION_GATE:
                _admit(ins, measurement)
            self._use(ins, seen, reading, measurement)
        else:
            self._distrust_last_corrections(ins)

    def _distrust_last_corrections(self, ins: Ins) -> None:
        """A fault begins before it shows, so the last corrections may have been its work."""
        if self._corrections:
            total = sum(each[:STATES] for each in self._corrections)
            ins.widen(slice(STATES), np.outer(total, total))
            self._corrections.clear()

    def _recover(self, ins: Ins, seconds: float, disagreement: float) -> None:
        """The filter has been wrong for so long. Open its covariance for the next reading."""
        if seconds < LONGEST_SLIP_NS / SECOND:
            ins.widen_tilt(seconds)
            return
        # Too much is wrong for the linear model: begin again, as after a start in motion.
        ins.widen(DP, (disagreement * seconds / 2) ** 2 * np.eye(3))
        ins.widen_biases()
        ins.level(ins.values[ACCEL])
        self.vehicle.reopen_axes()
        self._needs_first_guess, self._error = True, OdometryError()
        self.readmit()

    def _use(self, ins: Ins, seen: Seen, reading: Reading, measurement: Measurement) -> None:
        vehicle, (rows, residual, noise) = self.vehicle, measurement
        self._needs_admission, self._used_at = False, ins.stamp
        self._used_without_axes += not vehicle.found[0]
        left = noise.dot(np.linalg.solve(ins.expected(rows) + noise, residual))
        self._error.learn(reading, seen, ins.usual_up_b, left)
        vehicle.set_walk(self._error.axes_walk if reading.speed else 0.0)
        is_bias_known = ins.vertical_bias_sigma < KNOWN_BIAS
        ins.observe(measurement, reach=Reach.NOT_HEADING if is_bias_known else Reach.ALL)
        self._corrections.append(ins.last_correction)
        if not is_bias_known and self._readings.has_turned and reading.twist.any():
            self._turn_rate.measure(ins, vehicle, seen, reading)
        vehicle.count_reading(ins)
        if scale := vehicle.settle_axes(ins, reading):
            self._judge.declare_factor(scale)

    def _compare(
        self, ins: Ins, seen: Seen, reading: Reading, measurement: Measurement
    ) -> Comparison:
        rows, residual, noise = measurement
        read_b = self.vehicle.axes.dot(reading.twist[VELOCITY])
        inverse = np.linalg.inv(ins.expected(rows) + noise)

        def miss(factor: float) -> float:
            changed = residual + read_b * (1 - 1 / factor)
            return float(changed @ inverse @ changed)

        size = math.hypot(*residual.tolist())
        is_vertical = abs(float(seen.mat_nb[2] @ residual)) > size * math.sqrt(0.5)
        return Comparison(reading, miss, size, is_vertical, self._has_stopped)

    # Stops

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        self._has_stopped = stop is not None and not stop.is_doubtful

    def evidence(self, time: int) -> Evidence:
        last = self._last
        if last is None or not self.is_flowing or self._judge.fault in (Fault.FROZEN, Fault.LIFTED):
            return Evidence.NONE
        return Evidence.MOVING if last.twist.any() else Evidence.WHEELS_STAND

    # Telling the user

    @property
    def fault(self) -> Fault | None:
        if self.is_flowing:
            return self._judge.fault
        if self._is_recent(self._heard_at):
            return Fault.STAMPS
        return None if self._is_recent(self._started_at) else Fault.SILENT

    def report(self) -> OdometryStatus:
        vehicle, fault = self.vehicle, self.fault
        in_use = fault is None and self._is_recent(self._used_at)
        reason, code = "" if in_use else "The first odometry is awaited.", ""
        if fault:
            reason = f"{describe(fault, self._judge.factor)} The IMUs go on alone."
            code = fault.value
        source = "TF" if vehicle.given else "learnt" if vehicle.found[0] else "unknown"
        rpy = position = (math.nan,) * 3
        scale = delay = math.nan
        if vehicle.is_started and vehicle.found[0]:
            mat_bv, lever_b = vehicle.mounting()
            rpy, position = rpy_from_mat(mat_bv.T).tolist(), (-lever_b @ mat_bv).tolist()
            scale, delay = vehicle.scale, vehicle.delay
            is_news = (
                not (fault or vehicle.given) and vehicle.updates - self._used_without_axes < NEWS
            )
            if is_news and mat_bv[0, 0] < -math.cos(BACKWARDS):
                reason, code = BACKWARDS_NOTICE, "odometry_backwards"
        share = vehicle.updates / max(self._count, 1)
        return OdometryStatus(
            in_use,
            reason,
            code,
            source,
            tuple(rpy),
            tuple(position),
            scale,
            delay,
            self._error.sigma,
            share,
        )

    def status(self) -> AidStatus:
        report = self.report()
        values: dict[str, float | str] = {
            "axes": report.axes_source,
            "array_rpy": " ".join(f"{angle:.3f}" for angle in report.array_rpy),
            "array_position": " ".join(f"{length:.2f}" for length in report.array_position),
            "scale": report.scale,
            "delay": report.delay,
            "error": report.error,
            "used_share": report.used_share,
        }
        return AidStatus("odometry", report.in_use, report.reason, report.code, values)


def _admit(ins: Ins, measurement: Measurement) -> None:
    """The filter's velocity is a guess, or has proved wrong: let this reading replace it."""
    ins.widen(DV, 100 * float(measurement.residual @ measurement.residual) * np.eye(3))
