"""Play a recording through the three nodes, and end when it does.

ros2 launch imu_array_ros bag.launch.py bag:=PATH record:=OUTPUT
"""

from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, LogInfo, Shutdown, TimerAction
from launch_ros.substitutions import ExecutableInPackage

from imu_array_ros.launching import actions as launch_actions
from imu_array_ros.launching import plan as launching
from launch import LaunchDescription

DRAINING = 2.0
"""Seconds for the nodes to publish what they hold after the last input."""


def _actions(arguments: launching.Arguments, folder: Path) -> list[Any]:
    plan = launching.replay(arguments, folder)
    tool = ExecutableInPackage("imu-array", launching.PACKAGE)
    inside = ["--ros-args", "-r", f"__ns:=/{arguments['namespace'].strip('/')}"]

    def then(actions: list[Any], on_failure: Any = None) -> Any:
        def on_exit(event: Any, context: Any) -> list[Any]:
            if context.is_shutdown:
                return []
            if event.returncode and on_failure:
                return [LogInfo(msg=f"{event.process_name} failed; trying ours."), on_failure]
            if event.returncode:
                raise RuntimeError(f"{event.process_name} failed. See its message above.")
            return actions

        return on_exit

    def process(command: list[Any], name: str, after: list[Any], fallback: Any = None) -> Any:
        command = command if command[0] == "ros2" else [tool, *command]
        handler = then(after, fallback)
        return ExecuteProcess(cmd=command, name=name, output="screen", on_exit=handler)

    end = TimerAction(period=DRAINING, actions=[Shutdown(reason="the recording ended")])
    player = None
    for command in reversed(plan.players):
        player = process(command, "player", [end], player)
    actions = [launch_actions.checking(plan.nodes)]
    actions += [launch_actions.node(node, folder, on_exit=then([])) for node in plan.nodes]
    if plan.recorder:
        actions.append(process([*plan.recorder, *inside], "recorder", []))
    return [*actions, process([*plan.gate, *inside], "wait", [player])]


def generate_launch_description() -> LaunchDescription:
    required = {"bag": "A ROS 2 or ROS 1 bag, a CSV file, or a folder of them."}
    optional = {
        "rate": "Times the recorded pace; 1 if empty.",
        "record": "A new folder in which to record the outputs as a bag.",
        **{name: text for name, text in launch_actions.COMMON.items() if name != "use_sim_time"},
        "topics": "The Imu topics to use, as /a,/b; all in the recording if empty.",
    }
    return launch_actions.description(_actions, required, optional)
