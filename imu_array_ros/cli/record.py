"""imu-array record"""

import time
from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common


def add_arguments(parser: ArgumentParser) -> None:
    common.add_output(parser, "the bag's folder")
    parser.add_argument(
        "--replay",
        action="store_true",
        help="leave out the diagnostics from before /clock starts and after it has stopped",
    )
    parser.epilog = (
        "Ctrl-C ends the recording. Pass the nodes' namespace with --ros-args -r __ns:=/NAME."
    )


def run(args: Namespace) -> None:
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import Imu, MagneticField, NavSatFix
    from std_msgs.msg import Bool, Float64MultiArray
    from visualization_msgs.msg import Marker

    from imu_array_ros.nodes.base import LATCHED, best_effort
    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.replay_window import ReplayWindow
    from imu_array_ros.nodes.tap import Tap
    from imu_array_ros.recordings.bag_writer import bag_writer
    from imu_array_ros.wire import topics

    kinds = {
        topics.NOISE: Float64MultiArray,
        topics.GAIN_SPREAD: Float64MultiArray,
        topics.ALIGNMENT: PoseWithCovarianceStamped,
        topics.BIAS: Imu,
        topics.READY: Bool,
        topics.DATA: Imu,
        topics.MAG: MagneticField,
        topics.ODOM: Odometry,
        topics.MAP_POSE: Odometry,
        topics.FIX: NavSatFix,
        topics.ERROR_MEAN: Float64MultiArray,
        topics.ERROR_COVARIANCE: Float64MultiArray,
        topics.ELLIPSOID: Marker,
        topics.DIAGNOSTICS: DiagnosticArray,
        topics.DATA_RAW: Imu,  # last: a launch file takes its subscription as the sign of readiness
    }
    count = 0
    common.output_kind(args.output, [])
    with (
        common.output_of(args).staged() as draft,
        bag_writer(draft) as write,
        ros_session(args.ros_args),
    ):
        node = rclpy.create_node("imu_array_recorder")
        window = ReplayWindow()
        clock = Tap(node, Clock, "/clock", best_effort(100)) if args.replay else None
        taps = [
            (Tap(node, kind, topic, LATCHED if topic in topics.LATCHED else 5000), kind)
            for topic, kind in kinds.items()
        ]
        grace = 10  # rounds after the signal: the nodes get it too, and still publish their last
        while grace:
            time.sleep(0.05)
            grace -= args.stop.is_set()
            for tap, kind in taps:
                name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
                taken = tap.take()
                if clock and kind is DiagnosticArray:
                    window.follow_clock(clock.take())
                    taken = window.let_through(taken)
                for data, received in taken:
                    write(tap.subscription.topic_name, name, received, data)
                    count += 1
        node.destroy_node()
    print(f"Recorded {count} messages to {args.output}")
