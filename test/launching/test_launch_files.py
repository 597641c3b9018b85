"""The three launch files under launch_pytest. They need the package built and sourced."""

import os
import signal
import sqlite3
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

# The project's own launch/ folder imports as an empty package, so probe for launch_ros.
pytest.importorskip("launch_ros", reason="needs ROS 2's launch system, which PyPI does not have")
launch_pytest = pytest.importorskip("launch_pytest")

from ament_index_python import get_package_share_directory
from arrays import dots, messages_of
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.event_handlers import OnProcessExit, OnProcessStart
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace
from live import Feeder
from nav_msgs.msg import Odometry
from outdoors import DATUM, FIXES, WHEELS, Outing, laps
from places import RELEASED, XSENS_STAND_IN, missing
from sensor_msgs.msg import Imu

from imu_array_ros import cli
from imu_array_ros.api import open_recording
from imu_array_ros.core.simulate import START
from imu_array_ros.recordings.recording import ReadOptions
from imu_array_ros.recordings.truths import read_truth
from launch import LaunchDescription, LaunchService

NAMES = ["/imu_1/data", "/imu_2/data"]


@pytest.fixture
def exits():
    return []


def including(name, exits, **arguments):
    file = Path(get_package_share_directory("imu_array_ros"), "launch", f"{name}.launch.py")
    arguments = [(key, str(value)) for key, value in arguments.items()]
    return LaunchDescription(
        [
            RegisterEventHandler(
                OnProcessExit(on_exit=lambda event, _: exits.append(event.returncode))
            ),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(file)), launch_arguments=arguments
            ),
            launch_pytest.actions.ReadyToTest(),
        ]
    )


@launch_pytest.fixture
def array(exits):
    return including("imu_array", exits, topics=",".join(NAMES), namespace="robot")


@pytest.mark.launch(fixture=array)
def test_imu_array(ros, exits):
    odometry, feeder = ros.listen(Odometry, "/robot/imu_array/odom"), Feeder(ros, NAMES, "/robot")
    ros.until(lambda: ros.node.count_subscribers("/robot/imu_array/data_raw") == 3)
    feeder.send(messages_of(dots(2, duration=15.0).samples))
    assert ros.until(lambda: odometry)[-1].child_frame_id == "imu_array_link"
    yield
    assert exits == [0, 0, 0]


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    index = tmp_path / "share/ament_index/resource_index/packages/stand_in"
    executable = tmp_path / "lib/stand_in/xsens_mti_node"
    script = f'#!/bin/sh\nexec "{sys.executable}" "{XSENS_STAND_IN}" "$@"\n'
    for file, text in ((index, ""), (executable, script)):
        file.parent.mkdir(parents=True)
        file.write_text(text)
        file.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}")


@launch_pytest.fixture
def xsens(exits, tmp_path, stand_in):
    (tmp_path / "devices.yaml").write_text(
        "package: stand_in\ndevices:\n"
        "- {port: /dev/null, device_id: 03782E10}\n"
        "- {port: /dev/zero, device_id: 01884123, magnetometer: true}\n"
    )
    return including("xsens", exits, devices=tmp_path / "devices.yaml")


@pytest.mark.launch(fixture=xsens)
def test_xsens(ros, exits):
    first, second = (ros.listen(Imu, name) for name in NAMES)
    ros.status("virtual_imu", "Fusing 2 of 2")
    ros.until(lambda: first and second)
    assert [first[0].header.frame_id, second[0].header.frame_id] == [
        "imu_1 03782E10",
        "imu_2 01884123",
    ]
    ros.status("/imu_2/imu/mag", "full circle")
    assert not ros.node.count_publishers("/imu/data") and not exits


@launch_pytest.fixture
def bag(exits, tmp_path):
    cli.main(["simulate", "-o", str(tmp_path / "in"), "-k3", "--duration=8"])
    return including("bag", exits, bag=tmp_path / "in", rate=2, record=tmp_path / "out")


@pytest.mark.launch(fixture=bag)
def test_bag(ros, exits, tmp_path):
    ros.until(lambda: len(exits) == 6)
    assert exits == [0] * 6, "it ended by itself"
    (fused,) = open_recording(tmp_path / "out").load().values()
    assert fused.stamps[0] == START and len(fused.stamps) == 8 * 120


@launch_pytest.fixture
def unplugged(exits, tmp_path, stand_in):
    (tmp_path / "devices.yaml").write_text(
        "package: stand_in\ndevices:\n- {port: /dev/null}\n"
        "- {port: /dev/zero, parameters: {unplugged_after: 300}}\n"
    )
    return including("xsens", exits, devices=tmp_path / "devices.yaml")


@pytest.mark.launch(fixture=unplugged)
def test_a_silent_driver_is_restarted_and_rejoins(ros, exits):
    ros.status("virtual_imu", "Fusing 2 of 2")
    ros.status(NAMES[1], "silent")
    ros.status("virtual_imu", "Fusing 2 of 2")
    assert exits == [1]


@pytest.fixture
def seen():
    return []


@launch_pytest.fixture
def parent(exits, seen, tmp_path):
    (tmp_path / "nav2.yaml").write_text("amcl:\n  ros__parameters:\n    a: 1\n    a: 2")
    look = OpaqueFunction(function=lambda c: seen.append(dict(c.launch_configurations)))
    return LaunchDescription(
        [
            SetLaunchConfiguration("params_file", str(tmp_path / "nav2.yaml")),
            SetLaunchConfiguration("topics", NAMES[0]),
            look,
            *including("imu_array", exits).entities,
            look,
            DeclareLaunchArgument("use_sim_time", default_value="true"),
            look,
        ]
    )


