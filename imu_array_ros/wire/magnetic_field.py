"""sensor_msgs/MagneticField to and from its bytes."""

import struct

import numpy as np

from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.core.types import Row
from imu_array_ros.wire import codec

FIELD_TYPE = "sensor_msgs/msg/MagneticField"


def decode_raw(data: bytes) -> tuple[int, Row]:
    """Return the stamp and the field. Raises codec.UNREADABLE on other bytes."""
    stamp, values = codec.decode_field(data)
    return stamp, values[:3]


def decode_fused(data: bytes) -> FusedField | None:
    """Return a message of imu_array/mag, or None if it is not a field with a covariance."""
    try:
        stamp, values = codec.decode_field(data)
    except codec.UNREADABLE:
        return None
    field_b, covariance = np.array(values[:3]), np.reshape(values[3:], (3, 3))
    is_sound = np.abs(values).max() < 1.0 and field_b.any()
    if not is_sound or np.linalg.eigvalsh(covariance + covariance.T)[0] <= 0:
        return None
    return FusedField(stamp, field_b, covariance)


def encode(field: FusedField, frame: str) -> bytes:
    doubles = struct.pack("<12d", *field.field_b, *field.covariance.flat)
    return codec.encode_header(field.stamp, frame) + doubles
