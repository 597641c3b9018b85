"""Over DDS: what survives a restart or a gap, and the odometry beside the offline command."""

import time
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from geometry_msgs.msg import TransformStamped, Twist, TwistStamped, TwistWithCovarianceStamped
from live import LATCHED, RELIABLE, ros_args, stamp_of, xyz
from nav_msgs.msg import Odometry
from navigating import one_sensor
from places import ROOT
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from wheeled import ARRAY_OF_THREE
from wheeled_robot import WHEELS, write_bag

from imu_array_ros.core.simulate import START
from imu_array_ros.core.simulate_vehicle import errands
from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import keeper
from imu_array_ros.wire import codec
from imu_array_ros.wire.readings import MEASURED_TWISTS, decode_twist

NAMES, RATE = ["/imu_0", "/imu_1"], 50
PEER = "import peers, sys; getattr(peers, sys.argv[1])(*sys.argv[2:])"


@pytest.mark.parametrize("frame", ["", "abc", "base", "base_link"])
@pytest.mark.parametrize("kind", MEASURED_TWISTS)
def test_twists_are_read_from_the_bytes_that_rclpy_writes(kind, frame):
    classes = Odometry, TwistWithCovarianceStamped, TwistStamped
    message = dict(zip(MEASURED_TWISTS, classes, strict=True))[kind]()
    message.header.stamp.sec, message.header.frame_id = 7, frame
    if isinstance(message, Odometry):
        message.header.frame_id, message.child_frame_id = f"o{frame}", frame
    twist = message.twist if isinstance(message, TwistStamped) else message.twist.twist
    twist.linear.x, twist.angular.z = 1.5, -0.25
    data = serialize_message(message)
    assert decode_twist(data, kind) == (7 * SECOND, frame, (1.5, 0, 0, 0, 0, -0.25))
    with pytest.raises(codec.UNREADABLE):
        decode_twist(data[:30], kind)


@pytest.mark.long
def test_the_bias_is_gone_from_the_first_message_and_survives_a_kill(ros):
    data, raw = (ros.listen(Imu, f"/imu_array/{name}") for name in ("data", "data_raw"))
    arguments = ros_args(topics=f"[{','.join(NAMES)}]", max_wait=0.3)
    ros.start("virtual_imu_node", *arguments)
    alignment = ros.start("alignment_node", *arguments)
    ros.status("alignment", "No data")
    sensors = ros.start_script(PEER, "robot", RATE, *NAMES)
    rates = [xyz(message.angular_velocity) for message in ros.more(data, 5 * RATE)[: 5 * RATE]]
    assert np.degrees(np.linalg.norm(np.sum(rates, axis=0) / RATE)) < 0.1

    def bias_in(message):
        same = ros.until(lambda: next((m for m in raw if stamp_of(m) == stamp_of(message)), None))
        return np.subtract(xyz(same.angular_velocity), xyz(message.angular_velocity))

    sensors.tell(f"go {time.time_ns() + SECOND}")
    before = bias_in(ros.more(data, 4 * RATE)[-1])
    alignment.popen.kill()
    ros.pause(0.5)
    data.clear()
    ros.start("alignment_node", *arguments)
    after = bias_in(ros.more(data, RATE)[-1])
    assert np.linalg.norm(before) > 0.005 and after == pytest.approx(before, abs=5e-4)
    assert "Stand still" not in ros.status("alignment").message


