"""What the demo hears over DDS, and its account of it."""

import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from imu_array_ros.cli import common
from imu_array_ros.core.navigation.rest import longest_rest
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.statistics import noise_ratio, rms, without_outliers
from imu_array_ros.core.types import SECOND, TRIADS, Message, Row, Samples
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, best_effort
from imu_array_ros.nodes.status import OK
from imu_array_ros.nodes.tap import Tap
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.wire import codec, topics

LEAD = SECOND
"""How far the player may run ahead of the nodes, so that a slow machine loses nothing."""
MOST_KEPT = 2_000_000


class Listener:
    def __init__(self, node: Node, recording: Recording) -> None:
        self.recording, self._node = recording, node
        self._inputs = [Tap(node, Imu, name, best_effort(2000)) for name in recording.names]
        self._fused = Tap(node, Imu, topics.DATA_RAW, 5000)
        self._odometry = Tap(node, Odometry, topics.ODOM, 5000)
        self._pose = Tap(node, PoseWithCovarianceStamped, topics.ALIGNMENT, LATCHED)
        self._bias = Tap(node, Imu, topics.BIAS, messages.TF_STATIC)
        self._diagnostics = Tap(node, DiagnosticArray, topics.DIAGNOSTICS, 100)
        self.singles: list[Message] = []
        self.fused: list[tuple[int, Row, Row]] = []
        self.odometry: list[bytes] = []  # one a second, and the last
        self.poses: list[PoseWithCovarianceStamped] = []
        self.biases: list[Imu] = []
        self.complaints: dict[str, str] = {}
        self._odometry_count = 0

    @property
    def connected(self) -> bool:
        return bool(self._node.count_subscribers(topics.DATA_RAW) >= 3)

    def poll(self, diagnose: bool = True) -> None:
        for k, tap in enumerate(self._inputs):
            heard = [(k, *codec.decode_imu(data), arrival) for data, arrival in tap.take()]
            self.singles += heard if len(self.singles) < MOST_KEPT else []
        self.fused += [codec.decode_imu_with_variances(data) for data, _ in self._fused.take()]
        for data, _ in self._odometry.take():
            self._odometry_count += 1
            if self.odometry[1:] and self.odometry[-1][4:8] == data[4:8]:  # the same second
                self.odometry.pop()
            self.odometry.append(data)
        self.poses += [
            deserialize_message(d, PoseWithCovarianceStamped) for d, _ in self._pose.take()
        ]
        self.biases += [deserialize_message(data, Imu) for data, _ in self._bias.take()]
        for data, _ in self._diagnostics.take():
            for status in deserialize_message(data, DiagnosticArray).status if diagnose else []:
                self.complaints[status.name] = "" if status.level == OK else status.message

    def paced(self, stream: Iterable[Message]) -> Iterator[Message]:
        """Pass the messages on, listening as they go, and holding back while the nodes lag."""
        polled = None
        for message in stream:
            if polled is None or abs(message[3] - polled) > LEAD // 10:
                self.poll()
                patience = time.monotonic() + 0.5
                while self._lags(message[1]) and time.monotonic() < patience:
                    time.sleep(0.002)
                    self.poll()
                polled = message[3]
            yield message

    def _lags(self, stamp: int) -> bool:
        return bool(self.fused) and LEAD < stamp - self.fused[-1][0] < 2 * LEAD

    def hear_out(self, stop: threading.Event) -> None:
        """Listen until the nodes have been quiet for longer than they ever hold samples back."""
        heard = None
        while heard != (heard := (len(self.fused), self._odometry_count)) and not stop.wait(1.2):
            self.poll(diagnose=not self.fused)


def _triple(values: Iterable[float], digits: int = 4) -> list[str]:
    return [f"{value:.{digits}f}" for value in values]


