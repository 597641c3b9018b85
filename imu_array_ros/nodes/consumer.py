"""What the two nodes that read imu_array/data_raw share."""

import math
import time
from importlib import import_module
from typing import Any

from std_msgs.msg import Float64MultiArray

from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import LARGEST, SECOND, Row
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.files.parameters import ConsumerParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, ArrayNode, Batch, best_effort
from imu_array_ros.wire import codec, topics

HINT_TYPES = {
    "nav_msgs/msg/Odometry": lambda m: m.twist.twist,
    "geometry_msgs/msg/Twist": lambda m: m,
    "geometry_msgs/msg/TwistStamped": lambda m: m.twist,
    "geometry_msgs/msg/TwistWithCovarianceStamped": lambda m: m.twist.twist,
}
SILENCE = 2 * SECOND
FALLBACK_VARIANCES = (1e-5,) * 3 + (1e-3,) * 3
"""For a stream that states none: those of a cheap MEMS IMU at 100 Hz."""


class ConsumerNode(ArrayNode):
    """Subclasses call `connect` with their core, and get each good sample in `on_sample`."""

    def connect(self, core: Aligner | Navigator, parameters: ConsumerParameters) -> None:
        self._core = core
        if parameters.calibration_file:
            calibration = read_calibration(parameters.calibration_file)
            core.slow = SlowErrors.of_mean(list(calibration.values()))
        topic = parameters.motion_topic
        self._hint_topic = topic and self.resolve_topic_name(self.full_name(topic, "motion_topic"))
        self._hint_problem = ""
        self.frame = ""
        self.heard_at = self.dropped = 0
        self._odd: tuple[int, Row, Row] | None = None
        self.create_subscription(Float64MultiArray, topics.NOISE, self._on_noise, LATCHED)
        self.subscribe_raw([topics.DATA_RAW], 2000)

    def on_sample(self, stamp: int, values: Row, variances: Row) -> None:
        raise NotImplementedError

    def consume(self, batch: Batch) -> None:
        for _, data, self.heard_at in batch:
            try:
                stamp, values, variances = codec.decode_imu_with_variances(data)
            except codec.UNREADABLE:
                self.dropped += 1
                continue
            if not math.hypot(*values, *variances) < LARGEST or min(variances) < 0:
                self.dropped += 1
                continue
            self.frame = self.frame or codec.imu_frame(data)
            self._in_order(stamp, values, variances if all(variances) else FALLBACK_VARIANCES)

    def _in_order(self, stamp: int, values: Row, variances: Row) -> None:
        """Pass a sample on; one that jumps in time waits until the next one confirms the jump."""
        last, odd, self._odd = self._core.stamp, self._odd, None
        if last is None or 0 < stamp - last < SILENCE:
            self.dropped += odd is not None
            self.on_sample(stamp, values, variances)
        elif (
            odd is not None
            and 0 < stamp - odd[0] < SILENCE
            and not -SECOND // 4 < stamp - last <= 0
        ):
            self.on_sample(*odd)
            self.on_sample(stamp, values, variances)
        else:
            self.dropped += odd is not None
            self._odd = stamp, values, variances

    def _on_noise(self, message: Float64MultiArray) -> None:
        self._core.slow = messages.to_slow_errors(message) or self._core.slow

    def input_problem(self, now: int) -> str:
        """Say what is wrong with the inputs, if anything. Call it regularly."""
        self._find_hint()
        if time.monotonic_ns() - self.heard_at > SILENCE:
            name = self.inputs[0].topic_name
            return (
                f"No data on {name}. Start virtual_imu_node in this namespace, and see its status."
            )
        return self._hint_problem if now - self.started_at > SILENCE else ""

    def _find_hint(self) -> None:
        if not self._hint_topic:
            return
        kinds = {info.topic_type for info in self.get_publishers_info_by_topic(self._hint_topic)}
        kind = next((kind for kind in HINT_TYPES if kind in kinds), None)
        if kind is None:
            cause = f"is a {min(kinds)}" if kinds else "has no publisher"
            self._hint_problem = (
                f"motion_topic {self._hint_topic} {cause}. Name an Odometry or Twist topic."
            )
            return
        package, _, name = kind.split("/")
        message_type = getattr(import_module(f"{package}.msg"), name)

        def on_hint(message: Any) -> None:
            twist = HINT_TYPES[kind](message)
            speed, rate = (math.hypot(v.x, v.y, v.z) for v in (twist.linear, twist.angular))
            if self._core.stamp is not None:
                self._core.hint.tell(self._core.stamp, speed, rate)

        self.create_subscription(message_type, self._hint_topic, on_hint, best_effort(1))
        self._hint_topic = self._hint_problem = ""
