"""The product, its floor and a baseline side by side. Linux only; run it on an idle machine."""

import argparse
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import attitude as comparison
import fixes as on_map
import mission_fixes
import missions as random_missions
import numpy as np
import odometry as drives
import rival
import soak as soaking
import wheeled_robot
from campaign import campaign
from processes import PEERS, TOOL, cpu_seconds, node_command, started, timed
from scipy.ndimage import median_filter

from imu_array_ros.cli.common import print_table
from imu_array_ros.core.fusion.intake.synchroniser import BLOCK
from imu_array_ros.core.types import SECOND, Array
from imu_array_ros.nodes.isolation import isolate
from imu_array_ros.wire import codec, topics

WARM_UP = 14.0
"""Long enough for discovery and the alignment, and for the array to be in motion."""
EVERY = ", every output"


class Live(NamedTuple):
    """CPU in microseconds per input message; latencies in ms, the median and 99th percentile."""

    first: float  # of the first process
    micros: float  # of all
    lost: float  # share of the input
    raw_median: float
    raw_worst: float
    data_median: float
    data_worst: float
    added: float  # the 99th percentile of data_raw's latency over that second's median
    learning: float  # how much of that goes if the epochs around each block's end are left out


def commands_of(subject: str, inputs: list[str]) -> list[list[str]]:
    chain = [topics.DATA_RAW, topics.DATA, topics.ODOM]
    return {
        "baseline": [[*PEERS, "baseline", *inputs]],
        "floor": [
            [*PEERS, "floor", chain[0], *inputs],
            *([*PEERS, "floor", out, chain[0]] for out in chain[1:]),
        ],
        "virtual_imu_node": [node_command("virtual_imu", inputs)],
        "three processes": [node_command(name, inputs) for name in soaking.NODES],
        "one process": [[*TOOL, "run", "--topics", *inputs]],
    }[subject.removesuffix(EVERY)]


def _taps(node: Any, every: bool) -> list[Any]:
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu
    from std_msgs.msg import Float64MultiArray
    from visualization_msgs.msg import Marker

    from imu_array_ros.nodes.tap import Tap

    kinds = {topics.DATA_RAW: Imu}
    if every:
        kinds |= {topics.DATA: Imu, topics.ODOM: Odometry, topics.ELLIPSOID: Marker}
        kinds |= dict.fromkeys((topics.ERROR_MEAN, topics.ERROR_COVARIANCE), Float64MultiArray)
    return [Tap(node, kind, topic, 5000) for topic, kind in kinds.items()]


