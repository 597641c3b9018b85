"""A model that has crept to another mounting takes its sensor out, but never the whole array."""

import numpy as np

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.fusion.model.sensor_model import GAINS
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.arrays import ArrayRecording
from imu_array_ros.recordings.replay import Fusion


def test_two_sensors_whose_models_creep_apart_at_once_leave_an_output():
    rng, stamps = np.random.default_rng(0), sim.START + np.arange(1000) * SECOND // 100
    at_rest = np.array([0, 0, 0, 0, 0, 9.81])
    recording = ArrayRecording(
        {name: (stamps, rng.normal(at_rest, 0.002, (1000, 6))) for name in ("/a", "/b")}, {}
    )
    fusion, last = Fusion(recording, Parameters()), 0
    for k, block in enumerate(fusion.blocks(recording.messages())):
        last = max([last, *block.stamps])
        if k == 6:
            for sensor, gain in zip(fusion.imu.learner.sensors, (0.4, -0.4), strict=True):
                gains = sensor.model.parameters[GAINS].copy()
                gains.flat[1] = gain
                sensor.model.parameters[GAINS] = gains
    assert last > stamps[-10]
    assert "too_few" not in [finding.code for finding in fusion.findings()]
