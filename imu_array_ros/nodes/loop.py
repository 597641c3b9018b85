"""The loop that drives the nodes.

rclpy's executors cost more per message than all of our work. So the Imu inputs go through a bare
wait set that sleeps until the one message that completes an epoch has come, and the standard
executor runs for everything else, at most ten times a second. This needs nothing that Humble lacks.
"""

import os
import threading
import time
from contextlib import suppress
from operator import itemgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.nodes import middleware
from imu_array_ros.nodes.base import ArrayNode, Batch

CHORE_PERIOD = SECOND // 10
PATIENCE = SECOND // 100
STALL = SECOND
SWEEP_EVERY = 32
MOST_CHORES = 50


class Reader:
    """Takes one node's messages."""

    def __init__(self, node: ArrayNode) -> None:
        self.node = node
        self.inputs = node.inputs
        self.handles = [subscription.handle for subscription in node.inputs]
        self.pointers = {handle.pointer for handle in self.handles}
        takes = list(enumerate(handle.take_message for handle in self.handles))
        self._ending_on = {k: takes[k + 1 :] + takes[: k + 1] for k in range(len(takes))}
        self._takes = takes
        self._until_sweep = 0
        self._behind_until = 0
        self._knows_receipt = middleware.is_fast_dds()
        self._time_key = "received_timestamp" if self._knows_receipt else "source_timestamp"
        self._read_at = time.monotonic_ns()

    def awaited(self) -> list[Any]:
        """Return the inputs to sleep on. One that is awaited alone comes last, and is read last."""
        k = self.node.awaited
        if k is None:
            return self.handles
        self._takes = self._ending_on[k]
        return [self.handles[k]]

    def read(self, now: int) -> None:
        """Take one message from each input. Asking an empty one costs too, so sweep but seldom."""
        skew = now - time.time_ns()
        batch: Batch = []
        self._until_sweep -= 1
        sweep = self._until_sweep < 0 or self.may_be_behind(now)
        takes, rounds = self._takes, 0
        while takes and (rounds == 0 or (sweep and rounds < self.node.depth)):
            size = len(batch)
            for k, take in takes:
                if taken := take(Imu, True):
                    batch.append((k, taken[0], taken[1][self._time_key] + skew))
            if len(batch) == size:
                break
            rounds += 1
        if sweep:
            self._until_sweep = 0 if rounds > 1 else SWEEP_EVERY
        if not self._knows_receipt:
            batch = _with_estimated_arrivals(batch, self._read_at, now)
            self._read_at = now
        # One reliable input is in order already, and what DDS had to repeat arrived out of turn.
        if rounds > 1 and len(takes) > 1:
            batch.sort(key=itemgetter(2))
        if rounds >= max(self.node.depth, 2):
            self.node.overloaded()
        if batch:
            self.node.consume(batch)

    def catch_up(self, now: int, away: int) -> None:
        """The loop has not run for this long. If the whole process stood still, so did DDS, which
        hands over its backlog only from now on, bit by bit. Allow it as long again."""
        self._until_sweep = 0
        self._behind_until = max(self._behind_until, now + min(away, STALL))
        if away > STALL:
            self.node.stalled(away / SECOND)

    def may_be_behind(self, now: int) -> bool:
        """If so, an empty input does not show that its sensor is silent."""
        return now < self._behind_until


def _with_estimated_arrivals(batch: Batch, since: int, now: int) -> Batch:
    """Replace the times of sending in a batch by estimated times of arrival."""
    sent: dict[int, list[int]] = {}
    for k, _, moment in batch:
        sent.setdefault(k, []).append(moment)
    arrivals = {k: iter(middleware.estimated_arrivals(own, since, now)) for k, own in sent.items()}
    return [(k, data, next(arrivals[k])) for k, data, _ in batch]


def _wait_set(node: ArrayNode, subscriptions: int, services: int = 0) -> Any:
    return rclpy_implementation.WaitSet(subscriptions, 0, 0, 0, services, 0, node.context.handle)


class Chores:
    """Services, parameters and the slow topics. A bare wait set tells whether there are any."""

    def __init__(self, executor: SingleThreadedExecutor, nodes: list[ArrayNode]) -> None:
        self._executor, self._nodes = executor, nodes
        self._wait_set = _wait_set(nodes[0], MOST_CHORES, MOST_CHORES)

    def _any_waits(self) -> bool:
        wait_set = self._wait_set
        wait_set.clear_entities()
        for node in self._nodes:
            for subscription in node.subscriptions:
                if subscription.callback_group is not node.input_group:
                    wait_set.add_subscription(subscription.handle)
            for service in node.services:
                wait_set.add_service(service.handle)
        wait_set.wait(0)
        return any(map(wait_set.get_ready_entities, ("subscription", "service")))

    def do(self, now: int) -> None:
        for _ in range(MOST_CHORES):
            if not self._any_waits():
                break
            with suppress(TimeoutException):
                handler, _, _ = self._executor.wait_for_ready_callbacks(timeout_sec=0.0)
                handler()
                handler.result()  # raises what the callback raised
        for node in self._nodes:
            node.tick(now)


def _spin_direct(
    executor: SingleThreadedExecutor, nodes: list[ArrayNode], stop: threading.Event
) -> None:
    chores, readers = Chores(executor, nodes), [Reader(node) for node in nodes]
    for node in nodes:
        node.input_group.direct = True
    last, size, wait_set = time.monotonic_ns(), 0, None
    watch_all = True
    while not stop.is_set():
        readers = [r if r.inputs is r.node.inputs else Reader(r.node) for r in readers]
        urgent = [reader for reader in readers if reader.handles and reader.node.is_urgent]
        if wait_set is None or size < sum(len(reader.handles) for reader in urgent):
            size = sum(len(reader.handles) for reader in readers) + 1
            wait_set = _wait_set(nodes[0], size)
        now = time.monotonic_ns()
        chores_at = now + CHORE_PERIOD
        if not urgent:
            time.sleep(CHORE_PERIOD / SECOND)
            now = time.monotonic_ns()
        while now < chores_at:
            wait_set.clear_entities()
            for reader in urgent:
                for handle in reader.handles if watch_all else reader.awaited():
                    wait_set.add_subscription(handle)
            wait_set.wait(2 * PATIENCE if watch_all else PATIENCE)
            ready = wait_set.get_ready_entities("subscription")
            now = time.monotonic_ns()
            if now - last > 3 * PATIENCE:
                for reader in readers:
                    reader.catch_up(now, now - last)
            for reader in urgent:
                if not reader.pointers.isdisjoint(ready):
                    reader.read(now)
                elif watch_all and not ready and not reader.may_be_behind(now):
                    reader.node.idle(now)
            watch_all, last = not ready, now
        for reader in readers:
            if reader not in urgent:
                reader.catch_up(now, now - last)
                reader.read(now)
        last = now
        chores.do(now)


def _spin_standard(
    executor: SingleThreadedExecutor, nodes: list[ArrayNode], stop: threading.Event
) -> None:
    now = time.monotonic_ns()
    while not stop.is_set():
        last, before = now, time.monotonic_ns()
        executor.spin_once(timeout_sec=2 * PATIENCE / SECOND)
        now = time.monotonic_ns()
        for node in nodes:
            if now - last > STALL:
                node.stalled((now - last) / SECOND)
            elif 2 * PATIENCE <= now - before < 3 * PATIENCE:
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
