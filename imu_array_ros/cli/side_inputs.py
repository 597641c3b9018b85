"""The flags for the inputs beside the IMUs, and what the commands print about those inputs."""

import math
from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.report.aids import fix_text, magnetometer_table, odometry_text


def add_flags(parser: ArgumentParser) -> None:
    common.add_magnetometer(parser)
    for kind in inputs.with_flags():
        add_flag(parser, kind)


def add_flag(parser: ArgumentParser, kind: inputs.InputKind) -> None:
    parser.add_argument(
        f"--{kind.name}",
        metavar="SOURCE",
        help=f"also use {kind.flag_help}: a topic of the bag, or a table with {kind.layout}",
    )


def parameters_of(args: Namespace) -> Parameters:
    """Return the parameters, with each flag in place of its own."""
    parameters = common.parameters_of(args)
    for kind in inputs.with_flags():
        if source := getattr(args, kind.name, None):
            parameters.set(kind.parameter, source)
    parameters.check()
    return parameters


def print_magnetometers(replay: Replay, summary: bool = True) -> None:
    """Print what is known of each magnetometer at the end, if any are used."""
    if replay.fusion.magnetometers:
        status = replay.fusion.magnetometers.status()
        common.print_table(magnetometer_table(status))
        if summary:
            print(common.printable(status.summary))


def print_aids(replay: Replay) -> None:
    """Say whether the heading is absolute at the end, and what the other aids have shown."""
    core, magnetometers = replay.pipeline.last_filter, replay.fusion.magnetometers
    if core.magnetometer in core.aids:
        status = core.magnetometer.status()
        sigma = math.degrees(float(status.values["heading_sigma"]))
        print(f"At the end, the heading has a sigma of {sigma:.1f} deg. {status.reason}")
    elif magnetometers:
        print(common.printable(magnetometers.status().summary))
    if core.odometry is not None:
        print(odometry_text(core.odometry.report()))
    if core.fixes is not None and replay.pipeline.last is Stage.INS:
        print(fix_text(core.fixes, core.odometry is not None))
