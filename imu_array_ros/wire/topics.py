"""The outputs' names. They are relative, so a namespace moves them all."""

from collections.abc import Iterable

from imu_array_ros.errors import ImuArrayError

DATA_RAW = "imu_array/data_raw"
MAG = "imu_array/mag"
NOISE = "imu_array/noise"
GAIN_SPREAD = "imu_array/gain_spread"
ALIGNMENT = "imu_array/alignment"
BIAS = "imu_array/bias"
DATA = "imu_array/data"
ODOM = "imu_array/odom"
MAP_POSE = "imu_array/map_pose"
FIX = "imu_array/fix"
ERROR_MEAN = "imu_array/error_mean"
ERROR_COVARIANCE = "imu_array/error_covariance"
ELLIPSOID = "imu_array/ellipsoid"
READY = "imu_array/ready"
SET_POSE = "imu_array/set_pose"
PATH = "imu_array/path"
"""Only the bag of 'imu-array navigate' has it."""
DIAGNOSTICS = "/diagnostics"
TF, TF_STATIC = "/tf", "/tf_static"

LATCHED = (NOISE, GAIN_SPREAD, ALIGNMENT, BIAS, READY)
OUTPUTS = (
    DATA_RAW,
    MAG,
    DATA,
    ODOM,
    MAP_POSE,
    FIX,
    ERROR_MEAN,
    ERROR_COVARIANCE,
    ELLIPSOID,
    *LATCHED,
)


def halves(entry: str) -> list[str]:
    """Return the one topic of an entry of `topics`, or the two of GYRO+ACCEL."""
    parts = entry.split("+")
    if len(parts) > 2 or not all(parts) or len(set(parts)) < len(parts):
        raise ImuArrayError(
            f"'{entry}' is neither one topic nor two. Write GYRO_TOPIC+ACCEL_TOPIC."
        )
    return parts


def is_listed(entry: str, listed: Iterable[str]) -> bool:
    """Tell whether a list names this entry, or one of its halves."""
    return not {entry, *entry.split("+")}.isdisjoint(listed)
