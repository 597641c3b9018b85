"""The flag --odometry, and what the commands print about the odometry."""

from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common
from imu_array_ros.core.navigation.aided import AidedFilter
from imu_array_ros.files.parameters import Parameters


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
    if core.odometry is None:
        return
    status = core.odometry.report()
    print(f"{status.used_share:.0%} of the odometry was used.", end=" ")
    if status.axes_source == "unknown":
        print("Its axes are not known yet. They show when the robot changes its speed.")
        return
    angles = " ".join(f"{angle:.1f}" for angle in common.degrees(status.array_rpy))
    place = " ".join(f"{length:.2f}" for length in status.array_position)
    print(
        f"It reads {status.scale:.3f} times the true speed, {status.delay:.2f} s late, with an"
        f" error of {status.error:.2g} m/s. In its frame, the array has roll, pitch and yaw"
        f" {angles} deg and lies at {place} m ({status.axes_source})."
    )
