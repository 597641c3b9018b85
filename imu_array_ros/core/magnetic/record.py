"""What is known about a magnetometer before its first sample."""

from dataclasses import dataclass

from imu_array_ros.core.types import Array

TYPICAL_FIELD = 50e-6
"""Tesla. Earth's field is between 22 and 67 microtesla everywhere."""


@dataclass(frozen=True)
class MagnetometerCalibration:
    """One magnetometer's entry in a calibration file. None stands for a key that is not given.

    The field in the array's axes, in tesla, is `matrix @ (raw - bias)`.
    """

    axes: Array | None = None
    """(3, 3): takes the magnetometer's axes to its IMU's. It is the first guess of `matrix`."""
    matrix: Array | None = None
    bias: Array | None = None
    time_offset: float | None = None
    covariance: Array | None = None
    """(12, 12): of the 3 x 4 matrix [inv(matrix) * TYPICAL_FIELD, bias], row by row."""


MagnetometerCalibrations = dict[str, MagnetometerCalibration]


def axes_names(mat_sm: Array) -> tuple[str, ...]:
    """Name the magnetometer's axis that lies nearest to each of its IMU's, as in (y, x, -z).

    A magnetometer that is turned by about 45 degrees may have one axis named twice.
    """
    nearest = abs(mat_sm).argmax(axis=1)
    return tuple("-" * bool(mat_sm[i, j] < 0) + "xyz"[j] for i, j in enumerate(nearest))
