"""Commands and settings that meet in one filter: each must leave the other's state sound."""

import numpy as np
import pytest
from navigating import aligning, dead_reckoning, one_sensor

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.magnetic.simulate import EARTH_FIELD_N
from imu_array_ros.core.navigation import uncompensated
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.alignment import Bias
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.errors import ImuArrayError

RESTING = one_sensor(sim.rest((0, 0, 0)), 10.0)
BIAS_LEFT_IN = InsSettings(compensate_bias=False)


def yaw_of(navigator):
    return rpy_from_mat(mat_from_quat(navigator.solution.quat_nb))[2]


def test_a_recalled_bias_does_not_replace_that_of_a_fresh_alignment():
    aligner, covariance = Aligner(AlignmentSettings(require_rest=True)), 1e-8 * np.eye(3)
    aligner.recall(Bias(sim.START, np.full(3, 0.1), np.zeros(3), covariance, covariance))
    next(aligning(RESTING, aligner))
    assert aligner.ins.strapdown.bias[:3] == pytest.approx(aligner.alignment.bias.gyro)


def test_a_reset_ends_the_solution_that_left_the_bias_in():
    navigator = Navigator(BIAS_LEFT_IN)
    list(dead_reckoning(RESTING, navigator))
    assert np.linalg.norm(navigator.solution.position_n) > 0.5
    navigator.configure(InsSettings())
    navigator.reset()
    assert np.linalg.norm(navigator.solution.position_n) < 0.01


def test_the_solution_that_leaves_the_bias_in_takes_no_aid():
    plain, told = Navigator(BIAS_LEFT_IN), Navigator(BIAS_LEFT_IN)
    list(dead_reckoning(RESTING, plain))
    for stamp in dead_reckoning(RESTING, told):
        told.tell_field(stamp, EARTH_FIELD_N[[1, 0, 2]], 40e-6**2 * np.eye(3))
    assert told.solution == plain.solution
    with pytest.raises(ImuArrayError, match="compensate_bias"):
        told.use_odometry()


def test_a_compass_with_unknown_iron_does_not_replace_the_yaw_of_set_pose():
    navigator = Navigator()
    stamps = dead_reckoning(RESTING, navigator)
    next(stamps)
    navigator.set_pose((0.0, 0.0, 0.0), 1.0, 1e-4 * np.eye(6))
    for stamp in stamps:
        navigator.tell_field(stamp, EARTH_FIELD_N, 40e-6**2 * np.eye(3))
    assert navigator.ins.mat_nb[1, 0] == pytest.approx(np.sin(1.0), abs=0.01)
    assert yaw_of(navigator) == pytest.approx(1.0, abs=0.01) and navigator.sigmas()[8] < 0.05


def test_the_odometry_is_named_when_it_vetoes_a_rest():
    aligner = Aligner()
    odometry = aligner.use_odometry()
    for sample in RESTING[:100]:
        odometry.tell(sample[0], [0.5, 0, 0, 0, 0, 0])
        aligner.update(*sample)
    assert aligner.motion == "the odometry reports motion"


def test_the_solution_that_leaves_the_bias_in_can_go_on_from_the_filters():
    navigator = Navigator(BIAS_LEFT_IN)
    list(dead_reckoning(RESTING, navigator))
    assert navigator.error_mean[:9].any()
    solution = uncompensated.rejoin(navigator.ins)
    assert solution.position_n == navigator.ins.strapdown.position_n and not any(solution.bias)
    assert not navigator.error_mean[:9].any() and navigator.error_mean[9:].all()
