"""The heading aid in both filters, fed with fields of known error."""

import math

import numpy as np
import pytest
from compassing import imu_samples
from scipy.spatial.transform import Rotation

from imu_array_ros.core.magnetic.simulate import EARTH_FIELD_N
from imu_array_ros.core.navigation.aids.magnetometer import CompassState
from imu_array_ros.core.navigation.aligner import Aligner
from imu_array_ros.core.navigation.navigator import Navigator
from imu_array_ros.core.settings import AlignmentSettings, InsSettings
from imu_array_ros.core.simulate import START
from imu_array_ros.core.simulate_vehicle import ground_robot

VARIANCES = [1e-6] * 3 + [1e-4] * 3
WEAVING = [(3.0, 0.5, 0.4), (3.0, 0.5, -0.4)]
CALIBRATED, UNKNOWN_IRON = 0.3e-6, 40e-6


class Drive:
    """`compass(time)` gives the field's turn in rad and its sigma in tesla, or None for silence."""

    def __init__(self, legs, compass, settings=None, seed=0, ins_settings=None):
        path, seconds = ground_robot(legs, yaw=2.0), sum(leg[0] for leg in legs)
        samples = imu_samples(path, seconds, seed)
        times = (samples.stamps - START) / 1e9
        true = Rotation.from_euler("xyz", path(times)[1])
        fields_b = true.inv().apply(EARTH_FIELD_N)
        self.aligner, self.navigator, rows, poses = (
            Aligner(settings),
            Navigator(ins_settings),
            [],
            [],
        )
        self.warnings = set()
        for i, (stamp, values) in enumerate(
            zip(samples.stamps.tolist(), samples.values.tolist(), strict=True)
        ):
            late = i - 10  # the fields come 0.2 s after their samples
            if late >= 0 and i % 5 == 0 and (told := compass(times[late])):
                field_b = Rotation.from_rotvec([0, 0, told[0]]).apply(fields_b[late])
                for core in (self.aligner, self.navigator):
                    core.tell_field(int(samples.stamps[late]), field_b, told[1] ** 2 * np.eye(3))
            before = self.aligner.alignment
            if self.aligner.update(stamp, values, VARIANCES):
                rows.append([i, *self.aligner.quat_nb, self.aligner.covariance[8] ** 0.5])
                self.warnings |= set(self.aligner.warnings())
            if self.aligner.alignment is not before:
                self.navigator.start(self.aligner.alignment)
            if self.navigator.update(stamp, values, VARIANCES):
                poses.append(self.navigator.solution.position_n)
        table = np.array(rows)
        index = table[:, 0].astype(int)
        self.rotations = Rotation.from_quat(table[:, [2, 3, 4, 1]])
        self.times, self.sigmas, self.positions = (
            times[index],
            np.degrees(table[:, 5]),
            np.array(poses),
        )
        self.errors = np.degrees((self.rotations * true[index].inv()).as_rotvec()[:, 2])
        self.last_yaw = path(times[-1:])[1][0, 2]

    @property
    def jumps(self):
        return int((np.abs((np.diff(self.errors) + 180) % 360 - 180) > 0.5).sum())

    def at(self, time):
        index = np.searchsorted(self.times, time)
        return self.errors[index], self.sigmas[index]


def test_the_heading_is_from_true_east_with_the_declination():
    # With 0.2 rad east, the field lies 0.2 rad clockwise from true north.
    drive = Drive([(7.0, 0, 0)], lambda t: (-0.2, CALIBRATED), AlignmentSettings(declination=0.2))
    assert (np.abs(drive.errors) < 2 * drive.sigmas).all() and drive.sigmas[-1] < 4
    assert drive.aligner.magnetometer.status().values["heading"] == "absolute"