@pytest.mark.launch(fixture=parent)
def test_an_include_leaves_the_parents_arguments_alone(ros, seen):
    ros.status(NAMES[0], "silent")
    assert seen[0] == seen[1] and seen[2]["use_sim_time"] == "true"


@launch_pytest.fixture(params=["its player fails", "it has relative names"])
def awkward_bag(exits, tmp_path, monkeypatch, request):
    cli.main(["simulate", "-o", str(tmp_path / "in"), "-k3", "--duration=4"])
    fails = request.param == "its player fails"
    (tmp_path / "ros2").write_text(f'#!/bin/sh\n[ "$2" = info ] || exit {int(fails)}\n')
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    if not fails:
        with sqlite3.connect(tmp_path / "in" / "in_0.db3") as database:
            database.execute("UPDATE topics SET name = substr(name, 2)")
    return including("bag", exits, bag=tmp_path / "in", rate=2, record=tmp_path / "out")


@pytest.mark.launch(fixture=awkward_bag)
def test_our_player_takes_over(ros, exits, tmp_path):
    ros.until(lambda: (tmp_path / "out").exists())
    (fused,) = open_recording(tmp_path / "out").load().values()
    assert len(fused.stamps) == 4 * 120


@launch_pytest.fixture(params=["false", "true"])
def watched(exits, seen, request):
    started = RegisterEventHandler(OnProcessStart(on_start=lambda event, _: seen.append(event.pid)))
    nodes = including("imu_array", exits, topics=",".join(NAMES), single_process=request.param)
    return LaunchDescription([started, *nodes.entities])


@pytest.mark.launch(fixture=watched)
def test_killed_nodes_are_started_again(ros, seen):
    for name in ("virtual_imu", "alignment", "ins_error", NAMES[1]):
        ros.status(name)
    first = list(seen)
    for pid in first:
        os.kill(pid, signal.SIGKILL)
    ros.until(lambda: len(seen) == 2 * len(first))
    for name in ("virtual_imu", "alignment", "ins_error", NAMES[1]):
        ros.status(name)


@launch_pytest.fixture
def pushed(exits):
    nodes = including("imu_array", exits, topics="imu", namespaced_tf="true")
    return LaunchDescription([PushRosNamespace("robot"), *nodes.entities])


@pytest.mark.launch(fixture=pushed)
def test_tf_follows_a_pushed_namespace(ros):
    kind = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else Imu
    ros.node.create_publisher(kind, "/robot/tf_static", 1)
    ros.node.create_publisher(Imu, "/robot/imu", 1)
    ros.status("/robot/imu", "Check its driver")  # so it has seen the publishers
    assert "transforms" not in ros.status("robot/virtual_imu").message


@pytest.mark.parametrize("name", ["imu_array", "xsens", "bag"])
def test_a_set_up_that_cannot_work_starts_nothing(name, exits, seen, tmp_path, stand_in):
    cli.main(["simulate", "-o", str(tmp_path / "in"), "-k2", "--duration=1"])
    (tmp_path / "devices.yaml").write_text("package: stand_in\ndevices:\n- {port: /dev/null}\n")
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {reference: /absent}")
    arguments = {"devices": tmp_path / "devices.yaml", "bag": tmp_path / "in", "topics": NAMES[0]}
    nodes = including(name, exits, params_file=tmp_path / "p.yaml", **arguments).entities[:-1]

    def on_start(event, _):
        seen.append(event.pid)
        return Shutdown()

    service = LaunchService()
    started = RegisterEventHandler(OnProcessStart(on_start=on_start))
    service.include_launch_description(LaunchDescription([started, *nodes]))
    assert service.run() == 1 and not seen


@pytest.mark.parametrize("name", RELEASED["launch"])
def test_the_released_arguments_are_declared(name):
    file = Path(get_package_share_directory("imu_array_ros"), "launch", f"{name}.launch.py")
    description = PythonLaunchDescriptionSource(
        str(file)
    ).try_get_launch_description_without_context()
    declared = [argument.name for argument in description.get_launch_arguments()]
    assert not missing(RELEASED["launch"][name], declared)


@launch_pytest.fixture
def with_fixes(exits, tmp_path):
    bag = Outing(laps(16.0)).write_bag(tmp_path / "in")
    values = f"odometry_topic: {WHEELS}, base_frame: base_link, datum: {list(DATUM)}"
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters: {{{values}}}")
    arguments = {"bag": bag, "fix_topic": FIXES, "params_file": tmp_path / "p.yaml"}
    return including("bag", exits, rate=2, record=tmp_path / "out", **arguments)


@pytest.mark.launch(fixture=with_fixes)
def test_a_bag_with_fixes_gives_the_pose_on_the_map(ros, exits, tmp_path):
    ros.until(lambda: len(exits) == 6)
    poses = read_truth(
        open_recording(tmp_path / "out", ReadOptions(topics=("/imu_array/data_raw",))),
        "/imu_array/map_pose",
    )
    times, misses, turns = Outing(laps(16.0)).errors(*poses)
    assert exits == [0] * 6 and times[-1] > 15.5 and misses[-1] < 0.3 and abs(turns[-1]) < 0.05
