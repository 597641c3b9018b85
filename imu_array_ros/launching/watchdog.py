"""Runs a driver, and ends it once its topics fall silent, so that the launch file restarts it.

Usage: python -m imu_array_ros.launching.watchdog START_UP SILENCE DRIVER [ARGUMENT...]
An Xsens driver whose device is unplugged waits for packets for ever.
"""

import ctypes
import signal
import subprocess
import sys
import threading
import time

import rclpy
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Imu

from imu_array_ros.launching.plan import XSENS_GYRO, XSENS_IMU
from imu_array_ros.nodes.base import best_effort
from imu_array_ros.nodes.launcher import ros_session
from imu_array_ros.nodes.signals import stop_on_signals
from imu_array_ros.nodes.tap import Tap

POLL = 0.25
GRACE = 3.0
"""Seconds that a driver gets to end by itself."""
_SET_PARENT_DEATH_SIGNAL = 1


def _die_with_parent() -> None:
    """Even a killed watchdog must not leave a driver that holds the port."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def _falls_silent(
    driver: subprocess.Popen[bytes], taps: list[Tap], limits: list[float], stop: threading.Event
) -> bool:
    """Wait until the driver ends, or is silent for limits[0] at its start or limits[1] later."""
    left = limits[0]
    while driver.poll() is None and not stop.wait(POLL):
        # Counted in polls, so that a suspended machine is not taken for a silent driver.
        left = limits[1] if [each for tap in taps for each in tap.take()] else left - POLL
        if left <= 0:
            return True
    return False


def main(arguments: list[str]) -> int:
    limits, command = list(map(float, arguments[:2])), arguments[2:]
    stop = stop_on_signals()
    driver = subprocess.Popen(command, preexec_fn=_die_with_parent)
    homes = [word for word in command if word.startswith("__ns:=")]
    with ros_session(["watchdog", "--ros-args", *(w for home in homes for w in ("-r", home))]):
        node = rclpy.create_node("watchdog", start_parameter_services=False)
        watched = ((Imu, XSENS_IMU), (Vector3Stamped, XSENS_GYRO))
        taps = [Tap(node, kind, topic, best_effort(1)) for kind, topic in watched]
        if silent := _falls_silent(driver, taps, limits, stop):
            node.get_logger().warning(
                f"{taps[0].subscription.topic_name} is silent, so its driver is ended to be started"
                " again. Check the cable and the power."
            )
        node.destroy_node()
    driver.send_signal(signal.SIGINT)
    deadline = time.monotonic() + GRACE
    while driver.poll() is None and time.monotonic() < deadline:
        time.sleep(POLL / 5)
    driver.kill()
    failed = driver.wait() != 0
    return int(silent or (failed and not stop.is_set()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