def measure(subject: str, count: int, rate: int, spread: float, seconds: float) -> Live:
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.serialization import deserialize_message
    from sensor_msgs.msg import Imu

    from imu_array_ros.nodes.base import best_effort
    from imu_array_ros.nodes.tap import Tap

    inputs, node = [f"/imu_{k}" for k in range(count)], rclpy.create_node("benchmark")
    taps = [Tap(node, Imu, inputs[0], best_effort(5000))]
    taps += [Tap(node, DiagnosticArray, "/diagnostics", 100), *_taps(node, subject.endswith(EVERY))]
    kept: list[list[tuple[bytes, int]]] = [[] for _ in taps]
    sent, diagnostics, *heard = kept

    def listen(duration: float) -> None:
        for _ in range(round(2 * duration)):
            time.sleep(0.5)
            for own, tap in zip(kept, taps, strict=True):
                own += tap.take()

    with ExitStack() as stack:
        load = [*PEERS, "sensors", str(rate), str(WARM_UP + 2 * seconds + 9), str(spread), *inputs]
        stack.enter_context(started(load))
        pids = [stack.enter_context(started(each)).pid for each in commands_of(subject, inputs)]
        while not sent:
            listen(0.5)
        listen(WARM_UP)
        first, cpu = time.time_ns(), np.array(list(map(cpu_seconds, pids)))
        listen(seconds)
        last, cpu = time.time_ns(), list(map(cpu_seconds, pids)) - cpu
        listen(1.0)
    stamps = [s for data, _ in sent if first <= (s := codec.decode_imu(data)[0]) < last]
    reports = [
        deserialize_message(d, DiagnosticArray).status for d, at in diagnostics if first < at < last
    ]
    node.destroy_node()
    latencies = []
    for own in (heard + [[]])[:2]:
        delays = {(s := codec.decode_imu(data)[0]): at - s for data, at in own}
        latencies.append([delay / 1e6 for stamp, delay in delays.items() if first <= stamp < last])
    lost = max(1 - len(latencies[0]) / len(stamps), 0.0)
    counts = [
        [int(v.value) for s in each for v in s.values if v.key == "received"] for each in reports
    ]
    if counts := list(
        filter(None, counts)
    ):  # the product fuses on, so see that all inputs counted alike
        taken = np.subtract(counts[-1], counts[0])
        lost += np.maximum(taken.max() - taken - 2, 0).sum() / taken.sum()
    raw, data = (np.percentile(own or [np.nan], [50, 99]) for own in latencies)
    cpu *= 1e6 / len(stamps) / count
    # The output waits for the sensor that lags most, and that lag changes as it is learnt.
    excess = latencies[0] - median_filter(latencies[0], rate)
    added, others = (np.percentile(each, 99) for each in (excess, _mid_block(excess, rate)))
    return Live(cpu[0], cpu.sum(), lost, *raw, *data, added, added - others)


