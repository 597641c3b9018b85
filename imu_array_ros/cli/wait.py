"""imu-array wait"""

import time
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable

from imu_array_ros.cli import common
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.wire import topics


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Pass the nodes' namespace with --ros-args -r __ns:=/NAME."
    parser.add_argument("topics", nargs="*", help="name a topic twice to wait for two subscribers")
    parser.add_argument("--ready", action="store_true", help=f"wait until {topics.READY} is true")
    parser.add_argument(
        "--heading", action="store_true", help=f"wait until {topics.DATA} has an absolute heading"
    )
    parser.add_argument(
        "--timeout", type=common.within(float, 0, 1e6), default=60.0, help="seconds (default 60)"
    )


def run(args: Namespace) -> None:
    import rclpy
    from rclpy.exceptions import NameValidationException
    from rclpy.serialization import deserialize_message
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Bool

    from imu_array_ros.core.magnetic.level import KNOWN_HEADING
    from imu_array_ros.nodes.base import LATCHED
    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.player import wait_until
    from imu_array_ros.nodes.tap import Tap

    if not (args.topics or args.ready or args.heading):
        raise ImuArrayError(
            "There is nothing to wait for. Name topics, or pass --ready or --heading."
        )
    with ros_session(args.ros_args):
        node = rclpy.create_node("imu_array_wait")
        deadline = time.monotonic() + args.timeout

        def missing() -> list[str]:
            return [t for t, n in Counter(args.topics).items() if node.count_subscribers(t) < n]

        def wait(condition: Callable[[], bool], complaint: Callable[[], str]) -> None:
            if not (
                wait_until(condition, deadline - time.monotonic(), args.stop) or args.stop.is_set()
            ):
                raise ImuArrayError(
                    f"{complaint()} after {args.timeout:g} s. Check that the nodes started, in this"
                    " namespace and ROS_DOMAIN_ID, and see /diagnostics."
                )

        try:
            wait(lambda: not missing(), lambda: f"{', '.join(missing())} still lack subscribers")
            if args.ready:
                flag = Tap(node, Bool, topics.READY, LATCHED)
                wait(
                    lambda: any(deserialize_message(data, Bool).data for data, _ in flag.take()),
                    lambda: f"{topics.READY} is not true",
                )
            if args.heading:
                stream = Tap(node, Imu, topics.DATA, 1)
                wait(
                    lambda: any(
                        deserialize_message(data, Imu).orientation_covariance[8] < KNOWN_HEADING**2
                        for data, _ in stream.take()
                    ),
                    lambda: f"{topics.DATA} has no absolute heading",
                )
        except NameValidationException as error:
            raise ImuArrayError(f"{error} Correct the name.") from None
        finally:
            node.destroy_node()
