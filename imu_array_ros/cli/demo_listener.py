"""What the demo hears from the nodes over DDS."""

import textwrap
import threading
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from imu_array_ros.cli import common
from imu_array_ros.cli.narrator import Narrator
from imu_array_ros.core.types import SECOND, Message, Row
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, best_effort
from imu_array_ros.nodes.status import OK
from imu_array_ros.nodes.tap import Tap
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.recordings.simulated_drive import POSE_PERIOD
from imu_array_ros.wire import codec, topics
from imu_array_ros.wire.readings import decode_twist

LEAD = SECOND
"""How far the player may run ahead of the nodes, so that a slow machine loses nothing."""
MOST_KEPT = 2_000_000
"""Samples of the single sensors."""
LINE_WIDTH = 100
UNREMARKABLE = ("zero_row", "delays_output", "carries_array", "adds_nothing")
"""Findings that the demo leaves out. Latency means nothing in a fast replay."""


class Heard(NamedTuple):
    """A finding, with the stamp of the latest fused sample when it was first heard."""

    stamp: int
    sensor: str
    code: str


class Listener:
    """Keeps what the nodes publish, and has each new finding told as it comes."""

    def __init__(self, node: Node, recording: Recording, narrator: Narrator) -> None:
        self.recording, self._node, self._narrator = recording, node, narrator
        self._inputs = [Tap(node, Imu, name, best_effort(2000)) for name in recording.names]
        self._fused = Tap(node, Imu, topics.DATA_RAW, 5000)
        self._odometry = Tap(node, Odometry, topics.ODOM, 5000)
        self._pose = Tap(node, PoseWithCovarianceStamped, topics.ALIGNMENT, LATCHED)
        self._bias = Tap(node, Imu, topics.BIAS, messages.TF_STATIC)
        self._diagnostics = Tap(node, DiagnosticArray, topics.DIAGNOSTICS, 100)
        self.singles: list[Message] = []
        self.fused: list[tuple[int, Row, Row]] = []
        self.poses: list[PoseWithCovarianceStamped] = []
        self.biases: list[Imu] = []
        self.findings: list[Heard] = []
        self.complaints: dict[str, str] = {}
        """From the name of each status that is not OK at present to its message."""
        self._track: dict[int, bytes] = {}  # the last pose of each POSE_PERIOD
        self._odometry_count = 0

    @property
    def connected(self) -> bool:
        return bool(self._node.count_subscribers(topics.DATA_RAW) >= 3)

    @property
    def complaints_text(self) -> str:
        return " ".join(f"{name}: {text}" for name, text in self.complaints.items())

    def odometry(self) -> list[Odometry]:
        """Return a few poses a second from imu_array/odom, and the last one."""
        return [deserialize_message(data, Odometry) for data in self._track.values()]

    def poll(self, diagnose: bool = True) -> None:
        for k, tap in enumerate(self._inputs):
            heard = [(k, *codec.decode_imu(data), arrival) for data, arrival in tap.take()]
            self.singles += heard if len(self.singles) < MOST_KEPT else []
        self.fused += [codec.decode_imu_with_variances(data) for data, _ in self._fused.take()]
        for data, _ in self._odometry.take():
            self._odometry_count += 1
            self._track[decode_twist(data, codec.ODOMETRY_TYPE)[0] // POSE_PERIOD] = data
        self.poses += [
            deserialize_message(d, PoseWithCovarianceStamped) for d, _ in self._pose.take()
        ]
        self.biases += [deserialize_message(data, Imu) for data, _ in self._bias.take()]
        for data, _ in self._diagnostics.take():
            for status in deserialize_message(data, DiagnosticArray).status if diagnose else []:
                self._note(status)

    def _note(self, status: DiagnosticStatus) -> None:
        if status.level == OK:
            self.complaints.pop(status.name, None)
        else:
            self.complaints[status.name] = status.message
        if not self.fused:  # until the player starts, every sensor is silent
            return
        sensor = status.hardware_id
        codes = next((each.value for each in status.values if each.key == "findings"), "").split()
        known = [*UNREMARKABLE, *(each.code for each in self.findings if each.sensor == sensor)]
        if new := [code for code in codes if code not in known]:
            stamp = self.fused[-1][0]
            self.findings += [Heard(stamp, sensor, code) for code in new]
            seconds = (stamp - self.fused[0][0]) / SECOND
            text = common.printable(f"{sensor} [{', '.join(new)}] {status.message}")
            time_text = f"{seconds:5.0f} s  "
            self._narrator.say(
                textwrap.fill(text, LINE_WIDTH, initial_indent=time_text, subsequent_indent=" " * 9)
            )

    def paced(self, stream: Iterable[Message]) -> Iterator[Message]:
        """Pass the messages on, listening as they go, and holding back while the nodes lag."""
        polled = None
        for count, message in enumerate(stream):
            if polled is None or abs(message[3] - polled) > LEAD // 10:
                share = min(count / max(self.recording.count, 1), 1.0)
                self._narrator.activity = f"{share:.0%} played"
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
