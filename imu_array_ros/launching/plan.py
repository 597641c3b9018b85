"""The launch files' logic, in plain functions that need no launch system."""

import posixpath
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_text, read_magnetometers
from imu_array_ros.files.devices_file import read_devices
from imu_array_ros.files.parameters import (
    NODES,
    Parameters,
    VirtualImuParameters,
    is_meant_for_others,
    parameter_text,
)
from imu_array_ros.pipeline.inputs import KINDS
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.playlist import Playlist, side_topics
from imu_array_ros.recordings.recording import ReadOptions, Recording
from imu_array_ros.recordings.replay import calibration_of
from imu_array_ros.wire import topics

PACKAGE = "imu_array_ros"
Arguments = Mapping[str, str]

PARAMETER_ARGUMENTS = {
    "topics": "The Imu topics, as /a,/b or [/a, /b].",
    "magnetometer_topics": "The MagneticField topics, in the same form. Optional.",
    "fix_topic": "A NavSatFix topic. Optional.",
    "calibration_file": "A calibration file.",
    "frame_id": "The array frame.",
    "use_sim_time": "Follow /clock: true or false.",
}
"""Launch arguments that, where given, override the parameter of the same name."""
XSENS_IMU, XSENS_GYRO, XSENS_ACCEL = "data", "imu/angular_velocity", "imu/acceleration"
XSENS_MAG = "imu/mag"
"""Below each device's name."""
XSENS_TOPICS = [
    *(
        f"imu/{name}"
        for name in ("acceleration", "angular_velocity", "mag", "dq", "dv", "time_ref")
    ),
    *(f"imu/{name}_hr" for name in ("acceleration", "angular_velocity")),
    *(f"filter/{name}" for name in ("quaternion", "euler", "free_acceleration", "twist")),
    *("filter/positionlla", "filter/velocity", "temperature", "pressure", "status"),
    *("gnss", "gnss_pose", "nmea", "odometry"),
]
"""The driver's other absolute topics. Switching them off can strip the Imu message too."""
XSENS_OUTPUTS = (
    "{} sends its magnetic field only if that is among its stored outputs. If it stays silent, add"
    " that output in MT Manager, or give the device the parameter 'enable_deviceConfig: true',"
    " which overwrites its stored outputs and their rate."
)
"""We do not set that parameter ourselves, because its change to the device lasts."""


class Process(NamedTuple):
    """An executable of a ROS package, to be started as a node."""

    package: str
    executable: str
    name: str | None  # none if it holds several nodes, whose parameters then go by their names
    namespace: str
    parameters: dict[str, Any]
    remappings: tuple[tuple[str, str], ...] = ()
    prefix: tuple[str, ...] = ()  # a command that runs it
    arguments: tuple[str, ...] = ()


def parameters_of(arguments: Arguments) -> Parameters:
    file = arguments.get("params_file")
    files = [Path(file).expanduser()] if file else []
    # An included launch file inherits the including one's params_file, whoever that is for.
    if files and is_meant_for_others(files[0]):
        print(f"{PACKAGE}: params_file {file} is for other nodes, and is not read.")
        files = []
    parameters = Parameters(files)
    for name in PARAMETER_ARGUMENTS:
        if arguments.get(name):
            parameters.assign(name, arguments[name])
    parameters.check()
    return parameters


def switch(arguments: Arguments, name: str, default: bool) -> bool:
    text = (arguments.get(name) or str(default)).lower()
    if text not in ("true", "false", "1", "0"):
        raise ImuArrayError(
            f"{name}:={arguments[name]} is neither true nor false. Give one of them."
        )
    return text in ("true", "1")


def tf_remappings(arguments: Arguments) -> dict[str, str]:
    """The new names are relative, so they also follow a namespace that an including file pushes."""
    moved = (topics.TF, topics.TF_STATIC) if switch(arguments, "namespaced_tf", False) else ()
    return {topic: topic.lstrip("/") for topic in moved}


