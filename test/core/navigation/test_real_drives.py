"""On no real drive is the odometry much worse than the wheels' speed along one gyro."""

import numpy as np
import odometry as drives
import pytest

from imu_array_ros.core.types import SECOND


@pytest.mark.parametrize("is_base", [True, False], ids=["base frame", "array frame"])
@pytest.mark.parametrize("name", drives.DRIVES)
def test_a_real_drive_beside_the_plain_method(recordings, name, is_base):
    folder = recordings / name
    (recording, twists), truth = drives.opened(folder), drives.true_route(folder)
    run = drives.ours(recording, twists, is_base)
    plain = [drives.plain_route(folder, own, twists) for own in recording.load().values()]
    limit = 1.5 * np.mean([drives.position_error(route, truth) for route in plain]) + 0.0015
    assert drives.position_error(run.route, truth) < min(limit, 0.03)
    if name in (*drives.WITH_RTK, "formats/ros1_husky", "phone_highway"):
        assert drives.end_error(run, truth)[1] < 3
    assert not run.codes & {"odometry_unit", "odometry_frame", "turn_mismatch"}
    assert "odometry_frozen" not in run.codes


def test_a_parked_turtlebot_stands_while_its_lidar_shakes_it(recordings):
    recording, twists = drives.opened(recordings / "formats" / "ros2_turtlebot3")
    run = drives.ours(recording, twists)
    parked = run.route.times < twists.stamps[0] / SECOND + 12
    assert parked.sum() > 200 and np.abs(run.route.places[parked]).max() < 0.005
    assert np.degrees(np.ptp(run.headings[parked])) < 0.5


def test_a_jackal_whose_wheels_slip_all_the_time_ends_near_its_start(recordings):
    run = drives.ours(*drives.opened(recordings / "formats" / "ros1_jackal"))
    assert abs(run.route.places[-1]) < 10 and "odometry_unit" not in run.codes
