"""K cheap IMUs fused into one better one. The public Python API is `imu_array_ros.api`."""

__version__ = "0.1.0"
