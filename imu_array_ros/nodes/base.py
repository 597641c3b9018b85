"""What the three nodes share: parameters, raw Imu inputs, and diagnostics."""

import time
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Imu

from imu_array_ros.core.settings import Settings
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import DEFAULTS, check_name, is_typo
from imu_array_ros.wire import topics

S = TypeVar("S", bound=Settings)
Batch = list[tuple[int, bytes, int]]
"""Index of the input, serialised message, and time of arrival on the monotonic clock."""

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
STREAM = QoSProfile(depth=1000)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CHANGEABLE = ("learn_bias",)
NOTICE_TIME = 5 * SECOND
LOG_PAUSE = 60 * SECOND


def best_effort(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class InputGroup(ReentrantCallbackGroup):
    """Keeps the executor away from the inputs while the loop takes their messages itself."""

    direct = False

    def can_execute(self, entity: Any) -> bool:
        return not self.direct


class ArrayNode(Node):
    """The loop calls `consume` with input, `idle` when there is none, and `tick` regularly."""

    def __init__(self, name: str, overrides: dict[str, Any] | None = None) -> None:
        given = [Parameter(key, value=value) for key, value in (overrides or {}).items()]
        super().__init__(
            name, parameter_overrides=given, automatically_declare_parameters_from_overrides=True
        )
        self.inputs: list[Any] = []
        self.input_group = InputGroup()
        self.depth = 0
        self.started_at = time.monotonic_ns()
        self.overloaded_until = 0
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._report_at = 0
        self._logged: dict[object, int] = {}

    def read_parameters(self, kind: type[S]) -> S:
        """Check what was given, then declare each parameter with its description and range."""
        given = {name: p.value for name, p in self.get_parameters_by_prefix("").items()}
        for name in filter(is_typo, given):
            check_name(name, DEFAULTS)
        values = {f.name: given[f.name] for f in fields(kind) if given.get(f.name) is not None}
        if isinstance(values.get("topics"), str):
            values["topics"] = values["topics"].replace(",", " ").split()
        settings = kind(**values)
        for spec in fields(kind):
            value, about = getattr(settings, spec.name), spec.metadata
            descriptor = ParameterDescriptor(
                description=about["doc"] + (f" Unit: {about['unit']}." if about["unit"] else ""),
                additional_constraints=" or ".join(about["choices"]),
                read_only=spec.name not in CHANGEABLE,
            )
            if about["limits"]:
                low, high = map(type(value), about["limits"])
                if isinstance(value, int):
                    descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
                else:
                    span = FloatingPointRange(from_value=low, to_value=high)
                    descriptor.floating_point_range = [span]
            if self.has_parameter(spec.name):
                self.undeclare_parameter(spec.name)
            value = (list(value) or [""]) if isinstance(value, tuple) else value
            self.declare_parameter(spec.name, value, descriptor, ignore_override=True)
        return settings

    def full_name(self, topic: str, parameter: str) -> str:
        """Return a topic's absolute name, before remapping."""
        try:
            validate_topic_name(topic)
            return str(expand_topic_name(topic, self.get_name(), self.get_namespace()))
        except (InvalidTopicNameException, ValueError):
            raise ImuArrayError(
                f"Parameter '{parameter}' has '{topic}', which is no valid topic name. Use letters,"
                " digits, underscores and slashes."
            ) from None

    def subscribe_raw(self, names: Sequence[str], depth: int) -> None:
        self.depth = depth
        for k, name in enumerate(names):
            self.inputs.append(
                self.create_subscription(
                    Imu,
                    name,
                    self._callback(k),
                    best_effort(depth),
                    callback_group=self.input_group,
                    raw=True,
                )
            )

    def _callback(self, k: int) -> Any:
        return lambda data: self.consume([(k, data, time.monotonic_ns())])

    def consume(self, batch: Batch) -> None:
        raise NotImplementedError

    def statuses(self, now: int) -> list[DiagnosticStatus]:
        """Return the node's own status first."""
        raise NotImplementedError

    @property
    def awaited(self) -> int | None:
        """The one input worth waking up for, if the others can wait until it comes."""
        return None

    def idle(self, now: int) -> None:
        """Nothing is waiting on any input."""

    def finish(self) -> None:
        """The process is about to end."""

    def tick(self, now: int) -> None:
        # On the steady clock: a robot whose simulated time stands still needs diagnostics most.
        if now < self._report_at:
            return
        self._report_at = now + SECOND
        statuses = self.statuses(now)
        if now < self.overloaded_until:
            text = (
                "Overloaded: the node fell behind, and the oldest data was dropped. Free some CPU,"
                " or lower the rate or the number of sensors."
            )
            self.tell("overload", text, now)
            statuses[0].level = max(statuses[0].level, WARN)
            statuses[0].message = f"{text} {statuses[0].message}"
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def report_soon(self) -> None:
        self._report_at = min(self._report_at, time.monotonic_ns() + SECOND // 10)

    def tell(self, key: object, text: str, now: int) -> None:
        """Log a warning, unless one with this key was logged lately."""
        if now - self._logged.get(key, -LOG_PAUSE - SECOND) > LOG_PAUSE:
            self._logged[key] = now
            self.get_logger().warning(text)

    def status(
        self, level: bytes, message: str, values: dict[str, Any], sensor: str = ""
    ) -> DiagnosticStatus:
        name = self.get_fully_qualified_name().lstrip("/")
        return DiagnosticStatus(
            level=level,
            name=f"{name}: {sensor}" if sensor else name,
            message=message,
            hardware_id=sensor or "imu_array",
            values=[
                KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
            ],
        )
