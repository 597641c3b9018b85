"""The other processes of the benchmarks: sensors, listeners, the floor, and the two baselines."""

import os
import select
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from imu_array_ros.core.types import SECOND, Array

RECORDINGS = Path(
    os.environ.get("IMU_ARRAY_RECORDINGS", Path(__file__).parents[2] / "shared/recordings")
)
REST = 8.0
"""Seconds for which the sensors rest first, so that the INS starts."""


def _node(name: str) -> Any:
    import rclpy

    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    return rclpy.create_node(name)


def _best_effort() -> Any:
    from imu_array_ros.nodes.base import best_effort

    return best_effort(500)


def _simulated(count: int, rate: float, seconds: float, vibration: float) -> Array:
    """Return (n, K, 6) of a roaming array, which shakes once it moves."""
    from dataclasses import replace

    from imu_array_ros.core import simulate as sim

    array = sim.bolted(count, replace(sim.PRESETS["dot"], rate=rate), 0, vibration)
    tables = [
        np.stack(
            [
                own.values
                for own in sim.simulate(each, sim.roaming(REST), length, 0).samples.values()
            ],
            1,
        )
        for each, length in (
            ([replace(s, phase=0.0, vibration=0.0) for s in array], REST),
            ([replace(s, phase=0.0) for s in array], seconds),
        )
    ]
    tables[1][: len(tables[0])] = tables[0]
    return tables[1]


def _driving(count: int, rate: float, seconds: float) -> Array:
    """Return (n, K, 6): a rest, then the real car if it is at hand and has enough sensors."""
    from imu_array_ros.api import open_recording

    if count != 5 or not (RECORDINGS / "dot5_car").is_dir():
        return _simulated(count, rate, seconds, 0.5)
    samples = [
        own.clean().values for own in open_recording(RECORDINGS / "dot5_car").load().values()
    ]
    car = np.stack([own[: min(map(len, samples))] for own in samples], 1)
    noise = np.random.default_rng(0).normal(size=(round(REST * rate), count, 6))
    return np.concatenate([car[:120].mean(axis=0) + noise * np.repeat([1e-3, 1e-2], 3), car])


def _publishers(topics: tuple[str, ...]) -> tuple[list[Any], Any]:
    from sensor_msgs.msg import Imu

    from imu_array_ros.wire.codec import ImuEncoder

    node = _node("sensors")
    publishers = [node.create_publisher(Imu, topic, _best_effort()) for topic in topics]
    return publishers, ImuEncoder("imu").encode_recorded


def sensors(rate: str, seconds: str, spread: str, *topics: str) -> None:
    """Publish moving, vibrating sensors, one after another over this share of each period.

    All are stamped with the instant at which the last is due, so an output's age is its latency.
    """
    table, period = _driving(len(topics), float(rate), float(seconds)), SECOND // int(rate)
    (publishers, encode), step = _publishers(topics), int(period * float(spread)) // len(topics)
    while not publishers[-1].get_subscription_count():
        time.sleep(0.1)
    due = time.time_ns() + SECOND
    for rows in table:
        due = max(due + period, time.time_ns() - SECOND // 10)
        for k, (publisher, row) in enumerate(zip(publishers, rows.tolist(), strict=True)):
            if (ahead := due - (len(topics) - 1 - k) * step - time.time_ns()) > 0:
                time.sleep(ahead / SECOND)
            publisher.publish(encode(due, row))


def robot(rate: str, *topics: str) -> None:
    """Publish an array in real time, and obey the lines of the standard input.

    'go NS' has it roam from that time on, 'halt NS' has it stop for a while, 'shift NS' sets its
    clock's error, and 'away NS' has it silent for that long.
    """
    from dataclasses import replace

    from imu_array_ros.core import simulate as sim

    (publishers, encode), rng = _publishers(topics), np.random.default_rng(1)
    model = replace(sim.PRESETS["dot"], rate=float(rate))
    biases = rng.normal(size=(len(topics), 6)) * np.repeat([0.01, 0.05], 3)
    sigmas = np.repeat([model.gyro_density, model.accel_density], 3) * np.sqrt(model.rate)
    first, told = time.time_ns(), {"go": 2**62, "halt": 2**63, "shift": 0, "away": 0}
    for second in range(86400):
        dues = first + second * SECOND + np.arange(int(rate)) * SECOND // int(rate)
        path = sim.roaming(0.0, (told["halt"] - told["go"]) / SECOND)
        true = sim.truth(path, np.maximum(dues - told["go"], 0) / SECOND)
        for due, row in zip(dues.tolist(), np.hstack([true.rate_b, true.force_b]), strict=True):
            while select.select([0], [], [], max(due - time.time_ns(), 0) / SECOND)[0]:
                word, number = os.read(0, 100).split()
                told[word.decode()] = int(number) + due * (word == b"away")
            if due >= told["away"]:
                for publisher, bias in zip(publishers, biases, strict=True):
                    values = rng.normal(row + bias, sigmas).tolist()
                    publisher.publish(encode(due + told["shift"], values))


def listener(*topics: str) -> None:
    """Subscribe reliably, and do nothing with what comes."""
    from sensor_msgs.msg import Imu

    from imu_array_ros.nodes.tap import Tap

    node = _node("listener")
    taps = [Tap(node, Imu, topic, 100) for topic in topics]
    while True:
        time.sleep(0.1)
        for tap in taps:
            list(tap.take())


def floor(output: str, *topics: str) -> None:
    """Sleep in a bare wait set on the last input, take the bytes of each, and publish one."""
    from rclpy.impl.implementation_singleton import rclpy_implementation
    from sensor_msgs.msg import Imu

    node = _node("floor")
    publisher = node.create_publisher(Imu, output, 1000)
    handles = [
        node.create_subscription(Imu, t, print, _best_effort(), raw=True).handle for t in topics
    ]
    wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
    while True:
        wait_set.clear_entities()
        wait_set.add_subscription(handles[-1])
        wait_set.wait(SECOND // 10)
        if taken := [handle.take_message(Imu, True) for handle in handles][-1]:
            publisher.publish(taken[0])


def baseline(*topics: str) -> None:
    """The node that a user would write: typed messages, matched by stamp, and a NumPy mean."""
    import rclpy
    from sensor_msgs.msg import Imu

    node = _node("baseline")
    publisher = node.create_publisher(Imu, "imu_array/data_raw", 100)
    waiting: dict[tuple[int, int], list[list[float]]] = {}

    def on_message(message: Imu) -> None:
        w, a, stamp = message.angular_velocity, message.linear_acceleration, message.header.stamp
        rows = waiting.setdefault((stamp.sec, stamp.nanosec), [])
        rows.append([w.x, w.y, w.z, a.x, a.y, a.z])
        if len(rows) == len(topics):
            out = Imu(header=message.header)
            w, a = out.angular_velocity, out.linear_acceleration
            w.x, w.y, w.z, a.x, a.y, a.z = np.mean(rows, axis=0).tolist()
            publisher.publish(out)
            del waiting[stamp.sec, stamp.nanosec]
        elif len(waiting) > 1000:
            del waiting[next(iter(waiting))]

    for topic in topics:
        node.create_subscription(Imu, topic, on_message, _best_effort())
    rclpy.spin(node)


def deserialise(bag: str) -> None:
    """The offline baseline: read a bag's messages with rosbags, and do nothing with them."""
    from rosbags.highlevel import AnyReader

    with AnyReader([Path(bag)]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
