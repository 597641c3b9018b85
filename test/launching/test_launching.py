"""The launch files' logic, without the launch system."""

import os
import sys

import pytest
from places import CONFIG, XSENS_STAND_IN

from imu_array_ros.core.magnetic.array import MagnetometerArray
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.launching import plan as launching


def test_arguments_override_the_parameter_file():
    arguments = {"params_file": str(CONFIG / "imu_array.yaml"), "topics": "/a, /b", "frame_id": ""}
    by_node = launching.parameters_of({**arguments, "use_sim_time": "True"}).by_node
    fusion, alignment, ins = launching.array_nodes(by_node, {"namespace": "robot"})
    assert (fusion.parameters["topics"], fusion.parameters["frame_id"]) == (
        ["/a", "/b"],
        "imu_array_link",
    )
    assert alignment.parameters["use_sim_time"] is True and "topics" not in alignment.parameters
    assert (ins.executable, ins.namespace) == ("ins_error_node", "robot")
    with pytest.raises(ImuArrayError, match="Pass topics:="):
        launching.array_nodes(launching.parameters_of({}).by_node, {})


def test_xsens_devices_give_their_magnetometers_if_asked(tmp_path):
    devices = tmp_path / "devices.yaml"
    devices.write_text("devices:\n- {port: /dev/null}\n- {port: /dev/zero, magnetometer: true}\n")
    _, second, fusion, _, _ = launching.xsens_processes({"devices": str(devices)})
    assert fusion.parameters["magnetometer_topics"] == ["imu_2/imu/mag"]
    assert second.parameters["pub_mag"] and ("/imu/mag", "imu/mag") in second.remappings


def test_an_xsens_magnetometer_is_told_of_its_stored_outputs_which_stay(tmp_path, capsys):
    (devices := tmp_path / "devices.yaml").write_text(
        "devices:\n- {port: /dev/a}\n- {port: /dev/b, magnetometer: true}\n"
        "- {port: /dev/c, magnetometer: true, parameters: {enable_deviceConfig: true}}\n"
    )
    processes = launching.xsens_processes({"devices": str(devices)})
    (line,) = capsys.readouterr().out.splitlines()
    assert "imu_2 sends its magnetic field only" in line and "enable_deviceConfig" in line
    assert "enable_deviceConfig" not in processes[1].parameters
    (silent,) = MagnetometerArray(["/imu_2/imu/mag"]).status().findings
    assert "stored outputs" in silent.message


def test_xsens_drivers_avoid_the_traps():
    *drivers, fusion, _, _ = launching.xsens_processes(
        {"devices": str(CONFIG / "xsens.yaml"), "namespace": "/r"}
    )
    assert [d.namespace for d in drivers] == ["/r/imu_1", "/r/imu_2", "/r/imu_3"]
    assert fusion.parameters["topics"] == ["imu_1/data", "imu_2/data", "imu_3/data"]
    for key in ("port", "frame_id"):
        assert len({driver.parameters[key] for driver in drivers}) == 3
    assert (
        drivers[0].parameters["scan_for_devices"] is drivers[0].parameters["pub_transform"] is False
    )
    assert drivers[0].parameters["pub_odometry"] is False
    assert {("/imu/data", "data"), ("imu/data", "data")} <= set(drivers[0].remappings)


@pytest.mark.parametrize(
    ("kind", "info_status", "player"), [("bag", 0, "ros2"), ("bag", 1, "play"), ("csv", 0, "play")]
)
def test_ros2_bag_plays_only_what_it_can_read(
    kind, info_status, player, command, tmp_path, monkeypatch
):
    (tmp_path / "ros2").write_text(f"#!/bin/sh\nexit {info_status}\n")
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=1", "--format", kind)
    plan = launching.replay(
        {"bag": str(tmp_path / "in"), "record": str(tmp_path / "out")}, tmp_path
    )
    first = plan.players[0]
    assert first[0] == player and first.index(str(tmp_path / "in")) < first.index("--clock")
    assert plan.players[-1][0] == "play", "ours is the fallback"
    topics = plan.nodes[0].parameters["topics"]
    assert len(topics) == 2 and plan.gate == ["wait", *topics, *["imu_array/data_raw"] * 3]
    assert all(node.parameters["use_sim_time"] for node in plan.nodes)
    for wrong, words in (({"rate": "fast"}, "no speed"), ({"record": str(tmp_path)}, "exists")):
        with pytest.raises(ImuArrayError, match=words):
            launching.replay({"bag": str(tmp_path / "in"), **wrong}, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "amcl:\n  ros__parameters: {odom_frame: odom, topics: [scan]}",
        "amcl:\n  ros__parameters:\n    alpha1: 0.2\n    alpha1: 0.3",
        "/**:\n  ros__parameters: {frame_id: laser, publish_tf: true, baud: 9600}",
        "/**:\n  ros__parameters: {odom_frame: odom}\nekf:\n  ros__parameters: {frequency: 30}",
        "/**:\n  ros__parameters: {frame_ids: [a], topic: scan, range: 3}",
    ],
)
def test_another_stacks_parameter_file_does_no_harm(text, tmp_path):
    (tmp_path / "p.yaml").write_text(text)
    parameters = launching.parameters_of({"params_file": str(tmp_path / "p.yaml")})
    assert not any(parameters.by_node.values())