@pytest.mark.long
def test_live_odometry_gives_the_offline_pose_with_no_step(ros, command, tmp_path):
    vehicle = replace(errands(12.0, start=3.0), array_rpy=np.array([3.1, 0.0, 1.0]))
    names = write_bag(tmp_path / "bag", vehicle, 2, RATE)
    parameters = ["-p", f"odometry_topic:={WHEELS}", "-p", "base_frame:=base_link"]
    command("navigate", tmp_path / "bag", "-o", tmp_path / "out.tum", *parameters)
    offline = np.loadtxt(tmp_path / "out.tum")

    heard = ros.listen(Odometry, "/imu_array/odom")
    ros.start("imu-array", "run", "--topics", *names, *parameters)
    ros.status("ins_error", f"odometry_topic {WHEELS} has no publisher")
    ros.start("imu-array", "play", tmp_path / "bag", *parameters)
    ros.until(lambda: heard and stamp_of(heard[-1]) / SECOND > offline[-1, 0] - 0.5)
    times = np.array([stamp_of(message) / SECOND for message in heard])
    places = np.array([xyz(message.pose.pose.position) for message in heard])
    expected = [np.interp(times[-1], offline[:, 0], offline[:, k]) for k in (1, 2)]
    sigma = np.sqrt(heard[-1].pose.covariance[0] + heard[-1].pose.covariance[7])
    assert np.linalg.norm(places[-1, :2] - expected) < sigma < 0.3 and places[-1, 0] > 5
    assert (np.linalg.norm(np.diff(places, axis=0), axis=1) / np.diff(times)).max() < 2.0
    assert heard[-1].child_frame_id == "base_link"
    for node in ("alignment", "ins_error"):
        assert float(ros.value(node, "odometry_scale")) == pytest.approx(1.03, abs=0.02)


def test_a_command_is_no_odometry(ros):
    ros.node.create_publisher(Twist, "/cmd_vel", 1)
    ros.start("ins_error_node", *ros_args(odometry_topic="/cmd_vel"))
    ros.status("ins_error", "odometry_topic /cmd_vel is a geometry_msgs/msg/Twist")


def test_the_mounting_comes_from_tf_and_base_link_is_broadcast(ros, tmp_path):
    tf = pytest.importorskip("tf2_msgs.msg", reason="the wheels have no tf2_msgs")
    joint = TransformStamped(child_frame_id="imu_array_link")
    joint.header.frame_id, joint.transform.translation.x = "base_link", 0.3
    joint.transform.rotation.w, joint.transform.rotation.z = np.cos(0.5), np.sin(0.5)
    ros.node.create_publisher(tf.TFMessage, "/tf_static", LATCHED).publish(
        tf.TFMessage(transforms=[joint])
    )
    pose = {"array_rpy": np.array([0.0, 0.0, 1.0]), "array_position": np.array([0.3, 0.0, 0.0])}
    vehicle = replace(errands(7.0, start=2.0), **pose)
    names = write_bag(tmp_path / "bag", vehicle, 2, RATE)
    parameters = ["--params-file", ROOT / "config" / "nav2.yaml", "-p", f"odometry_topic:={WHEELS}"]
    heard = ros.listen(tf.TFMessage, "/tf")
    ros.start("imu-array", "run", "--topics", *names, *parameters)
    ros.start("imu-array", "play", tmp_path / "bag", "--topics", *names, *parameters)
    ros.until(lambda: heard and stamp_of(heard[-1].transforms[0]) > START + 6 * SECOND)
    (last,) = heard[-1].transforms
    true = vehicle.pose(np.array([stamp_of(last) - START]) / SECOND)[0][0]
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert xyz(last.transform.translation) == pytest.approx(1.03 * true, abs=0.1)  # their scale
    assert (
        ros.value("ins_error", "odometry_axes") == ros.value("alignment", "odometry_axes") == "TF"
    )


