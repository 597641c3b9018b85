"""Taking serialised messages from topics without an executor, for commands that listen."""

import time
from collections.abc import Iterator
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile


class Tap:
    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile | int) -> None:
        self.subscription = node.create_subscription(kind, topic, lambda _: None, qos, raw=True)
        self._kind = kind

    def take(self) -> Iterator[tuple[bytes, int]]:
        """Yield what has come since the last call, each with its time of arrival."""
        while taken := self.subscription.handle.take_message(self._kind, True):
            yield taken[0], taken[1]["received_timestamp"] or time.time_ns()
