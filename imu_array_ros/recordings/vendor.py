"""IMUs inside vendors' own message types.

A type is read if it wraps a sensor_msgs/Imu, or if its fields are named like a gyro's and an
accelerometer's. Its definition comes from the bag, or else from .msg files beside the bag.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from imu_array_ros.core.types import SECOND
from imu_array_ros.files.text import open_text
from imu_array_ros.recordings.bag_messages import stamp_and_frame, standard_types, unpacked, xyz
from imu_array_ros.recordings.text.columns import WITHOUT_GRAVITY, Column, parse
from imu_array_ros.recordings.text.units import UNITS
from imu_array_ros.wire import codec

DEEPEST = 4
"""Levels of nested messages that are searched."""
HINT = re.compile(r"imu|gyr|acc|sensor_?combined", re.I)
"""A type may hold an IMU only if its topic, its name or its definition has one of these words."""
_IDL_SEPARATOR = re.compile(r"={80}\nIDL: .*\n")

FieldPath = tuple[str | int, ...]
"""Field names and array indices, from the whole message down to one of its parts."""


class VendorType:
    """Decodes one message type. Construction raises whatever rosbags does on a bad definition."""

    def __init__(self, kind: str, definition: str, folder: Path, ros1: bool) -> None:
        from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

        types = dict(standard_types(ros1).fielddefs)
        if re.search(r"^\s*module \w+ \{", definition, re.MULTILINE):
            for part in filter(str.strip, _IDL_SEPARATOR.split(definition)):
                types.update(get_types_from_idl(part))
        elif definition:
            types.update(get_types_from_msg(definition, kind))
        else:
            for file in folder.glob("*.msg"):
                with open_text(file) as stream:
                    name = f"{kind.rpartition('/')[0]}/{file.stem}"
                    types.update(get_types_from_msg(stream.read(1 << 20), name))
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        self.kind = kind
        self._read = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(self, data: bytes) -> Any:
        return self._read(unpacked(data), self.kind)


def _at(message: Any, path: FieldPath) -> Any:
    return reduce(lambda m, key: m[key] if isinstance(key, int) else getattr(m, key), path, message)


def _field_names(message: Any) -> list[str]:
    """Leave out the type's constants, which rosbags lists as fields that have a default."""
    return [field.name for field in fields(message) if field.default is MISSING]


def _leaves(value: Any, path: FieldPath = ()) -> Iterator[FieldPath]:
    """Yield the path of every wrapped Imu, every number, and every number in an array of three."""
    if getattr(value, "__msgtype__", "") == codec.IMU_TYPE or isinstance(value, int | float):
        yield path
    elif isinstance(value, np.ndarray) and value.shape == (3,):
        yield from ((*path, index) for index in range(3))
    elif hasattr(value, "__msgtype__") and len(path) < DEEPEST:
        for name in _field_names(value):
            yield from _leaves(getattr(value, name), (*path, name))


def _label(path: FieldPath) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)[1:]


def _header(message: Any) -> Any:
    """Return the field that is called header, in any letter case, or None."""
    names = (name for name in _field_names(message) if name.lower() == "header")
    return next((getattr(message, name) for name in names), None)


def _own_stamp(message: Any) -> int:
    """Return the header's stamp, or else that of a PX4 message, or else 0."""
    if message.__msgtype__.startswith("px4_msgs/"):
        microseconds = getattr(message, "timestamp_sample", 0) or getattr(message, "timestamp", 0)
        return int(microseconds) * SECOND // 10**6
    try:
        stamp = _header(message).stamp
        return int(stamp.sec * SECOND + stamp.nanosec)
    except AttributeError:  # it has no header, or one of the vendor's own
        return 0


def _own_frame(message: Any) -> str:
    return str(getattr(_header(message), "frame_id", ""))


@dataclass(frozen=True)
class WrappedImu:
    """A field of the type sensor_msgs/Imu."""

    name: str
    path: FieldPath
    states_units = (True, True)

    def __str__(self) -> str:
        return f"the sensor_msgs/Imu in its field '{_label(self.path)}'"

    def as_imu(self, message: Any, arrival: int) -> bytes:
        """Return the bytes of the Imu. What its header lacks comes from the outer header."""
        imu = _at(message, self.path)
        stamp, frame = stamp_and_frame(imu)
        values = xyz(imu.angular_velocity) + xyz(imu.linear_acceleration)
        variances = [
            *imu.angular_velocity_covariance[::4],
            *imu.linear_acceleration_covariance[::4],
        ]
        encoder = codec.ImuEncoder(frame or _own_frame(message))
        return encoder.encode(stamp or _own_stamp(message) or arrival, values, variances)


@dataclass(frozen=True)
class NamedTriads:
    """Six numbers whose names show what they are: three rates, then three accelerations."""

    name: str
    paths: tuple[FieldPath, ...]
    factors: tuple[float, ...]  # to SI, where the names state a unit and no flag overrides it
    states_units: tuple[bool, ...]  # for the gyro and the accelerometer

    def __str__(self) -> str:
        labels = [f"'{_label(path)}'" for path in self.paths]
        return f"gyro from {labels[0]} to {labels[2]}, accel from {labels[3]} to {labels[5]}"

    def as_imu(self, message: Any, arrival: int) -> bytes:
        values = [_at(message, p) * f for p, f in zip(self.paths, self.factors, strict=True)]
        encoder = codec.ImuEncoder(_own_frame(message))
        return encoder.encode(_own_stamp(message) or arrival, values, (0.0,) * 6)


VendorImu = WrappedImu | NamedTriads


def _best_triads(columns: list[Column], role: str) -> dict[str, list[Column]]:
    """Return each sensor's triad of the lowest rank, by the rules for a table's columns."""
    groups: dict[tuple[float, str], list[Column]] = defaultdict(list)
    for column in columns:
        if column.role == role and column.axis is not None and column.rank < WITHOUT_GRAVITY:
            groups[column.rank, column.sensor].append(column)
    best: dict[str, list[Column]] = {}
    for (_, sensor), triad in sorted(groups.items(), key=lambda item: item[0][0]):
        triad.sort(key=lambda column: column.axis or 0)
        if [column.axis for column in triad] == [0, 1, 2]:
            best.setdefault(sensor, triad)
    return best


def imus_in(message: Any, flagged: set[str]) -> list[VendorImu]:
    """Return the IMUs of one message. `flagged` are the roles whose unit a flag gives."""
    paths = list(_leaves(message))
    wrapped = [path for path in paths if hasattr(_at(message, path), "__msgtype__")]
    if wrapped:
        return [WrappedImu(_label(path).replace(".", "_"), path) for path in wrapped]
    columns = [parse(index, _label(path)) for index, path in enumerate(paths)]
    gyros, accels = (_best_triads(columns, role) for role in ("gyro", "accel"))
    pairs = {name: gyros[name] + accels[name] for name in gyros if name in accels}
    if not pairs and len(gyros) == len(accels) == 1:
        pairs = {"": [*gyros.popitem()[1], *accels.popitem()[1]]}
    return [
        NamedTriads(
            name,
            tuple(paths[column.index] for column in six),
            tuple(1.0 if c.role in flagged else UNITS[c.role].get(c.unit or "", 1.0) for c in six),
            (bool(six[0].unit), bool(six[3].unit)),
        )
        for name, six in pairs.items()
    ]
