"""Starting and ending rclpy, and the nodes in it."""

import gc
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes.fast_dds import own_profiles
from imu_array_ros.nodes.loop import spin

CLASSES = {
    "virtual_imu": "VirtualImuNode",
    "alignment": "AlignmentNode",
    "ins_error": "InsErrorNode",
}


@contextmanager
def ros_session(argv: list[str]) -> Iterator[None]:
    """Signals are left to the caller: rclpy's handlers would end the context under our feet."""
    try:
        rclpy.init(args=argv, signal_handler_options=SignalHandlerOptions.NO)
    except (RuntimeError, rclpy_implementation.UnknownROSArgsError) as error:
        cause = re.sub(r",? at \S+:\d+", "", str(error))
        raise ImuArrayError(f"The ROS arguments are wrong: {cause}. Correct them.") from None
    try:
        with own_profiles():
            yield
    finally:
        rclpy.try_shutdown()


def run_nodes(
    names: list[str],
    argv: list[str],
    stop: threading.Event,
    overrides: dict[str, dict[str, Any]] | None = None,
) -> None:
    with ros_session(argv):
        nodes = []
        try:
            for name in names:
                kind = getattr(import_module(f"imu_array_ros.nodes.{name}"), CLASSES[name])
                nodes.append(kind((overrides or {}).get(name)))
            gc.freeze()  # or each full collection walks all that was imported, mid-stream
            spin(nodes, stop)
        finally:
            for node in nodes:
                node.destroy_node()
