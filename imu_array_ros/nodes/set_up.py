"""What a node checks when it starts. It needs no node, so a launch file can check it beforehand."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rclpy.exceptions import InvalidNamespaceException, InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.validate_namespace import validate_namespace
from rclpy.validate_topic_name import validate_topic_name

from imu_array_ros.core.fusion.inputs import check_inputs
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import (
    calibration_for,
    magnetometers_for,
    read_calibration,
)
from imu_array_ros.files.parameters import (
    AlignmentParameters,
    InsParameters,
    Parameters,
    VirtualImuParameters,
    listed_sensors,
)
from imu_array_ros.pipeline import inputs
from imu_array_ros.pipeline.inputs import InputKind
from imu_array_ros.wire import topics


@dataclass(frozen=True)
class Names:
    """The names of topics as one node sees them. Each method raises if a name cannot be used."""

    node: str
    namespace: str
    remapped: Callable[[str], str]
    """Takes an absolute name."""

    @classmethod
    def planned(cls, node: str, namespace: str, remappings: Iterable[tuple[str, str]]) -> "Names":
        """Return those of a node that will be started with these remappings. The first counts."""
        plain, rules = cls(node, namespace, str), dict[str, str]()
        for old, new in remappings:
            owner, _, topic = old.replace("rostopic://", "").rpartition(":")
            if owner in ("", node) and not topic.startswith("__"):
                rules.setdefault(plain.full(topic, "remappings"), plain.full(new, "remappings"))
        return cls(node, namespace, lambda name: rules.get(name, name))

    def full(self, topic: str, parameter: str) -> str:
        """Return a topic's absolute name, before remapping."""
        try:
            validate_topic_name(topic)
            return str(expand_topic_name(topic, self.node, self.namespace))
        except (InvalidTopicNameException, ValueError):
            raise ImuArrayError(
                f"Parameter '{parameter}' has '{topic}', which is no valid topic name. Use letters,"
                " digits, underscores and slashes."
            ) from None

    def resolved(self, topic: str, parameter: str = "") -> str:
        return self.remapped(self.full(topic, parameter))

    def sensor(self, entry: str, parameter: str) -> str:
        """Return an entry of `topics` with the full, remapped names of its one or two topics."""
        return "+".join(self.resolved(half, parameter) for half in topics.halves(entry))

    def calibration_key(self, key: str) -> str:
        """A calibration file may also have keys that are no topics."""
        try:
            return self.sensor(key, "calibration_file")
        except ImuArrayError:
            return key

    def sensors(self, entries: Iterable[str]) -> list[str]:
        names = [self.sensor(entry, "topics") for entry in entries]
        for output in map(self.resolved, topics.OUTPUTS):
            if any(output in name.split("+") for name in names):
                raise ImuArrayError(
                    f"Parameter 'topics' includes {output}, which is an output of the array and"
                    " would feed back. Remove it."
                )
        return names

    def side_topic(self, kind: InputKind, topic: str) -> str:
        name = self.resolved(topic, kind.parameter)
        if kind.own_output and name == self.resolved(kind.own_output):
            raise ImuArrayError(
                f"Parameter '{kind.parameter}' names {name}, which is an output of the array and"
                " would feed back. Name the topic of the sensor's driver."
            )
        return name

    def magnetometers(self, entries: Iterable[str]) -> list[str]:
        names = [self.side_topic(inputs.MAGNETOMETER, topic) for topic in entries]
        for name in names:
            if names.count(name) > 1:
                raise ImuArrayError(
                    f"Parameter 'magnetometer_topics' names {name} twice, which would count it"
                    " double. Remove it."
                )
        return names


class SensorChoice(NamedTuple):
    """All names are full and remapped, also the `reference` of the settings."""

    settings: VirtualImuParameters
    sensors: list[str]
    disabled: list[str]
    ignored: list[str]


def choose_sensors(
    settings: VirtualImuParameters, names: Names, new: Collection[str]
) -> SensorChoice:
    """`new` has the parameters that were just set. An older entry may outlive its sensor."""
    sensors = names.sensors(settings.topics)
    if settings.reference:
        settings = replace(settings, reference=names.sensor(settings.reference, "reference"))
    check_inputs(sensors, settings)

    def listed(parameter: str) -> list[str]:
        entries = [names.sensor(entry, parameter) for entry in getattr(settings, parameter)]
        if parameter in new:
            return listed_sensors(parameter, entries, sensors)
        return [name for name in sensors if topics.is_listed(name, entries)]

    disabled, ignored = listed("disabled_topics"), listed("ignore_absent")
    if len(sensors) - len(disabled) < settings.min_sensors:
        raise ImuArrayError(
            f"Parameter 'disabled_topics' leaves {len(sensors) - len(disabled)} sensors, and"
            f" min_sensors is {settings.min_sensors}. Disable fewer."
        )
    return SensorChoice(settings, sensors, disabled, ignored)


def transform_message(parameter: str) -> Any:
    """Return the class that this parameter has published."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        raise ImuArrayError(
            f"Parameter '{parameter}' needs tf2_msgs, which is not installed. Install it, or"
            f" leave {parameter} false."
        ) from None
    return TFMessage


def check_nodes(
    by_node: Mapping[str, dict[str, Any]],
    namespace: str = "/",
    remappings: Collection[tuple[str, str]] = (),
) -> None:
    """Raise what any of the three nodes would raise at its start."""
    try:
        validate_namespace(namespace)
    except (InvalidNamespaceException, ValueError):
        raise ImuArrayError(
            f"'{namespace}' is no valid namespace. Use letters, digits, underscores and slashes,"
            " and begin each part with a letter."
        ) from None
    parameters = Parameters()
    parameters.by_node.update(by_node)
    names = {node: Names.planned(node, namespace, remappings) for node in parameters.by_node}
    _check_fusion(parameters.of(VirtualImuParameters), names["virtual_imu"])
    _check_filter(parameters.of(AlignmentParameters), names["alignment"])
    _check_filter(parameters.of(InsParameters), names["ins_error"])
    for name in ("publish_tf", "publish_map_tf"):
        if getattr(parameters.of(InsParameters), name):
            transform_message(name)


def _check_fusion(settings: VirtualImuParameters, names: Names) -> None:
    sensors, file = (
        choose_sensors(settings, names, vars(settings)).sensors,
        settings.calibration_file,
    )
    calibration_for(file, sensors, names.calibration_key)
    if magnetometers := names.magnetometers(settings.magnetometer_topics):
        magnetometers_for(file, magnetometers, names.calibration_key)


def _check_filter(settings: AlignmentParameters | InsParameters, names: Names) -> None:
    if settings.calibration_file:
        read_calibration(settings.calibration_file)
    for kind in inputs.of_filters():
        if topic := getattr(settings, kind.parameter):
            names.side_topic(kind, topic)
