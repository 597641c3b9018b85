"""ROS 2 and ROS 1 bags as recordings."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from imu_array_ros.core.types import Array, Message
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.text import natural_order
from imu_array_ros.recordings import bag_messages
from imu_array_ros.recordings.bag_messages import Reading, deserialiser, unpacked
from imu_array_ros.recordings.recording import ReadOptions, Recording, absolute
from imu_array_ros.recordings.salvage import zstd
from imu_array_ros.recordings.side_streams import MagneticFields, Sample, Twists, packed
from imu_array_ros.recordings.storage import Storage, open_storage
from imu_array_ros.wire import codec
from imu_array_ros.wire.topics import is_listed

OWN_OUTPUTS = ("imu_array/data_raw", "imu_array/data", "imu_array/bias")
OWN_FIELD = "imu_array/mag"
UNREADABLE = (codec.UNREADABLE, IndexError, TypeError, zstd.ZstdError)


def _as_cdr(storage: Storage, data: bytes) -> bytes:
    if storage.ros1:
        return codec.cdr_from_ros1_imu(data)
    return unpacked(data)


class BagRecording(Recording):
    """The files of one bag, in order. Its metadata.yaml is not needed."""

    def __init__(self, paths: list[Path], files: list[Path], options: ReadOptions) -> None:
        super().__init__(paths, options)
        self._parts: list[tuple[Path, Storage]] = []
        for file in files:
            try:
                self._parts.append((file, open_storage(file)))
            except ImuArrayError as error:
                if not self._parts:
                    raise
                self.warn(None, f"cut {file}", f"{error} The bag is read without it.")
        types = {t: kind for _, part in self._parts for t, kind in part.types.items()}
        counts = {t: sum(part.counts[t] for _, part in self._parts) for t in types}
        self._types = {topic: kind for topic, kind in types.items() if counts[topic]}
        imus = [t for t, kind in types.items() if kind == codec.IMU_TYPE and counts[t]]
        vectors = [t for t, kind in types.items() if kind == codec.VECTOR_TYPE and counts[t]]
        if any("+" in entry for entry in options.topics):
            imus += vectors
        if not imus:
            listing = ", ".join(
                f"{t} ({kind}, {counts[t]})" for t, kind in islice(types.items(), 6)
            )
            raise ImuArrayError(
                f"{self.label} has no sensor_msgs/Imu messages; it has {listing or 'no topics'}."
                " Record the IMUs' raw topics."
                + " Give a sensor that has two topics as --topics GYRO+ACCEL."
                * bool(vectors)
            )
        if not options.topics:  # an earlier run's outputs are no further sensors
            inputs = [t for t in imus if not t.endswith(OWN_OUTPUTS)]
            imus = inputs or [t for t in imus if t.endswith(OWN_OUTPUTS[0])] or imus
        topics = {absolute(t): t for t in sorted(imus, key=lambda t: natural_order(Path(t)))}
        self.names = self.select(list(topics))
        self._topics: list[str] = []
        self._readers: list[tuple[int, codec.Decoder]] = []  # the sensor and decoder of each topic
        for k, name in enumerate(self.names):
            ignored = is_listed(name, map(absolute, options.ignore_absent))
            for triad, half in enumerate(name.split("+")):
                kind, is_half = types[topics[half]], half != name
                if topics[half] in self._topics or (kind != codec.IMU_TYPE and not is_half):
                    cause = "is named twice" if kind == codec.IMU_TYPE else "is half a sensor"
                    raise ImuArrayError(f"{self.label}: {half} {cause}. Write GYRO+ACCEL, once.")
                self._topics.append(topics[half])
                self._readers.append((k, codec.decoder(kind, triad if is_half else None, ignored)))
        for name, data in self._first_messages():
            with suppress(*UNREADABLE):
                self.stated[name] = codec.stated_variances(data)
        self.count = sum(counts[topic] for topic in self._topics)
        self._read_transforms([t for t in types if t.endswith("tf_static") and counts[t]])
        self._warn_of_damage()
        # rosbag2 compares names literally, so it plays nothing of a bag with relative ones.
        self.suits_rosbag2 = all(t.startswith("/") for t in self._topics) and not (
            self.warnings or self._parts[0][1].ros1
        )
        self.sources += files

    def _warn_of_damage(self) -> None:
        for file, part in self._parts:
            if part.damaged:
                message = (
                    f"{file} is cut off or damaged, as by a power loss. What is readable is used."
                )
                self.warn(None, f"cut {file}", message)

    def _read_transforms(self, topics: list[str]) -> None:
        if not topics:
            return
        for _, part in self._parts:
            read = deserialiser(bag_messages.TF_TYPE, part.ros1)
            for _, _, data in islice(part.messages(topics), 1000):
                with suppress(Exception):  # a broken transform is no reason to lose the IMUs
                    for each in read(data).transforms:
                        self.tree.add_message(each)
        for name, data in self._first_messages():
            with suppress(*UNREADABLE):
                self.frames.setdefault(name, codec.imu_frame(data))

    def _first_messages(self) -> Iterator[tuple[str, bytes]]:
        """Yield the name and the first message of each sensor."""
        for topic, (k, _) in zip(self._topics, self._readers, strict=True):
            part = next(part for _, part in self._parts if part.counts[topic])
            for _, _, data in islice(part.messages([topic]), 1):
                with suppress(*UNREADABLE):
                    yield self.names[k], _as_cdr(part, data)

    def _topics_of(self, *kinds: str) -> list[str]:
        topics = [topic for topic, kind in self._types.items() if kind in kinds]
        return sorted(topics, key=lambda topic: natural_order(Path(topic)))

    def _topic_twists(self, topic: str) -> Twists:
        known = {absolute(each): each for each in self._topics_of(*bag_messages.TWIST_TYPES)}
        name = absolute(topic)
        if name not in known:
            others = suggestion(name, known) if known else "Give a table with the columns t,vx."
            raise ImuArrayError(
                f"{topic} is not a file, and {self.label} has no Odometry or Twist messages on a"
                f" topic of that name. {others}"
            )
        frame, arrays = self._read_topic(known[name], bag_messages.twist_in, 6)
        return Twists(name, frame, *arrays, self._types[known[name]])

    def _magnetometers(self) -> list[MagneticFields]:
        topics = self._topics_of(bag_messages.FIELD_TYPE)
        imu_frames: dict[str, list[str]] = {}
        for name, data in self._first_messages():
            imu_frames.setdefault(codec.imu_frame(data), []).append(name)
        found = []
        for topic in [t for t in topics if not t.endswith(OWN_FIELD)] or topics:
            frame, arrays = self._read_topic(topic, bag_messages.field_in, 3)
            imus = set(imu_frames.get(frame, []))
            sensor = imus.pop() if len(imus) == 1 else None
            found.append(MagneticFields(absolute(topic), frame, *arrays, sensor))
        return found

    def _read_topic(
        self, topic: str, reading_in: Callable[[Any], Reading], width: int
    ) -> tuple[str, tuple[Array, Array, Array, Array]]:
        """Return a topic's frame and samples. One without a stamp is stamped on arrival."""
        delay, frame = self._arrival_delay(), ""

        def samples() -> Iterator[Sample]:
            nonlocal frame
            for _, part in self._parts:
                read = deserialiser(self._types[topic], part.ros1)
                for _, arrival, data in part.messages([topic]):
                    try:
                        stamp, frame, values, variances = reading_in(read(data))
                    except Exception:  # rosbags has no one error for damaged bytes
                        message = f"Some messages of {topic} are damaged, and are left out."
                        self.warn(None, f"unreadable {topic}", message)
                    else:
                        yield stamp or arrival - delay, values, variances, arrival

        arrays = packed(samples(), width)
        return frame, arrays

    def _all_messages(self) -> Iterator[Message]:
        readers = self._readers
        for _, part in self._parts:
            ros1 = part.ros1
            for index, time, data in part.messages(self._topics):
                k, decode = readers[index]
                try:
                    stamp, row = decode(_as_cdr(part, data) if ros1 or data[0] else data)
                except UNREADABLE:
                    message = "Some of its messages are damaged, and left out."
                    self.warn(self.names[k], "unreadable", message)
                    continue
                yield k, stamp, row, time
        self._warn_of_damage()
