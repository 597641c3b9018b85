"""The report agrees with itself, with the terminal and with `fuse`, and its commands run."""

import json
import re
import shlex
from html import unescape

import numpy as np
import pytest
import yaml
from arrays import DOT, seconds, with_fault
from compassing import IMU

from imu_array_ros.cli import common
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.simulate_vehicle import ground_robot
from imu_array_ros.core.statistics import allan_deviation
from imu_array_ros.core.types import ABSENT, GRAVITY, GYRO, SECOND, Samples
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.recordings.recording import MemoryRecording
from imu_array_ros.report import rest_keeper
from imu_array_ros.report.analysis import Analysis


def write_tables(folder, samples):
    folder.mkdir()
    for k, own in enumerate(samples.values(), 1):
        table = np.c_[seconds(own.stamps), own.values]
        header = "t,wx,wy,wz,ax,ay,az"
        np.savetxt(folder / f"imu{k}.csv", table, "%.7f", ",", header=header, comments="")
    return folder


def text_of(folder):
    html = re.sub(
        r"<(style|img).*?(</style>|\">)", "", (folder / "report.html").read_text(), flags=re.S
    )
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def commands_of(folder):
    found = re.findall("<pre>(.*?)</pre>", (folder / "report.html").read_text())
    return {words[1]: words for words in (shlex.split(unescape(line)) for line in found)}


def analysed(samples, *assignments):
    analysis = Analysis(MemoryRecording(samples, "test"), Parameters([], assignments))
    analysis.run(lambda items, total, label: items)
    return analysis


@pytest.mark.long
def test_the_page_the_terminal_and_fuse_agree(command, tmp_path):
    upside_down = sim.rest((np.pi, 0.0, 0.0))
    samples = sim.simulate([sim.SimulatedSensor(DOT)] * 4, upside_down, 12.0, 1).samples
    samples = with_fault(samples, "/imu_2/data", "frozen", GYRO, 5.0, 12.0)
    samples = with_fault(samples, "/imu_3/data", "silent", GYRO, 3.0, 3.3)
    source = write_tables(tmp_path / "in", samples)
    fused = command("fuse", source, "-o", tmp_path / "f.csv").splitlines()
    printed = command("analyze", source, "-o", tmp_path / "r").splitlines()
    page = text_of(tmp_path / "r")

    def said(lines):
        return [line for line in lines if not re.match(r"Wrote|\w[\w ]*: \d+%$", line)]

    assert set(said(fused)) <= set(printed)
    for line in said(printed):
        assert " ".join(re.sub("^(read|warning|fault): (/imu.: )?", "", line).split()) in page
    assert "upside down" in page and "gap of 0.3 s" in page and "1 of 4 sensors" in page
    ratio = json.loads((tmp_path / "r" / "summary.json").read_text())["noise_ratio"]
    assert f"Noise ratio {ratio['gyro']:.3f}, {ratio['accel']:.3f}" in page
    assert ratio["ideal"] == pytest.approx(3**-0.5) and "/imu2 (not fused then)" in page


@pytest.fixture
def drive(command, tmp_path, monkeypatch):
    """Analyse tables with odometry by relative paths, and then leave that folder."""
    path = ground_robot([(0.5, 0.0, 0.0), *[(3.0, 0.5, 0.5), (3.0, 1.5, -0.5)] * 3], sway=0.04)
    samples = sim.simulate([IMU] * 2, path, 18.0, 1).samples
    monkeypatch.chdir(write_tables(tmp_path / "my robot's", samples))
    times = np.arange(0.0, 18.0, 0.05)
    speeds = np.linalg.norm(sim.truth(path, times).velocity_n, axis=1)
    speeds *= np.random.default_rng(0).normal(1.05, 0.005, len(times))
    np.savetxt("wheels.csv", np.c_[times, speeds], "%.5f", ",", header="t,vx", comments="")
    flags = ["--odometry=wheels.csv", "--topics", "imu2", "imu1", "-p", "reference:=/imu1"]
    printed = command("analyze", ".", "-o", "../r", "--end=17", *flags)
    monkeypatch.chdir(tmp_path / "r" / "figures")
    return tmp_path / "r", printed


