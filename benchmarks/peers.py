"""The other processes of the benchmark: the sensors, the floor, and the two baselines."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def _node(name: str) -> Any:
    import rclpy

    rclpy.init(args=[])
    return rclpy.create_node(name)


def _best_effort() -> Any:
    from imu_array_ros.nodes.base import best_effort

    return best_effort(500)


def sensors(rate: str, *topics: str) -> None:
    """Publish DOT-like samples at rest, stamped with the instant at which an epoch starts."""
    from sensor_msgs.msg import Imu

    from imu_array_ros.wire.codec import ImuEncoder

    node, rng = _node("sensors"), np.random.default_rng(0)
    publishers = [node.create_publisher(Imu, topic, _best_effort()) for topic in topics]
    biases = rng.normal([0, 0, 0, 0, 0, 9.8], [0.02] * 3 + [0.2] * 3, (len(topics), 6))
    encode, due = ImuEncoder("imu").encode_recorded, time.monotonic()
    while True:
        rows = rng.normal(biases, [0.001] * 3 + [0.012] * 3).tolist()
        due = max(due + 1 / float(rate), time.monotonic() - 0.1)
        time.sleep(max(due - time.monotonic(), 0.0))
        stamp = time.time_ns()
        for publisher, row in zip(publishers, rows, strict=True):
            publisher.publish(encode(stamp, row))


def floor(*topics: str) -> None:
    """Serialised messages, the EventsExecutor, and no work."""
    from rclpy.experimental import EventsExecutor
    from rclpy.task import Future
    from sensor_msgs.msg import Imu

    node, executor = _node("floor"), EventsExecutor()
    for topic in topics:
        node.create_subscription(Imu, topic, lambda data: None, _best_effort(), raw=True)
    executor.add_node(node)
    # On the PyPI wheels, spin() with no time limit never delivers anything.
    executor.spin_until_future_complete(Future(), timeout_sec=3600.0)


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
