"""Kalibr's files: the noise of one IMU, and the calibration of a chain of them."""

from pathlib import Path

import numpy as np
import yaml

from imu_array_ros.core.calibration.record import Calibration, SensorCalibration
from imu_array_ros.core.presets import SensorSpec
from imu_array_ros.core.rotations import nearest_rotation, rpy_from_mat
from imu_array_ros.files.calibration_file import plain
from imu_array_ros.files.yaml_reader import Entry, read_yaml

_NOISE_KEYS = {
    "update_rate": "rate",
    "gyroscope_noise_density": "gyro_density",
    "accelerometer_noise_density": "accel_density",
    "gyroscope_random_walk": "gyro_walk",
    "accelerometer_random_walk": "accel_walk",
}


def _required(entry: Entry, key: str) -> Entry:
    entries = {name.lower(): value for name, value in entry.mapping().items()}
    if key.lower() not in entries:
        raise entry.error(f"lacks the key '{key}'. Give a file in Kalibr's format.")
    return entries[key.lower()]


def read_model(entry: Entry) -> SensorSpec:
    entry = entry.mapping().get("imu0", entry)
    return SensorSpec(
        **{ours: _required(entry, key).number(positive=True) for key, ours in _NOISE_KEYS.items()}
    )


def model_text(model: SensorSpec, topic: str, origins: dict[str, str]) -> str:
    """`origins` says for fields of the model where their values come from."""
    lines = [
        yaml.safe_dump({key: plain(getattr(model, ours), 5)}).strip() + f"  # {origins[ours]}\n"
        for key, ours in _NOISE_KEYS.items()
    ]
    return "".join(lines) + yaml.safe_dump({"rostopic": topic})


def read_chain(path: Path) -> Calibration:
    """Return each IMU of a chain, in the chain's body frame.

    Kalibr models a reading as M @ C_gyro_i @ truth. Its g-sensitivity A has no counterpart here.
    """
    root, result = read_yaml(path), {}
    _required(root, "imu0")
    for entry in root.mapping().values():
        keys, model = entry.mapping(), read_model(entry)
        pose_sb = _required(entry, "T_i_b").array(4, 4)
        mat_bs = nearest_rotation(pose_sb[:3, :3]).T
        gyro = accel = None
        try:
            if "gyroscopes" in keys:
                scale, turn = (_required(keys["gyroscopes"], k) for k in ("M", "C_gyro_i"))
                gyro = np.linalg.inv(scale.array(3, 3) @ turn.array(3, 3))
            if "accelerometers" in keys:
                accel = np.linalg.inv(_required(keys["accelerometers"], "M").array(3, 3))
        except np.linalg.LinAlgError:
            raise entry.error("has a singular matrix. Run Kalibr again.") from None
        result[_required(entry, "rostopic").text()] = SensorCalibration(
            rotation_rpy=rpy_from_mat(mat_bs),
            position=-mat_bs @ pose_sb[:3, 3],
            time_offset=keys["time_offset"].number() if "time_offset" in keys else None,
            gyro_matrix=gyro,
            accel_matrix=accel,
            gyro_noise_density=model.gyro_density,
            accel_noise_density=model.accel_density,
            gyro_bias_walk=model.gyro_walk,
            accel_bias_walk=model.accel_walk,
        )
    return result
