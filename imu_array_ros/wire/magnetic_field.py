"""The fused field of imu_array/mag to and from its bytes."""

import struct

import numpy as np

from imu_array_ros.core.magnetic.array import FusedField
from imu_array_ros.wire import codec
from imu_array_ros.wire.readings import Reading


def fused_field(reading: Reading) -> FusedField | None:
    """Return what `decode_fused_field` has read, or None if it is no field with a covariance."""
    stamp, _, values = reading
    field_b, covariance = np.array(values[:3]), np.reshape(values[3:], (3, 3))
    is_sound = np.abs(values).max() < 1.0 and field_b.any()
    if not is_sound or np.linalg.eigvalsh(covariance + covariance.T)[0] <= 0:
        return None
    return FusedField(stamp, field_b, covariance)


def encode(field: FusedField, frame: str) -> bytes:
    doubles = struct.pack("<12d", *field.field_b, *field.covariance.flat)
    return codec.encode_header(field.stamp, frame) + doubles
