"""The filter on its own: what a measurement may change, its past, and the easing of corrections."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import gaps
from imu_array_ros.core.navigation.alignment import Alignment, Bias
from imu_array_ros.core.navigation.easing import Easing
from imu_array_ros.core.navigation.history import SPAN
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.measurement import Measurement, Reach
from imu_array_ros.core.navigation.states import HEADING, TILT
from imu_array_ros.core.rotations import mat_from_quat
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import SECOND

PATH, VARIANCES, STEP = sim.drive(0.0), [1e-6] * 3 + [1e-4] * 3, SECOND // 100
TRUE = sim.truth(PATH, np.arange(801) / 100)
SAMPLES = np.hstack([TRUE.rate_b, TRUE.force_b]).tolist()


def driven(count, gyro_sigma=0.02, each_step=lambda ins, k: None):
    """Return a filter that has taken this many samples of a perfect IMU."""
    bias = Bias(0, np.zeros(3), np.zeros(3), gyro_sigma**2 * np.eye(3), 0.01 * np.eye(3))
    alignment = Alignment(TRUE.mat_nb[0], 0.01 * np.eye(3), bias)
    ins = Ins(alignment, NavigationSettings(), SlowErrors(), (SAMPLES[0], VARIANCES))
    ins.keep_history()
    for k in range(1, count + 1):
        ins.update(k * STEP, SAMPLES[k], VARIANCES, None)
        each_step(ins, k)
    ins.propagate()
    return ins


def velocity_off_by(ins, error):
    return Measurement(ins.velocity_rows(), np.array(error), 0.01 * np.eye(3))


def change_by(ins, measurement, reach):
    """Return the turn of the attitude, and the change of the gyro bias."""
    mat_nb, bias = ins.mat_nb, np.array(ins.strapdown.bias[:3])
    assert ins.observe(measurement, reach=reach).is_used
    assert np.linalg.eigvalsh(ins.full_covariance)[0] > -1e-12
    return Rotation.from_matrix(ins.mat_nb @ mat_nb.T).as_rotvec(), ins.strapdown.bias[:3] - bias


def test_a_hint_leaves_the_heading_and_the_vertical_bias_alone():
    free, held = driven(400), driven(400)
    turn, bias = change_by(free, velocity_off_by(free, [0.5, -0.4, 0.1]), Reach.ALL)
    assert abs(turn[2]) > 1e-4 and abs(bias @ free.usual_up_b) > 1e-5
    turn, bias = change_by(held, velocity_off_by(held, [0.5, -0.4, 0.1]), Reach.NOT_HEADING)
    assert abs(turn[2]) < 1e-12 and abs(bias @ held.usual_up_b) < 1e-12 < np.abs(turn[:2]).min()


def test_a_heading_leaves_the_tilt_alone_and_turns_the_velocity_along():
    ins = driven(400)
    rows, velocity_b = np.eye(ins.size)[[HEADING]], ins.strapdown.velocity_b
    turn, bias = change_by(
        ins, Measurement(rows, np.array([0.1]), np.eye(1) / 1e6), Reach.ONLY_HEADING
    )
    assert turn == pytest.approx([0, 0, -0.1], abs=1e-3) and np.abs(turn[:2]).max() < 1e-12
    assert np.cross(bias, ins.mat_nb[2]) == pytest.approx(np.zeros(3), abs=1e-12)
    assert ins.strapdown.velocity_b == pytest.approx(velocity_b)
    assert ins.take_corrections().turn == pytest.approx(turn[2])


def test_velocity_in_the_robots_own_axes_never_shows_the_heading():
    rng = np.random.default_rng(0)

    def measure(ins, k):
        if k == 10:
            ins.set_heading_variance(1.0)
        elif k % 10 == 0:
            ins.propagate()
            error = ins.strapdown.velocity_n - TRUE.velocity_n[k] + rng.normal(0, 0.1, 3)
            ins.observe(velocity_off_by(ins, error))

    ins = driven(800, 1e-4, measure)
    assert ins.full_covariance[HEADING, HEADING] > 0.98


def test_an_implausible_measurement_changes_nothing():
    ins = driven(50)
    before, wild = ins.full_covariance.copy(), velocity_off_by(ins, [50.0, 0, 0])
    assert ins.miss(wild) > 100 and not ins.observe(wild, gate=100).is_used
    assert np.array_equal(ins.full_covariance, before)


def test_added_states_walk_and_are_estimated():
    ins = driven(0)
    added = ins.add_states(np.array([2.0]), np.eye(1), np.array([0.5]))
    for k in range(1, 401):
        ins.update(k * STEP, SAMPLES[k], VARIANCES, None)
    ins.propagate()
    ins.observe(Measurement(np.eye(ins.size)[added.index], np.array([2.0 - 5.0]), 2 * np.eye(1)))
    assert added.values == pytest.approx([3.5])  # a variance of 1 + 0.25 x 4 against one of 2


def test_a_clipped_sample_widens_the_covariance_at_once():
    ins = driven(100)
    before = ins.full_covariance[TILT, TILT].trace()
    ins.update(101 * STEP, SAMPLES[101], [0.5**2 / 0.01**2, *VARIANCES[1:]], None)
    assert ins.full_covariance[TILT, TILT].trace() - before == pytest.approx(0.25, rel=0.05)


def test_a_long_gap_is_more_uncertain_than_a_short_one():
    still = np.zeros(6)
    short, long = (gaps.unseen_density(s, still, still + 1e-4, still) ** 2 * s for s in (0.1, 2.0))
    assert short == pytest.approx(1e-4 * 0.1**2) and (long >= 1.0).all()


def test_the_history_gives_the_past_between_samples_with_later_corrections():
    ins, when = driven(800), 7.456
    past, true = ins.history.at(round(when * SECOND)), sim.truth(PATH, np.array([when]))
    assert mat_from_quat(past) == pytest.approx(true.mat_nb[0], abs=1e-4)
    assert ins.history.at(ins.stamp + 1) is None is ins.history.at(ins.stamp - 2 * SPAN - STEP)

    rows = np.eye(ins.size)[[HEADING]]
    ins.observe(Measurement(rows, np.array([0.2]), np.eye(1) / 1e9), reach=Reach.ONLY_HEADING)
    turned = mat_from_quat(ins.history.at(round(when * SECOND))) @ true.mat_nb[0].T
    assert Rotation.from_matrix(turned).as_rotvec() == pytest.approx([0, 0, -0.2], abs=1e-3)


@pytest.mark.parametrize("rate", [10, 400])
def test_a_correction_is_let_in_without_a_step(rate):
    easing = Easing()
    easing.withhold(np.array([3.0, 0.0, 0.0]), 0.5)
    assert easing.covariance().diagonal() == pytest.approx([9, 0, 0, 0, 0, 0.25])
    poses = []
    for _ in range(20 * rate):
        w, _, _, z = easing.attitude((1.0, 0.0, 0.0, 0.0))
        poses.append((easing.position((0.0, 0.0, 0.0))[0], 2 * np.arctan2(z, w)))
        easing.let_in_turn(1 / rate)
        easing.let_in_shift(1 / rate, fastest=1.0)
    assert poses[0] == pytest.approx((-3.0, -0.5)) and poses[-1] == pytest.approx((0, 0), abs=1e-4)
    assert (np.diff(poses, axis=0).max(axis=0) < [1.001 / rate, np.radians(0.26)]).all()
