"""Publishing a recording."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import best_effort
from imu_array_ros.nodes.side_topic import message_class
from imu_array_ros.recordings.bag_messages import TF_TYPE
from imu_array_ros.recordings.playlist import Channel, PlayedMessage, Playlist

SETTLING = 1.5
"""A publisher may know of a subscriber before the subscriber knows of it: Fast DDS repeats a lost
announcement only after a second."""
DELIVERY = 0.5
"""Seconds for the last messages to arrive."""
CLOCK_STEP = SECOND // 200
LONGEST_PAUSE = 10 * SECOND
"""A longer gap is a jump of the recorder's clock, or not worth the wait. It is skipped."""
SHORTEST_SLEEP = 2e-4
"""Seconds. The system cannot sleep for less."""
LONGEST_CATCH_UP = 0.02
"""Seconds of delay that the player makes up. A longer burst could overflow the subscribers."""
DEPTH = 1000
LATCHED_TRANSFORMS = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def wait_until(condition: Callable[[], bool], seconds: float, stop: threading.Event) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() >= deadline or stop.wait(0.02):
            return False
    return True


class Player:
    def __init__(
        self, node: Node, playlist: Playlist, reliable: bool = True, clock: bool = False
    ) -> None:
        self._node, self._playlist = node, playlist
        self._qos = QoSProfile(depth=DEPTH) if reliable else best_effort(DEPTH)
        self.publishers: dict[str, Any] = {}
        for channel in playlist.imus + playlist.others:
            self._advertise(channel)
        for topic, data, _ in playlist.transforms():
            if topic in self.publishers:
                self.publishers[topic].publish(data)
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None
        self.count = 0

    def _advertise(self, channel: Channel) -> None:
        try:
            kind = message_class(channel.kind)
        except ImportError:
            return  # the wheels have no tf2_msgs, and then the nodes read no transforms either
        qos = LATCHED_TRANSFORMS if channel.kind == TF_TYPE else self._qos
        try:
            self.publishers[channel.topic] = self._node.create_publisher(kind, channel.topic, qos)
        except Exception as error:  # rclpy has three unrelated errors for a bad name
            if channel.is_awaited:
                raise ImuArrayError(
                    f"{self._playlist.recording.label} has the topic '{channel.topic}', which"
                    " ROS 2 refuses. Leave it out with --topics."
                ) from error

    def wait_for_subscribers(self, seconds: float, stop: threading.Event, each: int = 1) -> bool:
        """Wait for `each` subscribers of every IMU, and for one of every other awaited topic."""
        wanted = {channel.topic: each for channel in self._playlist.imus}
        wanted |= {channel.topic: 1 for channel in self._playlist.others if channel.is_awaited}

        def heard() -> bool:
            return all(self.publishers[t].get_subscription_count() >= n for t, n in wanted.items())

        return wait_until(heard, seconds, stop) and not stop.wait(SETTLING)

    def play(self, entries: Iterable[PlayedMessage], rate: float, stop: threading.Event) -> None:
        """Publish at `rate` times the recorded pace. After a stall, go on without a burst."""
        due, last, ticked = time.monotonic(), None, None
        for topic, data, arrival in entries:
            if arrival != last:
                step = 0 if last is None else arrival - last
                due += (step if 0 < step < LONGEST_PAUSE else 0) / SECOND / rate
                last, ahead = arrival, due - time.monotonic()
                if stop.is_set() or (ahead > SHORTEST_SLEEP and stop.wait(ahead)):
                    return
                due -= min(ahead + LONGEST_CATCH_UP, 0.0)
                if self._clock and (ticked is None or abs(arrival - ticked) >= CLOCK_STEP):
                    ticked = arrival
                    self._clock.publish(Clock(clock=messages.header(arrival, "").stamp))
            if topic in self.publishers:
                self.publishers[topic].publish(data)
                self.count += 1
