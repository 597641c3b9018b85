"""Which IMU carries a magnetometer. Its mounting is the first guess of the magnetometer's axes."""

from collections.abc import Mapping, Sequence

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic.magnetometer import Carrier

UNKNOWN_MOUNTING = ("mounting", "gravity_sign", "flipped_axis")
"""The findings of an IMU whose axes the array does not know."""


def carrier_name(topic: str, frame: str, imu_frames: Mapping[str, str]) -> str | None:
    """Return the one IMU that has this frame, or else the one whose topic is most alike."""
    same_frame = [name for name, own in imu_frames.items() if frame and own == frame]
    if len(same_frame) == 1:
        return same_frame[0]
    shared = {name: _shared_namespaces(topic, name) for name in imu_frames}
    nearest = [name for name in shared if shared[name] == max(shared.values())]
    return nearest[0] if len(nearest) == 1 else None


def _shared_namespaces(a: str, b: str) -> int:
    pairs = list(zip(a.split("/"), b.split("/"), strict=False))
    return next((i for i, (x, y) in enumerate(pairs) if x != y), len(pairs))


def carriers(imu: VirtualImu, names: Sequence[str | None]) -> list[Carrier]:
    """Return what the virtual IMU knows by now about these IMUs. None stands for the array."""
    calibration = imu.calibration()
    unknown = {finding.sensor for finding in imu.findings() if finding.code in UNKNOWN_MOUNTING}
    unknown |= {sensor.name for sensor in imu.sensors() if not sensor.used_share}

    def carrier(name: str | None) -> Carrier:
        if name is None or name not in calibration:
            return Carrier()
        sensor = calibration[name]
        is_known = sensor.rotation_rpy is not None or name not in unknown
        return Carrier(sensor.mat_bs, sensor.time_offset or 0.0, is_known)

    return [carrier(name) for name in names]
