"""Publishing a recording as Imu topics."""

import threading
import time
from collections.abc import Callable, Iterable

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from imu_array_ros.core.fusion.intake.timeline import LONGEST_PAUSE
from imu_array_ros.core.types import ABSENT, SECOND, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import best_effort
from imu_array_ros.recordings.recording import Recording
from imu_array_ros.wire import codec

SETTLING = 1.5
"""A publisher may know of a subscriber before the subscriber knows of it: Fast DDS repeats a lost
announcement only after a second."""
DELIVERY = 0.5
"""Seconds for the last messages to arrive."""
CLOCK_STEP = SECOND // 200


def wait_until(condition: Callable[[], bool], seconds: float, stop: threading.Event) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline or stop.wait(0.02):
            return False
    return True


class Player:
    def __init__(
        self, node: Node, recording: Recording, reliable: bool = True, clock: bool = False
    ) -> None:
        qos = QoSProfile(depth=1000) if reliable else best_effort(1000)
        self._publishers = []
        for name in recording.names:
            try:
                self._publishers.append(
                    [node.create_publisher(Imu, h, qos) for h in name.split("+")]
                )
            except Exception as error:  # rclpy has three unrelated errors for a bad name
                raise ImuArrayError(
                    f"{recording.label} has the topic '{name}', which ROS 2 refuses. Leave it out"
                    " with --topics."
                ) from error
        frames = [
            recording.frames.get(n) or n.strip("/").replace("/", "_") for n in recording.names
        ]
        self._encoders = [codec.ImuEncoder(frame) for frame in frames]
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None
        self.count = 0

    def wait_for_subscribers(self, seconds: float, stop: threading.Event, each: int = 1) -> bool:
        def heard() -> bool:
            return all(p.get_subscription_count() >= each for own in self._publishers for p in own)

        return wait_until(heard, seconds, stop) and not stop.wait(SETTLING)

    def play(self, stream: Iterable[Message], rate: float, stop: threading.Event) -> None:
        """Publish at `rate` times the recorded pace. After a stall, go on without a burst."""
        due, last, ticked = time.monotonic(), None, None
        for sensor, stamp, row, arrival in stream:
            if arrival != last:
                step = 0 if last is None else arrival - last
                due += (step if 0 < step < LONGEST_PAUSE else 0) / SECOND / rate
                last, ahead = arrival, due - time.monotonic()
                if stop.is_set() or (ahead > 2e-4 and stop.wait(ahead)):
                    return
                due -= min(ahead + 0.02, 0.0)
                if self._clock and (ticked is None or abs(arrival - ticked) >= CLOCK_STEP):
                    ticked = arrival
                    self._clock.publish(Clock(clock=messages.header(arrival, "").stamp))
            own = self._publishers[sensor]
            own[-1 if row[0] == ABSENT else 0].publish(
                self._encoders[sensor].encode_recorded(stamp, row)
            )
            self.count += 1
