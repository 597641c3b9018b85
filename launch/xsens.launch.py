"""One Xsens MTi driver per device, and the three nodes.

ros2 launch imu_array_ros xsens.launch.py devices:=my_devices.yaml
"""

from pathlib import Path
from typing import Any

from imu_array_ros import launch_actions, launching
from launch import LaunchDescription


def _actions(arguments: launching.Arguments, folder: Path) -> list[Any]:
    # A driver exits when its device is unplugged; the array goes on, and takes it back later.
    return [
        launch_actions.node(process, folder, respawn=is_driver, respawn_delay=5.0)
        for process in launching.xsens_processes(arguments)
        for is_driver in [process.package != launching.PACKAGE]
    ]


def generate_launch_description() -> LaunchDescription:
    required = {"devices": "The file that lists the devices; see config/xsens.yaml."}
    optional = {name: text for name, text in launch_actions.COMMON.items() if name != "topics"}
    return launch_actions.description(_actions, required, optional)
