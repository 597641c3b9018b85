"""Bags that every ROS 2 release from Humble on can play: sqlite3, with version 5 metadata."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import yaml
from rosbags import interfaces
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.wire import topics

Write = Callable[[str, str, int, bytes], None]
"""Takes the topic, its type, the time of recording and the serialised message."""


_UNLIMITED = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _UNLIMITED,
    _UNLIMITED,
    interfaces.QosLiveliness.AUTOMATIC,
    _UNLIMITED,
    False,
)


@contextmanager
def bag_writer(path: Path) -> Iterator[Write]:
    if {"?", "#"} & set(str(path)):  # the library hands the path to sqlite as a URI
        raise ImuArrayError(f"The path of the bag {path.name} holds a ? or #. Choose another.")
    store = get_typestore(Stores.ROS2_HUMBLE)
    connections: dict[str, Any] = {}

    def write(topic: str, kind: str, time: int, data: bytes) -> None:
        if topic not in connections:
            # A replay latches a topic only if the bag says so.
            qos = [_LATCHED] * topic.endswith(topics.LATCHED)
            connections[topic] = writer.add_connection(
                topic, kind, typestore=store, offered_qos_profiles=qos
            )
        writer.write(connections[topic], time, data)

    try:
        with Writer(path, version=8) as writer:
            yield write
        _finish(path)
    except sqlite3.Error as error:
        raise OSError(str(error)) from error


def _finish(path: Path) -> None:
    document = yaml.safe_load((path / "metadata.yaml").read_text())
    info = document["rosbag2_bagfile_information"]
    _number_the_file(path, info)
    _turn_into_version_5(info)
    (path / "metadata.yaml").write_text(yaml.safe_dump(document, sort_keys=False))


def _number_the_file(path: Path, info: dict[str, Any]) -> None:
    """Name the data file NAME_0.db3, as rosbag2 does. 'ros2 bag reindex' finds no other name."""
    file = (path / info["relative_file_paths"][0]).rename(path / f"{path.name}_0.db3")
    info["relative_file_paths"] = [file.name]
    info["files"][0]["path"] = file.name
    # The file holds a copy of the metadata, which rosbag2 reads if metadata.yaml is lost.
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE metadata SET metadata = ?", [yaml.safe_dump(info)])


def _turn_into_version_5(info: dict[str, Any]) -> None:
    info["version"] = 5
    for newer in ("custom_data", "ros_distro"):
        info.pop(newer, None)
    for topic in info["topics_with_message_count"]:
        topic["topic_metadata"].pop("type_description_hash", None)
        if not topic["topic_metadata"]["name"].endswith(topics.LATCHED):
            topic["topic_metadata"]["offered_qos_profiles"] = ""


def rising() -> Callable[[int], int]:
    """Return a function from stamps to times of recording that keep their order through a loop."""
    shift, last = 0, -1

    def time_of(stamp: int) -> int:
        nonlocal shift, last
        if stamp + shift <= last:
            shift = last + 1 - stamp
        last = stamp + shift
        return last

    return time_of
