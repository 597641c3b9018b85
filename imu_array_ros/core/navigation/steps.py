"""What the filter's prediction did, step by step, for an aid that compares changes of motion."""

from typing import NamedTuple

import numpy as np

from imu_array_ros.core.navigation.gaps import Cover
from imu_array_ros.core.navigation.states import StepMotion
from imu_array_ros.core.rotations import turn_about_vertical
from imu_array_ros.core.types import SECOND, Array, Row


class Step(NamedTuple):
    """The motion between two steps of the covariance. No correction is in it."""

    start: int
    end: int
    mat_nb: Array  # the mean
    turn: float  # rad about the vertical
    acceleration_n: Array
    travel_n: Array
    samples: Array  # (6,): their mean, with the biases
    gap_variance: float  # (m/s)^2 on each axis, from what a gap in the samples has hidden
    is_covered: bool  # it was a gap, which another source has seen
    axes: float  # rad: `StepLog.axes` at that time

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / SECOND


class Change(NamedTuple):
    """Of the solution, in one step."""

    mat_turn: Array  # takes the attitude at its start to that at its end
    acceleration_n: Array
    travel_n: Array


class StepLog:
    def __init__(self, stamp: int, values: Row) -> None:
        self._stamp, self._values = stamp, np.array(values)
        self._steps: list[Step] = []
        self.axes = 0.0
        """rad: the sum of the turns by which the heading was set. Older ways need the rest."""

    def add(
        self,
        stamp: int,
        motion: StepMotion,
        change: Change,
        samples: Array,
        gap_variance: float,
        cover: Cover | None,
    ) -> None:
        """`samples` (n, 6) are those since the last step. They are averaged as trapezoids."""
        mean = (samples.sum(axis=0) + (self._values - samples[-1]) / 2) / len(samples)
        turn = cover.turn if cover else turn_about_vertical(change.mat_turn)
        parts = change.acceleration_n, change.travel_n, mean, gap_variance, cover is not None
        self._steps.append(Step(self._stamp, stamp, motion.mat_nb, turn, *parts, self.axes))
        self._stamp, self._values = stamp, samples[-1]

    def take(self) -> list[Step]:
        """Return the steps since the last call."""
        steps, self._steps = self._steps, []
        return steps
