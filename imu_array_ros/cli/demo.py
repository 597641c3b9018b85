"""imu-array demo"""

import subprocess
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from imu_array_ros.cli import common
from imu_array_ros.core import simulate as sim
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import parameter_text
from imu_array_ros.launching.plan import replay_parameters
from imu_array_ros.nodes.isolation import check_confined, isolate
from imu_array_ros.recordings.playlist import Playlist, side_topics
from imu_array_ros.recordings.recording import MemoryRecording, Recording

START_UP = 60.0


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser, optional=True)
    common.add_parameters(parser)
    parser.add_argument(
        "--rate",
        type=common.within(float, 0.01, 1000),
        default=10.0,
        help="at most this many times the recorded pace (default 10)",
    )
    parser.add_argument(
        "--domain-id",
        type=common.within(int, 0, 232),
        help="the ROS_DOMAIN_ID to use (default: a free one). DDS stays on this machine.",
    )


def _simulated() -> Recording:
    print("Simulated data: ten DOT-like sensors at rest for 40 s.")
    simulation = sim.simulate([sim.SimulatedSensor()] * 10, sim.rest(), 40.0, seed=0)
    return MemoryRecording(simulation.samples, "the simulation")


def run(args: Namespace) -> None:
    domain = isolate(args.domain_id)  # first: importing rclpy chooses the middleware
    check_confined()

    import rclpy

    from imu_array_ros.cli.demo_summary import Listener, print_summary
    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.player import Player, wait_until

    parameters, stop = common.parameters_of(args), args.stop
    recording = common.recording_of(args, parameters) if args.input else _simulated()
    if recording.simulated:
        print("This recording is simulated data.")
    with tempfile.TemporaryDirectory() as folder, ros_session([]):
        file = Path(folder) / "parameters.yaml"
        by_node = replay_parameters(recording, parameters, Path(folder))
        file.write_text(parameter_text(by_node))
        playlist = Playlist(recording, side_topics(parameters))
        node = rclpy.create_node("imu_array_demo")
        player, listener = Player(node, playlist), Listener(node, recording)
        command = [sys.executable, "-m", "imu_array_ros", "run", "--params-file", str(file)]
        nodes = subprocess.Popen([*command, "--ros-args", "--log-level", "error"])
        try:
            print(
                f"Playing {len(recording.names)} sensors over DDS, in domain {domain}.", flush=True
            )
            wait_until(lambda: listener.connected or nodes.poll() is not None, START_UP, stop)
            if nodes.poll() is None and player.wait_for_subscribers(START_UP, stop, each=2):
                messages = common.progress(recording.messages(), recording.count, "Playing")
                player.play(playlist.entries(listener.paced(messages)), args.rate, stop)
                listener.hear_out(stop)
            elif not stop.is_set():
                raise ImuArrayError("The nodes did not come up. See their message above, if any.")
        finally:
            nodes.terminate()
            nodes.wait()
            node.destroy_node()
    if not stop.is_set():
        common.print_findings(recording.warnings)
        print_summary(listener)
