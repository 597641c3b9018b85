"""Twists from their messages' bytes, and the navigator's solution as those of an Odometry."""

import struct

from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.navigation.output import Covariances
from imu_array_ros.core.navigation.strapdown import Solution
from imu_array_ros.core.types import SECOND, Row
from imu_array_ros.wire.codec import ODOMETRY_TYPE, OdometryEncoder

MEASURED_TWISTS = (
    ODOMETRY_TYPE,
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/TwistStamped",
)
_POSE_BYTES = 8 * (7 + 36)


def decode_twist(data: bytes, kind: str) -> tuple[int, bytes, Row]:
    """Return the stamp, the frame and the twist of one of the `MEASURED_TWISTS`.

    Bytes that are too few raise `codec.UNREADABLE`.
    """
    (encoding,) = struct.unpack_from("xB", data)
    order = "<" if encoding & 1 else ">"
    seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
    start = 16
    if kind == ODOMETRY_TYPE:  # its twist is in the child frame, whose name comes next
        start += length + -length % 4 + 4
        (length,) = struct.unpack_from(order + "I", data, start - 4)
    end = start + length
    # Doubles align to 8 bytes, counted after the 4 of the encapsulation; to 4 in XCDR2.
    offset = end + -(end - 4) % (4 if encoding > 1 else 8) + _POSE_BYTES * (kind == ODOMETRY_TYPE)
    twist = struct.unpack_from(order + "6d", data, offset)
    return seconds * SECOND + nanoseconds, data[start : end - 1], twist


class OdometryWriter:
    """Follows REP 105: the pose in the odometry frame, the twist in the child frame."""

    def __init__(self, navigator: Navigator, frame: str, child_frame: str) -> None:
        self._navigator, self._encoder = navigator, OdometryEncoder(frame, child_frame)
        self._version: object = None
        self._covariances = b"", b""

    def encode(self, stamp: int) -> bytes:
        """Return the navigator's present solution."""
        if self._version != self._navigator.version:
            self._version = self._navigator.version
            self._covariances = _as_bytes(self._navigator.covariances())
        return self._encode(stamp, self._navigator.solution, self._covariances)

    def encode_other(self, stamp: int, solution: Solution, covariances: Covariances) -> bytes:
        return self._encode(stamp, solution, _as_bytes(covariances))

    def _encode(self, stamp: int, solution: Solution, covariances: tuple[bytes, bytes]) -> bytes:
        w, x, y, z = solution.quat_nb
        place, motion = (*solution.position_n, x, y, z, w), solution.velocity_b + solution.rate_b
        return self._encoder.encode(stamp, place, motion, covariances)


def _as_bytes(covariances: Covariances) -> tuple[bytes, bytes]:
    return covariances.pose.astype("<f8").tobytes(), covariances.twist.astype("<f8").tobytes()
