"""From a block to a misfit, from misfits to a cause, and from a cause to a state."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from stages import COUNT, NOISE, TIMES, UP, active_sensors, compared, observation, waving

from imu_array_ros.core.fusion.model import diagnosis, symptoms
from imu_array_ros.core.fusion.model.changes import SignalHistory, explain
from imu_array_ros.core.fusion.model.comparison import MotionDetector
from imu_array_ros.core.fusion.model.innovation_test import innovation_test
from imu_array_ros.core.fusion.model.learner import BlendedBlock, Learner
from imu_array_ros.core.fusion.sensor import TRANSITIONS, TriadState, Trigger
from imu_array_ros.core.settings import FusionSettings

SIGMA = NOISE / 5


def turned(degrees):
    both = np.kron(
        np.eye(2), Rotation.from_rotvec(np.radians(degrees) * np.array([0.6, 0, 0.8])).as_matrix()
    )
    return lambda signal_at, times: signal_at(times) @ both


CHANGES = {
    "biased": lambda signal_at, t: signal_at(t) + [0, 0.02, 0, 0, 0, 0],
    "drifting": lambda signal_at, t: signal_at(t) + np.outer(t, [0, 0, 0, 0.1, 0, 0]),
    "lagging": lambda signal_at, t: signal_at(t - 0.03),
    "slipped": turned(3),
    "rescaled": lambda signal_at, t: signal_at(t) * np.repeat([1.1, 1], 3),
    "remounted": turned(70),
    "vibration": lambda signal_at, t: signal_at(t) + np.outer(np.sin(9 * t), [0, 0, 0, 1, 0, 2]),
}


def history():
    result, times = SignalHistory(), np.arange(-1, 4, 0.005)
    result.add(times, waving(times))
    return result


@pytest.mark.parametrize("kind", CHANGES)
def test_each_cause_is_told_from_the_others(kind):
    cause = explain(observation(CHANGES[kind]), SIGMA, history())
    assert cause.kind == kind and not cause.is_slight


def test_a_change_that_healthy_sensors_have_too_is_slight():
    cause = explain(
        observation(lambda signal_at, t: signal_at(t) + [0.001, 0, 0, 0, 0, 0]), SIGMA, history()
    )
    assert cause.kind == "biased" and cause.is_slight


def misfits(errors, rank=None):
    sensors = active_sensors(len(errors))
    residuals = np.random.default_rng(1).normal(size=(len(errors), COUNT, 6)) * NOISE
    residuals[:, :, 0] += np.array(errors)[:, None]
    comparison = compared(sensors, waving(TIMES), residuals)
    verdicts = innovation_test(sensors, comparison, True, np.array(rank or range(len(errors))))
    assert not verdicts.misfits[:, 1].any()
    return symptoms.of_block(sensors, comparison, verdicts)[:, 0].tolist()


def test_the_majority_decides_and_without_one_the_rank():
    assert misfits([0.01, 0, 0]) == ["misfit", "", ""]
    assert misfits([0.01, 0.01, 0, 0, 0]) == ["misfit", "misfit", "", "", ""]
    assert misfits([0.01, 0]) == ["", "misfit"]
    assert misfits([0.01, 0], rank=[1, 0]) == ["misfit", ""]


def test_a_spike_is_one_sample_and_not_a_jolt_that_all_feel():
    residuals, signal = np.zeros((3, COUNT, 6)), np.tile(UP, (COUNT, 1))
    residuals[1, 20, 5] = 0.5
    inputs = np.tile(NOISE, (3, 1)), signal, np.ones((3, COUNT, 2), bool)
    assert np.argwhere(symptoms.spikes(active_sensors(3), residuals, *inputs)).tolist() == [
        [1, 20, 1]
    ]
    signal[20, 5] += 5
    assert not symptoms.spikes(active_sensors(3), residuals, *inputs).any()


def states_after(change, blocks, then_well=0):
    """Return a sensor, and its gyro's state after each block in which it reads so."""
    sensor, states = active_sensors(1)[0], []
    sensor.fitted_motions = 100
    seen = observation(CHANGES[change], seconds=(blocks + 1) // 2)
    for block in range(blocks + then_well):
        now = diagnosis.Circumstances(block / 2, 0.5, True, 3, False, None)
        found = ["misfit" * (block < blocks), ""]
        diagnosis.count_fits(sensor, found, [True, True], now)
        if sensor.episode and block < blocks:
            own = type(seen)(*(part[4 * block : 4 * block + 4] for part in seen))
            diagnosis.diagnose(sensor, found, now, own, SIGMA, history())
        states.append(sensor.triads[0].state.name[0])
    return sensor, "".join(states)


def test_one_misfit_makes_a_suspect_and_no_fault():
    assert states_after("biased", 1, then_well=3)[1] == "SSAA"


def test_a_lasting_bias_is_kept_out_until_it_has_ended():
    sensor, states = states_after("biased", 6, then_well=7)
    assert states == "SSSFFF" + "FFFFFAA" and sensor.model.sigmas[0] < 1e-6


def test_a_slip_reopens_the_mounting():
    sensor, states = states_after("slipped", 4)
    assert states == "SSSF" and sensor.model.turn_sigma > 0.05


def test_a_lag_that_comes_back_is_a_habit():
    sensor, states = states_after("lagging", 5, then_well=3)
    assert "F" not in states and sensor.stamps_wander and sensor.model.applied_lag == 0


def test_every_state_can_be_reached_and_left():
    assert set(TRANSITIONS) == set(Trigger)
    assert {target for _, target in TRANSITIONS.values()} == set(TriadState)
    assert {state for origins, _ in TRANSITIONS.values() for state in origins} == set(TriadState)


def test_the_learner_takes_up_offsets_without_moving_the_array():
    sensors, rng = active_sensors(3, known=False), np.random.default_rng(2)
    learner, offsets = Learner(sensors, FusionSettings()), np.outer([1, 0, -1], 20 * NOISE)
    learner.motion = MotionDetector(np.array(UP))  # as the first block sets it
    for sensor in sensors:
        learner.datum.add(sensor, sensors)
    for _ in range(8):
        applied = np.array([sensor.model.applied[:6] for sensor in sensors])
        corrected = UP + (offsets - applied)[:, None] + rng.normal(size=(3, COUNT, 6)) * NOISE
        valid, sigma = np.ones((3, COUNT, 2), bool), np.tile(30 * NOISE, (3, 1))
        stamps, signal = (TIMES * 1e9).astype(int), corrected.mean(axis=0)
        learner.learn(
            BlendedBlock(
                stamps, 0.01, signal, corrected, valid, sigma, np.arange(3), np.zeros(3, bool)
            )
        )
    assert (np.abs(applied - offsets) < NOISE / 2).all() and np.abs(
        applied.sum(axis=0)
    ).max() < 1e-7
