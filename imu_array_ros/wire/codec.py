"""Imu and Odometry messages to and from their bytes.

Building a message object costs more than all of the fusion, so nodes and bags skip it.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from imu_array_ros.core.types import ABSENT, SECOND, TRIADS, UNBROKEN, Continuity, Row

IMU_TYPE = "sensor_msgs/msg/Imu"
VECTOR_TYPE = "geometry_msgs/msg/Vector3Stamped"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
UNREADABLE = struct.error
"""What decoding raises on bytes that are no Imu message."""

Decoder = Callable[[bytes], tuple[int, Row]]
Reader = Callable[[bytes], tuple[Any, ...]]
MOST_LAYOUTS = 256

_CDR = b"\x00\x01\x00\x00"
_STAMP = "<4sII"
_WRAP = 2**32
"""Seconds are written as unsigned, which gives a negative number its bytes too."""
_ORIENTATION = struct.Struct("<13d")
_MOTION = "4d24xd24xd" * 2
_FORM = struct.Struct("<xB10xI").unpack_from
"""Reads what a message's layout depends on: its encoding, and the length of its frame's name."""
_NO_TRIAD = (ABSENT,) * 3


class _Layouts(dict[tuple[int, int], Reader]):
    """From a `_FORM` to the reader of the stamp and these fields."""

    def __init__(self, fields: str) -> None:
        self._fields = fields

    def __missing__(self, form: tuple[int, int]) -> Reader:
        if len(self) >= MOST_LAYOUTS:
            self.clear()
        order = "<" if form[0] in (1, 7) else ">"
        (length,) = struct.unpack(order + "I", form[1].to_bytes(4, "little"))
        # Doubles align to 8 bytes, counted after the 4 of the encapsulation; to 4 in XCDR2.
        padding = -(12 + length) % (4 if form[0] > 1 else 8)
        self[form] = struct.Struct(f"{order}4xiI{4 + length + padding}x{self._fields}").unpack_from
        return self[form]


_VECTOR = _Layouts("3d")
_VECTORS = _Layouts("104x3dd64x3dd64x")
_VECTORS_WITH_VARIANCES = _Layouts("104x" + _MOTION)
_FIELD = _Layouts("12d")
_FUSED = _Layouts("32xd24xd24xd" + _MOTION)


def decode_imu(data: bytes) -> tuple[int, Row]:
    """Return the stamp and sample. A triad whose covariance starts with -1 reads ABSENT."""
    seconds, nanoseconds, a, b, c, gyro, d, e, f, accel = _VECTORS[_FORM(data)](data)
    if gyro == -1.0:
        a = b = c = ABSENT
    if accel == -1.0:
        d = e = f = ABSENT
    return seconds * SECOND + nanoseconds, (a, b, c, d, e, f)


def decoder(kind: str, triad: int | None, ignore_absent: bool) -> Decoder:
    """Return the decoder of a topic. Of half a sensor, `triad` says which half it is."""
    if triad is None and not ignore_absent:
        return decode_imu

    def decode(data: bytes) -> tuple[int, Row]:
        if kind == VECTOR_TYPE:
            seconds, nanoseconds, *vector = _VECTOR[_FORM(data)](data)
            stamp, row = seconds * SECOND + nanoseconds, tuple(vector) * 2
        else:
            decoded = decode_imu_with_variances(data) if ignore_absent else decode_imu(data)
            stamp, row = decoded[0], tuple(decoded[1])
        if triad is None:
            return stamp, row
        own = row[TRIADS[triad]]
        return stamp, _NO_TRIAD + own if triad else own + _NO_TRIAD

    return decode


def decode_fused(data: bytes) -> tuple[int, Row, Row, Continuity]:
    """Return the stamp, values, variances and continuity of a message of imu_array/data_raw."""
    v = _FUSED[_FORM(data)](data)
    told = _continuity(v[3], v[4]) if v[2] == -1.0 and (v[3] or v[4]) else UNBROKEN
    return v[0] * SECOND + v[1], v[5:8] + v[11:14], v[8:11] + v[14:17], told


@lru_cache(maxsize=4)
def _continuity(runs: float, shift: float) -> Continuity:
    is_ours = 0 <= runs < 1e9 and abs(shift) < 1e10
    return Continuity(int(runs), round(shift * SECOND)) if is_ours else UNBROKEN


def decode_imu_with_variances(data: bytes) -> tuple[int, Row, Row]:
    v = _VECTORS_WITH_VARIANCES[_FORM(data)](data)
    return v[0] * SECOND + v[1], v[2:5] + v[8:11], v[5:8] + v[11:14]


def stated_variances(data: bytes) -> tuple[float, float]:
    """Return a driver's mean variance of each triad, or 0 where it states none."""
    variances = decode_imu_with_variances(data)[2]
    gyro, accel = (
        sum(v) / 3 if 0 < min(v) <= max(v) < 1e9 else 0.0 for v in (variances[:3], variances[3:])
    )
    return gyro, accel


