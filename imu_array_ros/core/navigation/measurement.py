"""What an aid hands to the filter: measurements, their reach, and states of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from imu_array_ros.core.gates import chi_square_limit
from imu_array_ros.core.types import Array

GATE_CHANCE = 1e-3
"""The chance that a sound measurement fails its gate."""


class Measurement(NamedTuple):
    """residual = rows @ error + noise. The residual is the filter's value less the measured one."""

    rows: Array  # (m, Ins.size)
    residual: Array  # (m,)
    noise: Array  # (m, m), the covariance

    @property
    def gate(self) -> float:
        """The limit of its chi-square."""
        return chi_square_limit(len(self.residual), GATE_CHANCE)


class Innovation(NamedTuple):
    """What the filter made of a measurement."""

    size: float  # the length of the residual
    variance: float  # the square of the length that was expected
    is_used: bool


class Reach(Enum):
    """Which states a measurement may correct. The covariance stays true with each of them."""

    ALL = auto()
    NOT_HEADING = auto()
    """All but the heading and the gyro bias about the vertical: for what only hints at them."""
    TILT = auto()
    """As `NOT_HEADING`, and nor the gains, which would turn the heading in every later curve."""
    ONLY_HEADING = auto()
    """Only those two, and the states that aids have added. The tilt stays as it is."""


GainRule = Callable[[Array], Array]
"""A reach of an aid's own. It takes the Kalman gain, and returns the one to apply."""


@dataclass
class AddedStates:
    """Quantities of an aid that the filter estimates. Their error is estimate less truth."""

    index: slice  # in the rows of a measurement, and in `Ins.full_covariance`
    values: Array  # the filter corrects them in place
    walks: Array  # their random walks, per root second