def test_the_first_fix_turns_both_filters_once_and_leaves_the_tilt():
    legs = [(6.0, 0, 0), *WEAVING * 2]
    drive = Drive(legs, lambda t: (1.0, UNKNOWN_IRON) if t < 10 else (0.0, CALIBRATED))
    error, sigma = drive.at(9.0)
    assert 50 < abs(error) < sigma and "compass_iron" in drive.warnings
    assert drive.jumps == 1 and abs(drive.errors[-1]) < 2 * drive.sigmas[-1] < 10
    w, x, y, z = drive.navigator.solution.quat_nb
    miss = math.remainder(2 * math.atan2(z, w) - drive.last_yaw, math.tau)
    assert abs(miss) < 2 * drive.navigator.sigmas()[8] < 0.2
    assert np.abs(np.diff(drive.positions, axis=0)).max() < 0.05
    plain = Drive(legs, lambda t: None)
    ups = [each.rotations.inv().apply([0, 0, 1]) for each in (drive, plain)]
    assert np.degrees(np.abs(ups[0] - ups[1]).max()) < 0.05


def test_a_robot_that_never_stops_learns_its_vertical_bias():
    aided, plain = (Drive(WEAVING * 7, lambda t, c=c: c, seed=1) for c in ((0, CALIBRATED), None))
    assert abs(plain.errors[-1] - plain.errors[0]) > 6
    assert abs(aided.errors[-1]) < 3 and aided.aligner.ins.vertical_bias_sigma < 0.003
    assert "unknown_bias" not in aided.aligner.warnings()


def test_without_a_field_the_sigma_grows_and_the_status_says_why():
    drive = Drive(WEAVING * 4, lambda t: (0.0, CALIBRATED) if t < 10 else None)
    assert drive.sigmas[-1] > 1.5 * drive.at(10.0)[1]
    assert "no_field" in drive.aligner.warnings()


@pytest.mark.parametrize(("until", "followed"), [(20.0, 0.0), (99.0, -40.0)])
def test_a_field_that_turns_is_followed_only_if_it_stays_and_then_gradually(until, followed):
    turned = math.radians(40.0)
    drive = Drive([(3.0, 0, 0), *WEAVING * 7], lambda t: (turned * (8 < t < until), CALIBRATED))
    assert drive.at(19.0)[0] == pytest.approx(drive.at(7.0)[0], abs=2)
    assert "compass_disputed" in drive.warnings
    assert drive.errors[-1] == pytest.approx(followed, abs=min(2 * drive.sigmas[-1], 10))
    assert drive.jumps == 0


def test_a_guess_does_not_replace_a_given_heading():
    given = AlignmentSettings(initial_yaw=2.0, initial_yaw_sigma=0.02)
    drive = Drive([(3.0, 0, 0)], lambda t: (1.0, UNKNOWN_IRON), given)
    assert (
        drive.aligner.magnetometer.stage is CompassState.UNUSED and np.abs(drive.errors).max() < 1
    )


def test_a_better_calibration_turns_a_standing_robot_gradually():
    def field(time):
        return (0.0, CALIBRATED) if time > 7 else (0.15, 1.6e-6)

    drive = Drive([(12.0, 0, 0)], field)
    assert drive.errors[-1] - drive.at(6.9)[0] > 5 and drive.jumps == 0


def test_a_tilt_that_has_drifted_is_not_blamed_on_the_iron():
    drifting = InsSettings(motion_bias_walk=0.01)
    drive = Drive([(6.0, 0, 0), *WEAVING * 5], lambda t: (0.0, CALIBRATED), ins_settings=drifting)
    assert drive.navigator.magnetometer.status().values["heading"] == "relative"
    assert list(drive.navigator.warnings()) == ["compass_tilt"]
    assert drive.aligner.magnetometer.status().values["heading"] == "absolute"


def test_a_field_that_has_become_uncertain_is_still_blamed():
    drive = Drive([(6.0, 0, 0), *WEAVING * 8], lambda t: (0.0, CALIBRATED if t < 1 else 6e-6))
    assert list(drive.aligner.warnings()) == ["compass_rough"]
