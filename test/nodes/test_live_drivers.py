"""Drivers' habits and start orders over DDS, and what the diagnostics make of them."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from arrays import DOT, dots, messages_of
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Vector3Stamped
from live import Feeder, ros_args, stamp_of, xyz
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.nodes.board import Board

NAMES = [f"/imu_{k}" for k in range(3)]
SLOW = replace(DOT, rate=50.0)


class Drivers:
    """Resting sensors, whose topics come up when the test says so."""

    def __init__(self, ros):
        self.ros, self.up, self.stamp, self.rng = ros, [], 10**18, np.random.default_rng(1)

    def start(self, topic, kind, gyro=None, accel=None):
        publisher = self.ros.node.create_publisher(kind, topic, qos_profile_sensor_data)
        self.up.append((publisher, kind, gyro, accel))
        self.until(publisher.get_subscription_count)

    def _send(self):
        self.stamp += SECOND // 50
        for publisher, kind, gyro, accel in self.up:
            message = kind()
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.stamp, SECOND)
            for name, mean in (("angular_velocity", gyro), ("linear_acceleration", accel)):
                if mean:
                    v = getattr(message, name if kind is Imu else "vector")
                    v.x, v.y, v.z = self.rng.normal(mean, 2e-3).tolist()
            publisher.publish(message)
        self.ros.pause(0.01)

    def until(self, condition):
        return self.ros.until(condition, self._send)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
@pytest.mark.long
def test_one_sensor_on_two_topics(ros, order):
    ros.start("virtual_imu_node", *ros_args(topics="[/gyro+/accel,/whole]", max_wait=0.3))
    fused, drivers = ros.listen(Imu, "/imu_array/data_raw"), Drivers(ros)
    rate, force = [0.0, 0.0, 0.02], [0.0, 0.0, 9.8]
    each = [
        ("/gyro", Vector3Stamped, rate),
        ("/accel", Imu, None, force),
        ("/whole", Imu, rate, force),
    ]
    for index in order:
        drivers.start(*each[index])
        drivers.until(lambda since=drivers.stamp: drivers.stamp > since + SECOND)
    drivers.until(lambda: fused and ros.find_status("virtual_imu", "Fusing 2 of 2"))
    last = xyz(fused[-1].angular_velocity) + xyz(fused[-1].linear_acceleration)
    assert last == pytest.approx(rate + force, abs=0.015)


@pytest.mark.parametrize("order", list(permutations(range(3)))[::2])
@pytest.mark.long
def test_the_majority_settles_the_axes_whoever_comes_first(ros, order):
    ros.start("imu-array", "run", "--topics", *NAMES, "-p", "max_wait:=0.3")
    data, drivers = ros.listen(Imu, "/imu_array/data"), Drivers(ros)
    for k in order:
        drivers.start(NAMES[k], Imu, [0.0, 0.0, 0.01], [0.0, 0.0, 9.8 if k else -9.8])
        drivers.until(lambda since=drivers.stamp: data and stamp_of(data[-1]) > since + SECOND)
    drivers.until(lambda: ros.find_status(NAMES[0], "opposite sign"))
    drivers.until(lambda since=drivers.stamp: stamp_of(data[-1]) > since + SECOND)
    assert data[-1].linear_acceleration.z > 9 and abs(data[-1].orientation.w) > 0.99
    assert bool(ros.find_status("virtual_imu", "came up late")) == (order[0] == 0)
    ros.diagnostics.clear()
    drivers.until(lambda: ros.find_status("virtual_imu", f"Left out: {NAMES[0]}."))


@pytest.mark.long
def test_lost_samples_are_not_ok_and_a_paused_clock_is_no_error(ros):
    clock, tick = ros.node.create_publisher(Clock, "/clock", 1), Clock()
    topics = f"[{','.join(NAMES)}]"
    ros.start("virtual_imu_node", *ros_args(topics=topics, max_wait=2, use_sim_time="true"))
    feeder, rng = Feeder(ros, NAMES), np.random.default_rng(1)
    messages = messages_of(dots(3, duration=20.0, model=SLOW).samples)
    feeder.send([m for m in messages[:-30] if m[0] != 1 or rng.random() > 0.25] + messages[-30:])
    status = ros.until(lambda: ros.find_status("virtual_imu", f"Losing samples: {NAMES[1]}."))
    assert status.level == DiagnosticStatus.WARN
    assert 0.15 < float(ros.value(NAMES[1], "loss")) < 0.35
    tick.clock.sec = 77
    ros.until(lambda: ros.diagnostics[-1].header.stamp.sec == 77, lambda: clock.publish(tick))
    assert ros.status("virtual_imu", "/clock is paused").level == DiagnosticStatus.WARN


def test_a_finding_that_comes_and_goes_does_not_flap():
    board, late, shown = Board(), Finding("/imu", "late", "It is late.", True), []
    for second in range(90):
        present = [late] * (second < 60 and second % 3 == 0)
        for finding in present:
            board.post(finding, second * SECOND)
        shown.append(bool(board.shown(present, second * SECOND)))
    assert all(shown[3:60]) and not shown[-1]
