"""One Xsens MTi driver per device, and the three nodes.

ros2 launch imu_array_ros xsens.launch.py devices:=my_devices.yaml
"""

from pathlib import Path
from typing import Any

from ament_index_python import get_packages_with_prefixes

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.launching import actions as launch_actions
from imu_array_ros.launching import plan as launching
from launch import LaunchDescription


def _actions(arguments: launching.Arguments, folder: Path) -> list[Any]:
    processes = launching.xsens_processes(arguments)
    if (driver := processes[0].package) not in get_packages_with_prefixes():
        raise ImuArrayError(
            f"The driver package {driver} is not installed. Build and source it, or name yours as"
            f" 'package' in {arguments['devices']}."
        )
    # The watchdog ends a driver whose device is unplugged; the array takes it back later.
    respawn = launching.switch(arguments, "respawn", True)
    return [launch_actions.checking(processes)] + [
        launch_actions.node(
            process, folder, respawn=respawn, respawn_delay=launch_actions.RESPAWN_DELAY
        )
        if process.package == launching.PACKAGE
        else launch_actions.node(process, folder, respawn=True, respawn_delay=5.0)
        for process in processes
    ]


def generate_launch_description() -> LaunchDescription:
    required = {"devices": "The file that lists the devices; see config/xsens.yaml."}
    optional = {name: text for name, text in launch_actions.LIVE.items() if name != "topics"}
    return launch_actions.description(_actions, required, optional)
