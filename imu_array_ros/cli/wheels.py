"""The flag --odometry, and what the commands print about the odometry."""

from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.report.aids import odometry_text


def add_odometry(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--odometry",
        metavar="SOURCE",
        help="also use this measured twist: a topic of the bag, or a table with the columns t and"
        " vx, and perhaps vy, vz and wz",
    )


def parameters_of(args: Namespace) -> Parameters:
    """Return the parameters, with the flag as odometry_topic."""
    parameters = common.parameters_of(args)
    if args.odometry:
        parameters.set("odometry_topic", args.odometry)
        parameters.check()
    return parameters


def print_odometry(core: AidedFilter) -> None:
    if core.odometry is not None:
        print(odometry_text(core.odometry.report()))
