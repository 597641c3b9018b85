"""The three nodes on given topics. Other stacks include this file.

ros2 launch imu_array_ros imu_array.launch.py topics:=/imu_1/data,/imu_2/data
"""

from pathlib import Path
from typing import Any

from imu_array_ros.launching import actions as launch_actions
from imu_array_ros.launching import plan as launching
from launch import LaunchDescription


def _actions(arguments: launching.Arguments, folder: Path) -> list[Any]:
    by_node = launching.parameters_of(arguments).by_node
    nodes = launching.array_nodes(by_node, arguments)
    respawn, delay = launching.switch(arguments, "respawn", True), launch_actions.RESPAWN_DELAY
    return [launch_actions.checking(nodes)] + [
        launch_actions.node(each, folder, respawn=respawn, respawn_delay=delay) for each in nodes
    ]


def generate_launch_description() -> LaunchDescription:
    return launch_actions.description(_actions, {}, launch_actions.LIVE)
