"""Messages other than sensor_msgs/Imu, which rosbags decodes from their definitions."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from imu_array_ros.core.types import SECOND, Row

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_MESSAGE = 1 << 18
TF_TYPE = "tf2_msgs/msg/TFMessage"
FIELD_TYPE = "sensor_msgs/msg/MagneticField"
TWIST_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/Twist",
)


class Reading(NamedTuple):
    """`stamp` is 0 if the message has none."""

    stamp: int
    frame: str
    values: Row
    variances: Row


def unpacked(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages."""
    if data.startswith(ZSTD_MAGIC):
        from imu_array_ros.recordings.salvage import zstd  # the nodes must load without it

        return bytes(zstd.ZstdDecompressor().decompress(data, LARGEST_MESSAGE))
    return data


@cache
def standard_types(ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF_TYPE not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE))
    return store


def deserialiser(kind: str, ros1: bool) -> Callable[[bytes], Any]:
    """Return a function from the bytes of a standard message to an object with its fields."""
    store = standard_types(ros1)
    read = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return lambda data: read(unpacked(data), kind)


def stamp_and_frame(message: Any) -> tuple[int, str]:
    if not hasattr(message, "header"):
        return 0, ""
    stamp = message.header.stamp
    return stamp.sec * SECOND + stamp.nanosec, message.header.frame_id


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def twist_in(message: Any) -> Reading:
    """Read a message of any of the TWIST_TYPES. They wrap one another in a field `twist`."""
    stamp, frame = stamp_and_frame(message)
    twist, variances = message, [0.0] * 6
    while hasattr(twist, "twist"):
        if hasattr(twist, "covariance"):
            variances = twist.covariance[::7]
        twist = twist.twist
    values = xyz(twist.linear) + xyz(twist.angular)
    return Reading(stamp, getattr(message, "child_frame_id", frame), values, variances)


def field_in(message: Any) -> Reading:
    variances = message.magnetic_field_covariance[::4]
    return Reading(*stamp_and_frame(message), xyz(message.magnetic_field), variances)
