"""Everyday events at random, against the three nodes, while a simulated robot moves."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from processes import PEERS, node_command, resident_megabytes
from scipy.spatial.transform import Rotation

from imu_array_ros.cli.common import print_table
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.types import SECOND

TOPICS = [f"/imu_{k}" for k in range(4)]
NODES = ("virtual_imu", "alignment", "ins_error")
RATE, RESPAWN_DELAY, AFTERMATH, LONGEST_WARNING = 200, 0.5, 15.0, 60.0


class Soak:
    def __init__(self, folder: Path) -> None:
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from sensor_msgs.msg import Imu

        from imu_array_ros.nodes.tap import Tap

        self.node, self.log = rclpy.create_node("soak"), folder / "log"
        self.taps = [
            Tap(self.node, Imu, f"imu_array/{name}", 5000) for name in ("data", "data_raw")
        ]
        self.diagnostics = Tap(self.node, DiagnosticArray, "/diagnostics", 1000)
        self.data: list[tuple[bytes, int]] = []
        self.raw: list[tuple[bytes, int]] = []
        self.statuses: list[tuple[int, str, bool, str]] = []  # arrival, node, is OK, message
        self.nodes = {name: self._start(name) for name in NODES}
        self.origin, self.shifts = time.time_ns() + 13 * SECOND, [0]
        command = [*PEERS, "robot", str(RATE), *TOPICS]
        self.robot = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
        self._tell_robot(f"go {self.origin}")
        self.listener = subprocess.Popen(
            [*PEERS, "listener", "imu_array/data", "imu_array/data_raw"]
        )

    def _start(self, name: str) -> "subprocess.Popen[bytes]":
        with self.log.open("a") as log:
            return subprocess.Popen(node_command(name, TOPICS), stdout=log, stderr=log)

    def run_for(self, seconds: float) -> None:
        from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
        from rclpy.serialization import deserialize_message

        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.1)
            self.data += self.taps[0].take()
            self.raw += self.taps[1].take()
            for data, at in self.diagnostics.take():
                own = deserialize_message(data, DiagnosticArray).status[0]
                self.statuses.append((at, own.name, own.level == DiagnosticStatus.OK, own.message))

    def _tell_robot(self, line: str) -> None:
        assert self.robot.stdin is not None
        self.robot.stdin.write(f"{line}\n".encode())

    def step(self, seconds: float) -> None:
        self.shifts.append(self.shifts[-1] + round(seconds * SECOND))
        self._tell_robot(f"shift {self.shifts[-1]}")

    def outage(self, seconds: float) -> None:
        self._tell_robot(f"away {round(seconds * SECOND)}")
        self.run_for(seconds)

    def kill(self, name: str) -> None:
        self.nodes[name].kill()
        self.nodes[name].wait()
        self.run_for(RESPAWN_DELAY)
        self.nodes[name] = self._start(name)
        if name == "ins_error":
            self.halt()

    def halt(self) -> None:
        """An INS that was started again in motion needs a rest."""
        self._tell_robot(f"halt {time.time_ns() + 2 * SECOND}")
        self.run_for(19.0)

    def pause(self, process: "subprocess.Popen[bytes]", seconds: float) -> None:
        process.send_signal(signal.SIGSTOP)
        self.run_for(seconds)
        process.send_signal(signal.SIGCONT)

    def attitude(self, index: int) -> tuple[float, float, float]:
        """Return a message's errors of tilt and of heading in degrees, and the tilt's sigma."""
        from rclpy.serialization import deserialize_message
        from sensor_msgs.msg import Imu

        data, at = self.data[index]
        message = deserialize_message(data, Imu)
        q, stamp = (
            message.orientation,
            message.header.stamp.sec * SECOND + message.header.stamp.nanosec,
        )
        stamp -= min(self.shifts[-2:], key=lambda shift: abs(stamp - shift - at))
        true = sim.truth(sim.roaming(0.0), np.array([stamp - self.origin]) / SECOND).mat_nb[0]
        error = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix() @ true.T
        sigma = np.sqrt(message.orientation_covariance[0] + message.orientation_covariance[4])
        heading = np.arctan2(error[1, 0] - error[0, 1], error[0, 0] + error[1, 1])
        return tuple(np.degrees([np.arccos(min(error[2, 2], 1.0)), heading, sigma]))

    def measure(self, name: str, event: Callable[[], None], words: str) -> list[str]:
        firsts, heading = (len(self.data) - 1, len(self.raw) - 1), self.attitude(-1)[1]
        start, told = time.time_ns(), len(self.statuses)
        event()
        ended = time.time_ns()
        self.run_for(2.0)
        turned = self.attitude(-1)[1] if self.data[-1][1] > ended else np.nan
        self.run_for(AFTERMATH - 2.0)
        silences = [
            np.diff([at for _, at in own[i:]]).max() / SECOND
            for own, i in zip((self.data, self.raw), firsts, strict=True)
        ]
        missing = (time.time_ns() - start) / SECOND * RATE - (len(self.data) - firsts[0])
        tilt, _, sigma = self.attitude(-1)
        while not self._all_ok() and time.time_ns() - ended < LONGEST_WARNING * SECOND:
            self.run_for(1.0)
        warned = [at for at, _, is_ok, _ in self.statuses[told:] if not is_ok]
        cleared = (
            f"{max(max([ended, *warned]) - ended, 0) / SECOND:.0f}" if self._all_ok() else "never"
        )
        spells, last = 0, dict.fromkeys(NODES, (True, False))
        for _, node, is_ok, message in self.statuses[told:]:
            names_it = not is_ok and words in message
            spells += names_it and not last[node][1]
            last[node] = is_ok, names_it
        turn = (turned - heading + 180) % 360 - 180
        figures = [f"{value:.2f}" for value in (*silences, tilt, tilt / sigma, turn)]
        return [name, *figures, str(max(round(missing), 0)), str(spells), cleared]

    def _all_ok(self) -> bool:
        return all({node: is_ok for _, node, is_ok, _ in self.statuses[-30:]}.values())

    def close(self) -> None:
        for process in (*self.nodes.values(), self.robot, self.listener):
            process.kill()
            process.wait()
        self.node.destroy_node()


def events(soak: Soak) -> list[tuple[str, Callable[[], None], str]]:
    """Return each event's name, how to cause it, and the words of the warning that names it."""

    def of(action: Callable[..., None], *arguments: Any) -> Callable[[], None]:
        return lambda: action(*arguments)

    return [
        *((f"clock {s:+g} s", of(soak.step, s), "stepped") for s in (-2, -0.2, 365 * 86400)),
        ("outage of 15 s", of(soak.outage, 15), "outage"),
        *((f"kill {name}", of(soak.kill, name), "started again") for name in NODES),
        ("subscriber stopped 20 s", of(soak.pause, soak.listener, 20), "stopped acknowledging"),
        *(
            (f"pause {n} 3 s", lambda n=n: soak.pause(soak.nodes[n], 3), "paused")
            for n in NODES[1:]
        ),
    ]


def run(minutes: float, seed: int = 0) -> None:
    rows = [["event", "data silent, s", "data_raw", "tilt, deg", "over sigma", "heading moved"]]
    rows[0] += ["samples missing", "warnings", "all OK after, s"]
    rng, memory, queue = np.random.default_rng(seed), [], []
    with tempfile.TemporaryDirectory() as folder:
        soak, end = Soak(Path(folder)), time.monotonic() + 60 * minutes
        try:
            soak.run_for(25.0)
            while time.monotonic() < end:
                queue = queue or [events(soak)[i] for i in rng.permutation(len(events(soak)))]
                rows.append(soak.measure(*queue.pop()))
                if dead := [name for name, each in soak.nodes.items() if each.poll() is not None]:
                    sys.exit(f"{dead[0]} died after '{rows[-1][0]}':\n{soak.log.read_text()}")
                memory.append([resident_megabytes(each.pid) for each in soak.nodes.values()])
        finally:
            soak.close()
    print_table(rows)
    for name, own in zip(NODES, np.transpose(memory), strict=True):
        print(f"{name}: {own.min():.0f} to {own.max():.0f} MB")
