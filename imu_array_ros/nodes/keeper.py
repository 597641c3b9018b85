"""What a node has learnt outlives it, since virtual_imu_node keeps a copy.

That is the bias of alignment_node, and the pose, the datum and the fixes' lessons of
ins_error_node. They belong to the fused stream. So they are kept for exactly as long as that
stream's node lives, and no stale copy is ever left on a disk.
"""

import time
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

from imu_array_ros.core.calibration.lessons import Lessons
from imu_array_ros.core.geodesy import are_places
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, ArrayNode

BIAS_TO_KEEP, KEPT_BIAS = "imu_array/_bias_to_keep", "imu_array/_bias_kept"
POSE_TO_KEEP, KEPT_POSE = "imu_array/_pose_to_keep", "imu_array/_pose_kept"
MAP_TO_KEEP, KEPT_MAP = "imu_array/_map_to_keep", "imu_array/_map_kept"
"""The underscore hides them from 'ros2 topic list' and 'ros2 bag record -a'."""
DATUM, AXIS, LEARNT = slice(0, 3), slice(3, 6), slice(6, 10)
"""The numbers on the map's two topics. AXIS and LEARNT are the `Lessons`, once there are any."""
RUNS = 4
"""The entry of orientation_covariance that counts the stream's fresh starts, as in data_raw."""
PATIENCE = 5 * SECOND
"""A new ins_error_node that sees a keeper waits so long for what that has kept."""
DISCOVERY_TIME = 5 * SECOND
"""One that sees none waits so long after its start, since discovery may be slow."""


class Keeper:
    """The side of virtual_imu_node: it repeats what it gets, for a later subscriber."""

    def __init__(self, node: ArrayNode) -> None:
        self._node = node
        bias = node.create_publisher(Imu, KEPT_BIAS, LATCHED)
        node.create_subscription(Imu, BIAS_TO_KEEP, bias.publish, LATCHED, raw=True)
        self._pose = node.create_publisher(Odometry, KEPT_POSE, LATCHED)
        self._pose.publish(Odometry())  # it says that there is none, so that nobody waits for one
        self._poses = node.subscribe_polled(Odometry, POSE_TO_KEEP, self._pose.publish, LATCHED)
        self._map = node.create_publisher(Float64MultiArray, KEPT_MAP, LATCHED)
        self._map.publish(Float64MultiArray())
        node.create_subscription(Float64MultiArray, MAP_TO_KEEP, self._on_map, LATCHED)
        self.lessons: Lessons | None = None

    def _on_map(self, message: Float64MultiArray) -> None:
        self._map.publish(message)
        numbers = np.array(message.data)
        if len(numbers) == LEARNT.stop and np.isfinite(numbers).all() and min(numbers[LEARNT]) > 0:
            self.lessons = Lessons(numbers[AXIS], *numbers[LEARNT].tolist())

    def tick(self) -> None:
        self._node.poll(self._poses)


class BiasMemory:
    """The side of alignment_node: it asks for the kept bias once, and then sends its own."""

    def __init__(self, node: Node, aligner: Aligner) -> None:
        self._node, self._aligner = node, aligner
        self._publisher = node.create_publisher(Imu, BIAS_TO_KEEP, LATCHED)
        self._subscription = node.create_subscription(Imu, KEPT_BIAS, self._on_kept, LATCHED)
        self._kept: tuple[Bias, int] | None = None
        self._send_at = 0

    def _on_kept(self, message: Imu) -> None:
        if bias := messages.to_bias(message):
            self._kept = bias, message.orientation_covariance[RUNS]

    def recall(self, runs: int) -> None:
        """Call it before each sample. A bias from before a fresh start may have other axes."""
        if self._kept is not None:
            (bias, kept_runs), self._kept = self._kept, None
            if kept_runs == runs:
                self._aligner.recall(bias)

    def send(self, now: int, runs: int) -> None:
        """Call it regularly."""
        bias = self._aligner.learnt_bias() if now >= self._send_at else None
        if bias is None:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None
        message = messages.from_bias(bias, "")
        message.orientation_covariance[RUNS] = runs
        self._publisher.publish(message)
        self._send_at = now + SECOND


class _Kept:
    """One message from the keeper, which a new ins_error_node waits for. `now` is monotonic."""

    def __init__(self, node: Node, kind: type, topic: str) -> None:
        self._node, self._started_at = node, time.monotonic_ns()
        self._subscription = node.create_subscription(kind, topic, self._on_kept, LATCHED)
        self._give_up_at: int | None = None
        self._message: Any = None

    def _on_kept(self, message: Any) -> None:
        self._message = message

    def is_awaited(self, now: int) -> bool:
        if self._subscription is None:
            return False
        self._give_up_at = self._give_up_at or now + PATIENCE
        has_keeper = self._node.count_publishers(self._subscription.topic_name)
        end = self._give_up_at if has_keeper else self._started_at + DISCOVERY_TIME
        if self._message is None and now < end:
            return True
        self._node.destroy_subscription(self._subscription)
        self._subscription = None
        return False

    def take(self) -> Any:
        """Return the message once, if it has come."""
        message, self._message = self._message, None
        return message


class PoseMemory:
    """The side of ins_error_node: it takes the kept pose once, and then sends its own."""

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._navigator, self._kept = navigator, _Kept(node, Odometry, KEPT_POSE)
        self._publisher = node.create_publisher(Odometry, POSE_TO_KEEP, LATCHED)

    def is_settled(self, now: int, frames: tuple[str, str]) -> bool:
        """Call it before a pose is published. False means that the kept one may still come."""
        if self._kept.is_awaited(now):
            return False
        kept = self._kept.take()
        is_ours = kept is not None and (kept.header.frame_id, kept.child_frame_id) == frames
        if is_ours and (pose := messages.to_last_pose(kept)):
            self._navigator.resume(pose)
        return True

    def send(self, odometry: bytes) -> None:
        self._publisher.publish(odometry)


class MapMemory:
    """The same for the datum, so that a restart does not move the map. The lessons go with it."""

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._navigator, self._kept = navigator, _Kept(node, Float64MultiArray, KEPT_MAP)
        self._publisher = node.create_publisher(Float64MultiArray, MAP_TO_KEEP, LATCHED)
        self._send_at = 0

    def is_settled(self, now: int) -> bool:
        """Call it before anything on the map is published."""
        if self._kept.is_awaited(now):
            return False
        kept, fixes = self._kept.take(), self._navigator.fixes
        datum, given = tuple(kept.data[DATUM]) if kept else (), self._navigator.settings.datum
        is_place = len(datum) == 3 and are_places(*datum[:2]) and np.isfinite(datum[2])
        if fixes and is_place and datum[: len(given)] == given:
            fixes.use_datum(datum)
        return True

    def send(self, now: int) -> None:
        """Call it regularly, once it `is_settled`."""
        fixes = self._navigator.fixes
        if now >= self._send_at and fixes and (local := fixes.reception.local):
            self._send_at, lessons = now + SECOND, fixes.lessons()
            numbers = np.hstack([local.datum, *(lessons or ())])
            self._publisher.publish(Float64MultiArray(data=numbers.tolist()))
