"""An array frame whose x axis is vertical is named, and the cure that the message gives works."""

import re

import numpy as np
import pytest
from arrays import dots, messages_of
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.frame_pitch import FramePitch
from imu_array_ros.core.simulate_vehicle import car
from imu_array_ros.core.types import SECOND


def findings_of(path, mounting, watch=None, runs=0):
    times = np.arange(0.0, 40.0, 0.02)
    force = (
        Rotation.from_euler("xyz", mounting, degrees=True)
        .inv()
        .apply(sim.truth(path, times).force_b)
    )
    watch = watch or FramePitch()
    stamps = (sim.START + times * SECOND).astype(np.int64).tolist()
    watch.update(stamps, np.hstack([0 * force, force]), runs)
    return watch.findings()


@pytest.mark.parametrize("path", [sim.rest(), sim.roaming(0.0), car(0.0, 4.0)])
def test_only_a_steep_mounting_is_named(path):
    for mounting in ([0, 0, 0], [180, 0, 0], [90, 0, 0], [0, 0, 90], [0, 30, 0], [0, -30, 40]):
        assert not findings_of(path, mounting)
    for mounting, words in (([0, -90, 0], "up"), ([30, -80, 70], "up"), ([0, 55, 0], "down")):
        (finding,) = findings_of(path, mounting)
        assert f"points {words}" in finding.message and not finding.fault


def test_it_ends_when_the_array_changes_its_axes():
    watch = FramePitch()
    assert findings_of(sim.rest(), [0, -90, 0], watch)
    assert not findings_of(sim.rest(), [0, 0, 0], watch, runs=1)


@pytest.mark.parametrize("pitch", [-np.pi / 2, np.pi / 2])
def test_the_suggested_rotation_levels_the_frame(pitch, command, tmp_path):
    (own,) = dots(1, sim.rest((0.0, pitch, 0.0)), duration=5.0).samples.values()
    table = np.column_stack([own.stamps / SECOND, own.values])
    np.savetxt(
        tmp_path / "imu.csv", table, delimiter=",", header="t,gx,gy,gz,ax,ay,az", comments=""
    )
    printed = command("fuse", tmp_path / "imu.csv", "-o", tmp_path / "before.csv")
    (rotation,) = re.findall(r"robot_localization.*such as (\[.*?\])", printed)
    file = tmp_path / "level.yaml"
    file.write_text(f"format_version: 1\nsensors:\n  /imu: {{rotation_rpy: {rotation}}}")
    after = tmp_path / "after.csv"
    printed = command("fuse", tmp_path / "imu.csv", "-o", after, "-p", f"calibration_file:={file}")
    assert "robot_localization" not in printed
    assert np.loadtxt(after, delimiter=",", skiprows=1)[:, 6].mean() > 9.0


def test_the_node_says_it_and_stays_ok(ros):
    from diagnostic_msgs.msg import DiagnosticStatus
    from live import Feeder, ros_args

    node = ros.start("virtual_imu_node", *ros_args(topics="[/imu]"))
    feeder = Feeder(ros, ["/imu"])
    messages = iter(messages_of(dots(1, sim.rest((0.0, -1.57, 0.0)), duration=300.0).samples))
    ros.until(
        lambda: ros.find_status("virtual_imu", "array frame points up", DiagnosticStatus.OK),
        lambda: feeder.send([next(messages) for _ in range(12)]),
    )
    assert "robot_localization" in node.output
