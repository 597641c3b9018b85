"""The learnt bias outlives alignment_node, since virtual_imu_node keeps a copy of it.

The bias belongs to the fused stream. So it is kept for exactly as long as that stream's node lives,
and no stale copy is ever left on a disk.
"""

from rclpy.node import Node
from sensor_msgs.msg import Imu

from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED

TO_KEEP, KEPT = "imu_array/_bias_to_keep", "imu_array/_bias_kept"
"""The underscore hides them from 'ros2 topic list' and 'ros2 bag record -a'."""
RUNS = 4
"""The entry of orientation_covariance that counts the stream's fresh starts, as in data_raw."""


def keep_bias(node: Node) -> None:
    """Make a node repeat the bias that it is sent, for a subscriber that comes later."""
    kept = node.create_publisher(Imu, KEPT, LATCHED)
    node.create_subscription(Imu, TO_KEEP, kept.publish, LATCHED, raw=True)


class BiasMemory:
    """The side of alignment_node: it asks for the kept bias once, and then sends its own."""

    def __init__(self, node: Node, aligner: Aligner) -> None:
        self._node, self._aligner = node, aligner
        self._publisher = node.create_publisher(Imu, TO_KEEP, LATCHED)
        self._subscription = node.create_subscription(Imu, KEPT, self._on_kept, LATCHED)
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
