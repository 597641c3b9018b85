"""One recording, with late inputs, gives the same through the nodes and through `navigate`."""

import math
import time
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from live import RELIABLE, Feeder, stamp_of, xyz
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import MagneticField

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.magnetic import simulate as magnetic
from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.types import SECOND
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.wire import codec, magnetic_field
from imu_array_ros.wire.readings import FIELD_TYPE

IMUS, WHEELS, FIELD = ["/imu_1/data", "/imu_2/data"], "/wheels", "/imu_1/mag"
PARAMETERS = [f"odometry_topic:={WHEELS}", f"magnetometer_topics:=[{FIELD}]", "max_wait:=2.0"]
SECONDS, MILLI = 24.0, SECOND // 1000
HELD_UP = (16.0, 21.0)
"""The odometry of this time arrives at its end. By its stamps alone, nothing would be wrong."""
LIVE_ONLY = {"silent", "late", "delays_output", "zero_row", "iron_unknown"}
"""The test's pace and its `Feeder` cause the first four. Offline, the last is said at the end."""


def recorded():
    """Return (arrival, topic, type, bytes) of a robot that turns on the spot, and then drives."""
    vehicle = Vehicle(
        lambda t: pulse(t, 13, 30) * (0.6 + 0.2 * np.sin(t)),
        lambda t: pulse(t, 4, 12) + 0.2 * pulse(t, 15, 22),
        SECONDS,
        roughness=10.0,
    )
    sensor = sim.SimulatedSensor(replace(sim.PRESETS["dot"], rate=50.0, accel_bias_sigma=0.01))
    samples = sim.simulate([sensor] * 2, vehicle.path, SECONDS, seed=1).samples
    samples[IMUS[1]].values[:, 3:] /= 9.80665
    imu, odometry, messages = codec.ImuEncoder("imu"), codec.OdometryEncoder("odom", "base"), []
    for name, own in samples.items():
        for stamp, row in zip(own.stamps.tolist(), own.values.tolist(), strict=True):
            messages.append((stamp, name, codec.IMU_TYPE, imu.encode_recorded(stamp, row)))
    start, end = (sim.START + round(each * SECOND) for each in HELD_UP)
    for stamp, twist in zip(*(each.tolist() for each in vehicle.odometry(1, 20.0)), strict=True):
        data = odometry.encode(stamp, [0.0] * 6 + [1.0], twist, (b"", b""))
        arrival = (end if start < stamp < end else stamp) + 305 * MILLI
        messages.append((arrival, WHEELS, codec.ODOMETRY_TYPE, data))
    chip = magnetic.SimulatedMagnetometer(rate=20.0, **magnetic.random_iron(1))
    stamps, fields = magnetic.simulate_magnetometer(chip, vehicle.path, SECONDS, 0)
    for stamp, raw in zip(stamps.tolist(), fields, strict=True):
        data = magnetic_field.encode(FusedField(stamp, raw, np.zeros((3, 3))), "")
        messages.append((stamp + 200 * MILLI, FIELD, FIELD_TYPE, data))
    return sorted(messages, key=lambda message: message[0])


def through_the_nodes(ros, messages, flags):
    """Send each sample once the nodes have taken the last. Return their poses and codes."""
    ros.start("imu-array", "run", "--topics", *IMUS, *flags)
    poses, feeder = ros.listen(Odometry, "/imu_array/odom"), Feeder(ros, IMUS)
    publishers = dict(zip(IMUS, feeder.publishers, strict=True))
    for topic, kind, readers in ((WHEELS, Odometry, 2), (FIELD, MagneticField, 1)):
        publishers[topic] = own = ros.node.create_publisher(kind, topic, RELIABLE)
        ros.until(lambda own=own, readers=readers: own.get_subscription_count() >= readers)
    ros.pause(1.5)  # a subscriber may learn of its publisher a second later
    codes = set()
    for arrival, some in groupby(messages, lambda message: message[0]):
        began, topics = time.monotonic(), set()
        for _, topic, _, data in some:
            publishers[topic].publish(data)
            topics.add(topic)
        if IMUS[1] in topics:
            if arrival > sim.START + SECOND:
                latest = poses if arrival > sim.START + 3 * SECOND else feeder.fused
                ros.until(lambda own=latest, due=arrival: own and stamp_of(own[-1]) >= due)
            statuses = (s for a in ros.diagnostics for s in a.status if poses)
            values = (value for status in statuses for value in status.values)
            codes.update(code for v in values if v.key == "findings" for code in v.value.split())
            ros.diagnostics.clear()
            time.sleep(max(began + 0.015 - time.monotonic(), 0))  # for the diagnostics' sake
    return poses, codes


@pytest.mark.long
def test_the_nodes_and_navigate_give_the_same_pose_and_findings(
    ros, command, tmp_path, record_property
):
    messages, flags = recorded(), [word for each in PARAMETERS for word in ("-p", each)]
    with bag_writer(tmp_path / "bag") as write:
        for arrival, topic, kind, data in messages:
            write(topic, kind, arrival, data)
    command("navigate", tmp_path / "bag", "-o", tmp_path / "out.csv", *flags)
    offline = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    replay = Replay(open_recording(tmp_path / "bag"), Parameters([], PARAMETERS), Stage.INS)
    assert list(replay.samples())
    offline_codes = {finding.code for finding in replay.findings()}
    assert {"odometry_silent", "accel_in_g", "compass_iron"} <= offline_codes

    poses, codes = through_the_nodes(ros, messages, flags)
    times = [stamp_of(each) / SECOND for each in poses]
    live = np.array([xyz(each.pose.pose.position)[:2] for each in poses])
    turns = [each.pose.pose.orientation for each in poses]
    x, y, yaw = (np.interp(times, offline["t"], offline[name]) for name in ("px", "py", "yaw"))
    apart = np.abs(live @ [1, 1j] - x - 1j * y)
    turn = Rotation.from_quat([turns[-1].x, turns[-1].y, turns[-1].z, turns[-1].w])
    assert apart.max() < 0.1 and np.linalg.norm(live[-1]) > 4
    assert abs(math.remainder(turn.as_euler("xyz")[2] - yaw[-1], math.tau)) < 0.01
    record_property("figures", f"at most {apart.max():.4f} m apart")
    assert codes - LIVE_ONLY == offline_codes
