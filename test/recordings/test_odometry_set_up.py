"""What a replay says of odometry that has no frame, or another clock."""

import numpy as np
import pytest
from arrays import dots
from outdoors import joint, make, serialised

from imu_array_ros.api import dead_reckon
from imu_array_ros.core.simulate_vehicle import Vehicle
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.bag_messages import TF_TYPE
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.wire import codec

VEHICLE = Vehicle(lambda t: 1 + 0.5 * np.sin(t), lambda t: 0.4 * np.sin(0.7 * t), 12.0)
"""It never stops."""
(IMU,) = dots(1, VEHICLE.path, 12.0).samples.values()
STAMPS, TWISTS = VEHICLE.odometry(0)


def dvl_bag(path, clock_offset=0):
    """Write a DVL that has z down, and leaves child_frame_id empty."""
    imu, dvl = codec.ImuEncoder("imu_array_link"), codec.OdometryEncoder("odom", "")
    joints = [
        joint(0, "base_link", "imu_array_link", (0, 0, 0)),
        joint(0, "base_link", "dvl", (0, 0, 0), (1, 0, 0, 0)),
    ]
    transforms = serialised(make("tf2_msgs/TFMessage", joints))
    twists = (TWISTS * [1, -1, -1, 1, -1, -1]).tolist()
    with bag_writer(path) as write:
        write("/tf_static", TF_TYPE, int(STAMPS[0]), transforms)
        for stamp, row in zip(IMU.stamps.tolist(), IMU.values.tolist(), strict=True):
            write("/imu", codec.IMU_TYPE, stamp, imu.encode_recorded(stamp, row))
        for stamp, twist in zip(STAMPS.tolist(), twists, strict=True):
            data = dvl.encode(stamp + clock_offset, [0.0] * 6 + [1.0], twist, (b"", b""))
            write("/dvl", codec.ODOMETRY_TYPE, stamp, data)
    return path


def replayed(bag, *assignments):
    parameters = Parameters([], ["odometry_topic:=/dvl", "base_frame:=base_link", *assignments])
    replay = Replay(open_recording(bag), parameters, Stage.INS)
    assert list(replay.samples())
    return replay


def test_a_twist_without_a_frame_is_named_and_a_parameter_gives_the_frame(tmp_path):
    bag = dvl_bag(tmp_path / "in")
    (found,) = [f.message for f in replayed(bag).findings() if f.code == "twist_frame"]
    assert "/dvl name no frame" in found and "taken to be in base_link" in found

    cured = replayed(bag, "twist_frame:=dvl")
    assert not {"twist_frame", "turn_mismatch"} & {finding.code for finding in cured.findings()}
    assert abs(cured.navigator.odometry.report().array_rpy[0]) == pytest.approx(np.pi)


def test_a_bag_with_odometry_on_another_clock_is_not_asked_for_a_longer_rest(tmp_path):
    with pytest.raises(ImuArrayError, match="gave no pose.*same clock") as error:
        replayed(dvl_bag(tmp_path / "in", 1000 * SECOND))
    assert "longer rest" not in str(error.value)


@pytest.mark.parametrize(("seconds", "words"), [(900, "900.0 s after"), (-900, "900.0 s before")])
def test_a_table_on_another_clock_is_refused_as_that(seconds, words):
    with pytest.raises(ImuArrayError, match=f"{words} them.*same clock"):
        dead_reckon(
            {"/imu": (IMU.stamps, IMU.values)}, odometry=(STAMPS + seconds * SECOND, TWISTS)
        )


def test_odometry_without_any_finite_speed_is_refused_as_that():
    with pytest.raises(ImuArrayError, match="finite"):
        dead_reckon({"/imu": (IMU.stamps, IMU.values)}, odometry=(STAMPS, TWISTS * np.nan))
