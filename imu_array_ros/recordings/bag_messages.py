"""Messages as a bag stores them: compressed, in ROS 1's form, or of a type that rosbags decodes."""

from collections.abc import Callable
from functools import cache
from typing import Any

from imu_array_ros.core.types import SECOND
from imu_array_ros.wire import codec
from imu_array_ros.wire.poses import TF_TYPE

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_MESSAGE = 1 << 18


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


def converter(kind: str, ros1: bool) -> Callable[[bytes], bytes]:
    """Return a function from a message as a bag stores it to the bytes that ROS 2 publishes."""
    if not ros1:
        return unpacked
    if kind == codec.IMU_TYPE:
        return codec.cdr_from_ros1_imu
    read, store = deserialiser(kind, True), standard_types(False)
    return lambda data: bytes(store.serialize_cdr(read(data), kind))


def stamp_and_frame(message: Any) -> tuple[int, str]:
    if not hasattr(message, "header"):
        return 0, ""
    stamp = message.header.stamp
    return stamp.sec * SECOND + stamp.nanosec, message.header.frame_id


def xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z
