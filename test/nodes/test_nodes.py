"""The three nodes as processes, over DDS."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from marks import long

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from arrays import DOT, SIGMA, dots, messages_of
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped, Twist
from live import LATCHED, Feeder, ros_args, stamp_of, xyz
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from imu_array_ros.core import simulate as sim
from imu_array_ros.files.ownership import written_by

NAMES = [f"/imu_{k}/data" for k in (1, 2, 3)]
TOPICS = f"[{','.join(NAMES)}]"
SLOW = replace(DOT, rate=50.0)
EXECUTORS = pytest.mark.parametrize("executor", ["direct", *long("standard")])


def table_of(messages):
    return np.array([xyz(m.angular_velocity) + xyz(m.linear_acceleration) for m in messages])


@EXECUTORS
def test_the_whole_chain_in_a_namespace(ros, executor):
    nodes = ros.start(
        "imu-array",
        *("run", "-p", f"topics:={TOPICS}", "-p", "duration:=1", "-p", "max_wait:=2"),
        *("--ros-args", "-r", "__ns:=/robot"),
        IMU_ARRAY_EXECUTOR=executor,
    )
    poses = ros.listen(PoseWithCovarianceStamped, "/robot/imu_array/alignment", LATCHED)
    data, odometry, means, covariances, markers = (
        ros.listen(kind, f"/robot/imu_array/{name}")
        for kind, name in (
            (Imu, "data"),
            (Odometry, "odom"),
            (Float64MultiArray, "error_mean"),
            (Float64MultiArray, "error_covariance"),
            (Marker, "ellipsoid"),
        )
    )
    feeder, messages = (
        Feeder(ros, NAMES, "/robot"),
        messages_of(dots(3, duration=16.0, model=SLOW).samples),
    )
    feeder.send(messages[:600])
    ros.status("robot/ins_error", "Dead reckoning")
    feeder.send(messages[600:1200])
    ros.until(lambda: poses and data and means and covariances and markers)
    ros.until(lambda: odometry and stamp_of(odometry[-1]) == messages[1199][1])

    # Biases are latched for late subscribers, and removed from imu_array/data.
    bias = ros.more(ros.listen(Imu, "/robot/imu_array/bias", LATCHED), 1)[0]
    assert table_of([bias])[0, :3] == pytest.approx(
        table_of(feeder.fused).mean(axis=0)[:3], abs=5e-4
    )
    data = [message for message in data if stamp_of(message) >= stamp_of(poses[0])]
    assert np.abs(table_of(data).mean(axis=0)[:3]).max() < 5e-4
    assert feeder.fused[-1].orientation_covariance[0] == -1 < 0 < data[-1].orientation_covariance[0]
    assert data[-1].orientation.x == pytest.approx(poses[0].pose.pose.orientation.x, abs=0.002)
    last, covariance = odometry[-1], np.reshape(covariances[-1].data, (15, 15))
    assert (last.header.frame_id, last.child_frame_id) == ("imu_array_odom", "imu_array_link")
    assert len(means[-1].data) == 15 and [d.size for d in covariances[-1].layout.dim] == [15, 15]
    assert last.pose.covariance[0] == pytest.approx(covariance[0, 0], rel=0.2)
    assert 0 < abs(last.pose.pose.position.x) < 5 * covariance[0, 0] ** 0.5
    assert min(last.twist.covariance[::7]) > 0 and markers[-1].scale.x > 0

    assert "afresh" in ros.call(Trigger, "/robot/ins_error/reset").message
    feeder.send(messages[1200:1260])
    ros.until(lambda: stamp_of(odometry[-1]) == messages[1259][1])
    assert odometry[-1].pose.covariance[0] < last.pose.covariance[0] / 100
    assert ros.call(Trigger, "/robot/alignment/restart").success
    feeder.send(messages[1260:1800])
    ros.until(lambda: len(poses) == 2)

    def set_parameter(name):
        value = ParameterValue(type=ParameterType.PARAMETER_BOOL, bool_value=False)
        request = SetParameters.Request(parameters=[Parameter(name=name, value=value)])
        return ros.call(SetParameters, "/robot/alignment/set_parameters", request).results[0]

    assert set_parameter("learn_bias").successful and not set_parameter("assume_level").successful
    request = DescribeParameters.Request(names=["duration"])
    (about,) = ros.call(
        DescribeParameters, "/robot/alignment/describe_parameters", request
    ).descriptors
    assert "Unit: s" in about.description and about.floating_point_range[0].to_value == 3600
    assert nodes.interrupt() == 0 and "Traceback" not in nodes.output


def test_live_and_offline_give_the_same_numbers(ros, tmp_path, command, record_property):
    command(
        "simulate",
        "-o",
        tmp_path / "bag",
        "-k3",
        "--duration=14",
        "--motion=drive",
        "--uncalibrated",
    )
    calibration = tmp_path / "bag" / "true_calibration.yaml"
    options = ["-p", f"calibration_file:={calibration}", "-p", "max_wait:=3.0"]
    command("fuse", tmp_path / "bag", "-o", tmp_path / "fused.csv", *options)
    offline = np.loadtxt(tmp_path / "fused.csv", delimiter=",", skiprows=1)[:-30]

    from imu_array_ros.api import open_recording

    ros.start("virtual_imu_node", *ros_args(topics=TOPICS), *options)
    feeder = Feeder(ros, NAMES)
    messages = list(open_recording(tmp_path / "bag").messages())
    feeder.send(messages, lead=1.2)
    live = feeder.fused[: len(offline)]
    record_property("figures", str(np.abs(table_of(live) - offline[:, 1:7]).max()))
    np.testing.assert_allclose([stamp_of(m) / 1e9 for m in live], offline[:, 0], rtol=0, atol=1e-8)
    np.testing.assert_allclose(table_of(live), offline[:, 1:7], rtol=0, atol=1e-8)
    variances = [m.linear_acceleration_covariance[::4] for m in live]
    np.testing.assert_allclose(variances, offline[:, 10:13], rtol=1e-5)


PUBLISHER = """
import random, sys, time, rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu
rclpy.init()
node = rclpy.create_node("driver")
publishers = [node.create_publisher(Imu, topic, qos_profile_sensor_data) for topic in sys.argv[1:]]
biases = [random.gauss(0, 0.02) for _ in publishers]
while True:
    time.sleep(0.02)
    for publisher, bias in zip(publishers, biases):
        message = Imu()
        message.header.stamp = node.get_clock().now().to_msg()
        message.angular_velocity.x = random.gauss(bias, 1e-3)
        message.linear_acceleration.z = random.gauss(9.8, 1e-2)
        publisher.publish(message)
