"""What holds for every aid: true rows, one record, and only the named ways into the filter."""

import ast
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from feeding import Feed
from navigating import aligning, one_sensor
from scipy.spatial.transform import Rotation

from imu_array_ros.core import navigation
from imu_array_ros.core import simulate as sim
from imu_array_ros.core.magnetic.level import LevelField
from imu_array_ros.core.magnetic.simulate import EARTH_FIELD_N
from imu_array_ros.core.navigation.aids import gravity, magnetometer, odometry, zero_rate
from imu_array_ros.core.navigation.aids.aid import AidState
from imu_array_ros.core.navigation.aids.fix import LateFix, measure_fix
from imu_array_ros.core.navigation.aids.zero_velocity import measure_velocity
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.error_model import STATES
from imu_array_ros.core.navigation.fixes.map_frame import MapFrame
from imu_array_ros.core.navigation.fixes.scatter import FixErrors
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.simulate_vehicle import errands
from imu_array_ros.core.types import GRAVITY, SECOND

SOURCE = Path(navigation.__file__).parent
UP, NO_NOISE = np.array([0.0, 0.0, 1.0]), np.zeros((3, 3))


@pytest.fixture(scope="module")
def at_a_stop():
    aligner = Aligner()
    list(aligning(one_sensor(sim.rest((0.4, -0.7, 0.0)), 3.0), aligner))
    aligner.ins.propagate()
    return aligner.ins, aligner._stops.stop


def with_error(ins, error):
    """Return a copy of a filter, made wrong by the 15 errors that `states` defines."""
    wrong = deepcopy(ins)
    wrong.strapdown.correct((-error).tolist())
    wrong.strapdown.step(wrong.values, 0.0)
    wrong.mat_nb = mat_from_quat(wrong.strapdown.quat_nb)
    return wrong


def rate(ins, true, stop):
    return zero_rate.measure_rate(ins, stop)[:2]


def force(ins, true, stop):
    return gravity.measure_force(ins, stop)[:2]


def velocity(ins, true, stop):
    """It is a velocity in the array's axes that is measured, whatever the attitude's error."""
    rows, residual, _ = measure_velocity(ins, NO_NOISE)
    return rows, true.mat_nb @ ins.mat_nb.T @ residual


def bearing(ins, true, stop):
    field_n = LevelField.of(ins.mat_nb @ true.mat_nb.T @ EARTH_FIELD_N, 1e-14 * np.eye(3), UP)
    found = magnetometer.measure_bearing(ins, field_n, np.pi / 2)
    return found.rows, np.array([found.residual])


def vertical_bias(ins, true, stop):
    return odometry.measure_vertical_bias(ins, true.mat_nb[2], 0.0, 1.0)[:2]


def acceleration(ins, true, stop):
    """The filter runs back for a second, in which the vehicle drives straight at a steady speed."""
    own, velocity_b = deepcopy(ins.strapdown), np.array([2.0, -1.0, 0.0]) @ true.mat_nb
    sample = np.add(true.strapdown.bias, [0, 0, 0, *(GRAVITY * true.mat_nb[2])]).tolist()
    own.gains = [0.0] * 12
    own.step(sample, 0.0)
    felt_end, yaw_end = np.array(own.velocity_n), Rotation.from_matrix(ins.mat_nb)
    for _ in range(10):
        own.step(sample, -0.1)
    turned = (yaw_end * Rotation.from_matrix(mat_from_quat(own.quat_nb)).inv()).as_rotvec()[2]
    velocity_n = true.mat_nb @ velocity_b
    read_n = velocity_n - Rotation.from_rotvec([0, 0, -turned]).apply(velocity_n)
    means = felt_end - own.velocity_n, read_n, np.ones(3), velocity_n, true.mat_nb, 0.5
    return odometry.measure_acceleration(ins, odometry.Acceleration(*means))[:2]


def fix(ins, true, stop):
    """The map's states are added to a copy. The fix is 0.4 s old, and the antenna is off centre."""
    own = deepcopy(ins)
    frame, errors = MapFrame(own, None, 0.1), FixErrors(1.0, 0.1, 2.0)
    frame.set_yaw(1.0, 0.1)
    velocity_n = np.array(ins.strapdown.velocity_n)
    late = LateFix(
        UP, errors, 0.4, 0.4 * velocity_n, 0.0, velocity_n, UP, np.array([0.5, -0.3, 1.0])
    )
    return measure_fix(own, frame, late, slice(0, 3))[:2]


MODELS = rate, force, velocity, bearing, vertical_bias, acceleration, fix


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_the_rows_are_the_finite_differences_of_the_residual(at_a_stop, model):
    true, stop = deepcopy(at_a_stop)
    true.strapdown.velocity_n, before = (1.0, -2.0, 0.5), true.full_covariance.copy()
    rows, _ = model(true, true, stop)
    for k, step in enumerate(1e-6 * np.eye(STATES)):
        more, less = (model(with_error(true, sign * step), true, stop)[1] for sign in (1, -1))
        assert (more - less) / 2e-6 == pytest.approx(rows[:, k], abs=1e-3), k
    assert np.array_equal(true.full_covariance, before)


def test_that_covers_every_model():
    defined = {
        node.name
        for file in (SOURCE / "aids").glob("*.py")
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("measure_")
    }
    assert defined == {f"measure_{model.__name__}" for model in MODELS}


def test_no_aid_writes_to_the_filter_and_the_estimator_names_none():
    for file in [*SOURCE.glob("aids/*.py"), *SOURCE.glob("wheels/*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            is_written = isinstance(getattr(node, "ctx", None), ast.Store)
            if isinstance(node, ast.Attribute | ast.Subscript):
                text = ast.unparse(node).removeprefix("self._")
                assert not text.startswith("ins." if is_written else "ins._"), (file.name, text)
    imported = [
        node.module
        for name in ("estimator.py", "ins.py", "output.py")
        for node in ast.parse((SOURCE / name).read_text()).body
        if isinstance(node, ast.ImportFrom) and (".aids." in node.module or "wheels" in node.module)
    ]
    assert imported == ["imu_array_ros.core.navigation.aids.aid"]


def test_the_record_holds_the_last_innovation_and_the_time_of_the_last_use():
    aligner = Aligner()
    list(aligning(one_sensor(sim.spin(0.05, start=7.0), 12.0), aligner))
    records = aligner.aid_records()
    assert records["speed_bound"].state is AidState.USED
    turning = records["zero_rate"].values(aligner.clock.time)
    assert turning["last"] == "rejected" and turning["age"] == pytest.approx(4, abs=1)
    assert turning["innovation"] == pytest.approx(0.05, abs=0.002) and (
        turning["innovation_sigma"] < 0.005
    )


def test_reading_a_result_changes_nothing():
    vehicle, poses = replace(errands(10.0, start=2.0), array_rpy=np.array([0, 0, 1.0])), []
    for reads in (False, True):
        navigator = Navigator()
        feed = Feed(*vehicle.odometry(0), navigator.use_odometry().tell)
        for sample in one_sensor(vehicle.path, 10.0):
            feed.until(sample[0] - SECOND // 20)
            if navigator.update(*sample) and reads:
                assert navigator.sigmas().all() and navigator.last_pose()
                assert navigator.aid_statuses() and not navigator.warnings()
        poses.append(navigator.solution)
    assert poses[0] == poses[1] and np.linalg.norm(poses[0].position_n) > 5
