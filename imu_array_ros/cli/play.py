"""imu-array play"""

from argparse import ArgumentParser, Namespace

from imu_array_ros.cli import common


def add_arguments(parser: ArgumentParser) -> None:
    common.add_input(parser)
    common.add_parameters(parser)
    parser.add_argument(
        "--rate",
        type=common.within(float, 0.01, 1000),
        default=1.0,
        help="the speed, as a multiple of the recorded pace (default 1)",
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--clock", action="store_true", help="publish /clock for use_sim_time")
    parser.add_argument(
        "--best-effort", action="store_true", help="publish as best effort, as many drivers do"
    )
    parser.add_argument(
        "--wait",
        type=common.within(float, 0, 1e6),
        default=5.0,
        metavar="SECONDS",
        help="wait at most this long for a subscriber on every topic (default 5)",
    )
    parser.epilog = (
        "A bag's static transforms, odometry and magnetometers are played too. A Twist topic could"
        " drive a robot, so it is played only if a parameter names it: -p motion_topic:=/cmd_vel."
    )


def run(args: Namespace) -> None:
    import rclpy

    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.player import DELIVERY, Player
    from imu_array_ros.recordings.playlist import Playlist, side_topics

    parameters = common.parameters_of(args)
    recording = common.recording_of(args, parameters)
    playlist = Playlist(recording, side_topics(parameters))
    with ros_session(args.ros_args):
        node = rclpy.create_node("imu_array_player")
        player = Player(node, playlist, not args.best_effort, args.clock)
        print(common.printable(f"Playing {', '.join(player.publishers)}"), flush=True)
        for topic in playlist.commands_left_out:
            hint = f"Not playing {topic}. If the nodes read it, pass -p motion_topic:={topic}"
            print(common.printable(hint), flush=True)
        player.wait_for_subscribers(args.wait, args.stop)
        while not args.stop.is_set():
            player.play(playlist.entries(), args.rate, args.stop)
            if not args.loop:
                break
        args.stop.wait(DELIVERY)
        node.destroy_node()
    common.print_findings(recording.warnings)
    print(f"Published {player.count} messages.")
