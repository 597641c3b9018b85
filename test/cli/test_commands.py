"""The offline commands, end to end."""

import ast
import json
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from arrays import DOT, seconds, with_fault
from places import ROOT
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.types import GYRO
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import read_calibration
from imu_array_ros.launching import plan as launching


@pytest.fixture
def resting(command, tmp_path):
    printed = command("simulate", "-o", tmp_path / "in", "-k4", "--duration=20", "--format=csv")
    assert "Simulated data" in printed
    return tmp_path / "in"


def test_csv_outputs_have_the_promised_columns(command, resting, tmp_path):
    command("fuse", resting, "-o", tmp_path / "fused.csv")
    command("navigate", resting, "-o", tmp_path / "path.csv", "-p", "initial_yaw:=0.5")
    fused, path = (
        np.genfromtxt(tmp_path / n, delimiter=",", names=True) for n in ("fused.csv", "path.csv")
    )
    assert (
        " ".join(fused.dtype.names)
        == "t wx wy wz ax ay az var_wx var_wy var_wz var_ax var_ay var_az sensors"
    )
    states = ["px", "py", "pz", "vx", "vy", "vz", "roll", "pitch", "yaw"]
    assert list(path.dtype.names) == ["t", *states, *(f"sd_{state}" for state in states)]
    assert len(fused) == 2400 and fused["var_wx"].mean() == pytest.approx(
        fused["wx"].var(), rel=0.15
    )
    assert (
        path["yaw"][-1] == pytest.approx(0.5, abs=0.01)
        and abs(path["px"][-1]) < 4 * path["sd_px"][-1]
    )


