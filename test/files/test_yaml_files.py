"""Calibration, device and parameter files."""

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from places import CONFIG, DATA

from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import calibration_for, calibration_text, read_calibration
from imu_array_ros.files.devices_file import read_devices
from imu_array_ros.files.parameters import (
    DEFAULTS,
    AlignmentParameters,
    InsParameters,
    Parameters,
    parameter_text,
)

VERSION_1 = DATA / "calibration_v1.yaml"


def saved(folder, content):
    (folder / "file.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "file.yaml"


def test_version_1_loads_whole_and_keeps_its_meaning():
    first, second, third = read_calibration(VERSION_1).values()
    assert None not in [v if np.ndim(v) == 0 else 1 for v in vars(first).values()]
    assert (first.time_offset, first.gyro_noise_density, first.accel_range) == (-0.004, 9e-5, 156.9)
    corrected = first.corrected(np.array([[1.01, -0.02, 0.03, 0.1, 0.2, 9.7]]))
    np.testing.assert_allclose(corrected, [[0, 1.01, 0, 0, 0, 9.8]], atol=1e-4)
    assert first.sigma["time_offset"] == 1e-4 and not second.has_pose and not third.has_pose


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("position", "Position").replace("sensors", "SENSORS").encode(),
        lambda text: text.replace("34.9", "34,9").replace("\n", " \t\n\n").encode(),
        lambda text: calibration_text(read_calibration(VERSION_1), "written by us").encode(),
    ],
)
def test_a_calibration_however_saved(save, tmp_path):
    assert repr(read_calibration(saved(tmp_path, save(VERSION_1.read_text())))) == repr(
        read_calibration(VERSION_1)
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "position",
            "postion",
            "/imu_1/data has the unknown key 'postion'. Did you mean 'position'",
        ),
        ("version: 1", "version: 2", "Upgrade"),
        ("1.5708", "90", "radians"),
        ("[0.1, 0.0, -0.02]", "[0,1, 0,0, -0,02]", "list of 3 numbers"),
        ("[0, 0, 0.98]", "[0, 0, 0]", "singular"),
        ("-0.004", ".nan", "finite number"),
        ("/imu_2/data", "/imu_1/data", "given twice"),
        ("    gyro_range", "\tgyro_range", "line 12: not valid YAML"),
    ],
)
def test_a_calibration_mistake_is_named(old, new, words, tmp_path):
    with pytest.raises(ImuArrayError, match=f"file.yaml.*{words}"):
        read_calibration(saved(tmp_path, VERSION_1.read_text().replace(old, new)))


def test_sensors_that_a_calibration_lacks_are_named():
    found, (finding,) = calibration_for(str(VERSION_1), ["/imu_1_data", "/imu2/data"])
    assert list(found) == ["/imu_1_data"] and "Did you mean '/imu_2/data'" in finding.message
    with pytest.raises(ImuArrayError, match="no entry for any input"):
        calibration_for(str(VERSION_1), ["/other"])


def test_a_yaml_bomb_is_refused(tmp_path):
    lines = ["a0: &a0 [1]"] + [f"a{i}: &a{i} [{f'*a{i - 1},' * 9}]" for i in range(1, 11)]
    with pytest.raises(ImuArrayError, match="repeats too much"):
        read_calibration(saved(tmp_path, "\n".join(lines)))


@given(st.integers(0, 900), st.integers(0, 30), st.text(":-[]{},&*#\n '\"!?a1", max_size=6))
def test_damage_gives_a_result_or_a_clear_error(tmp_path_factory, place, length, junk):
    for source, read in (
        (VERSION_1, read_calibration),
        (CONFIG / "xsens.yaml", read_devices),
        (CONFIG / "imu_array.yaml", lambda path: Parameters([path]).by_node),
    ):
        text = source.read_text()
        try:
            assert read(
                saved(tmp_path_factory.getbasetemp(), text[:place] + junk + text[place + length :])
            )
        except ImuArrayError as error:
            assert "file.yaml" in str(error)


def test_device_ids_stay_text(tmp_path):
    text = "devices:\n- {port: /dev/a, device_id: 03782e10}\n- {Port: /dev/b, device_id: 01884123}"
    devices = read_devices(saved(tmp_path, text.encode("utf-16"))).devices
    assert [device.parameters["device_id"] for device in devices] == ["03782E10", "01884123"]
    assert 'device_id: "01884123"' in parameter_text({"/**": devices[1].parameters})
    for old, new, words in (("Port", "prot", "Did you mean 'port'"), ("/dev/b", "/dev/a", "twice")):
        with pytest.raises(ImuArrayError, match=words):
            read_devices(saved(tmp_path, text.replace(old, new)))


def test_the_shipped_parameter_file_has_every_parameter_at_its_default():
    given = {
        k: v
        for own in Parameters([CONFIG / "imu_array.yaml"]).by_node.values()
        for k, v in own.items()
    }
    assert given.pop("topics")
    given = {k: () if v == [""] else v for k, v in given.items()}  # ROS's empty list
    assert given.pop("initial_yaw_sigma") == pytest.approx(DEFAULTS["initial_yaw_sigma"], rel=1e-4)
    assert given == {k: v for k, v in DEFAULTS.items() if k not in ("topics", "initial_yaw_sigma")}


def test_assignments_override_files_and_reach_every_node_that_has_them(tmp_path):
    text = parameter_text(
        {
            "/**": {"gravity": 9.7, "frequency": 30.0},
            "/ns/alignment": {"duration": 2, "earth_rate": 1e-5},
        }
    )
    assert yaml.safe_load(text)["/ns/alignment"]["ros__parameters"]["earth_rate"] == 1e-5
    parameters = Parameters([saved(tmp_path, text)], ["duration:=3", "initial_yaw:=1"])
    alignment, ins = parameters.of(AlignmentParameters), parameters.of(InsParameters)
    assert (alignment.duration, alignment.gravity, ins.gravity, ins.initial_yaw) == (3, 9.7, 9.7, 1)
    with pytest.raises(ImuArrayError, match="Did you mean 'gravity'"):
        Parameters(assignments=["gravty:=9"])
