"""virtual_imu_node: K Imu topics in, imu_array/data_raw out."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.calibration.record import Calibration
from imu_array_ros.core.fusion.health.findings import INFORMATION
from imu_array_ros.core.fusion.virtual_imu import SensorStatus
from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_for, robot_for
from imu_array_ros.files.output import OutputFile
from imu_array_ros.files.ownership import SAVING
from imu_array_ros.files.parameters import VirtualImuParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, STREAM, ArrayNode, Batch
from imu_array_ros.nodes.board import Board
from imu_array_ros.nodes.keeper import Keeper
from imu_array_ros.nodes.magnetometers import Magnetometers
from imu_array_ros.nodes.outlet import Outlet
from imu_array_ros.nodes.sensor_inputs import Input, SensorInputs
from imu_array_ros.nodes.set_up import choose_sensors
from imu_array_ros.nodes.status import ERROR, OK, WARN, Status
from imu_array_ros.pipeline.stages import FusionStage
from imu_array_ros.wire import codec, topics

DISCOVERY_TIME = 5 * SECOND
PAUSED = "The /clock is paused, so no data comes. Resume the simulation or the replay."


class VirtualImuNode(ArrayNode):
    CHANGEABLE = (
        *("topics", "disabled_topics", "ignore_absent", "calibration_file", "save_calibration_to"),
        *("weighting", "min_sensors", "max_wait", "learn_mounting"),
    )
    WATCHED = (topics.ALIGNMENT, topics.ODOM)

    def __init__(self, overrides: dict[str, Any] | None = None) -> None:
        super().__init__("virtual_imu", overrides)
        self.settings = settings = self.read_parameters(VirtualImuParameters)
        self._inputs = SensorInputs(self, settings.queue_depth)
        self._board, self._tree = Board(), FrameTree()
        self._pitch_remarks: list[Finding] = []
        self._saved: list[str] = []
        self._clock_skew = self._resumed_at = 0
        self._published, self._last_out, self._counted = 0, (0, 0), (self.started_at, 0)
        self._encoder = codec.ImuEncoder(settings.frame_id)
        chosen = choose_sensors(settings, self.names, ())
        self._stage = FusionStage(chosen.sensors, chosen.settings, None, self._stamp_at)
        self.imu = self._stage.imu
        self.outlet = Outlet(self.create_publisher(Imu, topics.DATA_RAW, STREAM))
        self._noise = self.create_publisher(Float64MultiArray, topics.NOISE, LATCHED)
        self._spread = self.create_publisher(Float64MultiArray, topics.GAIN_SPREAD, LATCHED)
        self._magnetometers: Magnetometers | None = None
        self.change(settings, set(self.CHANGEABLE))
        if settings.magnetometer_topics:
            self._magnetometers = Magnetometers(self, settings, self._stage)
        self._publish_slow_errors()
        self.create_service(Trigger, "~/save_calibration", self._on_save)
        self._keeper = Keeper(self)
        self.follow_transforms(self.on_transforms)

    def change(self, settings: VirtualImuParameters, names: set[str]) -> None:
        settings, sensors, disabled, ignored = choose_sensors(settings, self.names, names)
        if names & {"topics", "calibration_file"}:
            file = settings.calibration_file
            self._calibration, self._set_up = calibration_for(
                file, sensors, self.names.calibration_key
            )
            if self._magnetometers and "calibration_file" in names:
                self._magnetometers.load(file)
            for finding in self._set_up:
                self._log(finding, time.monotonic_ns())
            self.get_logger().info(f"Fusing {', '.join(sensors)}")
        self._disabled = disabled
        self._inputs.set(settings.topics, [sensors.index(name) for name in ignored])
        self.imu.reconfigure(sensors, settings, self._with_transforms(sensors), disabled)
        self._publish()

    def _stamp_at(self, arrival: int) -> int:
        return arrival + self._clock_skew

    @property
    def awaited(self) -> int | None:
        sensor = self.imu.awaited
        return None if sensor is None else self._inputs.index_of.get(sensor)

    def consume(self, batch: Batch) -> None:
        push, inputs = self.imu.push, self._inputs.open
        for message in batch:
            index, data, arrival = message
            source = inputs[index]
            try:
                stamp, row = source.decode(data)
            except codec.UNREADABLE:
                text = f"It sent a message that is not a valid {source.kind}. Check its publisher."
                self._notice(Finding(self.imu.names[source.sensor], "unreadable", text), arrival)
                continue
            if not source.received:
                self._welcome(source, stamp, data)
            source.received += 1
            source.last, self.heard_at = message, arrival
            push(source.sensor, stamp, row, arrival)
        self._publish()

    def _welcome(self, source: Input, stamp: int, data: bytes) -> None:
        self.read_clock(time.monotonic_ns())
        if abs(stamp - time.time_ns()) < SECOND:
            self.imu.receiver.may_be_replay = False
        self._stage.frames.setdefault(self.imu.names[source.sensor], codec.imu_frame(data))
        self._apply_transforms()

    def stalled(self, seconds: float) -> None:
        self._resumed_at = time.monotonic_ns()
        super().stalled(seconds)

    def idle(self, now: int) -> None:
        self.imu.flush(now)
        self._publish()

    def finish(self) -> None:
        self.imu.flush()
        self._publish()

    def _publish(self) -> None:
        for stamps, rows, told in self.imu.take():
            if told is not self._encoder.told:
                self._encoder = codec.ImuEncoder(self.settings.frame_id, told)
            for i, row in enumerate(rows):
                self.outlet.send(self._encoder.encode(stamps[i], row[:6], row[6:12]))
            if self._magnetometers:
                self._magnetometers.follow(stamps, rows, told)
            else:
                self._stage.follow(stamps, rows, told)
            self._published += len(stamps)
            self._last_out = stamps[-1], time.monotonic_ns()
        self.imu.learn()

    def on_transforms(self, message: Any) -> None:
        for transform in message.transforms:
            self._tree.add_message(transform)
        self._apply_transforms()

    def _with_transforms(self, names: list[str]) -> Calibration:
        frames = {name: frame for name, frame in self._stage.frames.items() if name in names}
        calibration = self._tree.complete(self._calibration, frames, self.settings.frame_id)
        self._applied = repr(calibration)
        return calibration

    def _apply_transforms(self) -> None:
        before, calibration = self._applied, self._with_transforms(self.imu.names)
        if self._applied != before:
            self.imu.reconfigure(self.imu.names, self.imu.settings, calibration, self._disabled)

    def _on_save(self, request: Any, response: Any) -> Any:
        """Replace no file but one that this very node has saved."""
        target, loaded = self.settings.save_calibration_to, self.settings.calibration_file
        path = Path(target).expanduser()
        try:
            if not target:
                raise ImuArrayError("Parameter 'save_calibration_to' is empty. Set it to a file.")
            if not self._published:
                raise ImuArrayError("Nothing has been learnt yet. Start the drivers first.")
            if path.exists() and target not in self._saved:
                raise ImuArrayError(f"{target} exists. Set save_calibration_to to a new file.")
            with OutputFile(
                path, SAVING, True, [Path(loaded).expanduser()] * bool(loaded)
            ).staged() as draft:
                draft.write_text(self._stage.learnt_text(robot_for(loaded), self._keeper.lessons))
            self._saved.append(target)
            response.success, response.message = True, f"Saved to {target}."
        except (ImuArrayError, OSError, ValueError) as error:
            response.success, response.message = False, str(error)
        return response

    def read_clock(self, now: int) -> None:
        super().read_clock(now)
        self._clock_skew = self.clock_reading - time.monotonic_ns()

    def tick(self, now: int) -> None:
        while self.imu.events:
            event = self.imu.events.popleft()
            if event.began and event.finding.code != "silent":  # `_findings` finds out why
                self._notice(event.finding, now)
            self.report_soon()
        self._inputs.subscribe()
        self._keeper.tick()
        super().tick(now)

    def _notice(self, finding: Finding, now: int) -> None:
        self._board.post(finding, now)
        if finding.code != "zero_row":  # most Xsens sensors start with one
            self._log(finding, now)

    def _log(self, finding: Finding, now: int) -> None:
        text = f"{finding.sensor}: {finding.message}" if finding.sensor else finding.message
        self.tell((finding.sensor, finding.code), text, now)

    def _findings(self, now: int) -> list[Finding]:
        # The sensors are silent only if the node has listened for long enough to tell.
        has_listened = now - self._resumed_at > SECOND
        found = self._set_up + self.imu.findings(now if has_listened else None)
        names, is_quiet = self.imu.names, now - self.imu.receiver.last_arrival > SECOND
        if self.clock_stands(now) and self.clock_reading and has_listened and is_quiet:
            return [Finding(None, "paused", PAUSED)]
        for i, finding in enumerate(found):
            if finding.sensor in names and finding.code == "silent":
                name = str(finding.sensor)
                found[i] = self._inputs.explain_silence(names.index(name), name) or finding
            # Before drivers are up, or a replay has started, silence is no news for the log.
            if finding.fault and now - self.running_since > DISCOVERY_TIME:
                self._log(found[i], now)
        return [f for f in self._board.shown(found, now) if f.sensor in (None, *names)]

    def _remarks(self) -> list[Finding]:
        """Return what matters only to some consumers. It is logged once, and changes no level."""
        before, self._pitch_remarks = self._pitch_remarks, self._stage.frame_pitch.findings()
        if self._pitch_remarks and not before:
            self._log(self._pitch_remarks[0], time.monotonic_ns())
        return self._pitch_remarks

    def _publish_slow_errors(self) -> None:
        slow = self.imu.slow_errors()
        self._noise.publish(messages.from_slow_errors(slow))
        self._spread.publish(messages.from_array(np.array(slow.gain_spread), "x,y,z"))

    def statuses(self, now: int) -> list[Status]:
        self._publish_slow_errors()
        found, sensors = self._findings(now), self.imu.sensors()
        left_out = dict.fromkeys(f.sensor for f in found if f.fault and f.sensor)
        lossy = [f.sensor for f in found if f.code == "lossy" and f.sensor]
        (since, count), self._counted = self._counted, (now, self._published)
        flows = now - self._last_out[1] < 2 * SECOND
        in_use = flows * sum(sensor.in_use and sensor.name not in left_out for sensor in sensors)
        own = [finding for finding in found if finding.sensor is None]
        text = [f.message for f in own] + [f"Fusing {in_use} of {len(sensors)} sensors."]
        text += [f"Left out: {', '.join(left_out)}."] * bool(left_out)
        text += [f"Losing samples: {', '.join(lossy)}."] * bool(lossy)
        text += [remark.message for remark in self._remarks()]
        is_well = in_use and not (own or left_out or lossy)
        level = ERROR if any(f.fault for f in own) else OK if is_well else WARN
        values = {
            "sensors_in_use": in_use,
            "published": self._published,
            "runs": self.imu.runs,
            "rate_hz": (self._published - count) * SECOND / max(now - since, 1),
            "latency": self._age(*self._last_out) if flows else float("nan"),
        }
        statuses = [Status(level, " ".join(text), values)] + [
            self._sensor_status(k, sensor, [f for f in found if f.sensor == sensor.name])
            for k, sensor in enumerate(sensors)
        ]
        return statuses + (self._magnetometers.statuses(now) if self._magnetometers else [])

    def _age(self, stamp: int, then: int) -> float:
        return (self._stamp_at(then) - stamp) / SECOND

    def _sensor_status(self, k: int, sensor: SensorStatus, found: list[Finding]) -> Status:
        inputs, delay = self._inputs.of(k), float("nan")
        if last := inputs[0].last:
            delay = self._age(inputs[0].decode(last[1])[0], last[2])
            if inputs[0].triad is None:
                self.imu.stated[sensor.name] = codec.stated_variances(last[1])
        values = {
            "findings": " ".join(finding.code for finding in found),
            "received": sum(each.received for each in inputs),
            "rate_hz": sensor.rate,
            "used_share": sensor.used_share,
            "loss": sensor.loss,
            "delay": delay,
            "lag": sensor.lag,
            "gyro_weight": sensor.weights[:3].mean(),
            "accel_weight": sensor.weights[3:].mean(),
            "gyro_bias_weight": sensor.bias_weights[:3].mean(),
            "accel_bias_weight": sensor.bias_weights[3:].mean(),
            "gyro_bias_walk": sensor.bias_walks[0],
            "accel_bias_walk": sensor.bias_walks[1],
            "gyro_noise_density": sensor.density[:3].mean(),
            "accel_noise_density": sensor.density[3:].mean(),
        }
        text = " ".join(finding.message for finding in found)
        level = WARN if any(finding.code not in INFORMATION for finding in found) else OK
        usual = (
            "In use."
            if sensor.in_use
            else "Not in use yet. Its offset and its noise are being learnt."
        )
        return Status(level, text or usual, values, sensor.name)
