"""--magnetometer in each command, on a table and on a bag."""

import json

import numpy as np
import pytest
from compassing import IMU, MPU_9250
from rosbags.highlevel import AnyReader

from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.magnetic.simulate import (
    SimulatedMagnetometer,
    random_iron,
    simulate_magnetometer,
)
from imu_array_ros.core.simulate import hand_held, simulate
from imu_array_ros.core.simulate_vehicle import ground_robot
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_magnetometers
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.wire import codec, magnetic_field
from imu_array_ros.wire.readings import FIELD_TYPE, decode_fused_field

PATH = ground_robot([(6.0, 0.0, 0.0), (9.0, 0.5, 1.0), (2.0, 0.5, 0.0)], yaw=1.0, sway=0.04)
LAST_YAW = (1.0 + 9.0 + np.pi) % (2 * np.pi) - np.pi
CHIP = SimulatedMagnetometer(**random_iron(1), axes=MPU_9250, unit=1e6)


def recorded(path, seconds):
    (samples,) = simulate([IMU], path, seconds, 0).samples.values()
    stamps, raw = simulate_magnetometer(CHIP, path, seconds, 0)
    fields = np.column_stack([np.interp(samples.stamps, stamps, axis) for axis in raw.T])
    return samples.stamps, samples.values, fields


def write_table(file, path, seconds):
    stamps, values, fields = recorded(path, seconds)
    table = np.column_stack([stamps / 1e9, values, fields])
    np.savetxt(file, table, "%.6f", ",", header="t,wx,wy,wz,ax,ay,az,mx,my,mz", comments="")
    return file


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("magnetic") / "imu.csv", PATH, 17.0)


def last_row(file):
    return np.genfromtxt(file, delimiter=",", names=True)[-1]


def test_align_and_navigate_give_the_heading_from_east(command, table, tmp_path):
    printed = command("align", table, "--magnetometer", "-o", tmp_path / "a.csv")
    assert "The heading is absolute." in printed
    row = last_row(tmp_path / "a.csv")
    assert np.tan(2 * np.arctan2(row["qz"], row["qw"]) - LAST_YAW) == pytest.approx(0, abs=0.08)
    command("navigate", table, "-p", "magnetometer_topics:=/imu/mag", "-o", tmp_path / "n.csv")
    assert last_row(tmp_path / "n.csv")["yaw"] == pytest.approx(LAST_YAW, abs=0.08)
    assert "heading" not in command("align", table, "-o", tmp_path / "plain.csv")


def test_fuse_writes_the_field_of_a_bag_and_what_it_saves_needs_no_turn(command, tmp_path):
    with bag_writer(tmp_path / "in") as write:
        for stamp, row, raw in zip(*recorded(PATH, 17.0), strict=True):
            stamp = int(stamp)
            imu = codec.ImuEncoder("imu").encode_recorded(stamp, row.tolist())
            write("/imu/data", codec.IMU_TYPE, stamp, imu)
            field = magnetic_field.encode(FusedField(stamp, raw, np.zeros((3, 3))), "imu")
            write("/imu/mag", FIELD_TYPE, stamp, field)
    given, saved = (tmp_path / "in", "--magnetometer"), tmp_path / "saved.yaml"
    assert "y x -z" in command("fuse", *given, "-o", tmp_path / "out", "--save-calibration", saved)
    with AnyReader([tmp_path / "out"]) as bag:
        own = [each for each in bag.connections if each.topic == "/imu_array/mag"]
        *_, (connection, _, data) = bag.messages(own)
        message = bag.deserialize(data, connection.msgtype)
    field = magnetic_field.fused_field(decode_fused_field(bytes(data), FIELD_TYPE))
    assert np.hypot(message.magnetic_field.x, message.magnetic_field.y) == pytest.approx(
        20e-6, 0.15
    )
    assert list(message.magnetic_field_covariance) == list(field.covariance.flat)
    at_rest = ("align", *given, "--end", "4", "--force", "-o", tmp_path / "a.csv")
    assert "full circle" in command(*at_rest)
    assert "The heading is absolute." in command(*at_rest, "-p", f"calibration_file:={saved}")


def test_calibrate_finds_the_iron(command, tmp_path):
    waved = write_table(tmp_path / "imu.csv", hand_held(poses=1), 14.0)
    command("calibrate", waved, "--magnetometer", "-o", tmp_path / "c.yaml")
    entry = read_magnetometers(tmp_path / "c.yaml")["/imu/mag"]
    assert entry.bias == pytest.approx(CHIP.distorted(np.zeros(3)), abs=1.0)
    assert entry.matrix * 1e6 == pytest.approx(np.linalg.inv(CHIP.soft_iron) @ MPU_9250, abs=0.03)


@pytest.mark.long
def test_analyze_says_what_is_missing(command, table, tmp_path):
    command("analyze", table, "--magnetometer", "--end", "5", "-o", tmp_path / "report")
    summary = json.loads((tmp_path / "report" / "summary.json").read_text())
    assert "iron_unknown" in [finding["code"] for finding in summary["findings"]]
    assert "full circle" in (tmp_path / "report" / "report.html").read_text()
    assert not summary["heading"]["is_absolute"] and "full circle" in summary["heading"]["text"]
    assert "/imu/mag" not in (tmp_path / "report" / "params.yaml").read_text()  # it is no topic


def test_a_missing_magnetometer_is_an_error_only_if_it_was_asked_for(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k1", "--duration=2")
    fuse = ["fuse", str(tmp_path / "in"), "-o", str(tmp_path / "out.csv")]
    with pytest.raises(ImuArrayError, match="has no magnetometer"):
        command(*fuse, "--magnetometer")
    assert "Parameter 'magnetometer_topics'" in command(*fuse, "-p", "magnetometer_topics:=/mag")
