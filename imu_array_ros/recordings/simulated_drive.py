"""The demo's simulated robot: its recording, its true track, and the track of one sensor alone."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.presets import PRESETS
from imu_array_ros.core.rotations import Quaternion, rpy_from_quat
from imu_array_ros.core.simulate_vehicle import errands
from imu_array_ros.core.truth.plain import plain, wheels_alone
from imu_array_ros.core.types import ACCEL, GRAVITY, SECOND, Array, Message, Row
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.inputs import ODOMETRY
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.playlist import Channel, PlayedMessage, Playlist
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.recordings.replay import Replay
from imu_array_ros.recordings.side_streams import SideStream
from imu_array_ros.wire import codec

SECONDS = 96.0
SENSORS = 5
TURNED, IN_G, FAILING = "/imu_2/data", "/imu_3/data", "/imu_4/data"
FAILS_AT = 45.0
"""s. From then on, the gyro of the FAILING sensor repeats one value."""
WHEELS, BASE_FRAME = "/wheels/odom", "base_link"
WHEEL_SCALE = 1.005
"""The wheels are a little smaller than their driver believes."""
WHEEL_TURNS = 1.02
"""They also scrub in a curve, so they report a larger turn than the robot makes."""
GAIN_SIGMA, TURN_SIGMA, PLACE_SIGMA = 0.005, 0.02, 0.05
"""Each sensor's own errors of gain, of mounting in rad, and of position in m."""
VIBRATION = 0.05
"""m/s^2, RMS, also while the robot stands."""
POSE_PERIOD = SECOND // 5
"""A track keeps one pose in this time."""


@dataclass(frozen=True)
class GroundTrack:
    """The robot's poses on the ground."""

    stamps: Array  # (n,) ns
    positions: Array  # (n, 2) m
    headings: Array  # (n,) rad

    @classmethod
    def of(cls, poses: Iterable[tuple[int, Row, Quaternion]]) -> "GroundTrack":
        """Take stamps, each with a position and a quaternion (w, x, y, z)."""
        stamps, positions, quats = zip(*poses, strict=True)
        headings = [rpy_from_quat(quat)[2] for quat in quats]
        return cls(np.array(stamps), np.array(positions)[:, :2], np.array(headings))

    @property
    def seconds(self) -> Array:
        return np.asarray((self.stamps - sim.START) / SECOND)


@dataclass(frozen=True)
class Errors:
    """A track beside the truth, at each of its stamps."""

    track: GroundTrack
    position: Array  # (n,) m
    heading: Array  # (n,) rad


def _sensors(seed: int, vibration: float) -> list[sim.SimulatedSensor]:
    """Every error is drawn for each sensor alone, so none is made to cancel in the array."""
    rng, model = np.random.default_rng([seed, 11]), PRESETS["consumer"]
    sensors = []
    for k in range(SENSORS):
        yaw = math.pi / 2 if f"/imu_{k + 1}/data" == TURNED else 0.0
        mounting = SensorCalibration(
            rotation_rpy=rng.normal([0.0, 0.0, yaw], TURN_SIGMA),
            position=rng.normal(0.0, PLACE_SIGMA, 3),
            gyro_matrix=rng.normal(np.eye(3), GAIN_SIGMA),
            accel_matrix=rng.normal(np.eye(3), GAIN_SIGMA),
        )
        phase = rng.uniform(0.0, 1 / model.rate)
        sensors.append(sim.SimulatedSensor(model, phase, mounting=mounting, vibration=vibration))
    return sensors


class SimulatedDrive:
    """A wheeled robot with cheap IMUs, of which one is turned, one reports in g, and one fails."""

    def __init__(self, seed: int, vibration: float = VIBRATION) -> None:
        self.vehicle = errands(SECONDS)
        sensors = _sensors(seed, vibration)
        self._samples = sim.simulate(sensors, self.vehicle.path, SECONDS, seed).samples
        self._samples[IN_G].values[:, ACCEL] /= GRAVITY
        failing = self._samples[FAILING]
        first = np.searchsorted(failing.stamps, sim.START + round(FAILS_AT * SECOND))
        failing.values[first:, :3] = failing.values[first, :3]
        stamps, twists = self.vehicle.odometry(seed, scale=WHEEL_SCALE)
        twists[:, 5] *= WHEEL_TURNS
        self.wheels = SideStream(ODOMETRY, WHEELS, stamps, twists, stamps, BASE_FRAME)
        self.recording = MemoryRecording(self._samples, "the simulation", [self.wheels])
        self.healthy = [name for name in self._samples if name != FAILING]

    def track_alone(self, sensor: str, parameters: Parameters) -> GroundTrack:
        """Run the nodes' filters, with the same wheels, on one sensor."""
        recording = MemoryRecording({sensor: self._samples[sensor]}, sensor, [self.wheels])
        alone = Parameters()
        alone.by_node = parameters.by_node | {"virtual_imu": {}}  # those name the other sensors
        replay, poses = Replay(recording, alone, Stage.INS), {}
        for stamp, *_ in replay.samples():
            if stamp // POSE_PERIOD not in poses:
                now = replay.navigator.solution
                poses[stamp // POSE_PERIOD] = stamp, now.position_n, now.quat_nb
        return GroundTrack.of(poses.values())

    def yardsticks(self, initial_yaw: float) -> dict[str, GroundTrack]:
        """Return the tracks of the plain method, with the healthy gyros, and of the wheels."""
        odometry = self.wheels.stamps, self.wheels.values
        tracks = {
            "the plain method": plain([self._samples[name] for name in self.healthy], odometry),
            "the wheels alone": wheels_alone(odometry),
        }
        tracks = {
            name: track.thinned(POSE_PERIOD / SECOND).moved(initial_yaw, 0j)
            for name, track in tracks.items()
        }
        return {
            name: GroundTrack(stamps, np.column_stack([places.real, places.imag]), headings)
            for name, (stamps, places, headings) in tracks.items()
        }

    def truth(self, stamps: Array) -> GroundTrack:
        positions, attitudes = self.vehicle.pose((stamps - sim.START) / SECOND)
        return GroundTrack(stamps, positions[:, :2], attitudes.as_euler("xyz")[:, 2])

    def errors(self, track: GroundTrack, initial_yaw: float = 0.0) -> Errors:
        """The robot starts facing east. A track that starts at `initial_yaw` is turned back."""
        points = (track.positions @ [1, 1j]) * np.exp(-1j * initial_yaw)
        positions = np.column_stack([points.real, points.imag])
        track = replace(track, positions=positions, headings=track.headings - initial_yaw)
        true = self.truth(track.stamps)
        heading = np.angle(np.exp(1j * (track.headings - true.headings)))
        return Errors(track, np.linalg.norm(track.positions - true.positions, axis=1), heading)


class DrivePlaylist(Playlist):
    """The IMUs of a simulated drive, and its wheels."""

    def __init__(self, drive: SimulatedDrive) -> None:
        super().__init__(drive.recording)
        self.others = [Channel(WHEELS, codec.ODOMETRY_TYPE, True)]
        self._wheels = drive.wheels

    def entries(self, samples: Iterable[Message] | None = None) -> Iterator[PlayedMessage]:
        encoder, no_pose = codec.OdometryEncoder("odom", BASE_FRAME), [0.0] * 6 + [1.0]
        wheels = (
            PlayedMessage(WHEELS, encoder.encode(stamp, no_pose, twist, (b"", b"")), arrival)
            for stamp, twist, arrival in self._wheels.samples()
        )
        return heapq.merge(super().entries(samples), wheels, key=attrgetter("arrival"))
