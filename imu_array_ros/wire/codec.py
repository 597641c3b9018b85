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

_CDR = b"\x00\x01\x00\x00"
_STAMP = struct.Struct("<4siI")
_ORIENTATION = struct.Struct("<13d")
_MOTION = struct.Struct("<4d24xd24xd4d24xd24xd")
_VECTORS = "104x3dd64x3dd64x"
_VECTORS_WITH_VARIANCES = "104x4d24xd24xd4d24xd24xd"
_FUSED = "32xd24xd24xd4d24xd24xd4d24xd24xd"
_NO_TRIAD = (ABSENT,) * 3


@lru_cache(maxsize=256)
def _layout(
    frame_length: bytes, encoding: bytes, fields: str
) -> Callable[[bytes], tuple[Any, ...]]:
    order = "<" if encoding in (b"\x01", b"\x07") else ">"
    (length,) = struct.unpack(order + "I", frame_length)
    # Doubles align to 8 bytes, counted after the 4 of the encapsulation; to 4 in XCDR2.
    padding = -(12 + length) % (4 if encoding > b"\x01" else 8)
    return struct.Struct(f"{order}4xiI{4 + length + padding}x{fields}").unpack_from


def decode_imu(data: bytes) -> tuple[int, Row]:
    """Return the stamp and sample. A triad whose covariance starts with -1 reads ABSENT."""
    unpack = _layout(data[12:16], data[1:2], _VECTORS)
    seconds, nanoseconds, a, b, c, gyro, d, e, f, accel = unpack(data)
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
            seconds, nanoseconds, *vector = _layout(data[12:16], data[1:2], "3d")(data)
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
    v = _layout(data[12:16], data[1:2], _FUSED)(data)
    told = _continuity(v[3], v[4]) if v[2] == -1.0 and (v[3] or v[4]) else UNBROKEN
    return v[0] * SECOND + v[1], v[5:8] + v[11:14], v[8:11] + v[14:17], told


@lru_cache(maxsize=4)
def _continuity(runs: float, shift: float) -> Continuity:
    is_ours = 0 <= runs < 1e9 and abs(shift) < 1e10
    return Continuity(int(runs), round(shift * SECOND)) if is_ours else UNBROKEN


def decode_imu_with_variances(data: bytes) -> tuple[int, Row, Row]:
    v = _layout(data[12:16], data[1:2], _VECTORS_WITH_VARIANCES)(data)
    return v[0] * SECOND + v[1], v[2:5] + v[8:11], v[5:8] + v[11:14]


def stated_variances(data: bytes) -> tuple[float, float]:
    """Return a driver's mean variance of each triad, or 0 where it states none."""
    variances = decode_imu_with_variances(data)[2]
    gyro, accel = (
        sum(v) / 3 if 0 < min(v) <= max(v) < 1e9 else 0.0 for v in (variances[:3], variances[3:])
    )
    return gyro, accel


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


def _stamp(stamp: int) -> bytes:
    seconds, nanoseconds = divmod(stamp, SECOND)
    return _STAMP.pack(_CDR, (seconds + 2**31) % 2**32 - 2**31, nanoseconds)


class ImuEncoder:
    """Writes sensor_msgs/Imu with diagonal covariances."""

    def __init__(self, frame: str, told: Continuity = UNBROKEN) -> None:
        self._frame, self.told = _strings(frame.encode()), told
        # After a -1, consumers read no more of the covariance, so the continuity travels there.
        unused = (0, 0, 0, told.runs, 0, 0, 0, told.shift / SECOND)
        self._no_orientation = _ORIENTATION.pack(0, 0, 0, 1, -1, *unused)

    def encode(
        self, stamp: int, values: Row, variances: Row, orientation: Row | None = None
    ) -> bytes:
        """`orientation` is a quaternion (x, y, z, w) and its nine covariances."""
        attitude = self._no_orientation if orientation is None else _ORIENTATION.pack(*orientation)
        motion = _MOTION.pack(*values[:3], *variances[:3], *values[3:], *variances[3:])
        return b"".join((_stamp(stamp), self._frame, attitude, motion))

    def encode_recorded(self, stamp: int, values: Row) -> bytes:
        """Write a sensor's sample as its driver did: variances unknown, or -1 if absent."""
        if ABSENT not in values:
            return self.encode(stamp, values, (0.0,) * 6)
        variances = [-1.0 if value == ABSENT else 0.0 for value in values]
        return self.encode(stamp, [0.0 if v == ABSENT else v for v in values], variances)


class OdometryEncoder:
    """Writes nav_msgs/Odometry."""

    _POSE, _TWIST = struct.Struct("<7d"), struct.Struct("<6d")

    def __init__(self, frame: str, child_frame: str) -> None:
        self._frames = _strings(frame.encode(), child_frame.encode())

    def encode(self, stamp: int, pose: Row, twist: Row, covariances: tuple[bytes, bytes]) -> bytes:
        """`pose` ends in a quaternion (x, y, z, w); covariances are 36 little-endian doubles."""
        parts = (self._POSE.pack(*pose), covariances[0], self._TWIST.pack(*twist), covariances[1])
        return b"".join((_stamp(stamp), self._frames, *parts))