def test_a_drive_shows_the_odometry_and_no_noise_and_its_commands_run(command, drive):
    folder, printed = drive
    page, summary = text_of(folder), json.loads((folder / "summary.json").read_text())
    assert "cannot show bias, noise" in page and "Noise ratio" not in page
    assert summary["odometry"]["scale"] == pytest.approx(1.05, abs=0.03)
    assert summary["aids"]["odometry"]["last"] == "used" and "innovation over its" in page
    assert summary["odometry"]["text"] in page and summary["odometry"]["text"] in printed
    assert summary["sensors"]["/imu1"]["bias_weights"][0] > 0.9
    stored = yaml.safe_load((folder / "params.yaml").read_text())
    assert stored == {"virtual_imu": {"ros__parameters": {"topics": [""]}}}

    commands = commands_of(folder)
    assert list(commands) == ["fuse", "align", "demo"]
    assert f"Wrote {summary['fused']['count']} fused" in command(*commands["fuse"][1:])
    assert summary["odometry"]["text"] in command(*commands["align"][1:])
    assert (folder / "calibration.yaml").exists()


@pytest.mark.long
def test_the_demo_command_runs(drive, ros):
    assert ros.start(*commands_of(drive[0])["demo"]).popen.wait(120) == 0


def test_the_command_for_the_robot_runs(command, ros, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=3", "--motion=afloat")
    command("analyze", tmp_path / "in", "-o", tmp_path / "r")
    ros.start(*commands_of(tmp_path / "r")["run"])
    ros.until(lambda: ros.node.count_subscribers("/imu_2/data"))


def test_a_sensor_in_g_and_one_on_its_own_clock_are_studied_at_rest():
    samples = sim.simulate([IMU] * 4, sim.rest(), 12.0, 2).samples
    in_g, late = samples["/imu_2/data"], samples["/imu_3/data"]
    samples["/imu_2/data"] = Samples(in_g.stamps, in_g.values / np.repeat([1, GRAVITY], 3))
    recording = MemoryRecording(samples, "test")
    messages = [(k, s + 500 * SECOND * (k == 2), *rest) for k, s, *rest in recording.messages()]
    recording.messages = lambda: iter(messages)
    analysis = Analysis(recording, Parameters())
    analysis.run(lambda items, total, label: items)
    assert {"accel_in_g", "other_clock"} <= {finding.code for finding in analysis.findings}
    streams = analysis.study.sensors | analysis.apart
    assert "/imu_2/data" in analysis.study.sensors
    assert streams["/imu_2/data"].sigma == pytest.approx(in_g.values.std(axis=0), rel=0.03)
    assert streams["/imu_3/data"].count > 0.9 * len(late.stamps)


def test_a_sensor_on_two_topics_is_studied_at_rest():
    (own,) = sim.simulate([sim.SimulatedSensor(DOT)], sim.rest(), 12.0, 5).samples.values()
    is_gyro = np.arange(6) < 3
    halves = np.where(is_gyro, own.values, ABSENT), np.where(is_gyro, ABSENT, own.values)[::2]
    both = Samples(np.r_[own.stamps, own.stamps[::2] + 1000], np.concatenate(halves))
    analysis = analysed({"/gyro+/accel": both})
    figures, stream = analysis.overview.sensors()["/gyro+/accel"], *analysis.study.sensors.values()
    assert (figures.count, figures.gaps, round(figures.rate)) == (len(own.stamps), 0, 120)
    assert stream.sigma == pytest.approx(own.values.std(axis=0), rel=0.08)
    assert stream.fits[1].density == pytest.approx(DOT.accel_density * 2**0.5, rel=0.2)


def test_a_late_rest_is_kept_whole_when_the_drive_is_not(monkeypatch):
    monkeypatch.setattr(rest_keeper, "MOST_KEPT", 6000)
    monkeypatch.setattr("imu_array_ros.report.overview.CHUNK", 256)
    samples = sim.simulate([IMU] * 2, sim.roaming(3.0, halt=70.0), 95.0, 4).samples
    study = analysed(samples).study
    first, last = study.fused_samples.stamps[[0, -1]]
    assert 70 < seconds(first) < 76 and study.seconds > 6
    for name, own in samples.items():
        assert study.sensors[name].count == pytest.approx(
            len(own.between(first, last).stamps), abs=1
        )


def test_the_allan_deviation_of_a_long_recording_is_that_of_white_noise():
    values = np.random.default_rng(0).normal(9.8, 0.01, (400_000, 2)).astype(np.float32)
    allan = allan_deviation(values, 100.0)
    expected = 0.01 / np.sqrt(allan.taus * 100.0)
    assert (np.abs(allan.deviations.T / expected - 1) < 2.5 / np.sqrt(allan.clusters)).all()


def test_progress_is_shown_without_a_terminal(capsys, monkeypatch):
    now = iter(range(1000))
    monkeypatch.setattr(common, "time", type("Clock", (), {"monotonic": lambda: next(now)}))
    assert list(common.progress(range(20), 20, "Fusing")) == list(range(20))
    assert capsys.readouterr().err.split("\n")[:2] == ["Fusing: 15%", "Fusing: 40%"]
