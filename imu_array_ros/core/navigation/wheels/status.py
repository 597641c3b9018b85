"""What is known about the odometry, for the diagnostics, the commands and the report."""

import math
from dataclasses import dataclass, replace

from imu_array_ros.core.navigation.wheels.vehicle import VehicleModel
from imu_array_ros.core.rotations import rpy_from_mat

_UNKNOWN = (math.nan,) * 3


@dataclass(frozen=True)
class OdometryStatus:
    """The pose is the array's, in the odometry's frame."""

    in_use: bool
    reason: str  # why it is not in use, or a notice; else empty
    code: str  # of that warning
    axes_source: str = "unknown"  # or "TF", or "learnt"
    array_rpy: tuple[float, ...] = _UNKNOWN  # rad
    array_position: tuple[float, ...] = _UNKNOWN  # m: the lever arm
    scale: float = math.nan  # the odometry's speed over the one that the accelerometers feel
    delay: float = math.nan  # s by which its stamps lag the motion
    error: float = math.nan  # m/s: the sigma of its mean over an interval, as measured
    used_share: float = 0.0  # of the time

    def with_vehicle(self, vehicle: VehicleModel) -> "OdometryStatus":
        if not vehicle.knows_direction:
            return self
        mat_bv, lever_b = vehicle.mounting
        return replace(
            self,
            axes_source="TF" if vehicle.given else "learnt",
            array_rpy=tuple(rpy_from_mat(mat_bv.T).tolist()),
            array_position=tuple((-lever_b @ mat_bv).tolist()),
            scale=vehicle.fit.scale,
            delay=vehicle.fit.delay.estimate.value.real,
        )

    def values(self) -> dict[str, float | str]:
        return {
            "axes": self.axes_source,
            "array_rpy": " ".join(f"{angle:.3f}" for angle in self.array_rpy),
            "array_position": " ".join(f"{length:.2f}" for length in self.array_position),
            "scale": self.scale,
            "delay": self.delay,
            "error": self.error,
            "used_share": self.used_share,
        }
