"""The nodes' parameters as a whole: their classes, parameter files, and `-p name:=value`."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from imu_array_ros.core.settings import (
    AlignmentSettings,
    FusionSettings,
    InsSettings,
    Settings,
    setting,
)
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.text import open_text
from imu_array_ros.files.yaml_reader import LARGEST_FILE, Entry, parse_yaml, read_yaml
from imu_array_ros.wire import topics

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class CommonParameters(Settings):
    calibration_file: str = setting("", "Path of a calibration file. Optional.")


@dataclass(frozen=True)
class VirtualImuParameters(FusionSettings, CommonParameters):
    topics: tuple[str, ...] = setting(
        (), "The sensor_msgs/Imu topics to fuse, 1 to 64. GYRO+ACCEL is one sensor on two topics."
    )
    disabled_topics: tuple[str, ...] = setting((), "Topics to leave out for now.")
    ignore_absent: tuple[str, ...] = setting(
        (), "Topics to use although their driver marks the data with a covariance of -1."
    )
    magnetometer_topics: tuple[str, ...] = setting(
        (), "The sensor_msgs/MagneticField topics to fuse, in any unit. Optional."
    )
    save_calibration_to: str = setting("", "The file that the service save_calibration writes.")
    frame_id: str = setting("imu_array_link", "The array frame.")
    queue_depth: int = setting(
        500, "Messages that may wait on each input; older ones are dropped.", limits=(1, 100_000)
    )


@dataclass(frozen=True)
class ConsumerParameters(CommonParameters):
    odom_frame: str = setting("imu_array_odom", "The level frame that the array starts in.")
    motion_topic: str = setting(
        "", "An Odometry, Twist or TwistStamped topic that says when the robot moves. Optional."
    )
    odometry_topic: str = setting(
        "", "An Odometry or TwistWithCovarianceStamped topic with a measured twist. Optional."
    )
    twist_frame: str = setting("", "The frame of that twist. Empty: the one that it names.")
    fix_topic: str = setting("", "A NavSatFix topic, for a pose on the map. Optional.")


@dataclass(frozen=True)
class AlignmentParameters(AlignmentSettings, ConsumerParameters):
    pass


@dataclass(frozen=True)
class InsParameters(InsSettings, ConsumerParameters):
    error_rate: float = setting(
        10.0,
        "How often error_mean, error_covariance and ellipsoid are published.",
        "Hz",
        (0.01, 1000.0),
    )
    publish_tf: bool = setting(
        False, "Broadcast odom_frame -> base_frame, or the array frame. Needs tf2_msgs."
    )
    base_frame: str = setting("", "The frame whose pose is published. Empty: the array's.")
    map_frame: str = setting("map", "The frame of map_pose: east, north and up of the datum.")
    publish_map_tf: bool = setting(False, "Broadcast map_frame -> odom_frame. Needs tf2_msgs.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.publish_map_tf and self.map_frame == self.odom_frame:
            raise ImuArrayError(
                f"Parameters 'map_frame' and 'odom_frame' are both {self.map_frame}, so"
                " 'publish_map_tf' would join a frame to itself. Give each its own name."
            )
        if self.publish_map_tf and not self.fix_topic:
            raise ImuArrayError(
                "Parameter 'publish_map_tf' needs fixes. Set fix_topic, or leave it false."
            )
        if self.odometry_topic and not self.compensate_bias:
            raise ImuArrayError(
                "'compensate_bias:=false' leaves the bias in, but the odometry would correct it."
                " Leave out either that parameter or the odometry."
            )


NODES: dict[str, type[Settings]] = {
    "virtual_imu": VirtualImuParameters,
    "alignment": AlignmentParameters,
    "ins_error": InsParameters,
}
DEFAULTS = {spec.name: spec.default for kind in NODES.values() for spec in fields(kind)}
DEFAULTS["use_sim_time"] = False
COMMON_NAMES = (
    "use_sim_time",
    "frame_id",
    "odom_frame",
    "publish_tf",
    "duration",
    "gravity",
    "map_frame",
    "datum",
)
"""Parameters that other packages have too."""


def names_of(node: str) -> list[str]:
    return [spec.name for spec in fields(NODES[node])] + ["use_sim_time"]


def check_name(name: str, known: Iterable[str], where: str = "") -> None:
    if name not in known and not name.startswith(("qos_overrides", "start_type_description")):
        raise ImuArrayError(f"{where}Parameter '{name}' is unknown. {suggestion(name, known)}")


class Parameters:
    """Values for each of the three nodes. Later ones win."""

    def __init__(self, files: Iterable[Path] = (), assignments: Iterable[str] = ()) -> None:
        self.by_node: dict[str, dict[str, Any]] = {node: {} for node in NODES}
        for path in files:
            self._read(read_yaml(path), "")
        for assignment in assignments:
            match = re.fullmatch(r"(?:(\w+):)?([\w.]+):=(.*)", assignment, re.DOTALL)
            if not match:
                raise ImuArrayError(f"-p {assignment} is not an assignment. Write name:=value.")
            self.assign(match[2], match[3], match[1])

    def assign(self, name: str, text: str, node: str | None = None) -> None:
        """Set a parameter from its text on every node that has it, or on the one named."""
        if node is not None and node not in NODES:
            raise ImuArrayError(f"There is no node '{node}'. {suggestion(node, NODES)}")
        default = DEFAULTS.get(name)
        if isinstance(default, str):
            value: Any = text.strip("'\"")
        elif isinstance(default, tuple):
            value = re.findall(r"[^\s,\[\]'\"]+", text)
        else:
            value = parse_yaml(text, Path(f"Parameter '{name}'")).guessed()
        self.set(name, value, [node] if node else NODES)

    def set(self, name: str, value: Any, nodes: Iterable[str] = NODES, where: str = "") -> None:
        check_name(name, {known: None for node in nodes for known in names_of(node)}, where)
        for node in nodes:
            if name in names_of(node):
                self.by_node[node][name] = value

    def of(self, kind: type[S]) -> S:
        node = next(name for name, own in NODES.items() if own is kind)
        return kind(**{k: v for k, v in self.by_node[node].items() if k != "use_sim_time"})

    def check(self) -> None:
        for kind in NODES.values():
            self.of(kind)

    def _read(self, entry: Entry, node: str) -> None:
        sections = entry.mapping()
        if not node and not any("ros__parameters" in repr(s.value) for s in sections.values()):
            raise entry.error("has no parameters. Put them under '/**:', then 'ros__parameters:'.")
        for key, section in sections.items():
            if key != "ros__parameters":
                self._read(section, key.rsplit("/", 1)[-1])
            elif node in (*NODES, "*", "**"):
                for name, value in section.mapping().items():
                    # A wildcard also reaches other packages' nodes, whose names are no typos.
                    if node in NODES or name in DEFAULTS or is_typo(name):
                        nodes = [node] if node in NODES else list(NODES)
                        self.set(name, value.guessed(), nodes, f"{entry.path}: ")


def is_meant_for_others(path: Path) -> bool:
    """Tell a parameter file of other nodes, such as Nav2's, from one that speaks to ours.

    It is ours if it names one of our nodes, or if its wildcards set a parameter that only we have,
    or if it holds nothing but wildcards with our names.
    """
    try:
        settings = list(_settings_in(read_yaml(path).value, ""))
    except ImuArrayError:
        # Other readers allow what ours refuses, such as a key that is given twice.
        with open_text(path) as stream:
            words = set(re.findall(r"\w+|\*", stream.read(LARGEST_FILE)))
        return (
            "ros__parameters" in words
            and not words & {*NODES}
            and not ("*" in words and words & (set(DEFAULTS) - set(COMMON_NAMES)))
        )
    shared = [name for node, name in settings if node in ("*", "**")]
    if any(node in NODES for node, _ in settings):
        return False
    if any(name in DEFAULTS and name not in COMMON_NAMES for name in shared):
        return False
    return len(shared) < len(settings) or not all(n in DEFAULTS or is_typo(n) for n in shared)


def _settings_in(value: Any, node: str) -> Iterator[tuple[str, str]]:
    """Yield the node and the name of each parameter in a file's content."""
    for key, below in value.items() if isinstance(value, dict) else ():
        if key == "ros__parameters":
            yield from ((node, name) for name in (below if isinstance(below, dict) else ()))
        else:
            yield from _settings_in(below, key.rsplit("/", 1)[-1])


