"""Phi, Q and P against a matrix exponential, Monte Carlo, and an independent INS."""

import numpy as np
import pytest
from arrays import DOT, SIGMA
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation import error_model as model
from imu_array_ros.core.navigation.alignment import Alignment, Bias
from imu_array_ros.core.navigation.ins import Ins
from imu_array_ros.core.navigation.strapdown import Strapdown
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.types import GRAVITY, SECOND

DENSITY, WALK = SIGMA / np.sqrt(DOT.rate), SlowErrors().walks
NO_EARTH = NavigationSettings(earth_rate=0.0, gain_sigma=0.0, motion_bias_walk=0.0)


def start(mat_nb, first, gyro_sigma=0.0, accel_sigma=0.0):
    bias = Bias(0, np.zeros(3), np.zeros(3), gyro_sigma**2 * np.eye(3), accel_sigma**2 * np.eye(3))
    ins = Ins(Alignment(mat_nb, np.zeros((3, 3)), bias), NO_EARTH, SlowErrors(), first)
    ins.full_covariance[:15, :15] -= 1e-12 * np.eye(15) * (np.diag(ins.covariance) == 1e-12)
    return ins


def relative_difference(ours, theirs):
    scale = np.sqrt(np.diag(theirs))
    return np.abs((ours - theirs) / np.outer(scale, scale)).max()


@pytest.mark.parametrize("seconds", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("level", [True, False])
def test_closed_forms_agree_with_van_loan(seconds, level, record_property):
    mat_nb = np.eye(3) if level else Rotation.from_rotvec([1.0, -2.0, 0.3]).as_matrix()
    system = model.system_matrix(mat_nb, [0, 0, GRAVITY] if level else [2.0, -1.0, 9.0])
    noise = model.noise_matrix(mat_nb) * model.noise_densities(DENSITY, WALK)
    transition, added = model.discretise(system, noise, seconds)
    # Scaled to sizes near 1, since expm's error is relative to its largest entry.
    scale = np.sqrt(np.diag(added))
    scaled, root = system * scale / scale[:, None], noise / scale[:, None]
    both = expm(np.block([[-scaled, root @ root.T], [np.zeros((15, 15)), scaled.T]]) * seconds)
    exact = both[15:, 15:].T @ both[:15, 15:] * np.outer(scale, scale)
    record_property("figures", str(relative_difference(added, exact)))
    assert relative_difference(added, exact) < 1e-9
    np.testing.assert_allclose(transition * scale / scale[:, None], both[15:, 15:].T, 1e-9, 1e-12)


def test_velocity_noise_is_the_full_density_times_time():
    _, added = model.at_rest(GRAVITY, np.array([0, 0, 0, 2.0, 2.0, 2.0]), np.zeros(6), 3.0)
    assert added[3, 3] == pytest.approx(12.0)


def test_stepping_agrees_with_the_closed_form_at_100_s(record_property):
    sample = (0.0, 0.0, 0.0, 0.0, 0.0, GRAVITY), (DENSITY**2 * 100).tolist()
    ins = start(np.eye(3), sample)
    for i in range(1, 10_001):
        ins.update(i * SECOND // 100, *sample, None)
    ins.propagate()
    difference = relative_difference(
        ins.covariance, model.at_rest(GRAVITY, DENSITY, WALK, 100.0)[1]
    )
    record_property("figures", str(difference))
    assert difference < 1e-9


def test_the_mean_error_is_that_of_a_real_strapdown():
    bias = np.array([2e-5, -3e-5, 1e-5, 2e-3, 1e-3, -3e-3])
    sample = (bias + [0, 0, 0, 0, 0, GRAVITY]).tolist()
    strapdown = Strapdown((1.0, 0.0, 0.0, 0.0), [0.0] * 6, GRAVITY, sample)
    for _ in range(2000):
        strapdown.step(sample, 0.01)
    mean = model.at_rest(GRAVITY, DENSITY, WALK, 20.0)[0] @ [*[0] * 9, *bias[3:], *bias[:3]]
    real = [*strapdown.position_n, *strapdown.velocity_n, *(2 * np.array(strapdown.quat_nb[1:]))]
    np.testing.assert_allclose(real, mean[:9], rtol=0.02)  # the rest is of second order


@pytest.mark.parametrize("count", [1, 10])
def test_monte_carlo_confirms_q_over_k(count, record_property):
    rng, rate, seconds, ends = np.random.default_rng(count), 20, 10, []
    for _ in range(400):
        white, steps = rng.normal(size=(2, count, rate * seconds + 1, 6))
        errors = white * DENSITY * rate**0.5 + np.cumsum(steps, axis=1) * WALK / rate**0.5
        first, *others = (errors.mean(axis=0) + [0, 0, 0, 0, 0, GRAVITY]).tolist()
        strapdown = Strapdown((1.0, 0.0, 0.0, 0.0), [0.0] * 6, GRAVITY, first)
        for sample in others:
            strapdown.step(sample, 1 / rate)
        ends.append(
            [*strapdown.position_n, *strapdown.velocity_n, *np.multiply(2, strapdown.quat_nb[1:])]
        )
    single = np.diag(model.at_rest(GRAVITY, DENSITY, WALK, seconds)[1])[:9]
    ratios = np.mean(np.square(ends), axis=0) / (single / count)
    record_property("figures", str(ratios.mean()))
    assert ratios.mean() == pytest.approx(1, abs=0.1) and np.abs(ratios - 1).max() < 0.25


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path", [sim.rest((0.3, -0.2, 1.0)), sim.drive(1.0)], ids=["rest", "drive"]
)
@pytest.mark.long
def test_the_covariance_agrees_with_pyins(path, record_property):
    pyins = pytest.importorskip("pyins")
    import pandas as pd

    times = np.arange(0, 6051) / 100
    true = sim.truth(path, times)
    samples, variances = (
        np.hstack([true.rate_b, true.force_b]).tolist(),
        (DENSITY**2 * 100).tolist(),
    )
    ins, ours = start(true.mat_nb[0], (samples[0], variances), 2e-5, 2e-3), {}
    for i in range(1, 6001):
        ins.update(i * SECOND // 100, samples[i], variances, None)
        if i % 1000 == 0:
            ins.propagate()
            ours[times[i]] = np.sqrt(np.diag(ins.covariance))

    to_ned = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    attitude = to_ned @ true.mat_nb @ np.diag([1, -1, -1])
    place = pyins.transform.perturb_lla(
        np.tile([45.0, 0, 0], (len(times), 1)), true.position_n @ to_ned
    )
    columns = [place, true.velocity_n @ to_ned, pyins.transform.mat_to_rph(attitude)]
    trajectory = pd.DataFrame(np.hstack(columns), times, pyins.util.TRAJECTORY_COLS)
    after_the_end = pyins.measurements.Position(trajectory.iloc[[-2]], 1e6)
    gyro = pyins.inertial_sensor.EstimationModel(2e-5, DENSITY[0], WALK[0])
    accel = pyins.inertial_sensor.EstimationModel(2e-3, DENSITY[3], WALK[3])
    theirs = pyins.filters.run_feedforward_filter(
        trajectory, trajectory, 1e-9, 1e-9, 1e-9, 1e-9, gyro, accel, [after_the_end], time_step=0.05
    ).trajectory_sd
    worst = 0.0
    for time, sigmas in ours.items():
        row = [
            np.interp(time, theirs.index, theirs[c])
            for c in ("east", "north", "down", "VE", "VN", "VD")
        ]
        worst = max(worst, np.abs((sigmas[:6] / row) ** 2 - 1).max())
    record_property("figures", str(worst))
    assert worst < 0.02
