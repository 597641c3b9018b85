"""The imu-array command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
from importlib import import_module

from imu_array_ros import __version__
from imu_array_ros.nodes.signals import interrupt_on_signals, stop_on_signals

COMMANDS = {
    "demo": "play a simulated robot, or your recording, through the three live nodes",
    "run": "run the three nodes in one process",
    "play": "publish a recording as Imu topics",
    "record": "record the nodes' outputs to a bag",
    "wait": "wait until topics have subscribers, or the array is ready",
    "fuse": "fuse a recording into one virtual IMU",
    "align": "fuse a recording, and add the attitude as in imu_array/data",
    "navigate": "align on a recording and dead-reckon it",
    "analyze": "write a report on a recording",
    "calibrate": "estimate a calibration file from a hand-held recording, or from a drive",
    "simulate": "write a simulated recording with its truth",
    "predict": "predict the drift of an array, or how many sensors a given drift needs",
}
LIVE = ("demo", "run", "play", "record", "wait")


def main(argv: list[str]) -> int:
    split = argv.index("--ros-args") if "--ros-args" in argv else len(argv)
    chosen = argv[0] if argv else ""
    stop = stop_on_signals() if chosen in LIVE else None
    if stop is None:
        interrupt_on_signals()
    parser = argparse.ArgumentParser(
        prog="imu-array", description="Turn K cheap IMUs into one better one."
    )
    parser.add_argument("--version", action="version", version=f"imu_array_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}."
        )
        if name == chosen:  # the others' imports would slow every start
            import_module(f"imu_array_ros.cli.{name}").add_arguments(command)
    args = parser.parse_args(argv[:split] if stop else argv)
    args.ros_args, args.stop = ["imu-array", *argv[split:]], stop
    if "input" in args and not args.input:
        import_module("imu_array_ros.cli.common").refuse_reading_flags(args)
    import_module(f"imu_array_ros.cli.{args.command}").run(args)
    return 0
