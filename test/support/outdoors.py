"""A simulated robot whose gyros and wheels are off, with GNSS and a truth, as arrays or a bag."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from rosbags.typesys import Stores, get_typestore

from imu_array_ros.api import dead_reckon
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.geodesy import LocalFrame
from imu_array_ros.core.simulate_vehicle import Vehicle, pulse
from imu_array_ros.core.truth.track import headings_of, wrapped
from imu_array_ros.core.types import SECOND
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.wire import codec

STORE = get_typestore(Stores.ROS2_HUMBLE)
DATUM = (48.137, 11.575, 520.0)
WHEELS, FIXES, POSES = "/wheels", "/gps/fix", "/slam/pose"


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(stamp, frame):
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def joint(stamp, parent, child, position, quaternion=(0.0, 0.0, 0.0, 1.0)):
    turn = make("geometry_msgs/Quaternion", *quaternion)
    pose = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *position), turn)
    return make("geometry_msgs/TransformStamped", header(stamp, parent), child, pose)


def fix_message(stamp, latitude, longitude, altitude, sigma, status=0, frame="antenna"):
    state, covariance = make("sensor_msgs/NavSatStatus", status, 1), sigma**2 * np.eye(3).ravel()
    place = latitude, longitude, altitude
    return make("sensor_msgs/NavSatFix", header(stamp, frame), state, *place, covariance, 2)


def serialised(message):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__))


def laps(seconds, direction=1.0, yaw=2.0):
    """After 4 s of rest it drives, at a changing speed, with curves that are mostly to the left."""
    return Vehicle(
        lambda t: direction * pulse(t, 4.0, 1e3, 2.0) * (2.0 + 0.8 * np.sin(0.6 * t)),
        lambda t: pulse(t, 7.0, 1e3, 2.0) * (0.12 + 0.3 * np.sin(0.45 * t)),
        seconds,
        yaw=yaw,
    )


@dataclass
class Outing:
    """The vehicle's world is the map of `DATUM`."""

    vehicle: Vehicle
    gain: float = 1.0
    scale: float = 1.0
    sigma: float = 0.05  # m, of the fixes
    antenna: tuple = (0.0, 0.0, 0.0)
    count: int = 2

    @cached_property
    def imus(self):
        model = replace(sim.PRESETS["dot"], rate=50.0)
        sensors = [sim.SimulatedSensor(model)] * self.count
        samples = sim.simulate(sensors, self.vehicle.path, self.vehicle.seconds, seed=1).samples
        factors = np.repeat([self.gain, 1.0], 3)
        return {name: (own.stamps, own.values * factors) for name, own in samples.items()}

    @cached_property
    def odometry(self):
        return self.vehicle.odometry(1, 25.0, self.scale)

    @cached_property
    def fixes(self):
        """Two a second. A test may change them."""
        times = np.arange(0.3, self.vehicle.seconds, 0.5)
        positions, attitudes = self.vehicle.pose(times)
        errors = np.random.default_rng(2).normal(0.0, self.sigma / 2, positions.shape)
        places = LocalFrame(DATUM).to_geodetic(positions + attitudes.apply(self.antenna) + errors)
        stamps = sim.START + np.round(times * SECOND).astype(np.int64)
        return stamps, np.c_[places, np.full(len(times), self.sigma)]

    @property
    def fix_times(self):
        return (self.fixes[0] - sim.START) / SECOND

    def truth(self, late=0.0):
        """Return stamps, and poses as in a TUM file, at 10 Hz."""
        times = np.arange(0.0, self.vehicle.seconds, 0.1)
        positions, attitudes = self.vehicle.pose(times)
        stamps = sim.START + np.round((times + late) * SECOND).astype(np.int64)
        return stamps, np.c_[positions, attitudes.as_quat()]

    def navigate(self, has_wheels=True, **keywords):
        wheels = {"odometry": self.odometry, "base_frame": "base_link"} if has_wheels else {}
        return dead_reckon(self.imus, **{"fixes": self.fixes, "datum": DATUM, **wheels, **keywords})

    def errors(self, stamps, positions, quaternions):
        """Return the times, the level distances from the truth, and the heading errors."""
        times = (np.asarray(stamps) - sim.START) / SECOND
        true, attitudes = self.vehicle.pose(times)
        turns = wrapped(headings_of(np.asarray(quaternions)) - attitudes.as_euler("xyz")[:, 2])
        return times, np.linalg.norm((positions - true)[:, :2], axis=1), turns

    def write_bag(self, path, late=0.0):
        """The truth is on `POSES` and in /tf, both `late`. The fixes arrive after 0.3 s."""
        imu, odometry = codec.ImuEncoder("imu"), codec.OdometryEncoder("odom", "base_link")
        rows = [
            (stamp, name, codec.IMU_TYPE, imu.encode_recorded(stamp, row))
            for name, own in self.imus.items()
            for stamp, row in _each(own)
        ]
        for stamp, twist in _each(self.odometry):
            data = odometry.encode(stamp, [0.0] * 6 + [1.0], twist, (b"", b""))
            rows.append((stamp, WHEELS, codec.ODOMETRY_TYPE, data))
        antenna = joint(0, "base_link", "antenna", self.antenna)
        others = [(sim.START, "/tf_static", make("tf2_msgs/TFMessage", [antenna]))]
        for stamp, row in _each(self.fixes):
            others.append((stamp + 3 * SECOND // 10, FIXES, fix_message(stamp, *row)))
        for stamp, row in _each(self.truth(late)):
            joints = [joint(stamp, "world", "base_link", row[:3], row[3:])]
            others += [(stamp, POSES, pose_message(stamp, row))]
            others += [(stamp, "/tf", make("tf2_msgs/TFMessage", joints))]
        rows += [(*first, message.__msgtype__, serialised(message)) for *first, message in others]
        with bag_writer(path) as write:
            for arrival, topic, kind, data in sorted(rows):
                write(topic, kind, arrival, data)
        return path


def pose_message(stamp, row):
    point, turn = make("geometry_msgs/Point", *row[:3]), make("geometry_msgs/Quaternion", *row[3:])
    pose = make("geometry_msgs/Pose", point, turn)
    return make("geometry_msgs/PoseStamped", header(stamp, "world"), pose)


def write_tum(path, stamps, poses):
    np.savetxt(path, np.c_[stamps / SECOND, poses], "%.9f")
    return path


def _each(series):
    return zip(*(part.tolist() for part in series), strict=True)
