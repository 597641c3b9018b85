"""The demo's simulated drive, its verdict, and its account of a recording."""

import re
import shlex
import time

import numpy as np
import pytest

from imu_array_ros.cli import narrator
from imu_array_ros.cli.demo_comparison import PLANTED, DemoComparison, draw
from imu_array_ros.core.simulate import START
from imu_array_ros.files.ownership import written_by
from imu_array_ros.recordings.simulated_drive import SECONDS, GroundTrack, SimulatedDrive


@pytest.fixture(scope="module")
def drive():
    return SimulatedDrive(seed=0)


def compared(drive, heading=0.001, position=0.1, found=PLANTED, seconds=SECONDS):
    """An array with these constant errors, beside sensors whose median is 0.01 rad and 1 m off."""
    truth = drive.truth(START + np.arange(round(seconds)) * 10**9)

    def off(angle, distance):
        track = GroundTrack(truth.stamps, truth.positions + [0, distance], truth.headings + angle)
        return drive.errors(track)

    alone = {"a": off(0.002, 0.2), "b": off(-0.01, 1.0), "c": off(0.5, 30.0)}
    return DemoComparison(truth, off(heading, position), alone, dict.fromkeys(found, START))


def test_the_verdict_is_good_only_if_the_array_did_its_job(drive):
    good = compared(drive).verdict()
    assert "helped" in good and "heading error is 0.10 times" in good
    for change, reason in [
        ({"heading": -0.02}, "its heading was no better"),
        ({"position": 2.0}, "its position was no better"),
        ({"position": np.nan}, "its position was no better"),
        ({"found": list(PLANTED)[:2]}, "the frozen gyro was not named"),
        ({"seconds": 50}, "its pose ended"),
    ]:
        comparison = compared(drive, **change)
        assert len(comparison.shortcomings()) == 1
        assert f"fell short: {reason}" in comparison.verdict()


def test_the_demo_knows_its_own_picture(drive, tmp_path):
    from matplotlib.figure import Figure

    draw(compared(drive), tmp_path / "ours.png")
    Figure().savefig(tmp_path / "other.png")
    assert written_by("demo", tmp_path / "ours.png")
    assert not written_by("demo", tmp_path / "other.png")


def test_a_silence_is_filled(monkeypatch, capsys):
    monkeypatch.setattr(narrator, "LONGEST_SILENCE", 0.01)
    deadline = time.monotonic() + 30
    with narrator.Narrator("thinking"):
        while "... thinking" not in capsys.readouterr().out:
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.mark.parametrize(
    "arguments", ["bag --paper", "bag --seed 0", "--paper --plot a.png", "--plot a.pdf"]
)
def test_a_flag_without_effect_is_refused(ros, arguments):
    demo = ros.start("imu-array", "demo", *arguments.split())
    ros.until(lambda: demo.ended)
    assert demo.popen.returncode == 1 and re.fullmatch("imu-array: error: --.*\n", demo.output)


@pytest.mark.long
def test_the_simulated_robot_through_the_live_nodes(ros, tmp_path):
    demo = ros.start("imu-array", "demo", "--plot", tmp_path / "drive.png")
    ros.until(lambda: "gyro_frozen" in demo.output or demo.ended)
    assert "Verdict" not in demo.output  # findings are told as they come
    ros.until(lambda: "Verdict" in demo.output or demo.ended)
    ros.until(lambda: demo.ended)
    assert demo.popen.returncode == 0 and "Verdict: the array helped" in demo.output
    assert (tmp_path / "drive.png").stat().st_size < 150_000


@pytest.mark.long
def test_a_drive_without_odometry_is_explained(ros, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("simulate", "-o", "my drive", "-k2", "--motion=drive", "--duration=40")
    demo = ros.start("imu-array", "demo", "my drive", "--end", "35", "-p", "duration:=4.0")
    ros.until(lambda: demo.ended)
    assert demo.popen.returncode == 0 and "needs a measured speed" in demo.output
    next_step = shlex.split(re.findall("analyze .*", demo.output)[0])
    assert next_step[1:] == ["my drive", "--end", "35.0", "-p", "duration:=4.0", "-o", "report"]