def decode_field(data: bytes) -> tuple[int, Row]:
    """Return the stamp of a MagneticField, and its three values followed by its covariance."""
    values = _FIELD[_FORM(data)](data)
    return values[0] * SECOND + values[1], values[2:]


def encode_header(stamp: int, frame: str) -> bytes:
    """Return the start of a message whose header is followed by doubles."""
    time = struct.pack(_STAMP, _CDR, stamp // SECOND % _WRAP, stamp % SECOND)
    return time + _strings(frame.encode())


def imu_frame(data: bytes) -> str:
    (length,) = struct.unpack_from("<I" if data[1] & 1 else ">I", data, 12)
    return data[16 : 15 + length].decode(errors="replace")


def cdr_from_ros1_imu(data: bytes) -> bytes:
    """Rewrite a ROS 1 Imu or Vector3Stamped, with its sequence number and no padding, for ROS 2."""
    (length,) = struct.unpack_from("<I", data, 12)
    return _CDR + data[4:12] + _strings(data[16 : 16 + length]) + data[16 + length :]


def _strings(*texts: bytes) -> bytes:
    """Return the strings that follow a stamp, padded for the doubles that follow them."""
    result = b""
    for text in texts:
        result += bytes(-len(result) % 4) + struct.pack("<I", len(text) + 1) + text + b"\0"
    return result + bytes(-len(result) % 8)


class ImuEncoder:
    """Writes sensor_msgs/Imu with diagonal covariances."""

    def __init__(self, frame: str, told: Continuity = UNBROKEN) -> None:
        self._frame, self.told = _strings(frame.encode()), told
        self._pack = struct.Struct(f"{_STAMP}{len(self._frame)}s104s{_MOTION}").pack
        # After a -1, consumers read no more of the covariance, so the continuity travels there.
        unused = (0, 0, 0, told.runs, 0, 0, 0, told.shift / SECOND)
        self._no_orientation = _ORIENTATION.pack(0, 0, 0, 1, -1, *unused)

    def encode(
        self, stamp: int, values: Row, variances: Row, orientation: Row | None = None
    ) -> bytes:
        """`orientation` is a quaternion (x, y, z, w) and its nine covariances."""
        attitude = self._no_orientation if orientation is None else _ORIENTATION.pack(*orientation)
        seconds, rest = stamp // SECOND % _WRAP, stamp % SECOND
        (a, b, c, d, e, f), (g, h, i, j, k, m) = values, variances
        return self._pack(
            _CDR, seconds, rest, self._frame, attitude, a, b, c, g, h, i, d, e, f, j, k, m
        )

    def encode_recorded(self, stamp: int, values: Row) -> bytes:
        """Write a sensor's sample as its driver did: variances unknown, or -1 if absent."""
        if ABSENT not in values:
            return self.encode(stamp, values, (0.0,) * 6)
        variances = [-1.0 if value == ABSENT else 0.0 for value in values]
        return self.encode(stamp, [0.0 if v == ABSENT else v for v in values], variances)


class OdometryEncoder:
    """Writes nav_msgs/Odometry."""

    def __init__(self, frame: str, child_frame: str) -> None:
        self._frames = _strings(frame.encode(), child_frame.encode())
        self._pack = struct.Struct(f"{_STAMP}{len(self._frames)}s7d288s6d288s").pack

    def encode(self, stamp: int, pose: Row, twist: Row, covariances: tuple[bytes, bytes]) -> bytes:
        """`pose` ends in a quaternion (x, y, z, w); covariances are 36 little-endian doubles."""
        header = _CDR, stamp // SECOND % _WRAP, stamp % SECOND, self._frames
        return self._pack(*header, *pose, covariances[0], *twist, covariances[1])
