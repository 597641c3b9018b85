"""imu-array run"""

from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--topics", nargs="+", help="the Imu topics; short for -p topics:=[...]")
    common.add_parameters(parser)
    parser.epilog = "Namespaces and remappings follow --ros-args, as for any node."


def run(args: Namespace) -> None:
    from imu_array_ros.nodes.launcher import run_nodes

    parameters = common.parameters_of(args)
    if args.topics:
        parameters.assign("topics", ",".join(args.topics))
    run_nodes(list(parameters.by_node), args.ros_args, args.stop, parameters.by_node)
