"""The parameter odometry_topic: measured twists, handed to the odometry aid."""

import time
from importlib import import_module
from typing import Any

from imu_array_ros.core.navigation.wheels.odometry import Odometry
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes.base import ArrayNode, best_effort
from imu_array_ros.wire import codec, topics
from imu_array_ros.wire.odometry import MEASURED_TWISTS, decode_twist

DEPTH = 1000
DISCOVERY_TIME = 3 * SECOND
POLL_PERIOD = SECOND // 10


class OdometryTopic:
    """Samples count at their own stamps, so it is enough to `poll` ten times a second."""

    def __init__(self, node: ArrayNode, topic: str, aid: Odometry) -> None:
        self._node, self._aid = node, aid
        self._topic = node.full_name(topic, "odometry_topic")
        self._name = node.resolve_topic_name(self._topic)
        if self._name == node.resolve_topic_name(topics.ODOM):
            raise ImuArrayError(
                f"Parameter 'odometry_topic' is {self._name}, which is an output. Name the topic"
                " of the wheels' driver."
            )
        self._subscription: Any = None
        self._kind, self._frame = "", b""
        self._offered: set[str] = set()
        self._polled_at = 0  # a stamp of the IMUs

    @property
    def frame(self) -> str:
        """The frame of the twists; empty until one has come."""
        return self._frame.decode(errors="replace")

    def keep_up(self, stamp: int) -> None:
        """Poll by the IMUs' stamps too, so that a fast replay does not make the odometry late."""
        if self._subscription is not None and abs(stamp - self._polled_at) >= POLL_PERIOD:
            self._polled_at = stamp
            self.poll()

    def poll(self) -> None:
        if self._subscription is None:
            self._subscribe()
            return
        handle, message_type = self._subscription.handle, self._subscription.msg_type
        for _ in range(DEPTH):
            if not (taken := handle.take_message(message_type, True)):
                break
            self._on_message(taken[0])

    def _subscribe(self) -> None:
        """Subscribe once the topic's type is known."""
        node = self._node
        self._offered = {info.topic_type for info in node.get_publishers_info_by_topic(self._name)}
        self._kind = next((kind for kind in MEASURED_TWISTS if kind in self._offered), "")
        if self._kind:
            package, _, name = self._kind.split("/")
            # In the inputs' group, the loop leaves these messages to `poll`.
            self._subscription = node.create_subscription(
                getattr(import_module(f"{package}.msg"), name),
                self._topic,
                self._on_message,
                best_effort(DEPTH),
                callback_group=node.input_group,
                raw=True,
            )

    def _on_message(self, data: bytes) -> None:
        try:
            stamp, self._frame, twist = decode_twist(data, self._kind)
        except codec.UNREADABLE:
            return
        self._aid.tell(stamp, twist)

    def problem(self) -> str:
        """Say why there is no subscription, once that is no longer a matter of discovery."""
        if self._subscription or time.monotonic_ns() - self._node.started_at < DISCOVERY_TIME:
            return ""
        cause = f"is a {min(self._offered)}" if self._offered else "has no publisher"
        return (
            f"odometry_topic {self._name} {cause}. Name an Odometry or TwistWithCovarianceStamped"
            " topic."
        )
