"""The commands with --fix."""

import json

import numpy as np
import pytest
from outdoors import DATUM, FIXES, STORE, WHEELS, Outing, laps
from rosbags.rosbag2 import Reader
from scipy.spatial.transform import Rotation

from imu_array_ros.core.types import SECOND
from imu_array_ros.files.calibration_file import read_whole

OUTING = Outing(laps(60.0), gain=1.03, scale=0.96, antenna=(-0.8, 0.5, 1.0))
FLAGS = ["--odometry", WHEELS, "--fix", FIXES, "-p", "base_frame:=base_link"]
FLAGS += ["-p", f"datum:={list(DATUM)}"]


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return OUTING.write_bag(tmp_path_factory.mktemp("outing") / "bag")


@pytest.mark.long
def test_navigate_gives_the_robot_and_not_its_antenna_and_saves_what_was_learnt(
    bag, command, tmp_path
):
    track, saved = tmp_path / "track.tum", tmp_path / "learnt.yaml"
    command("navigate", bag, *FLAGS, "-o", track, "--save-calibration", saved)
    table = np.loadtxt(track)
    times, misses, _ = OUTING.errors(np.round(table[:, 0] * SECOND), table[:, 1:4], table[:, 4:])
    assert misses[times > 15].max() < 0.25 and "[48.137000000, 11.575" in track.read_text()[:200]
    sensors, _, robot = read_whole(str(saved))
    assert (
        robot.odometry.scale == pytest.approx(0.96, abs=0.004) and robot.gyro_gain[0].sigma < 0.005
    )
    assert [own.gyro_matrix[2, 2] for own in sensors.values()] == pytest.approx(
        [1 / 1.03] * 2, abs=0.005
    )
    command("navigate", bag, *FLAGS, "--end", "8", "-o", track, "--force")  # it knows its own file


def matrix(position, turn):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    pose[:3, 3] = position.x, position.y, position.z
    return pose


@pytest.mark.parametrize("has_fixes", [True, False])
def test_the_bag_of_navigate_has_a_path_and_transforms_that_lead_to_the_pose(
    has_fixes, bag, command, tmp_path
):
    flags = FLAGS if has_fixes else [*FLAGS[:2], *FLAGS[4:6]]
    for _ in range(2):
        command("navigate", bag, *flags, "--end", "14", "-o", tmp_path / "out", "--force")
    heard = {}
    with Reader(tmp_path / "out") as reader:
        for each, _, data in reader.messages():
            heard.setdefault(each.topic, []).append(STORE.deserialize_cdr(data, each.msgtype))
    top, topic = (
        ("map", "/imu_array/map_pose") if has_fixes else ("imu_array_odom", "/imu_array/odom")
    )
    joints, path = heard["/tf"][-1].transforms, heard["/imu_array/path"][-1]
    (pose,) = [m.pose.pose for m in heard[topic] if m.header.stamp == joints[0].header.stamp]
    chain = np.eye(4)
    for each in joints:
        chain = matrix(each.transform.translation, each.transform.rotation) @ chain
    assert chain == pytest.approx(matrix(pose.position, pose.orientation), abs=1e-6)
    assert path.header.frame_id == joints[-1].header.frame_id == top
    assert len(path.poses) > 100 and path.poses[-1].pose.position == pose.position
    places = [m.pose.pose.position for m in heard["/imu_array/odom"]]
    assert np.abs(np.diff([complex(p.x, p.y) for p in places])).max() < 0.08  # odom has no jump


@pytest.mark.long
def test_the_report_draws_the_fixes_under_the_track(bag, command, tmp_path):
    command("analyze", bag, *FLAGS, "--end", "20", "-o", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["map"]["datum"] == list(DATUM) and summary["map"]["heading_sigma"] < 0.05
    assert summary["map"]["from_fixes"] == pytest.approx(np.hypot(0.8, 0.5), abs=0.2)
    assert "over the fixes" in (tmp_path / "report.html").read_text()
