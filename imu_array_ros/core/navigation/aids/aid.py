"""What all aids have in common."""

from dataclasses import dataclass, field

from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.stops import Evidence, Stop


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

    def start(self, ins: Ins) -> None:
        """A new filter begins. Add states to it, or ask it to keep its history."""

    def step(self, ins: Ins, seconds: float) -> None:
        """The covariance has moved on by these seconds, 0.05 to 0.1. Measure what is due."""

    def end_slice(self, ins: Ins, stop: Stop | None) -> None:
        """A quarter of a second has ended, within this stop or in motion."""

    def evidence(self, time: int) -> Evidence:
        """Say what the source knows about whether the robot moves."""
        return Evidence.NONE

    def extra_heading_sigma(self, time: int) -> float:
        """Return a sigma of the heading, in rad, that the filter's covariance does not hold."""
        return 0.0

    def status(self) -> AidStatus:
        raise NotImplementedError
