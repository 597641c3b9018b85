"""The product, the floor and a baseline side by side. Linux only; run it on an idle machine."""

import argparse
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imu_array_ros.cli.common import print_table
from imu_array_ros.nodes.isolation import isolate
from imu_array_ros.wire import codec

PEERS = [sys.executable, str(Path(__file__).with_name("peers.py"))]
TOOL = [sys.executable, "-m", "imu_array_ros"]
NODE = [sys.executable, "-c", "from imu_array_ros.entry import virtual_imu_node as n; exit(n())"]
WARM_UP = 9.0
"""Long enough for discovery and the alignment, so that all three nodes are at work."""


class Live(NamedTuple):
    micros: float  # CPU per input message
    share: float  # of a core
    lost: float  # share of the input
    median: float  # latency, ms
    worst: float  # its 99th percentile


@contextmanager
def started(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(3)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def command_of(subject: str, topics: list[str], folder: Path) -> list[str]:
    if subject in ("floor", "baseline"):
        return [*PEERS, subject, *topics]
    if subject == "imu-array run":
        return [*TOOL, "run", "--topics", *topics]
    command = [*NODE, "--ros-args", "-p", f"topics:=[{','.join(topics)}]"]
    if subject == "with lever arms":
        places = (f"{t}: {{position: [{0.01 * (k - 4.5)}, 0, 0]}}" for k, t in enumerate(topics))
        (folder / "levers.yaml").write_text(f"sensors: {{{', '.join(places)}}}")
        command += ["-p", f"calibration_file:={folder / 'levers.yaml'}"]
    return command


def measure(subject: str, count: int, rate: int, seconds: float) -> tuple[Live, list[float]]:
    """Return the figures, and the subject's memory once a second."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.serialization import deserialize_message
    from sensor_msgs.msg import Imu

    from imu_array_ros.nodes.base import best_effort
    from imu_array_ros.nodes.tap import Tap

    topics, node = [f"/imu_{k}" for k in range(count)], rclpy.create_node("benchmark")
    output = Tap(node, Imu, "imu_array/data_raw", 10_000)
    sent = Tap(node, Imu, topics[0], best_effort(10_000))
    diagnostics = Tap(node, DiagnosticArray, "/diagnostics", 100)
    delays, stamps, memory, received = {}, [], [], []
    with (
        started([*PEERS, "sensors", str(rate), *topics]),
        tempfile.TemporaryDirectory() as folder,
        started(command_of(subject, topics, Path(folder))) as process,
    ):
        time.sleep(WARM_UP)
        first, cpu = time.time_ns(), cpu_seconds(process.pid)
        for second in range(round(seconds) + 1):
            if second == round(seconds):
                last, cpu = time.time_ns(), cpu_seconds(process.pid) - cpu
            time.sleep(1.0)
            memory.append(resident_megabytes(process.pid))
            stamps += [codec.decode_imu(data)[0] for data, _ in sent.take()]
            delays |= {(s := codec.decode_imu(data)[0]): at - s for data, at in output.take()}
            for data, at in diagnostics.take():
                statuses = deserialize_message(data, DiagnosticArray).status
                counts = [int(v.value) for s in statuses for v in s.values if v.key == "received"]
                received += [counts] if counts and at > first else []
    node.destroy_node()
    stamps = [stamp for stamp in stamps if first <= stamp < last]
    latencies = [delays[stamp] / 1e6 for stamp in stamps if stamp in delays]
    lost = 1 - len(latencies) / len(stamps) if delays else np.nan
    if received:  # the product fuses without a lost message, so see that all inputs counted alike
        taken = np.subtract(received[-1], received[0])
        lost += np.maximum(taken.max() - taken - 2, 0).sum() / taken.sum()
    percentiles = np.percentile(latencies or [np.nan], [50, 99])
    return Live(
        cpu / len(stamps) / count * 1e6, cpu / (last - first) * 1e9, lost, *percentiles
    ), memory


def live(args: argparse.Namespace) -> None:
    subjects = ["baseline", "floor", "virtual_imu_node", "with lever arms", "imu-array run"]
    cases = [(subject, 10, 400) for subject in subjects]
    cases += [("virtual_imu_node", 32, 200), ("imu-array run", 32, 200)]
    rounds = [[measure(*case, args.seconds)[0] for case in cases] for _ in range(args.repeats)]
    rows = [["subject", "load", "us/message", "core", "of baseline", "lost", "median ms", "99% ms"]]
    results = [Live(*figures) for figures in np.median(rounds, axis=0)]
    for (subject, count, rate), result in zip(cases, results, strict=True):
        ratio = f"{result.micros / results[0].micros:.2f}" if count == 10 else "-"
        cells = [f"{result.micros:.0f}", f"{result.share:.0%}", ratio, f"{result.lost:.2%}"]
        cells += [f"{result.median:.2f}", f"{result.worst:.2f}"]
        rows.append([subject, f"{count} x {rate} Hz", *("-" if "nan" in c else c for c in cells)])
    print_table(rows)


def endurance(args: argparse.Namespace) -> None:
    result, memory = measure("imu-array run", 10, 400, 600)
    minutes = ", ".join(f"{megabytes:.1f}" for megabytes in memory[::60])
    print(f"imu-array run at 10 x 400 Hz lost {result.lost:.3%}. MB, minute by minute: {minutes}")


def timed(command: list[str]) -> tuple[float, float]:
    """Return the seconds that a command took, and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    peak = 0.0
    while process.poll() is None:  # getrusage would count this process's memory as the child's
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = max([peak, *map(float, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, peak * 1024 / 1e6


@contextmanager
def simulated(minutes: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        timed([*TOOL, "simulate", "-o", f"{folder}/bag", "--duration", str(60 * minutes)])
        os.sync()
        yield f"{folder}/bag"


def on_bag(name: str, bag: str) -> tuple[float, float]:
    return timed([*TOOL, name, bag, "-o", f"{bag}_{name}", "--force"])


def offline(args: argparse.Namespace) -> None:
    with simulated(10) as bag:
        rounds = [
            (timed([*PEERS, "deserialise", bag])[0], on_bag("fuse", bag)[0])
            for _ in range(args.repeats)
        ]
    theirs, ours = np.median(rounds, axis=0)
    print(f"10 sensors, 120 Hz, 10 min: fuse {ours:.1f} s, only deserialising {theirs:.1f} s")
    print(f"ratio {ours / theirs:.2f}")


def scaling(args: argparse.Namespace) -> None:
    rows = [["command", "10 min: s", "MB", "100 min: s", "MB", "time ratio"]]
    with simulated(10) as short_bag, simulated(100) as long_bag:
        for name in ("fuse", "navigate", "analyze"):
            # Short runs before and after the long one, since a shared machine's speed wanders.
            before = [on_bag(name, short_bag) for _ in range(args.repeats)]
            long = on_bag(name, long_bag)
            short = np.mean(before + [on_bag(name, short_bag) for _ in before], axis=0)
            rows.append([name, *(f"{v:.0f}" for v in (*short, *long)), f"{long[0] / short[0]:.1f}"])
    print_table(rows)


def main() -> None:
    import rclpy

    parts = {part.__name__: part for part in (live, offline, scaling, endurance)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: the first two)")
    parser.add_argument("--seconds", type=float, default=10.0, help="of each live measurement")
    parser.add_argument("--repeats", type=int, default=3, help="the median of these is shown")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    isolate()
    rclpy.init(args=[])
    for name in args.parts or ["live", "offline"]:
        parts[name](args)


if __name__ == "__main__":
    main()
