"""Bags that every ROS 2 release from Humble on can play: sqlite3, with version 5 metadata."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

Write = Callable[[str, str, int, bytes], None]
"""Takes the topic, its type, the time of recording and the serialised message."""


@contextmanager
def bag_writer(path: Path) -> Iterator[Write]:
    store = get_typestore(Stores.ROS2_HUMBLE)
    connections: dict[str, Any] = {}
    with Writer(path, version=8) as writer:

        def write(topic: str, kind: str, time: int, data: bytes) -> None:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, data)

        yield write
    document = yaml.safe_load((path / "metadata.yaml").read_text())
    info = document["rosbag2_bagfile_information"]
    info["version"] = 5
    for newer in ("custom_data", "ros_distro"):
        info.pop(newer, None)
    for topic in info["topics_with_message_count"]:
        topic["topic_metadata"].pop("type_description_hash", None)
        topic["topic_metadata"]["offered_qos_profiles"] = ""
    (path / "metadata.yaml").write_text(yaml.safe_dump(document, sort_keys=False))


def rising() -> Callable[[int], int]:
    """Return a function from stamps to times of recording that keep their order through a loop."""
    shift, last = 0, -1

    def time_of(stamp: int) -> int:
        nonlocal shift, last
        shift = max(shift, last + 1 - stamp)
        last = stamp + shift
        return last

    return time_of
