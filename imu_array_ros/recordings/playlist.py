"""What a replay publishes: a recording's IMUs, and every other topic that the nodes read."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.types import ABSENT, SECOND, Message
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.inputs import KINDS
from imu_array_ros.recordings import bag_messages
from imu_array_ros.recordings.bag_messages import TF_TYPE
from imu_array_ros.recordings.recording import Recording, absolute
from imu_array_ros.recordings.side_streams import SideStream
from imu_array_ros.wire import codec, magnetic_field
from imu_array_ros.wire.readings import COMMAND_TYPES, FIELD_TYPE


class Channel(NamedTuple):
    """A topic of the replay. `is_awaited` means that a node is known to subscribe to it."""

    topic: str
    kind: str
    is_awaited: bool


class PlayedMessage(NamedTuple):
    """A serialised message, and its time of recording in ns."""

    topic: str
    data: bytes
    arrival: int


def side_topics(parameters: Parameters) -> list[str]:
    """Return the topics that the parameters name beside the IMUs."""
    named: list[str] = []
    for values in parameters.by_node.values():
        for kind in KINDS:
            value = values.get(kind.parameter, "")
            named += [value] if isinstance(value, str) else value
    return list(dict.fromkeys(filter(None, named)))


class Playlist:
    """The channels of a replay, and their messages in the order of recording.

    Beside the IMUs, it has a bag's static transforms and all topics that could be inputs. But a
    velocity command could drive a robot, so it is played only if it is `named`. What is left out is
    reported in the recording's warnings.
    """

    def __init__(
        self, recording: Recording, named: Iterable[str] = (), namespace: str = ""
    ) -> None:
        self.recording, self._namespace = recording, namespace
        self._stored = {  # from a topic's absolute name to its name and type in the bag
            absolute(topic): (topic, kind)
            for storage in self.recording.storages
            for topic, kind in storage.types.items()
            if storage.counts[topic]
        }
        self.resolved = {topic: self._resolve(topic, namespace) for topic in named}
        """From each name in `named` to the absolute name under which it is played."""
        named = list(self.resolved.values())
        self._fields = self._magnetometer_columns(named)
        imus = [topic for name in recording.names for topic in name.split("+")]
        self.imus = [Channel(topic, codec.IMU_TYPE, True) for topic in imus]
        self.others = self._side_channels(named)

    def _resolve(self, topic: str, namespace: str) -> str:
        """Look for a relative name in the nodes' namespace first, and then at the root."""
        inside = absolute(f"{namespace.strip('/')}/{topic}")
        return inside if inside in self._stored and not topic.startswith("/") else absolute(topic)

    def _magnetometer_columns(self, named: list[str]) -> list[SideStream]:
        if named and not self.recording.storages:
            with suppress(ImuArrayError):  # the tables have no magnetometer
                return [each for each in self.recording.magnetometers() if each.name in named]
        return []

    def _side_channels(self, named: list[str]) -> list[Channel]:
        channels = [Channel(fields.name, FIELD_TYPE, True) for fields in self._fields]
        for topic, (_, kind) in self._stored.items():
            is_readable = any(kind in each.message_types for each in KINDS)
            if kind == TF_TYPE and topic.endswith("/tf_static"):
                channels.append(Channel(topic, kind, False))
            elif is_readable and topic in named:
                channels.append(Channel(topic, kind, True))
            elif is_readable and kind not in COMMAND_TYPES and "/imu_array/" not in topic:
                channels.append(Channel(topic, kind, False))
        played = [channel.topic for channel in channels]
        for topic in named:
            if topic not in played:
                self.recording.warn(
                    None,
                    f"not_played {topic}",
                    f"A parameter names {topic}, but {self.recording.label} has no topic of that"
                    " name which the nodes can read. Correct the parameter, or leave it out.",
                )
        return channels

    @property
    def static_transforms_topic(self) -> str:
        """The one that the nodes must read: their namespace's, the root's, or else the first."""
        played = [channel.topic for channel in self.others if channel.kind == TF_TYPE]
        nearest = self._resolve("tf_static", self._namespace)
        return nearest if nearest in played or not played else played[0]

    @property
    def commands_left_out(self) -> list[str]:
        played = [channel.topic for channel in self.others]
        kinds = {topic: kind for topic, (_, kind) in self._stored.items()}
        return [topic for topic in kinds if kinds[topic] in COMMAND_TYPES and topic not in played]

    @property
    def suits_rosbag2(self) -> bool:
        """Tell whether 'ros2 bag play' would publish the same messages on the same topics."""
        folder = self.recording.paths[0]
        if not (self.recording.suits_rosbag2 and (folder / "metadata.yaml").is_file()):
            return False  # only the metadata tells rosbag2 that the messages are compressed
        metadata = (folder / "metadata.yaml").read_text(errors="replace")
        files = [file for file in self.recording.sources if file != folder]
        # rosbag2 compares topic names literally, so it would not find 'odom' as '/odom'.
        return all(file.name in metadata for file in files) and all(
            self._stored[channel.topic][0] == channel.topic for channel in self.others
        )

    def transforms(self) -> Iterator[PlayedMessage]:
        """Yield the static transforms. They hold for the whole recording, whatever --start is."""
        return self._recorded([channel for channel in self.others if channel.kind == TF_TYPE])

    def entries(self, samples: Iterable[Message] | None = None) -> Iterator[PlayedMessage]:
        """Yield all other messages. If `samples` are given, they take the place of the IMUs'."""
        channels = [c for c in self.others if c.kind != TF_TYPE and c.topic in self._stored]
        streams = [_field_entries(fields) for fields in self._fields]
        if samples is None and self._has_plain_imu_messages():
            channels += self.imus
        else:
            streams.append(self._encoded(self.recording.messages() if samples is None else samples))
        if channels:
            streams.append(self._between_start_and_end(self._recorded(channels)))
        return heapq.merge(*streams, key=attrgetter("arrival"))

    def _has_plain_imu_messages(self) -> bool:
        """Tell whether the IMUs' messages can be published as they are, byte for byte."""
        options = self.recording.options
        if any(options.ignore_absent) or options.gyro_unit or options.accel_unit:
            return False
        return all(self._stored.get(c.topic, ("", ""))[1] == codec.IMU_TYPE for c in self.imus)

    def _recorded(self, channels: list[Channel]) -> Iterator[PlayedMessage]:
        stored_names = [self._stored[channel.topic][0] for channel in channels]
        for storage in self.recording.storages if channels else []:
            converters = [
                bag_messages.converter(channel.kind, storage.ros1) for channel in channels
            ]
            for index, arrival, data in storage.messages(stored_names):
                topic = channels[index].topic
                try:
                    converted = converters[index](data)
                except Exception:  # rosbags has no one error for damaged bytes
                    message = f"Some messages of {topic} are damaged, and are left out."
                    self.recording.warn(None, f"unreadable {topic}", message)
                else:
                    yield PlayedMessage(topic, converted, arrival)

    def _between_start_and_end(self, entries: Iterator[PlayedMessage]) -> Iterator[PlayedMessage]:
        start, end = self.recording.options.start, self.recording.options.end
        if start is None and end is None:
            return entries
        next(self.recording.messages())  # raises if there is no sample in that time
        first = self.recording.first_arrival()
        if end is not None:
            entries = takewhile(lambda entry: (entry.arrival - first) / SECOND <= end, entries)
        return (entry for entry in entries if (entry.arrival - first) / SECOND >= (start or 0.0))

    def _encoded(self, samples: Iterable[Message]) -> Iterator[PlayedMessage]:
        """Write Imu messages with each sensor's frame, and the variances that its driver states."""
        names = self.recording.names
        topics = [name.split("+") for name in names]
        frames = [self.recording.frames.get(name, _frame_named_after(name)) for name in names]
        encoders = [codec.ImuEncoder(frame) for frame in frames]
        stated = [self.recording.stated.get(name, (0.0, 0.0)) for name in names]
        variances = [[gyro] * 3 + [accel] * 3 for gyro, accel in stated]
        for sensor, stamp, row, arrival in samples:
            if ABSENT in row:
                data = encoders[sensor].encode_recorded(stamp, row)
            else:
                data = encoders[sensor].encode(stamp, row, variances[sensor])
            is_accel_half = row[0] == ABSENT
            yield PlayedMessage(topics[sensor][-1 if is_accel_half else 0], data, arrival)


def _frame_named_after(topic: str) -> str:
    return topic.strip("/").replace("/", "_")


def _field_entries(fields: SideStream) -> Iterator[PlayedMessage]:
    """Write a table's magnetometer columns as MagneticField messages, in their IMU's frame."""
    frame, unstated = _frame_named_after(fields.sensor or fields.name), np.zeros((3, 3))
    for stamp, values, arrival in fields.samples():
        data = magnetic_field.encode(FusedField(stamp, np.array(values), unstated), frame)
        yield PlayedMessage(fields.name, data, arrival)
