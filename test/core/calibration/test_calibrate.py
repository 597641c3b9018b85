"""Calibration against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import DOT, SIGMA, dots, fuse
from navigating import navigated
from scipy.spatial.transform import Rotation

from imu_array_ros.core import simulate as sim
from imu_array_ros.core.calibration.calibrator import Calibrator
from imu_array_ros.core.settings import NavigationSettings
from imu_array_ros.core.statistics import rms
from imu_array_ros.files.calibration_file import calibration_text

FIRST = "/imu_1/data"


def calibrated(path, duration, seed=0, count=4, reference=FIRST):
    simulation = sim.simulate(sim.scattered(count, DOT, seed), path, duration, seed)
    return simulation, Calibrator(simulation.samples, reference, NavigationSettings())


def angle(found, true):
    return np.degrees(Rotation.from_matrix(found.mat_bs.T @ true.mat_bs).magnitude())


@pytest.mark.long
def test_a_hand_held_recording_gives_everything_with_honest_sigmas(record_property):
    keys = ("rotation_rpy", "time_offset", "position", "gyro_bias", "accel_bias")
    scores, worst = {key: [] for key in keys}, []
    for seed in range(8):
        simulation, result = calibrated(sim.hand_held(seed=seed), 115.0, seed)
        for name, true in simulation.calibration.items():
            found = result.calibration[name]
            offset = (found.time_offset or 0.0) - true.time_offset
            worst.append(
                [angle(found, true), abs(offset), np.linalg.norm(found.position - true.position)]
            )
            assert np.abs(found.accel_matrix - true.accel_matrix).max() < 0.003
            assert found.gyro_noise_density == pytest.approx(DOT.gyro_density, rel=0.1)
            for key in keys[2 * (name == FIRST) :]:
                error = getattr(found, key) - getattr(true, key)
                scores[key].append(error / found.sigma[key])
    scores = {key: rms(values) for key, values in scores.items()}
    record_property("figures", str((np.max(worst, axis=0), scores)))
    assert (np.max(worst, axis=0) < [0.1, 0.5e-3, 2e-3]).all()
    assert all(0.5 < score < 2 for score in scores.values()), scores


def test_the_result_makes_the_array_agree():
    path = sim.hand_held()
    simulation, result = calibrated(path, 105.0)
    before, after = (
        np.mean(list(result.disagreement(c).values())) for c in ({}, result.calibration)
    )
    assert after < before / 100
    fused = fuse(simulation.samples, calibration=result.calibration)
    assert not fused.blamed and fused.sensors.mean() > 3.95


def test_the_reference_sets_the_axes():
    simulation, result = calibrated(sim.hand_held(poses=1), 20.0, reference="/imu_2/data")
    expected = simulation.calibration["/imu_2/data"].mat_bs.T
    np.testing.assert_allclose(result.calibration[FIRST].mat_bs, expected, atol=2e-3)


def test_rest_gives_only_gyro_bias_and_noise():
    _, result = calibrated(sim.rest(), 70.0)
    for sensor in result.calibration.values():
        given = {key for key, value in vars(sensor).items() if value is not None} - {"sigma"}
        noise = {f"{t}_{k}" for t in ("gyro", "accel") for k in ("noise_density", "bias_walk")}
        assert given == {"gyro_bias", *noise}
        assert sensor.gyro_bias_walk == pytest.approx(DOT.gyro_walk, rel=0.4)
    assert "Wave the array" in result.missing[0] and "poses" in result.missing[1]


def swing(times):
    angles = sim.spin(1.0, 5.0)(times)[1]
    return np.zeros((len(times), 3)), np.sin(2 * angles) + np.sin(3.3 * angles)


def test_one_axis_gives_the_axis_and_the_time_offsets():
    simulation, result = calibrated(swing, 30.0)
    for name, true in list(simulation.calibration.items())[1:]:
        found = result.calibration[name]
        assert found.position is None and found.gyro_matrix is None
        assert found.time_offset == pytest.approx(true.time_offset, abs=5e-4)
        np.testing.assert_allclose(found.mat_bs[2], true.mat_bs[2], atol=0.03)
        assert found.sigma["rotation_rpy"].max() > 1
    assert any("one axis only" in text for text in result.missing)


def test_one_axis_with_travel_gives_the_rotation_and_the_positions_across_it():
    def path(times):
        return sim.drive(5.0)(times)[0] * [1, 1, 0], swing(times)[1]

    simulation, result = calibrated(path, 60.0)
    for name, true in simulation.calibration.items():
        found = result.calibration[name]
        assert angle(found, true) < 2
        np.testing.assert_allclose(found.position, true.position * [1, 1, 0], atol=0.005)
    assert any("Positions along z" in text for text in result.missing)


def test_clipped_samples_are_left_out_and_give_the_range():
    sensors = [
        replace(sensor, mounting=replace(sensor.mounting, gyro_range=5.0))
        for sensor in sim.scattered(3, DOT, 1)
    ]
    simulation = sim.simulate(sensors, sim.hand_held(poses=1), 60.0, 1)
    result = Calibrator(simulation.samples, FIRST, NavigationSettings()).calibration
    for name, true in simulation.calibration.items():
        assert result[name].gyro_range == 5.0 and result[name].accel_range is None
        assert angle(result[name], true) < 0.1


def test_a_stale_gyro_bias_does_no_harm(tmp_path):
    file = tmp_path / "last_power_on.yaml"
    stale = {
        n: replace(s, accel_bias=None) for n, s in dots(3, duration=1.0, seed=9).calibration.items()
    }
    file.write_text(calibration_text(stale, ""))
    samples = dots(3, duration=15.0).samples
    live, stored = navigated(samples), navigated(samples, f"calibration_file:={file}")
    assert np.abs(live.aligner.bias.gyro - stored.aligner.bias.gyro).max() > SIGMA[0]
    np.testing.assert_allclose(
        stored.navigator.solution.position_n, live.navigator.solution.position_n, atol=1e-6
    )
