"""alignment_node: tilt and bias, and the fused stream with an attitude and without the bias."""

import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from imu_array_ros.core.navigation.alignment import Alignment, Bias
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.types import SECOND, Array, Continuity, Row
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import AlignmentParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, STREAM
from imu_array_ros.nodes.consumer import SHARED, ConsumerNode
from imu_array_ros.nodes.keeper import BiasMemory
from imu_array_ros.nodes.outlet import Outlet
from imu_array_ros.nodes.status import OK, WARN, Status
from imu_array_ros.pipeline.stages import alignment_stage
from imu_array_ros.wire import codec, topics


class AlignmentNode(ConsumerNode):
    CHANGEABLE = (*SHARED, "learn_bias", "duration", "require_rest")
    WATCHED = (topics.NOISE,)

    def __init__(self, overrides: dict[str, Any] | None = None) -> None:
        super().__init__("alignment", overrides)
        self.settings = self.read_parameters(AlignmentParameters)
        stage = alignment_stage(self.settings)
        self.aligner = stage.core
        self._alignment: Alignment | None = None
        self._bias: Bias | None = None
        self._encoder: codec.ImuEncoder | None = None
        self._restarts = self._recoveries = 0
        self._ready: bool | None = None
        self._pose_out = self.create_publisher(PoseWithCovarianceStamped, topics.ALIGNMENT, LATCHED)
        self._bias_out = self.create_publisher(Imu, topics.BIAS, LATCHED)
        self.outlet = Outlet(self.create_publisher(Imu, topics.DATA, STREAM))
        self.create_service(Trigger, "~/restart", self._on_restart)
        self._ready_out = self.create_publisher(Bool, topics.READY, LATCHED)
        self._memory = BiasMemory(self, self.aligner)
        self.connect(stage)

    def on_sample(self, stamp: int, values: Row, variances: Row, told: Continuity) -> None:
        aligner = self.aligner
        self._memory.recall(told.runs)
        if not aligner.update(stamp, values, variances, told):
            return
        if aligner.bias is not self._bias and aligner.alignment and aligner.bias:
            self._announce(aligner.alignment, aligner.bias)
        if self.is_heard:
            self._encoder = self._encoder or codec.ImuEncoder(self.frame)
            values, variances, quat = aligner.corrected(values, variances)
            orientation = (*quat, *aligner.covariance)
            self.outlet.send(self._encoder.encode(stamp, values, variances, orientation))

    def set_pose(self, position: Row, yaw: float, covariance: Array) -> None:
        if not self.aligner.set_heading(yaw, covariance[5, 5]):
            raise ImuArrayError(
                f"There is no attitude yet. Send the pose again when {topics.READY} is true."
            )

    def tick(self, now: int) -> None:
        aligner = self.aligner
        ready = aligner.ready and now - self.heard_at < SECOND
        if (ready, aligner.restarts) != (self._ready, self._restarts):
            self.report_soon()
        if ready != self._ready:
            self._ready_out.publish(Bool(data=ready))
        if ready:
            self._memory.send(now, self.told.runs)
        recoveries = aligner.recoveries
        if recoveries > self._recoveries:
            self.warn(
                "recovery",
                "The measurements showed that the attitude was wrong. It is being found again, and"
                " its covariance is large meanwhile. If this happens again, check for clipping,"
                " shocks and a gyro that warms up fast.",
            )
        self._ready, self._restarts, self._recoveries = ready, aligner.restarts, recoveries
        super().tick(now)

    def _announce(self, alignment: Alignment, bias: Bias) -> None:
        self._bias = bias
        self._bias_out.publish(messages.from_bias(bias, self.frame))
        if alignment is not self._alignment:
            self._alignment = alignment
            self._pose_out.publish(messages.from_alignment(alignment, self.settings.odom_frame))
            roll, pitch, _ = map(math.degrees, rpy_from_mat(alignment.mat_nb))
            self.get_logger().info(f"Aligned: roll {roll:.2f} deg, pitch {pitch:.2f} deg")
            self.report_soon()

    def _on_restart(self, request: Any, response: Any) -> Any:
        self.aligner.restart()
        self.report_soon()
        response.success = True
        response.message = f"Aligning again. Keep the array still for {self.settings.duration:g} s."
        return response

    def statuses(self, now: int) -> list[Status]:
        aligner, problem = self.aligner, self.input_problem(now)
        text = f"Waiting for rest: {aligner.rested:.1f} of {self.settings.duration:g} s."
        if aligner.alignment:
            text = "Aligned." if aligner.alignment.at_rest else "Aligned in motion."
        elif aligner.has_attitude:
            text = f"The attitude is published. {text}"
        if aligner.has_attitude and not aligner.ready:
            text = f"The tilt is settling. {text}"
        values = {
            "aligned": aligner.alignment is not None,
            "ready": self._ready,
            "tilt_sigma": math.sqrt(sum(aligner.covariance[:5:4])) or math.inf,
            "restarts": aligner.restarts,
            "refinements": aligner.refinements,
            "clock_jumps": aligner.clock.clock_jumps,
            "clock_steps": aligner.clock.clock_steps,
            "outages": aligner.outages,
            "dropped": self.dropped,
        }
        advice = aligner.problem
        if aligner.alignment and not aligner.alignment.at_rest and aligner.motion:
            advice = f"The robot has not stopped yet: {aligner.motion}."
        if advice and aligner.ins is None:
            self.tell("problem", advice, now)
        if aligner.ins:
            values["vertical_bias_sigma"] = aligner.ins.vertical_bias_sigma
        warnings = self.warnings(now)
        level = OK if aligner.ready and not problem and not warnings else WARN
        message = " ".join(filter(None, [text, problem, *warnings, advice]))
        return [Status(level, message, values | self.aid_values())]
