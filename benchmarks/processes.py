"""Starting the processes of a benchmark, and reading what they cost. Linux only."""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PEERS = [sys.executable, str(Path(__file__).with_name("peers.py"))]
TOOL = [sys.executable, "-m", "imu_array_ros"]


def node_command(name: str, topics: list[str]) -> list[str]:
    code = f"from imu_array_ros.entry import {name}_node as main; exit(main())"
    return [sys.executable, "-c", code, "--ros-args", "-p", f"topics:=[{','.join(topics)}]"]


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
    """Return the time on a core of all of a process's threads."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    if nanoseconds := sum(int(thread.read_text().split()[0]) for thread in threads):
        return nanoseconds / 1e9
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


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
