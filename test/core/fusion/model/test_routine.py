"""A settled array passes over most blocks, and loses next to nothing by that."""

import numpy as np
import pytest
from arrays import SIGMA, dots, fuse, seconds, with_fault

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.fusion.model import routine
from imu_array_ros.core.fusion.model.learner import Learner
from imu_array_ros.core.types import GYRO

SECOND_ONE = "/imu_2/data"


def test_a_settled_array_learns_from_few_blocks(monkeypatch):
    times, learn = [], Learner.learn

    def counted(learner, block):
        times.append(learner.time)
        learn(learner, block)

    monkeypatch.setattr(Learner, "learn", counted)
    fuse(dots(3, duration=35.0).samples)
    steps = np.diff(times)
    assert steps[:20].max() < 0.6 and steps[25:].mean() > 1.5 and steps.max() < 2.2


@pytest.mark.parametrize("start", [16.2, 16.7, 17.2, 17.7])
@pytest.mark.parametrize("fault", ["biased", "frozen"])
def test_a_fault_is_named_within_a_block_of_when_it_would_be_without(monkeypatch, fault, start):
    samples = with_fault(dots(3, duration=22.0).samples, SECOND_ONE, fault, GYRO, start, 99)

    def named_at():
        return next(seconds(e.start) for e in fuse(samples).imu.events if e.finding.fault)

    usual = named_at()
    monkeypatch.setattr(routine, "MOST_IN_A_ROW", 0)
    assert start - 0.6 < usual < named_at() + (0.6 if fault == "frozen" else 0.1)


def test_the_output_hardly_changes(monkeypatch):
    samples = dots(3, sim.roaming(2.0), 50.0).samples
    usual = fuse(samples).values
    monkeypatch.setattr(routine, "MOST_IN_A_ROW", 0)
    change = (usual - fuse(samples).values).std(axis=0) / SIGMA
    assert 0 < change.max() < 0.05
