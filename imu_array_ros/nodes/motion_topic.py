"""The parameter motion_topic: any kind of twist, handed to a filter as its hint."""

import time
from importlib import import_module
from typing import Any

from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes.base import ArrayNode, best_effort

TWISTS = {
    "nav_msgs/msg/Odometry": lambda m: m.twist.twist,
    "geometry_msgs/msg/Twist": lambda m: m,
    "geometry_msgs/msg/TwistStamped": lambda m: m.twist,
    "geometry_msgs/msg/TwistWithCovarianceStamped": lambda m: m.twist.twist,
}
SILENCE = 3 * SECOND


class MotionTopic:
    def __init__(self, node: ArrayNode, core: Aligner | Navigator) -> None:
        self._node, self._core = node, core
        self._subscription: Any = None
        self.follow("")

    def follow(self, topic: str) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._topic, self._subscription = topic, None
        self._heard_at, self._may_pause = time.monotonic_ns(), False

    def problem(self, now: int) -> str:
        """Subscribe once the topic's type is known, and say what is wrong with it, if anything."""
        if not self._topic or (self._subscription and now - self._heard_at < SILENCE):
            return ""
        name = self._node.resolve_topic_name(self._topic)
        kinds = {info.topic_type for info in self._node.get_publishers_info_by_topic(name)}
        kind = next((kind for kind in TWISTS if kind in kinds), None)
        if kind and not self._subscription:
            self._subscribe(kind, now)
        if now - self._heard_at < SILENCE or (kind and self._may_pause):
            return ""
        if kind:
            return (
                f"motion_topic {name} is silent, so steady travel may be mistaken for rest. Check"
                " its publisher."
            )
        cause = f"is a {min(kinds)}" if kinds else "has no publisher"
        return f"motion_topic {name} {cause}. Name an Odometry or Twist topic."

    def _subscribe(self, kind: str, now: int) -> None:
        package, _, name = kind.split("/")
        is_command = name in ("Twist", "TwistStamped")

        def on_message(message: Any) -> None:
            twist = TWISTS[kind](message)
            values = [c for v in (twist.linear, twist.angular) for c in (v.x, v.y, v.z)]
            # Commands end with a zero, and then fall silent.
            self._heard_at, self._may_pause = time.monotonic_ns(), is_command and not any(values)
            self._core.tell_motion(0, values)

        self._heard_at = now
        self._subscription = self._node.create_subscription(
            getattr(import_module(f"{package}.msg"), name), self._topic, on_message, best_effort(1)
        )
