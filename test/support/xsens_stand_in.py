"""Stands in for xsens_mti_node: its parameters and their types, and its absolute topic."""

import contextlib
import random

import rclpy
from geometry_msgs.msg import Vector3Stamped
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Imu, MagneticField

DEFAULTS = {
    "scan_for_devices": True,
    "port": "/dev/ttyUSB0",
    "baudrate": 115200,
    "device_id": "",
    "frame_id": "imu_link",
    "time_option": 0,
    "pub_imu": True,
    "pub_mag": True,
    "pub_transform": True,
    "pub_odometry": True,
    # Its own: the messages that it sends once somebody listens, and whether they are vectors.
    "unplugged_after": 10**9,
    "imu_only": False,
}


def main():
    rclpy.init()
    node = rclpy.create_node("xsens_driver")
    given = {name: node.declare_parameter(name, value).value for name, value in DEFAULTS.items()}
    if given["scan_for_devices"] or given["pub_transform"] or given["pub_odometry"]:
        raise SystemExit("It would take the first device that it finds, or broadcast TF.")
    topics = {"/imu/angular_velocity": Vector3Stamped, "/imu/acceleration": Vector3Stamped}
    topics = topics if given["imu_only"] else {"/imu/data": Imu}
    publishers = [node.create_publisher(kind, topic, 5) for topic, kind in topics.items()]
    compass = node.create_publisher(MagneticField, "/imu/mag", 5)

    def publish():
        if given["unplugged_after"] <= 0:
            return
        given["unplugged_after"] -= publishers[0].get_subscription_count() > 1
        message = Imu()
        message.header.stamp = node.get_clock().now().to_msg()
        message.header.frame_id = f"{given['frame_id']} {given['device_id']}"
        message.angular_velocity.z = random.gauss(0.01, 1e-3)
        message.linear_acceleration.z = random.gauss(9.8, 1e-2)
        vectors = (message.angular_velocity, message.linear_acceleration)
        for publisher, vector in zip(publishers, vectors, strict=False):
            split = Vector3Stamped(header=message.header, vector=vector)
            publisher.publish(split if given["imu_only"] else message)
        if given["pub_mag"]:
            field = MagneticField(header=message.header)  # in units of about Earth's field
            field.magnetic_field.y, field.magnetic_field.z = random.gauss(0.4, 0.005), -0.9
            compass.publish(field)

    node.create_timer(0.02, publish)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
