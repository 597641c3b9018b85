"""What one sensor's own samples show."""

import numpy as np
import pytest
from stages import COUNT, NOISE, PERIOD, TIMES, active_sensors, block_of, delivery, resting, waving

from imu_array_ros.core.fusion import admission
from imu_array_ros.core.fusion.intake.own_samples import duplicates, own_samples
from imu_array_ros.core.fusion.intake.screening import Screening
from imu_array_ros.core.fusion.sensor import TriadState
from imu_array_ros.core.types import ABSENT, SECOND


def screened(values, is_real=True):
    screening, delivered = Screening(0), delivery(values)
    own = own_samples(delivered, PERIOD * SECOND)
    screening.screen(delivered, own, np.ones((len(values), 2), bool), NOISE[0], is_real)
    return screening


def test_the_own_measure_sees_noise_but_neither_motion_nor_a_spike():
    rng, times = np.random.default_rng(1), np.arange(5000) * PERIOD
    values = waving(times) + rng.normal(size=(5000, 6)) * NOISE
    values[100] += 1000 * NOISE
    measured = own_samples(delivery(values), PERIOD * SECOND).density_squared
    assert measured == pytest.approx(NOISE**2 * PERIOD, rel=0.12)


@pytest.mark.parametrize("problem", ["", "frozen", "clipped", "zeros"])
def test_a_stuck_gyro_is_told_by_its_own_samples(problem):
    values = waving(TIMES) + np.random.default_rng(2).normal(size=(COUNT, 6)) * NOISE
    if problem == "frozen":
        values[30:, :3] = values[30, :3]
    if problem == "clipped":
        values[:, 0] = values[:, 0].clip(max=0.35)
    if problem == "zeros":
        values[20:, :3] = 0
    assert screened(values).problem == problem


@pytest.mark.parametrize("step", [0.5, 2, 8])
def test_the_repeats_of_a_quantised_gyro_are_no_fault(step):
    rng, size = np.random.default_rng(3), step * NOISE[0]
    for _ in range(50):
        screening = screened(
            np.round((resting(rng) + size * np.array([3.3, 5.1, -7.2, 0, 0, 0])) / size) * size
        )
        assert not screening.problem
        assert screening.coarse_step == pytest.approx(size * (step == 8))


def test_a_quantised_gyro_that_freezes_is_not_taken_for_coarse():
    rng, screening, present = np.random.default_rng(6), Screening(0), np.ones((COUNT, 2), bool)
    lively = np.round(resting(rng) / NOISE) * NOISE + 0.02
    for values in (lively, np.tile(lively[-1], (COUNT, 1))):
        delivered = delivery(values)
        screening.screen(
            delivered, own_samples(delivered, PERIOD * SECOND), present, NOISE[0], True
        )
    assert screening.problem == "frozen" and not screening.coarse_step


def test_a_simulator_without_noise_is_not_frozen():
    assert not screened(np.ones((COUNT, 6)), is_real=False).problem


def test_a_duplicate_is_found_whatever_its_first_sample():
    rng = np.random.default_rng(4)
    first, other = resting(rng), resting(rng)
    owns = [own_samples(delivery(values), PERIOD * SECOND) for values in (first, other, first[7:])]
    assert duplicates(dict(enumerate(owns))) == {2: 0}


def test_a_triad_that_returns_has_its_offset_reopened():
    sensors, rng = active_sensors(2), np.random.default_rng(5)
    raw = np.array([resting(rng), resting(rng)])
    raw[1, :, :3] = raw[1, 0, :3]
    valid = admission.screen(sensors, block_of(raw), raw, 1)
    assert valid.all(axis=1).tolist() == [[True, True], [False, True]]
    assert [triad.state for triad in sensors[1].triads] == [TriadState.INVALID, TriadState.ACTIVE]

    raw = np.array([resting(rng), resting(rng)])
    admission.screen(sensors, block_of(raw), raw, 2)
    assert sensors[1].triads[0].state is TriadState.JOINING
    assert sensors[1].model.sigmas[0] > 0.01 > sensors[1].model.sigmas[3]


def test_a_block_can_be_given_other_sensors():
    raw = np.arange(2 * COUNT * 6.0).reshape(2, COUNT, 6)
    reordered = block_of(raw).reordered([1, None]).epochs()
    assert np.array_equal(reordered[0], raw[1]) and (reordered[1] == ABSENT).all()