def array_nodes(
    by_node: dict[str, dict[str, Any]], arguments: Arguments, static_transforms: str = ""
) -> list[Process]:
    """`static_transforms` is the topic that has them, if that does not follow from `arguments`."""
    if not any(by_node["virtual_imu"].get("topics", ())):
        raise ImuArrayError(
            "No input topics are given. Pass topics:=/imu_1/data,/imu_2/data, or list them in the"
            " params_file."
        )
    namespace, remappings = arguments.get("namespace", ""), tf_remappings(arguments)
    if static_transforms:
        remappings[topics.TF_STATIC] = static_transforms
    moves = tuple(remappings.items())
    if switch(arguments, "single_process", False):
        return [Process(PACKAGE, "imu-array", None, namespace, by_node, moves, arguments=("run",))]
    return [Process(PACKAGE, f"{n}_node", n, namespace, by_node[n], moves) for n in NODES]


def check(
    processes: Iterable[Process], pushed: str = "", remappings: Iterable[tuple[str, str]] = ()
) -> None:
    """Raise what one of our nodes would, so that it is not started again for ever.

    An including launch file may have `pushed` a namespace, and set `remappings` for all nodes.
    """
    from imu_array_ros.nodes.set_up import check_nodes  # the rest of this file needs no rclpy

    ours = [process for process in processes if process.package == PACKAGE]
    by_node = {p.name: p.parameters for p in ours if p.name} or ours[0].parameters
    namespace = posixpath.join("/", pushed, ours[0].namespace).rstrip("/") or "/"
    check_nodes(by_node, namespace, [*remappings, *ours[0].remappings])


def xsens_processes(arguments: Arguments) -> list[Process]:
    """Return one driver per device, and the three nodes on the drivers' topics."""
    namespace, parameters = arguments.get("namespace", ""), parameters_of(arguments)
    setup, drivers = read_devices(Path(arguments["devices"]).expanduser()), []
    watchdog: tuple[str, ...] = (sys.executable, "-m", f"{PACKAGE}.launching.watchdog")
    watchdog += (str(setup.start_up_time), str(setup.silence_time))
    for device in setup.devices:
        # Scanning takes the first device that it finds, and scans race for the locked ports.
        own = {"scan_for_devices": False, "frame_id": device.name, "pub_imu": True}
        own |= {"pub_mag": True} if device.magnetometer else {}
        own |= {"pub_transform": False, "pub_odometry": False, **device.parameters}
        if device.magnetometer and not own.get("enable_deviceConfig"):
            print(f"{PACKAGE}: {XSENS_OUTPUTS.format(device.name)}")
        # The driver's topics are absolute, so a namespace alone would leave them all on /imu/data.
        moves = [("/imu/data", XSENS_IMU), ("imu/data", XSENS_IMU)]
        moves += [(f"/{topic}", topic) for topic in XSENS_TOPICS]
        home = "/".join(filter(None, [namespace.rstrip("/"), device.name]))
        drivers.append(
            Process(
                setup.package, setup.executable, "xsens_driver", home, own, tuple(moves), watchdog
            )
        )
    split = f"{{0}}/{XSENS_GYRO}+{{0}}/{XSENS_ACCEL}"
    entries = [(split if d.imu_only else f"{{}}/{XSENS_IMU}").format(d.name) for d in setup.devices]
    parameters.set("topics", entries)
    if magnetometers := [f"{d.name}/{XSENS_MAG}" for d in setup.devices if d.magnetometer]:
        others = parameters.of(VirtualImuParameters).magnetometer_topics
        parameters.set("magnetometer_topics", list(dict.fromkeys([*magnetometers, *others])))
    return drivers + array_nodes(parameters.by_node, arguments)


def _rename_side_topics(parameters: Parameters, names: Mapping[str, str]) -> None:
    for values in parameters.by_node.values():
        for name in (kind.parameter for kind in KINDS):
            if isinstance(values.get(name), str):
                values[name] = names.get(values[name], "")
            elif name in values:
                values[name] = [names.get(topic, "") for topic in values[name]]


