"""What a node has learnt outlives it, since virtual_imu_node keeps a copy.

That is the bias of alignment_node, and the pose of ins_error_node. They belong to the fused stream.
So they are kept for exactly as long as that stream's node lives, and no stale copy is ever left on
a disk.
"""

import time

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu

from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, ArrayNode

BIAS_TO_KEEP, KEPT_BIAS = "imu_array/_bias_to_keep", "imu_array/_bias_kept"
POSE_TO_KEEP, KEPT_POSE = "imu_array/_pose_to_keep", "imu_array/_pose_kept"
"""The underscore hides them from 'ros2 topic list' and 'ros2 bag record -a'."""
RUNS = 4
"""The entry of orientation_covariance that counts the stream's fresh starts, as in data_raw."""
PATIENCE = 5 * SECOND
"""A new ins_error_node that sees a keeper waits so long after its own first pose for the kept
one."""
DISCOVERY_TIME = 5 * SECOND
"""One that sees none waits so long after its start, since discovery may be slow."""


class Keeper:
    """The side of virtual_imu_node: it repeats the bias and the pose, for a later subscriber."""

    def __init__(self, node: ArrayNode) -> None:
        self._node = node
        bias = node.create_publisher(Imu, KEPT_BIAS, LATCHED)
        node.create_subscription(Imu, BIAS_TO_KEEP, bias.publish, LATCHED, raw=True)
        self._pose = node.create_publisher(Odometry, KEPT_POSE, LATCHED)
        self._pose.publish(Odometry())  # it says that there is none, so that nobody waits for one
        self._poses = node.subscribe_polled(Odometry, POSE_TO_KEEP, self._pose.publish, LATCHED)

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


class PoseMemory:
    """The side of ins_error_node: it takes the kept pose once, and then sends its own."""

    def __init__(self, node: Node, navigator: Navigator) -> None:
        self._node, self._navigator = node, navigator
        self._publisher = node.create_publisher(Odometry, POSE_TO_KEEP, LATCHED)
        self._subscription = node.create_subscription(Odometry, KEPT_POSE, self._on_kept, LATCHED)
        self._kept: Odometry | None = None
        self._started_at = time.monotonic_ns()
        self._give_up_at: int | None = None

    def _on_kept(self, message: Odometry) -> None:
        self._kept = message

    def is_settled(self, now: int, frames: tuple[str, str]) -> bool:
        """Call it before a pose is published. False means that the kept one may still come."""
        if self._subscription is None:
            return True
        kept, self._give_up_at = self._kept, self._give_up_at or now + PATIENCE
        has_keeper = self._node.count_publishers(self._subscription.topic_name)
        end = self._give_up_at if has_keeper else self._started_at + DISCOVERY_TIME
        if kept is None and now < end:
            return False
        self._node.destroy_subscription(self._subscription)
        self._subscription = None
        is_ours = kept is not None and (kept.header.frame_id, kept.child_frame_id) == frames
        if is_ours and (pose := messages.to_last_pose(kept)):
            self._navigator.resume(pose)
        return True

    def send(self, odometry: bytes) -> None:
        self._publisher.publish(odometry)
