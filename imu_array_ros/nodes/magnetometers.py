"""The virtual IMU's magnetometers: `magnetometer_topics` in, imu_array/mag out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sensor_msgs.msg import MagneticField

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic.array import STEP, MagnetometerArray
from imu_array_ros.core.magnetic.carriers import carrier_name, carriers
from imu_array_ros.core.magnetic.status import MagnetometerStatus, State
from imu_array_ros.core.types import SECOND, Array, Continuity, Finding, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import magnetometers_for
from imu_array_ros.files.parameters import VirtualImuParameters
from imu_array_ros.nodes.base import ArrayNode, best_effort
from imu_array_ros.nodes.status import OK, WARN, Status
from imu_array_ros.wire import codec, magnetic_field, topics

DISCOVERY_TIME = 5 * SECOND
"""Until then, a silent magnetometer is no news for the log."""


class Magnetometers:
    """Call `update` with the fused samples, and `statuses` once a second.

    The subscriptions wake nobody. They are read when the next fused field is due.
    """

    def __init__(
        self,
        node: ArrayNode,
        settings: VirtualImuParameters,
        imu: VirtualImu,
        imu_frames: Mapping[str, str],
        resolve: Callable[[str], str],
    ) -> None:
        self._node, self._imu, self._imu_frames, self._resolve = node, imu, imu_frames, resolve
        self._frame_id, self._depth = settings.frame_id, settings.queue_depth
        given = [node.full_name(t, "magnetometer_topics") for t in settings.magnetometer_topics]
        self._names = [node.resolve_topic_name(topic) for topic in given]
        self._check_names()
        self._frames = [""] * len(given)
        self._received = [0] * len(given)
        self._stamp = 0
        self.load(settings.calibration_file)
        self._publisher = node.create_publisher(MagneticField, topics.MAG, 100)
        self._subscriptions = [
            node.create_subscription(
                MagneticField,
                topic,
                partial(self._take, index),
                best_effort(self._depth),
                callback_group=node.input_group,
                raw=True,
            )
            for index, topic in enumerate(given)
        ]

    def _check_names(self) -> None:
        for name in self._names:
            if name == self._node.resolve_topic_name(topics.MAG):
                problem = "which is an output of the array and would feed back"
            elif self._names.count(name) > 1:
                problem = "twice, which would count it double"
            else:
                continue
            raise ImuArrayError(
                f"Parameter 'magnetometer_topics' names {name}, {problem}. Remove it."
            )

    def load(self, calibration_file: str) -> None:
        """Start afresh from this file; or raise, having changed nothing."""
        calibration, self._set_up = magnetometers_for(calibration_file, self._names, self._resolve)
        self.array = MagnetometerArray(self._names, calibration)
        self._mount()

    def update(
        self, stamps: list[int], rows: Array | Sequence[Row], continuity: Continuity
    ) -> None:
        previous, self._stamp = self._stamp, stamps[-1]
        if self._stamp // STEP != previous // STEP:
            self._read()
        for field in self.array.update(stamps, rows, continuity):
            self._publisher.publish(magnetic_field.encode(field, self._frame_id))

    def _read(self) -> None:
        if not self._node.input_group.direct:
            return  # the standard executor calls `_take` itself
        for index, subscription in enumerate(self._subscriptions):
            for _ in range(self._depth):
                if not (taken := subscription.handle.take_message(MagneticField, True)):
                    break
                self._take(index, taken[0])

    def _take(self, index: int, data: bytes) -> None:
        try:
            stamp, raw = magnetic_field.decode_raw(data)
        except codec.UNREADABLE:
            return
        self._received[index] += 1
        if self._received[index] == 1:
            self._frames[index] = codec.imu_frame(data)
            self._mount()
        self.array.push(index, stamp or self._stamp, raw)

    def _mount(self) -> None:
        imu_frames = {name: self._imu_frames.get(name, "") for name in self._imu.names}
        names = map(partial(carrier_name, imu_frames=imu_frames), self._names, self._frames)
        self.array.mount(carriers(self._imu, list(names)))

    def statuses(self, now: int) -> list[Status]:
        """Return the status of the fused field, and then that of each magnetometer."""
        self._mount()
        status = self.array.status()
        present = [self._explained(finding) for finding in status.findings]
        for finding in present:
            if finding.fault and now - self._node.started_at > DISCOVERY_TIME:
                text = f"{finding.sensor}: {finding.message}"
                self._node.tell((finding.sensor, finding.code), text, now)
        values = {"absolute": status.is_absolute}
        result = [Status(OK if status.is_absolute else WARN, status.summary, values, "heading")]
        for each, received in zip(status.magnetometers, self._received, strict=True):
            own = [finding for finding in self._set_up + present if finding.sensor == each.name]
            result.append(_status(each, own, received))
        return result

    def _explained(self, finding: Finding) -> Finding:
        """Say why a magnetometer is silent, if the graph of the topics shows it."""
        if finding.code != State.SILENT.value:
            return finding
        publishers = self._node.get_publishers_info_by_topic(finding.sensor)
        kinds = {info.topic_type for info in publishers}
        if not kinds:
            text = "It is silent: nobody publishes this topic. Start its driver, or fix the name."
        elif magnetic_field.FIELD_TYPE not in kinds:
            text = f"It is published as {min(kinds)}. Choose a sensor_msgs/MagneticField topic."
        else:
            return finding
        return Finding(finding.sensor, finding.code, text, fault=True)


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
