"""The virtual IMU's magnetometers: `magnetometer_topics` in, imu_array/mag out."""

from collections.abc import Sequence
from dataclasses import replace

from sensor_msgs.msg import MagneticField

from imu_array_ros.core.magnetic.array import STEP
from imu_array_ros.core.magnetic.status import MagnetometerState, MagnetometerStatus
from imu_array_ros.core.types import SECOND, Array, Continuity, Finding, Row
from imu_array_ros.files.parameters import VirtualImuParameters
from imu_array_ros.nodes.base import ArrayNode
from imu_array_ros.nodes.side_topic import SideTopic
from imu_array_ros.nodes.status import OK, WARN, Status
from imu_array_ros.pipeline.inputs import MAGNETOMETER
from imu_array_ros.pipeline.stages import FusionStage
from imu_array_ros.wire import magnetic_field, topics

DISCOVERY_TIME = 5 * SECOND
"""Until then, a silent magnetometer is no news for the log."""


class Magnetometers:
    """Call `follow` in place of the stage's, and `statuses` once a second."""

    def __init__(self, node: ArrayNode, settings: VirtualImuParameters, stage: FusionStage) -> None:
        self._node, self._stage = node, stage
        self._names = node.names.magnetometers(settings.magnetometer_topics)
        self._frame_id, self._step = settings.frame_id, 0
        self._topics = [
            SideTopic(node, MAGNETOMETER, topic, stage.magnetometer_inlet(k), settings.queue_depth)
            for k, topic in enumerate(settings.magnetometer_topics)
        ]
        self.load(settings.calibration_file)
        self._publisher = node.create_publisher(MagneticField, topics.MAG, 100)

    def load(self, calibration_file: str) -> None:
        self._stage.use_magnetometers(
            self._names, calibration_file, self._node.names.calibration_key
        )

    def follow(self, stamps: list[int], rows: Array | Sequence[Row], told: Continuity) -> None:
        for field in self._stage.follow(stamps, rows, told, self._keep_up):
            self._publisher.publish(magnetic_field.encode(field, self._frame_id))

    def _keep_up(self, stamp: int) -> None:
        if stamp // STEP != self._step:
            self._step = stamp // STEP
            for topic in self._topics:
                topic.keep_up()

    def statuses(self, now: int) -> list[Status]:
        """Return the status of the fused field, and then that of each magnetometer."""
        assert self._stage.magnetometers is not None
        status = self._stage.magnetometers.status()
        values = {"absolute": status.is_absolute}
        result = [Status(OK if status.is_absolute else WARN, status.summary, values, "heading")]
        found = self._stage.magnetometer_set_up + status.findings
        for each, topic in zip(status.magnetometers, self._topics, strict=True):
            topic.tick(now)
            own = [_explained(f, topic, now) for f in found if f.sensor == each.name]
            for finding in own:
                if finding.fault and now - self._node.running_since > DISCOVERY_TIME:
                    text = f"{finding.sensor}: {finding.message}"
                    self._node.tell((finding.sensor, finding.code), text, now)
            result.append(_status(each, own, topic.received))
        return result


def _explained(finding: Finding, topic: SideTopic, now: int) -> Finding:
    """Say why a magnetometer is silent, if the graph of the topics shows it."""
    problem = finding.code == MagnetometerState.SILENT.value and topic.problem(now)
    return replace(finding, message=f"It is silent: {problem}") if problem else finding


def _status(magnetometer: MagnetometerStatus, found: list[Finding], received: int) -> Status:
    values = {
        "findings": " ".join(finding.code for finding in found),
        "received": received,
        "heading_sigma": magnetometer.heading_sigma,
        "hard_iron": " ".join(f"{value:.3g}" for value in magnetometer.hard_iron),
        "soft_iron": magnetometer.soft_iron,
        "axes": " ".join(magnetometer.axes),
        "lag": magnetometer.lag,
        "iron_changes": magnetometer.iron_changes,
    }
    text = " ".join(finding.message for finding in found) or "In use."
    return Status(WARN if found else OK, text, values, magnetometer.name)