"""


@pytest.mark.long
def test_a_driver_is_killed_and_restarted(ros):
    ros.start("virtual_imu_node", *ros_args(topics=TOPICS, max_wait=0.2))
    fused = ros.listen(Imu, "/imu_array/data_raw")
    ros.start_script(PUBLISHER, *NAMES[1:])
    driver = ros.start_script(PUBLISHER, NAMES[0])
    ros.status("virtual_imu", "Fusing 3 of 3")
    first = len(fused)
    driver.popen.send_signal(signal.SIGKILL)
    assert ros.status(NAMES[0], "silent").level == DiagnosticStatus.WARN
    ros.more(fused, 50)
    ros.start_script(PUBLISHER, NAMES[0])
    ros.status("virtual_imu", "Fusing 3 of 3")
    ros.more(fused, 50)
    assert (np.diff([stamp_of(message) for message in fused]) > 0).all()
    assert table_of(fused[first:])[:, 0].std() < 1e-3, (
        "no step, though the new driver has a new bias"
    )


@pytest.mark.long
def test_a_loop_resets_each_node_once(ros):
    for node in ("virtual_imu_node", "alignment_node", "ins_error_node"):
        ros.start(node, *ros_args(topics=TOPICS, duration=1, max_wait=2))
    poses = ros.listen(PoseWithCovarianceStamped, "/imu_array/alignment", LATCHED)
    feeder, messages = Feeder(ros, NAMES), messages_of(dots(3, duration=60.0, model=SLOW).samples)
    ros.until(lambda: ros.node.count_subscribers("/imu_array/data_raw") == 3)
    for start in range(3000, 9000, 300):  # until both have surely been listening
        feeder.send(messages[start : start + 300])
        ros.status("ins_error")
        if ros.find_status("ins_error", "Dead reckoning"):
            break
    count = len(feeder.fused)
    for k, stamp, row, _ in messages[:150]:
        feeder.publishers[k].publish(feeder.encode(stamp, row))
    ros.until(lambda: len(feeder.fused) > count)
    feeder.send(messages[150:450])
    ros.until(lambda: len(poses) == 2)
    for node, key, value in (
        ("virtual_imu", "runs", "2"),
        ("alignment", "clock_jumps", "1"),
        ("ins_error", "clock_jumps", "1"),
    ):
        ros.status(node)
        assert {v.key: v.value for v in ros.status(node).values}[key] == value
    assert [process.interrupt() for process in ros.processes] == [0, 0, 0]


@EXECUTORS
def test_set_up_mistakes_are_named_under_simulated_time(ros, executor):
    ros.node.create_publisher(Imu, "/imu_1/data_raw", 1)
    ros.node.create_publisher(String, "/imu_2/data", 1)
    clock = ros.node.create_publisher(Clock, "/clock", 1)
    ros.start(
        "virtual_imu_node",
        *ros_args(topics=TOPICS, use_sim_time="true"),
        IMU_ARRAY_EXECUTOR=executor,
    )
    assert "nobody publishes" in ros.status(NAMES[0], "Similar Imu topics: /imu_1/data_raw").message
    assert ros.status(NAMES[1], "std_msgs/msg/String").level == DiagnosticStatus.WARN
    assert ros.status("virtual_imu", "No output").level == DiagnosticStatus.ERROR
    tick = Clock()
    tick.clock.sec = 77
    ros.until(lambda: ros.diagnostics[-1].header.stamp.sec == 77, lambda: clock.publish(tick))


def test_repeated_interrupts_still_exit_with_zero(ros):
    process = ros.start("alignment_node").popen
    ros.status("alignment", "Waiting")
    ros.until(lambda: process.poll() is not None, lambda: process.send_signal(signal.SIGINT))
    assert process.returncode == 0


@pytest.mark.long
def test_a_motion_topic_vetoes_rest(ros):
    twists, moving = ros.node.create_publisher(Twist, "/cmd_vel", 1), Twist()
    moving.linear.x = 0.5
    ros.start(
        "imu-array",
        "run",
        "--topics",
        *NAMES,
        "-p",
        "motion_topic:=/cmd_vel",
        "-p",
        "duration:=900",
    )
    feeder, messages = (
        Feeder(ros, NAMES),
        iter(messages_of(dots(3, duration=800.0, model=SLOW).samples)),
    )

    def drive():
        twists.publish(moving)
        for _ in range(3):
            k, stamp, row, _ = next(messages)
            feeder.publishers[k].publish(feeder.encode(stamp, row))
        ros.pause(0.02)

    ros.until(lambda: ros.find_status("alignment", "motion topic reports motion"), drive)


@pytest.mark.long
def test_overload_drops_the_oldest_says_so_and_recovers(ros):
    ros.start("virtual_imu_node", *ros_args(topics=TOPICS, queue_depth=3))
    # Minutes of data are skipped below, which would turn a bias's walk into a step: a true fault.
    model = replace(SLOW, gyro_walk=0.0, accel_walk=0.0)
    messages = messages_of(dots(3, duration=900.0, model=model).samples)
    feeder = Feeder(ros, NAMES)
    data = iter([(k, feeder.encode(stamp, row)) for k, stamp, row, _ in messages[:-15000]])

    def flood():
        for _, (k, each) in zip(range(300), data, strict=False):
            feeder.publishers[k].publish(each)

    ros.until(lambda: ros.find_status("virtual_imu", "Overloaded"), flood)
    calm = iter(messages[-15000:])

    def trickle():
        for _, (k, stamp, row, _) in zip(range(3), calm, strict=False):
            feeder.publishers[k].publish(feeder.encode(stamp, row))
        ros.pause(0.02)

    ros.diagnostics.clear()
    ros.until(lambda: ros.find_status("virtual_imu", "Fusing 3 of 3", DiagnosticStatus.OK), trickle)


@pytest.mark.parametrize(
    ("executable", "parameters", "words"),
    [
        ("virtual_imu_node", {}, "'topics' names 0"),
        ("virtual_imu_node", {"topics": "[/a,/imu_array/data_raw]"}, "an output"),
        ("virtual_imu_node", {"topics": str([f"/i{k}" for k in range(65)])}, "65 inputs"),
        ("virtual_imu_node", {"topics": "[/a,a]"}, "twice"),
        ("virtual_imu_node", {"topics": "[/a,/b c]"}, "no valid topic name"),
        ("virtual_imu_node", {"topics": "[/a]", "weighting": "equals"}, "Did you mean 'equal'"),
        ("virtual_imu_node", {"topics": "[/a]", "calibration_file": "/no/file"}, "does not exist"),
        ("alignment_node", {"duration": -1}, "'duration' is -1.0"),
        ("alignment_node", {"duraton": 3.0}, "Did you mean 'duration'"),
        ("ins_error_node", {"compensate_bias": "maybe"}, "true or false"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_one_line(ros, executable, parameters, words):
    process = ros.start(executable, *ros_args(**parameters))
    ros.until(lambda: process.ended)
    # Where ROS_LOCALHOST_ONLY is set, rcl prints warnings of its own from Jazzy on.
    (line,) = [line for line in process.output.splitlines() if " [rcl]: " not in line]
    assert process.popen.returncode == 1 and words in line


def test_static_transforms_give_the_poses(ros):
    """The wheels have no tf2_msgs, so the transforms are handed to the callback."""
    from types import SimpleNamespace

    from imu_array_ros.nodes.launcher import ros_session
    from imu_array_ros.nodes.virtual_imu import VirtualImuNode
    from imu_array_ros.wire import codec

    samples = dots(2, duration=3.0).samples
    flipped = TransformStamped(child_frame_id="imu_1")
    flipped.header.frame_id = "imu_array_link"
    flipped.transform.rotation.x, flipped.transform.rotation.w = 1.0, 0.0
    with ros_session([]):
        node = VirtualImuNode({"topics": NAMES[:2]})
        node.on_transforms(SimpleNamespace(transforms=[flipped]))
        for k, stamp, row, arrival in messages_of(samples):
            row = np.multiply(row, [1, -1, -1] * 2).tolist() if k else row
            node.consume([(k, codec.ImuEncoder(f"imu_{k}").encode_recorded(stamp, row), arrival)])
        assert not node.imu.findings() and all(s.in_use for s in node.imu.sensors())
        node.destroy_node()


@pytest.mark.long
def test_the_demo_prints_what_it_received(ros):
    demo = ros.start("imu-array", "demo", "--paper")
    ros.until(lambda: demo.ended)
    assert demo.popen.returncode == 0 and "Simulated data" in demo.output
    line = next(line for line in demo.output.splitlines() if line.startswith("gyro, deg/s"))
    single, fused, published, ratio = map(float, line.split()[2:])
    assert single == pytest.approx(np.degrees(SIGMA[0]), rel=0.05)
    assert ratio == pytest.approx(10**-0.5, abs=0.015) and published == pytest.approx(
        fused, rel=0.08
    )
    assert "pitch" in demo.output and "position sigma" in demo.output


def test_play_wait_and_record(ros, tmp_path, command):
    from imu_array_ros.api import open_recording

    command("simulate", "-o", tmp_path / "in", "-k3", "--duration=6", "--format=csv")
    names = [f"/imu_{k}_data" for k in (1, 2, 3)]
    nodes = ros.start("imu-array", "run", "--topics", *names)
    recorder = ros.start("imu-array", "record", "-o", tmp_path / "out")
    gate = ros.start("imu-array", "wait", *names, *["imu_array/data_raw"] * 3)
    ros.until(lambda: gate.ended)
    player = ros.start("imu-array", "play", tmp_path / "in", "--rate", "3", "--wait", "60")
    ros.until(lambda: player.ended)
    assert [gate.popen.returncode, player.popen.returncode] == [0, 0]
    assert [nodes.interrupt(), recorder.interrupt()] == [0, 0]
    (recorded,) = open_recording(tmp_path / "out").load().values()
    assert recorded.stamps[0] == sim.START and len(recorded.stamps) > 700
    with Reader(tmp_path / "out") as reader:
        qos = {c.topic: c.ext.offered_qos_profiles for c in reader.connections}
    assert qos["/imu_array/noise"][0].durability.name == "TRANSIENT_LOCAL"
    assert not qos["/imu_array/data_raw"]
    assert len(written_by("record", tmp_path / "out")) == 2
