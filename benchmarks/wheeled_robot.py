"""A simulated wheeled robot as a bag, and what its odometry costs the three live nodes."""

import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from processes import TOOL, cpu_seconds, node_command, started

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.simulate_vehicle import Vehicle, errands
from imu_array_ros.core.types import SECOND
from imu_array_ros.recordings.bag_writer import bag_writer
from imu_array_ros.wire import codec, topics

WHEELS = "/wheels/odom"
LATE = 80 * SECOND // 1000
"""The odometry arrives this long after its stamp."""
WARM_UP = 14.0
"""s: long enough for discovery and the alignment, and for the robot to be in motion."""


def write_bag(path: Path, vehicle: Vehicle, count: int, rate: float) -> list[str]:
    """Write this many IMUs, and odometry at 50 Hz. Return the IMUs' topics."""
    sensors = [sim.SimulatedSensor(replace(sim.PRESETS["dot"], rate=rate))] * count
    samples = sim.simulate(sensors, vehicle.path, vehicle.seconds, seed=1).samples
    imu, odometry = codec.ImuEncoder("imu"), codec.OdometryEncoder("odom", "base_link")
    messages = [
        (stamp, name, codec.IMU_TYPE, imu.encode_recorded(stamp, values))
        for name, own in samples.items()
        for stamp, values in zip(own.stamps.tolist(), own.values.tolist(), strict=True)
    ]
    stamps, twists = vehicle.odometry(seed=1, scale=1.03)
    for stamp, twist in zip(stamps.tolist(), twists.tolist(), strict=True):
        data = odometry.encode(stamp, [0.0] * 6 + [1.0], twist, (b"", b""))
        messages.append((stamp + LATE, WHEELS, codec.ODOMETRY_TYPE, data))
    with bag_writer(path) as write:
        for arrival, name, kind, data in sorted(messages):
            write(name, kind, arrival, data)
    return list(samples)


def _cpu_share(bag: Path, inputs: list[str], seconds: float, extra: list[str]) -> float:
    """Return the share of a core that the three processes take, with both outputs subscribed."""
    import rclpy
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu

    from imu_array_ros.nodes.tap import Tap

    node = rclpy.create_node("benchmark")
    taps = [Tap(node, Imu, topics.DATA, 5000), Tap(node, Odometry, topics.ODOM, 5000)]
    with ExitStack() as stack:
        commands = [node_command(n, inputs) for n in ("virtual_imu", "alignment", "ins_error")]
        pids = [stack.enter_context(started(each + extra)).pid for each in commands]
        stack.enter_context(started([*TOOL, "play", str(bag), *extra]))
        while not taps[0].take():
            time.sleep(0.1)
        time.sleep(WARM_UP)
        before = sum(map(cpu_seconds, pids))
        time.sleep(seconds)
        share = (sum(map(cpu_seconds, pids)) - before) / seconds
        if not taps[1].take():
            raise SystemExit("The INS did not start.")
    node.destroy_node()
    return share


def compare_cpu(seconds: float, repeats: int, count: int = 4, rate: float = 200.0) -> None:
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, "bag")
        inputs = write_bag(bag, errands(WARM_UP + seconds + 5), count, rate)
        subjects = [], ["-p", f"odometry_topic:={WHEELS}"]
        runs = [[_cpu_share(bag, inputs, seconds, x) for x in subjects] for _ in range(repeats)]
    plain, aided = np.median(runs, axis=0)
    print(
        f"{count} IMUs at {rate:g} Hz take {plain:.1%} of a core, and {aided:.1%} with odometry at"
        f" 50 Hz: {aided / plain - 1:+.0%}."
    )
