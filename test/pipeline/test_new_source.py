"""A new kind of input takes an entry in the table and an aid, as docs/development.md says."""

import numpy as np
import pytest
from arrays import dots

from imu_array_ros.api import dead_reckon
from imu_array_ros.core.navigation.aids.aid import Aid, AidStatus
from imu_array_ros.core.navigation.error_model import DP
from imu_array_ros.core.navigation.measurement import Measurement
from imu_array_ros.core.simulate import START
from imu_array_ros.core.types import SECOND
from imu_array_ros.pipeline import inputs
from imu_array_ros.recordings.recording import MemoryRecording

SECONDS = 40


class Height(Aid):
    name = "height"

    def __init__(self):
        self._height = None

    def tell(self, stamp, values):
        (self._height,) = values

    def step(self, ins, seconds):
        if self._height is not None:
            rows, residual = np.eye(ins.size)[DP][2:], ins.strapdown.position_n[2] - self._height
            self.observe(ins, Measurement(rows, np.array([residual]), np.array([[0.01**2]])))
            self._height = None

    def status(self):
        return AidStatus(self.name, True)


def use_height(core):
    core.add_aid(aid := Height())
    return aid.tell


HEIGHT = inputs.InputKind(
    name="height",
    parameter="height_topic",
    message_types=("sensor_msgs/msg/Range",),
    decode=None,
    columns={"range": ""},
    needed=1,
    connect=use_height,
    flag_help="this height",
)


@pytest.fixture
def imus(monkeypatch):
    """A resting IMU whose vertical accelerometer steps after the alignment."""
    monkeypatch.setattr(inputs, "KINDS", [*inputs.KINDS, HEIGHT])
    (own,) = dots(1, duration=SECONDS).samples.values()
    own.values[own.stamps > START + 8 * SECOND, 5] += 0.005
    return {"/imu": (own.stamps, own.values)}


def test_its_keyword_of_the_api_reaches_its_aid(imus):
    stamps = START + np.arange(5 * SECONDS) * SECOND // 5
    aided = dead_reckon(imus, height=(stamps, np.zeros(len(stamps))))
    assert abs(aided.positions[-1, 2]) < 0.1 < 1 < abs(dead_reckon(imus).positions[-1, 2])


def test_its_table_is_read(imus, tmp_path):
    table = tmp_path / "height.csv"
    table.write_text("t,range\n" + "".join(f"{k / 10},{k}\n" for k in range(20)))
    recording = MemoryRecording(dots(1, duration=1.0).samples, "rest")
    assert recording.side_stream(HEIGHT, str(table)).values[:, 0].tolist() == list(range(20))
