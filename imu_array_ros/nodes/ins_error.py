"""ins_error_node: dead reckoning, with the mean and covariance of its 15 errors."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from imu_array_ros.core.navigation.coasting import Coasting
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.navigator import NavigatorState
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND, Array, Continuity, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import InsParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, STREAM
from imu_array_ros.nodes.consumer import SHARED, ConsumerNode
from imu_array_ros.nodes.keeper import PoseMemory
from imu_array_ros.nodes.map_outputs import MapOutputs
from imu_array_ros.nodes.outlet import Outlet
from imu_array_ros.nodes.set_up import transform_message
from imu_array_ros.nodes.status import OK, WARN, Status
from imu_array_ros.pipeline.stages import ins_stage
from imu_array_ros.wire import topics
from imu_array_ros.wire.odometry import OdometryWriter

LOOK_PERIOD, SILENT_LOOKS = SECOND // 11, 5
"""If the node finds no new sample so many times in a row, the wheels alone carry the pose.
Looks are counted, and not seconds, so that a pause of this node is no silence."""


class InsErrorNode(ConsumerNode):
    CHANGEABLE = (*SHARED, "zero_velocity_updates", "error_rate")

    def __init__(self, overrides: dict[str, Any] | None = None) -> None:
        super().__init__("ins_error", overrides)
        self.settings = self.read_parameters(InsParameters)
        stage = ins_stage(self.settings)
        self.navigator = stage.core
        self._pose: PoseWithCovarianceStamped | None = None
        self._bias: Imu | None = None
        self._writer: OdometryWriter | None = None
        """There is one from the first published pose on."""
        self._has_started = False
        self._errors_at = self._look_at = self._silent_looks = self._last_heard = 0
        self._coasting: Coasting | None = None
        self._memory = PoseMemory(self, self.navigator)
        self.outlet = Outlet(self.create_publisher(Odometry, topics.ODOM, STREAM))
        self._mean = self.create_publisher(Float64MultiArray, topics.ERROR_MEAN, 100)
        self._covariance = self.create_publisher(Float64MultiArray, topics.ERROR_COVARIANCE, 100)
        self._ellipsoid = self.create_publisher(Marker, topics.ELLIPSOID, 10)
        self._tf: Any = None
        if self.settings.publish_tf:
            self._tf = self.create_publisher(transform_message("publish_tf"), topics.TF, 100)
        self._map = MapOutputs(self, stage.core, self.settings) if self.settings.fix_topic else None
        self.create_subscription(
            PoseWithCovarianceStamped, topics.ALIGNMENT, self._on_pose, LATCHED
        )
        queued = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(Imu, topics.BIAS, self._on_bias, queued)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.connect(stage)

    @property
    def is_urgent(self) -> bool:
        return bool(self._tf or (self._map and self._map.is_heard)) or super().is_urgent

    @property
    def _child_frame(self) -> str:
        return str(self.settings.base_frame or self.frame)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._pose = message
        self._try_start()

    def _on_bias(self, message: Imu) -> None:
        self._bias = message
        if bias := messages.to_bias(message):
            self.navigator.recall(bias)
        self._try_start()

    def _try_start(self) -> None:
        """Start once the pose has its bias. The INS keeps that bias; later ones pass it by."""
        if self._pose is None or self._bias is None:
            return
        age = messages.stamp_of(self._bias) - messages.stamp_of(self._pose)
        # A refined bias is all that a node can get if it starts after the alignment.
        if age == 0 or (age > 0 and not self._has_started):
            if alignment := messages.to_alignment(self._pose, self._bias):
                self.navigator.start(alignment)
            self._pose, self._has_started = None, True
            self.report_soon()

    def on_sample(self, stamp: int, values: Row, variances: Row, told: Continuity) -> None:
        navigator = self.navigator
        if not navigator.update(stamp, values, variances, told) or navigator.ins is None:
            self._coasting = None
            return
        if self._writer is None and not self._begin_output(self.heard_at):
            return
        if self._coasting and self._coasting.has_covered(stamp):
            return
        self._coasting = None
        if self.is_heard and self._writer:
            self.outlet.send(self._writer.encode(stamp))
        if not 0 <= stamp - self._errors_at < 0.95 * SECOND / self.settings.error_rate:
            self._errors_at = stamp
            self._publish_errors(navigator.ins, stamp)
        if self._tf is not None:
            self._publish_transform(self._tf, stamp, navigator.solution)
        if self._map:
            self._map.publish(stamp, self._child_frame, self.heard_at)

    def _begin_output(self, now: int) -> OdometryWriter | None:
        """Return the writer of the poses, unless a kept pose may still come."""
        frames = self.settings.odom_frame, self._child_frame
        if self._memory.is_settled(now, frames):
            self._writer = OdometryWriter(self.navigator, *frames)
        return self._writer

    def tick(self, now: int) -> None:
        super().tick(now)
        if self._map:
            self._map.tick(now)
        if now >= self._look_at:
            self._look_at = now + LOOK_PERIOD
            self._keep_or_coast(now)

    def _keep_or_coast(self, now: int) -> None:
        """Have the pose kept while samples come, and carry it on by the wheels while none do."""
        navigator, writer = self.navigator, self._writer
        is_silent, self._last_heard = self.heard_at == self._last_heard, self.heard_at
        self._silent_looks = self._silent_looks + 1 if is_silent else 0
        if navigator.ins is None or not navigator.has_solution:
            return
        stamp = navigator.clock.stamp_at(navigator.ins.stamp)
        if writer is None:
            if is_silent and (writer := self._begin_output(now)):  # no sample would send this pose
                self.outlet.send(writer.encode(stamp))
        elif not is_silent:
            self._memory.send(writer.encode(stamp))
        elif self._silent_looks >= SILENT_LOOKS and navigator.odometry:
            self._coasting = self._coasting or Coasting(navigator)
            self._publish_coasting(self._coasting, writer)

    def _publish_coasting(self, coasting: Coasting, writer: OdometryWriter) -> None:
        message = None
        for stamp in coasting.stamps():
            message = writer.encode_other(stamp, coasting.solution, coasting.covariances)
            self.outlet.send(message)
            if self._tf is not None:
                self._publish_transform(self._tf, stamp, coasting.solution)
            if self._map:
                self._map.repeat_transform(stamp)
        if message:
            self._memory.send(message)

    def _publish_errors(self, ins: Ins, stamp: int) -> None:
        if self._mean.get_subscription_count():
            self._mean.publish(messages.from_array(self.navigator.error_mean, "state"))
        if self._covariance.get_subscription_count():
            self._covariance.publish(messages.from_array(ins.covariance, "row", "column"))
        if self._ellipsoid.get_subscription_count():
            head = messages.header(stamp, self.settings.odom_frame)
            position = self.navigator.solution.position_n
            spread = self.navigator.covariances().pose[:3, :3]
            self._ellipsoid.publish(messages.ellipsoid(head, position, spread))

    def _publish_transform(self, publisher: Any, stamp: int, solution: Solution) -> None:
        message = messages.transform(stamp, (self.settings.odom_frame, self._child_frame), solution)
        publisher.publish(publisher.msg_type(transforms=[message]))

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> None:
        if not self.navigator.set_pose(position, yaw, covariance):
            raise ImuArrayError(
                "The INS has not started, so it has no position. Send the pose again once it has."
            )

    def _on_reset(self, request: Any, response: Any) -> Any:
        outcome = self.navigator.reset()
        response.success = True
        response.message = outcome or "Nothing to reset: the INS is waiting for an alignment."
        return response

    def statuses(self, now: int) -> list[Status]:
        navigator, ins, problem = self.navigator, self.navigator.ins, self.input_problem(now)
        values: dict[str, Any] = {"clock_jumps": navigator.clock.clock_jumps}
        values["dropped"] = self.dropped
        if ins is not None:
            sigma = float(np.linalg.norm(navigator.sigmas()[:3]))
            text = f"Dead reckoning. The position has a sigma of {sigma:.3g} m."
            if navigator.state is NavigatorState.LISTENING:
                text = "The robot seems to stand, so the pose starts once the gyro bias is known."
            values |= {"position_sigma": sigma, "gaps": ins.gaps}
            values["zero_velocity_updates"] = navigator.zero_velocity_updates
        elif navigator.state is NavigatorState.STALE:
            text = (
                "The alignment is older than this node's data, so it is not used. The INS starts"
                " after 5 s of rest."
            )
        else:
            text = (
                "Waiting for the robot to rest or to stop. The status of the node 'alignment' says"
                " what is missing."
            )
        warnings = self.warnings(now)
        level = OK if ins and not problem and not warnings else WARN
        message = " ".join(filter(None, [text, problem, *warnings]))
        return [Status(level, message, values | self.aid_values())]