def replay_parameters(
    recording: Recording, parameters: Parameters, folder: Path
) -> dict[str, dict[str, Any]]:
    """Return the nodes' parameters for a recording; poses from its /tf_static go into `folder`."""
    parameters.set("topics", recording.names)
    settings = parameters.of(VirtualImuParameters)
    calibration, _ = calibration_of(recording, settings)
    if calibration:
        iron = read_magnetometers(settings.calibration_file) if settings.calibration_file else None
        file = folder / "calibration.yaml"
        file.write_text(calibration_text(calibration, "The calibration for one replay.", iron))
        parameters.set("calibration_file", str(file))
    return parameters.by_node


class ReplayPlan(NamedTuple):
    """Start `nodes` and `recorder`; when `gate` has ended, the `players`; then stop."""

    nodes: list[Process]
    recorder: list[str] | None  # arguments of imu-array
    gate: list[str]  # arguments of imu-array
    players: list[list[str]]  # 'ros2' or imu-array commands, each tried if the one before fails


def ros2_can_play(path: Path) -> bool:
    """Ask the installed rosbag2, if there is one. It reads only the metadata, so it may err."""
    if not shutil.which("ros2"):
        return False
    try:
        command = ["ros2", "bag", "info", str(path)]
        return subprocess.run(command, capture_output=True, timeout=30, check=False).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def replay(arguments: Arguments, folder: Path) -> ReplayPlan:
    if not arguments.get("bag"):
        raise ImuArrayError("No recording is given. Pass bag:=PATH.")
    path, rate = Path(arguments["bag"]).expanduser(), arguments.get("rate") or "1.0"
    if not re.fullmatch(r"\d+(\.\d*)?|\.\d+", rate) or not 0.01 <= float(rate) <= 1000:
        raise ImuArrayError(f"rate:={rate} is no speed. Give a number from 0.01 to 1000.")
    parameters = parameters_of({**arguments, "use_sim_time": "true"})
    chosen = tuple(filter(None, parameters.of(VirtualImuParameters).topics))
    ignored = tuple(filter(None, parameters.of(VirtualImuParameters).ignore_absent))
    recording = open_recording(path, ReadOptions(topics=chosen, ignore_absent=ignored))
    playlist = Playlist(recording, side_topics(parameters), arguments.get("namespace", ""))
    for finding in recording.warnings:
        print(f"{PACKAGE}: {finding.message}")
    _rename_side_topics(parameters, playlist.resolved)
    by_node = replay_parameters(recording, parameters, folder)
    recorder = None
    if record := arguments.get("record"):
        target = Path(record).expanduser()
        if target.exists():
            raise ImuArrayError(f"record:={record} exists. Choose another name.")
        recorder = ["record", "--replay", "-o", str(target)]
    # Half a sensor is subscribed to only once it is published.
    gate = ["wait", *(name for name in recording.names if "+" not in name)]
    gate += [*[topics.DATA_RAW] * (3 if recorder else 2)]
    # Our player takes the topics to play from the nodes' own parameters.
    file = folder / "player.yaml"
    file.write_text(parameter_text(by_node))
    options = ["--rate", rate, "--clock", "--wait", "30", "--params-file", str(file)]
    players = [["play", str(path), *options]]
    if playlist.suits_rosbag2 and ros2_can_play(path):
        # The path comes first: --clock and --topics would swallow it.
        options = f"--rate {rate} --clock 200 --delay 3 --disable-keyboard-controls".split()
        played = [channel.topic for channel in playlist.imus + playlist.others]
        players.insert(0, ["ros2", "bag", "play", str(path), *options, "--topics", *played])
    nodes = array_nodes(by_node, arguments, playlist.static_transforms_topic)
    return ReplayPlan(nodes, recorder, gate, players)
