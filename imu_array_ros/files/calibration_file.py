"""The calibration file, format version 1."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import yaml

from imu_array_ros.core.calibration.record import (
    Calibration,
    OdometryCalibration,
    RobotCalibration,
    SensorCalibration,
)
from imu_array_ros.core.magnetic.record import MagnetometerCalibrations
from imu_array_ros.core.types import Array, Finding
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files import robot_entries
from imu_array_ros.files.calibration_values import matrix_within, time_offset, vector_within
from imu_array_ros.files.magnetometer_entries import entry_values, read_entry
from imu_array_ros.files.ownership import LEARNT
from imu_array_ros.files.text import topic_name
from imu_array_ros.files.yaml_reader import Entry, read_yaml

T = TypeVar("T")
FORMAT_VERSION = 1
KEYS = [spec.name for spec in fields(SensorCalibration)]


def _positive(entry: Entry) -> float:
    if not 1e-12 < entry.number(positive=True) < 1e6:
        raise entry.error("is far too large or too small. Give it in SI units.")
    return entry.number()


def _sigmas(entry: Entry) -> dict[str, Array]:
    shapes = {"time_offset": (), "gyro_matrix": (3, 3), "accel_matrix": (3, 3)}
    shapes |= dict.fromkeys(("rotation_rpy", "position", "gyro_bias", "accel_bias"), (3,))
    return {
        key: value.array(*shapes[key]) if shapes.get(key) else np.array(value.number())
        for key, value in entry.mapping(KEYS[:-1]).items()
    }


_READERS: dict[str, Callable[[Entry], Any]] = {
    "rotation_rpy": vector_within(6.3, "radians"),
    "position": vector_within(20.0, "metres"),
    "time_offset": time_offset,
    "gyro_bias": vector_within(1e5, "rad/s"),
    "accel_bias": vector_within(1e5, "m/s^2"),
    "gyro_matrix": matrix_within(1e-9, 1e3),
    "accel_matrix": matrix_within(1e-9, 1e3),
    "sigma": _sigmas,
}


class CalibrationFile(NamedTuple):
    sensors: Calibration
    magnetometers: MagnetometerCalibrations
    robot: RobotCalibration


def read_calibration(path: str | Path) -> Calibration:
    """Return the entries of the IMUs. The whole file is checked."""
    return read_whole(path).sensors


def read_magnetometers(path: str | Path) -> MagnetometerCalibrations:
    return read_whole(path).magnetometers


def robot_for(path: str) -> RobotCalibration:
    """Take the parameter `calibration_file`, which may be empty."""
    return read_whole(path).robot if path else RobotCalibration()


def read_whole(path: str | Path) -> CalibrationFile:
    root = read_yaml(Path(path).expanduser())
    given = {key.lower(): entry for key, entry in root.mapping().items()}
    if "imu0" in given:
        raise root.error("is a Kalibr chain. Convert it with 'imu-array calibrate --from-kalibr'.")
    if "format_version" in given and given["format_version"].number() != FORMAT_VERSION:
        raise given["format_version"].error(
            f"is {given['format_version'].text()}, and this release reads {FORMAT_VERSION}."
            " Upgrade imu_array_ros."
        )
    top = root.mapping(["format_version", "sensors", "magnetometers", *robot_entries.KEYS])
    sensors, magnetometers = (
        top[key].mapping() if key in top else {} for key in ("sensors", "magnetometers")
    )
    if not (sensors or magnetometers or top.keys() & robot_entries.KEYS):
        raise root.error("lists no sensors. Put each topic, indented, under 'sensors:'.")
    imus = {
        name: SensorCalibration(
            **{k: _READERS.get(k, _positive)(v) for k, v in sensor.mapping(KEYS).items()}
        )
        for name, sensor in sensors.items()
    }
    irons = {name: read_entry(entry) for name, entry in magnetometers.items()}
    return CalibrationFile(imus, irons, robot_entries.read_robot(top))


def calibration_for(
    path: str, names: Sequence[str], resolve: Callable[[str], str] = topic_name
) -> tuple[Calibration, list[Finding]]:
    """Read the entries for these sensors, and name the sensors that have none."""
    entries = read_calibration(path) if path else {}
    found, findings = _matched(path, entries, names, resolve)
    if entries and not found:
        raise ImuArrayError(
            f"{path} has no entry for any input, such as {names[0]}; it has"
            f" {', '.join(list(entries)[:4])}. Name its sensors after their topics."
        )
    return found, findings


def magnetometers_for(
    path: str, names: Sequence[str], resolve: Callable[[str], str] = topic_name
) -> tuple[MagnetometerCalibrations, list[Finding]]:
    """The same for magnetometers. A file may well have none."""
    return _matched(path, read_magnetometers(path) if path else {}, names, resolve)


def _matched(
    path: str, entries: dict[str, T], names: Sequence[str], resolve: Callable[[str], str]
) -> tuple[dict[str, T], list[Finding]]:
    if not entries:
        return {}, []
    # A CSV file named imu_1_data holds the topic /imu_1/data.
    flat = {topic_name(key.replace("/", "_")).lower(): key for key in entries}
    exact = {resolve(key): key for key in entries}
    exact |= {n: exact[h] for n in names for h in n.split("+") if h in exact and n not in exact}
    keys = {n: exact.get(n) or flat.get(topic_name(n.replace("/", "_")).lower()) for n in names}
    found = {name: entries[key] for name, key in keys.items() if key}
    unused = [key for key in entries if key not in keys.values()]
    findings = [
        Finding(
            name,
            "uncalibrated",
            f"{path} has no entry for it. {suggestion(name, unused) if unused else 'Add one.'}",
        )
        for name in names
        if name not in found
    ]
    return found, findings


def sensors_with(entries: Calibration, new: Calibration) -> Calibration:
    """Return a file's entries with these in their place. Each keeps the name that it had."""
    keys, _ = _matched("", {key: key for key in entries}, list(new), topic_name)
    return entries | {keys.get(name, name): entry for name, entry in new.items()}