def test_evo_reads_the_tum_output(command, tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    from evo.core import sync

    command("simulate", "-o", tmp_path / "in", "--duration=15", "--motion=drive")
    command("navigate", tmp_path / "in", "-o", tmp_path / "path.tum")
    ours, true = (
        files.read_tum_trajectory_file(tmp_path / n) for n in ("path.tum", "in/truth.tum")
    )
    assert ours.check()[0]
    ours, true = sync.associate_trajectories(ours, true)
    assert np.abs(ours.positions_xyz - true.positions_xyz).max() < 0.1 * true.path_length


def test_the_report_and_its_files(command, resting, tmp_path):
    hostile = tmp_path / '<img src=x onerror="a">$\\frac$'
    resting.rename(hostile)
    command("analyze", hostile, "-o", tmp_path / "r")
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    assert summary["simulated"] and summary["findings"] == []
    assert summary["noise_ratio"]["gyro"] == pytest.approx(0.5, abs=0.02)
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append(dict(attributes))
    parser.feed((tmp_path / "r" / "report.html").read_text())
    links = [tag["href"][1:] for tag in tags if "href" in tag]
    assert links == [tag["id"] for tag in tags if "id" in tag] != []
    sources = [tag["src"] for tag in tags if "src" in tag]
    assert len(sources) == len(list((tmp_path / "r" / "figures").iterdir())) == 12
    assert all(source.startswith("data:image/png") for source in sources)

    noise = yaml.safe_load((tmp_path / "r" / "imu.yaml").read_text())
    assert noise["gyroscope_noise_density"] == pytest.approx(9e-5 / 2, rel=0.1)
    assert "1 x" in command("predict", "--sensor", tmp_path / "r" / "imu.yaml", "-k1")
    parameters = launching.parameters_of({"params_file": str(tmp_path / "r" / "params.yaml")})
    parameters.assign("topics", "/left,/right")  # tables have no topics, so the file has none
    assert launching.array_nodes(parameters.by_node, {})[0].parameters["topics"] == [
        "/left",
        "/right",
    ]
    assert "imu_1_data" not in (tmp_path / "r" / "params.yaml").read_text()


@pytest.mark.parametrize(
    ("options", "words"), [(["--start=11"], "never at rest"), (["--end=0.1"], "too short")]
)
def test_what_the_data_cannot_give_is_said_in_words(command, tmp_path, options, words):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=16", "--motion=drive")
    command("analyze", tmp_path / "in", "-o", tmp_path / "r", *options)
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    assert (
        summary["noise_ratio"]["gyro"]
        is summary["fused"]["gyro_std"]
        is summary["alignment"]["roll"]
        is None
    )
    text = re.sub(r"base64,[^\"]*", "", (tmp_path / "r" / "report.html").read_text())
    assert words in text and not re.search(r"\b(nan|None|inf)\b", text)


@pytest.mark.long
def test_the_report_leads_with_a_fault_and_a_gap_and_marks_what_is_assumed(command, tmp_path):
    array = sim.bolted(4, DOT, 1, 0.0)
    samples = sim.simulate(array, sim.drive(3.0), 30.0, 1).samples
    samples = with_fault(samples, "/imu_2/data", "frozen", GYRO, 20.0, 30.0)
    samples = with_fault(samples, "/imu_3/data", "silent", GYRO, 12.0, 12.3)
    for k, own in enumerate(samples.values(), 1):
        header = "t,wx,wy,wz,ax,ay,az,<script>alert(1)</script>"
        table = np.c_[seconds(own.stamps), own.values, own.values[:, 0]]
        np.savetxt(tmp_path / f"imu{k}.csv", table, "%.7f", ",", header=header, comments="")
    command("analyze", tmp_path, "-o", tmp_path / "r")
    html = (tmp_path / "r" / "report.html").read_text()
    top = html[: html.index("<nav>")]
    for words in ("1 of 4 sensors was left out", "frozen", "gap of 0.3 s at 12.0 s", "too little"):
        assert words in top
    assert "&lt;script&gt;" in html and "<script" not in html
    assert re.search("gyroscope_random_walk: .*assumed", (tmp_path / "r" / "imu.yaml").read_text())
    learnt = json.loads((tmp_path / "r" / "summary.json").read_text())["motion"]["sensors"]
    yaw, lag = (
        np.subtract(*(pick(learnt[name]) for name in ("/imu1", "/imu4")))
        for pick in (lambda own: own["rotation_rpy"][0][2], lambda own: own["lag"][0])
    )
    first, last = array[0].mounting, array[3].mounting
    assert yaw == pytest.approx(first.rotation_rpy[2] - last.rotation_rpy[2], abs=0.01)
    assert lag == pytest.approx(last.time_offset - first.time_offset, abs=1e-3)
    assert {"mounting.png", "attitude.png"} < {
        f.name for f in (tmp_path / "r" / "figures").iterdir()
    }


def test_predict_finds_the_sensors_for_a_budget(command):
    def predicted(*options):
        return json.loads(command("predict", "--json", "--align=10", "-t30", *options))

    needed = predicted("--budget=2")["sensors_needed"]
    drifts = [predicted(f"-k{k}")["drift"][0]["position"] for k in (needed - 1, needed)]
    assert drifts[0] > 2 >= drifts[1]
    assert predicted("--sensor", ROOT / "test/data/calibration_v1.yaml")["sensors"] == 3
    with pytest.raises(ImuArrayError, match="The presets are"):
        predicted("--sensor=nothing")


def test_calibrate_writes_a_file_and_a_urdf(command, tmp_path):
    command(
        "simulate",
        "-o",
        tmp_path / "in",
        "-k2",
        "--duration=100",
        "--rate=50",
        "--motion=hand_held",
        "--uncalibrated",
    )
    printed = command(
        "calibrate", tmp_path / "in", "-o", tmp_path / "c.yaml", "--urdf", tmp_path / "c.urdf"
    )
    assert "RMS disagreement" in printed
    true = read_calibration(tmp_path / "in" / "true_calibration.yaml")["/imu_2/data"]
    origin = ElementTree.parse(tmp_path / "c.urdf").find("joint[@name='imu_2_data_joint']/origin")
    for key, expected in (("xyz", true.position), ("rpy", true.rotation_rpy)):
        assert [float(v) for v in origin.get(key).split()] == pytest.approx(expected, abs=0.002)
    assert "fault" not in command(
        "fuse", tmp_path / "in", "-o", tmp_path / "f", "-p", f"calibration_file:={tmp_path}/c.yaml"
    )


def test_a_kalibr_chain_is_imported(command, tmp_path):
    rotation, place, pose = Rotation.from_rotvec([0.3, -1.0, 2.0]), [0.1, 0.2, 0.3], np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation.as_matrix(), place
    noise = {
        f"{s}_{k}": 1e-3
        for s in ("gyroscope", "accelerometer")
        for k in ("noise_density", "random_walk")
    }
    imu = {
        "T_i_b": np.linalg.inv(pose).tolist(),
        "rostopic": "/a",
        "update_rate": 100,
        "time_offset": 0.01,
    }
    (tmp_path / "chain.yaml").write_text(yaml.safe_dump({"imu0": {**imu, **noise}}))
    command("calibrate", "--from-kalibr", tmp_path / "chain.yaml", "-o", tmp_path / "c.yaml")
    sensor = read_calibration(tmp_path / "c.yaml")["/a"]
    np.testing.assert_allclose(
        np.column_stack([sensor.mat_bs, sensor.position]), pose[:3], atol=1e-7
    )
    assert sensor.time_offset == 0.01


def test_nothing_is_overwritten_or_left_half_done(command, resting, tmp_path):
    target = tmp_path / "out.csv"
    command("navigate", resting, "-o", target)
    before = target.read_text()
    for options, words in (([], "--force"), (["--force", "-p", "duration:=99"], "no alignment")):
        with pytest.raises(ImuArrayError, match=words):
            command("navigate", resting, "-o", target, *options)
    for source in (resting, resting / "imu_1_data.csv", tmp_path):
        with pytest.raises(ImuArrayError, match="would replace the input"):
            command("fuse", resting, "-o", source, "--force")
    assert target.read_text() == before and sorted(p.name for p in tmp_path.iterdir()) == [
        "in",
        "out.csv",
    ]
    command("navigate", resting, "-o", target, "--force", "--end=10")
    assert len(target.read_text()) < len(before) / 2


def run_without(modules, code, *arguments):
    blocked = f"import sys; sys.modules.update(dict.fromkeys({modules!r}))\n"
    command = [sys.executable, "-c", blocked + code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", ["fuse", "navigate"])
def test_a_streaming_command_does_without_the_slow_imports(resting, tmp_path, name):
    """SciPy alone would add a third to the time for two minutes of data."""
    code = "from imu_array_ros.entry import imu_array; exit(imu_array())"
    done = run_without(["scipy", "matplotlib"], code, name, resting, "-o", tmp_path / "o.csv")
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_only_the_live_commands_need_ros(resting, tmp_path):
    code = "from imu_array_ros.entry import imu_array; exit(imu_array())"
    assert run_without(["rclpy"], code, "analyze", resting, "-o", tmp_path / "r").returncode == 0
    refused = run_without(["rclpy"], code, "play", resting)
    assert refused.returncode == 1 and refused.stderr.count("\n") == 1 and "[ros]" in refused.stderr


def test_no_modules_import_each_other_in_a_circle():
    def name(file):
        return ".".join(file.relative_to(ROOT).with_suffix("").parts)

    graph = {name(file): set() for file in (ROOT / "imu_array_ros").rglob("*.py")}
    for module, imported in graph.items():
        text = (ROOT / f"{module.replace('.', '/')}.py").read_text()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom):
                names = node.module, *(f"{node.module}.{alias.name}" for alias in node.names)
                imported.update(each for each in names if each in graph)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 200


def test_no_two_classes_have_one_name():
    sources = (file.read_text() for file in (ROOT / "imu_array_ros").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert len(names) > 200 and [name for name, count in names.items() if count > 1] == []


def test_each_layer_imports_only_what_it_may():
    def imports(folder):
        files = (ROOT / "imu_array_ros" / folder).rglob("*.py")
        names = (".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files)
        return "".join(f"import {name}\n" for name in names)

    offline = ["rosbags", "matplotlib", "tqdm", "lz4"]
    assert run_without([*offline, "rclpy", "yaml"], imports("core")).stderr == ""
    assert run_without([*offline, "rclpy"], imports("pipeline")).stderr == ""
    pytest.importorskip("rclpy")
    assert (
        run_without(offline, imports("nodes") + "import imu_array_ros.launching.plan").stderr == ""
    )
