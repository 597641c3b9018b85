"""Which topics of a bag hold IMUs, and why there may be none."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from imu_array_ros.files.text import natural_order
from imu_array_ros.recordings.bag_messages import standard_types, unpacked
from imu_array_ros.recordings.recording import ReadOptions, absolute
from imu_array_ros.recordings.storage import Storage
from imu_array_ros.recordings.vendor import HINT, VendorImu, VendorType, imus_in
from imu_array_ros.wire import codec

OWN_OUTPUTS = ("imu_array/data_raw", "imu_array/data", "imu_array/bias")
LISTED_TOPICS = 6
STANDARD_PACKAGES = ("std_msgs", "sensor_msgs", "geometry_msgs", "nav_msgs", "tf2_msgs")
"""Of these packages' types, only Imu holds an IMU. To know that saves loading the definitions."""


@dataclass(frozen=True)
class ImuSource:
    """A topic of Imu or Vector3Stamped messages, or one IMU in a topic of a vendor's type."""

    topic: str
    kind: str
    vendor: tuple[VendorType, VendorImu] | None = None

    def standard_message(self, data: bytes, ros1: bool, arrival: int) -> bytes:
        """Return a stored message as the bytes of a ROS 2 Imu or Vector3Stamped."""
        if self.vendor:
            kind, imu = self.vendor
            return imu.as_imu(kind.decode(data), arrival)
        return codec.cdr_from_ros1_imu(data) if ros1 else unpacked(data)


def _vendor_topics(types: dict[str, str], storage: Storage) -> list[str]:
    """Return the topics whose type is not a standard one and may hold an IMU."""
    return [
        topic
        for topic, kind in types.items()
        if kind.partition("/")[0] not in STANDARD_PACKAGES
        and HINT.search(f"{topic} {kind} {storage.definitions.get(kind, '')}")
        and kind not in standard_types(storage.ros1).types
    ]


def _vendor_sources(
    topic: str, storage: Storage, folder: Path, options: ReadOptions
) -> Iterator[tuple[str, ImuSource]]:
    kind = storage.types[topic]
    flagged = {role for role in ("gyro", "accel") if getattr(options, f"{role}_unit")}
    with suppress(Exception):  # rosbags has no one error for a missing or wrong definition
        vendor = VendorType(kind, storage.definitions.get(kind, ""), folder, storage.ros1)
        imus = imus_in(vendor.decode(next(storage.messages([topic]))[2]), flagged)
        for imu in imus:
            name = f"{topic}/{imu.name or 'imu'}" if len(imus) > 1 else topic
            yield absolute(name), ImuSource(topic, codec.IMU_TYPE, (vendor, imu))


def imu_sources(
    types: dict[str, str], storages: list[Storage], folder: Path, options: ReadOptions
) -> dict[str, ImuSource]:
    """Return all that could be read as an IMU, or half of one, by name and in natural order."""
    kinds = [codec.IMU_TYPE]
    if any("+" in entry for entry in options.topics):
        kinds.append(codec.VECTOR_TYPE)
    found = {absolute(t): ImuSource(t, kind) for t, kind in types.items() if kind in kinds}
    for topic in _vendor_topics(types, storages[0]):
        storage = next(storage for storage in storages if storage.counts[topic])
        found.update(_vendor_sources(topic, storage, folder, options))
    return {name: found[name] for name in sorted(found, key=lambda n: natural_order(Path(n)))}


def default_sensors(sources: dict[str, ImuSource]) -> list[str]:
    """Prefer standard topics, since a vendor's often repeats one. Our outputs come last."""
    inputs = [name for name in sources if not name.endswith(OWN_OUTPUTS)]
    standard = [name for name in inputs if not sources[name].vendor]
    fused = [name for name in sources if name.endswith(OWN_OUTPUTS[0])]
    return standard or inputs or fused or list(sources)


def why_no_imu(types: dict[str, str], storage: Storage, folder: Path) -> str:
    """Say what a bag without IMUs holds, and how to get at an IMU that may be in it."""
    suspects = _vendor_topics(types, storage)
    shown = islice(dict.fromkeys([*suspects, *storage.types]), LISTED_TOPICS)
    listing = ", ".join(f"{t} ({storage.types.get(t)}, {storage.counts[t]})" for t in shown)
    cure = "Record the IMUs' raw topics."
    export = "export the topic as CSV with PlotJuggler, and give that file."
    if undefined := [types[t] for t in suspects if types[t] not in storage.definitions]:
        package, name = undefined[0].partition("/")[0], undefined[0].rpartition("/")[2]
        cure = (
            f"The bag lacks the definition of {undefined[0]}. Copy {name}.msg, and the .msg files"
            f" that it uses, from the folder msg of the package {package} into {folder}. If that"
            f" does not help, {export}"
        )
    elif suspects:
        cure = (
            f"{types[suspects[0]]} has no single sensor_msgs/Imu field, and no fields that are"
            f" named like a gyro and an accelerometer. If it holds an IMU, {export}"
        )
    if codec.VECTOR_TYPE in types.values():
        cure += " Give a sensor that has two topics as --topics GYRO+ACCEL."
    return f"has no sensor_msgs/Imu messages; it has {listing or 'no topics'}. {cure}"
