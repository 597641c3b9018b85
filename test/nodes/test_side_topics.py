"""Over DDS: inputs that change their type, name no frame, or begin with a replay."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from geometry_msgs.msg import TwistStamped, Vector3Stamped
from live import ros_args
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu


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
