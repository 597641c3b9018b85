"""The list of Xsens MTi devices that xsens.launch.py starts drivers for."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from imu_array_ros.core.types import MAX_SENSORS
from imu_array_ros.files.yaml_reader import Entry, read_yaml

_SWITCHES = ("imu_only", "magnetometer")
_DEVICE_KEYS = ("name", "port", "baudrate", "device_id", "frame_id", "parameters", *_SWITCHES)
_TIMES = {"start_up_time": 20.0, "silence_time": 3.0}


class Device(NamedTuple):
    name: str
    parameters: dict[str, Any]
    imu_only: bool
    magnetometer: bool = False


class Devices(NamedTuple):
    package: str
    executable: str
    devices: list[Device]
    start_up_time: float  # s that a driver may take to its first message
    silence_time: float  # s without a message after which it is restarted


def _driver_parameters(keys: dict[str, Entry]) -> dict[str, Any]:
    entries = keys["parameters"].mapping() if "parameters" in keys else {}
    return {name: entry.guessed() for name, entry in entries.items()}


def _switch(entry: Entry) -> bool:
    if not isinstance(value := entry.guessed(), bool):
        raise entry.error("is neither true nor false. Give one of them.")
    return value


def _device(entry: Entry, number: int, shared: dict[str, Any]) -> Device:
    keys = entry.mapping(_DEVICE_KEYS)
    if "port" not in keys:
        raise entry.error(
            "has no port. Give one. A name under /dev/serial/by-id survives a reboot."
        )
    name = keys["name"].text() if "name" in keys else f"imu_{number}"
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name):
        raise keys["name"].error(
            f"is '{name}'. Use a letter, then letters, digits and underscores."
        )
    parameters = {"baudrate": 115200, **shared, "port": keys["port"].text()}
    if "baudrate" in keys:
        parameters["baudrate"] = int(keys["baudrate"].number(positive=True))
    if "frame_id" in keys:
        parameters["frame_id"] = keys["frame_id"].text()
    if "device_id" in keys:
        parameters["device_id"] = keys["device_id"].text().upper()
        if not re.fullmatch("[0-9A-F]{8,16}", parameters["device_id"]):
            raise keys["device_id"].error("is not 8 or more hex digits. Copy it from the label.")
    switches = {key: _switch(keys[key]) if key in keys else False for key in _SWITCHES}
    return Device(name, {**parameters, **_driver_parameters(keys)}, **switches)


def read_devices(path: Path) -> Devices:
    root = read_yaml(path)
    keys = root.mapping(["package", "executable", "parameters", "devices", *_TIMES])
    if "devices" not in keys or not keys["devices"].value:
        raise root.error("lists no devices. Put one '- port: ...' per device under 'devices:'.")
    if len(keys["devices"].items()) > MAX_SENSORS:
        raise keys["devices"].error(f"has over {MAX_SENSORS} entries. List no more than that.")
    shared = _driver_parameters(keys)
    devices = [_device(e, i + 1, shared) for i, e in enumerate(keys["devices"].items())]
    for key in ("name", "port", "device_id"):
        values = [d.name if key == "name" else d.parameters.get(key) for d in devices]
        for value in filter(None, values):
            if values.count(value) > 1:
                raise keys["devices"].error(f"has the {key} {value} twice. Give each its own.")
    return Devices(
        keys["package"].text() if "package" in keys else "xsens_mti_ros2_driver",
        keys["executable"].text() if "executable" in keys else "xsens_mti_node",
        devices,
        *(keys[key].number(positive=True) if key in keys else _TIMES[key] for key in _TIMES),
    )
