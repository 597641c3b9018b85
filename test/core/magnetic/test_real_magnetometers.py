"""The heading on real recordings and whole drives, measured as the benchmark does."""

import compass
import numpy as np
import pytest

from imu_array_ros.core.magnetic.simulate import SimulatedMagnetometer, random_iron
from imu_array_ros.files.parameters import Parameters
from imu_array_ros.pipeline.pipeline import Stage
from imu_array_ros.recordings.opening import open_recording
from imu_array_ros.recordings.replay import Replay


def test_a_magnet_on_the_sensor_is_named_and_costs_little_despite_iron(recordings):
    trial = compass.Trial(recordings / "broad_magnetic" / "32")
    track = trial.ours(SimulatedMagnetometer(**random_iron(0), axes=compass.MPU_9250))
    assert trial.whole_error(track, after=40.0) < 3
    assert trial.error_over_sigma(track) < 2.5
    assert track.faults == [("/mag", "magnetometer_disturbed")]


def test_a_trial_that_hardly_turns_keeps_the_drivers_calibration(recordings):
    trial = compass.Trial(recordings / "broad_magnetic" / "11")
    assert trial.whole_error(trial.ours(SimulatedMagnetometer())) < 1.8


def test_a_cars_sway_shows_that_its_magnetometer_is_a_quarter_turn_off(recordings):
    errors, sigmas = compass.against_course(recordings / "car2" / "02")
    assert abs(errors[-1]) < 12 and sigmas[-1] < 15
    assert (np.abs(errors) < 3 * sigmas).all()


def test_sigma_covers_the_right_axes_while_they_are_only_a_long_shot(recordings):
    errors, sigmas = compass.against_course(recordings / "car2" / "10")
    assert (np.abs(errors) < 3 * sigmas).all()


@pytest.mark.long
@pytest.mark.parametrize("event", ["magnet", "current"])
def test_a_ground_robot_keeps_its_heading_through_a_disturbance(event):
    drive = compass.drive(11, sway=0.035, event=event)
    assert abs(drive.at(compass.TURNS_END)[0]) < 3
    assert (np.abs(drive.errors) < 3 * drive.sigmas).all() and drive.sigmas[-1] < 5
    assert {sensor for sensor, _ in drive.faults} == {"/mag_1"}


def test_an_ins_that_has_lost_its_tilt_does_not_ask_for_a_turn(recordings):
    recording = open_recording(recordings / "broad_magnetic" / "01" / "imu_1.csv")
    replay = Replay(recording, Parameters(), Stage.INS, magnetometer=True)
    assert sum(1 for _ in replay.samples()) and replay.fusion.magnetometers.status().is_absolute
    codes = {finding.code for finding in replay.filter_findings()}
    assert codes == {"compass_iron", "compass_tilt"}, "the iron is unknown only at the start"
