"""Alignment, bias refinement, gaps, zero-velocity updates and the orientation."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT, SIGMA, dots, seconds, with_fault
from navigating import attitude_error, errors, navigated, navigating, nees, truth_at

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.record import SlowErrors
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.error_model import DP, DV, EPS
from imu_array_ros.core.navigation.navigator import Navigator, NavigatorState
from imu_array_ros.core.navigation.prediction import averaged, drift
from imu_array_ros.core.rotations import mat_from_quat, rpy_from_mat
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.types import GYRO, SECOND, Samples
from imu_array_ros.errors import ImuArrayError

ONE = "/imu_1/data"


def stream(simulation, rate=DOT.rate):
    own, variances = simulation.samples[ONE], (SIGMA**2 * rate / DOT.rate).tolist()
    return [
        (s, v, variances) for s, v in zip(own.stamps.tolist(), own.values.tolist(), strict=True)
    ]


def slow_turn(times):
    return np.zeros((len(times), 3)), np.outer(np.clip(times - 10, 0, 60), [0, 0, 0.02])


@pytest.mark.parametrize("rpy", [(np.pi, 0, 0), (0, np.pi / 2, 0), (0, -np.pi / 2, 0), (2, 1.2, 0)])
def test_any_starting_attitude(rpy):
    path = sim.rest(rpy)
    navigator = navigated(dots(3, path, 20.0).samples).navigator
    for error, states in zip(errors(navigator, path), (DP, DV, EPS), strict=True):
        assert nees(error, navigator.ins.covariance[states, states]) < 5.5
    assert np.isfinite(navigator.sigmas()).all() and navigator.sigmas()[:3].max() < 1


def test_assume_level_shows_all_three_biases():
    simulation = dots(1, sim.rest((0, 0, 0)), 6.0)
    bias = navigated(simulation.samples, "assume_level:=true").aligner.alignment.bias
    assert np.diag(bias.accel_covariance).max() < 0.002**2
    assert nees(bias.accel - simulation.biases[ONE][600, 3:], bias.accel_covariance) < 5


def test_motion_restarts_the_window_and_says_so():
    aligner = Aligner(AlignmentSettings(require_rest=True))
    samples = stream(dots(1, sim.stop_and_go(3.0), 13.0))
    for sample in samples:
        aligner.update(*sample)
    assert aligner.alignment is None and aligner.restarts >= 1
    assert "Motion restarted" in aligner.problem


@pytest.mark.parametrize(
    ("path", "cause"), [(sim.drive(-5.0), "in motion"), (sim.spin(1.0, -5.0), "turns steadily")]
)
def test_no_alignment_is_explained(path, cause):
    with pytest.raises(ImuArrayError, match=cause):
        navigated(dots(1, path, 8.0).samples)


def test_missing_gravity_is_named():
    aligner = Aligner()
    for stamp, values, variances in stream(dots(1, duration=6.0)):
        aligner.update(stamp, [*values[:5], values[5] - 9.8], variances)
    assert aligner.alignment is None and "Gravity is missing" in aligner.problem


@pytest.mark.parametrize("updates", ["false", "true"])
def test_a_slow_turn_is_not_learnt_as_bias(updates, record_property):
    simulation = dots(10, slow_turn, 75.0, model=replace(DOT, rate=50.0))
    navigator = navigated(simulation.samples, f"zero_velocity_updates:={updates}").navigator
    yaw = rpy_from_mat(mat_from_quat(navigator.solution.quat_nb))[2]
    record_property("figures", str(yaw))
    assert yaw == pytest.approx(1.2, rel=0.02)


def test_the_corrected_stream_keeps_a_slow_turn():
    aligner, angle = Aligner(), 0.0
    for stamp, values, variances in stream(dots(1, slow_turn, 71.0)):
        aligner.update(stamp, values, variances)
        angle += (values[2] - aligner.bias.gyro[2]) / DOT.rate if aligner.bias else 0.0
    assert angle == pytest.approx(1.2, rel=0.02)
    assert rpy_from_mat(mat_from_quat(aligner.quat_nb))[2] == pytest.approx(1.2, rel=0.02)


@pytest.mark.parametrize("mode", ["learning", "frozen", "vetoed"])
def test_the_bias_is_refined_at_later_rests(mode):
    simulation = dots(1, sim.stop_and_go(6.0), 96.0, model=replace(DOT, rate=50.0))
    aligner = Aligner(AlignmentSettings(learn_bias=mode != "frozen"))
    scores, bias = [], None
    for i, sample in enumerate(stream(simulation, 50.0)):
        if mode == "vetoed" and aligner.alignment:
            aligner.hint.tell(sample[0], [0.5, 0, 0, 0, 0, 0])
        aligner.update(*sample)
        if aligner.bias is not bias:
            bias = aligner.bias
            scores.append(nees(bias.gyro - simulation.biases[ONE][i, :3], bias.gyro_covariance))
    assert aligner.refinements >= 8 if mode == "learning" else aligner.refinements == 0
    assert np.mean(scores) < 2


def test_a_hint_of_standstill_lets_a_changed_bias_be_learnt():
    aligner = Aligner()
    for stamp, values, variances in stream(dots(1, duration=25.0)):
        aligner.hint.tell(stamp, [0.0] * 6)
        aligner.update(stamp, [values[0] + 0.01 * (seconds(stamp) > 10), *values[1:]], variances)
    assert aligner.bias.gyro[0] - aligner.alignment.bias.gyro[0] == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("gap", [0.1, 2.0])
def test_a_gap_grows_the_covariance_enough(gap):
    path = sim.drive(5.5)
    samples = dots(1, path, 15.0).samples
    whole = navigated(samples).navigator
    broken = navigated(with_fault(samples, ONE, "silent", GYRO, 10.0, 10.0 + gap)).navigator
    assert broken.ins.gaps == 1 and (broken.sigmas() > whole.sigmas())[3:].all()
    for error, states in zip(errors(broken, path), (DP, DV, EPS), strict=True):
        assert nees(error, broken.ins.covariance[states, states]) < 5


def test_the_mean_error_is_the_drift_when_the_bias_stays_in():
    slight = replace(DOT, gyro_bias_sigma=0.002)
    path = sim.rest((0, 0, 0))
    samples = dots(1, path, 15.0, model=slight).samples
    navigator = navigated(samples, "compensate_bias:=false", "assume_level:=true").navigator
    real = np.concatenate(errors(navigator, path))
    assert np.linalg.norm(real[:3]) > 3
    assert np.linalg.norm(real - navigator.error_mean[:9]) < 0.05 * np.linalg.norm(real)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_zero_velocity_updates_cut_the_error_tenfold(seed, record_property):
    path = sim.stop_and_go(6.0)
    samples = dots(3, path, 66.0, seed).samples
    free, held = (
        navigated(samples, f"zero_velocity_updates:={v}").navigator for v in ("false", "true")
    )
    misses = [np.linalg.norm(errors(navigator, path)[0]) for navigator in (free, held)]
    record_property("figures", str(misses))
    assert misses[1] < misses[0] / 10
    assert nees(errors(held, path)[0], held.ins.covariance[DP, DP]) < 6


def test_steady_travel_is_not_taken_for_a_stop():
    def cruise(times):
        return sim.spin(1.0, 6.0)(times)[1][:, ::-1], np.zeros((len(times), 3))

    navigator = navigated(dots(3, cruise, 16.0).samples, "zero_velocity_updates:=true").navigator
    assert navigator.solution.velocity_n[0] == pytest.approx(1.0, abs=0.1)


@pytest.mark.long
def test_an_hour_leaves_p_sound_and_the_orientation_level(record_property):
    def path(times):
        # Stops for the first half hour, and none after that.
        return sim.stop_and_go(6.0)(np.minimum(times, 1806))[0], (
            sim.stop_and_go(6.0)(np.minimum(times, 1806))[1] + sim.drive(1806.0)(times)[1]
        )

    simulation = dots(1, path, 3600.0, model=replace(DOT, rate=20.0))
    aligner, navigator, tilts = Aligner(), Navigator(InsSettings(zero_velocity_updates=True)), []
    for i, sample in enumerate(stream(simulation, 20.0)):
        aligner.update(*sample)
        if aligner.alignment and not navigator.ins:
            navigator.start(aligner.alignment)
        if navigator.update(*sample) and i % 1000 == 0:
            covariance = navigator.ins.covariance
            scale = np.sqrt(np.diag(covariance))
            assert np.array_equal(covariance, covariance.T)
            assert np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0] > -1e-9
            mat_nb = mat_from_quat(aligner.quat_nb)
            tilt = np.linalg.norm(np.cross(mat_nb[2], truth_at(path, sample[0]).mat_nb[2]))
            sigma = np.sqrt(aligner.covariance[0] + aligner.covariance[4])
            tilts.append((tilt, tilt / sigma))
    record_property("figures", str(np.max(tilts, axis=0)))
    assert (np.max(tilts, axis=0) < [np.radians(3), 3.5]).all()


def test_the_orientation_is_not_misled_by_a_long_curve():
    def curve(times):
        angle = sim.spin(0.5, 6.0)(times)[1]
        return np.column_stack([np.sin(angle[:, 2]), -np.cos(angle[:, 2]), 0 * times]) * 10, angle

    aligner = Aligner()
    for sample in stream(dots(1, curve, 60.0, model=replace(DOT, accel_bias_sigma=0.01))):
        aligner.update(*sample)
    mat_nb = mat_from_quat(aligner.quat_nb)
    # An accelerometer alone would show 14 degrees of roll.
    assert np.abs(attitude_error(mat_nb, truth_at(curve, sample[0]))[:2]).max() < np.radians(1)


def test_a_loop_restarts_alignment_and_ins_once():
    own = dots(1, duration=8.0).samples[ONE]
    aligner, navigator, started = Aligner(), Navigator(), []
    for sample in stream(sim.Simulation({ONE: Samples(own.stamps, own.values)}, {}, {})) * 2:
        aligner.update(*sample)
        if aligner.alignment and not any(aligner.alignment is a for a in started):
            started.append(aligner.alignment)
            navigator.start(aligner.alignment)
        navigator.update(*sample)
    assert (aligner.clock.clock_jumps, navigator.clock.clock_jumps, len(started)) == (1, 1, 2)


def test_an_ins_that_starts_late_levels_itself():
    samples, aligner, navigator = stream(dots(1, duration=20.0)), Aligner(), Navigator()
    for sample in samples[:1200]:
        aligner.update(*sample)
    navigator.start(aligner.alignment)
    assert not navigator.update(*samples[1200]) and navigator.state is NavigatorState.STALE
    for sample in samples[1201:]:
        navigator.update(*sample)
    assert np.linalg.norm(navigator.solution.position_n) < 0.2


def test_the_prediction_is_what_the_ins_publishes():
    navigation, stamps = navigating(dots(4, sim.rest((0, 0, 0)), 16.0).samples)
    next(s for s in stamps if s >= navigation.aligner.alignment.stamp + 10 * SECOND)
    predicted = drift(*averaged(SIGMA / DOT.rate**0.5, SlowErrors(), 4), AlignmentSettings(), 10.0)
    assert np.linalg.norm(navigation.navigator.sigmas()[:3]) == pytest.approx(
        predicted.position, rel=0.2
    )
