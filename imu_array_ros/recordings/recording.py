"""What every kind of recording offers."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING

import numpy as np

from imu_array_ros.core.calibration.frames import FrameTree
from imu_array_ros.core.types import MAX_SENSORS, SECOND, Finding, Message, Samples
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.pipeline.inputs import MAGNETOMETER, ODOMETRY, InputKind
from imu_array_ros.recordings.options import ReadOptions
from imu_array_ros.recordings.side_streams import SideStream
from imu_array_ros.recordings.text.side_tables import read_table
from imu_array_ros.recordings.text.time_unit import StampRange
from imu_array_ros.wire.topics import halves

if TYPE_CHECKING:
    from imu_array_ros.recordings.storage import Storage

MOST_LOADED = 8_000_000
"""The samples, of all sensors together, that a command may hold in memory."""
CLOCK_PROBE = 200
"""The first messages, from which the stamps are related to the times of arrival."""
ASSUMED_UNITS = (
    "{} no units, and the data fits rad/s and m/s^2. If that is wrong, pass --gyro-unit or"
    " --accel-unit."
)
DOWNWARD_AXES = (
    "{}'s axes are forward, right, down, and they are kept, so a level vehicle shows a roll of 180"
    " degrees. For the forward, left, up of ROS, give each sensor 'rotation_rpy: [3.141593, 0, 0]'"
    " in a calibration file."
)


def absolute(entry: str) -> str:
    return "+".join("/" + topic.lstrip("/") for topic in entry.split("+"))


class Recording(ABC):
    """K sensors' messages in their order of arrival."""

    def __init__(self, paths: list[Path], options: ReadOptions) -> None:
        self.paths, self.options = paths, options
        self.label = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self.sources = list(paths)
        """Every path that is read, and so must not be written."""
        self.suits_rosbag2 = False
        self.storages: list[Storage] = []
        """The files of a bag. Tables have none."""
        self.names: list[str] = []
        self.taken: list[str] = []
        """What columns and fields were taken for, and what was passed over."""
        self.frames: dict[str, str] = {}
        """Each sensor's frame_id, where its messages have one."""
        self.has_transforms = False
        """Whether it has /tf_static, so that its frames are the links of a robot."""
        self.stated: dict[str, tuple[float, float]] = {}
        """The variances that the drivers state."""
        self.tree = FrameTree()
        self.count = 0
        """About how many messages there are."""
        self.time_offsets: dict[str, float] = {}
        """Set this from the calibration: text files have no order of arrival but their stamps."""
        self._warnings: dict[tuple[str | None, str], Finding] = {}

    @property
    def warnings(self) -> list[Finding]:
        """What was wrong with the files, as far as they have been read."""
        return list(self._warnings.values())

    @property
    def simulated(self) -> bool:
        folders = [path if path.is_dir() else path.parent for path in self.paths]
        return any((folder / "SIMULATED.txt").exists() for folder in folders)

    def warn(self, sensor: str | None, code: str, message: str) -> None:
        self._warnings[sensor, code] = Finding(sensor, code, message)

    def locate(self, sensor: int, stamps: list[int]) -> list[int]:
        """Return the line numbers of these samples, if the format has lines."""
        return []

    @abstractmethod
    def _all_messages(self) -> Iterator[Message]: ...

    def messages(self) -> Iterator[Message]:
        start, end = self.options.start, self.options.end
        if start is None and end is None:
            return self._all_messages()
        return self._between(start or 0.0, np.inf if end is None else end)

    def _between(self, start: float, end: float) -> Iterator[Message]:
        first, elapsed, any_found = None, 0.0, False
        for message in self._all_messages():
            first = message[3] if first is None else first
            elapsed = (message[3] - first) / SECOND
            if elapsed > end:
                break
            if elapsed >= start:
                any_found = True
                yield message
        if not any_found:
            raise ImuArrayError(
                f"{self.label} has no sample from --start {start:g} to --end {end:g}. They count"
                f" seconds from the first message; {elapsed:.1f} s were read."
            )

    def side_stream(self, kind: InputKind, source: str) -> SideStream:
        """Return the readings of a bag's topic, or of a table."""
        path = Path(source).expanduser()
        if not path.is_file():
            return self._trimmed(self._topic_stream(kind, source))
        self.sources.append(path)
        stream, problems = read_table(kind, path, self.options, self._span())
        self._warn_of_rows(stream.name, problems)
        return self.adopted(stream)

    def twists(self, source: str) -> SideStream:
        return self.side_stream(ODOMETRY, source)

    def adopted(self, stream: SideStream) -> SideStream:
        """Return readings from another source as if they had been recorded with the IMUs."""
        return self._trimmed(replace(stream, arrivals=stream.stamps + self._arrival_delay()))

    def magnetometers(self) -> list[SideStream]:
        """Return every magnetometer's samples. It is an error if there is no magnetometer."""
        if found := self._magnetometers():
            return [self._trimmed(fields) for fields in found]
        raise ImuArrayError(
            f"{self.label} has no magnetometer. A bag needs a sensor_msgs/MagneticField topic, and"
            " a table needs columns such as mx,my,mz. Record one, or leave out --magnetometer."
        )

    def _warn_of_rows(self, stream: str, problems: list[Finding]) -> None:
        for problem in problems:
            self.warn(None, f"{problem.code} {stream}", problem.message)

    def _topic_stream(self, kind: InputKind, topic: str) -> SideStream:
        raise ImuArrayError(
            f"{topic} is not a file, and {self.label} is not a bag, so it has no topics. Give the"
            f" path of a table with {kind.layout}."
        )

    def _magnetometers(self) -> list[SideStream]:
        return []

    def first_arrival(self) -> int:
        """Return the time of arrival from which --start and --end count."""
        return next(self._all_messages(), (0, 0, (), 0))[3]

    def _arrival_delay(self) -> int:
        """Return a time of arrival minus its stamp, in ns, as most sensors have it at the start."""
        first = islice(self._all_messages(), CLOCK_PROBE)
        return median_low([arrival - stamp for _, stamp, _, arrival in first] or [0])

    def _span(self) -> StampRange:
        """Return about what time the stamps cover, judged by the first messages."""
        arrivals = [message[3] for message in islice(self._all_messages(), CLOCK_PROBE)] or [0]
        start = arrivals[0] - self._arrival_delay()
        return StampRange(start, start + (arrivals[-1] - arrivals[0]) * self.count / len(arrivals))

    def _trimmed(self, stream: SideStream) -> SideStream:
        """Return the measurements from --start to --end, in their order of arrival."""
        keep = stream.are_measurements()
        if not keep.all():
            message = f"{stream.name}: {(~keep).sum():,} samples are not finite, and are left out."
            self.warn(None, f"rows_not_finite {stream.name}", message)
        elapsed = (stream.arrivals - self.first_arrival()) / SECOND
        if self.options.start:
            keep &= elapsed >= self.options.start
        if self.options.end is not None:
            keep &= elapsed <= self.options.end
        kept = np.flatnonzero(keep)
        return stream.only(kept[np.argsort(stream.arrivals[kept], kind="stable")])

    def select(self, available: list[str]) -> list[str]:
        """Return the sensors that --topics asks for, in its order."""
        names = [absolute(topic) for topic in self.options.topics] or available
        for name in chain.from_iterable(map(halves, names)):
            if name not in available:
                raise ImuArrayError(
                    f"{self.label} has no IMU {name}. {suggestion(name, available)}"
                )
        if len(names) > MAX_SENSORS:
            raise ImuArrayError(
                f"{self.label} has {len(names)} IMUs, over the limit of {MAX_SENSORS}. Choose some"
                " with --topics."
            )
        return list(dict.fromkeys(names))

    def load(self, messages: Iterable[Message] | None = None) -> dict[str, Samples]:
        """Return each sensor's samples as they were recorded."""
        stamps = [array("q") for _ in self.names]
        values = [array("d") for _ in self.names]
        for count, (k, stamp, row, _) in enumerate(
            self.messages() if messages is None else messages
        ):
            if count > MOST_LOADED:
                raise ImuArrayError(
                    f"{self.label} has more than {MOST_LOADED:,} samples, the limit for this"
                    " command. Choose a part with --start, --end or --topics."
                )
            stamps[k].append(stamp)
            values[k].extend(row)
        return {
            name: Samples(np.asarray(stamps[k], np.int64), np.asarray(values[k]).reshape(-1, 6))
            for k, name in enumerate(self.names)
        }