def _print_noise(listener: Listener) -> None:
    rest = longest_rest(listener.fused)
    if rest is None or rest.seconds < 2:
        print("\nThe array never rests, so its noise cannot be measured.")
        return

    def at_rest(samples: Samples) -> Samples:
        return without_outliers(samples.clean().between(rest.start, rest.end))[0]

    singles = [at_rest(own) for own in listener.recording.load(listener.singles).values()]
    single = rms([own.values.std(axis=0) for own in singles if len(own.stamps) > 1], axis=0)
    stamps, values, _ = zip(*listener.fused, strict=True)
    fused = (
        Samples(np.array(stamps), np.array(values)).between(rest.start, rest.end).values.std(axis=0)
    )
    columns = [single, fused, np.sqrt(rest.stated)]
    rows = [[f"Noise over {rest.seconds:.0f} s of rest", "single", "fused", "published", "ratio"]]
    for name, triad, scale in zip(
        ("gyro, deg/s", "accelerometer, m/s^2"), TRIADS, (180 / np.pi, 1), strict=True
    ):
        ratio = noise_ratio(fused[triad], single[triad])
        sigmas = _triple((rms(column[triad]) * scale for column in columns), 5)
        rows.append([name, *sigmas, "-" if ratio is None else f"{ratio:.3f}"])
    print()
    common.print_table(
        [*rows, [f"1/sqrt({len(singles)})", "", "", "", f"{len(singles) ** -0.5:.3f}"]]
    )


def _print_alignment(listener: Listener) -> None:
    pose = listener.poses[-1]
    bias = min(listener.biases, key=lambda b: abs(messages.stamp_of(b) - messages.stamp_of(pose)))
    found = messages.to_alignment(pose, bias)
    assert found is not None
    print()
    common.print_table(
        [
            ["Bias", "x", "y", "z"],
            ["gyro, deg/s", *_triple(common.degrees(found.bias.gyro))],
            ["  sigma", *_triple(common.degrees(np.diag(found.bias.gyro_covariance) ** 0.5))],
            ["accelerometer, m/s^2", *_triple(found.bias.accel)],
            ["  sigma", *_triple(np.diag(found.bias.accel_covariance) ** 0.5)],
        ]
    )
    angles = common.degrees(rpy_from_mat(found.mat_nb))
    sigmas = common.degrees(np.diag(found.attitude_covariance) ** 0.5)
    print(f"\nroll  {angles[0]:7.3f} deg, sigma {sigmas[0]:.3f}")
    print(f"pitch {angles[1]:7.3f} deg, sigma {sigmas[1]:.3f}\n")


def _print_drift(listener: Listener) -> None:
    poses = [deserialize_message(data, Odometry) for data in listener.odometry]
    times = np.array([messages.stamp_of(pose) for pose in poses])
    times = (times - messages.stamp_of(listener.poses[-1])) / SECOND
    rows = [["Dead reckoning", "drift, m", "position sigma, m"]]
    for i in sorted({int(np.argmin(np.abs(times - t))) for t in (10, 30, 60, times[-1])}):
        distance = np.linalg.norm(messages.from_vector(poses[i].pose.pose.position))
        sigma = np.sqrt(sum(poses[i].pose.covariance[j] for j in (0, 7, 14)))
        rows.append([f"after {times[i]:.0f} s", f"{distance:.3f}", f"{sigma:.3f}"])
    common.print_table(rows)
    print("The drift is the distance from the start: all of it is error if the array stayed put.")


def print_summary(listener: Listener) -> None:
    complaints = [f"{name}: {text}" for name, text in listener.complaints.items() if text]
    if not listener.fused:
        raise ImuArrayError(f"The virtual IMU published nothing. {' '.join(complaints)}")
    print(f"Received {len(listener.singles)} sensor samples and {len(listener.fused)} fused ones.")
    _print_noise(listener)
    if listener.poses and listener.biases:
        _print_alignment(listener)
        if listener.odometry:
            _print_drift(listener)
    else:
        print("There was no alignment.")
    for complaint in complaints:
        print(common.printable(complaint))
