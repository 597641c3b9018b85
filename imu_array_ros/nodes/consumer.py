"""What the two nodes that read imu_array/data_raw share."""

import math
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.types import LARGEST, SECOND, UNBROKEN, Array, Continuity, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_calibration, robot_for
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, STREAM, ArrayNode, Batch, best_effort
from imu_array_ros.nodes.side_topic import SideTopic
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.inputs import InputKind
from imu_array_ros.pipeline.pipeline import Sample
from imu_array_ros.pipeline.stages import FilterStage
from imu_array_ros.wire import codec, magnetic_field, topics
from imu_array_ros.wire.readings import Reading, decode_fused_field

SHARED = (
    "calibration_file",
    "motion_topic",
    "max_gyro_bias",
    "rest_gyro_sigma",
    "rest_accel_sigma",
)
"""The parameters that both nodes take while they run."""
FUSED_FIELD = replace(inputs.MAGNETOMETER, parameter="", own_output="", decode=decode_fused_field)
"""imu_array/mag is read like an input, so that it keeps up with the fused samples."""
SILENCE = 2 * SECOND
FALLBACK_VARIANCES = (1e-5,) * 3 + (1e-3,) * 3
"""For a stream that states none: those of a cheap MEMS IMU at 100 Hz."""


class ConsumerNode(ArrayNode):
    """Subclasses call `connect` with their stage, and get each good sample in `on_sample`."""

    def connect(self, stage: FilterStage[Any]) -> None:
        self._stage, self._tree = stage, FrameTree()
        self._core: Aligner | Navigator = stage.core
        self._side_topics: dict[InputKind, SideTopic] = {}
        self.frame = ""
        self.change(self.settings, set(vars(self.settings)))
        self.dropped = 0
        self._was_heard = False
        self.told = UNBROKEN
        self._odd: Sample | None = None
        self.create_subscription(Float64MultiArray, topics.NOISE, self._on_noise, LATCHED)
        self.create_subscription(Float64MultiArray, topics.GAIN_SPREAD, self._on_spread, LATCHED)
        self.create_subscription(PoseWithCovarianceStamped, topics.SET_POSE, self._on_set_pose, 10)
        self._side_topics[FUSED_FIELD] = SideTopic(self, FUSED_FIELD, topics.MAG, self._on_field)
        self.inputs = [self.subscribe_raw(Imu, topics.DATA_RAW, STREAM)]
        base_frame = getattr(self.settings, "base_frame", "")
        if base_frame or any(kind.connect for kind in self._side_topics):
            self.follow_transforms(self._on_transforms)

    def _on_transforms(self, message: Any) -> None:
        for transform in message.transforms:
            self._tree.add_message(transform)
        self._stage.place(self._tree, self.frame)

    def change(self, settings: Any, names: set[str]) -> None:
        slow, robot = self._core.slow, self._core.robot
        if "calibration_file" in names:
            robot = robot_for(settings.calibration_file)
        if "calibration_file" in names and settings.calibration_file:
            slow = SlowErrors.of_mean(list(read_calibration(settings.calibration_file).values()))
        for kind in inputs.of_filters():
            if kind.parameter in names:
                self._follow(kind, getattr(settings, kind.parameter))
        self._core.slow = slow
        self._core.calibrate(robot)
        self._core.configure(settings)

    def _follow(self, kind: InputKind, topic: str) -> None:
        """Read this topic in place of the last one; or raise, having changed nothing."""
        new = SideTopic(self, kind, topic, self._stage.inlet(kind)) if topic else None
        if old := self._side_topics.pop(kind, None):
            old.close()
        if new:
            self._side_topics[kind] = new

    @property
    def is_urgent(self) -> bool:
        return self._was_heard

    @property
    def is_heard(self) -> bool:
        """The node's stream has a subscriber. A yes holds until the next tick."""
        return self._was_heard or bool(self.outlet.publisher.get_subscription_count())

    def on_sample(self, stamp: int, values: Row, variances: Row, told: Continuity) -> None:
        raise NotImplementedError

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> None:
        """Take the pose, or raise the reason why not."""
        raise NotImplementedError

    def consume(self, batch: Batch) -> None:
        for _, data, self.heard_at in batch:
            try:
                stamp, values, variances, told = codec.decode_fused(data)
            except codec.UNREADABLE:
                self.dropped += 1
                continue
            if not math.hypot(*values, *variances) < LARGEST or min(variances) < 0:
                self.dropped += 1
                continue
            if not self.frame:
                self.frame = codec.imu_frame(data)
                self._stage.place(self._tree, self.frame)
            for topic in self._side_topics.values():
                topic.keep_up()
            self._in_order(
                (stamp, values, variances if all(variances) else FALLBACK_VARIANCES, told)
            )

    def _in_order(self, sample: Sample) -> None:
        """Pass a sample on; one that jumps in time unannounced waits for the next to confirm it."""
        last, odd, self._odd = self._core.stamp, self._odd, None
        stamp, announced, self.told = sample[0], sample[3] != self.told, sample[3]
        if last is None or 0 < stamp - last < SILENCE or announced:
            self.dropped += odd is not None
            self.on_sample(*sample)
        elif odd and 0 < stamp - odd[0] < SILENCE and not -SECOND // 4 < stamp - last <= 0:
            self.on_sample(*odd)
            self.on_sample(*sample)
        else:
            self.dropped += odd is not None
            self._odd = sample

    def _on_noise(self, message: Float64MultiArray) -> None:
        if sigmas := messages.to_sigmas(message):
            gyro, accel, bias = sigmas
            self._core.slow = SlowErrors(gyro, accel, bias, self._core.slow.gain_spread)

    def _on_spread(self, message: Float64MultiArray) -> None:
        if sigmas := messages.to_sigmas(message):
            self._core.slow = replace(self._core.slow, gain_spread=sigmas)

    def _on_field(self, reading: Reading) -> None:
        if field := magnetic_field.fused_field(reading):
            self._core.tell_field(*field)
        else:
            self.dropped += 1

    def _on_set_pose(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self.set_pose(*messages.to_pose(message))
        except ImuArrayError as error:
            self.warn(str(error), f"The pose on {topics.SET_POSE} was refused. {error}")

    def tick(self, now: int) -> None:
        for topic in self._side_topics.values():
            topic.tick(now)
        self._was_heard = bool(self.outlet.publisher.get_subscription_count())
        (reading,) = self.inputs
        if now - self.heard_at > SILENCE and reading.qos_profile is STREAM:
            offered = self.get_publishers_info_by_topic(reading.topic_name)
            if any(o.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for o in offered):
                self.inputs = [self.subscribe_raw(Imu, topics.DATA_RAW, best_effort(STREAM.depth))]
                self.destroy_subscription(reading)
        super().tick(now)

    def _warnings_by_code(self) -> dict[str, str]:
        warnings = self._core.warnings()
        for topic in self._side_topics.values():
            if topic.received and not topic.frame:
                warnings |= topic.kind.frame_warnings(topic.name, self.settings)
        return warnings

    def warnings(self, now: int) -> list[str]:
        """Return the warnings, and log those that are new."""
        warnings = self._warnings_by_code()
        for code, text in warnings.items():
            self.tell(code, text, now)
        return list(warnings.values())

    def aid_values(self) -> dict[str, Any]:
        """Return the warnings' codes, and each aid's use, record and own values."""
        values: dict[str, Any] = {"findings": " ".join(self._warnings_by_code())}
        records = self._core.aid_records()
        for aid in self._core.aid_statuses():
            values[aid.name] = "in use" if aid.in_use else f"not in use. {aid.reason}"
            own = records[aid.name].values(self._core.clock.time) | aid.values
            values |= {f"{aid.name}_{key}": value for key, value in own.items()}
        return values

    def input_problem(self, now: int) -> str:
        """Say what is wrong with the inputs, if anything. Call it regularly."""
        named = (topic for topic in self._side_topics.values() if topic.kind.parameter)
        problems = {topic.kind.parameter: topic.problem(now) for topic in named}
        if now - self.heard_at > SILENCE:
            name = self.inputs[0].topic_name
            silence = (
                f"No data on {name}. Start virtual_imu_node in this namespace, and see its status."
            )
            return " ".join(filter(None, [silence, *problems.values()]))
        for parameter, problem in problems.items():
            if problem:
                self.tell(parameter, problem, now)
        return " ".join(filter(None, problems.values()))