def _mid_block(excess: Array, rate: int) -> Array:
    """Leave out the tenth of each block in which the delays recur: the learning's."""
    size = rate * BLOCK // SECOND + 1
    blocks = excess[: len(excess) // size * size].reshape(-1, size)
    worst = int(np.median(blocks, axis=0).argmax())
    return np.roll(blocks, 2 - worst, axis=1)[:, size // 10 :]


def _table(cases: list[tuple[str, int, int, float]], args: argparse.Namespace) -> list[Live]:
    rounds = [[measure(*case, args.seconds) for case in cases] for _ in range(args.repeats)]
    results = [Live(*figures) for figures in np.median(rounds, axis=0)]
    rows = [["subject", "load", "us/message: first", "all", "core", "lost"]]
    rows[0] += ["ms to data_raw", "99%", "ms to data", "99%", "99% over usual", "by learning"]
    for (subject, count, rate, _), own in zip(cases, results, strict=True):
        cells = [f"{own.first:.0f}", f"{own.micros:.0f}", f"{own.micros * count * rate / 1e6:.1%}"]
        cells += [f"{own.lost:.2%}", *(f"{value:.2f}".replace("nan", "-") for value in own[3:])]
        rows.append([subject, f"{count} x {rate} Hz", *cells])
    print_table(rows)
    return results


def live(args: argparse.Namespace) -> None:
    """A robot's load: five vibrating sensors that arrive one after another."""
    subjects = [s + e for e in ("", EVERY) for s in ("floor", "three processes", "one process")]
    results = _table([(subject, 5, 200, 1.0) for subject in subjects], args)
    for label, (floor, ours, one) in (("data_raw", results[:3]), ("every output", results[3:])):
        print(
            f"Over the floor, with {label} subscribed:"
            f" virtual_imu_node {ours.first / floor.first:.2f},"
            f" three processes {ours.micros / floor.micros:.2f},"
            f" one process {one.micros / floor.micros:.2f}"
        )


def heavy(args: argparse.Namespace) -> None:
    cases = [
        ("baseline", 10, 400, 0.0),
        ("virtual_imu_node", 10, 400, 0.0),
        ("one process", 32, 200, 0.0),
    ]
    baseline, ours, _ = _table(cases, args)
    print(f"virtual_imu_node over the baseline: {ours.micros / baseline.micros:.2f}")


@contextmanager
def simulated(minutes: float, count: int = 10) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--duration={60 * minutes}", f"-k{count}", "--motion=drive", "--vibration=0.5"]
        timed([*TOOL, "simulate", "-o", f"{folder}/bag", *options])
        os.sync()
        yield f"{folder}/bag"


def on_bag(name: str, bag: str) -> tuple[float, float]:
    return timed([*TOOL, name, bag, "-o", f"{bag}_{name}", "--force"])


def offline(args: argparse.Namespace) -> None:
    with simulated(10) as bag:
        rounds = [
            (
                timed([*PEERS, "deserialise", bag])[0],
                on_bag("fuse", bag)[0],
                on_bag("align", bag)[0],
            )
            for _ in range(args.repeats)
        ]
    theirs, fuse, align = np.median(rounds, axis=0)
    print(f"Only deserialising {theirs:.1f} s, fuse {fuse:.1f} s, align {align:.1f} s")
    print(f"fuse over deserialising {fuse / theirs:.2f}, align over fuse {align / fuse:.2f}")


def sensors(args: argparse.Namespace) -> None:
    """The cost of fusing one sample of one sensor, as the array grows."""
    rows = [["sensors", "us per sample"]]
    for count in (4, 8, 16, 32, 64):
        with simulated(3, count) as bag:
            seconds = np.median([on_bag("fuse", bag)[0] for _ in range(args.repeats)])
        rows.append([str(count), f"{seconds / (180 * 120 * count) * 1e6:.1f}"])
    print_table(rows)


def scaling(args: argparse.Namespace) -> None:
    rows = [["command", "3 min: s", "MB", "30 min: s", "MB", "time ratio"]]
    with simulated(3) as short_bag, simulated(30) as long_bag:
        for name in ("fuse", "align", "navigate", "analyze"):
            short = np.mean([on_bag(name, short_bag) for _ in range(args.repeats)], axis=0)
            long = on_bag(name, long_bag)
            rows.append([name, *(f"{v:.0f}" for v in (*short, *long)), f"{long[0] / short[0]:.1f}"])
    print_table(rows)


def attitude(args: argparse.Namespace) -> None:
    comparison.compare()


def odometry(args: argparse.Namespace) -> None:
    drives.compare(comparison.recordings())


def odometry_cpu(args: argparse.Namespace) -> None:
    wheeled_robot.compare_cpu(args.seconds, args.repeats)


def soak(args: argparse.Namespace) -> None:
    soaking.run(args.minutes)


def missions(args: argparse.Namespace) -> None:
    random_missions.campaign(args)


def fixes(args: argparse.Namespace) -> None:
    on_map.compare(comparison.recordings())


def robot_localization(args: argparse.Namespace) -> None:
    rival.compare(comparison.recordings())


def missions_with_fixes(args: argparse.Namespace) -> None:
    mission_fixes.campaign(args)


def main() -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    every = live, offline, heavy, sensors, scaling, attitude, odometry, odometry_cpu, soak
    with_gnss = fixes, missions_with_fixes, robot_localization
    parts = {part.__name__: part for part in (*every, campaign, missions, *with_gnss)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: the first two)")
    parser.add_argument("--seconds", type=float, default=10.0, help="of each live measurement")
    parser.add_argument("--repeats", type=int, default=3, help="the median of these is shown")
    parser.add_argument("--minutes", type=float, default=10.0, help="of the soak")
    parser.add_argument("--arrays", type=int, default=100, help="of the campaign")
    parser.add_argument("--missions", type=int, default=100, help="of the odometry's campaign")
    parser.add_argument(
        "--drive-minutes", type=float, default=random_missions.DURATION / 60, help="of each mission"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first array or mission")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    if 60 * args.drive_minutes < random_missions.DURATION:
        parser.error(f"--drive-minutes must be at least {random_missions.DURATION / 60:g}")
    isolate()
    # The workers of a pool would inherit its handler of SIGTERM, and then could not be ended.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    for name in args.parts or ["live", "offline"]:
        parts[name](args)


if __name__ == "__main__":
    main()
