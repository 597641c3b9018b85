"""A robot that keeps moving, in real time and over DDS, through everyday events and changes."""

import signal
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import LATCHED, ros_args, stamp_of, xyz
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from imu_array_ros.api import read_calibration
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.types import SECOND

NAMES = [f"/imu_{k}" for k in range(4)]
RATE = 50
PEER = "import peers, sys; getattr(peers, sys.argv[1])(*sys.argv[2:])"
OK = DiagnosticStatus.OK


def rotation_of(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


class Robot:
    """The sensors, and the three nodes in processes of their own. It rests until `go`."""

    def __init__(self, ros, names=NAMES):
        self.ros, self.names, self.shift, self.origin = ros, names, 0, 2**62
        self.sensors = ros.start_script(PEER, "robot", RATE, *NAMES)
        self.nodes = {}
        for name in ("virtual_imu", "alignment", "ins_error"):
            self.start(name)
        self.data, self.raw = (ros.listen(Imu, f"/imu_array/{n}") for n in ("data", "data_raw"))
        self.odometry = ros.listen(Odometry, "/imu_array/odom")
        self.ready = ros.listen(Bool, "/imu_array/ready", LATCHED)
        ros.status("alignment", "Aligned.")
        ros.until(lambda: self.data and self.raw)

    def start(self, name):
        arguments = ros_args(topics=f"[{','.join(self.names)}]", duration=3, max_wait=0.3)
        self.nodes[name] = self.ros.start(f"{name}_node", *arguments)

    def go(self):
        self.origin = time.time_ns() + 2 * SECOND
        self.sensors.tell(f"go {self.origin}")
        self.ros.until(lambda: stamp_of(self.data[-1]) > self.origin + 2 * SECOND)

    def run(self, seconds):
        self.ros.more(self.data, round(seconds * RATE))

    def errors(self):
        """Return the last errors of tilt and heading in degrees, and the first over its sigma."""
        last = self.data[-1]
        at = np.array([max(stamp_of(last) - self.shift - self.origin, 0) / SECOND])
        error = (
            rotation_of(last.orientation).as_matrix() @ sim.truth(sim.roaming(0.0), at).mat_nb[0].T
        )
        tilt = np.arccos(min(error[2, 2], 1.0))
        sigma = sum(last.orientation_covariance[:5:4]) ** 0.5
        return np.degrees(tilt), np.degrees(np.arctan2(error[1, 0], error[0, 0])), tilt / sigma


@pytest.mark.long
def test_attitude_and_heading_survive_steps_of_the_clock_and_an_outage(ros):
    robot = Robot(ros)
    robot.go()
    for count, seconds in enumerate((-2, -0.2, 365 * 86400), 1):
        robot.shift += round(seconds * SECOND)
        robot.sensors.tell(f"shift {robot.shift}")
        assert ros.status("virtual_imu", f"stepped by {seconds:+.1g}"[:13]).level != OK
        ros.until(lambda count=count: ros.value("alignment", "clock_steps") == str(count))
        robot.run(1)
        tilt, heading, _ = robot.errors()
        assert tilt < 3 and abs(heading) < 3
    robot.sensors.tell(f"away {4 * SECOND}")
    ros.until(lambda: not robot.ready[-1].data)
    ros.status("virtual_imu", "There was an outage")
    robot.run(2)
    assert robot.errors()[2] < 3
    assert ros.value("virtual_imu", "runs") == "1" and ros.value("ins_error", "clock_jumps") == "0"


@pytest.mark.long
def test_each_node_can_be_killed_in_motion(ros):
    robot = Robot(ros)
    robot.go()
    for name, topic in (
        ("ins_error", "odom"),
        ("virtual_imu", "noise"),
        ("alignment", "alignment"),
    ):
        robot.nodes[name].popen.kill()
        robot.start(name)
        ros.status("", f"/imu_array/{topic} was started again")
        robot.run(1)
        if name == "ins_error":
            robot.odometry.clear()
            ros.status("ins_error", "older than this node's data")
    robot.run(14)
    tilt, _, score = robot.errors()
    assert tilt < 3 and score < 3
    assert not robot.odometry, "the INS must not start from the latched alignment as if at rest"


@pytest.mark.long
def test_no_consumer_harms_another(ros):
    robot = Robot(ros)
    listener = ros.start_script(PEER, "listener", "imu_array/data", "imu_array/data_raw")
    ros.until(lambda: ros.node.count_subscribers("/imu_array/data") == 2)
    robot.run(7)  # for the nodes to see that it keeps up
    first = stamp_of(robot.data[-1])
    listener.popen.send_signal(signal.SIGSTOP)
    robot.nodes["alignment"].popen.send_signal(signal.SIGSTOP)
    ros.more(robot.raw, 3 * RATE)
    robot.nodes["alignment"].popen.send_signal(signal.SIGCONT)
    ros.status("alignment", "was paused")
    for node, topic in (("virtual_imu", "data_raw"), ("alignment", "data")):
        assert ros.status(node, f"A subscriber of /imu_array/{topic} has stopped").level != OK
    last = stamp_of(robot.raw[-1])
    ros.until(lambda: stamp_of(robot.data[-1]) >= last)
    raw, data = (
        [s for s in map(stamp_of, own) if first <= s <= last] for own in (robot.raw, robot.data)
    )
    assert data == raw and len(raw) > 3 * RATE


@pytest.mark.long
def test_an_operator_steers_the_virtual_imu(ros, tmp_path):
    robot = Robot(ros, NAMES[:3])
    first, saved = len(robot.raw), tmp_path / "saved.yaml"

    def change(name, good, bad, reason):
        def present():
            request = GetParameters.Request(names=[name])
            return ros.call(GetParameters, "/virtual_imu/get_parameters", request).values

        before = present()
        assert reason in ros.set("virtual_imu", **{name: bad}) and present() == before
        assert not ros.set("virtual_imu", **{name: good}) and present() != before

    change("topics", NAMES, [*NAMES, NAMES[0]], "twice")
    ros.status("virtual_imu", "Fusing 4 of 4")
    change("disabled_topics", NAMES[:1], ["/imu_9"], "/imu_9")
    ros.status(NAMES[0], "left out by disabled_topics")
    change("topics", NAMES[1:], ["/imu_array/data"], "an output")
    ros.status("virtual_imu", "Fusing 3 of 3")
    change("ignore_absent", NAMES[1:2], ["/imu_9"], "/imu_9")
    change("min_sensors", 2, 4, "only 3")
    change("max_wait", 0.4, 1e6, "range")
    change("weighting", "equal", "equals", "Did you mean 'equal'")
    ros.until(lambda: float(ros.value(NAMES[1], "gyro_weight")) == pytest.approx(1 / 3, abs=1e-5))
    change("learn_mounting", False, "no", "type")
    assert "read-only" in ros.set("virtual_imu", frame_id="other")

    assert "is empty" in ros.call(Trigger, "/virtual_imu/save_calibration").message
    (tmp_path / "mine.yaml").write_text("mine")
    assert not ros.set("virtual_imu", save_calibration_to=str(tmp_path / "mine.yaml"))
    assert not ros.call(Trigger, "/virtual_imu/save_calibration").success
    assert (tmp_path / "mine.yaml").read_text() == "mine"
    assert not ros.set("virtual_imu", save_calibration_to=str(saved))
    assert ros.call(Trigger, "/virtual_imu/save_calibration").success
    assert list(read_calibration(saved)) == NAMES[1:]
    change("calibration_file", str(saved), str(tmp_path / "mine.yaml"), "mine.yaml")
    robot.run(2)

    values = np.array([xyz(m.angular_velocity) + xyz(m.linear_acceleration) for m in robot.raw])
    # The sensors' biases differ by 0.01 rad/s and 0.05 m/s^2.
    assert (values[first:].std(axis=0) < np.repeat([8e-4, 8e-3], 3)).all(), "no step"
    assert ros.value("virtual_imu", "runs") == "1"


@pytest.mark.long
def test_an_operator_steers_alignment_and_ins(ros, tmp_path):
    poses = ros.node.create_publisher(PoseWithCovarianceStamped, "/imu_array/set_pose", 1)
    early = ros.start("imu-array", "wait", "--ready", "--timeout=1")
    ros.until(lambda: early.ended)
    assert early.popen.returncode == 1 and "is not true" in early.output
    gate, robot = ros.start("imu-array", "wait", "--ready"), Robot(ros)
    ros.until(lambda: gate.ended and robot.odometry and robot.ready and robot.ready[-1].data)
    assert gate.popen.returncode == 0

    (tmp_path / "empty.yaml").write_text("format_version: 1\nsensors: {/imu_0: {}}")
    shared = [
        ("calibration_file", str(tmp_path / "empty.yaml"), "/no/file"),
        ("rest_gyro_sigma", 0.01, -1.0),
        ("rest_accel_sigma", 0.1, -1.0),
        ("motion_topic", "/wheels", "no name"),
    ]
    own = {
        "alignment": [
            ("duration", 2.0, -1.0),
            ("max_gyro_bias", 0.2, -1.0),
            ("learn_bias", False, 1),
            ("require_rest", True, "yes"),
        ],
        "ins_error": [("error_rate", 1.0, -1.0), ("zero_velocity_updates", True, 1.0)],
    }
    for node, changes in own.items():
        for name, good, bad in shared + changes:
            assert ros.set(node, **{name: bad}) and not ros.set(node, **{name: good})
        assert ros.status(node, "motion_topic /wheels has no publisher").level != OK
        assert not ros.set(node, motion_topic="")
    ros.until(lambda: ros.value("ins_error", "zero_velocity_updates") != "0")

    pose = PoseWithCovarianceStamped()
    pose.pose.pose.position.x = float("nan")
    poses.publish(pose)
    ros.status("ins_error", "set_pose was refused")
    place, turn = pose.pose.pose.position, pose.pose.pose.orientation
    place.x, turn.z, turn.w = 7.0, np.sin(0.5), np.cos(0.5)
    poses.publish(pose)
    ros.until(lambda: robot.odometry[-1].pose.pose.position.x > 6.9 and robot.errors()[1] > 50)
    assert robot.errors()[0] < 1 and robot.errors()[1] == pytest.approx(np.degrees(1), abs=0.5)
    yaw = rotation_of(robot.odometry[-1].pose.pose.orientation).as_rotvec()[2]
    assert yaw == pytest.approx(1, abs=0.01)