class MemoryRecording(Recording):
    """Samples that are already at hand, as from the simulator. Side streams count as topics."""

    def __init__(
        self, samples: dict[str, Samples], label: str, streams: Sequence[SideStream] = ()
    ) -> None:
        super().__init__([Path(label)], ReadOptions())
        self.names, self._samples = list(samples), list(samples.values())
        self.count = sum(len(own.stamps) for own in self._samples)
        self._streams = streams

    def _topic_stream(self, kind: InputKind, topic: str) -> SideStream:
        named = [replace(each, kind=kind) for each in self._streams if each.name == topic]
        return named[0] if named else super()._topic_stream(kind, topic)

    def _magnetometers(self) -> list[SideStream]:
        return [each for each in self._streams if each.kind is MAGNETOMETER]

    def _all_messages(self) -> Iterator[Message]:
        sensors = np.repeat(np.arange(len(self.names)), [len(s.stamps) for s in self._samples])
        stamps = np.concatenate([own.stamps for own in self._samples])
        values = np.concatenate([own.values for own in self._samples])
        offsets = np.array([round(self.time_offsets.get(n, 0.0) * SECOND) for n in self.names])
        arrivals = stamps + offsets[sensors]
        order = np.argsort(arrivals, kind="stable")
        for part in np.array_split(order, len(order) // 10_000 + 1):
            columns = (column[part].tolist() for column in (sensors, stamps, values, arrivals))
            yield from zip(*columns, strict=True)
