"""The messages that the pipeline takes beside the IMUs', from their bytes.

Each decoder takes the bytes and the message type, and raises `codec.UNREADABLE` on too few bytes.
"""

import math
import struct
from typing import NamedTuple

from imu_array_ros.core.types import SECOND, Row
from imu_array_ros.wire import codec
from imu_array_ros.wire.codec import ODOMETRY_TYPE

FIELD_TYPE = "sensor_msgs/msg/MagneticField"
FIX_TYPE = "sensor_msgs/msg/NavSatFix"
TWIST_TYPE, STAMPED_TWIST_TYPE = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
MEASURED_TWISTS = ODOMETRY_TYPE, "geometry_msgs/msg/TwistWithCovarianceStamped", STAMPED_TWIST_TYPE
COMMAND_TYPES = TWIST_TYPE, STAMPED_TWIST_TYPE
"""Velocity commands have these types."""
NO_FIX = -1
"""A status of NavSatFix. The others say nothing of the quality, and some drivers set none."""
_POSE_BYTES = 8 * (7 + 36)


class Reading(NamedTuple):
    """The `stamp` is 0, and the `frame` empty, if the message has none."""

    stamp: int
    frame: str
    values: Row


def decode_twist(data: bytes, message_type: str) -> Reading:
    """The values are the three velocities and the three rates."""
    (encoding,) = struct.unpack_from("xB", data)
    order = "<" if encoding & 1 else ">"
    if message_type == TWIST_TYPE:
        return Reading(0, "", struct.unpack_from(order + "6d", data, 4))
    seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
    start, has_pose = 16, message_type == ODOMETRY_TYPE
    if has_pose:  # its twist is in the child frame, whose name comes next
        start += length + -length % 4 + 4
        (length,) = struct.unpack_from(order + "I", data, start - 4)
    end = start + length
    # Doubles align to 8 bytes, counted after the 4 of the encapsulation; to 4 in XCDR2.
    offset = end + -(end - 4) % (4 if encoding > 1 else 8) + _POSE_BYTES * has_pose
    twist = struct.unpack_from(order + "6d", data, offset)
    frame = data[start : end - 1].decode(errors="replace")
    return Reading(seconds * SECOND + nanoseconds, frame, twist)


def decode_fix(data: bytes, message_type: str) -> Reading:
    """The values are latitude, longitude, altitude, and the sigma towards east or north.

    That sigma is 0 if the driver states none, and infinite if it has no fix.
    """
    (encoding,) = struct.unpack_from("xB", data)
    order = "<" if encoding & 1 else ">"
    seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
    (status,) = struct.unpack_from("b", data, 16 + length)
    end = 17 + length + (17 + length) % 2 + 2  # after the status come two bytes of service
    offset = end + -(end - 4) % (4 if encoding > 1 else 8)
    *place, east, north = struct.unpack_from(order + "4d24xd", data, offset)
    values = *place, math.sqrt((east + north) / 2) if 0 < east + north < math.inf else 0.0
    if status == NO_FIX or math.isnan(place[0] + place[1]):
        values = 0.0, 0.0, math.nan, math.inf
    return Reading(seconds * SECOND + nanoseconds, codec.imu_frame(data), values)


def decode_field(data: bytes, message_type: str) -> Reading:
    stamp, values = codec.decode_field(data)
    return Reading(stamp, codec.imu_frame(data), values[:3])


def decode_fused_field(data: bytes, message_type: str) -> Reading:
    """The field is followed by its covariance."""
    stamp, values = codec.decode_field(data)
    return Reading(stamp, "", values)
