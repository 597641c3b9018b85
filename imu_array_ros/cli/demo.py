"""imu-array demo"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from imu_array_ros.cli import common, demo_comparison
from imu_array_ros.cli.narrator import Narrator
from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import InsParameters, Parameters, parameter_text
from imu_array_ros.launching.plan import replay_parameters
from imu_array_ros.nodes.isolation import check_confined, isolate
from imu_array_ros.recordings import simulated_drive as robot
from imu_array_ros.recordings.playlist import Playlist, side_topics
from imu_array_ros.recordings.recording import MemoryRecording, ReadOptions, Recording

if TYPE_CHECKING:  # it imports rclpy, which must wait for `isolate`
    from imu_array_ros.cli.demo_listener import Listener

START_UP = 60.0
"""s that the nodes may take to come up."""
RATE, RATE_WITH_ODOMETRY = 10.0, 4.0
"""Times the recorded pace. With odometry the nodes have more to do, and a viewer more to read."""
DEFAULT_SEED = 6


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser, optional=True)
    common.add_parameters(parser)
    parser.add_argument(
        "--paper", action="store_true", help="simulate the paper's experiment: ten sensors at rest"
    )
    parser.add_argument(
        "--seed", type=common.within(int, 0, 2**31), help="draw other simulated sensors"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="draw the simulated drive and its errors"
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier --plot")
    parser.add_argument(
        "--rate",
        type=common.within(float, 0.01, 1000),
        help=f"at most this many times the recorded pace (default {RATE:g}, and"
        f" {RATE_WITH_ODOMETRY:g} with odometry)",
    )
    parser.add_argument(
        "--domain-id",
        type=common.within(int, 0, 232),
        help="the ROS_DOMAIN_ID to use (default: a free one). DDS stays on this machine.",
    )


def run(args: Namespace) -> None:
    args.domain_id = isolate(args.domain_id)  # first: importing rclpy chooses the middleware
    parameters = common.parameters_of(args)
    # Leaving the bias in is the paper's experiment, and odometry would correct it.
    is_paper = args.paper or not (args.input or parameters.of(InsParameters).compensate_bias)
    _refuse_unused_flags(args, is_paper)
    with Narrator("preparing the data") as narrator:
        check_confined()
        if args.input:
            _show_recording(args, parameters, common.recording_of(args, parameters), narrator)
        elif is_paper:
            narrator.say("Simulated data: ten DOT-like sensors at rest for 40 s.")
            rest = sim.simulate([sim.SimulatedSensor()] * 10, sim.rest(), 40.0, args.seed or 0)
            recording = MemoryRecording(rest.samples, "the simulation")
            _show_recording(args, parameters, recording, narrator)
        else:
            _show_drive(args, parameters, narrator)
    if not args.stop.is_set():
        _print_next_step(args)


def _refuse_unused_flags(args: Namespace, is_paper: bool) -> None:
    if args.input and (args.paper or args.seed is not None):
        flag = "--paper" if args.paper else "--seed"
        raise ImuArrayError(f"{flag} is for a simulation, but an INPUT is given. Leave one out.")
    if args.plot and (args.input or is_paper):
        raise ImuArrayError(
            "--plot draws only the simulated drive, whose true track is known. Leave it out. For"
            " figures of a recording, use 'imu-array analyze'."
        )
    if args.plot and args.plot.suffix.lower() != ".png":
        raise ImuArrayError(f"--plot {args.plot}: the picture is a PNG file. End its name in .png.")


def _show_recording(
    args: Namespace, parameters: Parameters, recording: Recording, narrator: Narrator
) -> None:
    from imu_array_ros.cli.demo_summary import print_summary

    if recording.simulated:
        narrator.say("This recording is simulated data.")
    listener = _play(args, parameters, Playlist(recording, side_topics(parameters)), narrator)
    if not args.stop.is_set():
        common.print_findings(recording.warnings)
        print_summary(listener, bool(parameters.of(InsParameters).odometry_topic))


def _show_drive(args: Namespace, parameters: Parameters, narrator: Narrator) -> None:
    picture = common.output_of(args, target=args.plot) if args.plot else None
    narrator.say(demo_comparison.INTRODUCTION)
    drive = robot.SimulatedDrive(DEFAULT_SEED if args.seed is None else args.seed)
    parameters.set("odometry_topic", robot.WHEELS)
    parameters.set("base_frame", robot.BASE_FRAME)
    listener = _play(args, parameters, robot.DrivePlaylist(drive), narrator)
    yaw, alone = parameters.of(InsParameters).initial_yaw, {}
    for name in drive.healthy:
        if args.stop.is_set():
            return
        narrator.activity = f"running {name} alone, for comparison"
        alone[name] = drive.errors(drive.track_alone(name, parameters), yaw)
    array = drive.errors(_live_track(listener), yaw)
    found = {(each.sensor, each.code): each.stamp for each in listener.findings}
    others = {name: drive.errors(track, yaw) for name, track in drive.yardsticks(yaw).items()}
    truth = drive.truth(array.track.stamps)
    comparison = demo_comparison.DemoComparison(truth, array, alone, found, others)
    demo_comparison.print_comparison(comparison)
    if picture:
        narrator.activity = "drawing"
        with picture.staged() as draft:
            demo_comparison.draw(comparison, draft)
        narrator.say(f"Wrote {args.plot}")


def _live_track(listener: "Listener") -> robot.GroundTrack:
    from imu_array_ros.nodes import messages

    poses = []
    for message in listener.odometry():
        position, q = message.pose.pose.position, message.pose.pose.orientation
        place = position.x, position.y, position.z
        poses.append((messages.stamp_of(message), place, (q.w, q.x, q.y, q.z)))
    if not poses:
        raise ImuArrayError(f"The nodes published no pose. {listener.complaints_text}")
    return robot.GroundTrack.of(poses)


def _play(
    args: Namespace, parameters: Parameters, playlist: Playlist, narrator: Narrator
) -> "Listener":
    """Start the three nodes in another process, play to them, and return what they published."""
    import rclpy

    from imu_array_ros.cli.demo_listener import Listener
    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.player import Player, wait_until

    recording, stop = playlist.recording, args.stop
    has_odometry = parameters.of(InsParameters).odometry_topic
    rate = args.rate or (RATE_WITH_ODOMETRY if has_odometry else RATE)
    narrator.activity = "starting the three nodes"
    with tempfile.TemporaryDirectory() as folder, ros_session([]):
        file = Path(folder) / "parameters.yaml"
        file.write_text(parameter_text(replay_parameters(recording, parameters, Path(folder))))
        node = rclpy.create_node("imu_array_demo")
        player, listener = Player(node, playlist), Listener(node, recording, narrator)
        command = [sys.executable, "-m", "imu_array_ros", "run", "--params-file", str(file)]
        command += ["--ros-args", "-r", f"/tf_static:={playlist.static_transforms_topic}"]
        nodes = subprocess.Popen([*command, "--log-level", "error"])
        try:
            narrator.say(
                f"\nPlaying {len(recording.names)} sensors to the live nodes at up to {rate:g}"
                f" times their pace, in DDS domain {args.domain_id}.\nFindings appear as the nodes"
                " report them on /diagnostics."
            )
            wait_until(lambda: listener.connected or nodes.poll() is not None, START_UP, stop)
            if nodes.poll() is None and player.wait_for_subscribers(START_UP, stop, each=2):
                player.play(playlist.entries(listener.paced(recording.messages())), rate, stop)
                listener.hear_out(stop)
            elif not stop.is_set():
                raise ImuArrayError("The nodes did not start. See their message above, if any.")
        finally:
            nodes.terminate()
            nodes.wait()
            node.destroy_node()
    if not listener.fused and not stop.is_set():
        raise ImuArrayError(f"The virtual IMU published nothing. {listener.complaints_text}")
    narrator.activity = "working out the results"
    return listener


def _program() -> str:
    """Return a way to call imu-array that works in the user's shell."""
    if shutil.which("imu-array"):
        return "imu-array"
    script = Path(sys.executable).with_name("imu-array")
    return shlex.join([str(script)] if script.exists() else [sys.executable, "-m", "imu_array_ros"])


def _input_arguments(args: Namespace) -> list[str]:
    """Return the INPUT with the flags that say how to read and fuse it."""
    words = list(args.input)
    for name in (field.name for field in fields(ReadOptions)):
        if (value := getattr(args, name)) not in (None, "", []):
            values = value if isinstance(value, list) else [str(value)]
            words += [f"--{name.replace('_', '-')}", *values]
    for flag, given in (("--params-file", args.params_file), ("-p", args.param)):
        words += [word for each in given for word in (flag, str(each))]
    return words


def _print_next_step(args: Namespace) -> None:
    program = _program()
    if args.input:
        print("\nNext, write a report with each sensor's noise, mounting and health:")
        print(f"  {program} analyze {shlex.join(_input_arguments(args))} -o report")
    else:
        print("\nNext, see the report that you would get for a recording of your robot:")
        print(f"  {program} simulate -o drive -k 5 --motion stop_and_go --duration 60")
        print(f"  {program} analyze drive -o report")
    print("Then open report/report.html. docs/guide.md leads from a recording to a running robot.")
