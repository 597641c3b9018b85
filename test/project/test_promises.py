"""What has been released keeps its name, and stored files keep opening."""

import inspect
import json
import re
from argparse import ArgumentParser
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from places import DATA, RELEASED, ROOT, missing

from imu_array_ros import api, cli
from imu_array_ros.core.fusion.health import findings
from imu_array_ros.files import parameters
from imu_array_ros.files.calibration_file import read_magnetometers
from imu_array_ros.files.devices_file import read_devices
from imu_array_ros.wire import topics

KINDS = {
    "virtual_imu": parameters.VirtualImuParameters,
    "alignment": parameters.AlignmentParameters,
    "ins_error": parameters.InsParameters,
}


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_commands_and_flags(name):
    assert name in cli.COMMANDS
    parser = ArgumentParser()
    import_module(f"imu_array_ros.cli.{name}").add_arguments(parser)
    assert not missing(RELEASED["flags"][name], re.findall(r"-[\w-]+", parser.format_help()))


def test_parameters_topics_and_the_api():
    for node, kind in KINDS.items():
        assert not missing(RELEASED["parameters"][node], (field.name for field in fields(kind)))
    assert not missing(RELEASED["topics"], (t.removeprefix("imu_array/") for t in topics.OUTPUTS))
    assert not missing(RELEASED["api_names"], api.__all__)
    for name, arguments in RELEASED["api_arguments"].items():
        assert not missing(arguments, inspect.signature(getattr(api, name)).parameters), name
    made = {"VirtualImu": [["/imu"]], "Fused": [[], None]}
    for name, members in RELEASED["api"].items():
        assert not missing(members, dir(getattr(api, name)(*made.get(name, []))))


def test_what_the_api_returns(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=5")
    recording = api.open_recording(tmp_path / "in")
    samples = recording.load()["/imu_1/data"]
    imus = {"/imu": (samples.stamps, samples.values / [1, 1, 1, 9.81, 9.81, 9.81])}
    attitudes, trajectory = api.estimate_attitude(imus), api.dead_reckon(imus, duration=2.0)
    assert isinstance(attitudes, api.Attitudes) and isinstance(trajectory, api.Trajectory)
    results = {
        "Attitudes": attitudes,
        "Trajectory": trajectory,
        "finding": attitudes.findings[0],  # the accelerometer is in g
        "recording": recording,
        "samples": samples,
    }
    for name, members in RELEASED["api_results"].items():
        assert not missing(members, dir(results[name])), name


def test_services_input_topics_and_the_odometry_in_the_diagnostics(ros):
    ros.start("imu-array", "run", "--topics", "/imu", "-p", "odometry_topic:=/wheels")
    graph = ros.node.get_service_names_and_types
    ros.until(lambda: not missing(RELEASED["services"], (name[1:] for name, _ in graph())))
    for topic in RELEASED["input_topics"].split():
        ros.until(lambda topic=topic: ros.node.count_subscribers(f"/imu_array/{topic}"))
    for node in ("alignment", "ins_error"):
        keys = (value.key for value in ros.status(node).values)
        assert not missing(RELEASED["odometry_diagnostics"], keys), node


def test_finding_codes():
    source = "".join(file.read_text() for file in Path(api.__file__).parent.rglob("*.py"))
    assert not missing(RELEASED["findings"], re.findall(r'"(\w+)"', source))
    for triad, name in enumerate(("gyro", "accelerometer")):
        for state in RELEASED["triad_findings"].split():
            assert findings.of_triad("/imu", triad, state).code == f"{name}_{state}"
        assert findings.outlier("/imu", triad).code == f"{name}_outlier"
        assert findings.disagreement(["/a", "/b"], triad, 1.0).code == f"{name}_disagreement"


def test_documented_finding_codes():
    """test_troubleshooting.py checks that these rows are the codes in the source."""
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    cells = re.findall(r"^\| (`.*?) \|", page[page.index("## Findings about") :], re.MULTILINE)
    assert not missing(RELEASED["documented_findings"], re.findall(r"`(\w+)`", " ".join(cells)))


def check_summary(folder, released):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format_version"] == 1
    for path, keys in released.items():
        part = summary
        for key in filter(None, path.split(".")):
            part = part[key][0] if isinstance(part[key], list) else part[key]
        assert not missing(keys, part), path


def test_csv_columns_and_the_keys_of_the_summary(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=12")
    for name, columns in RELEASED["columns"].items():
        command(name, tmp_path / "in", "-o", tmp_path / f"{name}.csv")
        assert (tmp_path / f"{name}.csv").read_text().startswith(columns + "\n")
    command("analyze", tmp_path / "in", "-o", tmp_path / "r")
    check_summary(tmp_path / "r", RELEASED["summary"])


def test_the_keys_of_the_summary_with_motion_odometry_and_a_magnetometer(command, tmp_path):
    command(
        "simulate", "-o", tmp_path / "in", "-k1", "--duration=14", "--motion=drive", "--format=csv"
    )
    header, *rows = next((tmp_path / "in").rglob("*.csv")).read_text().splitlines()
    assert header == RELEASED["simulated_columns"]
    table = np.loadtxt(rows, delimiter=",")
    field = np.random.default_rng(0).normal([20.0, 0.0, -40.0], 0.1, (len(table), 3))
    imu, wheels = tmp_path / "imu.csv", tmp_path / "wheels.csv"
    np.savetxt(
        imu, np.hstack([table, field]), "%.6f", ",", header=f"{header},mx,my,mz", comments=""
    )
    np.savetxt(wheels, table[:, :2] * [1, 0], "%.6f", ",", header="t,vx", comments="")
    command("analyze", imu, "--magnetometer", "--odometry", wheels, "-o", tmp_path / "r")
    check_summary(tmp_path / "r", RELEASED["aided_summary"])


def test_stored_parameter_and_device_files_open():
    stored = parameters.Parameters([DATA / "released_parameters.yaml"])
    stored.check()
    assert stored.of(KINDS["alignment"]).duration == 5.0
    assert len(read_devices(DATA / "released_devices.yaml").devices) == 3


def test_the_released_example_parameter_files_open():
    plain, nav2 = (
        parameters.Parameters([DATA / f"released_{name}.yaml"]) for name in ("imu_array", "nav2")
    )
    plain.check()
    nav2.check()
    assert plain.of(KINDS["virtual_imu"]).queue_depth == 500
    assert len(nav2.of(KINDS["virtual_imu"]).topics) == 3
    assert nav2.of(KINDS["alignment"]).odometry_topic == "/diff_drive_controller/odom"
    assert nav2.of(KINDS["ins_error"]).base_frame == "base_link"


def test_a_stored_calibration_with_magnetometers_opens():
    stored = DATA / "calibration_v1_magnetometers.yaml"
    assert list(api.read_calibration(stored)) == ["/imu_1/data"]
    whole, turned = read_magnetometers(stored).values()
    assert whole.bias[0] == -25.750939 and whole.matrix[0, 1] == 9.70527448e-07
    assert whole.time_offset == 0.000338124485 and whole.covariance.shape == (12, 12)
    assert (turned.axes @ [1, 2, 3]).tolist() == [2, 1, -3]
