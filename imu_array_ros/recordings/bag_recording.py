"""ROS 2 and ROS 1 bags as recordings."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from imu_array_ros.core.types import ABSENT, Message
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.text import natural_order
from imu_array_ros.pipeline.inputs import MAGNETOMETER, InputKind
from imu_array_ros.recordings import bag_messages
from imu_array_ros.recordings.bag_messages import deserialiser
from imu_array_ros.recordings.bag_sensors import ImuSource, default_sensors, imu_sources, why_no_imu
from imu_array_ros.recordings.recording import (
    ASSUMED_UNITS,
    DOWNWARD_AXES,
    ReadOptions,
    Recording,
    absolute,
)
from imu_array_ros.recordings.side_streams import SideSample, SideStream, packed
from imu_array_ros.recordings.storage import open_storage
from imu_array_ros.recordings.text import units
from imu_array_ros.wire import codec
from imu_array_ros.wire.readings import TWIST_TYPE
from imu_array_ros.wire.topics import is_listed

MOST_TRANSFORMS = 1000


class _Input(NamedTuple):
    """A sensor, or half of one, with the way to its samples."""

    sensor: int
    source: ImuSource
    decode: codec.Decoder


class BagRecording(Recording):
    """The files of one bag, in order. Its metadata.yaml is not needed."""

    def __init__(self, paths: list[Path], files: list[Path], options: ReadOptions) -> None:
        super().__init__(paths, options)
        self.sources += files
        self._refuse_flags_for_tables()
        self._files: list[Path] = []
        self._open(files)
        self._types = {
            topic: kind
            for storage in self.storages
            for topic, kind in storage.types.items()
            if storage.counts[topic]
        }
        self._factors = [
            units.factor_of(unit, role) if unit else 1.0
            for role, unit in (("gyro", options.gyro_unit), ("accel", options.accel_unit))
            for _ in range(3)
        ]
        self._inputs: list[_Input] = []
        self._choose_sensors(files[0].parent)
        self.count = sum(s.counts[own.source.topic] for s in self.storages for own in self._inputs)
        self._read_first_messages()
        self._read_transforms()
        for own in self._inputs:
            self._check_vendor_message(own)
        self._warn_of_damage()
        # rosbag2 compares names literally, so it plays nothing of a bag with relative ones.
        is_plain = all(i.source.topic[0] == "/" and not i.source.vendor for i in self._inputs)
        self.suits_rosbag2 = is_plain and not (
            self.warnings or self.storages[0].ros1 or options.gyro_unit or options.accel_unit
        )

    def _refuse_flags_for_tables(self) -> None:
        for name in ("columns", "time_unit", "sample_rate"):
            if getattr(self.options, name):
                raise ImuArrayError(
                    f"--{name.replace('_', '-')} is for tables, but {self.label} is a bag, whose"
                    " messages have their own fields and stamps. Leave the flag out."
                )

    def _open(self, files: list[Path]) -> None:
        for file in files:
            try:
                self.storages.append(open_storage(file))
                self._files.append(file)
            except ImuArrayError as error:
                if not self.storages:
                    raise
                self.warn(None, f"cut {file}", f"{error} The bag is read without it.")

    def _choose_sensors(self, folder: Path) -> None:
        sources = imu_sources(self._types, self.storages, folder, self.options)
        if not sources:
            raise ImuArrayError(f"{self.label} {why_no_imu(self._types, self.storages[0], folder)}")
        self.names = self.select(list(sources) if self.options.topics else default_sensors(sources))
        for k, name in enumerate(self.names):
            ignored = is_listed(name, map(absolute, self.options.ignore_absent))
            for triad, half in enumerate(name.split("+")):
                source, is_half = sources[half], half != name
                is_imu = source.kind == codec.IMU_TYPE
                if any(source is own.source for own in self._inputs) or not (is_imu or is_half):
                    cause = "is named twice" if is_imu else "is half a sensor"
                    raise ImuArrayError(f"{self.label}: {half} {cause}. Write GYRO+ACCEL, once.")
                decode = codec.decoder(source.kind, triad if is_half else None, ignored)
                self._inputs.append(_Input(k, source, decode))
        others = [name for name in sources if sources[name].vendor and name not in self.names]
        if others and not self.options.topics:
            self.taken.append(
                f"Passed over, since a vendor's message often repeats a standard one:"
                f" {', '.join(others)}. To use such a topic, list it with the others in --topics."
            )

    def _read_first_messages(self) -> None:
        """Take each sensor's frame, and the variances that its driver states."""
        for own in self._inputs:
            name, topic = self.names[own.sensor], own.source.topic
            storage = next(storage for storage in self.storages if storage.counts[topic])
            with suppress(Exception):  # a damaged message is reported when the samples are read
                _, arrival, stored = next(storage.messages([topic]))
                data = own.source.standard_message(stored, storage.ros1, arrival)
                if frame := codec.imu_frame(data):
                    self.frames.setdefault(name, frame)
                gyro, accel = codec.stated_variances(data)
                self.stated[name] = gyro * self._factors[0] ** 2, accel * self._factors[3] ** 2

    def _read_transforms(self) -> None:
        topics = [topic for topic in self._types if topic.endswith("tf_static")]
        self.has_transforms = bool(topics)
        for storage in self.storages if topics else []:
            read = deserialiser(bag_messages.TF_TYPE, storage.ros1)
            for _, _, data in islice(storage.messages(topics), MOST_TRANSFORMS):
                with suppress(Exception):  # a broken transform is no reason to lose the IMUs
                    for each in read(data).transforms:
                        self.tree.add_message(each)

    def _check_vendor_message(self, own: _Input) -> None:
        """Say which fields were taken, and check their units if nothing states them."""
        if not own.source.vendor:
            return
        name, (kind, imu) = self.names[own.sensor], own.source.vendor
        self.taken.append(f"{name} is a {kind.kind}: {imu}.")
        if kind.kind.startswith("px4_msgs/"):
            self.taken.append(DOWNWARD_AXES.format("PX4"))
        flags = self.options.gyro_unit, self.options.accel_unit
        stated = [
            bool(flag) or states for flag, states in zip(flags, imu.states_units, strict=True)
        ]
        if all(stated) or "+" in name:
            return
        first = islice(self._messages_of([own]), units.CHECKED_ROWS)
        samples = units.measurements([(stamp, row) for _, stamp, row, _ in first])
        if len(samples.stamps) > 2:
            labels = ["the gyro's fields", "the accelerometer's fields"]
            units.check_unstated(samples, labels, stated, f"{self.label}: in {name},")
        self.warn(None, "assumed_units", ASSUMED_UNITS.format("The vendor's fields state"))

    def _warn_of_damage(self) -> None:
        for file, storage in zip(self._files, self.storages, strict=True):
            if storage.damaged:
                message = (
                    f"{file} is cut off or damaged, as by a power loss. What is readable is used."
                )
                self.warn(None, f"cut {file}", message)

    def _topics_of(self, *kinds: str) -> list[str]:
        topics = [topic for topic, kind in self._types.items() if kind in kinds]
        return sorted(topics, key=lambda topic: natural_order(Path(topic)))

    def _topic_stream(self, kind: InputKind, topic: str) -> SideStream:
        known = {absolute(each): each for each in self._topics_of(*kind.message_types)}
        name = absolute(topic)
        if name in known:
            return self._read_topic(kind, known[name])
        if name in map(absolute, self._topics_of(TWIST_TYPE)):
            raise ImuArrayError(
                f"{name} is a {TWIST_TYPE}, which is a command and no measurement. Give a topic of"
                f" the type {kind.type_names}, and use this one as motion_topic."
            )
        others = suggestion(name, known) if known else f"Give a table with {kind.layout}."
        raise ImuArrayError(
            f"{topic} is not a file, and {self.label} has no {kind.type_names} messages on a topic"
            f" of that name. {others}"
        )

    def _magnetometers(self) -> list[SideStream]:
        topics = self._topics_of(*MAGNETOMETER.message_types)
        inputs = [topic for topic in topics if not topic.endswith(MAGNETOMETER.own_output)]
        return [self._read_topic(MAGNETOMETER, topic) for topic in inputs or topics]

    def _read_topic(self, kind: InputKind, topic: str) -> SideStream:
        """A message without a stamp is stamped on arrival."""
        delay, message_type, frame = self._arrival_delay(), self._types[topic], ""

        def samples() -> Iterator[SideSample]:
            nonlocal frame
            for storage in self.storages:
                as_published = bag_messages.converter(message_type, storage.ros1)
                for _, arrival, data in storage.messages([topic]):
                    try:
                        stamp, frame, values = kind.decode(as_published(data), message_type)
                    except Exception:  # rosbags has no one error for damaged bytes
                        message = f"Some messages of {topic} are damaged, and are left out."
                        self.warn(None, f"unreadable {topic}", message)
                    else:
                        yield stamp or arrival - delay, values, arrival

        arrays = packed(samples(), len(kind.columns))
        return SideStream(kind, absolute(topic), *arrays, frame)

    def _all_messages(self) -> Iterator[Message]:
        return self._messages_of(self._inputs)

    def _messages_of(self, inputs: list[_Input]) -> Iterator[Message]:
        topics = list(dict.fromkeys(own.source.topic for own in inputs))
        by_topic = [[own for own in inputs if own.source.topic == topic] for topic in topics]
        factors = self._factors if set(self._factors) != {1.0} else None
        for storage in self.storages:
            ros1 = storage.ros1
            for index, arrival, data in storage.messages(topics):
                for k, source, decode in by_topic[index]:
                    try:
                        # Uncompressed CDR starts with a zero, and needs no conversion.
                        if ros1 or data[0] or source.vendor:
                            stamp, row = decode(source.standard_message(data, ros1, arrival))
                        else:
                            stamp, row = decode(data)
                    except Exception:  # each decoder and decompressor has errors of its own
                        message = "Some of its messages are damaged, and are left out."
                        self.warn(self.names[k], "unreadable", message)
                        continue
                    if factors:
                        row = [
                            v if v == ABSENT else v * f for v, f in zip(row, factors, strict=True)
                        ]
                    yield k, stamp, row, arrival
        self._warn_of_damage()
