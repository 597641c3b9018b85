"""A topic of any kind in `pipeline.inputs`, read into a stage.

Its messages wake nobody. They count at their own stamps, so the node takes them as the fused
stream goes on, and at its ticks if that stands still.
"""

import time
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes.base import ArrayNode, best_effort, first_subscription
from imu_array_ros.pipeline.inputs import InputKind
from imu_array_ros.pipeline.stages import Inlet
from imu_array_ros.wire import codec
from imu_array_ros.wire.readings import COMMAND_TYPES

SILENCE = 3 * SECOND
"""Until then, a lack of messages may be a matter of discovery."""


def message_class(message_type: str) -> Any:
    package, _, name = message_type.split("/")
    return getattr(import_module(f"{package}.msg"), name)


class SideTopic:
    """Call `keep_up` before each fused sample that needs its readings, and `tick` regularly."""

    def __init__(
        self, node: ArrayNode, kind: InputKind, topic: str, inlet: Inlet, depth: int = 1000
    ) -> None:
        self._node, self.kind, self._inlet, self._depth = node, kind, inlet, depth
        self.name = node.names.side_topic(kind, topic)
        self._topic = node.names.full(topic, kind.parameter)
        self.received = self._looked_at = 0
        self.frame = ""
        """Of the last reading."""
        self._subscription: Any = None
        self._type, self._offered = "", set[str]()
        self._heard_at, self._has_stopped = time.monotonic_ns(), False
        if len(kind.message_types) == 1:
            self._subscribe(kind.message_types)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._type, self._subscription = "", None

    def keep_up(self) -> None:
        """Asking costs time, so imu_array/mag, which is mostly unused, is left to `tick` until it
        has sent something."""
        if self.received or self.kind.parameter:
            self._poll()

    def tick(self, now: int) -> None:
        """While no message comes, also look for a publisher with a type that can be read."""
        self._poll()
        is_silent = now - max(self._heard_at, self._looked_at) > SECOND
        if self._subscription is None or is_silent:
            self._looked_at = now
            self._offered = self._node.offered_types(self.name)
            if self._offered and self._type not in self._offered:
                self.close()
                self._subscribe(each for each in self.kind.message_types if each in self._offered)

    def _subscribe(self, message_types: Iterable[str]) -> None:
        def subscribe(message_type: str) -> Any:
            kind, qos = message_class(message_type), best_effort(self._depth)
            return self._node.subscribe_polled(kind, self._topic, self._take, qos)

        self._type, self._subscription = first_subscription(message_types, subscribe)
        if self._subscription is not None:
            self._heard_at = time.monotonic_ns()

    def _poll(self) -> None:
        if self._subscription is not None:
            self._node.poll(self._subscription)

    def _take(self, data: bytes) -> None:
        try:
            reading = self.kind.decode(data, self._type)
        except codec.UNREADABLE:
            return
        self.received, self.frame = self.received + 1, reading.frame
        self._heard_at = time.monotonic_ns()
        # Commands end with a zero, and then fall silent.
        self._has_stopped = self._type in COMMAND_TYPES and not any(reading.values)
        self._inlet(reading)

    def problem(self, now: int) -> str:
        """Say why the topic is silent, as far as the graph of the topics shows it."""
        kind = self.kind
        if now - max(self._heard_at, self._node.running_since) <= SILENCE:
            return ""
        if self._type not in self._offered:
            cause = "has no publisher. Start its driver, or fix the name."
            if self._offered:
                cause = f"is a {min(self._offered)}. Name a topic of the type {kind.type_names}."
            return f"{kind.parameter} {self.name} {cause}"
        if self._has_stopped or not kind.when_silent:
            return ""
        return (
            f"{kind.parameter} {self.name} is silent, so {kind.when_silent}. Check its publisher."
        )
