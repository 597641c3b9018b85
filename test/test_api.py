"""Attitude and dead reckoning from NumPy arrays, against the simulated truth."""

import numpy as np
import pytest
from compassing import IMU
from scipy.spatial.transform import Rotation

from imu_array_ros import api
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.magnetic.simulate import (
    SimulatedMagnetometer,
    random_iron,
    simulate_magnetometer,
)
from imu_array_ros.core.simulate_vehicle import ground_robot

PATH = ground_robot([(6.0, 0.0, 0.0), (9.0, 0.5, 1.0), (2.0, 0.5, 0.0)], yaw=1.0, sway=0.04)
SECONDS = 17.0


@pytest.fixture(scope="module")
def imus():
    samples = sim.simulate([IMU] * 2, PATH, SECONDS, 3).samples.values()
    return {n: (own.stamps, own.values) for n, own in zip(("left", "right"), samples, strict=True)}


def truth_at(stamps):
    return sim.truth(PATH, (stamps - sim.START) / 1e9)


def misses(result):
    """Return the attitude's errors about east, north and up."""
    true = Rotation.from_matrix(truth_at(result.stamps).mat_nb)
    return (Rotation.from_quat(result.quaternions) * true.inv()).as_rotvec()


def test_the_attitude_is_true_within_its_sigma(imus):
    result = api.estimate_attitude(imus, initial_yaw=1.0, initial_yaw_sigma=0.01)
    assert len(result.stamps) > 15 * 50 and result.sigmas[-1].max() < 0.05
    assert (np.abs(misses(result)) < 3.5 * result.sigmas).all()
    assert np.abs(result.values[:200, :3].mean(axis=0)).max() < 1e-3


def test_a_magnetometer_gives_the_heading(imus):
    fields = simulate_magnetometer(SimulatedMagnetometer(**random_iron(1)), PATH, SECONDS, 0)
    result = api.estimate_attitude(imus, magnetometers={"right": fields})
    assert abs(misses(result)[0, 2]) > 0.9 and abs(misses(result)[-1, 2]) < 0.1


def test_odometry_holds_the_position(imus):
    stamps = imus["left"][0][::5]
    speeds = np.linalg.norm(truth_at(stamps).velocity_n, axis=1)
    speeds *= np.random.default_rng(0).normal(1.0, 0.01, len(speeds))
    free = api.dead_reckon(imus, initial_yaw=1.0)
    aided = api.dead_reckon(imus, odometry=(stamps, speeds), initial_yaw=1.0)
    for result in (free, aided):
        true = truth_at(result.stamps[[0, -1]])
        error = result.positions[-1] - (true.position_n[1] - true.position_n[0])
        assert (np.abs(error) < 3.5 * result.sigmas[-1, :3]).all()
    assert np.abs(error[:2]).max() < 0.3 and aided.sigmas[-1, 0] < free.sigmas[-1, 0] / 3
    assert aided.velocities[-1] == pytest.approx(true.velocity_n[1], abs=0.1)
    assert np.abs(misses(aided)[-1]).max() < 0.05


def test_a_recording_gives_what_the_command_writes(command, tmp_path):
    command("simulate", "-o", tmp_path / "in", "-k2", "--duration=7", "--sensor=consumer")
    command("navigate", tmp_path / "in", "-o", tmp_path / "path.csv")
    table = np.loadtxt(tmp_path / "path.csv", delimiter=",", skiprows=1)
    result = api.dead_reckon(api.open_recording(tmp_path / "in"))
    np.testing.assert_allclose(np.c_[result.positions, result.velocities], table[:, 1:7], 1e-8)
    np.testing.assert_allclose(result.sigmas, table[:, 10:], 1e-5)


STAMPS, VALUES = np.arange(1, 5), np.ones((4, 6))


@pytest.mark.parametrize(
    ("given", "keywords", "words"),
    [
        ({}, {}, "needs named sensors"),
        (VALUES, {}, "as dicts"),
        ({"a": VALUES}, {}, "not a pair"),
        ({"a": (STAMPS * 0.01, VALUES)}, {}, "integer nanoseconds"),
        ({"a": (STAMPS, VALUES.T)}, {}, r"shape \(6, 4\). Give \(n, 6\)"),
        ({"a": (STAMPS, VALUES)}, {"odometry": (STAMPS, VALUES[:, :2])}, r"\(n,\) for vx"),
        ({"a": (STAMPS, VALUES)}, {"magnetometers": {"b": (STAMPS, VALUES)}}, "IMU that carries"),
        ({"a": (STAMPS, VALUES)}, {"initial_jaw": 1.0}, "initial_yaw"),
    ],
)
def test_bad_input_is_named_with_its_cure(given, keywords, words):
    with pytest.raises(api.ImuArrayError, match=words):
        api.estimate_attitude(given, **keywords)