class Drive:
    """A simulated drive, whose messages the test sends to the nodes by hand."""

    def __init__(self, ros):
        self.ros, self.vehicle = ros, errands(30.0, start=3.0)
        self.samples = one_sensor(self.vehicle.path, 30.0, **ARRAY_OF_THREE)
        self.twists = self.vehicle.odometry(0)[1].tolist()
        self.fused = ros.node.create_publisher(Imu, "/imu_array/data_raw", RELIABLE)
        self.wheels = ros.node.create_publisher(Odometry, WHEELS, RELIABLE)
        self.poses, self.nodes = {}, {}

    def start(self, name, **parameters):
        """Start an ins_error whose pose goes to /NAME/odom."""
        arguments = ros_args(odometry_topic=WHEELS, base_frame="base_link", **parameters)
        self.poses[name] = self.ros.listen(Odometry, f"/{name}/odom")
        remapped = "-r", f"imu_array/odom:=/{name}/odom", "-r", f"__node:={name}"
        self.nodes[name] = self.ros.start("ins_error_node", *arguments, *remapped)
        self.ros.until(lambda: self.ros.node.count_publishers(f"/{name}/odom"))
        wanted = self.ros.node.get_subscriptions_info_by_topic
        for publisher in (self.fused, self.wheels):
            topic = publisher.topic_name
            self.ros.until(lambda topic=topic: name in (each.node_name for each in wanted(topic)))
            self.ros.until(lambda p=publisher: p.get_subscription_count() >= len(self.nodes))

    def send(self, start, end, imus=True, wheels=True):
        """Send the messages of these seconds."""
        imu, odometry = codec.ImuEncoder("array"), codec.OdometryEncoder("odom", "base_link")
        for k in range(round(start * RATE), round(end * RATE)):
            stamp, values, variances = self.samples[k]
            if wheels:
                no_pose = [0.0] * 6 + [1.0]
                self.wheels.publish(odometry.encode(stamp, no_pose, self.twists[k], (b"", b"")))
            if imus:
                self.fused.publish(imu.encode(stamp, values, variances))
            if k % 10 == 9:
                self.ros.pause(0.02)

    def pose_at(self, name, seconds):
        """Wait for the first pose from this time on, and return it with its place as x + j y."""
        stamp = START + round(seconds * SECOND)
        pose = self.ros.until(
            lambda: next((m for m in self.poses[name] if stamp_of(m) >= stamp), 0)
        )
        return pose, complex(*xyz(pose.pose.pose.position)[:2])

    def true_at(self, seconds):
        return complex(*self.vehicle.pose(np.array([seconds]))[0][0, :2])


@pytest.mark.long
def test_the_pose_is_the_same_at_any_error_rate(ros):
    drive = Drive(ros)
    for rate in (1, 25, 1000):
        drive.start(f"at_{rate}", error_rate=float(rate))
    drive.send(0, 26)
    for name in drive.nodes:
        assert abs(drive.pose_at(name, 25.9)[1] - drive.true_at(25.9)) < 0.1
    ends = [drive.pose_at(name, 25.9)[1] for name in drive.nodes]
    assert ends == pytest.approx([ends[0]] * 3, abs=0.02)


def test_the_wheels_carry_the_pose_while_the_imus_are_held_up(ros):
    drive = Drive(ros)
    drive.start("ins")
    drive.send(0, 12)
    drive.pose_at("ins", 11.97)
    drive.send(12, 15, imus=False)
    assert abs(drive.pose_at("ins", 14.9)[1] - drive.true_at(14.9)) < 0.1
    drive.send(12, 15, wheels=False)
    drive.send(15, 26)
    assert abs(drive.pose_at("ins", 25.9)[1] - drive.true_at(25.9)) < 0.1
    steps = np.diff([stamp_of(message) for message in drive.poses["ins"]]) * RATE / SECOND
    assert 0 < steps.min() <= steps.max() < 2.01


def test_a_restarted_node_goes_on_from_its_last_pose(ros):
    drive = Drive(ros)
    ros.start("virtual_imu_node", *ros_args(topics="[/unused]"))  # it keeps the pose
    kept = ros.listen(Odometry, keeper.KEPT_POSE, LATCHED)
    ros.until(lambda: kept and ros.node.count_subscribers(keeper.POSE_TO_KEEP))
    drive.start("old")
    drive.send(0, 12)
    last, before = drive.pose_at("old", 11.97)
    ros.until(lambda: stamp_of(kept[-1]) >= stamp_of(last))
    drive.nodes.pop("old").popen.kill()

    drive.start("new")
    drive.send(14, 16)
    first, after = drive.pose_at("new", 14)
    assert abs(before) > 5 and abs(after - before) < 0.05
    assert first.pose.pose.orientation.z == pytest.approx(last.pose.pose.orientation.z, abs=0.01)
    sigma = np.sqrt(first.pose.covariance[0] + first.pose.covariance[7])
    assert 1 < abs(after - drive.true_at((stamp_of(first) - START) / SECOND)) < 2 * sigma
