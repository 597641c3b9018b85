"""imu-array wait"""

from argparse import ArgumentParser, Namespace
from collections import Counter

from imu_array_ros.cli import common
from imu_array_ros.errors import ImuArrayError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("topics", nargs="+", help="name a topic twice to wait for two subscribers")
    parser.add_argument(
        "--timeout", type=common.within(float, 0, 1e6), default=60.0, help="seconds (default 60)"
    )


def run(args: Namespace) -> None:
    import rclpy
    from rclpy.exceptions import NameValidationException

    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.player import wait_until

    with ros_session(args.ros_args):
        node = rclpy.create_node("imu_array_wait")

        def missing() -> list[str]:
            return [t for t, n in Counter(args.topics).items() if node.count_subscribers(t) < n]

        try:
            if (
                not wait_until(lambda: not missing(), args.timeout, args.stop)
                and not args.stop.is_set()
            ):
                raise ImuArrayError(
                    f"{', '.join(missing())} still lack subscribers after {args.timeout:g} s. Check"
                    " that the nodes started, in this namespace and ROS_DOMAIN_ID."
                )
        except NameValidationException as error:
            raise ImuArrayError(f"{error} Correct the name.") from None
        finally:
            node.destroy_node()
