"""Bags written by rosbags, whole and damaged."""

import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from arrays import SIGMA, dots, fuse, messages_of
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.wire import codec

STORE = get_typestore(Stores.ROS2_HUMBLE)
SAMPLES = dots(2, duration=40.0).samples
MESSAGES, NAMES = messages_of(SAMPLES), list(SAMPLES)
KINDS = [
    "sqlite3",
    "mcap",
    "sqlite3 file",
    "sqlite3 message",
    "mcap storage",
    "mcap file",
    "ros1",
    "ros1 lz4",
]


def write(path, kind, messages=MESSAGES, extra=()):
    storage, _, compression = kind.partition(" ")
    store = get_typestore(Stores.ROS1_NOETIC) if storage == "ros1" else STORE
    if storage == "ros1":
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat.LZ4)
    else:
        writer = rosbag2.Writer(
            path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        digest = {"md5sum": "0" * 32} if storage == "ros1" else {"rihs01": "RIHS01_" + "0" * 64}
        odd = writer.add_connection("/odd", "acme_msgs/msg/Odd", msgdef="int8 a", **digest)
        writer.write(odd, messages[0][3], b"\0\1\0\0\7")
        for topic, message in extra:
            connection = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(
                connection, messages[0][3], store.serialize_cdr(message, message.__msgtype__)
            )
        connections = [
            writer.add_connection(name, codec.IMU_TYPE, typestore=store) for name in NAMES
        ]
        for k, stamp, row, time in messages:
            data = codec.ImuEncoder(f"frame_{k}").encode_recorded(stamp, row)
            writer.write(
                connections[k],
                time,
                STORE.cdr_to_ros1(data, codec.IMU_TYPE) if storage == "ros1" else data,
            )
    return path


def data_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.name != "metadata.yaml")


def assert_reads_all(path):
    recording = open_recording(path)
    for name, own in recording.load().items():
        assert np.array_equal(own.stamps, SAMPLES[name].stamps)
        assert np.array_equal(own.values, SAMPLES[name].values)
    assert recording.names == NAMES and not recording.warnings


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_with_and_without_metadata(kind, tmp_path):
    bag = write(tmp_path / "bag", kind)
    assert_reads_all(bag)
    assert_reads_all(shutil.copy(data_file(bag), tmp_path / f"bare_{data_file(bag).name}"))


def test_a_split_bag(tmp_path):
    (tmp_path / "split").mkdir()
    for i in range(12):
        part = write(tmp_path / f"part{i}", "sqlite3", MESSAGES[800 * i : 800 * (i + 1)])
        data_file(part).rename(tmp_path / "split" / f"bag_{i}.db3")
    assert_reads_all(tmp_path / "split")


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_cut_by_a_power_loss(kind, tmp_path):
    bag = write(tmp_path / "bag", kind)
    file = data_file(bag)
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * 0.7)])
    recording = open_recording(bag)
    own = recording.load()[NAMES[0]]
    assert len(own.stamps) > 1500 and "power loss" in recording.warnings[0].message
    assert np.array_equal(own.values, SAMPLES[NAMES[0]].values[: len(own.stamps)])


def test_refusals_name_the_cause(tmp_path):
    bag = write(tmp_path / "bag", "sqlite3", MESSAGES[:100])
    with pytest.raises(ImuArrayError, match="Did you mean '/imu_1/data'"):
        open_recording(bag, ReadOptions(topics=("/imu1/data",)))
    with sqlite3.connect(data_file(bag)) as database:
        database.execute("DELETE FROM messages WHERE topic_id > 1")
    with pytest.raises(ImuArrayError, match="no sensor_msgs/Imu messages.*/odd"):
        open_recording(bag)
    data_file(bag).write_bytes(b"junk")
    with pytest.raises(ImuArrayError, match="no sqlite3, MCAP or ROS 1 bag"):
        open_recording(bag)


