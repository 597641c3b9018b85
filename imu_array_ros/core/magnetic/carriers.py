"""Which IMU carries a magnetometer. Its mounting is the first guess of the magnetometer's axes."""

from collections.abc import Mapping, Sequence

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic.magnetometer import Carrier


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

    def carrier(name: str | None) -> Carrier:
        if name is None or name not in imu.names:
            return Carrier()
        sensor, is_known = imu.mounting(name)
        return Carrier(sensor.mat_bs, sensor.time_offset or 0.0, is_known)

    return [carrier(name) for name in names]
