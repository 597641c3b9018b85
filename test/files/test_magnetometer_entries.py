"""The section `magnetometers` of the calibration file."""

import numpy as np
import pytest
from compassing import MPU_9250, Run
from places import ROOT

from imu_array_ros.core.magnetic.simulate import SimulatedMagnetometer
from imu_array_ros.core.simulate import rest
from imu_array_ros.errors import ImuArrayError
from imu_array_ros.files.calibration_file import (
    calibration_for,
    calibration_text,
    magnetometers_for,
    read_magnetometers,
)


def saved(folder, entry):
    (folder / "c.yaml").write_text(f"magnetometers:\n  /mag_0: {{{entry}}}\n")
    return folder / "c.yaml"


def test_a_released_file_has_no_magnetometers_and_a_new_one_needs_no_imus(tmp_path):
    assert magnetometers_for(str(ROOT / "test/data/calibration_v1.yaml"), ["/mag"]) == ({}, [])
    file = str(saved(tmp_path, "axes: [Y, +x, -z]"))
    assert calibration_for(file, ["/imu"]) == ({}, [])
    found, (finding,) = magnetometers_for(file, ["/mag_0", "/other"])
    assert np.array_equal(found["/mag_0"].axes, MPU_9250) and finding.sensor == "/other"
    assert "axes: [y, x, -z]" in calibration_text({}, "", found)


def test_a_calibration_from_another_tool_needs_no_unit(tmp_path):
    file = saved(tmp_path, "matrix: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], bias: [20, -10, 5]")
    chip = SimulatedMagnetometer(hard_iron=np.array([20e-6, -10e-6, 5e-6]), unit=1e6)
    run = Run(rest(), 2.0, [chip], calibration=read_magnetometers(file))
    assert run.status.is_absolute and run.last_error < 0.5
    assert np.linalg.norm(run.fields[-1].field_b) == pytest.approx(48.3e-6, rel=0.02)


@pytest.mark.parametrize(
    ("entry", "problem"),
    [
        ("axes: [x, x, z]", "once each"),
        ("axes: [x, --y, z]", "once each"),
        ("axes: xyz", "must be a list"),
        ("matrix: [[1, 0, 0], [1, 0, 0], [0, 0, 1]]", "singular"),
        ("bias: [1e30, 0, 0]", "goes beyond"),
        (f"covariance: {(-np.eye(12)).tolist()}", "not a covariance"),
        ("baes: [0, 0, 0]", "Did you mean"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, entry, problem):
    with pytest.raises(ImuArrayError, match=f"magnetometers./mag_0.*{problem}"):
        read_magnetometers(saved(tmp_path, entry))
