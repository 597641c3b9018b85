"""A replay gives the nodes all that they read, as it was recorded."""

import os
import re
import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import DEFAULTS
from imu_array_ros.launching import plan
from imu_array_ros.pipeline.inputs import KINDS as INPUTS
from imu_array_ros.recordings.bag_messages import TF_TYPE
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.playlist import Playlist
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.wire import codec
from imu_array_ros.wire.codec import IMU_TYPE, ODOMETRY_TYPE
from imu_array_ros.wire.readings import FIELD_TYPE

STORE = get_typestore(Stores.ROS2_HUMBLE)
TWIST_TYPE = "geometry_msgs/msg/Twist"
START, STEP, COUNT = 1000 * SECOND, SECOND // 50, 100
KINDS = {
    "/imu": IMU_TYPE,
    "/robot/odom": ODOMETRY_TYPE,
    "/cmd_vel": TWIST_TYPE,
    "/mag": FIELD_TYPE,
    "/imu_array/odom": ODOMETRY_TYPE,
    "/tf_static": TF_TYPE,
}


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/") if "/msg/" not in kind else kind](*fields)


def message_of(kind, stamp):
    """Return a serialised message of a robot that drives steadily at 0.5 m/s."""
    header = make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), "base"
    )
    vector = make("geometry_msgs/Vector3", 0.5, 0.0, 0.0)
    if kind == IMU_TYPE:
        row = np.random.default_rng(stamp).normal([0, 0, 0, 0, 0, 9.8], 1e-3)
        attitude = (0, 0, 0.6, 0.8, *np.eye(3).ravel())
        return codec.ImuEncoder("left_imu").encode(stamp, row, [1e-6] * 3 + [4e-4] * 3, attitude)
    if kind == ODOMETRY_TYPE:
        covariances = (np.eye(6).tobytes(),) * 2
        pose, twist = (1, 2, 0, 0, 0, 0, 1), (0.5, 0, 0, 0, 0, 0)
        return codec.OdometryEncoder("odom", "base").encode(stamp, pose, twist, covariances)
    pose = make("geometry_msgs/Transform", vector, make("geometry_msgs/Quaternion", 0, 0, 0, 1))
    fields = {
        TWIST_TYPE: (vector, make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)),
        FIELD_TYPE: (header, vector, np.zeros(9)),
        TF_TYPE: ([make("geometry_msgs/TransformStamped", header, "left_imu", pose)],),
    }
    return bytes(STORE.serialize_cdr(make(kind, *fields[kind]), kind))


RECORDED = [
    (topic, message_of(kind, stamp), stamp)
    for stamp in range(START, START + COUNT * STEP, STEP)
    for topic, kind in KINDS.items()
    if kind != TF_TYPE or stamp == START
]


def write_bag(path, form="sqlite3"):
    store = STORE
    if form == "ros1":
        path, store = path.with_suffix(".bag"), get_typestore(Stores.ROS1_NOETIC)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE))
        writer = rosbag1.Writer(path)
    elif form == "compressed mcap":
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
        writer.set_compression(rosbag2.CompressionMode.MESSAGE, rosbag2.CompressionFormat.ZSTD)
    else:
        writer = rosbag2.Writer(path, version=9)
    with writer:
        connections = {t: writer.add_connection(t, k, typestore=store) for t, k in KINDS.items()}
        for topic, data, stamp in RECORDED:
            stored = STORE.cdr_to_ros1(data, KINDS[topic]) if form == "ros1" else data
            writer.write(connections[topic], stamp, stored)
    return path


@pytest.fixture
def with_rosbag2(tmp_path, monkeypatch):
    """A 'ros2' whose 'bag info' succeeds, as the real one does on every bag in these tests."""
    (tmp_path / "ros2").write_text("#!/bin/sh\n")
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")


def test_every_parameter_that_names_a_topic_is_played():
    naming_topics = {name for name in DEFAULTS if re.search(r"(^|_)topics?$", name)}
    assert naming_topics - {"topics", "disabled_topics"} <= {kind.parameter for kind in INPUTS}


