"""The simulated drivers of the guide's two robots, as they drive a closed loop."""

from dataclasses import replace

import numpy as np
from outdoors import joint, make, serialised
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.types import GRAVITY
from imu_array_ros.recordings.bag_messages import TF_TYPE
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.wire import codec

WHEELS = "/diff_drive_controller/odom"
REST, LEG, SECONDS = 8.0, 15.0, 40.0
OPTICAL = (-np.pi / 2, 0.0, -np.pi / 2)
MPU_STEPS = np.repeat([np.radians(1 / 131), GRAVITY / 16384], 3)


def _twice(times, start, end, edge):
    return sum(pulse(times - REST - LEG * leg, start, end, edge) for leg in (0, 1))


# Each of the two equal legs turns by half a circle, so the second leads back to the start.
LOOP = Vehicle(
    lambda t: 0.8 * _twice(t, 0.0, 11.0, 2.0),
    lambda t: np.pi / 6 * _twice(t, 4.0, 10.0, 1.0),
    SECONDS,
)


def _sensor(preset, rate, rpy, position, seed):
    rng = np.random.default_rng(seed)
    gains = rng.normal(np.eye(3), 0.005 if preset == "consumer" else 0.0005, (2, 3, 3))
    mounting = SensorCalibration(
        np.array(rpy), np.array(position), gyro_matrix=gains[0], accel_matrix=gains[1]
    )
    model = replace(PRESETS[preset], rate=rate)
    return sim.SimulatedSensor(model, rng.uniform(0, 1 / rate), 2e-4, mounting, vibration=0.05)


def _imu(stamps, values, frame, variance=0.0):
    encode = codec.ImuEncoder(frame).encode
    rows = zip(stamps.tolist(), values.tolist(), strict=True)
    return codec.IMU_TYPE, [(stamp, encode(stamp, row, [variance] * 6)) for stamp, row in rows]


def _wheels():
    encode, no_pose = codec.OdometryEncoder("odom", "base_link").encode, [0.0] * 6 + [1.0]
    stamps, twists = LOOP.odometry(seed=0, scale=1.02)
    rows = zip(stamps.tolist(), twists.tolist(), strict=True)
    return codec.ODOMETRY_TYPE, [(s, encode(s, no_pose, twist, (b"", b""))) for s, twist in rows]


def slam():
    """Return /tf with the true pose, at 10 Hz."""
    times = np.arange(0.0, SECONDS, 0.1)
    (positions, attitudes), stamps = LOOP.pose(times), sim.START + np.round(times * 1e9).astype(int)
    rows = zip(stamps.tolist(), positions, attitudes.as_quat(), strict=True)
    return TF_TYPE, [
        (row[0], _transforms([joint(row[0], "map", "base_link", *row[1:])])) for row in rows
    ]


def _transforms(joints):
    return serialised(make("tf2_msgs/TFMessage", joints))


def _static_transforms(poses):
    """`poses` has each frame's roll, pitch and yaw, and its position, on base_link."""
    joints = [
        joint(0, "base_link", frame, position, Rotation.from_euler("xyz", rpy).as_quat())
        for frame, (rpy, position) in poses.items()
    ]
    return TF_TYPE, [(sim.START, _transforms(joints))]


def three_mpu_6050(seed):
    """Return each topic's type and messages. One sensor is upside down, and none is in TF."""
    poses = [((0, 0, 0), (0.1, 0, 0.1)), ((0, 0, 0), (0.1, 0.05, 0.1)), ((np.pi, 0, 0), (0, 0, 0))]
    sensors = [_sensor("consumer", 100.0 - k, *pose, seed=k) for k, pose in enumerate(poses)]
    samples = sim.simulate(sensors, LOOP.path, SECONDS, seed).samples
    topics = {
        name: _imu(own.stamps, (own.values / MPU_STEPS).round() * MPU_STEPS, name.split("/")[1])
        for name, own in samples.items()
    }
    laser = {"laser": ((0.0, 0.0, 0.0), (0.2, 0.0, 0.3))}
    return topics | {WHEELS: _wheels(), "/tf_static": _static_transforms(laser)}


def realsense_livox_and_xsens(seed):
    """Return each topic's type and messages. All three sensors are in TF."""
    camera = "camera_imu_optical_frame"
    poses = {
        "imu_link": ((0.0, 0.0, 0.0), (0.0, 0.0, 0.1)),
        "livox_frame": ((0.0, 0.0, np.pi / 2), (0.1, 0.0, 0.4)),
        camera: (OPTICAL, (0.25, 0.0, 0.2)),
    }
    kinds = [("industrial", 100.0), ("consumer", 200.0), ("consumer", 200.0)]
    sensors = [_sensor(*kinds[k], *pose, seed=k) for k, pose in enumerate(poses.values())]
    xsens, livox, realsense = sim.simulate(sensors, LOOP.path, SECONDS, seed).samples.values()
    is_gyro = np.arange(6) < 3
    return {
        "/imu/data": _imu(xsens.stamps, xsens.values, "imu_link"),
        "/livox/imu": _imu(
            livox.stamps, livox.values / np.where(is_gyro, 1, GRAVITY), "livox_frame"
        ),
        # The half that a topic lacks is zeros, and its covariance does not say so.
        "/camera/camera/gyro/sample": _imu(
            realsense.stamps, realsense.values * is_gyro, camera, 0.01
        ),
        "/camera/camera/accel/sample": _imu(
            realsense.stamps[::2], realsense.values[::2] * ~is_gyro, camera, 0.01
        ),
        WHEELS: _wheels(),
        "/tf_static": _static_transforms(poses),
    }


def write_bag(path, published, topics):
    messages = [
        (stamp, topic, published[topic][0], data)
        for topic in topics
        for stamp, data in published[topic][1]
    ]
    with bag_writer(path) as write:
        for stamp, topic, kind, data in sorted(messages):
            write(topic, kind, stamp, data)
