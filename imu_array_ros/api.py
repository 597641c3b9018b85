"""The public Python API. Everything else in the package may change between releases."""

from imu_array_ros.core.calibration.record import SensorCalibration
from imu_array_ros.core.fusion.virtual_imu import Fused, VirtualImu
from imu_array_ros.core.settings import FusionSettings
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.estimates import Attitudes, Trajectory, dead_reckon, estimate_attitude
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.recordings.opening import open_recording

__all__ = [
    "Attitudes",
    "Fused",
    "FusionSettings",
    "ImuArrayError",
    "SensorCalibration",
    "Trajectory",
    "VirtualImu",
    "dead_reckon",
    "estimate_attitude",
    "open_recording",
    "read_calibration",
]
