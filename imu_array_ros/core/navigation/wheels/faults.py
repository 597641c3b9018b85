"""What can be wrong with odometry: how each fault is told, when it ends, and what it is called.

The longer the IMUs are on their own, the wider their covariance, until any reading would fit it.
So a fault does not end because a reading fits. Each ends on evidence of its own.

A reading "fits" if its chi-square is below `CONTRADICTION_GATE`. A fault is over when two readings
in a row show its end, because the first may still hold some of the fault's samples.

    fault       begins when                               ends when
    SLIP        a moving reading does not fit             one fits, and the disagreement has halved
    LIFTED      a reading of zero does not fit, or the    the same; or the wheels and the IMUs both
                disagreement is mostly vertical           show a stop, which also ends a SLIP
    FROZEN      a speed that had noise repeats itself,    the speed changes
                or a slip repeats its speed for long
    SIGN, UNIT  one of the `FACTORS` explains a slip for  a moving reading fits well as it is, and
                long, or `declare_factor` is called       not with the factor

SLIP and LIFTED also end with `give_up`. SILENT and STAMPS are found by `Odometry` itself.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from imu_array_ros.core.navigation.wheels.readings import Reading
from imu_array_ros.core.types import SECOND

CONTRADICTION_GATE = 25.0
"""The chi-square, with three degrees of freedom, above which a reading contradicts the IMUs."""
FACTORS = (-1.0, 3.6)
"""What a driver may multiply the speed by: the wrong sign, and km/h."""
GOOD_FIT, BETTER = 12.0, 4.0
"""A factor explains a reading if it leaves this chi-square, and this many times less than none."""
FAULT_PROOF_NS = 5 * SECOND // 2
"""For so long a factor must explain the readings, or they must repeat, to be more than a slip."""
GRIP = 0.5
"""A slip has ended when the disagreement has fallen to this share of its largest..."""
LONGEST_SLIP_NS = 15 * SECOND
"""...or after this long. By then the IMUs alone are the worse guide."""
RUNAWAY = 1.6
"""A disagreement that grows by this factor while its time doubles is no slip, but a tilt error."""


class Fault(Enum):
    """The value is the code of the warning."""

    SILENT = "odometry_silent"
    STAMPS = "odometry_stamps"
    FROZEN = "odometry_frozen"
    SLIP = "odometry_slip"
    LIFTED = "odometry_lifted"
    SIGN = "odometry_sign"
    UNIT = "odometry_unit"


class Comparison(NamedTuple):
    """One reading beside the IMUs."""

    reading: Reading
    miss: Callable[[float], float]  # the chi-square, if the reading is this factor too large
    disagreement: float  # m/s
    is_vertical: bool  # most of the disagreement is
    has_stopped: bool  # by the IMUs' own evidence


class FaultJudge:
    """For each reading, call `give_up` if `blames_filter`, and else `judge`."""

    def __init__(self) -> None:
        self.fault: Fault | None = None
        self.factor = 1.0
        """By which the speed is wrong, in a fault of sign or unit."""
        self._since = self._factor_since = 0  # when the fault began, and when `factor` first fitted
        self._largest = 0.0  # m/s: the largest disagreement in this fault
        self._seemed_over = False  # at the last reading
        self._at_proof = math.inf  # m/s: the last one while driving, within `FAULT_PROOF_NS`

    def declare_factor(self, factor: float) -> None:
        self.fault, self.factor = Fault.SIGN if factor < 0 else Fault.UNIT, factor

    def judge(self, now: Comparison) -> bool:
        """Tell whether to use the reading."""
        reading, miss = now.reading, now.miss(1.0)
        fits, seems_over = miss < CONTRADICTION_GATE, False
        if self._drives_in_disagreement(now) and reading.time - self._since < FAULT_PROOF_NS:
            self._at_proof = now.disagreement

        if self.fault in (Fault.SIGN, Fault.UNIT):
            if not reading.speed:  # zero is zero in any unit
                self._seemed_over = False
                return fits or now.has_stopped
            seems_over = miss < GOOD_FIT < now.miss(self.factor)
        elif (reading.is_frozen and fits) or (reading.repeats and self.fault is Fault.FROZEN):
            self.fault, self._since, self._largest = Fault.FROZEN, reading.time, 0.0
        elif self.fault is not None and self._has_ended(now, miss):
            seems_over = True
        elif self.fault is not None or not fits:
            self._diagnose(now, miss)

        if seems_over and self._seemed_over:
            self.fault = None
        self._seemed_over = seems_over
        return self.fault is None

    def blames_filter(self, now: Comparison) -> bool:
        """Tell whether a disagreement has lasted too long, or grown too fast, to be the wheels'."""
        if not self._drives_in_disagreement(now):
            return False
        age = now.reading.time - self._since
        has_doubled = 2 * FAULT_PROOF_NS <= age < 3 * FAULT_PROOF_NS
        runs_away = has_doubled and now.disagreement > RUNAWAY * self._at_proof
        is_plain_slip = self.fault is Fault.SLIP and self.factor == 1.0
        return age > LONGEST_SLIP_NS or (runs_away and is_plain_slip)

    def give_up(self, now: Comparison) -> float:
        """End the fault. Return for how many seconds the filter has been wrong."""
        self.fault = None
        return min(now.reading.time - self._since, LONGEST_SLIP_NS) / SECOND

    def _drives_in_disagreement(self, now: Comparison) -> bool:
        return self.fault in (Fault.SLIP, Fault.LIFTED) and bool(now.reading.speed)

    def _has_ended(self, now: Comparison, miss: float) -> bool:
        has_grip = miss < CONTRADICTION_GATE and now.disagreement < GRIP * self._largest
        if self.fault is Fault.FROZEN:
            return not now.reading.repeats
        if not now.reading.speed:  # it may still be carried, or ride a lift
            return now.has_stopped and (has_grip or not now.is_vertical)
        return has_grip

    def _diagnose(self, now: Comparison, miss: float) -> None:
        reading = now.reading
        if self.fault is None:
            self._since, self._largest, self.factor = reading.time, 0.0, 1.0
            self._at_proof = math.inf
        self._largest = max(self._largest, now.disagreement)
        if now.is_vertical or not reading.speed:
            self.fault = Fault.LIFTED if miss >= CONTRADICTION_GATE else self.fault
        elif reading.repeats > 1 and reading.time - reading.repeats_since > FAULT_PROOF_NS:
            self.fault = Fault.FROZEN
        else:
            self.fault = Fault.SLIP
        factor = min(FACTORS, key=now.miss)
        if now.miss(factor) > min(GOOD_FIT, miss / BETTER):
            factor = 1.0
        if factor != self.factor:
            self.factor, self._factor_since = factor, reading.time
        elif factor != 1.0 and reading.time - self._factor_since >= FAULT_PROOF_NS:
            self.declare_factor(factor)


def describe(fault: Fault, factor: float) -> str:
    """Return the cause and the cure."""
    unit = "km/h" if 3.0 < factor < 4.3 else "mph" if 2.0 < factor < 2.5 else "another unit"
    return {
        Fault.SILENT: "The odometry is silent. Check its topic and its publisher.",
        Fault.STAMPS: (
            "The odometry's stamps are more than 2 s from those of the IMUs, or do not advance."
            " Stamp both with the same clock."
        ),
        Fault.FROZEN: "The odometry is frozen: it repeats one speed. Restart its driver.",
        Fault.SLIP: (
            "The wheels slip: their speed contradicts the IMUs. If that lasts on firm ground,"
            " check the odometry's sign and unit, and the array's pose in TF."
        ),
        Fault.LIFTED: (
            "The robot is lifted or carried: it moves in a way that its wheels do not show. If it"
            " is driving, its odometry is frozen at zero; then restart that driver."
        ),
        Fault.SIGN: "The odometry's speed has the wrong sign. Make forward positive.",
        Fault.UNIT: (
            f"The odometry reads {factor:.2g} times the true speed, so it is in {unit}."
            " Publish it in m/s."
        ),
    }[fault]