@pytest.mark.parametrize("form", ["sqlite3", "compressed mcap", "ros1"])
def test_a_bag_is_played_byte_for_byte(form, tmp_path):
    playlist = Playlist(open_recording(write_bag(tmp_path / "in", form)), ["cmd_vel"])
    entries = list(playlist.entries())
    expected = [entry for entry in RECORDED if entry[0] != "/imu_array/odom"]
    assert sorted([*playlist.transforms(), *entries]) == sorted(expected)
    assert [entry.arrival for entry in entries] == sorted(entry.arrival for entry in entries)


def test_commands_are_played_only_by_name_and_a_wrong_name_is_reported(tmp_path):
    recording = open_recording(write_bag(tmp_path / "in"))
    playlist = Playlist(recording, ["/odometry"])
    assert {entry.topic for entry in playlist.entries()} == {"/imu", "/robot/odom", "/mag"}
    assert playlist.commands_left_out == ["/cmd_vel"]
    assert "A parameter names /odometry" in recording.warnings[0].message


@pytest.mark.parametrize("ignore_absent", [(), ("/imu",)])
def test_a_part_keeps_its_transforms_frames_and_variances(ignore_absent, tmp_path):
    options = ReadOptions(start=0.5, end=1.0, ignore_absent=ignore_absent)
    playlist = Playlist(open_recording(write_bag(tmp_path / "in"), options))
    for topic in ("/imu", "/mag"):
        arrivals = [entry.arrival for entry in playlist.entries() if entry.topic == topic]
        assert arrivals == list(range(START + 25 * STEP, START + 51 * STEP, STEP))
    data = next(entry.data for entry in playlist.entries() if entry.topic == "/imu")
    assert codec.imu_frame(data) == "left_imu"
    assert codec.stated_variances(data) == pytest.approx((1e-6, 4e-4))
    assert len(list(playlist.transforms())) == 1


def test_a_tables_magnetometer_is_played_by_name(tmp_path):
    rows = [f"{k / 100},0.01,0,0,0,0,9.8,{k},2,3" for k in range(COUNT)]
    (tmp_path / "imu.csv").write_text("\n".join(["t,gx,gy,gz,ax,ay,az,mx,my,mz", *rows]))
    recording = open_recording(tmp_path / "imu.csv")
    topic = recording.magnetometers()[0].name
    entries = [entry for entry in Playlist(recording, [topic]).entries() if entry.topic == topic]
    fields = [STORE.deserialize_cdr(entry.data, FIELD_TYPE).magnetic_field for entry in entries]
    assert [field.x for field in fields] == list(range(COUNT))


@pytest.mark.parametrize(("given", "played"), [("odom", "/robot/odom"), ("cmd_vel", "/cmd_vel")])
def test_both_players_of_the_launch_file_play_the_motion_topic(
    given, played, tmp_path, with_rosbag2
):
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters: {{motion_topic: {given}}}")
    arguments = {"bag": str(write_bag(tmp_path / "in")), "params_file": str(tmp_path / "p.yaml")}
    replay = plan.replay({**arguments, "namespace": "robot"}, tmp_path)
    rosbag2_play, ours = replay.players
    assert {"/imu", played, "/tf_static"} <= set(rosbag2_play[rosbag2_play.index("--topics") :])
    assert "/imu_array/odom" not in rosbag2_play
    assert replay.nodes[1].parameters["motion_topic"] == played
    with open(ours[ours.index("--params-file") + 1]) as file:
        assert yaml.safe_load(file)["alignment"]["ros__parameters"]["motion_topic"] == played


@pytest.mark.parametrize("recorded", ["/tf_static", "/robot/tf_static", "/other/tf_static"])
def test_the_nodes_read_the_static_transforms_where_they_are_played(recorded, tmp_path):
    bag = write_bag(tmp_path / "in")
    with sqlite3.connect(next(bag.glob("*.db3"))) as database:
        database.execute("UPDATE topics SET name = ? WHERE name = '/tf_static'", [recorded])
    arguments = {"bag": str(bag), "namespace": "robot", "namespaced_tf": "true"}
    for node in plan.replay(arguments, tmp_path).nodes:
        assert dict(node.remappings) == {"/tf": "tf", "/tf_static": recorded}