def test_a_shared_parameter_file_is_still_read(tmp_path):
    file = tmp_path / "p.yaml"
    file.write_text("/**:\n  ros__parameters: {topics: [/a]}\nekf:\n  ros__parameters: {rate: 3}")
    by_node = launching.parameters_of({"params_file": str(file)}).by_node
    assert by_node["virtual_imu"] == {"topics": ["/a"]}
    file.write_text("/**:\n  ros__parameters: {duraton: 3}")
    with pytest.raises(ImuArrayError, match="Did you mean 'duration'"):
        launching.parameters_of({"params_file": str(file)})


@pytest.mark.long
@pytest.mark.parametrize("messages", [0, 100])
def test_the_watchdog_ends_a_silent_driver(ros, messages):
    from sensor_msgs.msg import Imu

    heard = ros.listen(Imu, "/imu_1/data")
    code = "import sys; from imu_array_ros.launching.watchdog import main; exit(main(sys.argv[1:]))"
    driver = [sys.executable, XSENS_STAND_IN, "--ros-args"]
    driver += ["-r", "__ns:=/imu_1", "-r", "/imu/data:=data", "-p", f"unplugged_after:={messages}"]
    driver += ["-p", "scan_for_devices:=false", "-p", "pub_transform:=false"]
    driver += ["-p", "pub_odometry:=false"]
    watchdog = ros.start_script(code, 600 if messages else 2, 1, *driver)
    ros.until(lambda: watchdog.ended)
    assert watchdog.popen.returncode == 1 and "/imu_1/data is silent" in watchdog.output
    assert bool(heard) == bool(messages)
    ros.until(lambda: not ros.node.count_publishers("/imu_1/data"))


@pytest.mark.parametrize("single_process", ["true", "false"])
def test_tf_moves_into_the_namespace_only_on_request(single_process):
    arguments = {"devices": str(CONFIG / "xsens.yaml"), "single_process": single_process}
    moves = {("/tf", "tf"), ("/tf_static", "tf_static")}
    moved = launching.xsens_processes({**arguments, "namespace": "r", "namespaced_tf": "true"})
    ours = [process for process in moved if process.package == launching.PACKAGE]
    assert ours and all(moves <= set(process.remappings) for process in ours)
    plain = launching.xsens_processes({**arguments, "namespace": "r"})
    assert not any(moves & set(process.remappings) for process in plain)


def check(assignments, *inherited, **arguments):
    pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")
    by_node = Parameters([], ["topics:=a,/b", *assignments.split()]).by_node
    launching.check(launching.array_nodes(by_node, arguments), *inherited)


@pytest.mark.parametrize("single_process", ["true", "false"])
@pytest.mark.parametrize(
    ("assignments", "words"),
    [
        ("publish_tf:=true", "needs tf2_msgs"),
        ("topics:=/a,/1b", "no valid topic name"),
        ("topics:=/a,a", "twice"),
        ("topics:=imu_array/data", "feed back"),
        ("reference:=/c", "none of the sensors"),
        ("disabled_topics:=/a,/b", "Disable fewer"),
        ("ignore_absent:=/c", "no input"),
        ("magnetometer_topics:=m,/m", "twice"),
        ("odometry_topic:=/imu_array/odom", "feed back"),
        ("alignment:motion_topic:=cmd-vel", "no valid topic name"),
        ("virtual_imu:calibration_file:=/no/file", "does not exist"),
        ("ins_error:calibration_file:=/no/file", "does not exist"),
    ],
)
def test_what_a_node_would_refuse_is_refused_first(assignments, words, single_process, monkeypatch):
    monkeypatch.setitem(sys.modules, "tf2_msgs.msg", None)  # as if it were not installed
    with pytest.raises(ImuArrayError, match=words):
        check(assignments, single_process=single_process)


def test_the_check_sees_the_names_that_the_nodes_will_see():
    check("reference:=/fleet/robot/a", "/fleet", namespace="robot")
    check("reference:=/robot/a", "/fleet", namespace="/robot/")
    check("reference:=/c", "", [("a", "/c")])
    with pytest.raises(ImuArrayError, match="none of the sensors"):
        check("reference:=/a", "/fleet")
    with pytest.raises(ImuArrayError, match="no valid namespace"):
        check("", namespace="my-robot")
