"""Magnetometers through the three nodes, over DDS."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from compassing import IMU, MPU_9250
from diagnostic_msgs.msg import DiagnosticStatus
from live import Feeder, ros_args, stamp_of, xyz
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger

from imu_array_ros.core.magnetic import simulate as magnetic
from imu_array_ros.core.simulate import START, simulate
from imu_array_ros.core.simulate_vehicle import ground_robot
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.calibration_file import read_magnetometers
from imu_array_ros.recordings.recording import MemoryRecording

LEGS = [(4.0, 0.0, 0.0), (12.0, 0.5, 1.0), (6.0, 0.5, 0.0)]
DECLINATION = 0.3


def field_message(stamp, values):
    message = MagneticField()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(stamp), SECOND)
    message.magnetic_field.x, message.magnetic_field.y, message.magnetic_field.z = values
    return message


@pytest.mark.parametrize("executor", ["direct", "standard"])
@pytest.mark.long
def test_a_robot_learns_its_heading_names_a_current_and_saves_its_iron(ros, tmp_path, executor):
    path, saved = ground_robot(LEGS, yaw=2.0, sway=0.04), tmp_path / "saved.yaml"
    motor = magnetic.electric_current_field(np.array([10e-6, 10e-6, 0.0]), 19.0, 99.0)
    chip = magnetic.SimulatedMagnetometer(
        **magnetic.random_iron(1), axes=MPU_9250, unit=1e6, on_robot=motor
    )
    earth = np.array([20e-6 * math.sin(DECLINATION), 20e-6 * math.cos(DECLINATION), -44e-6])
    stamps, raw = magnetic.simulate_magnetometer(chip, path, 22.0, 0, earth)
    recording = MemoryRecording(simulate([IMU], path, 22.0, 0).samples, "robot")
    messages = list(recording.messages())
    parameters = ros_args(
        topics="[/imu_1/data]",
        magnetometer_topics="[/imu_1/mag,/absent]",
        declination=DECLINATION,
        duration=2.0,
        save_calibration_to=saved,
    )
    ros.start("imu-array", "run", *parameters, IMU_ARRAY_EXECUTOR=executor)
    fields, data = ros.listen(MagneticField, "/imu_array/mag"), ros.listen(Imu, "/imu_array/data")
    odometry = ros.listen(Odometry, "/imu_array/odom")
    publisher = ros.node.create_publisher(MagneticField, "/imu_1/mag", qos_profile_sensor_data)
    feeder = Feeder(ros, recording.names)
    ros.until(publisher.get_subscription_count)

    def drive(start, end):
        for i in range(start * 50, end * 50, 50):
            for stamp, values in zip(stamps[i : i + 50], raw[i : i + 50].tolist(), strict=True):
                publisher.publish(field_message(stamp, values))
            feeder.send(messages[i : i + 50])
            ros.pause(0.15)  # the consumers read the fields ten times a second

    gate = ros.start("imu-array", "wait", "--heading", "--timeout=600")
    drive(0, 4)
    ros.status("virtual_imu: heading", "full circle", DiagnosticStatus.WARN)
    ros.status("alignment", "The heading is not absolute")
    ros.status("/absent", "/absent has no publisher")
    assert not gate.ended
    drive(4, 18)
    ros.status("virtual_imu: heading", "gives an absolute heading", DiagnosticStatus.OK)
    assert ros.value("alignment", "magnetometer_heading") == "absolute"
    assert np.linalg.norm(xyz(fields[-1].magnetic_field)[:2]) == pytest.approx(20e-6, rel=0.15)
    assert fields[-1].header.frame_id == "imu_array_link"
    drive(18, 22)
    ros.status("/imu_1/mag", "an electric current is near", DiagnosticStatus.WARN)
    assert stamp_of(fields[-1]) < START + 19.5 * SECOND

    assert gate.popen.wait(60) == 0
    true_yaw = path(np.array([21.0]))[1][0, 2]
    pose = odometry[-1].pose
    for q, variance in (
        (data[-1].orientation, data[-1].orientation_covariance[8]),
        (pose.pose.orientation, pose.covariance[35]),
    ):
        error = math.remainder(2 * math.atan2(q.z, q.w) - true_yaw, math.tau)
        assert abs(error) < 2 * math.sqrt(variance) < math.radians(15)
    assert ros.call(Trigger, "/virtual_imu/save_calibration").success
    entry = read_magnetometers(saved)["/imu_1/mag"]
    assert entry.matrix * 1e6 == pytest.approx(MPU_9250, abs=0.12)


@pytest.mark.parametrize("topics", ["[/m,/m]", "[imu_array/mag]"])
def test_a_wrong_list_of_magnetometers_is_refused(ros, topics):
    node = ros.start("virtual_imu_node", *ros_args(topics="[/a]", magnetometer_topics=topics))
    ros.until(lambda: node.ended)
    assert "Parameter 'magnetometer_topics' names" in node.output
    assert "Traceback" not in node.output
