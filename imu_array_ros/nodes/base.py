"""What the three nodes share: parameters, raw Imu inputs, and diagnostics."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from imu_array_ros.core.settings import Settings
from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import DEFAULTS, check_name, is_typo
from imu_array_ros.nodes import messages
from imu_array_ros.nodes.outlet import Outlet
from imu_array_ros.nodes.set_up import Names
from imu_array_ros.nodes.status import WARN, Status
from imu_array_ros.wire import topics

S = TypeVar("S", bound=Settings)
Batch = list[tuple[int, bytes, int]]
"""Index of the input, serialised message, and time of arrival on the monotonic clock."""

STREAM = QoSProfile(depth=5000)
"""Deep enough for a reliable subscriber to catch up after a pause of some seconds."""
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NOTICE_TIME = 5 * SECOND
LOG_PAUSE = 60 * SECOND
STANDING = SECOND // 2
"""A clock or a stream that has not moved for so long stands."""


def best_effort(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def first_subscription(
    message_types: Iterable[str], subscribe: Callable[[str], Any]
) -> tuple[str, Any]:
    """Subscribe with the first type that is possible, and return both; or else "" and None.

    Fast DDS allows a topic one type in each process. So after a change of type, this fails until
    the other nodes of the process have let go of the old one. Try again later.
    """
    for message_type in message_types:
        with suppress(rclpy_implementation.RCLError):
            return message_type, subscribe(message_type)
    return "", None


def _plain(name: str, value: Any) -> Any:
    """Return a list of topics as a list, however it was typed."""
    if not isinstance(DEFAULTS.get(name), tuple):
        return value
    if isinstance(value, str):
        return value.replace(",", " ").split()
    return [item for item in value if item != ""] if hasattr(value, "__iter__") else value


class InputGroup(ReentrantCallbackGroup):
    """Keeps the executor away from the inputs while the loop takes their messages itself."""

    direct = False

    def can_execute(self, entity: Any) -> bool:
        return not self.direct


class ArrayNode(Node):
    """The loop calls `consume` with input, `idle` when there is none, and `tick` regularly."""

    CHANGEABLE: tuple[str, ...] = ()
    """The parameters that `change` takes while the node runs."""
    WATCHED: tuple[str, ...] = ()
    """Topics of the other nodes. A new publisher on one shows that its node was started again."""
    settings: Any
    outlet: Outlet
    """The node's stream."""

    def __init__(self, name: str, overrides: dict[str, Any] | None = None) -> None:
        given = [Parameter(key, value=value) for key, value in (overrides or {}).items()]
        super().__init__(
            name, parameter_overrides=given, automatically_declare_parameters_from_overrides=True
        )
        self.names = Names(self.get_name(), self.get_namespace(), self.resolve_topic_name)
        self.inputs: list[Any] = []
        """The raw subscriptions. A change makes a new list, by which the loop sees it."""
        self.input_group = InputGroup()
        self.depth = 0
        self.started_at = time.monotonic_ns()
        self.heard_at = 0
        """The time of arrival of the last message in a batch."""
        self.running_since = self.started_at
        """When the clock and the inputs last both stood, as before a replay. Silence counts from
        then on."""
        self.clock_reading = self._clock_moved_at = self._reported_reading = 0
        self._follows_transforms = False
        self._warnings: dict[str, tuple[str, int]] = {}
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._report_at = 0
        self._logged: dict[object, int] = {}
        self._peers: dict[str, set[bytes]] = {
            self.resolve_topic_name(t): set() for t in self.WATCHED
        }

    def read_parameters(self, kind: type[S]) -> S:
        """Check what was given, then declare each parameter with its description and range."""
        given = {name: p.value for name, p in self.get_parameters_by_prefix("").items()}
        for name in filter(is_typo, given):
            check_name(name, DEFAULTS)
        own = [f.name for f in fields(kind) if given.get(f.name) is not None]
        settings = kind(**{name: _plain(name, given[name]) for name in own})
        for spec in fields(kind):
            value, about = getattr(settings, spec.name), spec.metadata
            descriptor = ParameterDescriptor(
                description=about["doc"] + (f" Unit: {about['unit']}." if about["unit"] else ""),
                additional_constraints=" or ".join(about["choices"]),
                read_only=spec.name not in self.CHANGEABLE,
                dynamic_typing=isinstance(value, tuple),  # an empty list has no type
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
        self.add_on_set_parameters_callback(self._on_parameters)
        return settings

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        new = {p.name: _plain(p.name, p.value) for p in parameters if p.name in self.CHANGEABLE}
        try:
            if new:
                settings = replace(self.settings, **new)
                self.change(settings, set(new))
                self.settings = settings
                self.report_soon()
        except ImuArrayError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def change(self, settings: Any, names: set[str]) -> None:
        """Take new settings, in which these names were set; or raise, having changed nothing."""
        raise NotImplementedError

    def subscribe_raw(self, kind: Any, topic: str, qos: QoSProfile) -> Any:
        def callback(data: bytes) -> None:
            self.consume([(self.inputs.index(subscription), data, time.monotonic_ns())])

        self.depth = qos.depth
        subscription = self.subscribe_polled(kind, topic, callback, qos)
        return subscription

    def subscribe_polled(
        self, kind: Any, topic: str, callback: Callable[[bytes], None], qos: QoSProfile
    ) -> Any:
        """Its messages wait for `poll`, which costs far less than the executor."""
        return self.create_subscription(
            kind, topic, callback, qos, callback_group=self.input_group, raw=True
        )

    def offered_types(self, topic: str) -> set[str]:
        """Return the types with which a topic is published. Give its full, remapped name."""
        return {each.topic_type for each in self.get_publishers_info_by_topic(topic)}

    def poll(self, subscription: Any) -> None:
        if not self.input_group.direct:
            return  # the standard executor takes the messages itself
        for _ in range(subscription.qos_profile.depth):
            if not (taken := subscription.handle.take_message(subscription.msg_type, True)):
                break
            subscription.callback(taken[0])

    def follow_transforms(self, callback: Callable[[Any], None]) -> None:
        """Subscribe to /tf_static, if tf2_msgs is installed."""
        self._follows_transforms = True
        with suppress(ImportError):
            from tf2_msgs.msg import TFMessage

            self.create_subscription(TFMessage, topics.TF_STATIC, callback, messages.TF_STATIC)

    def consume(self, batch: Batch) -> None:
        raise NotImplementedError

    def statuses(self, now: int) -> list[Status]:
        """Return the node's own status first."""
        raise NotImplementedError

    @property
    def awaited(self) -> int | None:
        """The one input worth waking up for, if the others can wait until it comes."""
        return None

    @property
    def is_urgent(self) -> bool:
        """Somebody waits for what the inputs give. If not, they are read ten times a second."""
        return True

    def stalled(self, seconds: float) -> None:
        """The loop did not run for this long. `overloaded` follows if a queue was too short."""
        self.warn("stall", f"The node was paused for {seconds:.1f} s. It goes on with the backlog.")

    def overloaded(self) -> None:
        self.warn(
            "overload",
            "Overloaded: the node fell behind, and the oldest data was dropped. Free some CPU, or"
            " lower the rate or the number of sensors.",
        )

    def idle(self, now: int) -> None:
        """Nothing is waiting on any input."""

    def finish(self) -> None:
        """The process is about to end."""

    def read_clock(self, now: int) -> None:
        reading = self.get_clock().now().nanoseconds
        if reading != self.clock_reading:
            self.clock_reading, self._clock_moved_at = reading, now
        if self.clock_stands(now) and now - self.heard_at > STANDING:
            self.running_since = now

    def clock_stands(self, now: int) -> bool:
        return now - self._clock_moved_at > STANDING

    def tick(self, now: int) -> None:
        self.read_clock(now)
        self._reported_reading = self._reported_reading or self.clock_reading
        if self.clock_reading - self._reported_reading > 2 * SECOND:  # a fast replay
            self.report_soon()
        # On the steady clock: a robot whose simulated time stands still needs diagnostics most.
        if now < self._report_at:
            return
        self._report_at, self._reported_reading = now + SECOND, self.clock_reading
        self._watch_peers()
        self._watch_transforms()
        self._watch_subscribers(now)
        statuses = self.statuses(now)
        self._warnings = {key: held for key, held in self._warnings.items() if held[1] > now}
        for text, _ in self._warnings.values():
            statuses[0].level = max(statuses[0].level, WARN)
            statuses[0].message = f"{text} {statuses[0].message}"
        if self._diagnostics.get_subscription_count():
            name = self.get_fully_qualified_name().lstrip("/")
            message = DiagnosticArray(status=[status.as_message(name) for status in statuses])
            message.header.stamp = self.get_clock().now().to_msg()
            self._diagnostics.publish(message)

    def _watch_peers(self) -> None:
        for topic, known in self._peers.items():
            infos = self.get_publishers_info_by_topic(topic)
            new = {bytes(i.endpoint_gid) for i in infos} - known
            if known and new:
                self.warn(
                    topic,
                    f"The node that publishes {topic} was started again. If it died, its log says"
                    " why. If it is running twice, stop one of the two.",
                )
            known |= new

    def _watch_transforms(self) -> None:
        """Nav2 and Clearpath robots move the TF topics into their namespace."""
        if not self._follows_transforms:
            return
        read, inside = map(self.names.resolved, (topics.TF_STATIC, topics.TF_STATIC.lstrip("/")))
        if self.offered_types(inside) and not self.offered_types(read):
            self.warn(
                "transforms",
                f"The robot's transforms are on {inside}, but this node reads {read}. Launch with"
                " namespaced_tf:=true, or remap /tf:=tf and /tf_static:=tf_static.",
            )

    def _watch_subscribers(self, now: int) -> None:
        if self.outlet.is_stuck(now):
            topic = self.outlet.publisher.topic_name
            self.warn(
                "subscriber",
                f"A subscriber of {topic} has stopped acknowledging messages. The other"
                " subscribers are not affected. Resume it, end it, or check its network link."
                f" 'ros2 topic info -v {topic}' lists the subscribers.",
            )

    def report_soon(self) -> None:
        self._report_at = min(self._report_at, time.monotonic_ns() + SECOND // 10)

    def warn(self, key: str, text: str) -> None:
        """Log an event, and keep it in the node's status for long enough to be seen."""
        now = time.monotonic_ns()
        if key not in self._warnings:
            self.report_soon()
        self._warnings[key] = text, now + NOTICE_TIME
        self.tell(key, text, now)

    def tell(self, key: object, text: str, now: int) -> None:
        """Log a warning, unless one with this key was logged lately."""
        if now - self._logged.get(key, -LOG_PAUSE - SECOND) > LOG_PAUSE:
            self._logged[key] = now
            self.get_logger().warning(text)