def plain(value: Any, digits: int = 9) -> Any:
    """Return numbers and arrays as the lists and short floats that YAML writes well."""
    if isinstance(value, dict):
        return {key: plain(item, 2) for key, item in value.items()}
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return [plain(item, digits) for item in value]
    return float(f"{value:.{digits}g}") + 0.0


def learnt_text(
    calibration: Calibration,
    magnetometers: MagnetometerCalibrations | None = None,
    robot: RobotCalibration | None = None,
) -> str:
    comment = (
        f"{LEARNT} while it ran. It holds how the sensors differ, and what any fixes have shown."
    )
    return calibration_text(calibration, comment, magnetometers, robot)


def _written(values: dict[str, Any]) -> dict[str, Any]:
    """Return the keys that are given, as YAML writes them well."""
    return {
        key: plain(value, 19 if key == "time_offset" and abs(value) > 1 else 9)
        for key, value in values.items()
        if value is not None and (key != "sigma" or value)
    }


def calibration_text(
    calibration: Calibration,
    comment: str,
    magnetometers: MagnetometerCalibrations | None = None,
    robot: RobotCalibration | None = None,
) -> str:
    sensors = {name: _written(vars(sensor)) for name, sensor in calibration.items()}
    body = {"format_version": FORMAT_VERSION, "sensors": sensors}
    if magnetometers:
        body["magnetometers"] = {n: _written(entry_values(m)) for n, m in magnetometers.items()}
    if robot and robot.gyro_gain:
        gains = robot_entries.gain_values(robot).items()
        body["gyro_gain"] = {name: _written(values) for name, values in gains}
    if robot and robot.odometry != OdometryCalibration():
        body["odometry"] = _written(vars(robot.odometry))
    head = "".join(f"# {line}\n" for line in comment.splitlines())
    return head + yaml.safe_dump(body, sort_keys=False, default_flow_style=None, width=100)
