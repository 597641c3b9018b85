"""Stands in for xsens_mti_node: its parameters and their types, and its absolute topic."""

import contextlib
import random

import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Imu

DEFAULTS = {
    "scan_for_devices": True,
    "port": "/dev/ttyUSB0",
    "baudrate": 115200,
    "device_id": "",
    "frame_id": "imu_link",
    "time_option": 0,
    "pub_imu": True,
    "pub_transform": True,
}


def main():
    rclpy.init()
    node = rclpy.create_node("xsens_driver")
    given = {name: node.declare_parameter(name, value).value for name, value in DEFAULTS.items()}
    if given["scan_for_devices"] or given["pub_transform"]:
        raise SystemExit("It would take the first device that it finds, or broadcast TF.")
    publisher = node.create_publisher(Imu, "/imu/data", 5)

    def publish():
        message = Imu()
        message.header.stamp = node.get_clock().now().to_msg()
        message.header.frame_id = f"{given['frame_id']} {given['device_id']}"
        message.angular_velocity.z = random.gauss(0.01, 1e-3)
        message.linear_acceleration.z = random.gauss(9.8, 1e-2)
        publisher.publish(message)

    node.create_timer(0.02, publish)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
