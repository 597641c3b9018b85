"""Taking serialised messages from topics without an executor, for commands that listen."""

import time
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile

from imu_array_ros.nodes import middleware


class Tap:
    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile | int) -> None:
        self.subscription = node.create_subscription(kind, topic, lambda _: None, qos, raw=True)
        self._kind = kind
        self._knows_receipt = middleware.is_fast_dds()
        self._taken_at = time.time_ns()

    def take(self) -> list[tuple[bytes, int]]:
        """Return what has come since the last call, each with its time of arrival."""
        taken = []
        while message := self.subscription.handle.take_message(self._kind, True):
            taken.append(message)
        since, self._taken_at = self._taken_at, time.time_ns()
        if self._knows_receipt:
            return [(data, info["received_timestamp"]) for data, info in taken]
        sent = [info["source_timestamp"] for _, info in taken]
        arrivals = middleware.estimated_arrivals(sent, since, self._taken_at)
        return [(data, arrival) for (data, _), arrival in zip(taken, arrivals, strict=True)]
