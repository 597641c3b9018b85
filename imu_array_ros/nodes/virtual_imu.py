"""virtual_imu_node: K Imu topics in, imu_array/data_raw out."""

import time
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.fusion.virtual_imu import SensorStatus, VirtualImu
from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_for
from imu_array_ros.files.parameters import VirtualImuParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import ERROR, LATCHED, NOTICE_TIME, OK, STREAM, WARN, ArrayNode, Batch
from imu_array_ros.wire import codec, topics

DISCOVERY_TIME = 5 * SECOND


class VirtualImuNode(ArrayNode):
    def __init__(self, overrides: dict[str, Any] | None = None) -> None:
        super().__init__("virtual_imu", overrides)
        self.settings = settings = self.read_parameters(VirtualImuParameters)
        given = [self.full_name(topic, "topics") for topic in settings.topics if topic]
        self.names = [self.resolve_topic_name(name) for name in given]
        for output in map(self.resolve_topic_name, topics.OUTPUTS):
            if output in self.names:
                raise ImuArrayError(
                    f"Parameter 'topics' includes {output}, which is an output of the array and"
                    " would feed back. Remove it."
                )
        self._calibration, self._set_up = calibration_for(
            settings.calibration_file, self.names, self._resolve
        )
        self._clock_skew = self._clock_reading = self._clock_moved_at = 0
        self.imu = VirtualImu(self.names, settings, self._calibration, self._stamp_at)
        self._encode = codec.ImuEncoder(settings.frame_id).encode
        self._output = self.create_publisher(Imu, topics.DATA_RAW, STREAM)
        self._noise = self.create_publisher(Float64MultiArray, topics.NOISE, LATCHED)
        self._noise.publish(messages.from_slow_errors(self.imu.slow_errors()))
        self._notices: dict[tuple[str | None, str], tuple[Finding, int]] = {}
        self._frames: dict[str, str] = {}
        self._tree = FrameTree()
        self._applied = repr(self._calibration)
        self._published = 0
        for finding in self._set_up:
            self._notice(finding, self.started_at)
        self._received = [0] * len(self.names)
        with suppress(ImportError):
            from tf2_msgs.msg import TFMessage

            self.create_subscription(
                TFMessage, "/tf_static", self.on_transforms, messages.TF_STATIC
            )
        self.subscribe_raw(given, settings.queue_depth)
        self.get_logger().info(f"Fusing {', '.join(self.names)}")

    def _resolve(self, name: str) -> str:
        try:
            return str(self.resolve_topic_name(self.full_name(name, "calibration_file")))
        except ImuArrayError:
            return name

    def _stamp_at(self, arrival: int) -> int:
        return arrival + self._clock_skew

    @property
    def awaited(self) -> int | None:
        return self.imu.awaited

    def consume(self, batch: Batch) -> None:
        push, decode, received = self.imu.push, codec.decode_imu, self._received
        for k, data, arrival in batch:
            try:
                stamp, row = decode(data)
            except codec.UNREADABLE:
                text = "It sent bytes that are no sensor_msgs/Imu. Check its publisher."
                self._notice(Finding(self.names[k], "unreadable", text), arrival)
                continue
            if not received[k]:
                self._frames[self.names[k]] = codec.imu_frame(data)
                self._read_clock()
                self._apply_transforms()
            received[k] += 1
            push(k, stamp, row, arrival)
        self._publish()

    def idle(self, now: int) -> None:
        self.imu.flush(now)
        self._publish()

    def finish(self) -> None:
        self.imu.flush()
        self._publish()

    def _publish(self) -> None:
        stamps, table = self.imu.drain()
        if stamps:
            for stamp, row in zip(stamps, table.tolist(), strict=True):
                self._output.publish(self._encode(stamp, row[:6], row[6:12]))
            self._published += len(stamps)
            self.imu.learn()

    def on_transforms(self, message: Any) -> None:
        for transform in message.transforms:
            self._tree.add_message(transform)
        self._apply_transforms()

    def _apply_transforms(self) -> None:
        frames = {name: self._frames[name] for name in self.names if name in self._frames}
        calibration = self._tree.complete(self._calibration, frames, self.settings.frame_id)
        if repr(calibration) != self._applied:
            self._applied = repr(calibration)
            self.imu.recalibrate(calibration)

    def _read_clock(self) -> None:
        reading, now = self.get_clock().now().nanoseconds, time.monotonic_ns()
        if reading != self._clock_reading:
            self._clock_reading, self._clock_moved_at = reading, now
        self._clock_skew = reading - now

    def tick(self, now: int) -> None:
        while self.imu.events:
            event = self.imu.events.popleft()
            if event.began and event.finding.code != "silent":  # `_findings` finds out why
                self._notice(event.finding, now)
            self.report_soon()
        self._read_clock()
        super().tick(now)

    def _notice(self, finding: Finding, now: int) -> None:
        """Log it, and keep it in the diagnostics long enough to be seen."""
        if finding.code != "zero_row":  # most Xsens sensors start with one
            text = f"{finding.sensor}: {finding.message}" if finding.sensor else finding.message
            self.tell((finding.sensor, finding.code), text, now)
        if not finding.fault:
            self._notices[finding.sensor, finding.code] = finding, now + NOTICE_TIME

    def _explain_silence(self, name: str) -> Finding | None:
        kinds = {info.topic_type for info in self.get_publishers_info_by_topic(name)}
        if codec.IMU_TYPE in kinds:
            return None
        if kinds:
            text = f"It is published as {min(kinds)}, not sensor_msgs/msg/Imu. Choose an Imu topic."
            return Finding(name, "wrong_type", text, True)
        ours = {*self.names, *map(self.resolve_topic_name, topics.OUTPUTS)}
        graph = self.get_topic_names_and_types()
        others = [t for t, kinds in graph if codec.IMU_TYPE in kinds and t not in ours]
        similar = ", ".join(get_close_matches(name, others, n=4, cutoff=0.0))
        cure = f"Similar Imu topics: {similar}." if similar else "Check ROS_DOMAIN_ID too."
        text = (
            f"It is silent: nobody publishes this topic. Start its driver, or fix the name. {cure}"
        )
        return Finding(name, "no_publisher", text, True)

    def _findings(self, now: int) -> list[Finding]:
        self._notices = {key: held for key, held in self._notices.items() if held[1] > now}
        found = {key: finding for key, (finding, _) in self._notices.items()}
        # Before drivers are up, or while a replay's clock stands, silence is no news for the log.
        clock_runs = now - self._clock_moved_at < SECOND // 2
        due = now - self.started_at > DISCOVERY_TIME and clock_runs
        for finding in self._set_up + self.imu.findings(now):
            if finding.sensor and finding.code == "silent":
                finding = self._explain_silence(finding.sensor) or finding
            found[finding.sensor, finding.code] = finding
            if finding.fault and due:
                self._notice(finding, now)
        return sorted(found.values(), key=lambda finding: not finding.fault)

    def statuses(self, now: int) -> list[DiagnosticStatus]:
        self._noise.publish(messages.from_slow_errors(self.imu.slow_errors()))
        found, sensors = self._findings(now), self.imu.sensors()
        left_out = dict.fromkeys(f.sensor for f in found if f.fault and f.sensor)
        in_use = sum(sensor.in_use and sensor.name not in left_out for sensor in sensors)
        own = [finding for finding in found if finding.sensor is None]
        text = [f.message for f in own] + [f"Fusing {in_use} of {len(sensors)} sensors."]
        if left_out:
            text.append(f"Left out: {', '.join(left_out)}.")
        level = ERROR if any(f.fault for f in own) else WARN if own or left_out else OK
        values = {"sensors_in_use": in_use, "published": self._published, "runs": self.imu.runs}
        return [self.status(level, " ".join(text), values)] + [
            self._sensor_status(sensor, count, [f for f in found if f.sensor == sensor.name])
            for sensor, count in zip(sensors, self._received, strict=True)
        ]

    def _sensor_status(self, sensor: SensorStatus, count: int, found: list[Finding]) -> Any:
        values = {
            "findings": " ".join(finding.code for finding in found),
            "received": count,
            "rate_hz": sensor.rate,
            "used_share": sensor.used_share,
            "gyro_weight": sensor.weights[:3].mean(),
            "accel_weight": sensor.weights[3:].mean(),
            "gyro_noise_density": sensor.density[:3].mean(),
            "accel_noise_density": sensor.density[3:].mean(),
        }
        text = " ".join(finding.message for finding in found)
        level = WARN if any(finding.code != "zero_row" for finding in found) else OK
        usual = "In use." if sensor.in_use else "Joining: its offset and noise are being learnt."
        return self.status(level, text or usual, values, sensor.name)
