"""The magnetometer array as a whole, against simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
from compassing import (
    CIRCLE,
    CIRCLE_END,
    ICM_20948,
    MPU_9250,
    QUARTER_TURN,
    SAME_AXES,
    Run,
    imu_samples,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from imu_array_ros.core.magnetic.array import MagnetometerArray
from imu_array_ros.core.magnetic.magnetometer import Carrier
from imu_array_ros.core.magnetic.record import MagnetometerCalibration
from imu_array_ros.core.magnetic.simulate import (
    EARTH_FIELD_N,
    SimulatedMagnetometer,
    electric_current_field,
    magnet,
    random_iron,
    simulate_magnetometer,
)
from imu_array_ros.core.magnetic.status import Knowledge, MagnetometerState
from imu_array_ros.core.simulate import hand_held, rest
from imu_array_ros.core.simulate_vehicle import ground_robot
from imu_array_ros.core.types import Continuity
from imu_array_ros.files.calibration_file import calibration_text, read_magnetometers

WAVING = hand_held(poses=1)


def chip(seed, axes=SAME_AXES, **others):
    return SimulatedMagnetometer(**random_iron(seed), axes=axes, **others)


def test_without_motion_the_heading_is_a_guess_and_the_status_asks_for_a_turn():
    run = Run(rest(), 3.0, [chip(1)])
    assert run.sigmas.min() > 60
    assert not run.status.is_absolute and "full circle" in run.status.advice
    assert run.array.calibration() == {"/mag_0": MagnetometerCalibration()}


@pytest.mark.parametrize(
    ("unit", "rate", "strength"), [(1.0, 200.0, 48e-6), (1e6, 5.0, 48e-6), (2.07e4, 50.0, 50e-6)]
)
def test_any_unit_and_rate_gives_the_field_in_tesla(unit, rate, strength):
    run = Run(WAVING, 14.0, [chip(2, MPU_9250, unit=unit, rate=rate, lag=0.03)])
    assert run.status.is_absolute and run.last_error < 1.5
    assert np.linalg.norm(run.fields[-1].field_b) == pytest.approx(strength, rel=0.04)
    (status,) = run.status.magnetometers
    assert status.axes == ("y", "x", "-z")
    assert np.linalg.norm(status.hard_iron) == pytest.approx(30e-6, rel=0.1)


def test_a_mounting_at_any_angle_and_ten_fields_of_hard_iron_are_learnt():
    askew = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()
    run = Run(WAVING, 16.0, [SimulatedMagnetometer(**random_iron(3, hard=500e-6), axes=askew)])
    assert run.status.is_absolute and run.last_error < 1.5


@pytest.mark.parametrize("field_n", [EARTH_FIELD_N, EARTH_FIELD_N * [1, 1, -1], [0, 35e-6, 0]])
def test_one_flat_circle_gives_the_heading_anywhere_on_earth(field_n):
    run = Run(ground_robot(CIRCLE, 1.0), CIRCLE_END, [chip(4)], earth_field_n=np.array(field_n))
    assert run.status.is_absolute and run.last_error < 1.5
    assert (np.abs(run.errors) < 3 * run.sigmas).all()


def test_mirrored_axes_on_a_flat_floor_are_a_guess_until_the_file_gives_them():
    path = ground_robot(CIRCLE, 2.0)
    assert Run(path, CIRCLE_END, [chip(5, MPU_9250)]).last_error < 1.5
    run = Run(path, CIRCLE_END, [chip(5, ICM_20948)])
    assert run.status.magnetometers[0].knowledge is Knowledge.IRON_BUT_NOT_AXES
    assert "Tip the robot" in run.status.advice
    assert 80 < run.last_error < 3 * run.sigmas[-1]
    assert run.array.calibration()["/mag_0"].matrix is None
    given = {"/mag_0": MagnetometerCalibration(axes=ICM_20948)}
    run = Run(path, CIRCLE_END, [chip(5, ICM_20948)], calibration=given)
    assert run.status.is_absolute and run.last_error < 1.5


@pytest.mark.parametrize("axes", [ICM_20948, QUARTER_TURN])
def test_a_degree_of_sway_shows_the_axes(axes):
    run = Run(ground_robot(CIRCLE, 3.0, sway=0.04), CIRCLE_END, [chip(6, axes)])
    assert run.status.is_absolute and run.last_error < 2


def test_what_is_saved_gives_the_heading_from_the_first_field_on(tmp_path):
    chips, file = [chip(7, unit=1e4, lag=0.02)], tmp_path / "calibration.yaml"
    learnt = Run(ground_robot(CIRCLE), CIRCLE_END, chips).array.calibration()
    file.write_text(calibration_text({}, "", learnt))
    run = Run(rest((0.0, 0.0, 2.0)), 2.0, chips, seed=1, calibration=read_magnetometers(file))
    assert run.status.is_absolute and run.last_error < 2 and run.sigmas.max() < 5


def test_a_magnet_is_left_out_and_named_while_it_is_near():
    path = ground_robot([*CIRCLE, (16.0, 0.5, 0.0)])
    dipole = magnet(path(np.array([19.0]))[0][0] + [0.0, 0.0, 0.5], np.array([30.0, 0.0, 0.0]))
    run = Run(path, CIRCLE_END + 16, [chip(8)], in_world=dipole)
    (times,) = run.faults.values()
    assert list(run.faults) == [("/mag_0", "magnetometer_disturbed")]
    assert times[0] > 15 and times[-1] < 24
    assert run.status.is_absolute and (np.abs(run.errors) < 3.5 * run.sigmas).all()


def test_a_slowly_rising_current_loses_the_vote():
    path = ground_robot([*CIRCLE, (24.0, 0.5, 0.0)], yaw=np.pi / 2)
    chips = [
        chip(9, on_robot=electric_current_field(np.array([0.0, 7e-6, 0.0]), 5.0, 99.0, rise=45.0))
    ]
    run = Run(path, CIRCLE_END + 24, [*chips, chip(10), chip(11)])
    assert ("/mag_0", "magnetometer_outvoted") in run.faults
    assert {sensor for sensor, _ in run.faults} == {"/mag_0"}
    assert run.last_error < 1.5 and (np.abs(run.errors) < 3 * run.sigmas).all()


def test_iron_that_has_changed_for_good_is_learnt_again():
    load = electric_current_field(np.array([15e-6, -10e-6, 0.0]), CIRCLE_END, 99.0)
    run = Run(ground_robot([*CIRCLE, (14.0, 0.5, 0.8)]), CIRCLE_END + 14, [chip(1, on_robot=load)])
    assert run.status.magnetometers[0].iron_changes == 1
    assert run.status.is_absolute and run.last_error < 1.5


def test_a_frozen_magnetometer_is_named_and_costs_nothing():
    frozen = SimulatedMagnetometer(noise=0.0, soft_iron=np.zeros((3, 3)), hard_iron=EARTH_FIELD_N)
    run = Run(ground_robot(CIRCLE), CIRCLE_END, [frozen, chip(2)])
    assert list(run.faults) == [("/mag_0", "magnetometer_frozen")]
    assert run.status.is_absolute and run.last_error < 1.5


def test_the_axes_follow_the_mounting_of_the_carrier_when_it_is_found():
    path, seconds = ground_robot([*CIRCLE, (3.0, 0.5, 0.0)]), CIRCLE_END + 3
    samples, array = imu_samples(path, seconds), MagnetometerArray(["/mag"])
    stamps, raw = simulate_magnetometer(chip(3, QUARTER_TURN), path, seconds, 0)
    array.mount([Carrier(is_known=False)])
    for i, (stamp, row) in enumerate(zip(stamps.tolist(), raw.tolist(), strict=True)):
        array.push(0, stamp, row)
        array.update([int(samples.stamps[i])], samples.values[i : i + 1])
        if i == 550:
            assert "mounting" in array.status().advice
            array.mount([Carrier(QUARTER_TURN)])
    assert array.status().is_absolute and array.status().magnetometers[0].axes == ("x", "y", "z")
    array.update([1], samples.values[:1], Continuity(runs=1))
    assert not array.status().is_absolute


@settings(max_examples=10)
@given(st.integers(0, 2**16), st.sampled_from(["noise", "dead axis", "jumps", "units", "clips"]))
def test_nonsense_raises_nothing_and_gives_only_finite_fields(seed, kind):
    rng = np.random.default_rng(seed)

    class Broken(SimulatedMagnetometer):
        def distorted(self, field_b):
            steps = rng.normal(size=(len(field_b) // 40 + 1, 3)).repeat(40, axis=0)[: len(field_b)]
            return {
                "noise": rng.normal(size=field_b.shape),
                "dead axis": field_b * [1.0, 1.0, 0.0],
                "jumps": field_b + 1e-4 * steps,
                "units": field_b * 10 ** (3 * steps[:, :1]),
                "clips": np.clip(field_b, -1e-5, 1e-5),
            }[kind]

    run = Run(WAVING, 9.0, [replace(Broken(), rate=20.0)], seed)
    assert all(np.isfinite(field.covariance @ field.field_b).all() for field in run.fields)
    assert not (kind == "noise" and run.status.is_absolute)


def drive_with_gap(chip, gap_start, gap_end):
    """Return the state at each step after a gap in the IMU's samples. The robot keeps turning."""
    path, seconds = ground_robot([(3.5, 0.0, 0.0), (6.5, 0.5, 1.0)]), 10.0
    known = {"/mag": MagnetometerCalibration(matrix=np.eye(3))}
    samples, array = imu_samples(path, seconds), MagnetometerArray(["/mag"], known)
    stamps, raw = simulate_magnetometer(chip, path, seconds, 0)
    states = []
    for i, (stamp, row) in enumerate(zip(stamps.tolist(), raw.tolist(), strict=True)):
        array.push(0, stamp, row)
        if not gap_start < i / chip.rate < gap_end:
            array.update([int(samples.stamps[i])], samples.values[i : i + 1])
        if i / chip.rate > gap_end + 0.3 and i % 5 == 0:
            states.append(array.status().magnetometers[0].state)
    return states


def test_a_gap_in_the_imu_samples_neither_ends_nor_begins_a_disturbance():
    motor = electric_current_field(np.array([0.0, 0.0, -15e-6]), 5.0, 8.5)
    states = drive_with_gap(SimulatedMagnetometer(on_robot=motor), 6.0, 6.5)
    assert (
        set(states[:12]) == {MagnetometerState.DISTURBED} and states[-1] is MagnetometerState.IN_USE
    )
    assert set(drive_with_gap(SimulatedMagnetometer(), 5.0, 7.0)) == {MagnetometerState.IN_USE}


def test_a_slow_magnetometer_does_not_keep_the_others_from_showing_a_rest():
    run = Run(rest(), 6.0, [chip(1), chip(2, rate=0.5)])
    assert run.array._bias.sigma < 0.002