def is_typo(name: str) -> bool:
    """Tell whether a name is nearly, but not quite, one of ours."""
    return name not in DEFAULTS and bool(
        get_close_matches(name.lower(), DEFAULTS, n=1, cutoff=0.85)
    )


def parameter_text(by_node: dict[str, dict[str, Any]]) -> str:
    """Write a parameter file with every string quoted: rcl reads the id 03782E10 as a number."""

    def literal(value: Any) -> str:
        if isinstance(value, list | tuple):
            if any(isinstance(each, float) for each in value):  # rcl allows a list one type
                value = [float(each) if isinstance(each, int) else each for each in value]
            return f"[{', '.join(map(literal, value))}]"
        text = json.dumps(value, ensure_ascii=False)
        # Without a decimal point, some YAML readers take 1e-05 for text.
        return text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text

    return "".join(
        f"{node}:\n  ros__parameters:\n"
        + "".join(f"    {name}: {literal(value)}\n" for name, value in values.items())
        for node, values in by_node.items()
        if values
    )


def listed_sensors(parameter: str, listed: Iterable[str], names: list[str]) -> list[str]:
    """Return the sensors that a list such as disabled_topics names; refuse a name that is none."""
    listed, known = list(listed), [*names, *(half for name in names for half in name.split("+"))]
    for name in listed:
        if name not in known:
            raise ImuArrayError(
                f"Parameter '{parameter}' has {name}, which is no input. {suggestion(name, known)}"
            )
    return [name for name in names if topics.is_listed(name, listed)]
