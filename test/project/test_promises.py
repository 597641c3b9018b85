"""What has been released keeps its name, and stored files keep opening."""

import json
import re
from argparse import ArgumentParser
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest
from places import DATA, RELEASED, missing

from imu_array_ros import api
from imu_array_ros.core.fusion.health import findings
from imu_array_ros.files import parameters
from imu_array_ros.files.devices_file import read_devices
from imu_array_ros.wire import topics

KINDS = {
    "virtual_imu": parameters.VirtualImuParameters,
    "alignment": parameters.AlignmentParameters,
    "ins_error": parameters.InsParameters,
}


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_commands_and_flags(name):
    parser = ArgumentParser()
    import_module(f"imu_array_ros.cli.{name}").add_arguments(parser)
    assert not missing(RELEASED["flags"][name], re.findall(r"-[\w-]+", parser.format_help()))


def test_parameters_topics_and_the_api():
    for node, kind in KINDS.items():
        assert not missing(RELEASED["parameters"][node], (field.name for field in fields(kind)))
    assert not missing(RELEASED["topics"], (t.removeprefix("imu_array/") for t in topics.OUTPUTS))
    assert not missing("ImuArrayError open_recording read_calibration", api.__all__)
    made = {"VirtualImu": [["/imu"]], "Fused": [[], None]}
    for name, members in RELEASED["api"].items():
        assert not missing(members, dir(getattr(api, name)(*made.get(name, []))))


def test_services(ros):
    ros.start("imu-array", "run", "--topics", "/imu")
    graph = ros.node.get_service_names_and_types
    ros.until(lambda: not missing(RELEASED["services"], (name[1:] for name, _ in graph())))


def test_finding_codes():
    source = "".join(file.read_text() for file in Path(api.__file__).parent.rglob("*.py"))
    assert not missing(RELEASED["findings"], re.findall(r'"(\w+)"', source))
    for triad, name in enumerate(("gyro", "accelerometer")):
        for state in RELEASED["triad_findings"].split():
            assert findings.of_triad("/imu", triad, state).code == f"{name}_{state}"
        assert findings.outlier("/imu", triad).code == f"{name}_outlier"
        assert findings.disagreement(["/a", "/b"], triad, 1.0).code == f"{name}_disagreement"


def test_csv_columns_and_the_keys_of_the_summary(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=12")
    for name, columns in RELEASED["columns"].items():
        command(name, tmp_path / "in", "-o", tmp_path / f"{name}.csv")
        assert (tmp_path / f"{name}.csv").read_text().startswith(columns + "\n")
    command("analyze", tmp_path / "in", "-o", tmp_path / "r")
    summary = json.loads((tmp_path / "r" / "summary.json").read_text())
    assert summary["format_version"] == 1
    for path, keys in RELEASED["summary"].items():
        part = summary
        for key in filter(None, path.split(".")):
            part = part[key][0] if isinstance(part[key], list) else part[key]
        assert not missing(keys, part), path


def test_stored_parameter_and_device_files_open():
    stored = parameters.Parameters([DATA / "released_parameters.yaml"])
    stored.check()
    assert stored.of(KINDS["alignment"]).duration == 5.0
    assert len(read_devices(DATA / "released_devices.yaml").devices) == 3
