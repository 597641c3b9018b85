"""The loop that drives the nodes.

rclpy's executors cost more per message than all of our work. So the Imu inputs go through a bare
wait set that sleeps until the one message that completes an epoch has come, and the standard
executor runs ten times a second for everything else. This needs nothing that Humble lacks.
"""

import os
import threading
import time
from operator import itemgetter

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes.base import NOTICE_TIME, ArrayNode, Batch

CHORE_PERIOD = SECOND // 10
PATIENCE = SECOND // 100
STALL = SECOND
SWEEP_EVERY = 32


class Reader:
    """Takes one node's messages."""

    def __init__(self, node: ArrayNode) -> None:
        self.node = node
        self.handles = [subscription.handle for subscription in node.inputs]
        self.pointers = {handle.pointer for handle in self.handles}
        self._takes = list(enumerate(handle.take_message for handle in self.handles))
        self._until_sweep = 0

    def read(self, now: int) -> None:
        """Take one message from each input. Asking an empty one costs too, so sweep but seldom."""
        skew = now - time.time_ns()
        batch: Batch = []
        self._until_sweep -= 1
        sweep, takes, rounds = self._until_sweep < 0, self._takes, 0
        while takes and (rounds == 0 or (sweep and rounds < self.node.depth)):
            size = len(batch)
            for k, take in takes:
                if taken := take(Imu, True):
                    received = taken[1]["received_timestamp"]
                    batch.append((k, taken[0], received + skew if received else now + rounds))
            if len(batch) == size:
                break
            rounds += 1
        if sweep:
            self._until_sweep = 0 if rounds > 1 else SWEEP_EVERY
        if rounds > 1:
            batch.sort(key=itemgetter(2))
        if rounds >= max(self.node.depth, 2):
            self.node.overloaded_until = now + NOTICE_TIME
        if batch:
            self.node.consume(batch)

    def sweep_next(self) -> None:
        self._until_sweep = 0


def _do_chores(executor: SingleThreadedExecutor, nodes: list[ArrayNode], now: int) -> None:
    for _ in range(50):
        try:
            handler, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0.0)
        except TimeoutException:
            break
        handler()
        handler.result()  # raises what the callback raised
    for node in nodes:
        node.tick(now)


def _spin_direct(
    executor: SingleThreadedExecutor, nodes: list[ArrayNode], stop: threading.Event
) -> None:
    readers = [Reader(node) for node in nodes]
    size = sum(len(reader.handles) for reader in readers)
    wait_set = rclpy_implementation.WaitSet(size, 0, 0, 0, 0, 0, nodes[0].context.handle)
    chores_at = last = time.monotonic_ns()
    for node in nodes:
        node.input_group.direct = True
    watch_all = True
    while not stop.is_set():
        wait_set.clear_entities()
        for reader in readers:
            awaited = None if watch_all else reader.node.awaited
            for handle in reader.handles if awaited is None else (reader.handles[awaited],):
                wait_set.add_subscription(handle)
        wait_set.wait(2 * PATIENCE if watch_all else PATIENCE)
        ready = wait_set.get_ready_entities("subscription")
        now = time.monotonic_ns()
        for reader in readers:
            if now - last > PATIENCE * 3:
                reader.sweep_next()
                if now - last > STALL and ready:
                    reader.node.overloaded_until = now + NOTICE_TIME
            if not reader.pointers.isdisjoint(ready):
                reader.read(now)
            elif watch_all and not ready:
                reader.node.idle(now)
        watch_all, last = not ready, now
        if now >= chores_at:
            chores_at = now + CHORE_PERIOD
            _do_chores(executor, nodes, now)


def _spin_standard(
    executor: SingleThreadedExecutor, nodes: list[ArrayNode], stop: threading.Event
) -> None:
    while not stop.is_set():
        before = time.monotonic_ns()
        executor.spin_once(timeout_sec=2 * PATIENCE / SECOND)
        now = time.monotonic_ns()
        for node in nodes:
            if 2 * PATIENCE <= now - before < 3 * PATIENCE:
                node.idle(now)
            node.tick(now)


def spin(nodes: list[ArrayNode], stop: threading.Event) -> None:
    """Run until `stop` is set. IMU_ARRAY_EXECUTOR=standard keeps to rclpy's public interface."""
    loops = {"direct": _spin_direct, "standard": _spin_standard}
    usable = "direct" if hasattr(rclpy_implementation, "WaitSet") else "standard"
    choice = os.environ.get("IMU_ARRAY_EXECUTOR") or usable
    if choice not in loops:
        raise ImuArrayError(f"IMU_ARRAY_EXECUTOR is '{choice}'. Set it to direct or standard.")
    executor = SingleThreadedExecutor()
    for node in nodes:
        executor.add_node(node)
    loops[choice](executor, nodes, stop)
    for node in nodes:
        node.finish()
    executor.shutdown()
