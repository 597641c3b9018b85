"""The fusion on the demo's robot, with other draws of its sensors than the demo's own."""

from itertools import takewhile

import numpy as np
import pytest

from imu_array_ros.core import simulate as sim
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.simulated_drive import FAILING, FAILS_AT, SimulatedDrive


def fused_until(drive, seconds):
    """Return the fusion, and the times and the errors of its rate about the vertical."""
    fusion, end = Replay(drive.recording, Parameters()), sim.START + seconds * 1e9
    blocks = [
        each.fused
        for each in fusion.handovers(takewhile(lambda m: m[1] < end, drive.recording.messages()))
    ]
    times = (np.concatenate([block.stamps for block in blocks]) - sim.START) / 1e9
    rates = np.concatenate([block.values[:, 2] for block in blocks])
    return fusion, times, rates - sim.truth(drive.vehicle.path, times).rate_b[:, 2]


@pytest.mark.parametrize(("seed", "vibration"), [(5, 0.0), (2, 0.1)])
def test_the_bias_does_not_step_when_the_turned_sensor_is_found(seed, vibration):
    _, times, errors = fused_until(SimulatedDrive(seed, vibration), 16)
    assert abs(errors[times > 10].mean() - errors[times < 5].mean()) < 0.001


def test_a_gyro_that_stays_frozen_stays_out():
    fusion, _, _ = fused_until(SimulatedDrive(seed=0, vibration=0.1), FAILS_AT + 2.5)
    assert (FAILING, "gyro_frozen") in [(f.sensor, f.code) for f in fusion.imu.findings()]
