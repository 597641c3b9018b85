"""alignment_node: tilt and bias from rest, and the fused stream with the bias removed."""

import math
from dataclasses import replace
from operator import sub
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.alignment import Alignment, Bias
from imu_array_ros.core.rotations import rpy_from_mat
from imu_array_ros.core.types import Row
from imu_array_ros.files.parameters import AlignmentParameters
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.base import LATCHED, OK, STREAM, WARN
from imu_array_ros.nodes.consumer import ConsumerNode
from imu_array_ros.wire import codec, topics


class AlignmentNode(ConsumerNode):
    def __init__(self, overrides: dict[str, Any] | None = None) -> None:
        super().__init__("alignment", overrides)
        self.settings = self.read_parameters(AlignmentParameters)
        self.aligner = Aligner(self.settings)
        self._alignment: Alignment | None = None
        self._bias: Bias | None = None
        self._restarts = 0
        self._pose_out = self.create_publisher(PoseWithCovarianceStamped, topics.ALIGNMENT, LATCHED)
        self._bias_out = self.create_publisher(Imu, topics.BIAS, LATCHED)
        self._data_out = self.create_publisher(Imu, topics.DATA, STREAM)
        self.create_service(Trigger, "~/restart", self._on_restart)
        self.add_on_set_parameters_callback(self._on_parameters)
        self.connect(self.aligner, self.settings)

    def on_sample(self, stamp: int, values: Row, variances: Row) -> None:
        aligner = self.aligner
        aligner.update(stamp, values, variances)
        if aligner.restarts != self._restarts:
            self._restarts = aligner.restarts
            self.report_soon()
        if aligner.bias is None or aligner.alignment is None or aligner.orientation is None:
            return
        if aligner.bias is not self._bias:
            self._announce(aligner.alignment, aligner.bias)
        w, x, y, z = aligner.orientation.ins.strapdown.quat_nb
        orientation = (x, y, z, w, *aligner.orientation.covariance)
        corrected = list(map(sub, values, self._offsets))
        self._data_out.publish(self._encoder.encode(stamp, corrected, variances, orientation))

    def _announce(self, alignment: Alignment, bias: Bias) -> None:
        self._bias, self._offsets = bias, [*bias.gyro.tolist(), *bias.accel.tolist()]
        self._bias_out.publish(messages.from_bias(bias, self.frame))
        if alignment is not self._alignment:
            self._alignment, self._encoder = alignment, codec.ImuEncoder(self.frame)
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

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        for parameter in parameters:
            if parameter.name == "learn_bias":
                self.aligner.settings = replace(self.settings, learn_bias=bool(parameter.value))
        return SetParametersResult(successful=True)

    def statuses(self, now: int) -> list[DiagnosticStatus]:
        aligner = self.aligner
        problem = f"{self.input_problem(now)} {aligner.problem}".strip()
        waiting = f"Waiting for rest: {aligner.rested:.1f} of {self.settings.duration:g} s."
        values = {
            "aligned": aligner.alignment is not None,
            "restarts": aligner.restarts,
            "refinements": aligner.refinements,
            "clock_jumps": aligner.clock_jumps,
            "dropped": self.dropped,
        }
        if aligner.problem and not aligner.alignment:
            self.tell("problem", aligner.problem, now)
        level = OK if aligner.alignment and not self.input_problem(now) else WARN
        text = f"{'Aligned.' if aligner.alignment else waiting} {problem}".strip()
        return [self.status(level, text, values)]