def test_tf_static_turns_a_sensor(tmp_path, command):
    def make(name, *arguments):
        return STORE.types[name.replace("/", "/msg/")](*arguments)

    def transform(child, *quaternion):
        pose = (
            make("geometry_msgs/Vector3", 0.0, 0.0, 1.0),
            make("geometry_msgs/Quaternion", *quaternion),
        )
        header = make("std_msgs/Header", make("builtin_interfaces/Time", 0, 0), "base_link")
        return make(
            "geometry_msgs/TransformStamped", header, child, make("geometry_msgs/Transform", *pose)
        )

    tree = make(
        "tf2_msgs/TFMessage", [transform("frame_0", 0, 0, 0, 1), transform("frame_1", 1, 0, 0, 0)]
    )
    flipped = [
        (k, s, np.multiply(row, [1, 1 - 2 * k, 1 - 2 * k] * 2).tolist(), t)
        for k, s, row, t in MESSAGES[:800]
    ]
    bag = write(tmp_path / "bag", "mcap", flipped, [("/tf_static", tree)])
    assert "fault" not in command("fuse", bag, "-o", tmp_path / "fused.csv")
    table = np.loadtxt(tmp_path / "fused.csv", delimiter=",", skiprows=1)
    assert table[:, 6].min() > 9 and np.median(table[:, 13]) == 2


def test_our_bags_are_portable(tmp_path, command):
    command("navigate", write(tmp_path / "in", "mcap", MESSAGES[:1600]), "-o", tmp_path / "out")
    info = yaml.safe_load((tmp_path / "out" / "metadata.yaml").read_text())[
        "rosbag2_bagfile_information"
    ]
    assert (info["version"], info["storage_identifier"], len(info["files"])) == (5, "sqlite3", 1)
    with AnyReader([tmp_path / "out"]) as reader:
        read = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    poses = [message for topic, message in read if topic == "/imu_array/odom"]
    assert len(poses) > 100 and poses[-1].pose.covariance[0] > poses[0].pose.covariance[0] > 0


def test_a_sensor_that_starts_late_in_a_long_bag_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("imu_array_ros.recordings.storage.COUNTED_ROWS", 100)
    messages = [m for i, m in enumerate(MESSAGES) if m[0] == 0 or i > 9000]
    recording = open_recording(write(tmp_path / "bag", "sqlite3", messages))
    assert recording.names == NAMES and len(list(recording.messages())) == len(messages)
    assert recording.count == pytest.approx(len(messages), rel=0.1)


def test_a_sensor_on_two_topics_and_one_marked_absent_by_mistake(command, tmp_path):
    store, samples = STORE, dots(2, sim.drive(1.0), 6.0).samples
    kinds, encode = store.types, codec.ImuEncoder("imu").encode
    halves, whole = samples.values()
    with bag_writer(tmp_path / "in") as write:
        for i, stamp in enumerate(whole.stamps.tolist()):
            time = kinds["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
            vector = kinds["geometry_msgs/msg/Vector3"](*halves.values[i, :3])
            message = kinds[codec.VECTOR_TYPE](kinds["std_msgs/msg/Header"](time, "imu"), vector)
            write("/g", codec.VECTOR_TYPE, stamp, store.serialize_cdr(message, codec.VECTOR_TYPE))
            write(
                "/a", codec.IMU_TYPE, stamp, encode(stamp, halves.values[i], [-1.0] * 3 + [0.0] * 3)
            )
            write("/b", codec.IMU_TYPE, stamp, encode(stamp, whole.values[i], [-1.0] * 6))
    arguments = [
        "fuse",
        tmp_path / "in",
        "--force",
        "-o",
        tmp_path / "f.csv",
        "--topics",
        "/g+/a",
        "/b",
    ]
    assert "list the topic in ignore_absent" in command(*arguments)
    assert "fault" not in command(*arguments, "-p", "ignore_absent:=[/b]")
    table, expected = np.loadtxt(tmp_path / "f.csv", delimiter=",", skiprows=1), fuse(samples)
    assert (np.abs(table[:, 1:7] - expected.values) < 4 * SIGMA).all() and table[-9, 13] == 2
    with pytest.raises(ImuArrayError, match="/c, which is no input"):
        command(*arguments, "-p", "ignore_absent:=[/c]")
