"""What all aids have in common.

An aid is a pure measurement model, which its module has as a function `measure_...` of the filter
and a sample, and a class that decides when to use it. An aid changes the filter only through
`observe` and through the named resets of `Ins`.
"""

import math
from dataclasses import dataclass, field
from enum import Enum

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.navigation.gaps import Cover
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import GainRule, Innovation, Measurement, Reach
from imu_array_ros.core.navigation.stops import Evidence, Stop


class AidState(Enum):
    """What became of the last measurement."""

    WAITING = "none yet"
    USED = "used"
    REJECTED = "rejected"


@dataclass(frozen=True)
class AidRecord:
    """The same for every aid."""

    state: AidState = AidState.WAITING
    innovation: Innovation | None = None  # of the last measurement
    used_at: int | None = None  # the filter's time

    def values(self, time: int) -> dict[str, float | str]:
        """Return it for the diagnostics. The innovation is in the unit of its aid."""
        if self.innovation is None:
            return {"last": self.state.value}
        return {
            "last": self.state.value,
            "innovation": self.innovation.size,
            "innovation_sigma": math.sqrt(self.innovation.variance),
            "age": math.inf if self.used_at is None else (time - self.used_at) / 1e9,
        }


@dataclass(frozen=True)
class AidStatus:
    """What the diagnostics and the commands say about an aid."""

    name: str
    in_use: bool
    reason: str = ""
    """Why it is not in use, or what else the user should know, in whole sentences."""
    warning: str = ""
    """If the user should act, a short code for the cause. `reason` then names the cure."""
    values: dict[str, float | str] = field(default_factory=dict)


class FilterLostError(Exception):
    """An aid has proof that the filter's tilt is wrong by far more than its sigma."""

    def __init__(self, biases_too: bool = False) -> None:
        super().__init__()
        self.biases_too = biases_too


class Aid:
    """Turns one source of knowledge into measurements. It overrides the calls that it needs.

    All times are those of the filter: a stamp less the `Timekeeper`'s shift.
    """

    name = ""
    record = AidRecord()

    def observe(
        self,
        ins: Ins,
        measurement: Measurement,
        gate: float = math.inf,
        reach: Reach | GainRule = Reach.ALL,
    ) -> bool:
        """Correct the filter unless the chi-square is above `gate`, and keep the record."""
        innovation = ins.observe(measurement, gate, reach)
        if innovation.is_used:
            self.record = AidRecord(AidState.USED, innovation, ins.stamp)
        else:
            self.record = AidRecord(AidState.REJECTED, innovation, self.record.used_at)
        return innovation.is_used

    def place(self, tree: FrameTree, array_frame: str, frame: str) -> None:
        """Take what the static transforms say of the source's `frame`."""

    # The life cycle

    def first_sample(self) -> None:
        """The stream has begun. It comes half a second late, so other sources are ahead of it."""

    def start(self, ins: Ins) -> None:
        """A new filter begins. Add states to it, or ask it to keep its history."""

    def step(self, ins: Ins, seconds: float) -> None:
        """The covariance has moved on by these seconds, 0.05 to 0.1. Measure what is due."""

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        """A quarter of a second has ended, within this stop or in motion."""

    def after_outage(self, ins: Ins) -> None:
        """The sensors may have been switched off and on."""

    def forget(self) -> None:
        """The stream has started afresh, perhaps with other axes and at an earlier time."""

    # What it knows beside its measurements

    def evidence(self, time: int) -> Evidence:
        """Say what the source knows about whether the robot moves."""
        return Evidence.NONE

    def cover(self, ins: Ins, end: int) -> Cover | None:
        """Return the motion during a gap in the samples, up to `end`, if the source has seen it."""
        return None

    @property
    def holds_pose(self) -> bool:
        """The robot stands, so the published pose must stand too."""
        return False

    def insists_on(self, turn: float) -> bool:
        """Tell whether this correction of the heading must not wait until the robot moves."""
        return False

    def extra_heading_sigma(self, time: int) -> float:
        """Return a sigma of the heading, in rad, that the filter's covariance does not hold."""
        return 0.0

    # What the user is told

    def status(self) -> AidStatus:
        raise NotImplementedError

    def warnings(self) -> dict[str, str]:
        """Return a code for each cause that costs accuracy at present, and its text."""
        status = self.status()
        return {status.warning: status.reason} if status.warning else {}
