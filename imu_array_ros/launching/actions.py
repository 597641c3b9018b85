"""What the three launch files share. Only they import this: it needs launch and launch_ros."""

import shlex
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from imu_array_ros.files.parameters import parameter_text
from imu_array_ros.launching.plan import PARAMETER_ARGUMENTS, Arguments, Process, check

COMMON = {
    "params_file": "A parameter file; see config/imu_array.yaml. The other arguments override it.",
    "namespace": "A namespace for the nodes and their outputs.",
    "namespaced_tf": "Use tf and tf_static in that namespace, as Nav2 does; false if empty.",
    "single_process": "Run the three nodes in one process, for less CPU; false if empty.",
    **PARAMETER_ARGUMENTS,
}
LIVE = {**COMMON, "respawn": "Start a node again if it dies; true if empty."}
RESPAWN_DELAY = 0.5  # s
_folders: list[tempfile.TemporaryDirectory[str]] = []  # each lives until the launch process ends


def description(
    build: Callable[[Arguments, Path], list[Any]],
    required: dict[str, str],
    optional: dict[str, str],
) -> LaunchDescription:
    """Declare the arguments, and have `build` make the actions from their values and a folder."""
    declared = [DeclareLaunchArgument(name, description=text) for name, text in required.items()]
    declared += [
        DeclareLaunchArgument(name, default_value="", description=text)
        for name, text in optional.items()
    ]

    def actions(context: Any) -> list[Any]:
        _folders.append(tempfile.TemporaryDirectory(prefix="imu-array-"))
        values = {name: LaunchConfiguration(name).perform(context) for name in required | optional}
        return build(values, Path(_folders[-1].name))

    # Without the scope, our empty defaults would become those of a file that includes this one.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=actions)])])


def checking(processes: list[Process]) -> OpaqueFunction:
    """Return an action that ends the launch if a node would refuse to start. Put it first."""

    def run(context: Any) -> None:
        inherited = context.launch_configurations  # from PushRosNamespace and SetRemap
        check(processes, inherited.get("ros_namespace") or "", inherited.get("ros_remaps", ()))

    return OpaqueFunction(function=run)


def node(process: Process, folder: Path, **options: Any) -> Node:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=folder, delete=False) as file:
        several = {f"/**/{name}": own for name, own in process.parameters.items()}
        file.write(parameter_text({"/**": process.parameters} if process.name else several))
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        namespace=process.namespace or None,
        parameters=[file.name] if process.parameters else [],
        arguments=list(process.arguments),
        remappings=list(process.remappings),
        prefix=shlex.join(process.prefix) or None,
        output="screen",
        **options,
    )
