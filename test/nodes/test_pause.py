"""The process of virtual_imu is stopped while its sensors go on publishing."""

import os
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or the wheels of the 'ros' extra")

from diagnostic_msgs.msg import DiagnosticStatus
from live import ros_args, stamp_of
from sensor_msgs.msg import Imu

from imu_array_ros.core.types import SECOND
from imu_array_ros.nodes import fast_dds, middleware
from imu_array_ros.nodes.base import best_effort

NAMES = [f"/imu_{k}" for k in range(4)]
RATE = 100
PEER = "import peers, sys; getattr(peers, sys.argv[1])(*sys.argv[2:])"
DRIVERS = {
    "one driver": [(RATE, *NAMES)],
    "two drivers with unequal rates": [(RATE, *NAMES[:2]), (RATE // 2, *NAMES[2:])],
}


@pytest.mark.long
@pytest.mark.parametrize("drivers", DRIVERS)
def test_a_pause_that_the_queues_can_hold_loses_nothing(ros, drivers):
    if not (middleware.is_fast_dds() and fast_dds.receives_over_udp()):
        pytest.skip("needs Fast DDS over UDP; see 'Pauses' in docs/nodes.md")
    if int(fast_dds.BUFFER_LIMIT.read_text()) < 2**21:
        pytest.skip("needs a net.core.rmem_max of 2 MiB")
    for arguments in DRIVERS[drivers]:
        ros.start_script(PEER, "robot", *arguments)
    # A busy computer may hold up a driver. With min_sensors, a sensor left out shows as a gap.
    arguments = ros_args(topics=f"[{','.join(NAMES)}]", max_wait=1.0, min_sensors=len(NAMES))
    node = ros.start("virtual_imu_node", *arguments).popen
    sent, fused = (
        ros.listen(Imu, NAMES[0], best_effort(500)),
        ros.listen(Imu, "/imu_array/data_raw"),
    )
    ros.status("virtual_imu", "Fusing 4 of 4", DiagnosticStatus.OK)
    first = len(ros.more(fused, RATE))

    ros.diagnostics.clear()
    node.send_signal(signal.SIGSTOP)
    os.waitpid(node.pid, os.WUNTRACED)
    ros.more(sent, 5 * RATE // 2)
    node.send_signal(signal.SIGCONT)
    resumed = stamp_of(sent[-1])
    ros.until(lambda: stamp_of(fused[-1]) > resumed + 2 * SECOND)

    assert set(np.diff([stamp_of(m) for m in fused[first - 1 :]])) == {SECOND // RATE}
    ros.until(lambda: ros.find_status("virtual_imu", "was paused"))
    for words in ("outage", "stepped", "Overloaded", "Left out", "Losing"):
        assert not ros.find_status("virtual_imu", words)
    assert ros.value("virtual_imu", "runs") == "1"