@pytest.mark.long
def test_a_recorded_replay_has_the_diagnostics_of_its_data_alone(ros, command, tmp_path):
    """It starts what the launch file would, and waits for the reports of no data."""
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=6")
    arguments = {"bag": str(tmp_path / "in"), "record": str(tmp_path / "out"), "rate": "3"}
    replay = plan.replay(arguments, tmp_path)
    ros.start("imu-array", "run", "--params-file", replay.players[-1][-1])
    recorder = ros.start("imu-array", *replay.recorder)
    ros.until(lambda: ros.node.count_subscribers("/diagnostics") == 2)
    ros.status("alignment", "No data")
    ros.start("imu-array", *replay.players[-1])
    ros.status("virtual_imu", "/clock is paused")
    ros.status("alignment", "No data")
    assert recorder.interrupt() == 0

    with rosbag2.Reader(tmp_path / "out") as reader:
        (reports,) = [each for each in reader.connections if each.topic == "/diagnostics"]
        arrays = [STORE.deserialize_cdr(m[2], reports.msgtype) for m in reader.messages([reports])]
    last = {array.status[0].name: array.status[0].message for array in arrays}
    assert set(last) == {"virtual_imu", "alignment", "ins_error"}
    assert not re.search("No data|clock is paused", str(last))
    assert "Fusing 2 of 2" in last["virtual_imu"]


def test_rosbag2_plays_only_what_its_metadata_describes(tmp_path, with_rosbag2):
    def first_player(path):
        return plan.replay({"bag": str(path)}, tmp_path).players[0][0]

    bag = write_bag(tmp_path / "in", "compressed mcap")
    (file,) = bag.glob("*.mcap")
    assert [first_player(bag), first_player(file)] == ["ros2", "play"]
    shutil.copy(file, bag / "unlisted_1.mcap")
    assert first_player(bag) == "play"


def test_our_bags_have_the_file_name_that_rosbag2_reindexes(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k1", "--duration=1")
    (file,) = (tmp_path / "in").glob("*.db3")
    assert re.fullmatch(r".+_\d+\.\w+", file.name)
    outer = yaml.safe_load((tmp_path / "in" / "metadata.yaml").read_text())
    ((inner,),) = sqlite3.connect(file).execute("SELECT metadata FROM metadata")
    for info in (outer["rosbag2_bagfile_information"], yaml.safe_load(inner)):
        assert info["relative_file_paths"] == [info["files"][0]["path"]] == [file.name]


def test_play_publishes_the_recorded_frame_and_the_motion_topic(ros, tmp_path):
    from geometry_msgs.msg import Twist
    from sensor_msgs.msg import Imu

    samples, commands = ros.listen(Imu, "/imu"), ros.listen(Twist, "/cmd_vel")
    bag = write_bag(tmp_path / "in")
    ros.start("imu-array", "play", bag, "--wait=60", "-p", "motion_topic:=/cmd_vel")
    ros.until(lambda: len(samples) == len(commands) == COUNT)
    assert samples[0].header.frame_id == "left_imu" and samples[0].orientation.w == 0.8
    assert commands[0].linear.x == 0.5


@pytest.mark.long
def test_the_nodes_subscribe_to_the_motion_topic_of_a_replay(ros, tmp_path):
    """Their subscription comes only after the publisher, and the player waits for it."""
    arguments = ["-p", "motion_topic:=/robot/odom"]
    ros.start("imu-array", "run", "--topics", "/imu", *arguments)
    ros.status("alignment")
    player = ros.start("imu-array", "play", write_bag(tmp_path / "in"), "--wait=600", *arguments)
    ros.until(lambda: player.ended)
    assert "/robot/odom" in player.output and ros.node.count_subscribers("/robot/odom") == 2
