"""The parts of the magnetometer array, each against simulated truth or SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from compassing import MPU_9250, UP, imu_samples
from scipy.spatial.transform import Rotation

from imu_array_ros.core.fusion.virtual_imu import VirtualImu
from imu_array_ros.core.magnetic import blend, carriers, fit, hypotheses
from imu_array_ros.core.magnetic.gyro_frame import GyroBias, GyroFrame, mats_from_rotvecs
from imu_array_ros.core.magnetic.intake import Intake
from imu_array_ros.core.magnetic.iron import IronSigmas, hypothesis
from imu_array_ros.core.magnetic.learner import IronLearner
from imu_array_ros.core.magnetic.level import LevelField
from imu_array_ros.core.magnetic.record import TYPICAL_FIELD, MagnetometerCalibration, axes_names
from imu_array_ros.core.magnetic.reference import LEAVING_GATE, Reference
from imu_array_ros.core.magnetic.simulate import (
    EARTH_FIELD_N,
    SimulatedMagnetometer,
    random_iron,
    simulate_magnetometer,
)
from imu_array_ros.core.magnetic.status import MagnetometerState
from imu_array_ros.core.magnetic.sway import Sway
from imu_array_ros.core.simulate import START, hand_held
from imu_array_ros.core.simulate_vehicle import ground_robot

WAVING = hand_held(poses=1)  # it rests for 4 s


def readings_of(chip, path=WAVING, seconds=12.0):
    """Return a reading for each tenth of a second, and the frame after the last."""
    samples = imu_samples(path, seconds)
    stamps, raw = simulate_magnetometer(chip, path, seconds, 0)
    bias = GyroBias()
    bias.take_fit(samples.values[:150, :3].mean(axis=0), 0.0)
    frame, readings = GyroFrame(int(samples.stamps[0]), samples.values[0], bias), []
    for i in range(1, len(samples.stamps) - 5, 5):
        since = frame.stamp
        frame.advance(samples.stamps[i : i + 5], samples.values[i : i + 5])
        due = (stamps > since) & (stamps <= frame.stamp)
        readings.append(frame.reading(stamps[due], raw[due], chip.noise, 0.0))
    return readings, frame


def test_rodrigues_formula_agrees_with_scipy():
    rotvecs = np.vstack([np.zeros(3), np.random.default_rng(0).normal(size=(20, 3))])
    assert np.allclose(mats_from_rotvecs(rotvecs), Rotation.from_rotvec(rotvecs).as_matrix())


def test_the_gyro_frame_follows_the_true_attitude_and_finds_the_vertical():
    _, frame = readings_of(SimulatedMagnetometer())
    times = np.array([0.0, (frame.stamp - START) / 1e9])
    first, last = Rotation.from_euler("xyz", WAVING(times)[1])
    assert (Rotation.from_matrix(frame.mat_gb).inv() * first.inv() * last).magnitude() < 0.03
    assert frame.up_g @ first.inv().apply(UP) > np.cos(0.05)


@pytest.mark.parametrize(("is_steady", "learnt"), [(True, 0.05), (False, 0.0)])
def test_a_steady_rate_is_bias_only_if_the_field_stands_still(is_steady, learnt):
    bias = GyroBias()
    for _ in range(40):
        bias.update(np.array([0.0, 0.0, 0.05]), 0.1, lambda: is_steady)
    assert bias.value[2] == pytest.approx(learnt)


def test_the_fit_finds_iron_and_lag_within_its_covariance_despite_outliers():
    chip = SimulatedMagnetometer(**random_iron(1), lag=0.02)
    readings, frame = readings_of(chip)
    readings[70:74] = [each._replace(raw=each.raw + 20e-6) for each in readings[70:74]]
    prior = hypothesis(TYPICAL_FIELD * np.eye(3), np.zeros(3), hypotheses.UNCALIBRATED)
    batch = fit.Batch([readings[45:80], readings[80:]], frame.bias.value, 0.002)
    result = fit.fit(prior, batch, 0.3e-6)
    iron, sigmas = result.iron, np.sqrt(result.iron.covariance.diagonal())
    assert (np.abs(iron.offset - chip.hard_iron) < 3 * sigmas[[3, 7, 11]]).all()
    assert sigmas[[3, 7, 11]].max() < 1e-6
    assert iron.lag == pytest.approx(0.02, abs=0.002)
    assert iron.gain * result.strength / np.linalg.norm(EARTH_FIELD_N) == pytest.approx(
        chip.soft_iron, abs=0.015
    )


def test_the_jacobian_of_the_field_agrees_with_finite_differences():
    reading = readings_of(SimulatedMagnetometer(unit=2e4), seconds=7.0)[0][-1]
    iron = hypothesis(random_iron(2)["soft_iron"] @ MPU_9250, np.full(3, 0.2), IronSigmas())
    field, jacobian = iron.field_g(reading)
    for i, step in enumerate(1e-6 * np.eye(13)):
        moved = replace(iron, parameters=iron.parameters + step).field_g(reading)[0]
        assert (moved - field) / 1e-6 == pytest.approx(jacobian[:, i], abs=1e-4)


def test_the_learner_finds_any_of_the_48_axes():
    axes = np.array([[0.0, 0.0, -1.0], [1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
    readings, frame = readings_of(SimulatedMagnetometer(**random_iron(3), axes=axes))
    guesses = hypotheses.Guesses(MagnetometerCalibration(), np.eye(3), readings[0].raw)
    learner = IronLearner(guesses, [], from_scratch=True)
    for reading in readings:
        learner.add(reading, frame.bias)
        learner.work(frame.bias, reading, frame.up_g)
    assert [axes_names(iron.inverse_gain) for iron in learner.plausible] == [("-z", "x", "-y")]


def test_a_tenth_of_a_degree_of_sway_shows_the_quarter_turn_of_the_axes():
    def rocking(times):
        return np.zeros((len(times), 3)), 0.002 * np.sin(np.outer(times, [9.0, 12.0, 0.0]))

    readings, frame = readings_of(SimulatedMagnetometer(noise=0.1e-6), rocking, 15.0)
    turns = Rotation.from_rotvec(np.outer(np.arange(4) * np.pi / 2, UP)).as_matrix()
    choices = [hypothesis(TYPICAL_FIELD * turn, np.zeros(3), hypotheses.STORED) for turn in turns]
    sway = Sway()
    for reading in readings:
        sway.add(reading, frame.up_g)
    true, *others = (each.log_weight for each in sway.weighed(choices, readings[-1], frame.up_g))
    assert true > max(others) + 10


def test_the_reference_passes_a_turn_and_refuses_a_step():
    readings, frame = readings_of(SimulatedMagnetometer(), ground_robot([(4, 0, 0), (8, 0.5, 1)]))
    iron = hypothesis(TYPICAL_FIELD * np.eye(3), np.zeros(3), hypotheses.STORED)
    reference = Reference()
    for reading in readings:
        assert reference.compare(reading, iron, frame.bias.sigma).chi_square < LEAVING_GATE
        reference.add(reading)
    stepped = reading._replace(raw=reading.raw + [8e-6, 0.0, 0.0])
    assert reference.compare(stepped, iron, frame.bias.sigma).chi_square > LEAVING_GATE


@pytest.mark.parametrize(
    ("offset", "raw", "problem"),
    [
        (-0.5, (1.0, 2.0, 3.0), None),
        (-60.0, (1.0, 2.0, 3.0), MagnetometerState.OTHER_CLOCK),
        (60.0, (1.0, 2.0, 3.0), MagnetometerState.OTHER_CLOCK),
        (0.0, (0.0, 0.0, 0.0), MagnetometerState.INVALID),
        (0.0, (np.nan, 2.0, 3.0), MagnetometerState.INVALID),
    ],
)
def test_the_intake_takes_a_late_sample_and_names_a_useless_one(offset, raw, problem):
    frame, intake = readings_of(SimulatedMagnetometer(), seconds=4.0)[1], Intake(0.0)
    intake.push(frame.stamp + round(offset * 1e9), raw)
    assert (intake.take(frame, 0.0) is None, intake.problem) == (problem is not None, problem)


def pointing(degrees, length=1.0, sigma=0.01):
    angle = np.radians(degrees)
    field = length * np.array([np.cos(angle), np.sin(angle), -2.0])
    return LevelField.of(field, (length * sigma) ** 2 * np.eye(3), UP)


def test_a_majority_outvotes_and_two_only_widen_the_covariance():
    assert blend.outvoted([pointing(179), pointing(-179, 2.0), pointing(150)]) == [0, 0, 1]
    assert blend.outvoted([pointing(0), pointing(60), pointing(120)]) == [0, 0, 0]
    pair = [pointing(0), pointing(30, length=100.0)]
    assert blend.outvoted(pair) == [0, 0]
    mean = blend.blended(pair)
    assert np.degrees(pair[0].angle_to(mean)) == pytest.approx(15)
    assert np.degrees(mean.heading_variance**0.5) == pytest.approx(15, abs=0.5)


def test_a_magnetometer_belongs_to_the_imu_with_its_frame_or_its_namespace():
    frames = {"/a/data": "imu_link", "/b/data": "imu_link", "/c/data": "mast"}
    assert carriers.carrier_name("/a/mag", "mast", frames) == "/c/data"
    assert carriers.carrier_name("/b/imu/mag", "imu_link", frames) == "/b/data"
    assert carriers.carrier_name("/compass", "", frames) is None
    unseen, none = carriers.carriers(VirtualImu(list(frames)), ["/a/data", None])
    assert (unseen.is_known, none.is_known) == (False, True)


def test_a_new_gyro_frame_is_not_taken_for_sway():
    readings, frame = readings_of(SimulatedMagnetometer(noise=0.0), seconds=2.0)
    still = [each._replace(mat_bg=np.eye(3)) for each in readings]
    tilted = [
        each._replace(mat_bg=mats_from_rotvecs(np.array([[0.02, 0, 0]]))[0]) for each in still
    ]
    guesses = hypotheses.Guesses(MagnetometerCalibration(), np.eye(3), readings[0].raw)
    learner = IronLearner(guesses, [], from_scratch=True)
    for reading in tilted[:8]:
        learner.work(frame.bias, reading, UP)
    learner.forget_the_past()
    for reading in still[12:]:
        learner.work(frame.bias, reading, UP)
    assert learner._sway.unweighed == 0
