"""The virtual IMU's subscriptions: which topic feeds which sensor, and why one is silent."""

import time
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND, Finding
from imu_array_ros.nodes.base import ArrayNode, best_effort, first_subscription
from imu_array_ros.wire import codec, topics

TYPES = {codec.IMU_TYPE: Imu, codec.VECTOR_TYPE: Vector3Stamped}


@dataclass
class Input:
    """One topic. `triad` is set if it is half a sensor."""

    given: str  # before remapping
    topic: str
    triad: int | None
    sensor: int = 0
    kind: str = codec.IMU_TYPE
    decode: codec.Decoder = codec.decode_imu
    subscription: Any = None
    received: int = 0
    last: tuple[int, bytes, int] | None = None  # as in a batch


class SensorInputs:
    def __init__(self, node: ArrayNode, depth: int) -> None:
        self._node, self._qos = node, best_effort(depth)
        self._all: list[Input] = []
        self._ignored: list[int] = []
        self.open: list[Input] = []
        """Those that are subscribed, in the order of the node's `inputs`."""
        self.index_of: dict[int, int] = {}
        """From a sensor on one topic to its place in `open`."""

    def of(self, sensor: int) -> list[Input]:
        return [each for each in self._all if each.sensor == sensor]

    def set(self, entries: tuple[str, ...], ignored: list[int]) -> None:
        """Follow these entries; subscriptions that stay are not touched."""
        node, old = self._node, {(each.topic, each.triad): each for each in self._all}
        self._all, self._ignored = [], ignored
        for sensor, halves in enumerate(map(topics.halves, entries)):
            for triad, half in enumerate(halves) if halves[1:] else [(None, halves[0])]:
                given = node.names.full(half, "topics")
                topic = node.resolve_topic_name(given)
                self._all.append(old.pop((topic, triad), Input(given, topic, triad)))
                self._all[-1].sensor = sensor
        for gone in old.values():
            if gone.subscription:
                node.destroy_subscription(gone.subscription)
        self.subscribe(changed=True)

    def subscribe(self, changed: bool = False) -> None:
        """Half a sensor may have either type, so it follows its publisher. Call it regularly."""
        now = time.monotonic_ns()
        for each in self._all:
            if each.last and now - each.last[2] < SECOND:
                continue  # it is heard, and asking the graph costs time
            kinds = {codec.IMU_TYPE} if each.triad is None else self._kinds(each) & set(TYPES)
            if kinds and (each.subscription is None or each.kind not in kinds):
                self._subscribe_anew(each, sorted(kinds))
                changed = True
        if changed:
            self.open = [each for each in self._all if each.subscription]
            self.index_of = {e.sensor: i for i, e in enumerate(self.open) if e.triad is None}
            self._node.inputs = [each.subscription for each in self.open]
            for each in self.open:
                each.decode = codec.decoder(each.kind, each.triad, each.sensor in self._ignored)

    def _subscribe_anew(self, each: Input, kinds: list[str]) -> None:
        node = self._node
        if each.subscription:
            node.destroy_subscription(each.subscription)
        kind, each.subscription = first_subscription(
            kinds, lambda kind: node.subscribe_raw(TYPES[kind], each.given, self._qos)
        )
        each.kind, each.last = kind or each.kind, None

    def _kinds(self, each: Input) -> frozenset[str]:
        return frozenset(self._node.offered_types(each.topic))

    def explain_silence(self, sensor: int, name: str) -> Finding | None:
        for each in self.of(sensor):
            kinds = self._kinds(each)
            if kinds and each.kind not in kinds and (each.subscription or kinds.isdisjoint(TYPES)):
                cure = "Choose an Imu topic."
                if codec.VECTOR_TYPE in kinds:
                    cure = "Give the sensor's two topics as GYRO+ACCEL."
                text = f"It is published as {min(kinds)}, not {each.kind}. {cure}"
                return Finding(name, "wrong_type", text, True)
            if not kinds:
                return Finding(name, "no_publisher", self._nobody_publishes(each), True)
        return None

    def _nobody_publishes(self, each: Input) -> str:
        node = self._node
        ours = {*(e.topic for e in self._all), *map(node.resolve_topic_name, topics.OUTPUTS)}
        graph = node.get_topic_names_and_types()
        others = [topic for topic, kinds in graph if codec.IMU_TYPE in kinds and topic not in ours]
        others = [topic for topic in others if "/_" not in topic]  # ROS 2 hides these
        similar = ", ".join(get_close_matches(each.topic, others, n=4, cutoff=0.0))
        cure = f"Similar Imu topics: {similar}." if similar else "Check ROS_DOMAIN_ID too."
        which = "this topic" if each.triad is None else each.topic
        return f"It is silent: nobody publishes {which}. Start its driver, or fix the name. {cure}"
