"""Over DDS: inputs that change their type, name no frame, lie in a namespace or begin late."""

from importlib import import_module
from importlib.util import find_spec

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from geometry_msgs.msg import TransformStamped, TwistStamped, Vector3Stamped
from live import LATCHED, ros_args
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, MagneticField


@pytest.mark.parametrize("executor", ["direct", "standard"])
def test_the_nodes_of_one_process_follow_a_change_of_type(ros, executor):
    inputs = ros_args(topics="[/gyro+/accel]", odometry_topic="/wheels", motion_topic="/wheels")
    nodes = ros.start("imu-array", "run", *inputs, IMU_ARRAY_EXECUTOR=executor)
    for twist, vector in ((TwistStamped, Vector3Stamped), (Odometry, Imu)):
        wheels = ros.node.create_publisher(twist, "/wheels", 1)
        gyro = ros.node.create_publisher(vector, "/gyro", 1)
        ros.until(
            lambda wheels=wheels, gyro=gyro: (
                nodes.ended
                or (wheels.get_subscription_count(), gyro.get_subscription_count()) == (4, 1)
            )
        )
        assert not nodes.ended, nodes.output
        ros.node.destroy_publisher(wheels)
        ros.node.destroy_publisher(gyro)
    assert nodes.interrupt() == 0


def test_a_twist_that_names_no_frame_is_reported(ros):
    wheels = ros.node.create_publisher(Odometry, "/dvl", 1)
    ros.start("ins_error_node", *ros_args(odometry_topic="/dvl", base_frame="base_link"))
    status = ros.until(
        lambda: ros.find_status("ins_error", "/dvl name no frame"),
        lambda: wheels.publish(Odometry()),
    )
    assert ("findings", "twist_frame") in [(each.key, each.value) for each in status.values]


def test_transforms_in_the_namespace_are_named_unless_they_are_read(ros):
    # The wheels have no tf2_msgs. The nodes ask only whether the topic has a publisher.
    kind = import_module("tf2_msgs.msg").TFMessage if find_spec("tf2_msgs") else TransformStamped
    for robot, remapping in (("a", []), ("b", ["-r", "/tf_static:=tf_static"])):
        ros.node.create_publisher(kind, f"/{robot}/tf_static", LATCHED)
        ros.node.create_publisher(Imu, f"/{robot}/imu", 1)
        home = "-r", f"__ns:=/{robot}"
        ros.start("virtual_imu_node", *ros_args(topics="[imu]"), *home, *remapping)
    assert "namespaced_tf:=true" in ros.status("a/virtual_imu", "are on /a/tf_static").message
    ros.status("/b/imu", "Check its driver")  # so it has seen the publishers
    assert "transforms" not in ros.status("b/virtual_imu").message


@pytest.mark.long
def test_the_wait_for_a_replay_is_no_silence_of_its_topics(ros):
    clock, tick = ros.node.create_publisher(Clock, "/clock", 1), Clock()
    ros.node.create_publisher(MagneticField, "/mag", 1)
    inputs = ros_args(topics="[/imu]", magnetometer_topics="[/mag]", motion_topic="/cmd_vel")
    nodes = ros.start("imu-array", "run", *inputs, "-p", "use_sim_time:=true")
    ros.status("alignment")
    ros.pause(5.5)  # longer than the nodes allow for discovery
    assert "cmd_vel" not in ros.status("alignment").message

    def run_the_clock():
        tick.clock.sec += 1
        clock.publish(tick)

    ros.until(lambda: ros.diagnostics[-1].header.stamp.sec, run_the_clock)
    assert "silent" not in nodes.output
    ros.until(lambda: ros.find_status("alignment", "/cmd_vel has no publisher"), run_the_clock)
