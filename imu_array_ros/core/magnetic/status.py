"""What the user is told about the magnetometers: plain records, and their wording."""

import math
from dataclasses import dataclass
from enum import Enum

from imu_array_ros.core.types import Finding


class MagnetometerState(Enum):
    """Whether a magnetometer is used. The other values are the codes of findings."""

    IN_USE = "in_use"
    SILENT = "magnetometer_silent"
    INVALID = "magnetometer_invalid"
    OTHER_CLOCK = "magnetometer_clock"
    FROZEN = "magnetometer_frozen"
    DISTURBED = "magnetometer_disturbed"
    OUTVOTED = "magnetometer_outvoted"


class Knowledge(Enum):
    """How much of a magnetometer's calibration is known. The values are the codes of findings.

    The members are in rising order, which `rank` relies on.
    """

    NOTHING = "iron_unknown"
    IRON_BUT_NOT_MOUNTING = "magnetometer_mounting"
    IRON_BUT_NOT_AXES = "magnetometer_axes"
    ALL = "calibrated"

    @property
    def rank(self) -> int:
        return list(Knowledge).index(self)


FAULTS = {
    MagnetometerState.SILENT: (
        "It is silent. Check its driver, its cable and the topic's name, and that the device is set"
        " to send its field. An Xsens MTi does so only if that is among its stored outputs."
    ),
    MagnetometerState.INVALID: (
        "It sends zeros, or values that are not finite. Enable the magnetometer in its driver."
    ),
    MagnetometerState.OTHER_CLOCK: (
        "Its stamps are seconds away from the IMUs'. Stamp all sensors from one clock, or set its"
        " time_offset in the calibration file."
    ),
    MagnetometerState.FROZEN: (
        "It is frozen: its value stays the same while the robot turns. Restart its driver."
    ),
    MagnetometerState.DISTURBED: (
        "Its field has changed in a way that the gyros do not explain, so it is left out. A"
        " magnet, steel or an electric current is near. Move away from it. If it is on the robot"
        " to stay, turn through a full circle, so that the new iron is learnt."
    ),
    MagnetometerState.OUTVOTED: (
        "It points another way than the other magnetometers, so it is left out. Something near"
        " this one disturbs it, such as a motor or a power cable. Mount it further from them."
    ),
}
MISSING = {
    Knowledge.NOTHING: "The hard and soft iron are not known yet. Turn the robot through a full"
    " circle, away from steel, or load a calibration_file that has them.",
    Knowledge.IRON_BUT_NOT_MOUNTING: "The mounting of the IMU that carries the magnetometer is not"
    " known yet. Drive some curves, or give that IMU's rotation_rpy in the calibration file.",
    Knowledge.IRON_BUT_NOT_AXES: "The magnetometer has other axes than its IMU, and the motion so"
    " far fits more than one choice; [{axes}] is assumed. Tip the robot by 15 degrees and back,"
    " or give the magnetometer's axes in the calibration file.",
    Knowledge.ALL: "",
}


@dataclass(frozen=True)
class MagnetometerStatus:
    """One magnetometer as the array sees it. Its iron is a guess while `knowledge` is NOTHING."""

    name: str
    state: MagnetometerState
    knowledge: Knowledge = Knowledge.NOTHING
    heading_sigma: float = math.nan  # rad: what the doubt about its calibration costs
    hard_iron: tuple[float, ...] = (math.nan,) * 3  # tesla, in the array's axes
    soft_iron: float = math.nan  # the largest stretch, as a share of the field
    axes: tuple[str, ...] = ()  # its own axis along its IMU's x, y and z, such as ("y", "x", "-z")
    lag: float = math.nan  # s
    iron_changes: int = 0  # how often its iron had to be learnt again

    @property
    def missing(self) -> str:
        """What is not known about it yet, with the motion or the change that would show it."""
        return MISSING[self.knowledge].format(axes=", ".join(self.axes))

    @property
    def findings(self) -> list[Finding]:
        if self.state is not MagnetometerState.IN_USE:
            return [Finding(self.name, self.state.value, FAULTS[self.state], fault=True)]
        return [Finding(self.name, self.knowledge.value, self.missing)] if self.missing else []


@dataclass(frozen=True)
class CompassStatus:
    """Whether the fused field gives an absolute heading. If not, `advice` says what would."""

    is_absolute: bool
    advice: str
    magnetometers: tuple[MagnetometerStatus, ...]

    @classmethod
    def of(cls, magnetometers: list[MagnetometerStatus]) -> "CompassStatus":
        in_use = [each for each in magnetometers if each.state is MagnetometerState.IN_USE]
        if in_use:
            best = max(in_use, key=lambda each: each.knowledge.rank)
            return cls(not best.missing, best.missing, tuple(magnetometers))
        first = magnetometers[0]
        advice = f"No magnetometer is in use. {first.name}: {FAULTS[first.state]}"
        return cls(False, advice, tuple(magnetometers))

    @property
    def summary(self) -> str:
        if self.is_absolute:
            return "The magnetic field gives an absolute heading."
        return f"The magnetic field gives no absolute heading. {self.advice}"

    @property
    def findings(self) -> list[Finding]:
        return [finding for each in self.magnetometers for finding in each.findings]
